import pickle

import numpy as np
import pytest
import ulam
from checks import HALF, LINE, UNIT, assert_calibrated, assert_close
from scipy import special, stats
from ulam.distributions import (
    Cauchy,
    Density,
    Discrete,
    Exponential,
    Linear,
    Mixture,
    MultivariateNormal,
    Normal,
    Quantile,
    Rejection,
    StudentT,
    Uniform,
)

COV = np.array([[2, 1.2], [1.2, 1]])
TWO_BUMPS = stats.Mixture(
    [stats.Normal(mu=0, sigma=1), stats.Normal(mu=300, sigma=2)], weights=[0.25, 0.75]
)

# Each with SciPy's, and the accuracy of its density and quantiles.
LAWS = [
    (Uniform(-1, 3), stats.uniform(-1, 4), 1e-12),
    (Linear(1, 3, 5, 0), stats.triang(0, 1, 2), 1e-9),
    (Linear(0, 1, 0, 2), stats.triang(1), 1e-12),
    (Exponential(4), stats.expon(scale=0.25), 1e-12),
    (Normal(3, 0.5), stats.norm(3, 0.5), 1e-12),
    (Cauchy(1, 2), stats.cauchy(1, 2), 1e-10),
    *((StudentT(df, 1, 2), stats.t(df, 1, 2), 1e-7) for df in (0.5, 1, 4.5, 300, 9000, 1e7)),
    (Quantile(lambda u: u ** (1 / 3), lambda x: 3 * x * x), stats.powerlaw(3), 1e-12),
    (Density(lambda x: x**2 * np.exp(-x), HALF), stats.gamma(3), 1e-4),
    (Density(lambda x: 1e-200 * np.exp(-((x - 5e6) ** 2) / 2e6), LINE), stats.norm(5e6, 1e3), 1e-4),
    (Density(lambda x: (x * (1 - x)) ** -0.5, UNIT), stats.arcsine(), 1e-3),
    (Density(lambda x: 1 / (1 + x * x), LINE), stats.cauchy(), 1e-3),
]


@pytest.mark.parametrize(("ours", "theirs", "accuracy"), LAWS, ids=lambda x: type(x).__name__)
def test_against_scipy(ours, theirs, accuracy, instruction_set):
    assert stats.kstest(ours.sample(200_000, rng=1), theirs.cdf).pvalue > 1e-4
    q = np.array([[1e-4, 0.01, 0.3], [0.55, 0.9, 0.9999]])
    np.testing.assert_allclose(ours.ppf(q), theirs.ppf(q), rtol=accuracy)
    np.testing.assert_allclose(ours.pdf(theirs.ppf(q)), theirs.pdf(theirs.ppf(q)), rtol=accuracy)
    assert np.isnan(ours.ppf([-0.1, 1.1, np.nan])).all() and np.isnan(ours.logpdf(np.nan))


@pytest.mark.parametrize(
    ("ours", "cdf"),
    [
        (Mixture([Normal(), stats.norm(300, 2)], [1, 3]), TWO_BUMPS.cdf),
        (Density(TWO_BUMPS.pdf, LINE), TWO_BUMPS.cdf),
        (
            Density(lambda x: (x < 1) | (x > 2), (0, 3)),
            lambda x: (np.minimum(x, 1) + np.maximum(x - 2, 0)) / 2,
        ),
        (Rejection(lambda x: x * (1 - x), Uniform(), 0.25), stats.beta(2, 2).cdf),
        (Rejection(lambda x: special.iv(0, 0) * np.exp(-x * x / 2), Cauchy(), 30), special.ndtr),
    ],
)
def test_goodness_of_fit(ours, cdf):
    assert stats.kstest(ours.sample(100_000, rng=2), cdf).pvalue > 1e-4
    np.testing.assert_array_equal(
        ours.sample(50_000, rng=3, workers=1), ours.sample(50_000, rng=3, workers=3)
    )


