"""The calls behind `fixtures/version2.zip`: those of version 1, and each kind that came after it.

Released code wrote those files, so a call here may never change.
"""

from functools import partial

import numpy as np
import stored_calls
import ulam
from scipy import interpolate, special, stats
from stored_calls import HALF, LINE, SLOPES, UNIT, integral, squares
from ulam.distributions import Discrete, Normal

EDGES = np.linspace(0, 1, 9)
RATES = np.array([[0.7], [1.9], [3.1], [1.3], [2.3]])
KNOTS = np.linspace(0, 3, 40)
RESPONSE = interpolate.CubicSpline(KNOTS, np.cos(KNOTS) ** 2)
DATA = 1 + np.sin(np.arange(400.0) ** 2)


def banana(x):
    bent = x[1] - 0.5 * x[0] ** 2
    return -0.5 * (x[0] ** 2 / 4 + (bent / 0.2) ** 2 + ((x[2] - x[1]) / 0.3) ** 2)


def skewed_in_a_box(x):
    return np.exp(-400 * (x[1] - x[0] ** 2) ** 2 - 30 * (x[0] - 0.5) ** 2 - 9 * (x[2] - x[1]) ** 2)


def two_bananas(x):
    return np.logaddexp(banana(x), banana(np.stack([x[0] - 3, 4 - x[1], 4 - x[2]])))


def log_gammas(x):
    y = (np.eye(4) + np.cos(np.arange(16).reshape(4, 4) ** 2)) @ x
    return np.sum(3 * y - np.exp(y), axis=0)


def resonances(x, y, z):
    def line(s, width):
        return width / (width**2 + np.sin(np.pi * s) ** 2)

    return line(x + y - 0.3, 0.01) * line(y - z + 0.1, 0.02) + 2 * line(x - z + 0.4, 0.01)


def flower(x):
    angle = np.arctan2(x[1] - 0.5, x[0] - 0.4)
    return np.hypot(x[0] - 0.4, x[1] - 0.5) < 0.3 + 0.1 * np.cos(5 * angle)


def knocked_out(u):
    logs = np.cumsum(0.04 * special.ndtri(u), axis=0)
    return np.maximum(100 * np.exp(logs[-1]) - 100, 0) * (np.max(logs, axis=0) < np.log(1.2))


def asian(z):
    return np.maximum(np.mean(np.exp(np.cumsum(0.05 * z, axis=0)), axis=0) - 1, 0)


def best_of(z):
    return np.maximum(np.max(np.exp(0.3 * z), axis=0) - 1.1, 0)


def two_ways(z):
    return np.minimum(6 - z[0] - z[1] + 0.1 * z[2] ** 2, 5.5 - z[3] + 0.2 * z[1] ** 2)


def branching(r, width):
    if r > 2 * width:
        return 0.0
    return RESPONSE(r) * special.jv(1, r) * stats.gamma.pdf(width, 3)


def likelihood(mean, scale):
    return stats.norm.logpdf(DATA, mean, scale).sum()


def moments(x):
    weight = np.exp(-squares(x))
    return {"mass": weight, "first": weight * x, "wave": weight * np.cos(x[0] * x[1])}


def smooth(x):
    return 1 / (1 + np.sum(RATES * x, axis=0))


def chance(g, laws, **keywords):
    return partial(ulam.probability, g, laws, **keywords)


def mean(g, laws, **keywords):
    return partial(ulam.expect, g, laws, **keywords)


HISTOGRAMS = {"first": (lambda x: x[0], EDGES), "radius": (lambda x: np.sqrt(squares(x)), EDGES)}

# Each has the words that its stored `method` holds, and the call.
CALLS = {name: ("", call) for name, (_, call) in stored_calls.CALLS.items()} | {
    "triangular": ("triangular map", integral(banana, [LINE] * 3, log=True)),
    "learned_in_a_box": ("heavy tails", integral(skewed_in_a_box, [UNIT] * 3)),
    "channels": ("channels", integral(two_bananas, [LINE] * 3, log=True)),
    "oblique": ("oblique axes", integral(resonances, [UNIT] * 3)),
    "cells": ("cells", partial(ulam.volume, flower, [UNIT] * 2, jit=False)),
    "surrogate": ("surrogate", integral(smooth, [UNIT] * 5)),
    "surrogate_of_a_vector": (
        "surrogate",
        integral(lambda x: [smooth(x), np.cos(np.sum(RATES * x, axis=0))], [UNIT] * 5),
    ),
    "lines": (
        "lines",
        integral(lambda x: np.exp(x[3]) * (x[0] + 2 * x[1] + x[2] - x[3] < 0.8), [UNIT] * 4),
    ),
    "rays": (
        "rays",
        partial(ulam.volume, lambda x: np.sum(x**4, axis=0) < 0.8, [(-1, 1)] * 4),
    ),
    "rotation_and_lines": ("rotation + lines", integral(knocked_out, [UNIT] * 12)),
    "rotation": ("rotation", mean(asian, [Normal()] * 16, jit=False)),
    "cases": ("cases", mean(best_of, [Normal()] * 4)),
    "wedges": ("wedges", chance(two_ways, [Normal()] * 5, jit=False)),
    "shells": ("shell", chance(lambda z: 45 - squares(z[:3]), [Normal()] * 8, jit=False)),
    "threshold": (
        "",
        chance(
            lambda x, y: x - y,
            [stats.lognorm(0.1, scale=400), stats.gumbel_r(100, 12)],
            threshold=20,
        ),
    ),
    "scores": ("normal scores", mean(lambda z: np.exp(9 * z), Normal())),
    "reflection": ("reflection", mean(lambda z: SLOPES @ z > 0.5, [Normal()] * 8, jit=False)),
    "marginals": ("marginals", integral(log_gammas, [LINE] * 4, log=True)),
    "nearly_sure": ("", chance(lambda x, y: x + y - 3.5, [Normal()] * 2)),
    "laws_with_no_upper_tail": ("", mean(np.hypot, [stats.f(5, 20), stats.rice(1.5)])),
    "quantile_by_search": (
        "",
        lambda n, **run: ulam.expect(np.cos, stats.argus(1.0), n=n // 64, **run),
    ),
    "seed_sequence": (
        "",
        lambda rng=None, **run: ulam.integrate(np.exp, UNIT, rng=np.random.SeedSequence(5), **run),
    ),
    "discrete_laws": (
        "",
        mean(lambda k, m: np.sqrt(k + m), [stats.poisson(3), Discrete([0, 1, 9], [5, 4, 1])]),
    ),
    "branches_and_tables": ("", integral(branching, [(0, 3), HALF])),
    "data": ("", integral(likelihood, [(0, 3), (0.1, 3)], log=True, keep=50)),
    "named": ("", integral(moments, [LINE] * 2)),
    "histograms": ("", integral(lambda x: np.exp(-squares(x)), [UNIT] * 2, histograms=HISTOGRAMS)),
    "named_histograms_and_kept": (
        "",
        integral(moments, [UNIT] * 2, histograms=HISTOGRAMS, keep=30, method="sobol"),
    ),
    "hints": (
        "",
        integral(lambda x: 1 + 1e3 * np.exp(-1e9 * (x - 0.613) ** 2), UNIT, points=[0.613]),
    ),
    "nonfinite": ("", integral(lambda x: np.exp(x) / (1 + np.exp(x)) ** 2, LINE, method="sobol")),
    "tolerance": ("", integral(np.hypot, [UNIT] * 2, rtol=1e-5)),
}
