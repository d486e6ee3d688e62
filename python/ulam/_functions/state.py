"""Notices a function that changes things: it must be called, not traced."""

import functools
import itertools
import types
from collections import deque
from typing import Any

import numpy as np

from ulam._tracer import global_names, is_library

MAX_DEPTH = 8
# Of a large container, only the length and the ends are looked at.
ENDS = 32


def _ends(items: Any) -> list[Any]:
    return [*itertools.islice(items, ENDS), *itertools.islice(reversed(items), ENDS)]


def _used_by(function: types.FunctionType) -> dict[str, Any]:
    code, scope = function.__code__, function.__globals__
    names = global_names(code)
    members = {"defaults": function.__defaults__, **(function.__kwdefaults__ or {})}
    members |= vars(function) | {name: scope[name] for name in names if name in scope}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            members[name] = cell.cell_contents
        except ValueError:
            continue
    for module in list(members.values()):
        if isinstance(module, types.ModuleType) and not is_library(module):
            for name in names & vars(module).keys():
                members[f"{module.__name__}.{name}"] = vars(module)[name]
    return members


def _members(value: Any) -> dict[Any, Any]:
    """What can be reached from `value` in one step, by name."""
    if isinstance(value, dict):
        return value if len(value) <= 2 * ENDS else dict(_ends(value.items()))
    if isinstance(value, (list, tuple, deque)):
        return dict(enumerate(value if len(value) <= 2 * ENDS else _ends(value)))
    if isinstance(value, types.ModuleType):
        return {}
    if isinstance(value, types.FunctionType):
        return {} if is_library(value) else _used_by(value)
    if isinstance(value, functools.partial):
        return {"func": value.func, "args": value.args, **value.keywords}
    if isinstance(value, (types.MethodType, types.BuiltinMethodType)):
        return {"self": value.__self__, "function": getattr(value, "__func__", None)}
    if is_library(type(value)) and callable(value):
        # The Python function inside np.vectorize or numba.njit.
        return {"function": getattr(value, "pyfunc", None) or getattr(value, "py_func", None)}
    if is_library(value):
        return {}
    if type(value).__module__ == "builtins" and not isinstance(value, type):
        return {}
    members = dict(getattr(value, "__dict__", {}))
    if isinstance(value, type):
        if value.__module__.startswith("ulam."):
            return {}
        return {
            name: member
            for name, member in members.items()
            if name[:2] != "__" or name == "__call__"
        }
    slots = getattr(type(value), "__slots__", ())
    return members | {name: getattr(value, name, None) for name in slots} | {"class": type(value)}


def _token(value: Any) -> Any:
    """Something that changes when `value` itself does."""
    if isinstance(value, (int, float, complex, np.generic, itertools.count)):
        return repr(value)
    if isinstance(value, np.ndarray):
        sample = value if value.size <= 4096 else value.flat[:: value.size // 1024]
        return value.shape, sample.tobytes()
    if isinstance(value, (dict, list, tuple, deque, set, bytearray)):
        return len(value)
    if type(value).__module__.startswith(("numpy.random", "random")):
        source = getattr(value, "bit_generator", value)
        for method in ("get_state", "getstate"):
            if hasattr(source, method) and type(source).__name__ != "SystemRandom":
                return repr(getattr(source, method)())
        return repr(getattr(source, "state", None))
    return value if isinstance(value, str | bytes | None) else None


def snapshot(f: Any, args: tuple[Any, ...]) -> dict[tuple[Any, ...], Any]:
    """The state that `f` can reach, by the path that leads to each piece."""
    found: dict[tuple[Any, ...], Any] = {}
    seen = set()
    queue: deque[tuple[tuple[Any, ...], Any]] = deque([((), f), (("args",), args)])
    while queue and len(found) < 2000:
        path, value = queue.popleft()
        found[path] = token = None if value is None else _token(value)
        is_leaf = value is None or isinstance(token, (str, bytes, tuple))
        if not is_leaf and id(value) not in seen and len(path) < MAX_DEPTH:
            seen.add(id(value))
            queue.extend(((*path, name), member) for name, member in list(_members(value).items()))
    return found


def changed(before: dict[tuple[Any, ...], Any], after: dict[tuple[Any, ...], Any]) -> str | None:
    """The name of something that differs."""
    if before == after:
        return None
    path = next(path for path in [*after, *before] if before.get(path, ...) != after.get(path, ...))
    return ".".join(str(step) for step in path if step not in ("function", "func")) or "itself"
