"""Tables that are read at places which depend on the point."""

import math
from typing import Any

import numpy as np

from ulam import _core
from ulam._tracer.array import NODE_BITS, RULES, Traced, holds_traced, known, recorder_of, rule
from ulam._tracer.compiled import apply_routine
from ulam._tracer.data import across, row_of
from ulam._tracer.elementwise import cast, make_complex, where
from ulam._tracer.errors import UntraceableError
from ulam._tracer.exactness import (
    objection,
    own_arithmetic,
    require_no_subclass,
    require_plain,
)
from ulam._types import Array

# Of a table whose entries depend on the point, which is read by a choice for each row.
MOST_CHOICES = 256


def _gather(entries: Array) -> _core.Routine:
    return _core.Routine.gather(entries)


def _search(knots: Array, is_right: bool) -> _core.Routine:
    if knots.ndim != 1 or not (knots[:-1] <= knots[1:]).all() or np.isnan(knots).any():
        raise UntraceableError("searches a table that is not sorted; sort it first")
    return _core.Routine.search(knots, is_right)


def row_at(table: Any, index: Traced) -> Any:
    """``table[index]``. An index beyond either end gives the row at that end."""
    if (result := across(lambda one: row_at(table, one), [index])) is not None:
        return result
    if (values := known(table)) is None:
        return _chosen_row(index.recorder.lift(table), index)
    if values.dtype.kind not in "biufc" or values.size == 0:
        raise UntraceableError("indexes an array that holds no numbers by its argument")
    flat = values.reshape(len(values), -1)
    parts = np.hstack([flat.real, flat.imag]) if values.dtype.kind == "c" else flat
    rows = apply_routine(index.recorder.once(_gather, np.asarray(parts, float)), [index])
    ids, width = rows.ids[..., : flat.shape[1]], flat.shape[1]
    if values.dtype.kind == "c":
        ids = ids | rows.ids[..., width:] << NODE_BITS
    kind = values.dtype.kind.replace("u", "i")
    return rows.like(ids.reshape(ids.shape[:-1] + values.shape[1:]), kind)


def columns_at(table: Any, index: Traced) -> list[Any]:
    """``[table[index, k] for k in ...]``, by one look at the table."""
    rows, before = row_at(table, index), (slice(None),) * index.ndim
    return [rows[(*before, k)] for k in range(np.shape(table)[1])]


def _chosen_row(table: Traced, index: Any) -> Any:
    if table.axis is not None:
        raise UntraceableError("indexes its batch by its argument")
    if len(table) > MOST_CHOICES:
        raise UntraceableError(
            f"indexes more than {MOST_CHOICES} of its own values by its argument"
        )
    index, result = index[(..., *[None] * (table.ndim - 1))], table[0]
    for k in range(1, len(table)):
        result = where(index >= k, table[k], result)
    return result if len(table) > 1 else where(index == index, result, result)


def _checked(index: Any, length: int) -> Any:
    """From 0 up, for an index that may count from the end."""
    if not isinstance(index, Traced):
        return np.arange(length)[index]
    index = index.like(index.ids, "f") if index.rows is None else cast(index, "f")
    index.recorder.fails_if(~((index >= -length) & (index < length)))
    return where(index < 0, index + length, index)


def _counted_row(table: Any, key: tuple[Any, ...]) -> Any:
    """``table[key]`` as columns of data, if the key starts with the counter of a loop."""
    first = key[0]
    if not isinstance(first, Traced) or first.ndim or holds_traced([table, key[1:]]):
        return None
    steps, tag = first.recorder.counters.get(int(first.ids), (None, 0))
    if steps is None or not all(isinstance(part, int | np.integer | slice) for part in key[1:]):
        return None
    return row_of(
        first.recorder, table[(np.arange(steps.start, steps.stop, steps.step), *key[1:])], tag
    )


@rule("take")
def take(table: Any, key: tuple[Any, ...]) -> Any:
    """``table[key]``, for a key with whole numbers that depend on the point."""
    table = table if isinstance(table, Traced) else _as_table(table)
    if not isinstance(table, Traced) and table.dtype.kind in "biufc":
        require_plain(table, recorder_of(key))
    if (result := _counted_row(table, key)) is not None:
        return result
    if any(part is ... for part in key):
        split = next(k for k, part in enumerate(key) if part is ...)
        skipped = table.ndim - sum(part is not None for part in key) + 1
        key = (*key[:split], *[slice(None)] * skipped, *key[split + 1 :])
    key = tuple(recorder_of(part).lift(part) if holds_traced(part) else part for part in key)
    places = [k for k, part in enumerate(key) if not isinstance(part, slice | None)]
    if any(
        (key[k].kind if isinstance(key[k], Traced) else np.asarray(key[k]).dtype.kind) not in "iu"
        for k in places
    ):
        raise IndexError("an index that depends on the point must be a whole number")
    table = table[tuple(slice(None) if k in places else part for k, part in enumerate(key))]
    table, index = np.moveaxis(table, places, range(len(places))), None
    for place, length in zip(places, table.shape, strict=False):
        own = _checked(key[place], length)
        index = own if index is None else index * length + own
    assert isinstance(index, Traced)
    result = row_at(table.reshape(-1, *table.shape[len(places) :]), index)
    if places[0] == 0 or places[-1] - places[0] >= len(places):
        return result
    return np.moveaxis(result, range(index.ndim), range(places[0], places[0] + index.ndim))


def _as_table(table: Any) -> Any:
    if holds_traced(table):
        return recorder_of(table).lift(table)
    require_no_subclass(table)
    return np.asarray(table)


