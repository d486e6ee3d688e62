"""A function of small arrays, compiled once to a tape of its own that other tapes call.

The choices inside it, such as pivots, then do not look like edges of the integrand.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ulam import _core
from ulam._tracer.array import Traced
from ulam._tracer.compiled import apply_routine
from ulam._tracer.data import across
from ulam._tracer.elementwise import make_complex
from ulam._tracer.errors import MAX_OPERATIONS
from ulam._tracer.recorder import Recorder

# The shape of an operand or a result, and whether it is complex.
Layout = tuple[tuple[int, ...], bool]


def _parts(x: Any) -> list[Any]:
    return [x.real, x.imag] if x.kind == "c" else [x]


@functools.lru_cache(maxsize=64)
def _compiled(
    function: Callable[..., Any], layouts: tuple[Layout, ...], options: tuple[Any, ...]
) -> tuple[_core.Routine, Layout, bool]:
    """With the layout of its result, and whether it may raise."""
    count = sum(math.prod(shape) * (1 + is_complex) for shape, is_complex in layouts)
    recorder, inputs, operands = Recorder(count, None, MAX_OPERATIONS, True), iter(range(count)), []
    for shape, is_complex in layouts:
        ids = np.fromiter(inputs, np.int64, math.prod(shape) * (1 + is_complex)).reshape(-1, *shape)
        real, *imag = (Traced(recorder, part, "f") for part in ids)
        operands.append(make_complex(real, *imag) if is_complex else real)
    result = function(*operands, *options)
    outputs = recorder.with_failures(np.array([x.ids for x in _parts(result)]), recorder.raises)
    routine = _core.Routine.masked(recorder.graph.compile(outputs))
    return routine, (result.shape, result.kind == "c"), bool(recorder.raises)


def call_opaque(function: Callable[..., Any], matrices: list[Any], *options: Any) -> Any:
    """``function(*matrices, *options)``, for each of those that lie along their last two axes."""
    recorder = matrices[0].recorder
    layouts = tuple((x.shape[-2:], x.kind == "c") for x in matrices)
    routine, (shape, is_complex), may_raise = _compiled(function, layouts, options)
    parts = (part for x in matrices for part in _parts(x))
    entries = [x[(..., *place)] for x in parts for place in np.ndindex(x.shape[-2:])]

    def call(*operands: Traced) -> Any:
        values = apply_routine(routine, [recorder.here(), *operands])
        ids = values.ids.reshape(*values.ids.shape[:-1], -1, *shape)
        real, *imag = (values.like(part) for part in np.moveaxis(ids, -1 - len(shape), 0))
        return make_complex(real, *imag) if is_complex else real

    result = call(*entries) if (lazy := across(call, entries)) is None else lazy
    first = result.real[(..., *[0] * len(shape))]
    if may_raise and first.rows:
        recorder.fails_if(first != first)
    for node in first.ids.flat if may_raise and not first.rows else ():
        recorder.may_fail(lambda node=node: np.isnan(recorder.node(node)).ids, int(node), True)
    return result
