"""One value for two paths."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ulam._tracer.array import Traced
from ulam._tracer.elementwise import where
from ulam._tracer.errors import UnmergeableError
from ulam._tracer.exactness import either, objection
from ulam._tracer.interpreter.heap import Heap
from ulam._tracer.interpreter.sequences import Cursor
from ulam._tracer.paths import Path
from ulam._tracer.scalars import as_python, is_python

# Makes the merged value, from a node that is true on the first path.
Recipe = Callable[[Traced], Any]


def is_number(value: Any) -> bool:
    """Or an array of them."""
    if isinstance(value, np.ndarray | np.generic):
        is_plain = type(value) is np.ndarray or isinstance(value, np.generic)
        return is_plain and value.dtype.kind in "biufc" and not objection(np.asarray(value))
    return type(value) in (Traced, float, bool, complex) or (
        type(value) is int and abs(value) < 2**53
    )


def _is_truth(value: Any) -> bool:
    return np.result_type(value).kind == "b"


def _numbers(a: Any, b: Any) -> Recipe | None:
    if type(a) is type(b) and type(a) in (float, int, bool) and repr(a) == repr(b):
        return lambda _: a
    if any(getattr(x, "mask", None) is not None for x in (a, b)):
        return None
    # Python counts True + True as 2, and NumPy does not.
    if _is_truth(a) and _is_truth(b) and is_python(a) != is_python(b):
        return None
    if np.shape(a) != np.shape(b) and max(np.size(a), np.size(b)) > 1:
        return None

    def make(condition: Traced) -> Any:
        result = either(where(condition, a, b), a, b)
        for x in (a, b):
            if isinstance(x, Traced) and x.ndim:
                condition.recorder.alias(x, result)
        return as_python(result) if is_python(a) and is_python(b) else result

    return make


def recipe(a: Any, b: Any, heap: Heap) -> Recipe | None:
    """None if no one value can stand for both."""
    if a is b or (type(a) is type(b) and type(a) in (str, Cursor) and a == b):
        return lambda _: a
    if is_number(a) and is_number(b):
        return _numbers(a, b)
    if type(a) is not type(b) or not (type(a) in (list, dict) or isinstance(a, tuple)):
        return None
    if heap.has_gaps(a) or heap.has_gaps(b):
        return None
    if len(a) != len(b) or (type(a) is dict and list(a) != list(b)):
        return None
    pairs = zip(a.values(), b.values(), strict=True) if type(a) is dict else zip(a, b, strict=True)
    parts = [recipe(x, y, heap) for x, y in pairs]
    if not all(parts):
        return None

    def make(condition: Traced) -> Any:
        items = [part(condition) for part in parts if part]
        if isinstance(a, tuple):
            return getattr(type(a), "_make", tuple)(items)
        result = dict(zip(a, items, strict=True)) if type(a) is dict else items
        heap.freeze(a, b, result)
        return result

    return make


def merged(
    first: tuple[Path, Any], second: tuple[Path, Any], heap: Heap
) -> tuple[Path, Any] | None:
    """Of two paths with a tuple of values each, by the simplest condition that tells them apart."""

    def effort(path: Path) -> tuple[int, int, bool]:
        return len(path.sides), path.depth, not path.sides[0].is_true

    (path, values), (other, others) = sorted([first, second], key=lambda pair: effort(pair[0]))
    if (make := recipe(values, others, heap)) is None:
        return None
    node = path.condition(heap.recorder.graph, path.common(other))
    return path.union(other), make(heap.recorder.node(node, "b"))


def overwritten(old: Any, new: Any, since: Path, heap: Heap) -> Any:
    """What a place holds after a write on the present path, if it is shared `since` another."""
    recorder = heap.recorder
    if since is recorder.path:
        return new
    if (make := recipe(new, old, heap)) is None:
        raise UnmergeableError("stores values of different kinds on the sides of a branch")
    return make(recorder.node(recorder.path.condition(recorder.graph, since), "b"))
