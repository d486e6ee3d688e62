import numpy as np
import pytest
import ulam
from checks import HALF, LINE, UNIT, assert_calibrated, assert_close
from scipy import stats
from ulam.distributions import Exponential, Linear, MultivariateNormal, Normal, Uniform

QUARTER = (0, np.pi / 2)


class Cosine(stats.rv_continuous):
    def _pdf(self, x):
        return np.cos(x)

    def _ppf(self, u):
        return np.arcsin(u)


@pytest.mark.parametrize(
    ("proposal", "variance"),
    [
        (Uniform(*QUARTER), 0.2337006),
        (Linear(*QUARTER, 1, 0), 0.0167405),
        (Cosine(a=0, b=np.pi / 2)(), 0),
    ],
)
def test_variances_of_the_cosine(proposal, variance):
    result = ulam.importance_sample(np.cos, proposal, QUARTER, method="plain", rng=1)
    assert_close(result, 1, 1e-3)
    assert result.sample_variance == pytest.approx(variance, rel=1e-2, abs=1e-20)


@pytest.mark.parametrize("method", ["plain", "sobol", "auto"])
@pytest.mark.parametrize(
    ("f", "proposal", "bounds", "exact"),
    [
        (lambda x: x**2 * np.exp(-x), Exponential(0.5), None, 2),
        (lambda x: x**2 * np.exp(-x), stats.gamma(2.5, scale=1.2), HALF, 2),
        (np.sqrt, Normal(0.5, 0.6), UNIT, 2 / 3),
        (np.sqrt, Normal(0.5, 0.6), (1, 0), -2 / 3),
        (stats.norm.pdf, Normal(6, 1), (6, np.inf), stats.norm.sf(6)),
        (
            lambda x, y: np.exp(-x * x - y),
            [stats.t(5), Exponential(0.7)],
            [LINE, HALF],
            np.sqrt(np.pi),
        ),
        (
            lambda x: np.exp(-np.sum(x**2, axis=0)),
            MultivariateNormal([0, 0.2, 0], np.eye(3) * 0.7 + 0.2),
            None,
            np.pi**1.5,
        ),
        (lambda x: np.exp(-np.sum(x**2, axis=0)), stats.multivariate_normal([0, 0]), None, np.pi),
        (lambda x: np.exp(-(x**2)), stats.Normal(mu=0, sigma=1), None, np.sqrt(np.pi)),
        (lambda x: np.exp(-x), stats.make_distribution(stats.weibull_min)(c=0.8), None, 1),
    ],
)
def test_proposals(f, proposal, bounds, exact, method):
    assert_close(
        ulam.importance_sample(f, proposal, bounds, method=method, n=2**16, rng=2), exact, 2e-2
    )


def test_f_is_never_called_outside_the_bounds():
    def f(x):
        assert ((x > 1) & (x < 2)).all()
        return x

    assert_close(ulam.importance_sample(f, Normal(0, 3), (1, 2), n=2**16, rng=1), 1.5, 1e-3)


def test_a_gap_in_the_support_warns():
    with pytest.warns(ulam.AccuracyWarning, match="does not cover"):
        assert not ulam.importance_sample(np.cos, Exponential(), (-1, 1), n=10**4).reliable


def test_a_light_tailed_proposal_warns():
    with pytest.warns(ulam.AccuracyWarning):
        result = ulam.importance_sample(stats.norm.pdf, Normal(0, 0.3), method="plain", rng=1)
    assert result.diagnostics["pareto_k"] > 0.5


@pytest.mark.parametrize("method", ["plain", "sobol", "auto"])
@pytest.mark.parametrize("offset", [0, -9000])
def test_an_unnormalised_target(method, offset):
    target = lambda x: offset - (x - 1) ** 2 / 2
    r = ulam.importance_sample(
        lambda x: [x, x * x, 1e9 + x], Normal(0, 2), log_target=target, method=method, rng=3
    )
    assert_close(r, [1, 2, 1e9 + 1], 2e-3)
    assert r.stderr[2] < r.stderr[0] * 1.01 + 1e-5
    assert (
        abs(r.log_normalizer - offset - np.log(2 * np.pi) / 2) < 6 * r.log_normalizer_stderr < 1e-2
    )


def test_the_effective_sample_size():
    result = ulam.importance_sample(
        None, Normal(0, 2), log_target=lambda x: -x * x / 2, method="plain", rng=1
    )
    assert result.diagnostics["ess"] / result.n == pytest.approx(np.sqrt(7) / 4, rel=5e-3)
    assert_close(result, np.sqrt(2 * np.pi), 1e-3)


@pytest.mark.parametrize("method", ["plain", "auto"])
def test_self_normalised_errors_are_honest(method):
    run = lambda seed: ulam.importance_sample(
        np.abs, Normal(1, 2), log_target=lambda x: -x * x / 2, method=method, n=5000, rng=seed
    )
    assert_calibrated(run, np.sqrt(2 / np.pi))


def test_weights_in_a_thousand_dimensions_do_not_overflow():
    target = lambda x: -np.sum(x**2, axis=0) / 2
    result = ulam.importance_sample(
        None, [Normal(0, 1.01)] * 1000, log_target=target, n=2**13, rng=1
    )
    assert (
        abs(result.log_normalizer - 500 * np.log(2 * np.pi))
        < 6 * result.log_normalizer_stderr
        < 0.1
    )


@pytest.mark.parametrize(
    ("arguments", "kind", "text"),
    [
        ((np.cos, stats.poisson(3)), TypeError, "continuous"),
        ((np.cos, stats.Binomial(n=3, p=0.5)), TypeError, "continuous"),
        ((np.cos, stats.gamma), TypeError, "call it first"),
        ((np.cos, stats.norm(0, -1)), ValueError, "invalid parameters"),
        ((np.cos, stats.norm([0, 1])), ValueError, "scalar parameters"),
        ((np.cos, Normal(), [UNIT] * 2), ValueError, "2 axes"),
        ((None, Normal()), TypeError, "log_target"),
    ],
)
def test_bad_input(arguments, kind, text):
    with pytest.raises(kind, match=text):
        ulam.importance_sample(*arguments)
