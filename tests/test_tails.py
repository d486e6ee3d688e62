"""Both tails, the user's rounding, and values that are not finite."""

import math

import mpmath
import numpy as np
import pytest
import ulam
from checks import HALF, LINE, UNIT, assert_calibrated, assert_close, quietly
from scipy import integrate, special, stats
from ulam.distributions import (
    Cauchy,
    Density,
    Discrete,
    Exponential,
    Mixture,
    MultivariateNormal,
    Normal,
    Quantile,
    StudentT,
    Uniform,
)

RUN = {"n": 2**17, "rng": 1}
BELL = stats.norm()


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("g", "exact"),
    [
        (lambda x: np.exp(3 * x), math.exp(4.5)),
        (lambda x: np.exp(7 * x), math.exp(24.5)),
        (lambda x: np.exp(15 * x), math.exp(112.5)),
        (lambda x: x**8, 105),
        (lambda x: x > 7, BELL.sf(7)),
        (lambda x: x > 9, BELL.sf(9)),
        (lambda x: x > 30, BELL.sf(30)),
        (lambda x: np.maximum(x - 10, 0), BELL.pdf(10) - 10 * BELL.sf(10)),
    ],
)
def test_either_tail_of_a_normal(g, exact, side):
    assert_close(ulam.expect(lambda x: g(side * x), Normal(), **RUN), exact, 1e-5, 1e-13 * exact)


