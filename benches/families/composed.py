"""Products of simple factors on axes of their own, and sums of such products."""

import math

import numpy as np

from families import bent, edge, rare, smooth
from families.factors import FACTORS, HELD_OUT, ROOT
from families.problem import Drawn, Family, log_uniform, squares

# The most dimensions of a factor that is a problem of another group.
_MOST_BORROWED = 5


def _borrowed(rng: np.random.Generator) -> Drawn:
    families = [*bent.FAMILIES, *smooth.FAMILIES, *edge.FAMILIES, *rare.FAMILIES]
    while (own := families[rng.integers(len(families))](rng)).dimension > _MOST_BORROWED:
        pass
    if not own.is_mean:
        return own
    exact = own.exact * ROOT**own.dimension
    return Drawn(lambda z: own.f(z) * np.exp(-0.5 * squares(z)), own.bounds, exact)


def _product(factors: list[Drawn]) -> Drawn:
    ends = np.cumsum([0, *(factor.dimension for factor in factors)]).tolist()

    def f(x: np.ndarray) -> np.ndarray:
        value = 1.0
        for factor, start, end in zip(factors, ends, ends[1:], strict=False):
            value = value * factor.f(x[start:end])
        return value

    bounds = [pair for factor in factors for pair in factor.bounds]
    return Drawn(f, bounds, math.prod(float(factor.exact) for factor in factors))


def _kinds(rng: np.random.Generator, among: list[Family], least: int = 2) -> list[Family]:
    return [among[k] for k in rng.integers(len(among), size=rng.integers(least, least + 3))]


def product(rng: np.random.Generator) -> Drawn:
    return _product([kind(rng) for kind in _kinds(rng, FACTORS)])


def with_a_family(rng: np.random.Generator) -> Drawn:
    kinds = _kinds(rng, FACTORS, 1)[:2]
    kinds.insert(rng.integers(len(kinds) + 1), _borrowed)
    return _product([kind(rng) for kind in kinds])


def sum_of_products(rng: np.random.Generator) -> Drawn:
    kinds = _kinds(rng, FACTORS)
    terms = [_product([kind(rng) for kind in kinds]) for _ in range(rng.integers(2, 4))]
    masses = log_uniform(rng, 0.2, 1, len(terms))

    def f(x: np.ndarray) -> np.ndarray:
        return sum(mass / term.exact * term.f(x) for mass, term in zip(masses, terms, strict=True))

    return Drawn(f, terms[0].bounds, float(masses.sum()))


def held_out(rng: np.random.Generator) -> Drawn:
    """One factor at least is of a kind that nothing is tuned on."""
    kinds = _kinds(rng, FACTORS + HELD_OUT)
    kinds[rng.integers(len(kinds))] = HELD_OUT[rng.integers(len(HELD_OUT))]
    return _product([kind(rng) for kind in kinds])


FAMILIES = [product, with_a_family, sum_of_products, held_out]
