"""A distribution to draw from, or a list of independent ones."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from ulam import _core, _deadline
from ulam._bounds import between
from ulam._functions import Chart, Prepared, Probe, fractions
from ulam._types import Floats
from ulam.distributions import Distribution
from ulam.distributions._foreign import distribution_of


def _first_gap(pieces: Floats, low: float, high: float) -> tuple[float, float] | None:
    """A stretch from `low` to `high` that none of the intervals in `pieces` covers."""
    slack = 1e-12 * (high - low) if np.isfinite(high - low) else 0
    for start, end in [*sorted(pieces.tolist()), [np.inf, np.inf]]:
        if low + slack < min(start, high):
            return low, min(start, high)
        low = max(low, end)
    return None


class Proposal(NamedTuple):
    parts: list[Distribution]
    scalar: bool

    @property
    def natives(self) -> list[_core.Distribution]:
        return [part._native for part in self.parts]

    @property
    def functions(self) -> list[Prepared]:
        return [function for part in self.parts for function in part._functions]

    def description(self) -> list[Any]:
        """What a checkpoint knows it by."""
        known = {id(part): part._description() for part in self.parts}
        return [known[id(part)] for part in self.parts]

    def probe(self, bounds: Floats | None) -> Probe:
        """Points that it draws, moved inside the bounds."""
        natives, dimension = self.natives, sum(part.dimension for part in self.parts)
        if bounds is not None and len(bounds) != dimension:
            raise ValueError(
                f"bounds has {len(bounds)} axes and the distribution {dimension}; give each "
                "axis one"
            )
        counts = list(itertools.accumulate(native.uniforms for native in natives))

        def place(u: Floats) -> Floats:
            groups = zip(natives, counts, strict=True)
            x = np.concatenate([part.draw(u[end - part.uniforms : end]) for part, end in groups])
            if bounds is None:
                return x
            low, high = np.sort(bounds).T[:, :, None]
            inside = between(low, high, u[np.arange(dimension) % len(u)])
            return np.where((low < x) & (x < high), x, inside)

        return Probe(place(fractions(counts[-1])), self.scalar, Chart(counts[-1], place))

    def gaps(self, bounds: Floats) -> list[str]:
        """A warning, if the bounds reach beyond where points are drawn."""
        supports = [pieces for part in self.parts for pieces in np.swapaxes(part._pieces, 0, 1)]
        turns = [part._is_circular for part in self.parts for _ in range(part.dimension)]
        for axis, (pieces, (low, high)) in enumerate(
            zip(supports, np.sort(bounds).tolist(), strict=True)
        ):
            if (gap := _first_gap(pieces, low, high)) and turns[axis]:
                raise ValueError(
                    f"the support of stats.vonmises is one turn, from {pieces[0, 0]:g} to "
                    f"{pieces[0, 1]:g}, and the bounds of axis {axis} reach beyond it; integrate "
                    "over that turn, or move it with loc="
                )
            if gap:
                return [
                    f"The proposal's support does not cover the bounds from {gap[0]:g} to "
                    f"{gap[1]:g} on axis {axis}, so that part of the integral is left out. Use a "
                    "wider proposal."
                ]
        return []


def read_proposal(proposal: Any) -> Proposal:
    if isinstance(proposal, list | tuple) and proposal:
        distinct = {id(part): part for part in proposal}
        made = {key: distribution_of(part) for key, part in _deadline.watched(distinct.items())}
        return Proposal([made[id(part)] for part in proposal], scalar=False)
    part = distribution_of(proposal)
    return Proposal([part], part._is_scalar)
