"""Public problems of structural reliability, each with its chance reduced to a smooth quadrature.

The numbered ones are from TNO's Black-box Reliability Challenge (Rozsas and Slobbe, 2019).
"""

import math
from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import ulam
from scipy import integrate, special, stats

Normal = ulam.distributions.Normal
ROOT2 = math.sqrt(2)
cdf, sf = special.ndtr, stats.norm.sf


class Structure(NamedTuple):
    g: Callable[[np.ndarray], np.ndarray]
    marginals: list[Any]
    exact: float

    def estimate(self, n: int, seed: int, **keywords: Any) -> ulam.Estimate:
        return ulam.probability(self.g, self.marginals, n=n, rng=seed, **keywords)


def standard(g: Callable[[np.ndarray], np.ndarray], dimension: int, exact: float) -> Structure:
    return Structure(g, [Normal()] * dimension, exact)


def mean(f: Callable[[float], float], *breaks: float) -> float:
    """Over a standard normal variable."""
    ends = sorted({*np.linspace(-12, 12, 25), *breaks})

    def weighted(z: float) -> float:
        return f(z) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    return sum(
        integrate.quad(weighted, *pair, epsabs=1e-22, epsrel=1e-10, limit=200)[0]
        for pair in pairwise(ends)
    )


def hermite(order: int, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = special.roots_hermitenorm(order)
    grid = np.array(np.meshgrid(*[nodes] * dimension, indexing="ij")).reshape(dimension, -1)
    return grid, reduce(np.kron, [weights / weights.sum()] * dimension)


def lognormal(average: float, deviation: float) -> Any:
    variance = math.log1p((deviation / average) ** 2)
    return stats.lognorm(math.sqrt(variance), scale=average * math.exp(-variance / 2))


def rp8() -> Structure:
    marginals = [lognormal(120, 12)] * 4 + [lognormal(50, 10), lognormal(40, 8)]
    factors = np.array([1.0, 2, 2, 1, -5, -5])
    (z, weights), others = hermite(12, 5), [0, 1, 2, 3, 5]
    rest = sum(factors[k] * marginals[k].ppf(cdf(row)) for k, row in zip(others, z, strict=True))
    return Structure(lambda x: factors @ x, marginals, weights @ marginals[4].sf(rest / 5))


def rp14() -> Structure:
    scale = 350 * math.sqrt(6) / math.pi
    load = stats.gumbel_r(1500 - np.euler_gamma * scale, scale)

    def g(x: np.ndarray) -> np.ndarray:
        return x[0] - 32 / (np.pi * x[1] ** 3) * np.sqrt(x[2] ** 2 * x[3] ** 2 / 16 + x[4] ** 2)

    (z, weights), (u, u_weights) = hermite(4, 2), special.roots_legendre(16)
    angle, angle_weights = special.roots_legendre(400)
    angle, limit = angle[:, None, None] * np.pi / 2, (75 + 5 * u[:, None]) * np.pi / 32
    limit = limit * (39 + 0.1 * z[0]) ** 3
    density = stats.norm.pdf(limit * np.sin(angle), 250000, 35000) * limit * np.cos(angle)
    within = density * load.sf(4 * limit * np.cos(angle) / (400 + 0.1 * z[1])) * np.pi / 2
    chances = np.tensordot(angle_weights, within, 1) + sf(limit, 250000, 35000)
    marginals = [stats.uniform(70, 10), Normal(39, 0.1), load, Normal(400, 0.1)]
    return Structure(g, [*marginals, Normal(250000, 35000)], u_weights @ chances @ weights / 2)


def rp22() -> Structure:
    def g(x: np.ndarray) -> np.ndarray:
        return 2.5 - (x[0] + x[1]) / ROOT2 + 0.1 * (x[0] - x[1]) ** 2

    return standard(g, 2, mean(lambda z: sf(2.5 + 0.2 * z * z)))


def rp24() -> Structure:
    def g(x: np.ndarray) -> np.ndarray:
        return 2.5 - 0.2357 * (x[0] - x[1]) + 0.00463 * (x[0] + x[1] - 20) ** 4

    exact = mean(lambda z: sf((2.5 + 0.00463 * (3 * ROOT2 * z) ** 4) / (0.2357 * 3 * ROOT2)))
    return Structure(g, [Normal(10, 3)] * 2, exact)


def rp25() -> Structure:
    def g(x: np.ndarray) -> np.ndarray:
        return np.maximum(x[0] ** 2 - 8 * x[1] + 16, -16 * x[0] + x[1] + 32)

    corner = 64 - math.sqrt(64**2 - 272)
    return standard(g, 2, mean(lambda z: max(sf(z * z / 8 + 2) - sf(16 * z - 32), 0), corner))


def rp28() -> Structure:
    def chance(z: float) -> float:
        first = 78064 + 11710 * z
        return cdf(math.copysign(1, first) * (146.14 / first - 0.0104) / 0.00156)

    marginals = [Normal(78064, 11710), Normal(0.0104, 0.00156)]
    return Structure(lambda x: x[0] * x[1] - 146.14, marginals, mean(chance, -78064 / 11710))


def rp31() -> Structure:
    return standard(lambda x: 2 - x[1] + 256 * x[0] ** 4, 2, mean(lambda z: sf(2 + 256 * z**4)))


def rp33() -> Structure:
    def g(x: np.ndarray) -> np.ndarray:
        return np.minimum(3 * math.sqrt(3) - x[0] - x[1] - x[2], 3 - x[2])

    return standard(g, 3, mean(lambda z: sf(min(3, 3 * math.sqrt(3) - ROOT2 * z))))


def rp35() -> Structure:
    def level(z: Any) -> Any:
        return 2 + np.exp(-0.1 * z**2) + (0.2 * z) ** 4

    def chance(z: float) -> float:
        return sf(min(level(z), 4.5 / z)) if z > 0 else sf(level(z)) + cdf(4.5 / z)

    return standard(lambda x: np.minimum(level(x[0]) - x[1], 4.5 - x[0] * x[1]), 2, mean(chance))


def rp38() -> Structure:
    means = np.array([350, 50.8, 3.81, 173, 9.38, 33.1, 0.036])

    def stress(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, h: Any) -> Any:
        top = d**2 - 4 * e * f * h**2 + d * (f + 4 * e + 2 * f * h)
        return a * b**3 / (2 * c**3) * top / (d * e * (d + f + 2 * f * h))

    z, weights = hermite(9, 6)
    x = np.delete(means, 2)[:, None] * (1 + 0.1 * z)
    exact = weights @ cdf((np.cbrt(stress(*x[:2], 1, *x[2:]) / 15.59e4) - 3.81) / 0.381)
    return Structure(lambda x: 15.59e4 - stress(*x), [Normal(m, m / 10) for m in means], exact)


def rp53() -> Structure:
    def g(x: np.ndarray) -> np.ndarray:
        return np.sin(2.5 * x[0]) + 2 - (x[0] ** 2 + 4) * (x[1] - 1) / 20

    exact = mean(lambda z: sf(20 * (math.sin(2.5 * (z + 1.5)) + 2) / ((z + 1.5) ** 2 + 4) - 1.5))
    return Structure(g, [Normal(1.5), Normal(2.5)], exact)


def rp54() -> Structure:
    marginals = [ulam.distributions.Exponential()] * 20
    return Structure(lambda x: np.sum(x, axis=0) - 8.951, marginals, stats.gamma.cdf(8.951, 20))


def rp57() -> Structure:
    def g(x: np.ndarray) -> np.ndarray:
        both = np.maximum(3 - x[0] ** 2 + x[1] ** 3, 2 - x[0] - 8 * x[1])
        return np.minimum(both, (x[0] + 3) ** 2 + (x[1] + 3) ** 2 - 4)

    def chance(z: float) -> float:
        half = math.sqrt(max(4 - (z + 3) ** 2, 0))
        return max(cdf(np.cbrt(z * z - 3)) - cdf((2 - z) / 8), 0) + cdf(half - 3) - cdf(-half - 3)

    return standard(g, 2, mean(chance, -math.sqrt(3), math.sqrt(3)))


def rp63() -> Structure:
    exact = mean(lambda z: stats.chi2.cdf(10 * (4.5 + z), 99))
    return standard(lambda x: 0.1 * np.sum(x[1:] ** 2, axis=0) - 4.5 - x[0], 100, exact)


def rp75() -> Structure:
    return standard(lambda x: 3 - x[0] * x[1], 2, mean(lambda z: sf(3 / abs(z))))


def rp77() -> Structure:
    def g(x: np.ndarray) -> np.ndarray:
        return np.where(x[2] <= 5, x[0] - x[1] - x[2], x[2] - x[1])

    exact = mean(lambda z: sf((6 - z) / math.sqrt(1.25)) if z <= 1 else sf(4 + z))
    return Structure(g, [Normal(10, 0.5), Normal(), Normal(4)], exact)


def rp89() -> Structure:
    def g(x: np.ndarray) -> np.ndarray:
        return np.minimum(8 - x[0] ** 2 - x[1], 6 - x[0] / 5 - x[1])

    return standard(g, 2, mean(lambda z: sf(min(8 - z * z, 6 - z / 5))))


def rp107() -> Structure:
    return standard(lambda x: 5 * math.sqrt(10) - np.sum(x, axis=0), 10, sf(5))


def rp110() -> Structure:
    def g(x: np.ndarray) -> np.ndarray:
        first = np.where(x[0] <= 3.5, 0.85 - 0.1 * x[0], 4 - x[0])
        return np.minimum(first, np.where(x[1] <= 2, 2.3 - x[1], 0.5 - 0.1 * x[1]))

    return standard(g, 2, sf(4) + sf(5) - sf(4) * sf(5))


def rp111() -> Structure:
    return standard(lambda x: 12.5 - np.abs(x[0] * x[1]), 2, mean(lambda z: 2 * sf(12.5 / abs(z))))


def four_branches() -> Structure:
    """The series system of Waarts (2000)."""

    def g(x: np.ndarray) -> np.ndarray:
        along, across = (x[0] + x[1]) / ROOT2, x[0] - x[1]
        bend = 3 + 0.1 * across**2
        return np.min([bend - along, bend + along, 7 / ROOT2 + across, 7 / ROOT2 - across], axis=0)

    return standard(g, 2, mean(lambda z: 1 if abs(z) > 3.5 else 2 * sf(3 + 0.2 * z * z), -3.5, 3.5))


def two_pairs() -> Structure:
    one = sf(7 / ROOT2)
    return standard(lambda x: 7 - np.maximum(x[0] + x[1], x[2] + x[3]), 4, one * (2 - one))


def unequal_pair() -> Structure:
    first, second = sf(6.4 / ROOT2), sf(7 / ROOT2)
    exact = first + second - first * second
    return standard(lambda x: np.minimum(6.4 - x[0] - x[1], 7 - x[0] + x[1]), 2, exact)


def two_tails() -> Structure:
    return standard(lambda x: 5 * math.sqrt(50) - np.abs(np.sum(x, axis=0)), 50, 2 * sf(5))


STRUCTURES = [rp8, rp14, rp22, rp24, rp25, rp28, rp31, rp33, rp35, rp38, rp53, rp54, rp57, rp63]
STRUCTURES += [rp75, rp77, rp89, rp107, rp110, rp111, four_branches]
STRUCTURES += [two_pairs, unequal_pair, two_tails]
