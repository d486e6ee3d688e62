"""One call of each estimator, for the tests that all of them must pass."""

from functools import partial

import numpy as np
import ulam
from checks import LINE, UNIT
from scipy import stats
from ulam.distributions import Density, Mixture, Normal, StudentT

GRID = np.linspace(0, 1, 9)
peaks = lambda x: np.exp(-np.sum(x**2, axis=0)) + np.exp(-np.sum((x - 30) ** 2, axis=0))
curve = partial(ulam.integrate_parametric, lambda x, p: np.cos(p * x), UNIT, GRID, n=2**17)

ESTIMATORS = {
    "integrate": partial(ulam.integrate, peaks, [LINE] * 2, n=2**17),
    "tolerance": partial(
        ulam.integrate,
        lambda x, y: np.exp(1j * x * y),
        [UNIT, (0, np.sin)],
        method="plain",
        rtol=2e-3,
        jit=False,
    ),
    "controls": partial(
        ulam.integrate,
        np.exp,
        UNIT,
        method=ulam.Antithetic(2, "stratified"),
        control_variates=[(np.square, 1 / 3)],
        n=2**16,
    ),
    "importance": partial(
        ulam.importance_sample,
        np.abs,
        Mixture([StudentT(4), stats.norm(1)]),
        log_target=lambda x: -x * x,
        keep=50,
        n=2**15,
    ),
    "expect": partial(
        ulam.expect, np.hypot, [Normal(), Density(np.exp, UNIT)], method="lattice", n=2**16
    ),
    "probability": partial(
        ulam.probability,
        lambda z: np.minimum(4 - z[0], 25 - z[1] ** 2 - z[2] ** 2),
        [Normal()] * 4,
        keep=20,
        histograms={"first": (lambda z: z[0], GRID * 6)},
        n=2**15,
    ),
    "lines": partial(
        ulam.expect,
        lambda z: {"call": np.maximum(np.exp(z[0]) + np.exp(z[0] + z[1]) - 3, 0)},
        [Normal(0, 0.3)] * 2,
        n=2**18,
    ),
    "volume": partial(ulam.volume, np.less, [UNIT] * 2, method="plain", n=10**5),
    "batch_means": partial(ulam.batch_means, np.cos, UNIT, n=10**5),
    "minimize": partial(
        ulam.minimize, lambda x, y: np.cos(3 * x) + (x - y) ** 2, [(0, 3)] * 2, n=2000
    ),
    "mlmc": partial(ulam.mlmc, ulam.models.EuropeanCall(), rmse=0.1),
    "independent": partial(curve, scheme="independent", method="sobol"),
    "multilevel": partial(curve, scheme="multilevel", method="plain"),
    "fredholm": partial(ulam.solve_fredholm, lambda x, y: x * y, np.cos, UNIT, GRID, n=2**14),
}


def facts(result):
    """All that must repeat, to the bit."""
    names = ("value", "stderr", "n", "x", "weights", "dof", "warnings", "histograms")
    return repr([result.to_dict().get(name) for name in names])
