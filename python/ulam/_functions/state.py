"""Notices a function that changes things: it must be called, not traced."""

import contextlib
import dis
import functools
import gc
import io
import itertools
import types
from collections import deque
from typing import Any

import numpy as np

from ulam._functions.generators import source_of
from ulam._tracer import attribute, global_names, is_library, is_random, may_catch

MAX_DEPTH = 8
MAX_PIECES = 2000
# Of a large container, only the length and the ends are looked at.
ENDS = 32

_FIXED = {types.FunctionType, types.ModuleType, np.ufunc, type(None), tuple, float, int, str}


# The names by which code reads the system's entropy, and by which it takes from an iterator.
_ENTROPY, _ADVANCES = {"urandom", "getrandom", "uuid4"}, {"next", "send", "__next__"}

_NO_STREAMS = (itertools.count, io.IOBase)

_CACHED = type(functools.cache(abs))


def _ends(items: Any) -> list[Any]:
    return [*itertools.islice(items, ENDS), *itertools.islice(reversed(items), ENDS)]


@functools.lru_cache(maxsize=256)
def _binds_names(code: types.CodeType) -> bool:
    """Whether some code assigns to anything but its own variables, or has functions inside it."""
    stores = [dis.opmap[f"STORE_{kind}"] for kind in ("GLOBAL", "DEREF", "ATTR")]
    has_inner = any(isinstance(constant, types.CodeType) for constant in code.co_consts)
    return has_inner or any(store in code.co_code[::2] for store in stores)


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


def _generators_in(cache: Any) -> tuple[Any, ...]:
    """Its other results may come and go, and are no state that a caller could see."""
    held = gc.get_referents(cache)
    held += [x for table in held if type(table) is dict for x in _ends(table.values())]
    return tuple(filter(source_of, held))


def _members(value: Any) -> dict[Any, Any]:
    """What can be reached from `value` in one step, by name."""
    if isinstance(value, dict):
        return value if len(value) <= 2 * ENDS else dict(_ends(value.items()))
    if isinstance(value, (list, tuple, deque)):
        is_whole = len(value) <= 2 * ENDS or is_random(str(type(value[0]).__module__))
        return dict(enumerate(value if is_whole else _ends(value)))
    if isinstance(value, types.ModuleType):
        return {}
    if isinstance(value, types.FunctionType):
        return {} if is_library(value) else _used_by(value)
    if isinstance(value, functools.partial):
        return {"func": value.func, "args": value.args, **value.keywords}
    if isinstance(value, (types.MethodType, types.BuiltinMethodType)):
        return {"self": value.__self__, "function": getattr(value, "__func__", None)}
    if isinstance(value, _CACHED):
        return {"function": value.__wrapped__, "cached": _generators_in(value)}
    if is_library(value):
        # The Python function inside np.vectorize or numba.njit, and a distribution's generator.
        inner = callable(value) and (attribute(value, "pyfunc") or attribute(value, "py_func"))
        is_scipys = str(type(value).__module__).startswith("scipy.stats")
        own = is_scipys and (attribute(value, "random_state") or attribute(value, "rng"))
        return {name: it for name, it in (("function", inner), ("generator", own)) if it}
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
    return members | {name: attribute(value, name) for name in slots} | {"class": type(value)}


