"""Small chances, by `probability` and by indicators."""

import math

import numpy as np
import pytest
import reliability
import ulam
from checks import LINE, assert_calibrated, assert_close, assert_honest, assert_rate, quietly
from families import GROUPS, draw
from scipy import stats
from ulam.distributions import MultivariateNormal, Normal

RUN = {"n": 2**16, "rng": 1}
sf = stats.norm.sf


@pytest.mark.study
@pytest.mark.parametrize("jit", [None, False])
def test_the_public_problems_of_reliability(jit):
    verdicts = []
    for problem in (make() for make in reliability.STRUCTURES):
        result = quietly(problem.estimate, 2**16, 1, jit=jit)
        miss = abs(result.value / problem.exact - 1)
        assert miss < 6 * result.stderr / problem.exact + 1e-8
        verdicts.append(result.reliable and miss < 0.02)
    assert_rate(verdicts, 0.97)


@pytest.mark.study
@pytest.mark.parametrize("family", GROUPS["rare"])
def test_drawn_systems_as_a_black_box_and_as_a_traced_indicator(family):
    verdicts = []
    for seed in range(8):
        problem = draw(family, seed)
        normals = [Normal()] * problem.dimension
        for result in (
            quietly(ulam.probability, problem.margin, normals, jit=False, **RUN),
            quietly(ulam.expect, problem.f, normals, **RUN),
        ):
            assert abs(result.value - problem.exact) < 6 * result.stderr or not result.reliable
            verdicts.append(result.reliable and abs(result.value / problem.exact - 1) < 0.02)
    assert_rate(verdicts, 0.97)


@pytest.mark.study
def test_an_indicator_that_cannot_be_traced_keeps_its_lesser_way():
    fails = lambda z: (z[0] + z[1] > 6.4) | (z[0] - z[1] > 7) | (z[2] < -5.3)
    exact = 1 - np.prod(1 - sf([6.4 / math.sqrt(2), 7 / math.sqrt(2), 5.3]))
    run = lambda seed: ulam.expect(fails, [Normal()] * 6, n=2**16, rng=seed, jit=False)
    assert_calibrated(run, exact, seeds=40)
    assert run(0).stderr < 2e-3 * exact


def test_margins_of_very_different_scales():
    g = lambda z: np.minimum(5 - z[0], 1e6 * (5 + z[1]))
    assert_close(ulam.probability(g, [Normal()] * 30, jit=False, **RUN), 2 * sf(5), 2e-3)


@pytest.mark.parametrize("chance", [1e-1, 1e-3, 1e-15])
def test_from_common_to_very_rare_in_100_dimensions(chance):
    g = lambda z: np.sinh(np.sum(z, axis=0) / 10)
    level = math.sinh(stats.norm.ppf(chance))
    result = ulam.probability(g, [Normal()] * 100, threshold=level, jit=False, **RUN)
    assert_close(result, chance, 5e-3)


def test_scipy_marginals_and_a_multivariate_normal():
    total = lambda x: 30 - x[0] - x[1] - x[2]
    assert_close(ulam.probability(total, [stats.expon()] * 3, **RUN), stats.gamma.sf(30, 3), 2e-2)
    cov = np.array([[2, 0.8], [0.8, 1]])
    pair = stats.multivariate_normal([1, 0], cov)
    exact = sf(11 / math.sqrt(cov.sum()))
    assert_close(ulam.probability(lambda x: 12 - x[0] - x[1], pair, **RUN), exact, 1e-9)


def test_a_first_passage_has_a_lead_for_each_step():
    steps, level = 40, 28.0
    x = np.linspace(-50, level, 3901)
    weights = np.r_[1, [4, 2] * 1949, 4, 1] * (x[1] - x[0]) / 3
    density, exact = stats.norm.pdf(x), sf(level)
    kernel = stats.norm.pdf(x[:, None] - x)
    for _ in range(steps - 1):
        exact += (density * weights) @ sf(level - x)
        density = kernel @ (density * weights)
    passes = lambda z: np.any(np.cumsum(z, axis=0) > level, axis=0)
    assert_close(ulam.expect(passes, [Normal()] * steps, **RUN), exact, 1e-2)


@pytest.mark.parametrize("bounds", [LINE, (-20, 20)])
def test_an_indicator_times_a_density(bounds):
    def f(x):
        density = np.exp(-0.5 * np.sum((x - 1) ** 2, axis=0)) / (2 * np.pi) ** 2
        return density * ((x[0] + x[1] > 9) | (x[2] + x[3] > 9))

    assert_close(ulam.integrate(f, [bounds] * 4, **RUN), 2 * sf(7 / math.sqrt(2)), 2e-3)


