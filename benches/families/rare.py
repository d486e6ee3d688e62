"""Small chances of failure. The ways to fail use orthogonal directions, so they are independent."""

import numpy as np
from scipy import stats

from families.problem import LINE, Drawn, dimension, log_uniform, rotation, squares


def _failure(rng: np.random.Generator, ranks: list[int]) -> Drawn:
    """A way of rank 1 is a half-space. One of a higher rank is the outside of a cylinder."""
    d = dimension(rng, max(sum(ranks), 2), 100)
    active = dimension(rng, max(sum(ranks), 2), d)
    basis = np.zeros((active, d))
    basis[:, rng.permutation(d)[:active]] = rotation(rng, active)
    spread = rng.choice([1, 0.05])
    chances = log_uniform(rng, 1e-12, 1e-3) * log_uniform(rng, spread, 1, len(ranks))
    ways = [
        (rows, stats.norm.isf(chance) if len(rows) == 1 else stats.chi2.isf(chance, len(rows)))
        for rows, chance in zip(np.split(basis, np.cumsum(ranks)), chances, strict=False)
    ]

    def f(z: np.ndarray) -> np.ndarray:
        loads = [
            (rows[0] @ z if len(rows) == 1 else squares(rows @ z)) > limit for rows, limit in ways
        ]
        return np.any(loads, axis=0)

    def g(z: np.ndarray) -> np.ndarray:
        """Each way has a unit of its own, as a stress and a deflection have."""
        margins = [
            unit * (limit - (rows[0] @ z if len(rows) == 1 else squares(rows @ z)))
            for (rows, limit), unit in zip(ways, units, strict=True)
        ]
        return np.min(margins, axis=0)

    units = log_uniform(rng, 0.1, 10, len(ranks))
    return Drawn(f, [LINE] * d, -np.expm1(np.log1p(-chances).sum()), is_mean=True, margin=g)


def one_way(rng: np.random.Generator) -> Drawn:
    return _failure(rng, [1])


def several_ways(rng: np.random.Generator) -> Drawn:
    return _failure(rng, [1] * int(rng.integers(2, 5)))


def curved_ways(rng: np.random.Generator) -> Drawn:
    return _failure(rng, [int(rng.integers(2, 4)), *rng.integers(1, 4, rng.integers(3)).tolist()])


FAMILIES = [one_way, several_ways, curved_ways]
