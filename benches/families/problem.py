"""A drawn problem, and the random parts that families share."""

from collections.abc import Callable
from typing import NamedTuple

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

    @property
    def dimension(self) -> int:
        return len(self.bounds)

    def estimate(self, n: int, seed: int) -> ulam.Estimate:
        """By the default call."""
        if self.is_mean:
            return ulam.expect(
                self.f, [ulam.distributions.Normal()] * self.dimension, n=n, rng=seed
            )
        return ulam.integrate(self.f, self.bounds, n=n, rng=seed)

    def on_cube(self) -> "Drawn":
        """The same integral over the unit cube, by the usual maps, for peers that need a box."""
        low, high = np.array(self.bounds).T[:, :, None]

        def mapped(u: np.ndarray) -> np.ndarray:
            u = np.clip(u, 1e-16, 1 - 1e-16)
            if self.is_mean:
                return 1.0 * self.f(special.ndtri(u))
            if self.bounds[0] == LINE:
                x = np.tan(np.pi * (u - 0.5))
                slopes = np.pi * (1 + x * x)
            elif self.bounds[0] == HALF:
                x, slopes = u / (1 - u), (1 - u) ** -2
            else:
                x, slopes = low + (high - low) * u, high - low
            with np.errstate(all="ignore"):
                return np.nan_to_num(self.f(x) * np.prod(slopes, axis=0), posinf=0)

        is_ready = not self.is_mean and set(self.bounds) == {UNIT}
        return Drawn(self.f if is_ready else mapped, [UNIT] * self.dimension, self.exact)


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
