"""Payoffs on a price that starts at 1, as quants type them. Nothing is discounted."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from families.problem import UNIT, Drawn, dimension, gauss_rule


class Walk(NamedTuple):
    """The logarithm of the price, with the mean and the deviation of one step."""

    steps: int
    drift: float
    noise: float
    strike: float

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Walk":
        steps, volatility = dimension(rng, 6, 64), rng.uniform(0.15, 0.45)
        drift = (rng.uniform(0, 0.06) - volatility**2 / 2) / steps
        return cls(steps, drift, volatility / math.sqrt(steps), rng.uniform(0.85, 1.15))

    def logs(self, u: np.ndarray) -> np.ndarray:
        return np.cumsum(self.drift + self.noise * special.ndtri(u), axis=0)

    def law_of_mean(self) -> tuple[float, float]:
        weights = np.arange(1, self.steps + 1) / self.steps
        return self.drift * weights.sum(), self.noise * math.sqrt(weights @ weights)


def _payoff_above(
    mean: np.ndarray | float, deviation: np.ndarray | float, strike: float, level: float
) -> np.ndarray:
    """The mean of (e^X - strike) where X > level, for a normal X."""
    score = (mean - level) / deviation
    return np.exp(mean + deviation**2 / 2) * special.ndtr(
        score + deviation
    ) - strike * special.ndtr(score)


def asian(rng: np.random.Generator) -> Drawn:
    """A call on the geometric mean."""
    walk = Walk.draw(rng)
    exact = _payoff_above(*walk.law_of_mean(), walk.strike, math.log(walk.strike))

    def f(u: np.ndarray) -> np.ndarray:
        return np.maximum(np.exp(np.mean(walk.logs(u), axis=0)) - walk.strike, 0)

    return Drawn(f, [UNIT] * walk.steps, float(exact))


def digital(rng: np.random.Generator) -> Drawn:
    walk = Walk.draw(rng)
    level = math.log(walk.strike)
    exact = stats.norm.sf(level, *walk.law_of_mean())
    return Drawn(
        lambda u: 1.0 * (np.mean(walk.logs(u), axis=0) > level), [UNIT] * walk.steps, exact
    )


def barrier(rng: np.random.Generator) -> Drawn:
    walk = Walk.draw(rng)
    return knocked_out(walk, math.log(walk.strike * rng.uniform(1.25, 1.6)))


def knocked_out(walk: Walk, top: float) -> Drawn:
    """A call that is knocked out above a level, by a recursion over the steps."""

    def f(u: np.ndarray) -> np.ndarray:
        logs = walk.logs(u)
        return np.maximum(np.exp(logs[-1]) - walk.strike, 0) * (np.max(logs, axis=0) < top)

    x, weights = gauss_rule(-9 * walk.noise * math.sqrt(walk.steps), top, 400)
    last = [
        _payoff_above(x + walk.drift, walk.noise, walk.strike, end)
        for end in (math.log(walk.strike), top)
    ]
    step = stats.norm.pdf(x, np.r_[x, 0][:, None] + walk.drift, walk.noise) * weights
    values = last[0] - last[1]
    for _ in range(walk.steps - 2):
        values = step[:-1] @ values
    return Drawn(f, [UNIT] * walk.steps, step[-1] @ values)


def lookback(rng: np.random.Generator) -> Drawn:
    """The greatest price less the last, by the identity of Spitzer (1956)."""
    walk = Walk.draw(rng)

    def f(u: np.ndarray) -> np.ndarray:
        logs = walk.logs(u)
        return np.exp(np.maximum(np.max(logs, axis=0), 0)) - np.exp(logs[-1])

    k = np.arange(1, walk.steps + 1)
    capped, greatest = 1 + _payoff_above(k * walk.drift, np.sqrt(k) * walk.noise, 1, 0), [1.0]
    for count in k:
        greatest.append(capped[:count] @ greatest[::-1] / count)
    last = math.exp(walk.steps * (walk.drift + walk.noise**2 / 2))
    return Drawn(f, [UNIT] * walk.steps, greatest[-1] - last)


def best_of(rng: np.random.Generator) -> Drawn:
    """A call on the best of several assets. Given their common factor they are independent."""
    d, strike = dimension(rng, 6, 16), rng.uniform(1, 1.4)
    deviations, loadings = rng.uniform(0.15, 0.45, (d, 1)), rng.uniform(0.2, 0.8, (d, 1))
    means, shared = -(deviations**2) / 2, deviations * loadings
    own = np.sqrt(deviations**2 - shared**2)
    factor = np.linalg.cholesky(shared * shared.T + np.diagflat(own**2))

    def f(u: np.ndarray) -> np.ndarray:
        return np.maximum(np.exp(np.max(means + factor @ special.ndtri(u), axis=0)) - strike, 0)

    (z, z_weights), (x, x_weights) = gauss_rule(-9, 9, 200), gauss_rule(math.log(strike), 5, 400)
    below = special.log_ndtr((x - (means + shared * z)[:, :, None]) / own[:, :, None]).sum(axis=0)
    exact = (z_weights * stats.norm.pdf(z)) @ -np.expm1(below) @ (x_weights * np.exp(x))
    return Drawn(f, [UNIT] * d, exact)


FAMILIES = [asian, digital, barrier, lookback, best_of]
