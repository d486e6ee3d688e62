import math

import numpy as np
import pytest
import ulam
from checks import HALF, UNIT, assert_calibrated, assert_close, assert_rate, slope

SCHEMES = ["independent", "dependent", "multilevel"]
GRID = np.linspace(0.1, 3, 30)


def wave(x, p):
    return np.cos(p * x)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("method", "accuracy"), [("plain", 2e-2), ("sobol", 5e-3), ("auto", 5e-3)])
def test_the_sine_curve(scheme, method, accuracy):
    curve = ulam.integrate_parametric(
        lambda x, p: 1 + wave(x, p), (0, 4), GRID, scheme=scheme, method=method, rng=1
    )
    assert_close(curve, 4 + np.sin(4 * GRID) / GRID, accuracy)
    assert 2**18 < curve.n <= 2**20 and curve.backend == "native"
    np.testing.assert_allclose(curve([0.15, 3]), [curve.value[:2].mean(), curve.value[-1]])


@pytest.mark.study
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("node", [0, 16, 21])
def test_errors_at_the_nodes_are_honest(scheme, node):
    run = lambda seed: ulam.integrate_parametric(
        lambda x, p: abs(x - p), (0, 3), GRID, scheme=scheme, method="plain", n=30_000, rng=seed
    ).component(node)
    assert_calibrated(run, (GRID[node] ** 2 + (3 - GRID[node]) ** 2) / 2, seeds=100)


def test_dependent_trials_give_a_smooth_curve():
    errors = {
        s: ulam.integrate_parametric(wave, (0, 4), GRID, scheme=s, method="plain", rng=1).value
        - np.sin(4 * GRID) / GRID
        for s in SCHEMES
    }
    assert np.std(np.diff(errors["dependent"], 2)) < np.std(np.diff(errors["independent"], 2)) / 8


def test_the_multilevel_scheme_costs_as_much_as_one_node():
    def error(scheme, nodes, seed):
        grid = np.linspace(0, 1, nodes)
        curve = ulam.integrate_parametric(
            lambda x, p: abs(x - p), UNIT, grid, scheme=scheme, method="plain", n=2**18, rng=seed
        )
        return np.mean((curve.value - (grid**2 + (1 - grid) ** 2) / 2) ** 2)

    sizes = [17, 65, 257]
    growth = {
        s: slope(sizes, [np.mean([error(s, k, k + seed) for seed in range(40)]) for k in sizes])
        for s in SCHEMES[1:]
    }
    assert growth == pytest.approx({"dependent": 1, "multilevel": 0.1}, abs=0.4)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_other_domains_forms_and_outputs(scheme):
    run = lambda *arguments, **keywords: ulam.integrate_parametric(
        *arguments, scheme=scheme, n=2**19, rng=2, **keywords
    )
    a, b = np.linspace(1, 2, 6), np.array([0.5, 0.7, 1.5])
    surface = run(lambda x, p: p[1] * np.exp(-p[0] * x), HALF, [a, b])
    assert_close(surface, b / a[:, None], 1e-3)
    assert surface(1.2, 1.0) == pytest.approx(1 / 1.2, rel=1e-3)
    assert_close(run(lambda x, y, p: p * math.sqrt(x), [UNIT, (0, lambda x: x)], a), 0.4 * a, 1e-3)
    assert_close(
        run(lambda x, p, c: [x[0] * p, c * 1j * x[1]], [UNIT] * 2, a, args=4, jit=False),
        np.c_[a / 2, [2j] * 6],
        1e-3,
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_tolerance_holds_at_every_node(scheme):
    curves = [
        ulam.integrate_parametric(
            wave, (0, 4), GRID, scheme=scheme, method="plain", atol=0.05, rng=seed
        )
        for seed in range(20)
    ]
    assert all(
        c.converged and 0.03 < (c.confidence_interval().high - c.value).max() <= 0.05
        for c in curves
    )
    assert_rate([abs(c.value[-1] - np.sin(12) / 3) < 0.05 for c in curves], 0.95)


def test_bad_input():
    for keywords, text in [
        ({"grid": [2, 1]}, "rising"),
        ({"scheme": "both"}, "dependent"),
        ({"n": 40}, "too few"),
        ({"f": lambda x: x}, "two points"),
    ]:
        with pytest.raises((ValueError, TypeError), match=text):
            ulam.integrate_parametric(**{"f": wave, "bounds": UNIT, "grid": GRID} | keywords)
    with pytest.raises(ValueError, match="outside"):
        ulam.integrate_parametric(wave, UNIT, GRID, n=1000)(4)
