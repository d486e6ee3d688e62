"""Composed problems whose graph does not show their factors."""

import numpy as np

from families import composed
from families.problem import HALF, LINE, Drawn, log_uniform, rotation


def _plain(rng: np.random.Generator) -> Drawn:
    families = [composed.product, composed.product, composed.sum_of_products]
    return families[rng.integers(len(families))](rng)


def _on_lines(own: Drawn) -> Drawn:
    """With each axis stretched over the whole line, by a logistic curve or by its integral."""

    def f(y: np.ndarray) -> np.ndarray:
        x, slope = [], 1.0
        for row, (low, high) in zip(y, own.bounds, strict=True):
            if (low, high) == LINE:
                x.append(row)
                continue
            # Beyond these limits the slope leaves no mass, and a pole would overflow.
            above = np.exp(-np.logaddexp(0, -np.clip(row, -700, 700)))
            if (low, high) == HALF:
                x.append(np.logaddexp(0, np.maximum(row, -700)))
                slope = slope * np.exp(-np.logaddexp(0, -row))
            else:
                x.append(low + (high - low) * above)
                slope = slope * (high - low) * np.exp(-np.logaddexp(0, row) - np.logaddexp(0, -row))
        return own.f(np.stack(x)) * slope

    return Drawn(f, [LINE] * own.dimension, own.exact)


def _under(matrix: np.ndarray, own: Drawn) -> Drawn:
    lines = _on_lines(own)
    return Drawn(
        lambda y: lines.f(matrix @ y), lines.bounds, own.exact / abs(np.linalg.det(matrix))
    )


def rotated(rng: np.random.Generator) -> Drawn:
    own = _plain(rng)
    return _under(rotation(rng, own.dimension), own)


def sheared(rng: np.random.Generator) -> Drawn:
    own = _plain(rng)
    d = own.dimension
    return _under(np.eye(d) + np.tril(rng.normal(0, 0.5, (d, d)), -1), own)


def warped(rng: np.random.Generator) -> Drawn:
    """Each axis goes through a rising map of its range onto itself."""
    own = _plain(rng)
    rates = log_uniform(rng, 0.3, 3, own.dimension)

    def f(y: np.ndarray) -> np.ndarray:
        x, slope = [], 1.0
        for row, (low, high), rate in zip(y, own.bounds, rates, strict=True):
            if np.isinf(high):
                x.append(rate * row + np.arcsinh(row))
                slope = slope * (rate + 1 / np.hypot(1, row))
            else:
                share = (row - low) / (high - low)
                x.append(low + (high - low) * rate * share / (1 + (rate - 1) * share))
                slope = slope * rate / (1 + (rate - 1) * share) ** 2
        return own.f(np.stack(x)) * slope

    return own._replace(f=f)


def callback(rng: np.random.Generator) -> Drawn:
    return _plain(rng)._replace(jit=False)


def _entangled(own: Drawn) -> Drawn:
    return own._replace(f=lambda x: own.f(x) * (1 + 1e-13 * np.sin(np.sum(x, axis=0))))


def entangled(rng: np.random.Generator) -> Drawn:
    return _entangled(_plain(rng))


def held_out_entangled(rng: np.random.Generator) -> Drawn:
    return _entangled(composed.held_out(rng))


FAMILIES = [rotated, sheared, warped, callback, entangled, held_out_entangled]