@pytest.mark.parametrize(
    ("distribution", "threshold", "exact"),
    [
        (Exponential(2), 40, math.exp(-80)),
        (Cauchy(1, 2), 1e20, 2e-20 / math.pi),
        (StudentT(5, 1), 1e5, stats.t.sf(1e5 - 1, 5)),
        (Uniform(-2, 0), -1e-25, 5e-26),
        (Discrete([0, 1], [1, 1e-20]), 0.5, 1e-20),
        (Mixture([Normal(), Exponential(1), Uniform(0, 1)]), 50, math.exp(-50) / 3),
        (BELL, 9, BELL.sf(9)),
        (stats.gamma(3), 70, stats.gamma.sf(70, 3)),
        (stats.lognorm(1), math.exp(10), BELL.sf(10)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_the_upper_tail_of_each_distribution(distribution, threshold, exact):
    assert_close(ulam.expect(lambda x: x > threshold, distribution, **RUN), exact, 1e-2)


def test_the_tails_of_a_table():
    table = Density(BELL.pdf, LINE)
    for g in (lambda x: x > 9, lambda x: x < -9):
        assert_close(ulam.expect(g, table, **RUN), BELL.sf(9), 1e-4)
    assert_close(ulam.expect(np.square, table, **RUN), 1, 1e-6)


def test_tails_in_several_dimensions():
    pair = MultivariateNormal([0, 0], [[1, 0.5], [0.5, 1]])
    assert_close(ulam.expect(lambda x, y: np.exp(6 * (x + y)), pair, **RUN), math.exp(54), 1e-4)
    mixed = ulam.expect(lambda x, y: (x > 9) * y, [Normal(), Uniform(0, 1)], **RUN)
    assert_close(mixed, BELL.sf(9) / 2, 1e-3)
    weighted = ulam.importance_sample(lambda x: BELL.pdf(x) * (x > 9), Normal(), **RUN)
    assert_close(weighted, BELL.sf(9), 1e-5)


def test_a_map_of_a_far_tail_can_be_used_again(tmp_path):
    g = lambda x: x > 9
    first = ulam.expect(g, Normal(), **RUN, checkpoint=tmp_path / "a")
    assert_close(ulam.expect(g, Normal(), n=2**19, checkpoint=tmp_path / "a"), BELL.sf(9), 1e-5)
    assert_close(ulam.expect(g, Normal(), method=ulam.Adaptive(first.map), **RUN), BELL.sf(9), 1e-3)
    with pytest.raises(ValueError, match="train a new one"):
        ulam.integrate(g, LINE, method=ulam.Adaptive(first.map))


@pytest.mark.parametrize(
    ("g", "distribution"),
    [
        (np.square, Cauchy()),
        (lambda x: np.maximum(x - 1e9, 0), Cauchy()),
        (np.square, StudentT(1.5)),
        (np.square, stats.t(1.5)),
        (lambda x: np.exp(0.6 * x * x), Normal()),
        (lambda x: np.exp(1.1 * x), Exponential(1)),
    ],
)
def test_a_mean_that_does_not_exist_still_warns(g, distribution):
    with pytest.warns(ulam.AccuracyWarning) as caught:
        ulam.expect(g, distribution, **RUN)
    assert any("diverge" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("df", [0.3, 1, 3, 30, 1e6])
def test_students_quantile_matches_its_density(df):
    p = np.r_[np.random.default_rng(0).uniform(0, 0.5, 20), 10.0 ** -np.arange(1, 40, 4)]
    with mpmath.workdps(50):
        nu = mpmath.mpf(df)
        tail = lambda t: (
            mpmath.betainc(nu / 2, 0.5, 0, nu / (nu + mpmath.mpf(t) ** 2), regularized=True) / 2
        )
        found = (
            [float(tail(t)) for t in StudentT(df).ppf(p)]
            if df < 1e3
            else stats.t.cdf(StudentT(df).ppf(p), df)
        )
    np.testing.assert_allclose(found, p, rtol=1e-12)


def test_a_quantile_function_allows_for_the_tail_that_it_cannot_reach():
    assert_close(
        ulam.expect(lambda x: np.exp(3 * x), Quantile(special.ndtri), **RUN), math.exp(4.5), 1e-5
    )


@pytest.mark.parametrize("power", [0.5, 0.8, 0.9])
def test_a_singularity_at_a_varying_limit(power):
    f = lambda x, y: abs(y - x) ** -power
    for limits in [(lambda x: x, 1), (0, lambda x: x)]:
        result = quietly(ulam.integrate, f, [UNIT, limits], **RUN)
        assert_close(result, 1 / (1 - power) / (2 - power), 0.1)
    result = quietly(
        ulam.integrate, lambda x, y: f(x, y) * np.exp(x - y), [(1, 2), (lambda x: x, np.inf)], **RUN
    )
    assert_close(result, special.gamma(1 - power), 0.1)


def test_students_t_as_a_proposal():
    f = lambda x: np.exp(-x * x / 2) / math.sqrt(2 * math.pi)
    assert_close(ulam.importance_sample(f, StudentT(3), rng=1), 1, 1e-10)


@pytest.mark.parametrize(
    "proposal", [stats.beta(1, 0.02), Mixture([stats.beta(1, 0.02), Uniform(0, 1)])]
)
def test_mass_that_a_proposal_cannot_reach(proposal):
    result = quietly(ulam.importance_sample, lambda x: (1 - x) ** -0.98, proposal, **RUN)
    assert not result.reliable and abs(result.value - 50) < 4 * result.stderr


@pytest.mark.parametrize(
    ("call", "exact"),
    [
        (
            lambda: ulam.expect(lambda z: np.exp(z) * (z < 4), Normal(), **RUN),
            math.exp(0.5) * BELL.cdf(3),
        ),
        (lambda: ulam.integrate(lambda x: x**-0.5 * (x > 1e-6), UNIT, **RUN), 1.998),
        (lambda: ulam.integrate(lambda x: (1 - x) ** -0.5 * (x < 1 - 1e-6), UNIT, **RUN), 1.998),
        (lambda: ulam.integrate(lambda x: x**-1.5 * (x < 1e6), 1, np.inf, **RUN), 1.998),
        (
            lambda: ulam.integrate(
                lambda x: np.interp(x, np.arange(1e3), np.arange(1.0, 1001) ** -2, right=0),
                HALF,
                **RUN,
            ),
            integrate.trapezoid(np.arange(1.0, 1001) ** -2),
        ),
    ],
)
def test_a_cut_off_is_no_singularity(call, exact):
    assert_close(call(), exact, 2e-5)


@pytest.mark.parametrize(
    ("f", "bounds", "exact"),
    [
        (lambda r: (1 - np.exp(-(r**-4.0))) * r * r, HALF, special.gamma(0.25) / 3),
        (lambda r: (1 - np.exp(-(r**-6.0))) * r * r, HALF, math.sqrt(math.pi) / 3),
        (lambda x: np.log(1 + x**-2.0), HALF, math.pi),
        (lambda x: np.sqrt(1 + x**-2.0) - 1, (1, np.inf), 1 - math.sqrt(2) + math.asinh(1)),
        (
            lambda x: (1 - np.cos(x)) / x**2.5,
            UNIT,
            sum((-1) ** (k + 1) / math.factorial(2 * k) / (2 * k - 1.5) for k in range(1, 12)),
        ),
        (lambda x: np.exp(-x) ** 0.01, HALF, 100),
    ],
)
@pytest.mark.parametrize("seed", [1, 2])
def test_a_tail_that_dissolves_is_allowed_for(f, bounds, exact, seed):
    assert_close(quietly(ulam.integrate, f, bounds, rng=seed), exact, 1e-2)


@pytest.mark.parametrize("seed", range(6))
def test_a_tail_that_converges_only_by_cancellation_warns(seed):
    f = lambda r, c: (np.exp(-c / r**3) - 1) * r * r
    with pytest.warns(ulam.AccuracyWarning) as caught:
        ulam.integrate(f, [(1, np.inf), (-1, 1)], n=2**17, rng=seed)
    assert any("cancellation" in str(warning.message) for warning in caught)


def entropy(density):
    return lambda *x: -density(*x) * np.log(density(*x))


def correlated(x, y):
    return np.exp(-(x * x - 1.8 * x * y + y * y) / 0.38) / (2 * math.pi * math.sqrt(0.19))


@pytest.mark.parametrize("method", ["auto", "sobol"])
@pytest.mark.parametrize(
    ("f", "bounds", "exact"),
    [
        (
            lambda x, y: entropy(correlated)(x, y),
            [LINE] * 2,
            math.log(2 * math.pi * math.e * 0.19**0.5),
        ),
        (
            lambda x, y: entropy(correlated)(x, y),
            [(-30, 30), (lambda x: x - 20, 30)],
            math.log(2 * math.pi * math.e * 0.19**0.5),
        ),
        (lambda x: entropy(stats.norm.pdf)(x), (-50, 50), BELL.entropy()),
        (lambda x: x**3 * np.exp(x) / np.expm1(x) ** 2, (0, 2000), 6 * special.zeta(3)),
    ],
)
def test_a_nan_where_there_is_no_mass_counts_as_zero(f, bounds, exact, method):
    result = ulam.integrate(f, bounds, method=method, **RUN)
    assert_close(result, exact, 2e-2)
    assert method == "auto" or result.diagnostics["nonfinite"] > 0


@pytest.mark.parametrize("seed", range(4))
def test_an_infinity_from_rounding_at_a_cusp(seed):
    f = lambda s, t: s / np.sqrt(1 + s**2 - 2 * s * np.cos(t))
    result = quietly(ulam.integrate, f, [UNIT, (0, np.pi)], rng=seed)
    assert_close(result, 2, 1e-3)


def test_an_infinity_at_a_singularity_is_counted():
    result = quietly(ulam.integrate, lambda x: (1 - np.cos(x)) ** -0.25, UNIT, rng=1)
    exact = float(mpmath.quad(lambda x: (2 * mpmath.sin(x / 2) ** 2) ** -0.25, [0, 1]))
    assert_close(result, exact, 1e-2)
    assert (
        result.diagnostics["nonfinite"]
        > 0
        == ulam.integrate(np.sin, UNIT, n=99).diagnostics["nonfinite"]
    )


@pytest.mark.parametrize("method", ["auto", "plain"])
@pytest.mark.parametrize(
    ("f", "bounds"),
    [
        (lambda x: np.sqrt(x - 0.001), UNIT),
        (lambda x: (x - 0.3) ** 2.5, UNIT),
        (lambda x: np.where(abs(x - 0.42) < 1e-3, np.nan, 1), UNIT),
        (lambda x: np.exp(-x * x / 2) * np.sqrt(3 - x), LINE),
        (lambda x: np.exp(-np.sum(x * x, axis=0)) * np.log(x[0] + x[1] + 3), [LINE] * 6),
        (lambda x: np.where(x > 0.99, np.inf, 1), UNIT),
        (lambda x: np.nan * x, HALF),
    ],
)
def test_a_nan_where_the_mass_lies_is_an_error(f, bounds, method):
    with pytest.raises(ulam.IntegrandError) as caught:
        ulam.integrate(f, bounds, method=method, **RUN)
    with np.errstate(all="ignore"):
        assert not np.isfinite(f(caught.value.point)).all()


def test_a_map_carries_no_excuse_for_a_nan():
    trained = ulam.integrate(lambda x: np.exp(-x * x), LINE, **RUN).map
    with pytest.raises(ulam.IntegrandError):
        ulam.integrate(
            lambda x: np.exp(-x * x) * np.sqrt(2 - x), LINE, method=ulam.Adaptive(trained), **RUN
        )


def test_an_exact_component_keeps_the_warnings_of_the_others():
    f, control = lambda x: [x, x**-0.8], (lambda x: x, 0.5)
    with pytest.warns(ulam.AccuracyWarning, match="variance looks infinite"):
        ulam.integrate(f, UNIT, method="plain", control_variates=[control], **RUN)


def test_a_speck_of_unresolved_mass_does_not_stop_a_run():
    f = lambda x, y: x**-0.5 * (np.sin(9 * x) < y)
    assert ulam.integrate(f, [UNIT] * 2, rtol=3e-5, rng=1).converged


def test_the_error_bar_of_a_far_tail_is_calibrated():
    g = lambda x, y: np.exp(6 * x) * (y > 8)
    assert_calibrated(
        lambda seed: ulam.expect(g, [Normal()] * 2, n=2**14, rng=seed),
        math.exp(18) * BELL.sf(8),
        100,
    )
