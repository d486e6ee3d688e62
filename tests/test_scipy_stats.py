"""The distributions of scipy.stats run natively: in an integrand, as marginals and as proposals."""

import numpy as np
import pytest
import ulam
from checks import assert_close, assert_traces
from scipy import special, stats
from ulam.distributions._foreign import distribution_of

CONTINUOUS = {
    **dict.fromkeys(["norm", "uniform", "expon", "cauchy", "laplace", "logistic"], ()),
    **dict.fromkeys(["gumbel_r", "rayleigh", "maxwell", "halfnorm"], ()),
    **dict.fromkeys(["gamma", "lognorm", "t", "chi2", "weibull_min", "pareto", "invgamma"], (2.5,)),
    **dict.fromkeys(["beta", "f", "truncnorm", "loguniform"], (0.6, 3.0)),
    **dict.fromkeys(["triang", "genextreme", "genpareto"], (0.3,)),
}
DISCRETE = {"poisson": (3.5,), "binom": (9, 0.3), "bernoulli": (0.3,), "geom": (0.3,)}
DISCRETE |= {"nbinom": (3, 0.4)}
LAWS = {name: getattr(stats, name)(*shapes, 0.5, 2) for name, shapes in CONTINUOUS.items()}
LAWS |= {name: getattr(stats, name)(*shapes, 1) for name, shapes in DISCRETE.items()}
AT = np.array([-30, -1, 0.3, 0.5, 0.7, 1, 1.9, 2, 2.5, 3, 4.2, 7, 30, np.nan])
LEVELS = np.array([-1, 0, 1e-9, 0.1, 0.5, 0.77, 1 - 1e-9, 1, np.nan])


@pytest.mark.parametrize("name", LAWS)
def test_methods(name):
    law = LAWS[name]
    for method in ("pmf", "logpmf") if name in DISCRETE else ("pdf", "logpdf", "logsf"):
        assert_traces(getattr(law, method), AT, 1e-10, message=method)
    assert_traces(lambda x: [law.cdf(x), law.sf(x)], AT, 1e-10)
    assert_traces(lambda q: [law.ppf(q), law.isf(q)], LEVELS, 1e-9)


@pytest.mark.parametrize("name", LAWS)
def test_parameters_that_depend_on_the_point(name):
    family, shapes = getattr(stats, name), (CONTINUOUS | DISCRETE)[name]

    def f(s):
        own = (*shapes[:-1], *[shape * s for shape in shapes[-1:]])
        if name in DISCRETE:
            return [family.logpmf(1, *own), family(*own).cdf(2)]
        return [family.logpdf(1.7, *own, loc=0.1 * s, scale=s), family(*own, scale=s).cdf(0.9)]

    assert_traces(f, [-1, 0.3, 0.9, 1.5], 1e-10)


@pytest.mark.parametrize("name", LAWS)
def test_marginals_are_drawn_by_scipys_quantiles(name):
    law = LAWS[name]
    native = distribution_of(law)._native
    u = special.ndtr(np.random.default_rng(0).uniform(-8, 6, 2000))
    # Near 1 a probability has few digits, and near the place a point has.
    gaps = abs(native.draw(u[None])[0] - law.ppf(u))
    assert (
        gaps <= 1e-11 * (1 + abs(law.ppf(u))) + 8 * abs(law.ppf(u - 5e-16 * u) - law.ppf(u))
    ).all()
    result = ulam.expect(lambda x: x > law.median() + 0.25, law, n=2**12, rng=1)
    assert result.backend == "native"
    assert result.value == pytest.approx(law.sf(law.median() + 0.25), abs=2e-3)


def test_as_proposals():
    f = lambda x: x[0] ** 2 * np.exp(-x[0]) * np.sqrt(x[1])
    result = ulam.importance_sample(f, [stats.gamma(2.5), stats.beta(1.4, 0.9)], n=2**14, rng=1)
    assert result.backend == "native"
    assert_close(result, 4 / 3, 1e-3)


def test_the_multivariate_normal():
    cov, data = [[1, 0.6], [0.6, 2]], np.random.default_rng(0).normal(size=(400, 2))
    frozen, family = stats.multivariate_normal([0, 1], cov), stats.multivariate_normal
    f = lambda x, y: [
        frozen.pdf([x, y]),
        family.logpdf([x, y], cov=cov),
        family([x, y], cov).logpdf(data).sum(),
        family.pdf([1, 2], [x, 0], [[1, y], [y, 2]]),
        stats.gaussian_kde(data.T)([x, y])[0],
    ]
    assert_traces(f, np.random.default_rng(1).uniform(-2, 2, (2, 30)))


def test_a_family_with_no_formula_for_its_quantile_is_drawn_from_its_density():
    law = stats.argus(1.0)
    result = ulam.expect(np.cos, law, n=2**14, rng=1)
    assert result.backend == "native"
    assert_close(result, law.expect(np.cos), 1e-7, 1e-9)