@pytest.mark.parametrize("method", ["inversion", "box_muller", "rejection", "sum12"])
def test_the_four_ways_to_draw_a_normal(method):
    x = Normal(1, 2).sample(10**6, rng=1, method=method)
    law = stats.irwinhall(12, -11, 2) if method == "sum12" else stats.norm(1, 2)
    # SciPy's sum of uniform numbers is slow. The table is within 2e-5 of the law.
    knots = np.linspace(-11, 13, 1001)
    assert stats.kstest(x[:30_000], np.interp, (knots, law.cdf(knots))).pvalue > 1e-4
    assert stats.kurtosis(x) == pytest.approx(law.stats("k"), abs=4.5 * np.sqrt(24 / 10**6))


def test_neighbouring_draws_are_uncorrelated():
    x = Uniform().sample(2**20, rng=1) - 0.5
    assert max(abs(x[lag:] @ x[:-lag]) for lag in (1, 2, 8, 16, 32, 4096)) * 12 < 4.5 * 2**10


def test_several_dimensions():
    law = MultivariateNormal([1, -1], COV)
    x = law.sample(10**5, rng=1)
    np.testing.assert_allclose(np.cov(x), COV, atol=4.5 * np.sqrt(8 / 10**5))
    np.testing.assert_allclose(
        law.logpdf(x[:, :9]), stats.multivariate_normal([1, -1], COV).logpdf(x[:, :9].T)
    )
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(law)).sample(10**5, rng=1), x)
    assert Mixture([law, law]).sample(0).shape == (2, 0)
    assert Rejection(
        lambda x, y: x * x + y * y < 1, MultivariateNormal([0, 0], np.eye(2)), 11
    ).sample(7).shape == (2, 7)


def test_atoms_and_flat_parts():
    law = Discrete([5, 1, 3, 9], [1, 2, 0, 1])
    values, counts = np.unique(law.sample(10**5, rng=1), return_counts=True)
    assert (
        values.tolist() == [1, 5, 9]
        and stats.chisquare(counts, [50_000, 25_000, 25_000]).pvalue > 1e-4
    )
    assert law.ppf([0, 0.5, 0.51, 0.76, 1]).tolist() == [1, 1, 5, 9, 9]
    assert np.mean(
        Quantile(lambda u: np.maximum(u, 0.3)).sample(10**5, rng=1) == 0.3
    ) == pytest.approx(0.3, abs=7e-3)


def test_the_acceptance_rate():
    law = Rejection(lambda x: 6 * x * (1 - x), Uniform(), 6)
    assert law.acceptance_rate is None
    law.sample(10**5, rng=1)
    assert law.acceptance_rate == pytest.approx(1 / 6, rel=4.5 / np.sqrt(10**5))


def test_a_densitys_pdf_is_that_of_its_draws():
    law, step = Density(lambda x: 2 + np.sign(np.sin(40 * x)) + np.sqrt(x), UNIT), 1e-8
    u = np.linspace(0.01, 0.99, 777)
    np.testing.assert_allclose(
        2 * step / (law.ppf(u + step) - law.ppf(u - step)), law.pdf(law.ppf(u)), rtol=1e-6
    )


@pytest.mark.parametrize(
    "proposal",
    [
        Cauchy(),
        StudentT(3),
        Mixture([Normal(-1, 1), Normal(1, 2)]),
        Density(lambda x: np.exp(-abs(x)), LINE),
        Quantile(special.logit, stats.logistic.pdf),
    ],
    ids=lambda x: type(x).__name__,
)
@pytest.mark.parametrize("method", ["plain", "auto"])
def test_as_proposals(proposal, method):
    run = lambda seed: ulam.importance_sample(
        lambda x: np.exp(-x * x), proposal, LINE, method=method, n=4096, rng=seed
    )
    assert_calibrated(run, np.sqrt(np.pi), seeds=100)


def test_a_hole_in_a_mixtures_support_warns():
    with pytest.warns(ulam.AccuracyWarning, match="from 1 to 2"):
        ulam.importance_sample(np.cos, Mixture([Uniform(0, 1), Uniform(2, 3)]), (0, 3), n=1000)


