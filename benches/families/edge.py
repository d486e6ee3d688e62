"""Jumps and kinks that are slanted or curved."""

import itertools
import math
from fractions import Fraction

import numpy as np
from scipy import spatial, special

from families.problem import UNIT, Drawn, dimension, log_uniform, rotation, squares


def slant(rng: np.random.Generator) -> Drawn:
    """A half-space or a ramp in the cube, by inclusion and exclusion over its corners."""
    d, power = dimension(rng, 3, 10), int(rng.integers(2))
    slopes = log_uniform(rng, 0.3, 1, d) * rng.choice([-1, 1], d)
    level = slopes.sum() / 2 + rng.uniform(-1.5, 0.5) * math.sqrt(slopes @ slopes / 12)

    def f(x: np.ndarray) -> np.ndarray:
        return np.maximum(level - slopes @ x, 0) if power else 1.0 * (slopes @ x < level)

    exact = list(map(Fraction, slopes))
    total = sum(
        (-1) ** size * max(Fraction(level) - sum(corner), 0) ** (d + power)
        for size in range(d + 1)
        for corner in itertools.combinations(exact, size)
    )
    return Drawn(f, [UNIT] * d, float(total / math.prod(exact) / math.factorial(d + power)))


def polytope(rng: np.random.Generator) -> Drawn:
    d = dimension(rng, 3, 6)
    normals = rng.normal(size=(int(rng.integers(d, 2 * d + 1)), d))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    inside = rng.uniform(0.4, 0.6, d)
    levels = (normals @ inside + rng.uniform(0.15, 0.35, len(normals)))[:, None]
    faces = np.block(
        [[normals, -levels], [np.eye(d), -np.ones((d, 1))], [-np.eye(d), np.zeros((d, 1))]]
    )
    corners = spatial.HalfspaceIntersection(faces, inside).intersections
    volume = spatial.ConvexHull(corners, qhull_options="Qt Q12").volume
    return Drawn(lambda x: 1.0 * np.all(normals @ x < levels, axis=0), [UNIT] * d, volume)


def _box_round(
    rng: np.random.Generator, center: np.ndarray, reach: np.ndarray
) -> list[tuple[float, float]]:
    sides = reach[:, None] * rng.uniform(1, 1.2, (len(center), 2)) * [-1, 1]
    return list(map(tuple, center + sides))


def solid(rng: np.random.Generator) -> Drawn:
    """A rotated ball of a p-norm with a quadratic density, by Dirichlet's integral."""
    d, p = dimension(rng, 3, 6), rng.choice([rng.uniform(1.2, 1.8), rng.uniform(2.5, 5)])
    axes, center = rotation(rng, d) * log_uniform(rng, 0.6, 1.5, d), rng.normal(size=(d, 1))
    inverse, slope = np.linalg.inv(axes), rng.uniform(0, 3)

    def f(x: np.ndarray) -> np.ndarray:
        y = inverse @ (x - center)
        return (np.sum(np.abs(y) ** p, axis=0) < 1) * (1 + 0.5 * y[1] + slope * y[0] ** 2)

    def moment(k: int) -> float:
        gammas = special.gamma([(k + 1) / p, 1 / p, 1 + (d + k) / p])
        return (2 / p) ** d * gammas[0] * gammas[1] ** (d - 1) / gammas[2]

    bounds = _box_round(rng, center, np.linalg.norm(axes, p / (p - 1), axis=1))
    return Drawn(f, bounds, (moment(0) + slope * moment(2)) * abs(np.linalg.det(axes)))


def torus(rng: np.random.Generator) -> Drawn:
    """The moment of inertia of a tilted torus about its axis."""
    turn, center, tube = rotation(rng, 3), rng.normal(size=(3, 1)), rng.uniform(0.15, 0.6)

    def f(x: np.ndarray) -> np.ndarray:
        y = turn @ (x - center)
        across = squares(y[:2])
        return ((np.sqrt(across) - 1) ** 2 + y[2] ** 2 < tube**2) * across

    bounds = _box_round(rng, center, np.sqrt(1 - turn[2] ** 2) + tube)
    return Drawn(f, bounds, 2 * np.pi**2 * tube**2 * (1 + 0.75 * tube**2))


FAMILIES = [slant, polytope, solid, torus]
