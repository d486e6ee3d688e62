"""Runs a function on the stand-in, and compiles what it returns."""

import functools
import os
import traceback
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ulam import _core
from ulam._tracer.array import RULES, Traced
from ulam._tracer.choices import Choices
from ulam._tracer.errors import (
    FAILURES,
    MAX_OPERATIONS,
    BatchSizeError,
    DeadEnd,
    TooLargeError,
    UnmergeableError,
    UntraceableError,
    as_untraceable,
)
from ulam._tracer.exactness import as_doubles
from ulam._tracer.interpreter import Interpreter
from ulam._tracer.origins import is_users, noting_exceptions
from ulam._tracer.paths import Path
from ulam._tracer.recorder import Recorder
from ulam._tracer.replacements import TraceShadow
from ulam._tracer.scalars import as_python
from ulam._types import Array, Floats

# Of those that are followed one by one, each by a run of the whole function.
MAX_PATHS = 64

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
    # What is wrong with it, if some point does take a path that was left out.
    skipped: UntraceableError | None
    # Why it may give nan where the function has a value.
    doubt: str | None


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
    # Gives points from all over the domain, which say how long a loop goes on.
    samples: Callable[[], Floats | None] = lambda: None
    # The ids and names of the containers that it reaches, which it must not change.
    state: Mapping[int, str] = {}

    def arguments(self, recorder: Recorder) -> tuple[Any, ...]:
        """For a recorder of one point, a function of batches gets a batch of one."""
        x = _points(recorder, self.dimension)
        arguments = self.pack(x if self.pointwise or recorder.count else x[:, None])
        return tuple(map(as_python, arguments)) if self.takes_floats else arguments


def _points(recorder: Recorder, d: int) -> Traced:
    ids = np.arange(d, dtype=np.int64)
    return (
        Traced(recorder, ids[:, None], "f", axis=1)
        if recorder.count
        else Traced(recorder, ids, "f")
    )


def _outputs(recorder: Recorder, value: Any, is_complex: bool) -> Array:
    result = recorder.lift(as_doubles(value))
    if result.mask is not None:
        raise UntraceableError("returns only the entries that a mask selects")
    parts = [result.real.ids, result.imag.ids] if is_complex else [result.real.ids]
    return recorder.with_failures(np.stack(parts, axis=-1), recorder.raises)


def _finished(recorder: Recorder, outputs: Array) -> Trace:
    margins = recorder.graph.compile_margins(_MAX_MARGINS)
    function = recorder.graph.compile(outputs)
    return Trace(function, recorder.reduces_scalar, margins, recorder.skipped, recorder.doubt)


def _called(subject: Subject, recorder: Recorder) -> Trace:
    shadow, caught = TraceShadow(recorder), list[BaseException]()
    with shadow, noting_exceptions(caught, subject.may_catch):
        value = shadow.of(subject.f)(*subject.arguments(recorder), *map(shadow.of, subject.args))
    # What follows a failure that was caught is not what the function does to real points.
    for error in (*FAILURES.get(), *caught):
        raise error
    return _finished(recorder, _outputs(recorder, subject.listed(value), subject.is_complex))


def _one_path(subject: Subject, choices: Choices) -> Array:
    """The outputs where some nodes are as the `choices` say. It adds to those as it goes."""
    recorder = choices.recorder
    recorder.path, recorder.raises = Path(), []
    with TraceShadow(recorder) as shadow:
        machine = Interpreter(choices, shadow, subject.state)
        try:
            value = machine.call(subject.f, (*subject.arguments(recorder), *subject.args), {})
        except DeadEnd:
            value = None
    if value is None and not choices.made:
        raise UntraceableError("raises when it is traced")
    if value is None:
        return np.array([recorder.graph.constant(np.nan)])
    return _outputs(recorder, subject.listed(value), subject.is_complex).ravel()


def _interpreted(merges: bool, subject: Subject, recorder: Recorder) -> Trace:
    """A truth value that no merge deals with is taken as true, and then as false in another run."""
    paths = 1

    def explore(choices: dict[int, bool]) -> Array:
        nonlocal paths
        given, outputs = (
            len(choices),
            _one_path(subject, Choices(recorder, choices, subject.samples, merges)),
        )
        if (paths := paths + len(choices) - given) > MAX_PATHS:
            raise TooLargeError(f"has more than {MAX_PATHS} paths that cannot be merged")
        while len(choices) > given:
            node, _ = choices.popitem()
            others = explore(choices | {node: False})
            shape = np.broadcast_shapes(outputs.shape, others.shape)
            outputs = recorder.graph.apply("where", shape, [np.array(node), outputs, others])
        return outputs

    return _finished(recorder, explore({}))


def _attempt(
    record: Callable[[Subject, Recorder], Trace],
    subject: Subject,
    count: int | None,
    is_forced: bool,
) -> Trace:
    recorder, token = (
        Recorder(subject.dimension, count, MAX_OPERATIONS, is_forced),
        FAILURES.set([]),
    )
    recorder.may_raise = subject.may_catch
    try:
        return record(subject, recorder)
    except (Exception, UntraceableError) as error:
        failure = as_untraceable(error, recorder)
        for frame, line in traceback.walk_tb(
            error.__traceback__ if failure.place is None else None
        ):
            if is_users(frame):
                failure.place = os.path.basename(frame.f_code.co_filename), line
        raise failure from None
    finally:
        FAILURES.reset(token)


def trace(subject: Subject, is_forced: bool = False) -> Trace:
    """By a call of the function. That is quick, and sees whether points of a batch are mixed.

    Raises `UntraceableError`.
    """
    counts = [count for count in _COUNTS if count != subject.dimension]
    try:
        return _attempt(_called, subject, None if subject.pointwise else counts[0], is_forced)
    except BatchSizeError:
        return _attempt(_called, subject, counts[1], is_forced)


def trace_alone(subject: Subject, is_forced: bool = False) -> Trace:
    """What the function gives for one point alone, by the interpreter. Raises likewise."""
    try:
        return _attempt(functools.partial(_interpreted, True), subject, None, is_forced)
    except TooLargeError:
        raise
    except UntraceableError as error:
        # A merged number may have been needed as a plain one, as for the length of a list.
        try:
            return _attempt(functools.partial(_interpreted, False), subject, None, is_forced)
        except UntraceableError as other:
            if isinstance(error, UnmergeableError) and error.args != other.args:
                error.args = (f"{error.args[0]}, and {other.args[0]}",)
            raise error from None


def trace_formula(formula: Callable[[Any], Any], d: int) -> _core.Function:
    """The program of one of ulam's own formulas of (d, n) points."""
    recorder = Recorder(d, next(count for count in _COUNTS if count != d), 2 * MAX_OPERATIONS, True)
    return recorder.graph.compile(_outputs(recorder, formula(_points(recorder, d)), False))


def inline(function: _core.Function, x: Traced) -> Any:
    """One of the core's functions, with one output, at points with the coordinates first."""
    if x.kind == "c" or function.cost is None:
        raise UntraceableError("uses a distribution that is drawn through a callback")
    if x.rows and x.rows.axis > 0:
        return RULES["across"](lambda one: inline(function, one)[None], [x])[0]
    ids = x.recorder.graph.inline(function, np.moveaxis(x.ids, 0, -1))
    if ids is None:
        return RULES["routine"](_core.Routine.masked(function), [x.recorder.here(), *x])[..., 0]
    return x[0].like(ids.reshape(x.ids.shape[1:]), "f")
