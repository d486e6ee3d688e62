"""Every distribution of scipy.stats, moved and scaled, in both of its tails."""

import numpy as np
import pytest
import ulam
from checks import assert_close, quietly
from scipy import special, stats
from scipy.stats._distr_params import distcont, distdiscrete

pytestmark = pytest.mark.filterwarnings("ignore")

QUICK = {"f", "rice", "pearson3", "exponnorm", "norminvgauss", "beta", "poisson", "zipf", "skellam"}
RUN = {"n": 2**13, "rng": 1}


def families(listed):
    named = {name: shapes for name, shapes in listed if isinstance(name, str)}
    marks = lambda name: () if name in QUICK else pytest.mark.study
    return [pytest.param(*it, id=it[0], marks=marks(it[0])) for it in named.items()]


def assert_chance(result, exact):
    """SciPy's own values are good to some 1e-8 where it integrates for them."""
    assert_close(result, exact, 0.02, 1e-7 * exact + 1e-11)
    assert result.reliable, result.warnings


@pytest.mark.parametrize(("name", "shapes"), families(distcont))
def test_continuous(name, shapes):
    law = getattr(stats, name)(*shapes, loc=-1.7, scale=0.3)
    low, middle, high = (*law.ppf([1e-5, 0.4]), law.isf(1e-5))
    below = law.cdf([low, middle])
    assert_chance(ulam.probability(lambda x: x - low, law, **RUN), below[0])
    assert_chance(ulam.probability(lambda x: high - x, law, **RUN), law.sf(high))
    assert_chance(ulam.expect(lambda x: x <= middle, law, **RUN), below[1])
    if name == "vonmises":
        return
    length = quietly(ulam.importance_sample, lambda x: (low < x) & (x < middle), law, **RUN)
    assert not length.reliable or abs(length.value - (middle - low)) < 5 * length.stderr + 1e-9


@pytest.mark.parametrize(("name", "shapes"), families(distdiscrete))
def test_discrete(name, shapes):
    law, standard = (getattr(stats, name)(*shapes, loc=loc) for loc in (0.1, 0))
    low, high = standard.ppf([1e-6, 1 - 1e-6])
    atoms = np.arange(low, min(high, low + 50) + 1)
    assert_chance(ulam.probability(lambda x: x - low - 0.2, law, **RUN), standard.cdf(low))
    assert_chance(ulam.probability(lambda x: high - x, law, **RUN), standard.sf(high - 1))
    result = ulam.expect(lambda x: x * (low < x) * (x < atoms[-1] + 0.2), law, **RUN)
    assert_close(result, (atoms + 0.1) @ standard.pmf(atoms), 0.02, 1e-10)


FAR = [
    (stats.f(5, 20), 8.0),
    (stats.f(5, 20), 300.0),
    (stats.rice(0.8), 9.0),
    (stats.pearson3(1.0), 25.0),
    (stats.exponnorm(1.5), 80.0),
    (stats.poisson(3), 29.5),
    (stats.poisson(1e8), 1e8 + 63_000.5),
    (stats.binom(10**9, 0.3), 3e8 + 1e5 + 0.5),
    (stats.geom(1e-8), 3e9 + 0.5),
    (stats.zipf(1.5), 1e12 + 0.5),
]


@pytest.mark.parametrize(("law", "level"), FAR, ids=[law.dist.name for law, _ in FAR])
def test_far_tails(law, level):
    exact = {
        "rice": lambda: stats.ncx2.sf(level**2, 2, 0.64),
        "poisson": lambda: law.pmf(level + 0.5 + np.arange(10**5)).sum(),
        "zipf": lambda: special.zeta(1.5, level + 0.5) / special.zeta(1.5),
    }.get(law.dist.name, lambda: law.sf(level))()
    result = ulam.probability(lambda x: level - x, law, rng=1)
    assert_close(result, exact, 1e-3, 1e-6 * exact)


@pytest.mark.study
def test_a_density_with_flaws_gets_a_table_that_states_them():
    result = ulam.expect(np.cos, stats.levy_stable(0.7, 0.9), n=2**16, rng=1)
    assert result.backend == "native"
    assert_close(result, np.exp(-1) * np.cos(0.9 * np.tan(0.35 * np.pi)), 0.02)


def test_a_shift_moves_the_atoms():
    assert_close(ulam.expect(lambda x: x, stats.poisson(3, loc=0.1), rng=1), 3.1, 1e-4)


def test_a_circular_law_as_a_proposal():
    f = lambda x: np.exp(np.cos(x))
    with pytest.raises(ValueError, match="vonmises"):
        ulam.importance_sample(f, stats.vonmises(1.0), (0, 2 * np.pi))
    result = ulam.importance_sample(f, stats.vonmises(1.0, np.pi), (0, 2 * np.pi), rng=1)
    assert_close(result, 2 * np.pi * np.i0(1), 1e-4)


class Tent(stats.rv_continuous):
    def _pdf(self, x):
        return 1 - abs(x)


def test_laws_that_users_build():
    histogram = stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3]), density=True)
    given = stats.rv_discrete(values=([-2, 0.5, 7], [0.2, 0.3, 0.5]))
    for law, exact in [
        (histogram, 2.0),
        (given, 3.25),
        (given(loc=1), 4.25),
        (Tent(a=-1, b=1)(2), 2),
    ]:
        assert_close(ulam.expect(lambda x: x, law, rng=1), exact, 1e-4)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="it needs SciPy's new classes")
def test_scipys_new_classes():
    gamma = stats.make_distribution(stats.gamma)(a=2.5)
    mixture = stats.Mixture(
        [stats.Normal(mu=-3), stats.Normal(mu=5, sigma=0.1)], weights=[0.3, 0.7]
    )
    laws = [gamma, 2 * gamma - 1, mixture, stats.Binomial(n=20, p=0.3), stats.exp(stats.Normal())]
    for law in [
        *laws,
        stats.truncate(stats.Normal(), 1, 3),
        stats.order_statistic(gamma, r=2, n=5),
    ]:
        assert_close(ulam.expect(lambda x: x, law, **RUN), law.mean(), 1e-3, 1e-9)


def test_a_law_with_no_quantiles_is_refused_by_name():
    with pytest.raises(TypeError, match=r"stats\.dirichlet"):
        ulam.expect(lambda x: x[0], stats.dirichlet([1, 2]))
