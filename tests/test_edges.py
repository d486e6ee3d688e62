"""Jumps and kinks that are slanted or curved."""

import math

import numpy as np
import pytest
import ulam
from checks import UNIT, assert_calibrated, assert_close, assert_rate, covers, quietly
from families import GROUPS, draw, edge, path
from scipy import special, stats
from ulam.distributions import MultivariateNormal, Normal

RUN = {"n": 2**17, "rng": 1}


@pytest.mark.study
@pytest.mark.parametrize("family", GROUPS["edge"] + GROUPS["path"])
def test_the_interval_holds_with_no_warning(family):
    problems = [draw(family, seed) for seed in range(5)]
    runs = [(quietly(p.estimate, 2**15, seed), p.exact) for p in problems for seed in range(8)]
    assert_rate([covers(*run) for run in runs], 0.94)
    assert_rate([result.reliable for result, _ in runs], 0.98)
    assert all(result.n <= 2**15 for result, _ in runs)


@pytest.mark.parametrize(
    ("family", "word"),
    [
        (edge.polytope, "lines"),
        (edge.solid, "rays"),
        (path.barrier, "lines"),
        (path.best_of, "cases"),
    ],
)
def test_crossing_the_edges_pays(family, word):
    problem = draw(family, 3)
    result = problem.estimate(2**20, 1)
    plain = ulam.integrate(problem.f, problem.bounds, method="sobol", rng=1)
    assert word in result.method and result.stderr < plain.stderr / 2
    assert_close(result, problem.exact, 1e-3)


def test_an_edge_that_cannot_be_traced_gets_more_points():
    inside = lambda x: (
        np.hypot(x[0] - 0.4, x[1] - 0.5)
        < 0.3 + 0.1 * np.cos(5 * np.arctan2(x[1] - 0.5, x[0] - 0.4))
    )
    run = lambda seed, **it: ulam.volume(inside, [UNIT] * 2, n=2**16, rng=seed, jit=False, **it)
    assert_calibrated(run, np.pi * (0.3**2 + 0.1**2 / 2), seeds=40)
    assert run(1).stderr < run(1, method="sobol").stderr / 2


def test_a_missed_crossing_adds_no_bias():
    waves = lambda x: x[0] + 0.05 * np.sin(40 * x[0] + 6 * np.pi * x[1]) < 0.3 + 0 * x[2]
    run = lambda seed: ulam.volume(waves, [UNIT] * 3, n=2**15, rng=seed)
    assert_calibrated(run, 0.3, seeds=60)


def test_a_jump_between_two_smooth_sides():
    f = lambda z: np.where(z[0] + 2 * z[1] - z[2] > 1, 3.0, 1.0) * (1 + 0.1 * z[3] ** 2)
    assert_close(
        ulam.expect(f, [Normal()] * 4, **RUN), 1.1 * (1 + 2 * stats.norm.sf(6**-0.5)), 5e-5
    )


def test_an_arithmetic_asian_option_has_its_crossings_found_by_steps():
    times = np.arange(1, 25)[:, None] / 24

    def gain(u):
        path = 0.3 * np.cumsum(special.ndtri(u), axis=0) / math.sqrt(24)
        return np.mean(np.exp(path - 0.045 * times), axis=0) - 0.95

    call, put = (
        ulam.integrate(lambda u, s=sign: np.maximum(s * gain(u), 0), [UNIT] * 24, **RUN)
        for sign in (1, -1)
    )
    plain = ulam.integrate(lambda u: np.maximum(gain(u), 0), [UNIT] * 24, method="sobol", **RUN)
    assert "lines" in call.method and call.stderr < plain.stderr / 10
    assert abs(call.value - put.value - 0.05) < 5 * math.hypot(call.stderr, put.stderr)


def test_a_rotation_helps_a_function_that_cannot_be_traced():
    f = lambda z: np.exp(np.sum(z, axis=0) / 12) * np.cos(np.sum(z[::2] - z[1::2], axis=0) / 6)
    result = ulam.expect(f, [Normal()] * 36, jit=False, **RUN)
    assert_close(result, math.exp(1 / 8 - 1 / 2), 1e-3)
    assert result.stderr < ulam.expect(f, [Normal()] * 36, method="sobol", **RUN).stderr / 5


def test_a_call_knocked_out_above_120_raises_no_warning():
    walk = path.Walk(52, (0.05 - 0.02) / 52, 0.2 / math.sqrt(52), 1.0)
    problem = path.knocked_out(walk, math.log(1.2))
    assert_close(problem.estimate(2**18, 1), problem.exact, 2e-3)


def test_a_normal_box_agrees_with_scipy():
    cov = 0.7 ** abs(np.subtract.outer(np.arange(8), np.arange(8)))
    inside = lambda x: np.all((x > -1) & (x < 2), axis=0)
    result = ulam.expect(inside, MultivariateNormal(np.zeros(8), cov), **RUN)
    theirs = stats.multivariate_normal.cdf([2] * 8, cov=cov, lower_limit=[-1] * 8, abseps=1e-6)
    assert result.stderr < 3e-5 and abs(result.value - theirs) < 5 * result.stderr + 1e-5


def test_the_fourth_virial_coefficient_of_hard_spheres():
    def f(x):
        a, b, c = x[:3], x[3:6], x[6:]
        bond = lambda r: -1.0 * (np.sum(r * r, axis=0) < 1)
        ring = bond(a) * bond(a - b) * bond(b - c) * bond(c)
        return -ring * (3 + 6 * bond(b) + bond(b) * bond(a - c)) / 8

    result = ulam.integrate(f, [(-2, 2)] * 9, n=2**19, rng=1)
    assert_close(result, 0.2869495 * (2 * np.pi / 3) ** 3, 3e-2)


def test_a_map_with_lines_serves_another_function():
    below = lambda x, level: x[0] + 2 * x[1] + x[2] < level
    first = ulam.volume(below, [UNIT] * 3, args=(0.8,), **RUN)
    assert "lines" in first.method or "rays" in first.method
    for jit in (None, False):
        again = ulam.volume(
            below, [UNIT] * 3, args=(2,), method=ulam.Adaptive(first.map), jit=jit, **RUN
        )
        assert_close(again, 0.5, 5e-3)
