"""The exact values of the benchmarks' families, against estimates that owe them nothing."""

import numpy as np
import pytest
from checks import assert_close, quietly
from families import GROUPS, TUNING_SEEDS, draw
from scipy import stats

FAMILIES = [family for families in GROUPS.values() for family in families]


def easiest(family, count):
    problems = [draw(family, seed) for seed in TUNING_SEEDS[:16]]
    return sorted(problems, key=lambda it: -it.exact if it.is_mean else it.dimension)[:count]


@pytest.mark.study
@pytest.mark.parametrize("family", [f for f in FAMILIES if f not in GROUPS["rare"]])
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
