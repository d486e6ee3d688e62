"""Decides whether a batch gives each point the value that it has alone."""

from typing import NamedTuple

import numpy as np

from ulam._functions.call import numbers
from ulam._functions.detect import Reading, discrepancy
from ulam._functions.spy import Site, UnsafeError, Watch, watched
from ulam._tracer import UntraceableError
from ulam._types import Floats

# The most branches whose other path is tried.
_MAX_FLIPS = 8

REDUCES = "mixes different points (a sum, mean, norm or maximum runs over the batch)"
BRANCHES = "mixes different points (it branches on a whole batch)"
RAISES = "mixes different points (under np.errstate, one point can raise for a whole batch)"
DIFFERS = "mixes different points (a point has another value alone than in a batch)"


class Sighting(NamedTuple):
    """What the spy saw."""

    complaint: str | None = None
    # Whether it ran to the end, and whether it met nothing that needs a closer look.
    has_finished: bool = True
    is_clear: bool = False


def _watch(
    reading: Reading, count: int, flipped: tuple[Site, int] | None = None
) -> tuple[Watch, object]:
    """Also gives the values, or else the exception."""
    call, watch = reading.call, Watch(count, flipped)
    try:
        value = watched(watch, call.f, call.form.pack(reading.x[:, :count].copy()), call.args)
        array = numbers(value, call.gauge)
    except (Exception, SystemExit, UnsafeError, UntraceableError) as error:
        return watch, error
    try:
        return watch, call.arrange(array, count).copy()
    except (TypeError, ValueError):
        return watch, None


def _is_harmless(reading: Reading, decision: tuple[Site, int]) -> bool:
    """Whether the other path of a branch raises, as a guard's does, or changes nothing."""
    count = reading.count_first
    watch, outcome = _watch(reading, count, decision)
    if isinstance(outcome, np.ndarray):
        return not watch.mixes and discrepancy(outcome, reading.values[:, :count]) <= 1e-9
    return watch.has_flipped and isinstance(outcome, Exception | SystemExit)


def spy_on(reading: Reading, may_catch: bool, is_declared: bool) -> Sighting:
    """A form that the user has `declared` is trusted to branch rightly on any and all."""
    count = reading.count_first
    watch, outcome = _watch(reading, count)
    # A constant may have as many entries as the batch has points.
    if watch.mixes and _watch(reading, 7 if len(reading.x) != 7 else 13)[0].mixes:
        return Sighting(REDUCES)
    if watch.raises_for_all and may_catch:
        return Sighting(RAISES)
    # Single points will tell of a loop that ran until all were done, and of a branch that some
    # points would have taken and others not.
    untried = [
        (site, turn)
        for site, decisions in watch.branches.items()
        if len(decisions) < 3 or len({outcome for outcome, _ in decisions}) == 1
        for turn, (_, whole) in enumerate(decisions[:2])
        if not (whole.is_split or (is_declared and whole.is_logical))
    ]
    if len(untried) > _MAX_FLIPS or not all(_is_harmless(reading, each) for each in untried):
        return Sighting(BRANCHES)
    has_finished = isinstance(outcome, np.ndarray)
    return Sighting(None, has_finished, has_finished and not watch.branches)


def _scale(values: Floats) -> Floats:
    return np.where(np.isfinite(values), abs(values), 0).max(axis=1, keepdims=True)  # type: ignore[no-any-return]


def differs_alone(reading: Reading, is_thorough: bool) -> bool:
    """Whether points have other values alone: all, or the two nearest to opposite corners."""
    call, count = reading.call, reading.count_first
    sums = reading.x[:, :count].sum(axis=0)
    chosen = list(range(count)) if is_thorough else [int(sums.argmin()), int(sums.argmax())]
    x, batched = reading.x[:, chosen], reading.values[:, chosen]
    try:
        alone = call.one_by_one(x)
        noise = reading.noise and max(reading.noise, abs(alone - call.one_by_one(x)).max())
    except Exception:
        # It needs a batch, so it has no value for one point alone.
        return False
    if noise:
        return bool(np.mean((abs(alone - batched) > 10 * noise).any(axis=0)) > 0.6)
    return call.differs(batched, alone, _scale(reading.values))


def differs_among(reading: Reading, strangers: Floats) -> bool:
    """Whether points have other values in a batch with these."""
    call, known = reading.call, reading.values[:, :3]
    x = np.hstack([reading.x[:, :3], strangers])
    try:
        raw = call.raw(x)
        values = None if raw.ndim == 0 else call.arrange(raw, x.shape[1])[:, :3]
    except Exception:
        # If it fails where it matters, the run will say so.
        return False
    return values is None or (not reading.noise and call.differs(values, known, _scale(known)))
