"""Indexing, assignment, and the functions that only move entries about.

NumPy itself does the moving, on codes that name each entry's node and point. The result is
sound if the points still lie in order along one axis.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ulam._tracer.array import (
    NODE_BITS,
    RULES,
    Traced,
    holds_traced,
    lift_all,
    recorder_of,
    rule,
)
from ulam._tracer.data import across, rearranged, reshaped
from ulam._tracer.elementwise import Places, cast, common_frame, where, widest
from ulam._tracer.errors import MixesPointsError, UntraceableError
from ulam._tracer.recorder import Recorder
from ulam._types import Array

POINT_SHIFT = 2 * NODE_BITS
NODES = (1 << POINT_SHIFT) - 1
EVERYTHING = slice(None)


def _points(count: int, axis: int, ndim: int) -> Array:
    return np.arange(1, count + 1).reshape([-1 if k == axis else 1 for k in range(ndim)])


@rule("codes")
def _codes(x: Traced) -> Array:
    shape = x.shape
    return (
        x.ids.copy()
        if x.axis is None
        else x.ids | _points(shape[x.axis], x.axis, x.ndim) << POINT_SHIFT
    )


def _decode(recorder: Recorder, codes: Array, kind: str) -> Traced:
    codes = np.asarray(codes)
    points, ids = codes >> POINT_SHIFT, np.asarray(codes & NODES)
    for axis in (k for k, size in enumerate(codes.shape) if size == recorder.count):
        first = ids.take([0], axis)
        is_ordered = (points == 0) | (points == _points(codes.shape[axis], axis, codes.ndim))
        if (is_ordered & (ids == first)).all():
            return Traced(recorder, first, kind, axis)
    if points.any():
        raise MixesPointsError("it moves entries along the batch")
    return Traced(recorder, ids, kind)


@rule("cells")
def from_cells(recorder: Recorder, cells: Array) -> Traced:
    """From what ``np.array`` makes of a list of stand-ins."""
    entries = [
        Traced(recorder, np.array(cell.code), cell.kind)
        if hasattr(cell, "code")
        else recorder.lift(cell)
        for cell in cells.flat
    ]
    kind = widest(entries)
    zero = recorder.graph.constant(0.0) << NODE_BITS
    codes = [x.ids | zero * (kind == "c" and x.kind != "c") for x in entries]
    return _decode(recorder, np.reshape(codes, cells.shape), kind)


@rule("gather")
def gather(recorder: Recorder, items: Any) -> Traced:
    """Stacks a list, whose items may broadcast."""
    parts = lift_all(*items) if holds_traced(items) else list(map(recorder.lift, items))
    if any(x.rows for x in parts):
        ndim = max(x.ndim for x in parts)
        parts = [x[(None,) * (ndim - x.ndim)] for x in parts]
        if (
            result := across(
                lambda *each: gather(recorder, [x[0] for x in each]), [x[None] for x in parts]
            )
        ) is not None:
            return result  # type: ignore[no-any-return]
    (shape, axis, mask), kind = common_frame(parts), widest(parts)
    ids = np.array([np.broadcast_to(cast(x, kind).ids, shape) for x in parts])
    return Traced(recorder, ids, kind, None if axis is None else axis + 1, mask)


@rule("move")
def _move(function: Callable[..., Any], arrays: Any, *args: Any, **keywords: Any) -> Any:
    if holds_traced([*args, *keywords.values()]):
        raise UntraceableError(
            f"calls np.{function.__name__} with positions that depend on the point"
        )
    is_out = any(isinstance(arg, np.ndarray) for arg in args[_OUT_POSITIONS.get(function, 9) :])
    if is_out or keywords.keys() & {"out", "dtype"} or (function in _VARIADIC and args):
        raise UntraceableError(f"calls np.{function.__name__} with options that cannot be traced")
    recorder = recorder_of(arrays)
    is_list = isinstance(arrays, list | tuple)
    parts = lift_all(*(arrays if is_list else [arrays]))
    if function in _RESHAPES and not is_list and parts[0].rows:
        shape = function(np.empty(parts[0].shape, "V0"), *args, **keywords).shape
        if (result := reshaped(parts[0], shape)) is not None:
            return result
    kind = widest(parts)
    codes = [_codes(cast(x, kind)) for x in parts]
    moved = function(codes if is_list else codes[0], *args, **keywords)

    def decode(part: Array) -> Traced:
        result = _decode(recorder, part, kind)
        return recorder.alias(parts[0], result) if function in _VIEWS and not is_list else result

    return list(map(decode, moved)) if isinstance(moved, list | tuple) else decode(moved)


# The functions that may give a view, and those that always copy.
_VIEWS: set[Any] = {np.reshape, np.ravel, np.squeeze, np.expand_dims, np.broadcast_to, np.diagonal}
_VIEWS |= {np.flip, np.flipud, np.fliplr, np.split, np.array_split, np.vsplit, np.hsplit}
_VIEWS |= (_VARIADIC := {np.atleast_1d, np.atleast_2d})
_RESHAPES: set[Any] = {np.reshape, np.ravel, np.squeeze, np.expand_dims, *_VARIADIC}
_COPIES: set[Any] = {np.roll, np.tile, np.repeat, np.delete}
_COPIES |= {np.stack, np.vstack, np.hstack, np.dstack, np.column_stack, np.concatenate}
# Of the argument `out`, among those after the first.
_OUT_POSITIONS: dict[Any, int] = {np.stack: 1, np.concatenate: 1, np.take: 2}

for _function in _VIEWS | _COPIES:
    RULES[_function] = partial(_move, _function)


@rule(np.block)
def block(arrays: Any) -> Any:
    def depth(item: Any) -> int:
        return 1 + depth(item[0]) if isinstance(item, list) else 0

    def join(item: Any, count: int) -> Any:
        if not isinstance(item, list):
            return np.reshape(item, (1,) * (count - np.ndim(item)) + np.shape(item))
        return np.concatenate([join(part, count) for part in item], -depth(item))

    def most(item: Any) -> int:
        return max(map(most, item)) if isinstance(item, list) else np.ndim(item)

    return join(arrays, max(depth(arrays), most(arrays)))


RULES[np.append] = lambda a, b, axis=None: np.concatenate([a, b], axis)
RULES[np.shape] = lambda x: x.shape
RULES[np.ndim] = lambda x: x.ndim
RULES[np.size] = lambda x, axis=None: x.size if axis is None else x.shape[axis]


@rule(np.broadcast_arrays)
def broadcast_arrays(*arrays: Any) -> list[Any]:
    if all(isinstance(x, Traced) and x.mask is not None for x in arrays):
        shape = common_frame(arrays)[0]
        return [x.like(np.broadcast_to(x.ids, shape)) for x in arrays]
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    return [x if x.shape == shape else np.broadcast_to(x, shape) for x in lift_all(*arrays)]


@rule(np.transpose)
def transpose(a: Traced, axes: Any = None) -> Traced:
    order = [k % a.ndim for k in (reversed(range(a.ndim)) if axes is None else axes)]
    _require_whole_points(a)
    if a.rows and (result := rearranged(a, np.transpose, order)) is not None:
        return result
    return Traced(
        a.recorder,
        a.ids.transpose(order),
        a.kind,
        None if a.axis is None else order.index(a.axis),
        a.mask,
    )


def _permute(function: Callable[..., Array], a: Traced, *args: Any, **keywords: Any) -> Traced:
    """Reads the order of the axes from what the function does to a shape."""
    return transpose(a, function(np.empty(range(a.ndim)), *args, **keywords).shape)


RULES[np.moveaxis] = partial(_permute, np.moveaxis)
RULES[np.swapaxes] = partial(_permute, np.swapaxes)


def _require_whole_points(x: Traced) -> None:
    if x.mask is not None and x.mask.ids.size > 1:
        raise UntraceableError("rearranges the entries that a mask selects; use np.where")


def _split_mask(x: Traced, key: tuple[Any, ...]) -> tuple[tuple[Any, ...], Traced]:
    """Takes the mask out of a key. The mask then broadcasts against what the rest selects."""
    [position] = [k for k, part in enumerate(key) if isinstance(part, Traced)]
    mask = key[position]
    if mask.kind != "b" or not all(map(_is_basic, key[:position] + key[position + 1 :])):
        raise UntraceableError("indexes an array by its argument")
    if mask.mask is not None or x.mask is not None:
        raise UntraceableError("applies one mask after another; join them with &")
    if len(key) == 1 and mask.shape == x.shape:
        return (...,), mask
    rest = (*key[:position], EVERYTHING, *key[position + 1 :])
    if mask.shape == (1,) and x.recorder.count is None:
        return rest, mask.like(mask.ids.reshape([1] * x.ids[rest].ndim))
    if mask.ndim != 1 or mask.axis is None:
        raise UntraceableError(
            "selects coordinates by a mask that depends on the point; use np.where"
        )
    axis = _view(x, rest, position).axis  # type: ignore[union-attr]
    ndim = x.ids[rest].ndim
    return rest, Traced(x.recorder, mask.ids.reshape([1] * ndim), "b", axis)


def _is_basic(part: Any) -> bool:
    return part is None or part is ... or isinstance(part, slice | np.integer) or type(part) is int


def _view(x: Traced, key: tuple[Any, ...], masked: int | None = None) -> Traced | None:
    """The view for a basic key. `masked` is the part of the key that must meet the points."""
    if not all(map(_is_basic, key)):
        return None
    _require_whole_points(x)
    skipped = x.ndim - sum(part is not None and part is not ... for part in key)
    source = target = 0
    axis = None
    for position, part in enumerate(key if ... in key else (*key, ...)):
        width = skipped if part is ... else int(part is not None)
        if x.axis is not None and source <= x.axis < source + width:
            if part is not ... and part != EVERYTHING:
                raise MixesPointsError("it picks single points from the batch")
            axis, masked = target + x.axis - source, None if masked == position else masked
        source += width
        target += width if part is ... else int(part is None or isinstance(part, slice))
    if masked is not None:
        raise MixesPointsError("it applies a mask of the points to another axis")
    return Traced(x.recorder, x.ids[key if ... in key else (*key, ...)], x.kind, axis, x.mask)


def _known_part(part: Any) -> Any:
    if not isinstance(part, Traced) or part.axis is not None:
        return part
    choices = part.recorder.choices
    if choices and not choices.merges and part.kind == "b" and part.mask is None and part.size == 1:
        return np.full(part.shape, bool(part))
    values = part.constant()
    return part if values is None else values


def _known_key(key: Any) -> tuple[Any, ...]:
    parts = key if isinstance(key, tuple) else (key,)
    parts = tuple(part.mask if isinstance(part, Places) else part for part in parts)
    return tuple(map(_known_part, parts))


def _has_indices(key: tuple[Any, ...]) -> bool:
    return any(holds_traced(part) and getattr(part, "kind", None) != "b" for part in key)


@rule("getitem")
def getitem(x: Traced, key: Any) -> Traced:
    key = _known_key(key)
    is_in_order = x.rows and all(_is_basic(it) and getattr(it, "step", None) is None for it in key)
    if is_in_order and (result := rearranged(x, operator.getitem, key)) is not None:
        return result
    if _has_indices(key):
        return RULES["take"](x, key)  # type: ignore[no-any-return]
    if holds_traced(key):
        rest, mask = _split_mask(x, key)
        part = x[rest]
        return Traced(
            x.recorder, part.ids.copy(), x.kind, part.axis, mask.like(mask.ids.squeeze().copy())
        )
    view = _view(x, key)
    if view is None:
        return _decode(x.recorder, _codes(x)[key], x.kind)
    return view if view.ndim else view.copy()


@rule("assign")
def assign(target: Traced, value: Any) -> None:
    value = cast(target.recorder.lift(value), target.kind)
    if target.rows and across(assign, [target, value]) is None and target.rows:
        return
    _, axis, _ = common_frame([target, value])
    if target.axis is None and axis is not None:
        raise UntraceableError("stores a batch in an array that has no axis for it")
    target.recorder.require_sole_owner(target)
    if target.recorder.path.sides:
        value = where(target.recorder.here(), value, target)
    target.ids[...] = value.ids


def _store_at(x: Traced, key: tuple[Any, ...], value: Traced) -> None:
    """For an index that depends on the point."""
    if x.axis is not None or any(np.size(part) > 1 for part in key):
        raise UntraceableError("stores at several places that depend on the point")
    places = np.arange(x.size).reshape(x.shape)
    chosen = RULES["take"](places, key)
    for place, entry in zip(
        chosen.ravel(), np.broadcast_to(value, chosen.shape).ravel(), strict=True
    ):
        assign(x, where(places == place, entry, x))


@rule("setitem")
def setitem(x: Traced, key: Any, value: Any) -> None:
    key, value = _known_key(key), cast(x.recorder.lift(value), x.kind)
    if _has_indices(key):
        return _store_at(x, key, value)
    if holds_traced(key):
        rest, mask = _split_mask(x, key)
        common_frame([getitem(x, key), value])
        view = x if rest == (...,) else x[rest]
        return assign(view, where(mask, Traced(x.recorder, value.ids, x.kind, value.axis), view))
    target = _view(x, key)
    if target is not None:
        return assign(target, value)
    codes = _codes(x)
    codes[key] = _codes(value)
    return assign(x, _decode(x.recorder, codes, x.kind))


@rule(np.apply_along_axis)
def apply_along_axis(func1d: Any, axis: int, arr: Any, *args: Any, **keywords: Any) -> Any:
    lines, axis = np.moveaxis(arr, axis, -1), axis % arr.ndim
    rows = lines.reshape(-1, lines.shape[-1])
    results = arr.recorder.lift([arr.recorder.call(func1d, (x, *args), keywords) for x in rows])
    extra = results.ndim - 1
    results = results.reshape(lines.shape[:-1] + results.shape[1:])
    return np.moveaxis(results, range(arr.ndim - 1, results.ndim), range(axis, axis + extra))


@rule(np.copyto)
def copy_to(dst: Any, src: Any, casting: Any = None, where: Any = True) -> None:
    if not isinstance(dst, Traced):
        raise UntraceableError("writes to an array that it did not make itself; return a new one")
    assign(dst, RULES[np.where](where, src, dst))


@rule(np.putmask)
def put_mask(a: Any, mask: Any, values: Any) -> None:
    if np.size(values) != 1:
        raise UntraceableError("puts several values under a mask; use np.where")
    copy_to(a, np.reshape(values, ()), where=mask)


RULES[np.place] = lambda arr, mask, vals: put_mask(arr, mask, vals)


@rule(np.fill_diagonal)
def fill_diagonal(a: Any, val: Any) -> None:
    copy_to(a, val, where=np.eye(*np.shape(a), dtype=bool))
