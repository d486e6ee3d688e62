"""Arrays with a long axis of data. One row stands for them all, and a sum over them is a loop.

Such a stand-in has `rows` and no `ids`. A rule that knows nothing of that asks for the ids, and
each row is then written out.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ulam._tracer.array import NODE_BITS, REAL_PART, Rows, Traced, rule
from ulam._tracer.recorder import Recorder
from ulam._types import Array

# The fewest rows that make a loop, and the most columns that an array of data has.
LEAST_ROWS, MOST_COLUMNS = 256, 128

# The tag of the loops over arrays. Each of Python's own loops has another.
_TAG = 0


def is_data(array: Any) -> bool:
    count = max(array.shape, default=0)
    return count >= LEAST_ROWS and 0 < array.size <= MOST_COLUMNS * count


def row_of(recorder: Recorder, array: Array, tag: int) -> Traced:
    """Any one entry along the first axis, in the loop with that `tag`."""

    def columns(part: Array) -> Array:
        lines = part.reshape(len(part), -1).T.astype(float)
        nodes = [recorder.once(recorder.graph.column, line, tag) for line in lines]
        return np.reshape(nodes, part.shape[1:])

    ids = columns(array.real)
    if array.dtype.kind == "c":
        ids = np.asarray(ids | columns(array.imag) << NODE_BITS)
    return Traced(recorder, ids, array.dtype.kind.replace("u", "i"))


def _with_rows(one: Traced, axis: int, count: int) -> Traced:
    return Traced.of_rows(one.recorder, one.kind, Rows(axis, count, one), one.axis)


@rule("data")
def from_array(recorder: Recorder, array: Array) -> Traced | None:
    if not is_data(array):
        return None
    rows = Rows(int(np.argmax(array.shape)), max(array.shape), array.copy())
    return Traced.of_rows(recorder, array.dtype.kind.replace("u", "i"), rows)


def one_row(x: Traced) -> Traced:
    """It shares its memory with `x`, and has length 1 along the rows."""
    assert x.rows is not None
    axis, _, one = x.rows
    if not isinstance(one, Traced):
        row = row_of(x.recorder, np.moveaxis(one, axis, 0), _TAG)
        one = row.like(np.expand_dims(row.ids, axis))
        x.rows = x.rows._replace(one=one)
    return one


def _by_parts(x: Traced, function: Callable[[Array], Array]) -> Array:
    if x.kind != "c":
        return function(x.ids)
    real, imag = function(np.asarray(x.ids & REAL_PART)), function(np.asarray(x.ids >> NODE_BITS))
    return np.asarray(real | imag << NODE_BITS)


@rule("unroll")
def unroll(x: Traced) -> None:
    """Gives it a node for each entry."""
    assert x.rows is not None
    axis, count, one = x.rows
    if isinstance(one, Traced):
        ids = _by_parts(
            one, lambda ids: x.recorder.graph.unrolled((count, _TAG), ids.take(0, axis)[...])
        )
        x.ids, x.rows = np.moveaxis(ids, 0, axis), None
        x.recorder.alias(one, x)
    else:
        x.ids, x.rows = x.recorder.constants(one).ids, None


@rule("across")
def across(function: Callable[..., Any], operands: Sequence[Traced]) -> Any:
    """An elementwise function of operands that have rows. None if it must be written out."""
    first = next((x for x in operands if x.rows), None)
    if first is None or first.rows is None:
        return None
    place, count = first.rows.axis - first.ndim, first.rows.count

    def fits(x: Traced) -> bool:
        if x.rows:
            return (x.rows.axis - x.ndim, x.rows.count) == (place, count)
        return x.mask is None and (x.ndim < -place or x.shape[place] == 1)

    if not all(map(fits, operands)):
        for x in filter(lambda x: x.rows, operands):
            unroll(x)
        return None
    before = max(x.ndim for x in operands) + place
    result = function(*(one_row(x) if x.rows else x for x in operands))
    if isinstance(result, tuple):
        return tuple(_with_rows(part, before, count) for part in result)
    return None if result is None else _with_rows(result, before, count)


def rearranged(x: Traced, function: Callable[..., Any], how: Any) -> Traced | None:
    """``function(x, how)``, for one that moves or picks along axes, if it leaves the rows whole."""
    assert x.rows is not None
    count = x.rows.count
    shape = np.shape(function(np.broadcast_to(0, x.shape), how))
    if (x.shape.count(count), shape.count(count)) != (1, 1):
        return None
    return _with_rows(function(one_row(x), how), shape.index(count), count)


def reshaped(x: Traced, shape: tuple[int, ...]) -> Traced | None:
    """If that only adds or drops axes of length 1."""
    assert x.rows is not None
    count = x.rows.count
    if [n for n in shape if n != 1] != [n for n in x.shape if n != 1] or shape.count(count) != 1:
        return None
    one = np.reshape(one_row(x), [1 if n == count else n for n in shape])
    return _with_rows(one, shape.index(count), count)  # type: ignore[arg-type]


def over_rows(name: str, one: Traced, count: int, tag: int = _TAG) -> Traced:
    """The core's sum, or the like, of each entry of `one` over all the rows."""
    return one.like(
        _by_parts(one, lambda ids: one.recorder.graph.over_rows(name, (count, tag), ids))
    )


@rule("any_row")
def any_row(x: Traced) -> Array:
    assert x.rows is not None
    one = one_row(x)
    ids = one.recorder.graph.accumulate("maximum", one.ids.reshape(math.prod(one.ids.shape)))
    return over_rows("maximum", one.recorder.node(ids[-1]), x.rows.count).ids
