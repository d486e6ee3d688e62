"""Compares a tape with the function that it was traced from, where that matters."""

from functools import lru_cache
from typing import Any

import numpy as np

from ulam import _core
from ulam._functions.call import Call, MisreadError
from ulam._functions.probe import Probe, far_fractions, scattered
from ulam._tracer import Trace, UntraceableError
from ulam._types import Floats

DIFFERS = (
    "gave other values when traced: it may depend on the size of the batch, on the type of its "
    "argument, or on the order of rounding"
)


def difference(traced: Trace) -> UntraceableError:
    """What to say of a tape that is found to differ from its function."""
    doubt = traced.doubt and f"gave other values when traced: {traced.doubt}"
    return traced.skipped or UntraceableError(doubt or DIFFERS)


# The most evaluations: at the sides of comparisons, in one check during a run, and in all those.
_MOST_SIDES, _MOST_AT_ONCE, _MOST_IN_RUN = 24, 16, 96

# Points of the tape in each round of the search for the sides.
_CANDIDATES = 64


@lru_cache(maxsize=16)
def _first_candidates(d: int) -> Floats:
    return np.hstack([np.clip(scattered(d, _CANDIDATES), 1e-9, 1 - 1e-9), far_fractions(d)])


def samples(probe: Probe) -> Floats | None:
    """Points from all over the domain."""
    count = probe.chart.uniforms
    if count * _CANDIDATES > 2**20:
        return None
    return probe.at(np.hstack([_first_candidates(count), np.tile([1e-15, 1 - 1e-15], (count, 1))]))


def _sides(margins: _core.Function, probe: Probe, known: list[Floats], rounds: int) -> list[Floats]:
    """Points on each side of a comparison that none of the `known` points lies on.

    A side that scattered points miss too is sought near those that came closest.
    """
    found: list[Floats] = []
    missing = list(range(2 * margins.outputs))
    for x in known:
        best = _core.extremes(margins, x)
        missing = [side for side in missing if not best[side][1]]
    if not missing or probe.chart.uniforms * _CANDIDATES > 2**20:
        return found
    u = _first_candidates(probe.chart.uniforms)
    for turn in range(rounds + 1):
        x = probe.at(u)
        best = _core.extremes(margins, x)
        if reached := sorted({best[side][0] for side in missing if best[side][1]}):
            found.append(x[:, reached])
        missing = [side for side in missing if not best[side][1]]
        if not missing or turn == rounds:
            break
        centers = u[:, [best[side][0] for side in missing]]
        # Steps in the log odds, of all sizes, which come as near to a face as need be.
        centers = centers[:, np.arange(4 * _CANDIDATES) % len(missing)]
        sizes = 0.6**turn * np.geomspace(0.02, 4, 4 * _CANDIDATES)
        moves = (scattered(len(u), 4 * _CANDIDATES) + 0.618 * turn) % 1 - 0.5
        moves[:, : len(missing)] = 0
        u = np.clip(1 / (1 + (1 / centers - 1) * np.exp(sizes * moves)), 1e-15, 1 - 1e-15)
    return found


class TapeCheck:
    """Called with points, it raises `MisreadError` if the tape is wrong there."""

    def __init__(self, tape: _core.Function, call: Call, settings: dict[str, str]) -> None:
        """`settings` are the user's own for NumPy's floating-point errors."""
        self.tape, self.call, self.reason = tape, call, DIFFERS
        # Underflow and overflow are no faults at the points that ulam tries.
        self.settings: Any = {
            kind: "raise" for kind in ("invalid", "divide") if settings[kind] == "raise"
        }
        self.has_settings = not {"warn", "ignore"}.issuperset(settings.values())
        self.allowance = _MOST_IN_RUN

    def start_run(self) -> None:
        self.allowance = _MOST_IN_RUN

    def _original(self, x: Floats) -> Floats | None:
        try:
            return self.call.guarded(x)
        except Exception:
            return None

    def agrees(self, x: Floats, expected: Floats | None = None, is_strict: bool = False) -> bool:
        if self.has_settings:
            with np.errstate(all="ignore", **self.settings):
                expected = self._original(x)
        elif expected is None:
            expected = self._original(x)
        return self._matches(x, expected, None, is_strict)

    def _matches(
        self, x: Floats, expected: Floats | None, ordinary: Floats | None, is_strict: bool = False
    ) -> bool:
        """A tape with the values of single points is right, whatever this batch made of them."""
        if expected is None or _core.tape_agrees(self.tape, x, expected, ordinary, is_strict):
            return expected is not None
        if self.call.is_pointwise:
            return False
        try:
            return _core.tape_agrees(self.tape, x, self.call.one_by_one(x), ordinary, is_strict)
        except Exception:
            return False

    def passes(
        self, probe: Probe, x: Floats, values: Floats, margins: _core.Function | None, budget: int
    ) -> bool:
        """At `x`, whose `values` are known, far out, and on both sides of each comparison."""
        if not self.agrees(x, values, is_strict=True):
            return False
        others = probe.far()
        if margins is not None:
            rounds = min(max(budget.bit_length() - 14, 0) // 2, 8)
            if sides := _sides(margins, probe, [x, others], rounds):
                most = others.shape[1] + _MOST_SIDES
                others = np.concatenate([others, *sides], axis=1)[:, :most]
        return self._matches(others, self._original(others), values)

    def require(self, x: Floats) -> None:
        if not self.agrees(x):
            raise MisreadError(self.call, self.reason)

    def __call__(self, x: Floats) -> None:
        if x.shape[1] > _MOST_AT_ONCE:
            is_finite = np.isfinite(self.tape(x)).all(axis=0)
            spread = np.arange(x.shape[1]) % (x.shape[1] // _MOST_AT_ONCE)
            x = x[:, np.lexsort([spread, is_finite])[:_MOST_AT_ONCE]]
        self.allowance -= x.shape[1]
        if self.allowance >= 0:
            self.require(x)