@rule(np.take)
def take_along(a: Any, indices: Any, axis: Any = None, **options: Any) -> Any:
    if not holds_traced(indices):
        return RULES["move"](np.take, a, indices, axis, **options)
    a, mode = _as_table(a), options.pop("mode", "raise")
    if options:
        raise UntraceableError("calls np.take with options that cannot be traced")
    a, axis = (np.ravel(a), 0) if axis is None else (a, axis % a.ndim)
    if mode != "raise":
        last = a.shape[axis] - 1
        indices = np.clip(indices, 0, last) if mode == "clip" else indices % (last + 1)
    return take(a, (*[slice(None)] * axis, indices))


@rule(np.choose)
def choose(a: Any, choices: Any) -> Any:
    a = recorder_of(a, choices).lift(a)
    a.recorder.fails_if((a < 0) | (a >= len(choices)))
    return np.select([a == k for k in range(len(choices))], list(choices))


@rule(np.searchsorted)
def search(a: Any, v: Any, side: str = "left") -> Any:
    v, knots = recorder_of(a, v).lift(v), known(a)
    if v.kind == "c" or np.iscomplexobj(a) or side not in ("left", "right"):
        raise UntraceableError("searches among complex numbers, or on no known side")
    if knots is None:
        a = v.recorder.lift(a)
        v.recorder.fails_if(~(a[:-1] <= a[1:]))
        return np.sum(~(v[..., None] <= a) if side == "left" else ~(v[..., None] < a), axis=-1)
    if (result := across(lambda one: search(knots, one, side), [v])) is not None:
        return result
    if v.kind != "f" and knots.dtype.kind in "iu" and (reason := objection(knots.astype(int))):
        raise UntraceableError(reason)
    knots = np.asarray(knots, float)
    places = apply_routine(v.recorder.once(_search, knots, side == "right"), [v])
    return places.like(places.ids[..., 0], "i")


@rule(np.digitize)
def digitize(x: Any, bins: Any, right: bool = False) -> Any:
    side, edges = "left" if right else "right", known(bins)
    if edges is not None and len(edges) > 1 and edges[0] > edges[-1]:
        return len(edges) - search(edges[::-1], x, side)
    return search(bins, x, side)


def _in_doubles(table: Any) -> Any:
    return np.asarray(table, complex if np.iscomplexobj(table) else float)


def _segments(xp: Any, fp: Any) -> tuple[Any, bool]:
    """A row for the left of a table, for each interval, and for its last knot and beyond. Also
    whether its heights are finite."""
    starts, heights = np.concatenate([xp[:1], xp]), np.concatenate([fp[:1], fp])
    slopes = np.concatenate([np.zeros(1), np.diff(fp) / np.diff(xp), np.zeros(1)])
    is_finite = known(fp) is None or bool(np.isfinite(fp).all())
    others = [] if is_finite else [np.hstack([fp, fp[-1]])]
    return np.stack([starts, heights, slopes, *others], axis=1), is_finite


def _segment_at(xp: Any, fp: Any, x: Traced) -> tuple[list[Any], bool]:
    """The entries of the row of `_segments` for each x. Calls on one table share its copy."""
    if holds_traced([xp, fp]) or x.rows:
        table, is_finite = _segments(xp, fp)
        return columns_at(table, search(xp, x, "right")), is_finite

    def routines() -> tuple[_core.Routine, _core.Routine, bool]:
        table, is_finite = _segments(xp, fp)
        return _search(xp, True), _gather(table), is_finite

    finder, rows, is_finite = x.recorder.remembered(routines, np.interp, xp, fp)
    place = apply_routine(finder, [x])
    entries = apply_routine(rows, [place.like(place.ids[..., 0])])
    return [entries.like(ids) for ids in np.moveaxis(entries.ids, -1, 0)], is_finite


@rule(np.interp)
@own_arithmetic
def interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    x = recorder_of(x, xp, fp, left, right).lift(x)
    xp, fp = (1.0 * _as_table(y) if known(y) is None else _in_doubles(known(y)) for y in (xp, fp))
    if np.iscomplexobj(fp):

        def of(part: Any) -> Any:
            first, last = (None if y is None else part(y) for y in (left, right))
            return interp(x, xp, part(fp), first, last, period)

        return make_complex(of(np.real), of(np.imag))
    if period is not None:
        x, xp, period, left, right = x % abs(period), xp % abs(period), abs(period), None, None
        xp, fp = np.sort(xp), fp[np.argsort(xp)]
        xp, fp = np.hstack([xp[-1] - period, xp, xp[0] + period]), np.hstack([fp[-1], fp, fp[0]])
    (start, height, slope, *end), is_finite = _segment_at(xp, fp, x)
    step = np.minimum(np.maximum(x, xp[0]), xp[-1]) - start
    result = slope * step + height
    if not is_finite:
        # NumPy tries from the other end too, which gives that end's infinity or nan.
        mended = where(height == end[0], height, where(np.isinf(height), height + end[0], math.nan))
        result = where(step == 0, height, where((result == result) | (x != x), result, mended))
    result = result if left is None else where(x < xp[0], left, result)
    return result if right is None else where(x > xp[-1], right, result)


def _place_of(is_better: Any, a: Any, axis: Any = None) -> Any:
    """As `np.argmax`, where the first nan wins."""
    lines = np.ravel(a) if axis is None else np.moveaxis(a, axis, 0)
    if a.recorder.labels is not None:
        a.recorder.fails_if(a != a)
    best, place = lines[0], np.zeros_like(lines[0], int)
    for k in range(1, len(lines)):
        wins = (is_better(lines[k], best) | (lines[k] != lines[k])) & (best == best)
        best, place = where(wins, lines[k], best), where(wins, k, place)
    return place


RULES[np.argmax] = lambda a, axis=None: _place_of(np.greater, a, axis)
RULES[np.argmin] = lambda a, axis=None: _place_of(np.less, a, axis)
