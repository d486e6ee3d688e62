"""Where arithmetic is not that of doubles, a tape has the original's meaning, or there is none."""

import decimal
import fractions

import numpy as np
import pytest
import ulam
from checks import UNIT, assert_close, by_points, quietly
from scipy import interpolate, special

GRID = (np.arange(60_000) + 0.5) / 60_000
SINGLES = np.linspace(0, 1, 101, dtype=np.float32)
UNSIGNED = np.array([5, 3, 9, 1, 7], dtype=np.uint32)
SMALL = np.array([100, 120, -128, 90], dtype=np.int8)
LARGE = np.array([2**53 + 1, 2**53 + 2, 2**62 + 3, 7])
MASKED = np.ma.array([1.0, 50.0, 3.0], mask=[False, True, False])
FLAGS = np.array([True, False, True, True])


def index(x, size):
    return (np.asarray(x) * size).astype(int)


CASES = {
    "a power of integers": lambda x: 3 ** int(60 * x) % 7,
    "a shift": lambda x: (1 << int(70 * x)) % 11,
    "a product of integers": lambda x: (int(1000 * x) + 10**9) ** 2 % 7,
    "a large constant": lambda x: (int(10 * x) + 2**60) % 3,
    "single precision": lambda x: SINGLES[index(x, 100)] <= 0.3,
    "a sum in single precision": lambda x: (SINGLES[index(x, 100)] + 1e8) - 1e8,
    "a cast to single precision": lambda x: (np.float32(1e7) + np.asarray(x, np.float32)) - 1e7,
    "half precision": lambda x: np.asarray(x).astype(np.float16) == 0.75,
    "unsigned entries": lambda x: (UNSIGNED[index(x, 4)] - UNSIGNED[index(x, 4) + 1]) / 2**32,
    "small integers": lambda x: SMALL[index(x, 4)] + SMALL[index(x, 4)],
    "a cast that wraps": lambda x: index(x, 1000).astype(np.uint8),
    "large entries": lambda x: LARGE[index(x, 4)] % 2,
    "integers that overflow": lambda x: (index(x, 30) * 2**59 > 0) * 1.0,
    "a sum of flags": lambda x: (FLAGS[index(x, 4)] + FLAGS[index(x, 3)]) * 1.0,
    "a masked array": lambda x: (MASKED * x).sum(),
    "a fraction": lambda x: float(fractions.Fraction(int(9 * x), 3) % 1 == 0),
    "a decimal": lambda x: float(decimal.Decimal(int(10 * x)) / 10 == decimal.Decimal("0.3")),
}


@pytest.mark.parametrize("case", CASES)
def test_the_integral_is_that_of_the_function_itself(case):
    f = CASES[case]
    values = by_points(f, GRID[None, ::3] + 1 / 60_000).astype(float)
    result = quietly(ulam.integrate, f, UNIT, n=2**14, rng=1)
    assert abs(result.value - values.mean()) <= 5 * result.stderr + 2e-3 * values.std()


def test_a_congruential_generator_is_exact():
    f = lambda x: (int(x * 2**31) * 1103515245 + 12345) % 2**31 % 6
    result = quietly(ulam.integrate, f, UNIT, n=2**15, rng=1)
    assert_close(result, 2.5, 0.01)
    assert "2^53" in result.explain() or "2**53" in result.explain()


def test_small_integers_still_run_natively():
    result = ulam.integrate(lambda x: int(60 * x) ** 2 % 7, UNIT, rng=1)
    assert result.backend == "native"
    assert_close(result, np.mean([k * k % 7 for k in range(60)]), 1e-3)


@pytest.mark.parametrize("degree", [3, 24, 40])
def test_bernstein_polynomials_keep_their_digits(degree):
    c = np.random.default_rng(degree).uniform(0, 1, (degree + 1, 1))
    assert_close(ulam.integrate(interpolate.BPoly(c, [0, 1]), UNIT, rng=1), c.mean(), 1e-9)


def test_pandas_skips_what_is_missing():
    pandas = pytest.importorskip("pandas")
    data = pandas.Series([0.2, 0.9999])
    result = quietly(ulam.integrate, lambda x: np.sqrt(x - data).sum(), (0.2, 2), n=2**11, rng=1)
    assert_close(result, 2 / 3 * np.sum((2 - data.to_numpy()) ** 1.5), 1e-3)


def test_logsumexp_keeps_a_small_term():
    result = ulam.integrate(lambda x: special.logsumexp([0 * x, x - 40], axis=0), UNIT, rng=1)
    assert_close(result, np.exp(-40) * (np.e - 1), 1e-10)


def test_a_step_spline_has_scipys_value_at_its_last_knot():
    steps = interpolate.BSpline([0.0, 1, 2, 3], [1.0, 2, 5], 0)
    f = lambda x: steps(np.minimum(6 * x, 3))
    assert_close(ulam.integrate(f, UNIT, rng=1), 8 / 6 + steps(3.0) / 2, 1e-3)
