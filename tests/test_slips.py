"""A call that was probably meant otherwise keeps its meaning and warns, as do lost digits."""

import numpy as np
import pytest
import ulam
from checks import UNIT, assert_close, quietly
from scipy import special, stats


def test_limits_in_an_array_are_a_box():
    with pytest.warns(UserWarning, match="corners of a box"):
        result = ulam.integrate(np.exp, 0, [1, 2, 3], rng=1)
    assert_close(result, np.expm1([1, 2, 3]) * 6 / np.array([1, 2, 3]), 1e-6)


def test_a_box_with_outputs_that_mix_its_axes_is_no_slip():
    result = ulam.integrate(lambda x: [x[0] * x[1], x[0] + x[1]], 0, [1, 2], rng=1)
    assert result.reliable
    assert_close(result, [1, 3], 1e-6)


def test_ranges_as_corners():
    with pytest.warns(UserWarning, match="corner, so an axis is empty"):
        assert ulam.integrate(lambda x, y: x * y, (0, 1), (0, 2)).value == 0


def test_limits_that_take_any_number_of_coordinates():
    bounds = [UNIT, (0, lambda *x: 1 - sum(x)), (0, lambda *x: 1 - sum(x))]
    assert_close(ulam.integrate(lambda x, y, z: 1 + 0 * x, bounds, rng=1), 1 / 6, 1e-6)


LOST = {
    "a firing rate": (lambda s: np.exp(s**2) * (1 + special.erf(s)), (-12.5, -2.5)),
    "a distorted risk": (lambda x: np.sqrt(1 - stats.pareto.cdf(x, 2.5)), (0, 1e12)),
    "a root of a gamma tail": (lambda x: (1 - special.gammainc(2, x)) ** 0.1, (0, 500)),
    "a root of a logistic tail": (lambda x: (1 - special.expit(x)) ** 0.05, (0, 50)),
    "a normal tail": (lambda x: (1 - special.ndtr(x)) * np.exp(x * x / 2), (1, 20)),
}


@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize("case", LOST)
def test_lost_digits_warn_on_a_finite_range(case, jit):
    result = quietly(ulam.integrate, *LOST[case], jit=jit, rng=1)
    assert any("digits" in warning for warning in result.warnings), result


STEPPED = [
    (lambda x: (1 - np.cos(x)) / x**2, (0, 1e-7)),
    (lambda x: np.sqrt(x + 1) - np.sqrt(x), (1e15, 1e17)),
]


@pytest.mark.parametrize("call", STEPPED)
def test_a_tape_shows_rounding_that_looks_like_steps(call):
    with pytest.warns(ulam.AccuracyWarning, match="loses its digits"):
        ulam.integrate(*call, rng=1)


def test_the_same_function_with_its_digits_does_not_warn():
    result = ulam.integrate(lambda s: special.erfcx(-s), (-12.5, -2.5), rng=1)
    assert result.reliable and result.value == pytest.approx(0.88854, abs=1e-5)


def test_identical_chains():
    chain = np.random.default_rng(0).normal(size=4000)
    with pytest.warns(ulam.AccuracyWarning, match="copies"):
        result = ulam.batch_means(np.tile(chain, (100, 1)), chain_axis=0)
    assert result.stderr == pytest.approx(ulam.batch_means(chain).stderr)
