"""A drawn problem, and the random parts that families share."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import ulam
from scipy import special, stats

Integrand = Callable[[np.ndarray], np.ndarray]
UNIT, HALF, LINE = (0.0, 1.0), (0.0, np.inf), (-np.inf, np.inf)


class Drawn(NamedTuple):
    f: Integrand
    bounds: list[tuple[float, float]]
    exact: float
    # Whether it is the mean of `f` over standard normal variables, and not its integral.
    is_mean: bool = False
    # If `f` is an indicator of those, a function that is at most 0 where it is true.
    margin: Integrand | None = None
    # False for a black box.
    jit: bool | None = None

    @property
    def dimension(self) -> int:
        return len(self.bounds)

    def estimate(self, n: int | None, seed: int, **keywords: Any) -> ulam.Estimate:
        """By the default call, unless the `keywords` say otherwise."""
        keywords = {"n": n, "rng": seed, "jit": self.jit} | keywords
        if self.is_mean:
            return ulam.expect(self.f, [ulam.distributions.Normal()] * self.dimension, **keywords)
        return ulam.integrate(self.f, self.bounds, **keywords)

    def on_cube(self) -> "Drawn":
        """The same integral over the unit cube, by the usual maps, for peers that need a box."""

        def mapped(u: np.ndarray) -> np.ndarray:
            u = np.clip(u, 1e-16, 1 - 1e-16)
            if self.is_mean:
                return 1.0 * self.f(special.ndtri(u))
            x, slopes = zip(*map(_from_unit, u, self.bounds), strict=True)
            with np.errstate(all="ignore"):
                return np.nan_to_num(self.f(np.stack(x)) * math.prod(slopes), posinf=0)

        is_ready = not self.is_mean and set(self.bounds) == {UNIT}
        f = self.f if is_ready else mapped
        return Drawn(f, [UNIT] * self.dimension, self.exact, jit=self.jit)


def _from_unit(u: np.ndarray, bounds: tuple[float, float]) -> tuple[np.ndarray, Any]:
    """The points of one axis, and their slopes."""
    if bounds == LINE:
        x = np.tan(np.pi * (u - 0.5))
        return x, np.pi * (1 + x * x)
    if bounds == HALF:
        return u / (1 - u), (1 - u) ** -2
    return bounds[0] + (bounds[1] - bounds[0]) * u, bounds[1] - bounds[0]


Family = Callable[[np.random.Generator], Drawn]


def log_uniform(rng: np.random.Generator, low: float, high: float, *shape: int) -> np.ndarray:
    return np.exp(rng.uniform(np.log(low), np.log(high), shape))


def dimension(rng: np.random.Generator, least: int, most: int) -> int:
    """Each doubling is about equally likely."""
    return int(log_uniform(rng, least, most + 1))


def rotation(rng: np.random.Generator, d: int) -> np.ndarray:
    return stats.ortho_group.rvs(d, random_state=rng)


def squares(y: np.ndarray) -> np.ndarray:
    return np.sum(y * y, axis=0)


def gauss_rule(low: float, high: float, order: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = special.roots_legendre(order)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2
