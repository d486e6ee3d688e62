"""Python's own functions and NumPy's constructors, as interpreted code sees them."""

import bisect
import functools
import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ulam._tracer.array import Traced, holds_traced, known, lift_all
from ulam._tracer.elementwise import cast, make_complex
from ulam._tracer.errors import UntraceableError
from ulam._tracer.interpreter.loops import summand
from ulam._tracer.interpreter.sequences import (
    Generated,
    OpenRange,
    Yielded,
    Zipped,
    count_of,
    long_count,
)
from ulam._tracer.interpreter.steps import Settings
from ulam._tracer.replacements import BUILTINS
from ulam._tracer.scalars import as_python

if TYPE_CHECKING:
    from ulam._tracer.interpreter.calls import Interpreter

# Of an array that the function makes, and may go on to fill with stand-ins.
_MOST_FILLED = 4096

# By the id of the original. Each takes the interpreter, the original, and then its arguments.
SPECIALS: dict[int, Callable[..., Any]] = {}


def special(*originals: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        SPECIALS.update(dict.fromkeys(map(id, originals), function))
        return function

    return register


@special(type, isinstance, hasattr)
def _inspect(machine: "Interpreter", original: Any, value: Any, *args: Any) -> Any:
    if type(value) is not Traced:
        return original(value, *args)
    if original is type:
        return value.original_type
    return (issubclass if original is isinstance else hasattr)(value.original_type, *args)


@special(getattr)
def _attribute(machine: "Interpreter", original: Any, value: Any, name: str, *default: Any) -> Any:
    return (
        machine.attribute(value, name) if hasattr(value, name) else original(value, name, *default)
    )


@special(float, int, bool, complex, np.float64, np.int64, np.complex128, np.bool_)
def _convert(machine: "Interpreter", original: Any, *args: Any, **keywords: Any) -> Any:
    if not holds_traced(args):
        return original(*args, **keywords)
    x = make_complex(*args) if len(args) == 2 else lift_all(*args)[0]
    if original is int and x.kind == "f":
        machine.recorder.fails_if(np.logical_not(abs(x) < math.inf))
    x = cast(x, np.dtype(original).kind)
    return (
        x.copy() if issubclass(original, np.generic) else as_python(x.reshape(()) if x.ndim else x)
    )


@special(range)
def counting(machine: "Interpreter", original: Any, *args: Any) -> Any:
    if all(known(arg) is not None for arg in args):
        return range(*args)
    start, stop, step = (0, *args, 1) if len(args) == 1 else (*args, 1)[:3]
    return OpenRange(start, stop, range(0, 1, step).step)


@special(zip, enumerate)
def _pair(machine: "Interpreter", original: Any, *args: Any, **keywords: Any) -> Any:
    parts = args if original is zip else args[:1]
    counts = set(map(long_count, parts))
    if len(counts) != 1 or not (count := counts.pop()):
        return original(*args, **keywords)
    first, _ = next(enumerate([None], *args[1:], **keywords)) if original is enumerate else (0, 0)
    return Zipped(*[range(first, first + count)] * (original is enumerate), *parts)


@special(sum, math.fsum)
def _sum(machine: "Interpreter", original: Any, items: Any, start: Any = 0) -> Any:
    if isinstance(items, Generated) and items.is_fresh:
        items = map(summand, items.terms())
    elif machine.heap.has_gaps(items):
        items = [summand(x) if isinstance(x, Yielded) else x for x in items]
    elif type(items) is Traced and items.rows and items.ndim:
        items = [np.sum(items, axis=0)]
    items = list(items)
    if original is sum:
        return sum(items, start)
    return as_python(np.sum(lift_all([0.0, *items])[0])) if holds_traced(items) else original(items)


@special(len)
def _length(machine: "Interpreter", original: Any, items: Any) -> Any:
    return count_of(items) if machine.heap.has_gaps(items) else len(items)


@special(math.isclose)
def _is_close(
    machine: "Interpreter", original: Any, a: Any, b: Any, rel_tol: Any = 1e-9, abs_tol: Any = 0.0
) -> Any:
    if not holds_traced([a, b]):
        return original(a, b, rel_tol=rel_tol, abs_tol=abs_tol)
    room = np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)
    return as_python((a == b) | ((abs(a - b) <= room) & np.isfinite(a - b)))


@special(any, all)
def _logical(machine: "Interpreter", original: Any, items: Any) -> Any:
    if not holds_traced(items := list(items)):
        return original(items)
    truths = lift_all([_convert(machine, bool, item) for item in items])[0]
    return as_python((np.any if original is any else np.all)(truths))


