"""The benchmark suite: problems on the unit cube, written as plain NumPy, with exact values."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri
from ulam import integrands


class Problem(NamedTuple):
    f: Callable[[Any], Any]
    dimension: int
    exact: float
    is_product: bool

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(0.0, 1.0)] * self.dimension


def column(first: float, last: float, d: int) -> np.ndarray:
    return np.linspace(first, last, d)[:, None]


def bump(a: float, w: float, d: int) -> Problem:
    exact = integrands.gaussian([a] * d, [w] * d).exact
    return Problem(lambda x: np.exp(-(a**2) * np.sum((x - w) ** 2, axis=0)), d, exact, True)


def asian(
    steps: int, spot: float = 100, strike: float = 100, r: float = 0.05, sigma: float = 0.2
) -> Problem:
    """A call on the geometric mean of a path, whose logarithm is normal."""
    dt = 1 / steps

    def payoff(u: Any) -> Any:
        log_path = np.cumsum((r - sigma**2 / 2) * dt + sigma * math.sqrt(dt) * ndtri(u), axis=0)
        return math.exp(-r) * np.maximum(spot * np.exp(np.mean(log_path, axis=0)) - strike, 0)

    mean = math.log(spot) + (r - sigma**2 / 2) * dt * (steps + 1) / 2
    std = sigma * math.sqrt(dt * (steps + 1) * (2 * steps + 1) / (6 * steps))
    z = (mean - math.log(strike)) / std
    exact = math.exp(-r) * (math.exp(mean + std**2 / 2) * ndtr(z + std) - strike * ndtr(z))
    return Problem(payoff, steps, exact, False)


def build() -> dict[str, Problem]:
    a, w, c, k = column(3, 8, 6), column(0.3, 0.7, 6), column(0.5, 2.5, 6), column(0.4, 1.2, 5)
    g, left, right = column(1, 50, 50), bump(10, 1 / 3, 4), bump(10, 2 / 3, 4)
    return {
        "gaussian8": bump(2, 0.5, 8),
        "peak6": Problem(
            lambda x: np.prod(1 / (a**-2 + (x - w) ** 2), axis=0),
            6,
            integrands.product_peak(a[:, 0], w[:, 0]).exact,
            True,
        ),
        "narrow4": bump(10, 0.5, 4),
        "narrow9": bump(10, 0.5, 9),
        "kink6": Problem(
            lambda x: np.exp(-np.sum(a * np.abs(x - w), axis=0)),
            6,
            integrands.continuous(a[:, 0], w[:, 0]).exact,
            True,
        ),
        "jump6": Problem(
            lambda x: np.where((x[0] < 0.6) & (x[1] < 0.3), np.exp(np.sum(c * x, axis=0)), 0),
            6,
            integrands.discontinuous(c[:, 0], [0.6, 0.3]).exact,
            True,
        ),
        "singular4": Problem(lambda x: np.prod(x**-0.4, axis=0), 4, 0.6**-4, True),
        "g50": Problem(lambda x: np.prod((np.abs(4 * x - 2) + g) / (1 + g), axis=0), 50, 1.0, True),
        "oscillatory6": Problem(
            lambda x: np.cos(0.6 * np.pi + np.sum(c * x, axis=0)),
            6,
            integrands.oscillatory(c[:, 0], 0.6 * np.pi).exact,
            False,
        ),
        "corner5": Problem(
            lambda x: (1 + np.sum(k * x, axis=0)) ** -6,
            5,
            integrands.corner_peak(k[:, 0]).exact,
            False,
        ),
        "two_peaks4": Problem(lambda x: left.f(x) + right.f(x), 4, left.exact + right.exact, False),
        "ball5": Problem(
            lambda x: 1.0 * (np.sum(x**2, axis=0) <= 1), 5, integrands.ball(5).exact / 32, False
        ),
        "watson3": Problem(
            lambda x: 1 / (1 - np.prod(np.cos(np.pi * x), axis=0)),
            3,
            integrands.watson().exact,
            False,
        ),
        "keister25": Problem(
            lambda x: np.pi**12.5 * np.cos(np.sqrt(np.sum(ndtri(x) ** 2, axis=0) / 2)),
            25,
            integrands.keister(25).exact,
            False,
        ),
        "asian32": asian(32),
    }


SUITE = build()

# Kinds of integrand in which the default method finds no structure.
AWKWARD = {
    "slab5": Problem(lambda x: 1.0 * (np.sum(x, axis=0) < 2), 5, 27 / 120, False),
    "squircle5": Problem(
        lambda x: 1.0 * (np.sum(x**4, axis=0) < 1),
        5,
        math.gamma(1.25) ** 5 / math.gamma(2.25),
        False,
    ),
    "greatest8": Problem(lambda x: np.max(x, axis=0), 8, 8 / 9, False),
    "waves6": Problem(
        lambda x: 2 + np.cos(20 * np.sum(x, axis=0)),
        6,
        2 + integrands.oscillatory([20] * 6, 0).exact,
        False,
    ),
}
