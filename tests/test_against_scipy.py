import numpy as np
import pytest
import ulam
from checks import HALF, LINE, UNIT, assert_close
from scipy import integrate, special, stats
from ulam import _core

ONE = [
    (np.sin, (0, 3)),
    (np.exp, (-2, 1.5)),
    (np.arctan, (7, -1)),
    (lambda x: 1 / (1 + 25 * x**2), (-1, 1)),
    (lambda x: x**7 - 3 * x**2, (-1, 2)),
    (lambda x: np.sqrt(x) * np.log1p(x), (0, 9)),
    (lambda x: abs(x - 0.3) ** 1.5, UNIT),
    (lambda x: np.cos(20 * x) * x, (0, 2)),
    (special.j0, (0, 12)),
    (lambda x: special.iv(1.5, x), (0.5, 3)),
    (lambda x: x**x, UNIT),
    (lambda x: np.tanh(x) / x, (1e-3, 40)),
    (stats.gamma(3.3).pdf, (1, 6)),
    (lambda x: special.erf(x) ** 2, (-1, 4)),
]
TWO = [
    (lambda x, y: np.sin(x * y), [(0, 2), (0, 1.5)]),
    (lambda x, y: np.exp(-x * x - x * y - y * y), [(-2, 1), (-1, 3)]),
    (lambda x, y: np.hypot(x, y), [UNIT, UNIT]),
    (lambda x, y: 1 / (1 + x + y * y), [(0, 5), (2, -1)]),
    (lambda x, y: np.log(x + y), [(1, 2), (0, 3)]),
    (lambda x, y: x**y, [UNIT, (1, 2)]),
    (lambda x, y: np.cos(x) ** 2 * np.cosh(y / 2 + x), [(0, 3), (-1, 1)]),
    (lambda x, y: special.ndtr(x - 2 * y), [(-3, 3), UNIT]),
]
MANY = [
    (lambda x, y, z: np.sin(x + y * z), [UNIT, (0, 2), (-1, 1)]),
    (lambda x, y, z: 1 / (3 + x + y + z), [UNIT] * 3),
    (lambda x, y, z: np.exp(x * y * z), [(-1, 1), UNIT, (0, 2)]),
    (lambda x, y, z: np.sqrt(1 + x * x + y * z), [UNIT] * 3),
    (lambda a, b, c, d: np.cos(a * b - c * d), [UNIT] * 4),
    (lambda a, b, c, d: (a + b) / (1 + c * d), [(1, 2), UNIT, UNIT, (0, 0.5)]),
]
OTHER_DOMAINS = [
    (lambda x: np.exp(-x) * np.sqrt(x), [HALF]),
    (lambda x: 1 / (1 + x**4), [LINE]),
    (lambda x: np.exp(x) / (2 + np.sin(x)), [(-np.inf, 1)]),
    (lambda x, y: np.exp(-x * x - y) * (1 + x * y), [LINE, HALF]),
]
METHODS = [("plain", 2e-1), ("sobol", 1e-3), ("lattice", 1e-3), ("adaptive", 1e-3), ("auto", 1e-3)]


@pytest.mark.parametrize(("method", "accuracy"), METHODS)
@pytest.mark.parametrize(("f", "bounds"), ONE)
def test_quad(f, bounds, method, accuracy):
    exact, error = integrate.quad(f, *bounds, limit=200)
    assert_close(ulam.integrate(f, *bounds, method=method, n=2**17, rng=1), exact, accuracy, error)


@pytest.mark.parametrize(("method", "accuracy"), METHODS)
@pytest.mark.parametrize(("f", "bounds"), TWO)
def test_dblquad(f, bounds, method, accuracy):
    exact, error = integrate.dblquad(lambda y, x: f(x, y), *bounds[0], *bounds[1])
    assert_close(ulam.integrate(f, bounds, method=method, n=2**17, rng=2), exact, accuracy, error)


@pytest.mark.parametrize(("f", "bounds"), MANY + OTHER_DOMAINS)
def test_nquad(f, bounds):
    exact, error = integrate.nquad(f, bounds)
    for method, accuracy in METHODS:
        assert_close(
            ulam.integrate(f, bounds, method=method, n=2**17, rng=3), exact, accuracy, error
        )


def test_nested_limits_match_tplquad():
    f, low, high = lambda x, y, z: x + y * z**2, lambda x: -x, lambda x, y: 2 + x * y
    exact, error = integrate.tplquad(lambda z, y, x: f(x, y, z), 0, 1, low, np.sin, 1, high)
    for jit in (True, False):
        result = ulam.integrate(f, [UNIT, (low, np.sin), (1, high)], rng=4, jit=jit)
        assert_close(result, exact, 1e-8, error)


@pytest.mark.parametrize(("d", "count"), [(1, 4096), (50, 4096), (21201, 64)])
def test_unscrambled_sobol_points_are_scipys(d, count, instruction_set):
    theirs = stats.qmc.Sobol(d, scramble=False, bits=64).random(count)
    # Ours are at the middle of their cell of width 2**-52, so never 0.
    np.testing.assert_array_equal(_core.sobol_points(d, 0, count).T - 2.0**-53, theirs)


def test_late_sobol_points_are_scipys():
    engine = stats.qmc.Sobol(300, scramble=False).fast_forward(2**20 - 7)
    np.testing.assert_array_equal(
        _core.sobol_points(300, 2**20 - 7, 99).T - 2.0**-53, engine.random(99)
    )


@pytest.mark.parametrize("dof", [1, 2, 2.5, 7, 15, 30, 300, 1999, 2001, 1e6, np.inf])
@pytest.mark.parametrize("level", [0.1, 0.5, 0.95, 0.9973, 0.99999])
def test_critical_values(dof, level):
    assert _core.critical_value(level, dof) == pytest.approx(
        stats.t.isf((1 - level) / 2, dof), rel=1e-8
    )