@pytest.mark.parametrize(
    ("g", "law", "exact"),
    [
        (np.exp, Normal(0, 1), np.exp(0.5)),
        (lambda x: [x, x * x], stats.poisson(3), [3, 12]),
        (lambda x, y: x * y, [Discrete([1, 2, 6]), Exponential(2)], 1.5),
        (lambda x: x[0] * x[1], MultivariateNormal([1, -1], COV), 0.2),
        (lambda x: x * x, Rejection(lambda x: x * (1 - x), Uniform(), 0.3), 0.3),
        (lambda x: x > 6, Normal(), stats.norm.sf(6)),
        (lambda x: Normal(1, 2).pdf(x), Normal(), stats.norm(1, np.sqrt(5)).pdf(0)),
    ],
)
def test_expectations(g, law, exact):
    assert_close(ulam.expect(g, law, n=2**17, rng=1), exact, 3e-3)


def test_densities_trace():
    law = Linear(0, 2, 1, 3)
    f = lambda x: MultivariateNormal([0, 0], COV).pdf(x) * law.pdf(x[0]) * Exponential(2).ppf(x[1])
    native, called = (
        ulam.integrate(f, [UNIT] * 2, method="sobol", n=4096, rng=1, jit=jit)
        for jit in (True, False)
    )
    assert native.value == pytest.approx(called.value, rel=1e-13)


@pytest.mark.parametrize("method", ["plain", "auto"])
def test_kept_points_follow_the_target(method):
    target = lambda x: -900 - (x[0] - 2) ** 2 * 8 - (x[1] + 1) ** 2 * 8
    runs = [
        ulam.importance_sample(
            None, [Normal(0, 3)] * 2, log_target=target, keep=2000, method=method, rng=1, workers=w
        )
        for w in (1, 3)
    ]
    points, weights = runs[0].points, runs[0].weights
    np.testing.assert_array_equal(points, runs[1].points)
    assert (
        points.shape == (2, 2000)
        and weights.sum() == pytest.approx(1)
        and 1 / (weights @ weights) > 1500
    )
    np.testing.assert_allclose(points @ weights, [2, -1], atol=4.5 * 0.25 / np.sqrt(1500))


def test_kept_weights_add_up_to_the_integral():
    result = ulam.importance_sample(
        lambda x: -np.exp(-x * x), Normal(), keep=10**4, method="plain", rng=1
    )
    assert result.points.shape == (10**4,) and result.weights.sum() == pytest.approx(
        -np.sqrt(np.pi), rel=0.045
    )


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda: Rejection(np.exp, Uniform(), 2).sample(1000, rng=1), "exceeds the bound"),
        (lambda: Rejection(lambda x: 0 * x, Uniform(), 2).sample(1000, rng=1), "accepts fewer"),
        (lambda: Rejection(lambda x: x - 0.5, Uniform(), 2).sample(1000, rng=1), "negative"),
        (lambda: Density(np.sin, (0, 4)), "negative"),
        (lambda: Density(lambda x: 0 * x, UNIT), "was 0"),
        (lambda: Density(lambda x: 1 / x, UNIT), "infinite"),
        (lambda: Density(np.log, (-1, 3)), "nan"),
        (lambda: Mixture([Normal(), Normal()], [2, -1]), "not negative"),
        (lambda: Mixture([Normal(), MultivariateNormal([0, 0], COV)]), "same dimension"),
        (lambda: Discrete([1, 2], [1]), "one weight"),
        (lambda: Quantile(np.cos), "must not fall"),
        (lambda: StudentT(0), "df"),
        (lambda: Normal().sample(-1), "at least 0"),
        (lambda: Normal().sample(3, method="polar"), "box_muller"),
        (lambda: Discrete([1]).pdf(1), "no normalised density"),
    ],
)
def test_bad_input(make, text):
    with pytest.raises(ValueError, match=text):
        make()