@special(map, filter, functools.reduce)
def _higher(machine: "Interpreter", original: Any, function: Any, *args: Any) -> Any:
    return original(function and machine.callable(function), *args)


@special(min, max, sorted)
def _order(machine: "Interpreter", original: Any, *args: Any, **keywords: Any) -> Any:
    if keywords.get("key") is not None:
        keywords["key"] = machine.callable(keywords["key"])
    if original is not sorted:
        return BUILTINS[original.__name__](*args, **keywords)
    items: list[Any] = list(*args)
    if keywords or not holds_traced(items) or any(map(np.ndim, items)):
        return machine.heap.new(sorted(items, **keywords))
    return machine.heap.new([x.item() for x in np.sort(lift_all(items)[0])])


@special(list, dict, set)
def _container(machine: "Interpreter", original: Any, *args: Any, **keywords: Any) -> Any:
    return machine.heap.new(original(*args, **keywords))


@special(next, setattr)
def _change(machine: "Interpreter", original: Any, target: Any, *args: Any) -> Any:
    machine.heap.require_own(target)
    return original(target, *args)


@special(print, open, input)
def _refuse(machine: "Interpreter", original: Any, *args: Any, **keywords: Any) -> Any:
    return BUILTINS["print" if original is print else "open"]()


@special(bisect.bisect_left, bisect.bisect_right)
def _bisect(machine: "Interpreter", original: Any, items: Any, x: Any) -> Any:
    if not holds_traced([items, x]):
        return original(items, x)
    return as_python(np.searchsorted(*lift_all(items, x), original.__name__[7:]))  # type: ignore[call-overload]


@special(np.errstate)
def _settings(machine: "Interpreter", original: Any, **keywords: Any) -> Any:
    if "raise" in keywords.values():
        raise UntraceableError("computes under np.errstate with 'raise'; use np.where")
    return Settings()


@special(warnings.catch_warnings, warnings.simplefilter, warnings.filterwarnings)
def _silence(
    machine: "Interpreter", original: Any, action: str = "ignore", *_: Any, **options: Any
) -> Any:
    if action != "ignore" or options.get("record"):
        raise UntraceableError("asks for warnings, which a tape never gives")
    return Settings()


def fillable(machine: "Interpreter", array: Any, is_blank: bool = False) -> Any:
    is_plain = type(array) is np.ndarray and array.dtype in (
        float,
        complex,
        bool,
        *[int] * is_blank,
    )
    if is_plain and array.ndim and array.size <= _MOST_FILLED and not np.isnan(array).any():
        return machine.recorder.constants(array)
    return machine.heap.new(array)


@special(np.zeros, np.ones, np.empty, np.eye, np.identity, np.full)
def _blank(machine: "Interpreter", original: Any, *args: Any, **keywords: Any) -> Any:
    if original is np.full and holds_traced(args[1:2]):
        return np.broadcast_to(args[1], args[0]).astype(
            args[1].dtype if len(args) < 3 else args[2], **keywords
        )
    return fillable(
        machine, (np.zeros if original is np.empty else original)(*args, **keywords), True
    )


def vectorized(machine: "Interpreter", function: np.vectorize, args: Any, keywords: Any) -> Any:
    """With the value that each entry has alone: NumPy gives them all the type of the first."""
    if function.signature is not None:
        raise UntraceableError("has a signature, with which it cannot be traced")
    given: dict[Any, Any] = dict(enumerate(args)) | keywords
    keys = [key for key in given if key not in function.excluded]
    shape = np.broadcast_shapes(*(np.shape(given[key]) for key in keys))
    if math.prod(shape) > _MOST_FILLED and not holds_traced(list(given.values())):
        return function(*args, **keywords)
    lifted = (lift_all(x)[0] if holds_traced(x) else np.asarray(x) for x in map(given.get, keys))
    columns, results = [np.ravel(np.broadcast_to(x, shape)).tolist() for x in lifted], []
    for entries in zip(*columns, strict=True):
        own = given | dict(zip(keys, entries, strict=True))
        positional = [own.pop(k) for k in range(len(args))]
        results.append(machine.call(function.pyfunc, positional, own))
    outputs = list(zip(*results, strict=True)) if type(results[0]) is tuple else [results]
    arrays = [machine.recorder.lift(list(output)).reshape(shape) for output in outputs]
    arrays = [
        x.astype(kind) for x, kind in zip(arrays, function.otypes or (), strict=False)
    ] or arrays
    return tuple(arrays) if type(results[0]) is tuple else arrays[0]
