"""Peaks that are bent, skewed, many, or drawn out into ridges."""

import numpy as np
from scipy import special, stats

from families.problem import (
    LINE,
    UNIT,
    Drawn,
    dimension,
    gauss_rule,
    log_uniform,
    rotation,
    squares,
)


def banana(rng: np.random.Generator) -> Drawn:
    """A Gaussian under shears, whose Jacobian is 1, and then a rotation."""
    d = dimension(rng, 2, 16)
    matrix = rotation(rng, d) / log_uniform(rng, 0.5, 2, d, 1)
    center, bends = rng.normal(size=(d, 1)), rng.uniform(0.2, 1, (d // 2, 1))

    def f(x: np.ndarray) -> np.ndarray:
        y = matrix @ (x - center)
        sheared = y[1::2] - bends * (y[: d // 2 * 2 : 2] ** 2 - 1)
        return np.exp(-0.5 * (squares(y[::2]) + squares(sheared)))

    return Drawn(f, [LINE] * d, (2 * np.pi) ** (d / 2) / abs(np.linalg.det(matrix)))


def skewed(rng: np.random.Generator) -> Drawn:
    """Gumbel and Student coordinates, mixed by a matrix."""
    d = dimension(rng, 4, 20)
    matrix = rotation(rng, d) / log_uniform(rng, 0.3, 2, d) @ rotation(rng, d)
    center, count = rng.normal(size=(d, 1)), int(rng.integers(1, d))
    df = rng.uniform(3, 8, (d - count, 1))

    def f(x: np.ndarray) -> np.ndarray:
        y = matrix @ (x - center)
        gumbel, student = y[:count], y[count:]
        tails = np.sum((df + 1) / 2 * np.log1p(student**2 / df), axis=0)
        return np.exp(-np.sum(gumbel + np.exp(-gumbel), axis=0) - tails)

    return Drawn(f, [LINE] * d, 1 / np.prod(stats.t.pdf(0, df)) / abs(np.linalg.det(matrix)))


def modes(rng: np.random.Generator) -> Drawn:
    """Thin Gaussians of unequal weight, crossing or apart. The cube cuts under 1e-12 of each."""
    d, count = dimension(rng, 3, 10), int(rng.integers(2, 7))
    spread = rng.choice([0.02, 0.2])
    centers = rng.uniform(0.3 + spread, 0.7 - spread + 1e-9, (d, 1))
    centers = centers + rng.uniform(-spread, spread, (count, d, 1))
    matrices = [rotation(rng, d) / log_uniform(rng, 0.008, 0.04, d, 1) for _ in range(count)]
    weights = log_uniform(rng, 0.1, 1, count)
    heights = weights * np.abs(np.linalg.det(matrices)) / (2 * np.pi) ** (d / 2)

    def f(x: np.ndarray) -> np.ndarray:
        parts = zip(heights, matrices, centers, strict=True)
        return sum(
            height * np.exp(-0.5 * squares(matrix @ (x - at))) for height, matrix, at in parts
        )

    return Drawn(f, [UNIT] * d, float(weights.sum()))


def funnel(rng: np.random.Generator) -> Drawn:
    """One coordinate is the logarithm of the others' variance (Neal, 2003)."""
    d, width = dimension(rng, 3, 12), rng.uniform(1, 3)
    neck, center = int(rng.integers(d)), rng.normal(size=(d, 1))
    others = [axis for axis in range(d) if axis != neck]

    def f(x: np.ndarray) -> np.ndarray:
        y = x - center
        v = y[neck]
        logs = (v / width) ** 2 + (d - 1) * v + squares(y[others]) * np.exp(-v)
        return np.exp(-0.5 * logs) / (width * (2 * np.pi) ** (d / 2))

    if rng.random() < 0.5:
        return Drawn(f, [LINE] * d, 1.0)
    ends = rng.uniform(4, 12, (d, 2)) * [-1, 1]
    v, weights = gauss_rule(*ends[neck], 200)
    inside = np.diff(special.ndtr(ends[others][:, :, None] * np.exp(-v / 2)), axis=1)[:, 0]
    exact = weights @ (stats.norm.pdf(v, scale=width) * inside.prod(axis=0))
    return Drawn(f, list(map(tuple, ends + center)), exact)


def resonances(rng: np.random.Generator) -> Drawn:
    """Products of periodic Lorentzians, each with mean 1, along independent sums of coordinates."""
    d, terms = dimension(rng, 2, 6), []
    weights = log_uniform(rng, 0.2, 1, int(rng.integers(2, 4)))
    for weight in weights:
        count = int(rng.integers(1, min(d, 3) + 1))
        while np.linalg.matrix_rank(sums := rng.integers(-1, 2, (count, d))) < count:
            pass
        terms.append(
            (weight, 1.0 * sums, rng.random((count, 1)), log_uniform(rng, 0.01, 0.1, count, 1))
        )

    def f(x: np.ndarray) -> np.ndarray:
        total = 0.0
        for weight, sums, phases, widths in terms:
            distances = np.sin(np.pi * (sums @ x - phases))
            shapes = widths * np.sqrt(1 + widths**2) / (widths**2 + distances**2)
            total = total + weight * np.prod(shapes, axis=0)
        return total

    return Drawn(f, [UNIT] * d, float(weights.sum()))


FAMILIES = [banana, skewed, modes, funnel, resonances]
