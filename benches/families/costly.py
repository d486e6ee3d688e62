"""Smooth engineering models as black boxes, for budgets of some hundreds of runs.

Each is the mean over a box that is drawn within the model's usual ranges. The exact value is by a
long run of SciPy's Sobol' points, which is good to about 1e-8.
"""

import numpy as np
from scipy import stats

from families.problem import UNIT, Drawn, Integrand


def _mean(rng: np.random.Generator, model: Integrand, ranges: list[tuple[float, float]]) -> Drawn:
    (low, high), d = np.array(ranges).T[:, :, None], len(ranges)
    first, last = low + (high - low) * (rng.uniform(0, 0.2, (2, d, 1)) + np.array([[[0]], [[0.8]]]))

    def f(u: np.ndarray) -> np.ndarray:
        return model(first + (last - first) * u)

    points = stats.qmc.Sobol(d, bits=52, seed=rng)
    exact = np.mean([f(points.random(2**16).T).mean() for _ in range(32)])
    return Drawn(f, [UNIT] * d, float(exact), jit=False)


def borehole(rng: np.random.Generator) -> Drawn:
    """The flow of water between two aquifers."""

    def flow(x: np.ndarray) -> np.ndarray:
        bore, reach, upper, top, lower, bottom, length, conductivity = x
        log = np.log(reach / bore)
        resistance = 1 + 2 * length * upper / (log * bore**2 * conductivity) + upper / lower
        return 2 * np.pi * upper * (top - bottom) / (log * resistance)

    ranges = [(0.05, 0.15), (100, 50_000), (63_070, 115_600), (990, 1110), (63.1, 116)]
    return _mean(rng, flow, [*ranges, (700, 820), (1120, 1680), (9855, 12_045)])


def piston(rng: np.random.Generator) -> Drawn:
    """The time of one cycle."""

    def period(x: np.ndarray) -> np.ndarray:
        mass, area, start, spring, pressure, ambient, filling = x
        force = pressure * area + 19.62 * mass - spring * start / area
        energy = pressure * start * ambient / filling
        volume = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * energy) - force)
        return 2 * np.pi * np.sqrt(mass / (spring + area**2 * energy / volume**2))

    ranges = [(30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), (9e4, 1.1e5)]
    return _mean(rng, period, [*ranges, (290, 296), (340, 360)])


def wing(rng: np.random.Generator) -> Drawn:
    """The weight of a light aircraft's wing."""

    def weight(x: np.ndarray) -> np.ndarray:
        area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = x
        cosine = np.cos(np.radians(sweep))
        shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
        duty = fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
        return 0.036 * area**0.758 * shape * duty + area * paint

    ranges = [(150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1), (0.08, 0.18)]
    return _mean(rng, weight, [*ranges, (2.5, 6), (1700, 2500), (0.025, 0.08)])


def cantilever(rng: np.random.Generator) -> Drawn:
    """The deflection of a beam's tip under two loads."""

    def deflection(x: np.ndarray) -> np.ndarray:
        modulus, across, down, width, depth = x
        return 4e6 / (modulus * width * depth) * np.hypot(down / depth**2, across / width**2)

    return _mean(rng, deflection, [(2.5e7, 3.3e7), (200, 800), (700, 1300), (2, 4), (2, 4)])


FAMILIES = [borehole, piston, wing, cantilever]
