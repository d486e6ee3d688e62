"""The calls behind `fixtures/version1`: one for each kind of design and of estimator.

Released code wrote those files, so a call here may never change.
"""

from functools import partial

import numpy as np
import ulam
from scipy import special, stats
from ulam.distributions import Density, Exponential, Mixture, Normal, StudentT

UNIT, LINE, HALF = (0, 1), (-np.inf, np.inf), (0, np.inf)
GRID = np.linspace(0, 1, 9)
SLOPES = np.linspace(-1, 2, 8) / np.linalg.norm(np.linspace(-1, 2, 8))
TILT = np.array([[2.0, 0.0, 0.0], [1.0, 1.5, 0.0], [-0.7, 0.4, 3.0]])


def squares(x):
    return np.sum(x**2, axis=0)


def skewed(x):
    y = np.stack([10 * (x[0] - x[1]), x[0] + x[1], x[2] - x[0]])
    return np.exp(-squares(y)) * (1 + 0.5 * np.tanh(y[0] * y[1]) + 0.4 * np.sin(2 * y[2]))


def noisy(x):
    return np.cos(x) + 0.01 * np.random.default_rng().standard_normal(x.shape)


def curve(scheme, method):
    f = lambda x, p: np.cos(p * x)
    return partial(ulam.integrate_parametric, f, UNIT, GRID, scheme=scheme, method=method)


def integral(f, bounds, **keywords):
    return partial(ulam.integrate, f, bounds, **keywords)


# Each has the words that its stored `method` holds, and the call.
CALLS = {
    "map": ("adaptive map", integral(lambda x: np.prod(1 / (0.01 + x**2), axis=0), [UNIT] * 7)),
    "frame": ("tilted frame", integral(skewed, [LINE] * 3)),
    "polar": (
        "polar coordinates",
        integral(lambda x: (1 + squares(TILT @ (x - 20))) ** -3, [LINE] * 3),
    ),
    "polar_dent": (
        "polar coordinates",
        integral(lambda x: np.exp(-60 * squares(x)), [(-0.5, 1)] * 9),
    ),
    "polar_scores": (
        "polar normal scores",
        integral(lambda u: np.sqrt(squares(special.ndtri(u))), [UNIT] * 12),
    ),
    "mirror": ("mirror", partial(ulam.expect, lambda z: np.maximum(SLOPES @ z, 0), [Normal()] * 8)),
    "mirrored_tail": (
        "adaptive map + mirror",
        partial(ulam.expect, lambda z: SLOPES @ z > 2.5, [Normal()] * 8),
    ),
    "cuts": ("cuts", integral(lambda x, y: (x < 0.37) * abs(y - 0.2) ** -0.5, [UNIT] * 2)),
    "peaks": (
        "2 peaks",
        integral(lambda x: np.exp(-squares(x)) + np.exp(-squares(x - 30)), [LINE] * 2),
    ),
    "layers": (
        "2 peaks",
        integral(
            lambda x: np.exp(-np.sum(x, 0)) + 40.0**4 * np.exp(-40 * np.sum(x, 0)), [HALF] * 4
        ),
    ),
    "ranks": (
        "",
        integral(lambda x: 1 / (1 + (np.arange(30.0, 0, -1) ** -1.5) @ x**2), [UNIT] * 30),
    ),
    "singular_ends": ("", integral(lambda x, y: x**-0.5 * np.log(y), [UNIT] * 2)),
    "warns_unresolved": ("", integral(lambda x: (1 - x) ** -0.9, UNIT)),
    "warns_divergent": ("", integral(lambda x: 1 / x, UNIT)),
    "warns_pole": ("", integral(lambda x: 1 / (x - 0.3) ** 2, UNIT)),
    "logarithm": ("", integral(lambda x: -500 - x**2, LINE, log=True)),
    "complex_nested": ("", integral(lambda x, y: np.exp(1j * x * y), [UNIT, (0, np.sin)])),
    "arguments": ("", integral(lambda x, a: np.exp(a * x), UNIT, args=(2.0,), method="sobol")),
    "noise": ("plain", integral(noisy, UNIT, method="plain")),
    "pointwise": ("sobol", integral(lambda x: x if x > 0.3 else 1.0, UNIT, method="sobol")),
    "lattice": ("lattice", integral(np.hypot, [UNIT] * 2, method="lattice")),
    "stratified": ("stratified", integral(np.hypot, [UNIT] * 2, method="stratified")),
    "adaptive": ("adaptive map", integral(np.hypot, [UNIT] * 2, method="adaptive")),
    "hit_or_miss": ("plain", integral(np.sin, UNIT, method=ulam.HitOrMiss(0, 1))),
    "controls": (
        "antithetic",
        integral(np.exp, UNIT, method=ulam.Antithetic(2), control_variates=[(np.square, 1 / 3)]),
    ),
    "known": ("", integral(np.exp, UNIT, known=(lambda x: x < 0.5, np.expm1(0.5)))),
    "volume": ("plain", partial(ulam.volume, np.less, [UNIT] * 2, method="plain")),
    "batch_means": ("batch means", partial(ulam.batch_means, np.cos, UNIT)),
    "importance": (
        "",
        partial(
            ulam.importance_sample,
            np.abs,
            Mixture([StudentT(4), stats.norm(1)]),
            log_target=lambda x: -x * x,
            keep=20,
        ),
    ),
    "expect": (
        "",
        partial(
            ulam.expect,
            lambda x, y, z: np.hypot(x, y) * z,
            [Exponential(2), Density(np.exp, UNIT), stats.gamma(3)],
        ),
    ),
    "minimize": (
        "random search",
        partial(ulam.minimize, lambda x, y: np.cos(3 * x) + (x - y) ** 2, [(0, 3)] * 2),
    ),
    "mlmc": (
        "multilevel",
        lambda n, **run: ulam.mlmc(ulam.models.EuropeanCall(), rmse=30 / n**0.5, **run),
    ),
    "curve_dependent": ("", curve("dependent", "auto")),
    "curve_independent": ("sobol", curve("independent", "sobol")),
    "curve_multilevel": ("multilevel", curve("multilevel", "plain")),
    "fredholm": ("", partial(ulam.solve_fredholm, lambda x, y: x * y, np.cos, UNIT, GRID)),
}

# The budget of the stored runs, and of the runs that carry them on.
STORED, CARRIED_ON = 2**16, 2**18


def interrupted(method, fails_after=np.inf):
    """A callback with two peaks, which fails once it has seen so many points."""
    seen = []

    def f(x):
        seen.append(x.shape[1])
        if sum(seen) > fails_after:
            raise OSError("stopped")
        return np.exp(-squares(x)) + np.exp(-squares(x - 30))

    return partial(ulam.integrate, f, [LINE] * 2, method=method, n=CARRIED_ON)


INTERRUPTED_METHODS = ("auto", "plain", "stratified")
