"""Integrals that mislead integrators, each with its exact value."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import ulam
from scipy.special import erf, gammaln, ndtr

INF = np.inf
LINE, HALF, UNIT = (-INF, INF), (0, INF), (0, 1)


class Case(NamedTuple):
    f: Callable[..., Any]
    bounds: Any
    exact: Any
    # Whether a warning is an acceptable outcome.
    may_warn: bool = False
    log: bool = False


def normal(x: Any, mean: Any, std: Any) -> Any:
    return np.exp(-0.5 * ((x - mean) / std) ** 2) / (std * math.sqrt(2 * math.pi))


def column(*values: float) -> np.ndarray:
    return np.array(values, dtype=float)[:, None]


def radius(x: Any, center: Any = 0.0) -> Any:
    return np.sqrt(np.sum((x - center) ** 2, axis=0))


H, C, K = 6.62607015e-34, 299792458.0, 1.380649e-23
SIGMA = 2 * math.pi**5 * K**4 / (15 * H**3 * C**2)


def planck(wavelength: Any) -> Any:
    return 2 * H * C**2 / wavelength**5 / (np.exp(H * C / (wavelength * K * 5000)) - 1)


def bayes_factor(g: Any, n: int = 350, r: float = 0.9338147) -> Any:
    scale = n / 16
    prior = 0.5 * np.log(scale) - gammaln(0.5) - 1.5 * np.log(g) - scale / g
    return np.exp((n - 3) / 2 * np.log1p(g) - (n - 1) / 2 * np.log1p((1 - r) * g) + prior)


def helium(x: Any) -> Any:
    return np.exp(-4 * (radius(x[:3]) + radius(x[3:]))) / radius(x[:3] - x[3:])


def correlated(d: int, rho: float, mean: float = 0.0, log: bool = False) -> Case:
    cov = rho + (1 - rho) * np.eye(d)
    precision = np.linalg.inv(cov)
    offset = -0.5 * np.linalg.slogdet(2 * np.pi * cov)[1]

    def log_density(x: Any) -> Any:
        return offset - 0.5 * np.sum((x - mean) * (precision @ (x - mean)), axis=0)

    return Case(log_density if log else lambda x: np.exp(log_density(x)), [LINE] * d, 1.0, log=log)


def peaks(centers: np.ndarray, std: float) -> Case:
    """Equal Gaussians in the unit cube, one at each row of `centers`."""
    exact = np.prod(ndtr((1 - centers) / std) - ndtr(-centers / std), axis=1).sum()

    def f(x: Any) -> Any:
        return sum(np.prod(normal(x, center[:, None], std), axis=0) for center in centers)

    return Case(f, [UNIT] * centers.shape[1], exact)


def layers(d: int, scales: list[float], shares: list[float], tilt: float = 0.0) -> Case:
    """Gaussians of different scales round one centre, each stretched along another axis."""

    def f(x: Any) -> Any:
        y = x - 2.5 - tilt * np.mean(x - 2.5, axis=0)
        widths = (scale * (1 + (np.arange(d)[:, None] == k) / 2) for k, scale in enumerate(scales))
        densities = (np.prod(normal(y, 0, width), axis=0) for width in widths)
        return sum(share * density for share, density in zip(shares, densities, strict=True))

    return Case(f, [LINE] * d, sum(shares) / (1 - tilt))


# Each of these broke another tool, by its public bug reports.
REPORTED = {
    "far peak": Case(lambda x: x * normal(x, 800, 1), LINE, 800.0),
    "oversized box": Case(
        lambda x: radius(x) ** 2 * np.exp(-(radius(x) ** 2)) / np.pi**1.5, [(-100, 100)] * 3, 1.5
    ),
    "physical units": Case(planck, HALF, SIGMA * 5000**4 / np.pi),
    "two cusps": Case(
        lambda x: np.exp(-50 * radius(x, 0.45)) + np.exp(-50 * radius(x, 0.7)),
        [UNIT] * 5,
        4.042530453726354e-6,
    ),
    "end singularity": Case(lambda x: np.log(x) / np.sqrt(x), UNIT, -4.0),
    "corner singularities": Case(ulam.integrands.watson(), [UNIT] * 3, 1.3932039296856768),
    "boolean values": Case(lambda x, y: x**2 + y**2 <= 1, [(-2, 2)] * 2, np.pi),
    "nested limits": Case(lambda x, y, z: x, [UNIT, (0, lambda x: 1 - x), UNIT], 1 / 6),
    "reversed infinite": Case(lambda x: np.exp(-(x**2)), (INF, 0), -math.sqrt(math.pi) / 2),
    "mixed scales": Case(lambda x: np.array([1, 1e60]), UNIT, np.array([1, 1e60])),
    "huge values": Case(bayes_factor, HALF, 1.1437877061524068e201),
    "singular subspace": Case(helium, [LINE] * 6, 5 * np.pi**2 / 256),
}

# Harder ones of the same kinds.
HARDER = {
    "peak at -3e4": Case(lambda x: normal(x, -3e4, 2), LINE, 1.0),
    "peak at 1e9": Case(lambda x: normal(x, 1e9, 1e6), HALF, 1.0),
    "peak at 1e-9": Case(lambda x: normal(x, 1e-9, 1e-11), LINE, 1.0),
    "near and far peaks": Case(lambda x: normal(x, 0, 1) + normal(x, 500, 1), LINE, 2.0),
    "far peak in 2-D": Case(lambda x, y: normal(x, 200, 3) * normal(y, -40, 1), [LINE] * 2, 1.0),
    "far peak in 5-D": Case(lambda x: np.prod(normal(x, 100, 1), axis=0), [LINE] * 5, 1.0),
    "a scale for each axis": Case(
        lambda x: np.exp(-np.sum(x / column(1e-9, 1, 1e9), axis=0)), [HALF] * 3, 1.0
    ),
    "two scales": Case(lambda x: 1e5 * np.exp(-1e5 * x) + 1e-5 * np.exp(-1e-5 * x), HALF, 2.0),
    "two scales as a vector": Case(
        lambda x: [np.exp(-1e6 * x), np.exp(-1e-6 * x)], HALF, np.array([1e-6, 1e6])
    ),
    "two peaks as a vector": Case(
        lambda x, y: [
            normal(x, 0.2, 0.01) * normal(y, 0.2, 0.01),
            1e-30 * normal(x, 0.7, 0.02) * normal(y, 0.6, 0.02),
        ],
        [UNIT] * 2,
        np.array([1, 1e-30]),
    ),
    "huge box": Case(lambda x: np.exp(-(radius(x, 3) ** 2)), [(-1e6, 1e6)] * 4, np.pi**2),
    "long interval": Case(lambda x: x * np.exp(-x), (0, 1e12), 1.0),
    "peak off centre": Case(
        lambda x: np.prod(normal(x, column(310, -420), 1), axis=0), [(-1000, 1000)] * 2, 1.0
    ),
    "spike on a floor": Case(lambda x: 1 + np.prod(normal(x, 0.37, 0.01), axis=0), [UNIT] * 2, 2.0),
    "five peaks": peaks(0.15 + 0.7 * (np.arange(1, 6)[:, None] * np.sqrt([2, 3, 5, 7]) % 1), 0.03),
    "three narrow peaks": peaks(np.array([[0.2] * 6, [0.5] * 6, [0.8] * 6]), 0.02),
    "spike and slab": layers(7, [1, 0.05], [0.2, 0.8]),
    "Coulomb between two points": Case(
        lambda x: 1 / radius(x[:3] - x[3:]), [UNIT] * 6, 1.88231264438966
    ),
    "ring": Case(lambda x: normal(radius(x), 3, 0.1), [LINE] * 2, 6 * np.pi),
    "banana": Case(lambda x, y: normal(x, 0, 1) * normal(y, x * x, 0.3), [LINE] * 2, 1.0),
    "diagonal ridge": Case(
        lambda x, y: normal(x - y, 0, 0.01), [UNIT] * 2, 1 - 0.02 / math.sqrt(2 * math.pi)
    ),
    "correlated 4-D": correlated(4, 0.99),
    "correlated 10-D": correlated(10, 0.9),
    "correlated and far": correlated(6, 0.95, mean=1e4, log=True),
    "Gaussian in 8-D": Case(lambda x: np.exp(-np.sum(x**2, axis=0)), [LINE] * 8, np.pi**4),
    "Gaussian in 100-D": Case(lambda x: np.exp(-np.pi * np.sum(x**2, axis=0)), [LINE] * 100, 1.0),
    "Keister in 9-D": Case(
        ulam.integrands.keister(9), [LINE] * 9, ulam.integrands.keister(9).exact
    ),
    "Cauchy in 3-D": Case(lambda x: (1 + radius(x) ** 2) ** -2, [LINE] * 3, np.pi**2),
    "slow tail": Case(lambda x: x**-1.2, (1, INF), 5.0),
    "logistic": Case(lambda x: np.exp(x) / (1 + np.exp(x)) ** 2, LINE, 1.0),
    "Bose": Case(lambda x: x**3 / (np.exp(x) - 1), HALF, np.pi**4 / 15),
    "gamma(100)": Case(lambda x: x**99 * np.exp(-x), HALF, math.gamma(100)),
    "gamma(0.1)": Case(lambda x: x**-0.9 * np.exp(-x), HALF, math.gamma(0.1)),
    "damped wave": Case(lambda x: np.exp(-x) * np.cos(10 * x), HALF, 1 / 101),
    "sinc squared": Case(lambda x: np.sinc(x) ** 2, LINE, 1.0, may_warn=True),
    "arcsine": Case(lambda x: 1 / np.sqrt(1 - x * x), (-1, 1), np.pi),
    "strong upper singularity": Case(lambda x: (1 - x) ** -0.9, UNIT, 10.0, may_warn=True),
    "logarithms": Case(lambda x: np.prod(np.log(x), axis=0), [UNIT] * 3, -1.0),
    "inner singularity": Case(lambda x: abs(x - 0.3) ** -0.5, UNIT, 2 * (0.3**0.5 + 0.7**0.5)),
    "singular plane": Case(
        lambda x, y, z: x * z * abs(y) ** -0.4, [UNIT, (-1, 1), UNIT], 0.5 / 0.6
    ),
    "Coulomb in a cube": Case(
        lambda x: 1 / radius(x), [UNIT] * 3, 1.5 * math.log(2 + 3**0.5) - np.pi / 4
    ),
    "jump at a half": Case(lambda x: x < 0.50001, UNIT, 0.50001),
    "smooth with a jump": Case(
        lambda x, y: np.exp(x + y) * (y < 0.2500003), [UNIT] * 2, (np.e - 1) * math.expm1(0.2500003)
    ),
    "small ball": Case(lambda x: radius(x, 0.6) < 0.05, [UNIT] * 3, 4 / 3 * np.pi * 0.05**3),
    "ball in 10-D": Case(ulam.integrands.ball(10), [(-1, 1)] * 10, ulam.integrands.ball(10).exact),
    "ball and a corner": Case(
        lambda x: (radius(x) < 1) | (np.min(x, axis=0) > 0.75), [UNIT] * 5, np.pi**2 / 60 + 0.25**5
    ),
    "peak near a face": peaks(np.full((1, 9), 0.3), 0.06),
    "nested ball": Case(
        lambda x, y, z: 1 + 0 * x,
        [
            (-1, 1),
            (lambda x: -np.sqrt(1 - x**2), lambda x: np.sqrt(1 - x**2)),
            (0, lambda x, y: np.sqrt(1 - x**2 - y**2)),
        ],
        2 * np.pi / 3,
    ),
    "nested and infinite": Case(lambda x, y: np.exp(-x - y), [HALF, (lambda x: x, INF)], 0.5),
    "offset": Case(lambda x: 1e9 + x[0] * x[1], [UNIT] * 2, 1e9 + 0.25),
    "tiny values": Case(
        lambda x: 1e-250 * np.exp(-(x**2)), (0, 2), 1e-250 * math.sqrt(math.pi) / 2 * erf(2)
    ),
    "Fourier": Case(
        lambda x: np.exp(3j * x - x**2), LINE, math.sqrt(math.pi) * math.exp(-2.25) + 0j
    ),
    "sum in 1000-D": Case(lambda x: np.mean(x, axis=0) ** 2, [UNIT] * 1000, 0.25 + 1 / 12000),
}

DIVERGENT = {
    "x^-2": (lambda x: x**-2.0, UNIT),
    "1/x": (lambda x: 1 / x, UNIT),
    "1/x to infinity": (lambda x: 1 / x, (1, INF)),
    "constant": (lambda x: 1 + 0 * x, HALF),
    "inner pole": (lambda x: 1 / (x - 0.3) ** 2, UNIT),
    "corner": (lambda x, y: (x * x + y * y) ** -1.5, [UNIT] * 2),
    "slow corner": (lambda x, y: 1 / (x * x + y * y), [UNIT] * 2),
    "slow radial tail": (lambda x, y: 1 / (1 + x * x + y * y), [LINE] * 2),
    "diagonal": (lambda x, y: 1 / abs(x - y), [UNIT] * 2),
}
