"""Compares a tape with the function that it was traced from, where that matters."""

import numpy as np

from ulam import _core
from ulam._functions.call import Call, MisreadError
from ulam._functions.probe import Probe, far_fractions, scattered
from ulam._types import Floats

DIFFERS = (
    "gave other values when traced: it may depend on the size of the batch, on the type of its "
    "argument, or on the order of rounding"
)

# Relative differences that are no sign of a fault. Far out, each library loses its own digits.
_TOLERANCE, _FAR_TOLERANCE = 1e-9, 1e-6

# The most evaluations: at the sides of comparisons, in one check during a run, and in all those.
_MOST_SIDES, _MOST_AT_ONCE, _MOST_IN_RUN = 24, 16, 96

# Points of the tape in each round of the search for the sides.
_CANDIDATES = 64


def _mismatch(
    tape: _core.Function, x: Floats, expected: Floats, tolerance: float, floor: Floats | float
) -> bool:
    """Differences below `floor` do not count, nor those that the order of rounding can make."""
    values = tape(x)
    if values.shape != expected.shape:
        return True
    gaps = abs(values - expected)
    is_close = gaps <= tolerance * np.minimum(abs(values), abs(expected)) + floor
    if is_close.all():
        return False
    is_close |= ~(np.isfinite(values) | np.isfinite(expected))
    doubtful = ~is_close.all(axis=0)
    if not doubtful.any():
        return False
    ranges = tape.rounding_ranges(np.ascontiguousarray(x[:, doubtful]))
    is_excused = is_close[:, doubtful] | (gaps[:, doubtful] <= 4 * ranges) | (ranges == np.inf)
    return not is_excused.all()


def _floor(values: Floats) -> Floats:
    sizes = np.where(np.isfinite(values), abs(values), 0)
    return 1e-14 * sizes.max(axis=1, keepdims=True) + 1e-290  # type: ignore[no-any-return]


def _sides(margins: _core.Function, probe: Probe, known: Floats, rounds: int) -> Floats:
    """Points on each side of a comparison that none of the `known` points lies on.

    A side that scattered points miss too is sought near those that came closest.
    """

    def signed(x: Floats) -> Floats:
        values = margins(x)
        return np.fmax(np.vstack([values, -values]), -np.inf)

    missing = np.flatnonzero(signed(known).max(axis=1) <= 0)
    found = [known[:, :0]]
    if len(missing) == 0 or probe.chart.uniforms * _CANDIDATES > 2**20:
        return found[0]
    steps = scattered(probe.chart.uniforms, _CANDIDATES)
    u = np.hstack([np.clip(steps, 1e-9, 1 - 1e-9), far_fractions(len(steps))])
    for turn in range(rounds + 1):
        x = probe.at(u)
        values = signed(x)[missing]
        best, is_reached = values.argmax(axis=1), values.max(axis=1) > 0
        found.append(x[:, best[is_reached]])
        missing, centers = missing[~is_reached], u[:, best[~is_reached]]
        if len(missing) == 0 or turn == rounds:
            break
        # Steps in the log odds, of all sizes, which come as near to a face as need be.
        centers = centers[:, np.arange(4 * _CANDIDATES) % len(missing)]
        sizes = 0.6**turn * np.geomspace(0.02, 4, 4 * _CANDIDATES)
        moves = (scattered(len(u), 4 * _CANDIDATES) + 0.618 * turn) % 1 - 0.5
        moves[:, : len(missing)] = 0
        u = np.clip(1 / (1 + (1 / centers - 1) * np.exp(sizes * moves)), 1e-15, 1 - 1e-15)
    return np.hstack(found)[:, :_MOST_SIDES]


class TapeCheck:
    """Called with points, it raises `MisreadError` if the tape is wrong there."""

    def __init__(self, tape: _core.Function, call: Call, settings: dict[str, str]) -> None:
        """`settings` are the user's own for NumPy's floating-point errors."""
        self.tape, self.call = tape, call
        self.raising = {
            kind: "raise" for kind in ("invalid", "divide") if settings[kind] == "raise"
        }
        self.allowance = _MOST_IN_RUN

    def start_run(self) -> None:
        self.allowance = _MOST_IN_RUN

    def _original(self, x: Floats) -> Floats | None:
        try:
            return self.call.values(x.copy())
        except Exception:
            return None

    def agrees(self, x: Floats, expected: Floats | None = None) -> bool:
        if expected is None or self.raising:
            with np.errstate(all="ignore", **self.raising):  # type: ignore[arg-type]
                expected = self._original(x)
        with np.errstate(all="ignore"):
            return expected is not None and not _mismatch(
                self.tape, x, expected, _TOLERANCE, _floor(expected)
            )

    def passes(
        self, probe: Probe, x: Floats, values: Floats, margins: _core.Function | None, budget: int
    ) -> bool:
        """At `x`, whose `values` are known, far out, and on both sides of each comparison."""
        if not self.agrees(x, values):
            return False
        others = probe.far()
        if margins is not None:
            rounds = min(max(budget.bit_length() - 14, 0) // 2, 8)
            others = np.hstack([others, _sides(margins, probe, np.hstack([x, others]), rounds)])
        # A value far out stands for a long stretch, so a small one matters there.
        expected, floor = self._original(others), _floor(values) / (1 + abs(others).max(axis=0))
        return expected is not None and not _mismatch(
            self.tape, others, expected, _FAR_TOLERANCE, floor
        )

    def require(self, x: Floats) -> None:
        if not self.agrees(x):
            raise MisreadError(self.call, DIFFERS)

    def __call__(self, x: Floats) -> None:
        if x.shape[1] > _MOST_AT_ONCE:
            is_finite = np.isfinite(self.tape(x)).all(axis=0)
            spread = np.arange(x.shape[1]) % (x.shape[1] // _MOST_AT_ONCE)
            x = x[:, np.lexsort([spread, is_finite])[:_MOST_AT_ONCE]]
        self.allowance -= x.shape[1]
        if self.allowance >= 0:
            self.require(x)
