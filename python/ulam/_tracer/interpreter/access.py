"""Reading and writing items and attributes, where a key or the path depends on the point."""

import types
from typing import Any

import numpy as np

from ulam._tracer.array import RULES, Traced, holds_traced, known, recorder_of
from ulam._tracer.elementwise import Places, cast
from ulam._tracer.errors import DeadEnd, UntraceableError
from ulam._tracer.interpreter.heap import Heap
from ulam._tracer.interpreter.merging import is_number, overwritten
from ulam._tracer.scalars import as_python, is_python


def _plain_key(container: Any, key: Any) -> Any:
    """One with no stand-in, if need be by a path for each that the container has."""
    if type(key) is tuple:
        return tuple(_plain_key(None, part) for part in key) if holds_traced(key) else key
    if type(key) is not Traced:
        return key
    if (values := known(key)) is not None:
        return values if key.ndim else values.item()
    if not isinstance(container, dict | list | tuple):
        return key
    keys = container if isinstance(container, dict) else range(-len(container), len(container))
    for candidate in sorted(keys, key=lambda k: not is_number(k) or k < 0):
        if is_number(candidate) and key == candidate:
            return candidate
    raise DeadEnd


def _is_numeric(items: Any) -> bool:
    return all(_is_numeric(x) if type(x) in (list, tuple) else is_number(x) for x in items)


def get_item(container: Any, key: Any) -> Any:
    if isinstance(only := key[0] if type(key) is tuple and len(key) == 1 else key, Places):
        key = only.mask
    if container is np.r_ and holds_traced(key):
        return np.concatenate(
            [
                np.atleast_1d(recorder_of(key).lift(x))
                for x in (key if type(key) is tuple else [key])
            ]
        )
    if type(container) is Traced or not holds_traced(key):
        return container[key]
    if (
        type(container) in (list, tuple)
        and type(key) is Traced
        and known(key) is None
        and _is_numeric(container)
    ):
        item = RULES["take"](container, (cast(key, "i") if key.kind == "b" else key,))
        return as_python(item) if all(map(is_python, container)) else item
    key = _plain_key(container, key)
    if type(container) is not np.ndarray or not holds_traced(key):
        return container[key]
    parts = key if type(key) is tuple else (key,)
    if any(type(part) is Traced and part.kind == "b" for part in parts):
        return recorder_of(key).lift(container)[key]
    return RULES["take"](container, parts)


def set_item(heap: Heap, container: Any, key: Any, value: Any) -> None:
    if type(container) is Traced:
        container[key] = value
        return
    key = _plain_key(container, key)
    if isinstance(container, np.ndarray) and holds_traced([key, value]):
        raise UntraceableError("writes to an array that it did not make itself; return a new one")
    is_there = type(container) is dict and key in container
    if is_there or (type(container) is list and not isinstance(key, slice)):
        value = overwritten(container[key], value, heap.shared_since(container), heap)
    else:
        heap.require_own(container)
    container[key] = value


def set_attribute(heap: Heap, owner: Any, name: str, value: Any) -> None:
    if not heap.is_new(owner):
        raise UntraceableError(f"keeps or changes state ({name})")
    if hasattr(owner, name):
        value = overwritten(getattr(owner, name), value, heap.shared_since(owner), heap)
    setattr(owner, name, value)


def set_cell(heap: Heap, cell: types.CellType, name: str, value: Any) -> None:
    if not heap.is_new(cell):
        raise UntraceableError(f"keeps or changes state ({name})")
    try:
        old = cell.cell_contents
    except ValueError:
        old = value
    cell.cell_contents = overwritten(old, value, heap.shared_since(cell), heap)
