"""Assertions about random results, with tolerances that come from theory."""

import os
import warnings

import numpy as np
import pytest
import ulam
from scipy import stats
from ulam._tracer import Subject, trace_alone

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


def programs(quick, total):
    """Gives a test `seeds`: a few, and the rest as a study. ULAM_PROGRAMS sets the total."""
    rest = range(quick, max(2 * quick, int(os.environ.get("ULAM_PROGRAMS", total))))
    study = pytest.param(rest, marks=pytest.mark.study)
    return pytest.mark.parametrize("seeds", [range(quick), study], ids=["first", "rest"])


def slope(x, y):
    return np.polyfit(np.log(x), np.log(y), 1)[0]


def tape_of(f, d, is_complex=False):
    """Of a function with an argument for each coordinate. No check stands behind it."""
    samples = lambda: np.random.default_rng(0).uniform(-0.2, 1.2, (d, 256))
    subject = Subject(f, tuple, (), d, True, is_complex, True, samples=samples)
    return trace_alone(subject).function


def by_points(f, x):
    """As its tape gives them, with nan where it raises."""

    def at(point):
        try:
            return np.ravel(f(*point))
        except (ArithmeticError, ValueError, LookupError, AssertionError, NameError):
            return np.array([np.nan])

    with np.errstate(all="ignore"):
        return np.array(np.broadcast_arrays(*map(at, x.T.tolist()))).T


def assert_traces(f, x, rtol=1e-11, atol=1e-13, message=""):
    x = np.atleast_2d(x)
    expected = by_points(f, x)
    with np.errstate(all="ignore"):
        values = tape_of(f, len(x), expected.dtype.kind == "c")(x)
        values = values[::2] + 1j * values[1::2] if expected.dtype.kind == "c" else values
    # Where Python raises, it is enough that some output is not finite.
    values = np.where(np.isnan(expected).all(0) & ~np.isfinite(values).all(0), np.nan, values)
    np.testing.assert_allclose(
        values, expected + np.zeros(values.shape), rtol, atol, err_msg=message
    )
