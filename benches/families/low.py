"""One to four dimensions of the unit cube, where rules of cubature are at home.

Each function takes a batch or a single point, and Numba compiles it as it stands. The exact values
are by products of Gauss rules, on panels that shrink towards any peak or pole.
"""

import itertools

import numpy as np

from families.problem import UNIT, Drawn, Integrand, gauss_rule, log_uniform

Rule = tuple[np.ndarray, np.ndarray]


def _graded(place: float, nearest: float, order: int = 14) -> Rule:
    gaps = nearest * 3.0 ** np.arange(np.ceil(-np.log(nearest) / np.log(3)) + 1)
    edges = np.unique(np.clip([0, 1, *(place - gaps), place, *(place + gaps)], 0, 1))
    nodes, weights = zip(
        *(gauss_rule(*ends, order) for ends in itertools.pairwise(edges)), strict=True
    )
    return np.concatenate(nodes), np.concatenate(weights)


def _by_rules(f: Integrand, rules: list[Rule]) -> Drawn:
    (nodes, weights), rest = rules[0], rules[1:]
    grid = [axis.ravel() for axis in np.meshgrid(*(rule[0] for rule in rest), indexing="ij")]
    others = np.prod(np.meshgrid(*(rule[1] for rule in rest), indexing="ij"), axis=0).ravel()
    sums = [f(np.stack([np.full(others.size, node), *grid])) @ others for node in nodes]
    return Drawn(f, [UNIT] * len(rules), float(weights @ sums))


def gentle(rng: np.random.Generator) -> Drawn:
    d = int(rng.integers(1, 5))
    a, b = rng.uniform(-1.5, 1.5, d), rng.uniform(0.2, 1.5, d)

    def f(x: np.ndarray) -> np.ndarray:
        phase, size = 0.0, 1.0
        for k in range(d):
            phase, size = phase + a[k] * x[k], size + b[k] * x[k] ** 2
        return np.exp(np.sin(phase)) / np.sqrt(size)

    return _by_rules(f, [gauss_rule(0, 1, 24)] * d)


def peaked(rng: np.random.Generator) -> Drawn:
    """The kernel of a source at a small height above a panel, times a polynomial."""
    d = int(rng.integers(1, 4))
    center, a = rng.uniform(0.05, 0.95, d), rng.uniform(0, 1, d)
    height = float(log_uniform(rng, 0.004, 0.1))

    def f(x: np.ndarray) -> np.ndarray:
        square, factor = height**2, 1.0
        for k in range(d):
            square, factor = square + (x[k] - center[k]) ** 2, factor + a[k] * x[k]
        return factor**2 * height / (square * np.sqrt(square))

    return _by_rules(f, [_graded(place, height) for place in center])


def oscillating(rng: np.random.Generator) -> Drawn:
    d = int(rng.integers(1, 5))
    rates, chirp = log_uniform(rng, 0.3, 1, d) * 60 / d, rng.uniform(0, 8)

    def f(x: np.ndarray) -> np.ndarray:
        phase = chirp * x[0] * x[d - 1]
        for k in range(d):
            phase = phase + rates[k] * x[k]
        return 0.2 + np.cos(phase) * np.exp(-x[0])

    return _by_rules(f, [gauss_rule(0, 1, 20 + 80 // d)] * d)


def _singular(rng: np.random.Generator, d: int, across: int) -> Drawn:
    """A power of the distance from where the first `across` coordinates are 0."""
    a, power = rng.uniform(-1, 1, d), rng.uniform(0.2, 0.5) * across

    def f(x: np.ndarray) -> np.ndarray:
        square, phase = 0.0, 0.0
        for k in range(across):
            square = square + x[k] ** 2
        for k in range(d):
            phase = phase + a[k] * x[k]
        return (2 + np.sin(phase)) * square ** (-power / 2)

    near = _graded(0, 1e-12 ** (1 / (across - power)), 12)
    return _by_rules(f, [near] * across + [gauss_rule(0, 1, 8)] * (d - across))


def singular_point(rng: np.random.Generator) -> Drawn:
    d = int(rng.integers(1, 4))
    return _singular(rng, d, d)


def singular_edge(rng: np.random.Generator) -> Drawn:
    d = int(rng.integers(2, 5))
    return _singular(rng, d, min(d - 1, 2))


FAMILIES = [gentle, peaked, oscillating, singular_point, singular_edge]
