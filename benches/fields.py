"""Integrals from several sciences, typed as their users would, with answers found another way."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from families.problem import HALF, LINE, UNIT, gauss_rule, squares
from hard import Case
from scipy import integrate, special

TURN = (-np.pi, np.pi)


def quad(f: Callable[[float], float], low: float, high: float, **options: object) -> float:
    return integrate.quad(f, low, high, epsabs=0, epsrel=1e-11, limit=2000, **options)[0]


def length(x: np.ndarray) -> np.ndarray:
    return np.sqrt(squares(x))


def round_ring(
    link: Callable[[np.ndarray, np.ndarray], np.ndarray], ends: tuple[float, float], sites: int
) -> Case:
    """The product of a link between each site of a ring and the next, by a transfer matrix."""
    nodes, weights = gauss_rule(*ends, 300)
    exact = np.trace(np.linalg.matrix_power(link(nodes[:, None], nodes) * weights, sites))
    return Case(lambda x: np.prod(link(x, np.roll(x, 1, axis=0)), axis=0), [ends] * sites, exact)


def cross_section() -> Case:
    """A resonance in x1 x2 over falling tables, with a cut on the angle that the boost moves."""
    knots = np.geomspace(1e-3, 1, 24)
    table = (1 - knots) ** 4 / knots**1.2

    def flux(x1: np.ndarray, x2: np.ndarray) -> np.ndarray:
        line = 1 / ((x1 * x2 - 0.01) ** 2 + 3e-4**2)
        return np.interp(x1, knots, table) * np.interp(x2, knots, table) * line

    def widest(x1: np.ndarray, x2: np.ndarray) -> np.ndarray:
        return np.tanh(np.maximum(2.5 - 0.5 * np.abs(np.log(x1 / x2)), 0))

    def f(x1: np.ndarray, x2: np.ndarray, cosine: np.ndarray, turn: np.ndarray) -> np.ndarray:
        decay = (1 + cosine**2) * (1 + 0.2 * np.cos(2 * turn))
        return flux(x1, x2) * decay * (np.abs(cosine) < widest(x1, x2))

    def inner(x1: float) -> float:
        near = (0.01 + 3e-4 * np.sinh(np.arange(-8, 9))) / x1
        edges = np.unique(np.clip([*knots, *near, x1, *(x1 * np.exp([-5, 5]))], 1e-3, 1))
        x2, weights = np.hstack([gauss_rule(*ends, 10) for ends in itertools.pairwise(edges)])
        most = widest(x1, x2)
        return weights @ (flux(x1, x2) * 4 * np.pi * (most + most**3 / 3))

    edges = np.unique([*knots, *np.geomspace(5e-3, 1, 60)])
    x1, weights = np.hstack([gauss_rule(*ends, 8) for ends in itertools.pairwise(edges)])
    return Case(f, [(1e-3, 1), (1e-3, 1), (-1, 1), TURN], weights @ [inner(x) for x in x1])


def wheel() -> Case:
    """The period of the wheel with three spokes."""

    def f(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, e: np.ndarray) -> np.ndarray:
        # The determinant of the graph's Laplacian without its hub, in terms that cannot cancel.
        spokes = a * b * c + a * b * (e + 1) + b * c * (d + 1) + a * c * (d + e)
        return (spokes + (a + b + c) * (d * e + d + e)) ** -2

    return Case(f, [HALF] * 5, 6 * special.zeta(3))


def green_function() -> Case:
    """Of the cubic lattice, inside the band."""
    t, weights = np.hstack([gauss_rule(start, start + 5, 24) for start in range(0, 3000, 5)])
    exact = -1j * weights @ (np.exp(1j * (0.5 + 0.01j) * t) * special.j0(t) ** 3)
    return Case(
        lambda k: 1 / (0.5 + 0.01j - np.sum(np.cos(k), axis=0)), [TURN] * 3, exact * 8 * np.pi**3
    )


def coulomb() -> Case:
    """The repulsion of two 1s electrons whose nuclei are 1.4 apart."""
    other, r = np.array([[0], [0], [1.4]]), 1.4

    def f(x: np.ndarray) -> np.ndarray:
        clouds = np.exp(-2 * length(x[:3]) - 2 * length(x[3:] - other))
        return clouds / length(x[:3] - x[3:]) / np.pi**2

    return Case(f, [LINE] * 6, 1 / r - math.exp(-2 * r) * (1 / r + 11 / 8 + 3 * r / 4 + r * r / 6))


def eigenvalues() -> Case:
    """Mehta's integral for a Hermitian matrix of size 5, which has 120 modes."""

    def f(x: np.ndarray) -> np.ndarray:
        gaps = math.prod(x[i] - x[j] for i, j in itertools.combinations(range(5), 2))
        return gaps**2 * np.exp(-squares(x) / 2)

    return Case(f, [LINE] * 5, (2 * np.pi) ** 2.5 * math.prod(map(math.factorial, range(1, 6))))


