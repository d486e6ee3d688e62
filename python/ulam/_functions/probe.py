"""The points at which a function is tried before a run."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ulam._types import Floats

PROBES = 13

# Distances from the faces of the unit cube, of the points that lie far out.
_DEPTHS = (2e-2, 1e-4, 1e-8)


class Chart(NamedTuple):
    """A map from the unit cube onto the whole of a domain."""

    uniforms: int
    place: Callable[[Floats], Floats]


class Probe(NamedTuple):
    """`PROBES` points inside a domain, and the way to any others."""

    x: Floats
    # Whether a function of them is expected to take shape (n,) rather than (1, n).
    scalar: bool
    chart: Chart
    # For a function of two arguments, such as a point and a parameter: the size of each, and
    # whether it is scalar.
    groups: tuple[tuple[int, bool], ...] = ()

    @classmethod
    def of_cube(cls, d: int, scalar: bool = False) -> "Probe":
        return cls(fractions(d), scalar, Chart(d, np.array))

    @classmethod
    def among(cls, x: Floats, scalar: bool = False) -> "Probe":
        """For a domain of which only these points are known."""
        count = x.shape[1]
        chart = Chart(1, lambda u: x[:, (u[0] * count).astype(int) % count])
        return cls(x[:, np.arange(PROBES) % count], scalar, chart)

    def joined(self, other: "Probe") -> "Probe":
        (first, place), (second, place_other) = self.chart, other.chart
        chart = Chart(
            first + second, lambda u: np.vstack([place(u[:first]), place_other(u[first:])])
        )
        groups = (len(self.x), self.scalar), (len(other.x), other.scalar)
        return Probe(np.concatenate([self.x, other.x]), False, chart, groups)

    def at(self, u: Floats) -> Floats:
        """The points for numbers of the cube. An ordinary point stands in for one that fails."""
        ordinary = self.x[:, :1]
        try:
            x = self.chart.place(u)
        except Exception:
            # If a limit or a quantile fails where it matters, the run will say so.
            return ordinary.repeat(u.shape[1], axis=1)
        return x if np.isfinite(x).all() else np.where(np.isfinite(x).all(axis=0), x, ordinary)

    def narrowed(self, share: float) -> "Probe":
        """With its points in that share of each axis, round the middle."""
        return self._replace(x=self.at(0.5 + share * (fractions(self.chart.uniforms) - 0.5)))

    def far(self) -> Floats:
        """Points near the domain's corners and faces, or far out where it has none."""
        return self.at(far_fractions(self.chart.uniforms))


@lru_cache(maxsize=16)
def scattered(d: int, count: int) -> Floats:
    """Points of the unit cube. They are shared, and must not be changed."""
    steps = np.sqrt(np.arange(d) * 1.7 + 2.0)[:, None]
    points: Floats = (0.31 + steps * np.arange(1.0, count + 1) ** 2) % 1
    return points


def fractions(d: int) -> Floats:
    """`PROBES` scattered points of the unit cube, away from its faces."""
    return 0.04 + 0.92 * scattered(d, PROBES)


@lru_cache(maxsize=16)
def far_fractions(d: int) -> Floats:
    """At each depth: two opposite corners, and two points with a third of the axes at each end."""
    middle, axes = fractions(d), np.arange(d)
    columns = []
    for turn, depth in enumerate(_DEPTHS):
        near = depth * (0.5 + middle[:, turn])
        columns += [near, 1 - near]
        if d > 1:
            choices = [near, 1 - near, middle[:, -turn]]
            columns += [np.choose((sign * axes + turn) % 3, choices) for sign in (1, -1)]
    return np.array(columns).T
