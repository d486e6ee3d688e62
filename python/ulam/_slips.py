"""Warnings for limits that have a meaning, and were probably meant in another."""

import numpy as np

from ulam._bounds import Bounds
from ulam._functions import Prepared, Probe, quietly


def _rises(low: object, high: object) -> bool:
    return callable(low) or callable(high) or low < high  # type: ignore[operator]


def of_corners(bounds: Bounds, are_corners: bool) -> list[str]:
    """Two ranges that were passed where two corners go, or two corners where the ranges go."""
    if len(bounds.pairs) != 2:
        return []
    (a, b), (c, d) = bounds.pairs
    is_doubtful = not (_rises(a, b) and _rises(c, d)) if are_corners else a == b
    if not (is_doubtful and _rises(a, c) and _rises(b, d)):
        return []
    flaw = "empty" if bounds.is_empty else "reversed"
    if are_corners:
        return [
            f"The two pairs were read as the lower and the upper corner, so an axis is {flaw}. If "
            "they are the ranges of two axes, pass them in one list: [(a, b), (c, d)]."
        ]
    return [
        "The two pairs in bounds were read as the ranges of two axes, so an axis is empty. If they "
        "are the lower and the upper corner, pass them as two arguments."
    ]


def of_array_limits(integrand: Prepared, probe: Probe) -> list[str]:
    """For corners: a function of each coordinate alone suggests that many integrals were meant."""
    d = len(probe.x)
    if d < 2 or integrand.shape != (d,):
        return []
    # The second point keeps every other coordinate of the first, and the third keeps the rest.
    is_even = np.arange(d) % 2 == 0
    first, other = probe.x[:, 0], probe.x[:, 1]
    x = np.stack([first, np.where(is_even, first, other), np.where(is_even, other, first)], axis=1)
    with quietly():
        values = integrand.function(x).reshape(d, -1, 3)
    kept = np.where(is_even[:, None], values[..., 1], values[..., 2])
    if not np.allclose(kept, values[..., 0], rtol=1e-12, atol=0, equal_nan=True):
        return []
    return [
        f"The limits were read as the corners of a box in {d} dimensions, and {integrand.name} "
        "gives a value for each coordinate. For one integral to each limit, call integrate for "
        "each. If a box is meant, pass it as a list of (low, high) pairs."
    ]
