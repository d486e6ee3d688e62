"""Many small effects in 5 to 600 dimensions, with no peak and no edge to learn."""

import numpy as np
from scipy import special

from families.problem import LINE, UNIT, Drawn, dimension, gauss_rule, log_uniform


def rod(rng: np.random.Generator) -> Drawn:
    """The mean resistance of a rod, whose log conductivity has uniform modes of falling size."""
    d = dimension(rng, 5, 600)
    places, weights = gauss_rule(0, 1, 8)
    orders = np.arange(1, d + 1)
    sizes = rng.uniform(1, 3) * orders ** -rng.uniform(0.6, 2)
    modes = sizes * np.cos(np.pi * places[:, None] * orders + rng.uniform(0, 2 * np.pi, d))
    exact = weights @ np.prod(np.sinh(modes / 2) / (modes / 2), axis=1)
    return Drawn(lambda u: weights @ np.exp(modes @ (u - 0.5)), [UNIT] * d, float(exact))


def magnet(rng: np.random.Generator) -> Drawn:
    """A ring of angles with weak bonds and random phases."""
    d = dimension(rng, 5, 60)
    bonds = rng.uniform(0.5, 1.5, (d, 1)) * rng.uniform(0.7, 2) / np.sqrt(d)
    phases = rng.uniform(0, 2 * np.pi, (d, 1))

    def f(u: np.ndarray) -> np.ndarray:
        turns = 2 * np.pi * (np.roll(u, -1, axis=0) - u)
        return np.exp(np.sum(bonds * np.cos(turns + phases), axis=0))

    orders = np.arange(-8, 9)
    exact = np.prod(special.iv(orders, bonds), axis=0) @ np.cos(orders * phases.sum())
    return Drawn(f, [UNIT] * d, float(exact))


def bond(rng: np.random.Generator) -> Drawn:
    """The price of a bond whose log rate reverts to a mean, in monthly steps."""
    d, rate = dimension(rng, 12, 360), rng.uniform(0.02, 0.06) / 12
    memory, shock = np.exp(-log_uniform(rng, 0.1, 1) / 12), rng.uniform(0.1, 0.4) / np.sqrt(12)

    def f(z: np.ndarray) -> np.ndarray:
        level = total = 0.0
        for row in z:
            level = memory * level + shock * row
            total = total + np.exp(level)
        return np.exp(-rate * total)

    # Backwards on a grid, whose trapezoidal rule is exact to rounding at half a shock's spacing.
    reach = int(18 / np.sqrt(1 - memory**2)) + 8
    grid = shock / 2 * np.arange(-reach, reach + 1)
    moves = np.exp(-0.5 * ((grid - memory * grid[:, None]) / shock) ** 2) / np.sqrt(8 * np.pi)
    prices = np.ones(len(grid))
    for _ in range(d):
        prices = moves @ (np.exp(-rate * np.exp(grid)) * prices)
    return Drawn(f, [LINE] * d, float(prices[reach]), is_mean=True)


def kinks(rng: np.random.Generator) -> Drawn:
    """One over a sum of distances, whose integral is that of its Laplace transform."""
    d = dimension(rng, 5, 600)
    sizes = np.arange(1, d + 1)[:, None] ** -rng.uniform(0, 1.2)
    sizes, centers = sizes * rng.uniform(2, 8) / sizes.sum(), rng.random((d, 1))
    t, weights = gauss_rule(0, 45, 200)
    sides = -np.expm1(-t * sizes * centers) - np.expm1(-t * sizes * (1 - centers))
    exact = weights @ (np.exp(-t) * np.prod(sides / (t * sizes), axis=0))
    return Drawn(
        lambda u: 1 / (1 + np.sum(sizes * abs(u - centers), axis=0)), [UNIT] * d, float(exact)
    )


FAMILIES = [rod, magnet, bond, kinks]
