"""Runs a function on the stand-in, and compiles what it returns."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ulam import _core
from ulam._tracer.array import Recorder, Traced
from ulam._tracer.errors import FAILURES, BatchSizeError, UntraceableError
from ulam._tracer.origins import noting_exceptions
from ulam._tracer.replacements import TraceShadow
from ulam._tracer.scalars import as_python

# The most operations on single numbers that a trace records.
MAX_OPERATIONS = 1_000_000

# Sizes that the batch pretends to have. Another is tried if a constant has the same length.
_COUNTS = (53, 79, 107)

# The most comparisons whose two sides are checked.
_MAX_MARGINS = 32


class Trace(NamedTuple):
    function: _core.Function
    # Whether it took the mean, the maximum or the like of one number.
    reduces_scalar: bool
    # An output for each comparison, whose sign says how that comes out.
    margins: _core.Function | None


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
    graph, ids = recorder.graph, np.stack(parts, axis=-1)
    exposures = graph.exposures(ids) if recorder.raises else b""
    # A callback gives nan where Python raises, so the tape must give no finite value there.
    hidden = [
        condition()
        for node, gives_nan, condition in recorder.raises
        if node is None or exposures[node] < 2 - gives_nan
    ]
    if hidden:
        raises = graph.accumulate("maximum", np.array(hidden))[-1:]
        ids = graph.apply("where", ids.shape, [raises, np.array(graph.constant(np.nan)), ids])
    return graph.compile(ids)


def _reason(recorder: Recorder, error: BaseException) -> str:
    if isinstance(error, OverflowError) and recorder.graph.is_full:
        return f"has more than {MAX_OPERATIONS:,} operations, or 50,000 calls of NumPy"
    if recorder.was_converted:
        return "passes its argument to code that needs a real array, such as most of SciPy"
    text = " ".join(str(error).split())[:120]
    return f"does something that cannot be traced ({type(error).__name__}: {text})"


class Subject(NamedTuple):
    """A function, and what must be known to call it."""

    f: Any
    # Makes the arguments from the points.
    pack: Callable[[Any], tuple[Any, ...]]
    args: tuple[Any, ...]
    dimension: int
    pointwise: bool = False
    is_complex: bool = False
    # Whether it takes a point's coordinates as Python's own numbers.
    takes_floats: bool = False
    # Whether any code that it reaches has a `try` or a `with`.
    may_catch: bool = False
    # Makes a list of a dict that it returns.
    listed: Callable[[Any], Any] = lambda value: value


def _record(subject: Subject, recorder: Recorder) -> Trace:
    shadow, caught = TraceShadow(recorder), list[BaseException]()
    arguments = subject.pack(_points(recorder, subject.dimension))
    arguments = tuple(map(as_python, arguments)) if subject.takes_floats else arguments
    recorder.may_raise = subject.may_catch
    with shadow, noting_exceptions(caught, subject.may_catch):
        value = shadow.of(subject.f)(*arguments, *map(shadow.of, subject.args))
    # What follows a failure that was caught is not what the function does to real points.
    for error in (*FAILURES.get(), *caught):
        raise error
    margins = recorder.graph.compile_margins(_MAX_MARGINS)
    function = _compile(recorder, subject.listed(value), subject.is_complex)
    return Trace(function, recorder.reduces_scalar, margins)


def trace(subject: Subject, is_forced: bool = False) -> Trace:
    """Raises `UntraceableError`."""
    d = subject.dimension
    for count in [None] if subject.pointwise else [count for count in _COUNTS if count != d][:2]:
        recorder, token = Recorder(d, count, MAX_OPERATIONS, is_forced), FAILURES.set([])
        try:
            return _record(subject, recorder)
        except BatchSizeError:
            continue
        except Exception as error:
            raise UntraceableError(_reason(recorder, error)) from None
        finally:
            FAILURES.reset(token)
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
