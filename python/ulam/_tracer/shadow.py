"""A copy of a user's function that sees other forms of `math.exp`, `np.asarray` and so on.

Nothing is patched: the copy has its own globals, so other threads see no change.
"""

import builtins
import functools
import operator
import sys
import types
from typing import Any

from ulam._tracer.errors import UntraceableError
from ulam._tracer.origins import attribute, global_names, is_library


class Proxy:
    """An object in all but its identity and its `call`. Its attributes go through `member`."""

    def __init__(self, original: Any, call: Any = None, member: Any = None) -> None:
        vars(self).update(_original=original, _call=call or original, _member=member)

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self._call(*args, **keywords)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._original, name)
        return value if self._member is None else self._member(value)

    def __setattr__(self, name: str, value: Any) -> None:
        raise UntraceableError(f"keeps or changes state ({name})")

    def __eq__(self, other: object) -> Any:
        return self._original == original_of(other)

    def __hash__(self) -> int:
        return hash(self._original)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._original)


def _forward(function: Any) -> Any:
    return lambda self, *args: function(self._original, *args)


for _function in (bool, len, iter, str, repr, operator.getitem, operator.contains):
    setattr(Proxy, f"__{_function.__name__}__", _forward(_function))


def original_of(value: Any) -> Any:
    return value._original if isinstance(value, Proxy) else value


class Shadow:
    """The copies made for one call. A subclass says what they see."""

    def __init__(self, seen_builtins: dict[str, Any]) -> None:
        # Each with its original, which keeps the id in use.
        self.copies: dict[int, tuple[Any, Any]] = {}
        self.builtins = seen_builtins | {"__import__": self._import}

    def __enter__(self) -> Any:
        return self

    def __exit__(self, *details: object) -> None:
        """Frees the copies at once. They refer to it, and would wait for the garbage collector."""
        self.copies, self.builtins = {}, vars(builtins)

    def replacement(self, value: Any) -> Any:
        """What is seen in place of `value`, or None to look inside it."""
        raise NotImplementedError

    def _import(self, *args: Any, **keywords: Any) -> Any:
        """Compiled code also imports through here, and needs the real module."""
        module = __import__(*args, **keywords)
        is_statement = len(args) == 5 and not isinstance(args[3], list)
        return self.of(module) if is_statement else module

    def of(self, value: Any) -> Any:
        """The same copy each time, so that `is` holds between copies."""
        if id(value) not in self.copies:
            self.copies[id(value)] = self._new(value), value
        return self.copies[id(value)][0]

    def _new(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType):
            return Proxy(value, member=self.of)
        if isinstance(value, functools.partial):
            return functools.partial(
                self.of(value.func), *map(self.of, value.args), **value.keywords
            )
        if callable(value) and is_library(type(value)) and (inner := attribute(value, "py_func")):
            return self.of(inner)
        if (new := self.replacement(value)) is not None:
            return new
        if not callable(value) or is_library(value) or isinstance(value, type):
            return value
        if isinstance(type(value).__call__, types.FunctionType):
            return Proxy(value, self.of(types.MethodType(type(value).__call__, value)))
        if isinstance(value, types.MethodType):
            return types.MethodType(self.of(value.__func__), value.__self__)
        if not isinstance(value, types.FunctionType):
            return value
        is_standard = value.__globals__.get("__name__") in sys.stdlib_module_names
        return value if is_standard else self._copy(value)

    def _copy(self, function: types.FunctionType) -> types.FunctionType:
        scope = function.__globals__ | {"__builtins__": self.builtins}
        cells = tuple(types.CellType() for _ in function.__closure__ or ())
        defaults = function.__defaults__
        copy = types.FunctionType(function.__code__, scope, function.__name__, defaults, cells)
        self.copies[id(function)] = copy, function
        copy.__kwdefaults__ = function.__kwdefaults__
        vars(copy).update(vars(function))
        for name in global_names(function.__code__) & function.__globals__.keys():
            scope[name] = self.of(scope[name])
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            try:
                cell.cell_contents = self.of(original.cell_contents)
            except ValueError:
                continue
        return copy
