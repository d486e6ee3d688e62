"""Simple problems of one to three coordinates, from which others are composed.

Each has one difficulty, and the same bounds whatever is drawn, so their products can be added.
"""

import numpy as np
from scipy import special

from families.problem import HALF, LINE, UNIT, Drawn, Family, log_uniform, squares

ROOT = np.sqrt(2 * np.pi)


def bell(x: np.ndarray, center: float = 0.0, width: float = 1.0) -> np.ndarray:
    """Its integral over the line is `ROOT * width`."""
    return np.exp(-0.5 * ((x - center) / width) ** 2)


def cut(rng: np.random.Generator) -> Drawn:
    a, b = rng.uniform(1.1, 5, 2)
    return Drawn(lambda x: 1.0 * (a * x[0] + b * x[1] < 1), [UNIT] * 2, 1 / (2 * a * b))


def octant(rng: np.random.Generator) -> Drawn:
    radius = rng.uniform(0.3, 1)
    return Drawn(lambda x: 1.0 * (squares(x) < radius**2), [UNIT] * 3, np.pi * radius**3 / 6)


def tail(rng: np.random.Generator) -> Drawn:
    start = rng.uniform(1, 5)
    return Drawn(lambda x: (x[0] > start) * bell(x[0]), [LINE], ROOT * special.ndtr(-start))


def long_wait(rng: np.random.Generator) -> Drawn:
    start = rng.uniform(3, 15)

    def f(x: np.ndarray) -> np.ndarray:
        return np.exp(-x[0] - x[1]) * (x[0] + x[1] > start)

    return Drawn(f, [HALF] * 2, (1 + start) * np.exp(-start))


def two_modes(rng: np.random.Generator) -> Drawn:
    (left, right), width = rng.uniform(2, 8, 2), rng.uniform(0.4, 1.2)
    weight = log_uniform(rng, 0.2, 5)

    def f(x: np.ndarray) -> np.ndarray:
        return bell(x[0], -left, width) + weight * bell(x[0], right, width)

    return Drawn(f, [LINE], ROOT * width * (1 + weight))


def boxed_modes(rng: np.random.Generator) -> Drawn:
    """The ends cut under 1e-15 of each."""
    centers, width = rng.uniform(0.17, 0.83, rng.integers(2, 5)), log_uniform(rng, 0.004, 0.02)

    def f(x: np.ndarray) -> np.ndarray:
        return sum(bell(x[0], center, width) for center in centers)

    return Drawn(f, [UNIT], ROOT * width * len(centers))


def two_scales(rng: np.random.Generator) -> Drawn:
    center, wide, share = rng.normal(), log_uniform(rng, 8, 60), log_uniform(rng, 0.1, 3)

    def f(x: np.ndarray) -> np.ndarray:
        return bell(x[0], center) + share / wide * bell(x[0], center, wide)

    return Drawn(f, [LINE], ROOT * (1 + share))


def heavy_tail(rng: np.random.Generator) -> Drawn:
    center, width, power = rng.normal(), log_uniform(rng, 0.3, 3), rng.uniform(0.9, 2)
    exact = width * special.beta(0.5, power - 0.5)
    return Drawn(lambda x: (1 + ((x[0] - center) / width) ** 2) ** -power, [LINE], exact)


def pole(rng: np.random.Generator) -> Drawn:
    power = rng.uniform(0.2, 0.75)
    return Drawn(lambda x: x[0] ** -power, [UNIT], 1 / (1 - power))


def wave(rng: np.random.Generator) -> Drawn:
    rate, phase = log_uniform(rng, 5, 60), rng.uniform(0, 2 * np.pi)
    exact = 0.7 + (np.sin(rate + phase) - np.sin(phase)) / rate
    return Drawn(lambda x: 0.7 + np.cos(rate * x[0] + phase), [UNIT], exact)


def bend(rng: np.random.Generator) -> Drawn:
    curve, width = rng.uniform(0.2, 1), log_uniform(rng, 0.3, 1)

    def f(x: np.ndarray) -> np.ndarray:
        return bell(x[0]) * bell(x[1] - curve * x[0] ** 2, 0, width)

    return Drawn(f, [LINE] * 2, ROOT**2 * width)


def comb(rng: np.random.Generator) -> Drawn:
    """A whole number of teeth, of which the ends may split one."""
    teeth, sharpness, phase = rng.integers(1, 12), log_uniform(rng, 5, 200), rng.random()

    def f(x: np.ndarray) -> np.ndarray:
        return np.exp(sharpness * (np.cos(2 * np.pi * (teeth * x[0] + phase)) - 1))

    return Drawn(f, [UNIT], special.i0e(sharpness))


def ring(rng: np.random.Generator) -> Drawn:
    area, width = rng.uniform(2, 9), rng.uniform(0.4, 1.5)
    exact = np.pi * ROOT * width * special.ndtr(area / width)
    return Drawn(lambda x: bell(squares(x), area, width), [LINE] * 2, exact)


def payoff(rng: np.random.Generator) -> Drawn:
    level, spread = rng.uniform(0, 3), rng.uniform(0.2, 0.8)
    strike = np.exp(spread * level)
    exact = np.exp(spread**2 / 2) * special.ndtr(spread - level) - strike * special.ndtr(-level)

    def f(x: np.ndarray) -> np.ndarray:
        return np.maximum(bell(x[0], spread) * np.exp(spread**2 / 2) - strike * bell(x[0]), 0)

    return Drawn(f, [LINE], ROOT * exact)


def windows(rng: np.random.Generator) -> Drawn:
    """Two bands of a decay."""
    a, b, c, d = np.cumsum(rng.uniform(0.2, 1.5, 4))

    def f(x: np.ndarray) -> np.ndarray:
        return np.exp(-x[0]) * (((a < x[0]) & (x[0] < b)) | ((c < x[0]) & (x[0] < d)))

    return Drawn(f, [HALF], np.exp(-np.array([a, b, c, d])) @ [1, -1, 1, -1])


def decades(rng: np.random.Generator) -> Drawn:
    """Two decays whose scales lie far apart."""
    slow, share = log_uniform(rng, 30, 3000), log_uniform(rng, 0.2, 5)
    return Drawn(lambda x: np.exp(-x[0]) + share / slow * np.exp(-x[0] / slow), [HALF], 1 + share)


FACTORS: list[Family] = [cut, octant, tail, long_wait, two_modes, boxed_modes, two_scales]
FACTORS += [heavy_tail, pole, wave, bend]

# Tune on no problem that holds one of these.
HELD_OUT: list[Family] = [comb, ring, payoff, windows, decades]