def _token(value: Any) -> Any:
    """Something that changes when `value` itself does."""
    if isinstance(value, int):
        return (value,)
    if isinstance(value, (float, complex, np.generic, itertools.count)):
        return repr(value)
    if isinstance(value, np.ndarray):
        value = np.ndarray.view(value, np.ndarray)
        sample = value if value.size <= 4096 else value.flat[:: value.size // 1024]
        return value.shape, sample.tobytes()
    if isinstance(value, (dict, list, tuple, deque, set, bytearray)):
        return len(value)
    if is_random(str(type(value).__module__)) and not isinstance(value, types.MethodType):
        # `Generators` watches its state. That of a quasi-random engine is a count.
        return repr(attribute(value, "num_generated"))
    return value if isinstance(value, str | bytes | None) else None


Path = tuple[Any, ...]


def name_of(path: Path) -> str:
    return ".".join(str(step) for step in path if step not in ("function", "func")) or "itself"


class Snapshot:
    """The state that a function can reach, by the path that leads to each piece."""

    def __init__(self, f: Any, args: tuple[Any, ...], leaves: tuple[type, ...] = ()) -> None:
        """It does not look at values of the types in `leaves`, and lists their paths."""
        self.tokens: dict[Path, Any] = {}
        self.values: dict[Path, Any] = {}
        self.leaves: list[Path] = []
        self.may_catch = self.has_containers = self.binds_names = False
        self._names: set[str] = set()
        # The name of something that raised when it was looked at.
        self.strange: str | None = None
        seen = set()
        queue: deque[tuple[Path, Any]] = deque([((), f), (("args",), args)])
        while queue and len(self.tokens) < MAX_PIECES:
            path, value = queue.popleft()
            self.values[path], self.tokens[path] = value, None
            if type(value) in leaves:
                self.leaves.append(path)
            elif value is not None and type(value) is not types.ModuleType:
                try:
                    self.tokens[path] = token = _token(value)
                    is_leaf = isinstance(token, (str, bytes, tuple))
                    if not is_leaf and id(value) not in seen and len(path) < MAX_DEPTH:
                        seen.add(id(value))
                        members = list(_members(value).items())
                        queue.extend(((*path, name), member) for name, member in members)
                        self._note(value, bool(members))
                except Exception:
                    self.strange = self.strange or name_of(path)

    @property
    def is_fixed(self) -> bool:
        """Whether it reaches nothing that a call could change."""
        return not self.binds_names and _FIXED.issuperset(map(type, self.values.values()))

    @property
    def draws_unseen(self) -> bool:
        """Whether it may take numbers from a source whose state cannot be read."""
        kinds = map(type, self.values.values() if self._names & _ADVANCES else ())
        is_fed = any(
            hasattr(kind, "__next__") and not issubclass(kind, _NO_STREAMS) for kind in kinds
        )
        return is_fed or bool(self._names & _ENTROPY)

    @property
    def may_seed(self) -> bool:
        return "seed" in self._names

    def containers(self) -> dict[int, str]:
        """The names of the pieces that could be changed, by their ids."""
        pieces = ((path, value) for path, value in self.values.items() if type(value) not in _FIXED)
        return {id(value): name_of(path) for path, value in pieces}

    def _note(self, value: Any, has_members: bool) -> None:
        if type(value) is types.FunctionType:
            self.may_catch |= has_members and may_catch(value.__code__)
            self._names.update(global_names(value.__code__) if has_members else ())
            self.binds_names |= has_members and _binds_names(value.__code__)
        elif type(value) is not tuple and (has_members or isinstance(value, dict | list | deque)):
            self.has_containers = True

    def changed(self, later: "Snapshot") -> list[Path]:
        if self.tokens == later.tokens:
            return []
        paths = later.tokens | self.tokens
        return [path for path in paths if self.tokens.get(path, ...) != later.tokens.get(path, ...)]

    def first_change(self, later: "Snapshot") -> str | None:
        """The name of something that differs."""
        return next(map(name_of, self.changed(later)), None)

    def changed_args(self, later: "Snapshot") -> frozenset[int]:
        changed = {
            id(self.values.get(path[:end]))
            for path in self.changed(later)
            for end in range(len(path) + 1)
        }
        return frozenset(k for k, arg in enumerate(self.values[("args",)]) if id(arg) in changed)

    def evict(self, f: Any, args: tuple[Any, ...], kinds: tuple[type, ...]) -> str | None:
        """Takes out each value of those `kinds` that the function has stored since, and puts back
        what was there. Gives the name of one such place."""
        if not self.has_containers:
            return None
        now = Snapshot(f, args, kinds)
        for path in reversed(now.leaves):
            while len(path) > 1 and isinstance(now.values[path[:-1]], tuple):
                path = path[:-1]
            with contextlib.suppress(Exception):
                self._restore(now.values[path[:-1]], path, now.values[path])
        return next(map(name_of, now.leaves), None)

    def _restore(self, holder: Any, path: Path, intruder: Any) -> None:
        key, old = path[-1], self.values.get(path, ...)
        if isinstance(holder, list | deque):
            key = next(k for k in reversed(range(len(holder))) if holder[k] is intruder)
            old = old if len(holder) == self.tokens.get(path[:-1]) else ...
        if isinstance(holder, dict | list | deque):
            holder.__delitem__(key) if old is ... else holder.__setitem__(key, old)
        else:
            delattr(holder, key) if old is ... else setattr(holder, key, old)
