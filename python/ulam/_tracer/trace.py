"""Runs a function on the stand-in, and compiles what it returns."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ulam import _core
from ulam._tracer.array import BatchSizeError, Recorder, Traced, UntraceableError
from ulam._tracer.shadow import Shadow

# The most operations on single numbers that a trace records.
MAX_OPERATIONS = 1_000_000

# Sizes that the batch pretends to have. Another is tried if a constant has the same length.
_COUNTS = (53, 79, 107)


class Trace(NamedTuple):
    function: _core.Function
    # Whether it took the mean, the maximum or the like of one number.
    reduces_scalar: bool


def _points(recorder: Recorder, d: int) -> Traced:
    ids = np.arange(d, dtype=np.int64)
    return (
        Traced(recorder, ids[:, None], "f", axis=1)
        if recorder.count
        else Traced(recorder, ids, "f")
    )


def _compile(recorder: Recorder, value: Any, is_complex: bool) -> _core.Function:
    result = recorder.lift(value)
    if result.mask is not None:
        raise UntraceableError("returns only the entries that a mask selects")
    parts = [result.real.ids, result.imag.ids] if is_complex else [result.real.ids]
    return recorder.graph.compile(np.stack(parts, axis=-1))


def trace(
    f: Any,
    pack: Callable[[Any], tuple[Any, ...]],
    args: tuple[Any, ...],
    d: int,
    pointwise: bool,
    is_complex: bool,
    is_forced: bool,
) -> Trace:
    """`pack` makes the arguments of `f` from the points. Raises `UntraceableError`."""
    for count in [None] if pointwise else [count for count in _COUNTS if count != d][:2]:
        recorder = Recorder(d, count, MAX_OPERATIONS, is_forced)
        shadow = Shadow(recorder)
        try:
            value = shadow.of(f)(*pack(_points(recorder, d)), *map(shadow.of, args))
            return Trace(_compile(recorder, value, is_complex), recorder.reduces_scalar)
        except BatchSizeError:
            continue
        except Exception as error:
            if isinstance(error, OverflowError) and recorder.graph.is_full:
                reason = f"has more than {MAX_OPERATIONS:,} operations, or 50,000 calls of NumPy"
            elif recorder.was_converted:
                reason = (
                    "passes its argument to code that needs a real array, such as most of SciPy"
                )
            else:
                text = " ".join(str(error).split())[:120]
                reason = f"does something that cannot be traced ({type(error).__name__}: {text})"
            raise UntraceableError(reason) from None
    raise BatchSizeError


def trace_formula(formula: Callable[[Any], Any], d: int) -> _core.Function:
    """The program of one of ulam's own formulas of (d, n) points."""
    recorder = Recorder(d, next(count for count in _COUNTS if count != d), 2 * MAX_OPERATIONS, True)
    return _compile(recorder, formula(_points(recorder, d)), False)


def inline(function: _core.Function, x: Traced) -> Traced:
    """One of the core's functions, with one output, at points with the coordinates first."""
    ids = x.recorder.graph.inline(function, np.moveaxis(x.ids, 0, -1))
    if ids is None or x.kind == "c":
        raise UntraceableError("uses a distribution that is drawn from a table or a callback")
    return x[0].like(ids.reshape(x.ids.shape[1:]), "f")
