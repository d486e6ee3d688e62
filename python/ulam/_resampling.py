"""Points with equal weights, from those that a run has kept."""

import numpy as np

from ulam import _core
from ulam._arguments import seed_digits, seed_of, whole_number
from ulam._errors import AccuracyWarning, warn
from ulam._types import Floats, Rng

# Of all the points together.
MAX_COORDINATES = 2**27


def resample(points: Floats, weights: Floats, m: int, rng: Rng) -> Floats:
    if (weights < 0).any():
        raise ValueError(
            "the kept points have signed weights, since the integrand is negative in places, "
            "so they stand for no distribution; use .points with .weights"
        )
    if not 0 < (greatest := weights.max(initial=0)) < np.inf:
        raise ValueError(
            "no kept point has a weight that is positive and finite; if the integrand "
            "underflows or overflows, return its logarithm and pass log=True"
        )
    m = whole_number("m", m, 1, MAX_COORDINATES * len(weights) // points.size)
    weights = weights / greatest
    if (effective := weights.sum() ** 2 / (weights @ weights)) < 0.99 * m:
        warn(
            f"The kept points are worth {effective:,.0f} independent ones, and {m:,} were "
            "asked for, so some are repeated. Raise keep, and n if that is not enough.",
            AccuracyWarning,
        )
    chosen: Floats = points[..., _core.resample(weights, m, seed_digits(seed_of(rng)))]
    return chosen
