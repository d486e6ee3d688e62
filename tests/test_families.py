"""The exact values of the benchmarks' families, against estimates that owe them nothing."""

import numpy as np
import pytest
from checks import assert_close, quietly
from families import GROUPS, TUNING_SEEDS, composed, draw, factors
from scipy import stats

FAMILIES = [family for name in ("bent", "smooth", "edge", "path") for family in GROUPS[name]]


def easiest(family, count):
    problems = [draw(family, seed) for seed in TUNING_SEEDS[:16]]
    return sorted(problems, key=lambda it: -it.exact if it.is_mean else it.dimension)[:count]


@pytest.mark.study
@pytest.mark.parametrize("family", FAMILIES)
def test_exact_values(family):
    for problem in easiest(family, 2):
        assert_close(quietly(problem.estimate, 2**21, 1), problem.exact, 2e-2, 1e-9 * problem.exact)


@pytest.mark.parametrize("family", GROUPS["rare"])
def test_chances_of_failure(family):
    [problem] = easiest(family, 1)
    rng, count = np.random.default_rng(0), int(150 / problem.exact) // 10_000 + 1
    hits = sum(
        problem.f(rng.standard_normal((problem.dimension, 10_000))).sum() for _ in range(count)
    )
    assert stats.binomtest(hits, count * 10_000, problem.exact).pvalue > 1e-4


@pytest.mark.parametrize("family", GROUPS["bent"][:1] + GROUPS["smooth"])
def test_the_peers_get_the_same_integral(family):
    [problem] = easiest(family, 1)
    assert_close(
        quietly(problem.on_cube().estimate, 2**18, 1), problem.exact, 1e-2, 1e-9 * problem.exact
    )


def assert_sobol_agrees(problem, power, accuracy):
    """By SciPy's points, through the maps that the peers get."""
    cube, rng = problem.on_cube(), np.random.default_rng(0)
    nets = (stats.qmc.Sobol(problem.dimension, seed=rng).random(2**power) for _ in range(8))
    ratios = [cube.f(net.T).mean() / problem.exact for net in nets]
    assert abs(np.mean(ratios) - 1) < 8 * stats.sem(ratios) + 1e-8 and stats.sem(ratios) < accuracy


@pytest.mark.parametrize("factor", factors.FACTORS + factors.HELD_OUT)
def test_factors(factor):
    assert_sobol_agrees(draw(factor, 0), 15, 0.02)


@pytest.mark.parametrize("family", GROUPS["composed"][::2] + GROUPS["disguised"][:-1])
def test_products_sums_and_disguises(family, monkeypatch):
    """With factors that plain points can do, one for each kind of range."""
    mild = [factors.two_scales, factors.wave, factors.decades]
    monkeypatch.setattr(composed, "_kinds", lambda *_: mild)
    monkeypatch.setattr(factors, "log_uniform", lambda rng, low, high: min(low, 5))
    assert_sobol_agrees(family(np.random.default_rng(0)), 15, 0.02)


@pytest.mark.study
@pytest.mark.parametrize("family", GROUPS["low"] + GROUPS["flat"] + GROUPS["costly"])
def test_low_flat_and_costly_problems(family):
    assert_sobol_agrees(draw(family, 1), 13, 2e-3)