def double_wells() -> Case:
    """A scalar field on eight sites."""
    return round_ring(lambda a, b: np.exp(-2 * (a - b) ** 2 - 2 * (a * a - 1) ** 2), (-4, 4), 8)


def rotors() -> Case:
    """Six plane spins in a weak field."""
    return round_ring(lambda a, b: np.exp(4 * np.cos(a - b) + 0.1 * np.cos(a)), TURN, 6)


def trimer() -> Case:
    """Three beads on two stiff bonds, with one bead at the origin."""

    def bond(r: Any) -> Any:
        return np.exp(-20 * (r - 1) ** 2)

    exact = quad(lambda r: 4 * np.pi * r * r * bond(r), 0, 3) ** 2
    return Case(lambda x: bond(length(x[:3])) * bond(length(x[3:] - x[:3])), [LINE] * 6, exact)


def beam() -> Case:
    """A Gaussian beam through two thin astigmatic lenses."""
    step = np.kron([[1, -1], [-1, 1]], np.eye(2))
    matrix = np.diag([1, 4, 0.3, 0.5]) + 0.8j * step + 0.3j * np.diag([1, -1, 0.5, 0])
    exact = np.pi**2 / np.prod(np.sqrt(np.linalg.eigvals(matrix)))
    return Case(lambda x: np.exp(-np.sum(x * (matrix @ x), axis=0)), [LINE] * 4, exact)


def fusion() -> Case:
    """A thermal reaction rate, whose Gamow peak lies in the tails of two Maxwell distributions."""

    def rate(speed: Any) -> Any:
        return np.exp(-120 / speed) / speed

    def relative(v: float) -> float:
        return v * v * np.exp(-v * v / 4) / (2 * np.sqrt(np.pi))

    def f(v: np.ndarray) -> np.ndarray:
        return np.exp(-squares(v) / 2) / (2 * np.pi) ** 3 * rate(length(v[:3] - v[3:]))

    return Case(f, [LINE] * 6, quad(lambda v: relative(v) * rate(v), 1, 20))


def copula() -> Case:
    """Clayton's density for five losses."""

    def f(u: np.ndarray) -> np.ndarray:
        return 945 * np.prod(u**-3, axis=0) * (np.sum(u**-2, axis=0) - 4) ** -5.5

    return Case(f, [UNIT] * 5, 1.0)


def susceptibility() -> Case:
    """The fourth integral of the Ising class."""

    def f(u: np.ndarray) -> np.ndarray:
        return np.sum(u + 1 / u, axis=0) ** -2 / np.prod(u, axis=0) / 6

    return Case(f, [HALF] * 4, 7 * special.zeta(3) / 12)


def view_factor() -> Case:
    """Between two unit squares that share an edge at a right angle."""

    def f(x: np.ndarray, y: np.ndarray, along: np.ndarray, z: np.ndarray) -> np.ndarray:
        return y * z / (np.pi * ((x - along) ** 2 + y * y + z * z) ** 2)

    angles = np.pi / 2 - math.sqrt(2) * math.atan(math.sqrt(0.5))
    return Case(f, [UNIT] * 4, (angles + math.log(3 / 4) / 4) / np.pi)


def alleles() -> Case:
    """The likelihood of counts of four kinds, over a simplex given by nested limits."""
    counts = np.array([310, 42, 7, 141])

    def f(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
        return a**310 * b**42 * c**7 * (1 - a - b - c) ** 141

    exact = math.exp(special.gammaln(counts + 1).sum() - special.gammaln(counts.sum() + 4))
    return Case(f, [UNIT, (0, lambda a: 1 - a), (0, lambda a, b: 1 - a - b)], exact)


def degeneracy() -> Case:
    """Cosmological data that fix products of powers far better than the parameters."""

    def bell(x: Any, mean: float, width: float) -> Any:
        return np.exp(-0.5 * ((x - mean) / width) ** 2)

    def f(matter: np.ndarray, h: np.ndarray, clumping: np.ndarray) -> np.ndarray:
        lensing = bell(clumping * np.sqrt(matter), 0.44, 0.003)
        return bell(matter * h**3, 0.096, 0.0003) * lensing * bell(h, 0.7, 0.04)

    def given(h: float) -> float:
        inner = quad(lambda p: bell(p, 0.096, 0.0003) / math.sqrt(p), 0.093, 0.099)
        return inner * h**-1.5 * 0.003 * math.sqrt(2 * np.pi) * bell(h, 0.7, 0.04)

    return Case(f, [(0, 2), (0.4, 1), (0, 3)], quad(given, 0.4, 1))


FIELDS: list[Callable[[], Case]] = [
    cross_section,
    wheel,
    green_function,
    coulomb,
    eigenvalues,
    double_wells,
    rotors,
    trimer,
    beam,
    fusion,
    copula,
    susceptibility,
    view_factor,
    alleles,
    degeneracy,
]