def test_the_volume_of_two_specks():
    inside = lambda x: (np.sum((x - 0.2) ** 2, axis=0) < 0.03**2) | (np.sum(x, axis=0) > 4.8)
    exact = 8 * np.pi**2 / 15 * 0.03**5 + 0.2**5 / 120
    assert_close(ulam.volume(inside, [(0, 1)] * 5, n=2**18, rng=1), exact, 1e-2)


def test_each_output_is_an_event_of_its_own():
    result = ulam.probability(lambda z: [3 - z[0], 6 - z[1]], [Normal()] * 3, **RUN)
    np.testing.assert_allclose(result.value, sf([3, 6]), rtol=5e-3)


def test_a_corner_where_several_conditions_meet_is_honest():
    d = 4
    equal = MultivariateNormal(np.zeros(d), 0.5 + 0.5 * np.eye(d))
    exact = reliability.mean(lambda z: sf(3 * math.sqrt(2) - z) ** d)
    run = lambda seed: quietly(
        ulam.probability, lambda x: 3 - np.min(x, axis=0), equal, n=2**16, rng=seed
    )
    assert_honest([run(seed) for seed in range(20)], exact, 0.94, 0.8)


@pytest.mark.parametrize("jit", [None, False])
@pytest.mark.parametrize("keywords", [{}, {"rtol": 0.01}])
def test_an_event_that_cannot_happen_ends_at_the_budget(jit, keywords):
    with pytest.warns(ulam.AccuracyWarning, match="above the threshold"):
        result = ulam.probability(
            lambda z: 1 + z[0] ** 2 + np.exp(z[1]), [Normal()] * 2, jit=jit, **RUN, **keywords
        )
    assert result.value == 0 and 2**15 < result.n <= 2**16


@pytest.mark.parametrize("jit", [None, False])
def test_a_nan_that_matters_is_an_error_and_one_far_out_is_not(jit):
    with pytest.raises(ulam.IntegrandError, match="g returned nan") as caught:
        ulam.probability(lambda z: np.sqrt(5 - z[0] - z[1]), [Normal()] * 2, jit=jit, **RUN)
    assert caught.value.point.sum() > 5
    far = lambda z: 4 - z[0] + 0 * np.sqrt(11 + z[1])
    assert_close(ulam.probability(far, [Normal()] * 2, jit=jit, **RUN), sf(4), 2e-3)


@pytest.mark.parametrize(
    ("g", "keywords", "words"),
    [
        (lambda z: z > 3, {}, "True or False"),
        (lambda z: 1j * z, {}, "real numbers"),
        (np.sin, {"threshold": np.nan}, "threshold"),
        (np.sin, {"threshold": [1, 2]}, "threshold"),
    ],
)
def test_bad_input(g, keywords, words):
    with pytest.raises((TypeError, ValueError), match=words):
        ulam.probability(g, Normal(), **keywords)


def test_a_checkpoint_knows_the_threshold(tmp_path):
    run = lambda **it: ulam.probability(np.negative, Normal(), checkpoint=tmp_path / "a", **it)
    run(threshold=-4, n=2**13)
    with pytest.raises(ValueError, match="threshold"):
        run(threshold=-5, n=2**13)


@pytest.mark.parametrize("power", [15, 16])
def test_more_ways_to_fail_than_the_budget_can_find_give_a_warning(power):
    d, level = 90, 4.8
    with pytest.warns(ulam.AccuracyWarning):
        result = ulam.probability(
            lambda z: level - z.max(axis=0), [Normal()] * d, n=2**power, rng=7, jit=False
        )
    assert not result.reliable


@pytest.mark.parametrize("jit", [None, False])
def test_a_chance_near_1_is_as_good_as_its_complement(jit):
    assert_close(ulam.probability(lambda x: x - 4.5, Normal(), jit=jit, **RUN), 1 - sf(4.5), 1e-9)
    result = ulam.probability(lambda x: x.sum(axis=0) - 15, [Normal()] * 9, jit=jit, **RUN)
    assert_close(result, 1 - sf(5), 1e-8)


@pytest.mark.parametrize("jit", [None, False])
def test_each_output_gets_its_search(jit):
    g = lambda x: [2 - x[0], 6 - x[0], 5 + x[1], x[1] - 5.5]
    result = ulam.probability(g, [Normal()] * 2, jit=jit, **RUN)
    assert_close(result, [sf(2), sf(6), sf(5), 1 - sf(5.5)], 0.02)
    assert result.reliable and result.stderr[3] < 0.02 * sf(5.5)
