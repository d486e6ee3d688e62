"""Assertions about random results, with tolerances that come from theory."""

import warnings

import numpy as np
import ulam
from scipy import stats

UNIT, LINE, HALF = (0, 1), (-np.inf, np.inf), (0, np.inf)


def assert_close(result, exact, accuracy, reference_error=0.0):
    """Within the interval that misses once in 100,000, and with an error below `accuracy`."""
    exact = np.asarray(exact)
    low, high = result.confidence_interval(1 - 1e-5)
    assert np.shape(result.value) == exact.shape
    assert np.all(abs(result.value - exact) <= abs(high - low) / 2 + reference_error), (
        result,
        exact,
    )
    assert np.all(abs(result.stderr) <= accuracy * np.where(exact == 0, 1, abs(exact))), result


def assert_rate(hits, rate):
    """The share of `hits` that are true fits `rate`, or is higher."""
    assert stats.binomtest(int(np.sum(hits)), len(hits), rate, alternative="less").pvalue > 1e-4, (
        np.mean(hits)
    )


def covers(result, exact):
    low, high = result.confidence_interval()
    return bool(np.all((low <= exact) & (exact <= high)))


def assert_honest(results, exact, rate, quiet):
    """A share `quiet` of the results has no warning, and `rate` of all cover or warn."""
    assert_rate([r.reliable for r in results], quiet)
    assert_rate([covers(r, exact) or not r.reliable for r in results], rate)


def assert_calibrated(run, exact, seeds=200):
    """`run(seed)` has no bias, its intervals cover, and its errors are not inflated."""
    results = [run(seed) for seed in range(seeds)]
    errors = np.array([r.value - exact for r in results])
    assert abs(errors.mean()) <= 4.5 * errors.std() / np.sqrt(seeds)
    assert_rate([covers(r, exact) for r in results], 0.94)
    assert np.mean([r.stderr**2 for r in results]) < 4 * np.mean(errors**2)


def quietly(function, *args, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ulam.AccuracyWarning)
        return function(*args, **keywords)


def slope(x, y):
    return np.polyfit(np.log(x), np.log(y), 1)[0]
