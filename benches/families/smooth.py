"""Smooth integrands that are no product."""

import itertools
import math

import numpy as np
from scipy import special

from families.problem import HALF, UNIT, Drawn, dimension, gauss_rule, log_uniform


def reciprocal(rng: np.random.Generator) -> Drawn:
    """One over a sum of terms in one variable each. With cosines it is a lattice Green function."""
    d, offset = dimension(rng, 3, 12), float(log_uniform(rng, 0.01, 1))
    sizes, is_lattice = log_uniform(rng, 0.3, 3, d, 1), rng.random() < 0.5
    centers = rng.random((d, 1))

    def f(x: np.ndarray) -> np.ndarray:
        terms = 1 - np.cos(np.pi * x) if is_lattice else 4 * (x - centers) ** 2
        return 1 / (offset + np.sum(sizes * terms, axis=0))

    # 1 / s is the integral of exp(-s t) over t, which makes the axes separate.
    step = 0.05
    t = np.exp(np.arange(-45, 10, step))
    root = 2 * np.sqrt(sizes * t)
    gaussians = (special.erf(root * centers) + special.erf(root * (1 - centers))) / root
    means = special.i0e(sizes * t) if is_lattice else gaussians * math.sqrt(math.pi) / 2
    return Drawn(f, [UNIT] * d, step * np.sum(t * np.exp(-offset * t) * means.prod(axis=0)))


def chain(rng: np.random.Generator) -> Drawn:
    """Sites in double wells, coupled to their neighbours in a chain or a ring."""
    d = dimension(rng, 4, 12)
    couplings, depths = log_uniform(rng, 0.3, 2, d, 1), log_uniform(rng, 0.1, 0.6, d, 1)
    couplings[0] *= rng.random() < 0.5
    tilts, (low, high) = rng.normal(0, 0.5, (d, 1)), rng.uniform(1.5, 2.5, 2) * [-1, 1]

    def energies(x: np.ndarray) -> np.ndarray:
        return depths * (x * x - 1) ** 2 + tilts * x

    def f(x: np.ndarray) -> np.ndarray:
        return np.exp(-np.sum(energies(x) + couplings * (x - np.roll(x, 1, axis=0)) ** 2, axis=0))

    nodes, weights = gauss_rule(low, high, 80)
    gaps = (nodes[:, None] - nodes) ** 2
    transfers = np.exp(-couplings[:, :, None] * gaps - energies(nodes)[:, None]) * weights
    return Drawn(f, [(low, high)] * d, np.trace(np.linalg.multi_dot(list(transfers))))


_EDGES = list(itertools.combinations(range(4), 2))
# The first Symanzik polynomial of the wheel with three spokes has a term for each spanning tree,
# made of the edges outside it. Three edges of this graph are a tree if they touch every vertex.
_WHEEL = [
    [edge for edge in range(6) if edge not in tree]
    for tree in itertools.combinations(range(6), 3)
    if len({vertex for edge in tree for vertex in _EDGES[edge]}) == 4
]


def feynman(rng: np.random.Generator) -> Drawn:
    """Rational periods over (0, inf)^d, with each parameter at its own scale."""
    d = int(rng.integers(3, 6))
    scales = log_uniform(rng, 0.2, 5, d, 1)

    def wheel(x: np.ndarray) -> np.ndarray:
        t = [*(scales * x), 1.0]
        return 1 / sum(t[a] * t[b] * t[c] for a, b, c in _WHEEL) ** 2

    def zeta(x: np.ndarray) -> np.ndarray:
        """1 / (1 - the product of u) on the cube, with u = t / (1 + t), and no cancellation."""
        whole, product, difference = 1.0, 1.0, 0.0
        for t in scales * x:
            whole, product, difference = (
                whole * (1 + t),
                product * t,
                difference * (1 + t) + product,
            )
        return 1 / (whole * difference)

    f, period = (wheel, 6 * special.zeta(3)) if d == 5 else (zeta, special.zeta(d))
    return Drawn(f, [HALF] * d, period / scales.prod())


FAMILIES = [reciprocal, chain, feynman]
