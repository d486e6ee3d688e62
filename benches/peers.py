"""Other integrators, each as a function of a problem, a budget and a seed."""

import math

import numba
import numpy as np
import qmcpy
import vegas
from scipy import integrate, stats
from suite import Problem

CHUNK = 8192


def numpy_loop(problem: Problem, n: int, seed: int) -> float:
    """It keeps the sum of squares too, as any method with an error bar must."""
    rng, total, squares = np.random.default_rng(seed), 0.0, 0.0
    for _ in range(n // CHUNK):
        values = problem.f(rng.random((problem.dimension, CHUNK)))
        total, squares = total + values.sum(), squares + values @ values
    return total / n


@numba.njit(parallel=True, fastmath=True)
def numba_gaussian8(n: int) -> tuple[float, float]:
    total = squares = 0.0
    for _ in numba.prange(n):
        exponent = 0.0
        for _axis in range(8):
            exponent += (np.random.random() - 0.5) ** 2  # noqa: NPY002
        value = math.exp(-4 * exponent)
        total += value
        squares += value * value
    return total / n, squares / n


def qmc_quad(problem: Problem, n: int, seed: int) -> float:
    d = problem.dimension
    points = stats.qmc.Sobol(d, rng=seed)
    # It tries the corners and single points first, where some of the problems are infinite.
    with np.errstate(all="ignore"):
        return integrate.qmc_quad(
            lambda x: problem.f(x.reshape(d, -1)), [0] * d, [1] * d, n_points=n // 8, qrng=points
        ).integral


def vegas_batches(problem: Problem, n: int, seed: int) -> float:
    """A fifth of the budget trains the map, and its values are dropped."""
    integrator = vegas.Integrator(
        problem.bounds, ran_array_generator=np.random.default_rng(seed).random
    )
    f = vegas.rbatchintegrand(problem.f)
    integrator(f, nitn=5, neval=n // 25)
    return integrator(f, nitn=4, neval=n // 5).mean


def qmcpy_net(problem: Problem, n: int, seed: int) -> float:
    nets = qmcpy.DigitalNetB2(problem.dimension, replications=8, seed=seed).gen_samples(n // 8)
    return float(np.mean([problem.f(net.T).mean() for net in nets]))


def cubature(problem: Problem, rtol: float, subdivisions: int = 500) -> float:
    d = problem.dimension
    return integrate.cubature(
        lambda x: problem.f(x.T),
        [0] * d,
        [1] * d,
        rtol=rtol,
        rule="genz-malik",
        max_subdivisions=subdivisions,
    ).estimate


def one_net(problem: Problem, n: int, seed: int) -> float:
    """It gives no error bar."""
    return float(problem.f(stats.qmc.Sobol(problem.dimension, rng=seed).random(n).T).mean())


RIVALS = {"vegas": vegas_batches, "qmc_quad": qmc_quad}
OTHERS = {"QMCPy": qmcpy_net, "NumPy loop": numpy_loop}
