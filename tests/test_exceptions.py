"""An exception far from the mass is survived, and one where mass may lie is raised."""

import math

import numpy as np
import pytest
import ulam
from checks import HALF, LINE, UNIT, assert_close, quietly
from scipy import integrate, linalg, optimize, stats

TIMES = np.linspace(0, 1, 6)
DATA = np.sin(5 * TIMES)


def evidence(log_scale):
    kernel = np.exp(2 * log_scale - np.subtract.outer(TIMES, TIMES) ** 2) + 0.1 * np.eye(6)
    factor = linalg.cholesky(kernel, lower=True)
    z = linalg.solve_triangular(factor, DATA, lower=True)
    return math.exp(-(z @ z + log_scale**2) / 2) / np.prod(np.diag(factor))


def root(a):
    return optimize.brentq(lambda x: x**3 + x - a, -5, 5) ** 2 * math.exp(-a * a)


def guarded(x):
    if np.any(abs(x) > 40):
        raise RuntimeError("out of range")
    return np.exp(-x * x)


@pytest.mark.parametrize("f", [evidence, root, guarded])
def test_a_failure_far_out_is_unknown_and_adds_nothing(f):
    result = ulam.integrate(f, LINE, n=2**12, jit=False, rng=1)
    assert result.reliable and "raised an exception" in result.explain()
    assert_close(result, integrate.quad(f, -9, 9, epsabs=0, epsrel=1e-12)[0], 1e-4, 1e-12)


def failing(where, density):
    def f(x):
        if where(x):
            raise RuntimeError("no solution")
        return density(x)

    return f


MASSIVE = {
    "the middle": (lambda x: 0.4 < x < 0.41, math.exp, UNIT),
    "a near tail": (lambda x: x > 3, lambda x: math.exp(-x * x / 2), LINE),
    "a heavy tail": (lambda x: x > 1e3, lambda x: 1 / (1 + x * x), HALF),
    "all of a narrow peak": (lambda x: abs(x - 0.7) < 0.01, lambda x: 0.0, UNIT),
}


@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize("case", MASSIVE)
def test_a_failure_where_mass_may_lie_is_raised_with_its_point(case, jit):
    where, density, bounds = MASSIVE[case]
    with pytest.raises(RuntimeError, match="no solution") as caught:
        ulam.integrate(failing(where, density), bounds, n=2**12, jit=jit, rng=1)
    assert where(caught.value.point.item()) and "raised this at" in caught.value.__notes__[0]


@pytest.mark.parametrize("n", [2**12, 2**18])
def test_a_failure_in_the_tail_of_a_distribution_is_raised(n):
    with pytest.raises(RuntimeError, match="no solution"):
        ulam.expect(failing(lambda x: x > 4, lambda x: x), stats.norm(), n=n, rng=1)


def test_a_failure_within_a_rare_event_is_raised():
    with pytest.raises(RuntimeError, match="no solution"):
        ulam.probability(failing(lambda x: x > 5.1, lambda x: 5 - x), stats.norm(), n=2**12, rng=1)


@pytest.mark.parametrize("seed", range(4))
def test_a_search_that_climbs_to_where_a_distance_cancels(seed):
    far, top = 23_000, np.radians(0.5)

    def profile(squared):
        r = np.sqrt(squared) / 0.15
        return 1 / (r * (1 + r) ** 2) ** 2

    f = lambda s, t: np.sin(t) * profile(far**2 + s**2 - 2 * far * s * np.cos(t))
    result = quietly(ulam.integrate, f, [HALF, (0, top)], rng=seed)
    # Nearly all of the halo is in the cone, where a volume is 2 pi s^2 sin(t) ds dt.
    exact = 2 * 0.15**3 / 3 / far**2
    assert not result.reliable or abs(result.value - exact) < 4 * result.stderr + 1e-6 * exact
