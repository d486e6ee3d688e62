"""A copy of a user's function that sees traceable forms of `math.exp`, `np.asarray` and so on.

Nothing is patched: the copy has its own globals, so other threads see no change.
"""

import functools
import sys
import types
from typing import Any

from ulam._tracer.array import Recorder, UntraceableError
from ulam._tracer.replacements import BUILTINS, POINT_BUILTINS, refusal, replacement

_LIBRARIES = {"numpy", "scipy", "numba", "pandas", "sympy", "mpmath", "matplotlib", "torch", "jax"}
_LIBRARIES |= {"math"}

# The parts of the standard library whose functions may have side effects.
_IMPURE = sys.stdlib_module_names.difference(
    ["builtins", "math", "cmath", "operator", "_operator", "functools", "_functools", "itertools"],
    ["collections", "fractions", "numbers", "typing", "dataclasses", "copy", "contextlib", "abc"],
    ["enum"],
)


def _module_name(value: Any) -> str:
    name = getattr(value, "__name__" if isinstance(value, types.ModuleType) else "__module__", None)
    return name if isinstance(name, str) else type(value).__module__


def is_library(value: Any) -> bool:
    """Whether `value` belongs to a numerical library, whose insides are left alone."""
    return (
        _module_name(value).partition(".")[0] in _LIBRARIES
        or str(type(value).__module__).partition(".")[0] in _LIBRARIES
    )


@functools.lru_cache(maxsize=256)
def global_names(code: types.CodeType) -> frozenset[str]:
    """The globals and attributes that some code, or a function inside it, may use."""
    inner = (
        global_names(constant)
        for constant in code.co_consts
        if isinstance(constant, types.CodeType)
    )
    return frozenset(code.co_names).union(*inner)


def _complaint(value: Any) -> str | None:
    """Why calling this would do more than compute a value."""
    owner = getattr(value, "__self__", None)
    module = _module_name(value if owner is None else owner)
    if module.startswith(("numpy.random", "random", "secrets")):
        return "draws random numbers"
    if module.partition(".")[0] in _IMPURE:
        return f"uses the module {module}, which may have side effects"
    return None


class _Module:
    def __init__(self, module: types.ModuleType, shadow: "Shadow") -> None:
        vars(self).update(_module=module, _shadow=shadow)

    def __getattr__(self, name: str) -> Any:
        vars(self)[name] = member = self._shadow.of(getattr(self._module, name))
        return member

    def __setattr__(self, name: str, value: Any) -> None:
        raise UntraceableError(f"keeps or changes state ({self._module.__name__}.{name})")


class _Object:
    """A callable object, whose call is shadowed."""

    def __init__(self, original: Any, call: Any) -> None:
        vars(self).update(_original=original, _call=call)

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self._call(*args, **keywords)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)


class Shadow:
    """The copies made for one trace."""

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self.copies: dict[int, Any] = {}
        builtins = BUILTINS if recorder.count else POINT_BUILTINS
        self.builtins = builtins | {"__import__": self._import}

    def _import(self, *args: Any, **keywords: Any) -> Any:
        """Compiled code also imports through here, and needs the real module."""
        module = __import__(*args, **keywords)
        is_statement = len(args) == 5 and not isinstance(args[3], list)
        return self.of(module) if is_statement else module

    def of(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType):
            return _Module(value, self)
        if not callable(value):
            return value
        if (new := replacement(value, self.recorder)) is not None:
            return new
        if isinstance(value, functools.partial):
            return functools.partial(
                self.of(value.func), *map(self.of, value.args), **value.keywords
            )
        if hasattr(value, "py_func") and is_library(type(value)):
            return self.of(value.py_func)
        if not isinstance(value, type) and (complaint := _complaint(value)):
            return refusal(complaint)
        if is_library(value) or isinstance(value, type):
            return value
        if isinstance(type(value).__call__, types.FunctionType):
            return _Object(value, self.of(types.MethodType(type(value).__call__, value)))
        if isinstance(value, types.MethodType):
            return types.MethodType(self.of(value.__func__), value.__self__)
        return self._copy(value) if isinstance(value, types.FunctionType) else value

    def _copy(self, function: types.FunctionType) -> types.FunctionType:
        if id(function) in self.copies:
            return self.copies[id(function)]  # type: ignore[no-any-return]
        scope = function.__globals__ | {"__builtins__": self.builtins}
        cells = tuple(types.CellType() for _ in function.__closure__ or ())
        defaults = function.__defaults__
        copy = types.FunctionType(function.__code__, scope, function.__name__, defaults, cells)
        self.copies[id(function)] = copy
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
