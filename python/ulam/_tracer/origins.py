"""Tells the user's code from that of libraries, and reads what it refers to."""

import contextlib
import dis
import functools
import os
import sys
import types
from collections.abc import Iterator
from typing import Any

from ulam._tracer.errors import DRAWS

_LIBRARIES = {"numpy", "scipy", "numba", "pandas", "sympy", "mpmath", "matplotlib", "torch", "jax"}
_LIBRARIES |= {"math", "astropy", "pint"}

# The parts of the standard library whose functions may have side effects.
_IMPURE = sys.stdlib_module_names.difference(
    ["builtins", "math", "cmath", "operator", "_operator", "functools", "_functools", "itertools"],
    ["collections", "fractions", "numbers", "typing", "dataclasses", "copy", "contextlib", "abc"],
    ["enum"],
)


# Code catches these for reasons of its own, which no stand-in changes.
_ROUTINE = (StopIteration, GeneratorExit, ImportError, KeyError)


def _module_name(value: Any) -> str:
    name = attribute(value, "__name__" if isinstance(value, types.ModuleType) else "__module__")
    return name if isinstance(name, str) else str(type(value).__module__)


def is_library(value: Any) -> bool:
    """Whether `value` belongs to a numerical library, whose insides are left alone."""
    return (
        _module_name(value).partition(".")[0] in _LIBRARIES
        or str(type(value).__module__).partition(".")[0] in _LIBRARIES
    )


def is_users_module(name: Any) -> bool:
    package = str(name).partition(".")[0]
    return not (package == "ulam" or package in _LIBRARIES or package in sys.stdlib_module_names)


def is_users_value(value: Any) -> bool:
    return is_users_module(attribute(value, "__module__")) and not is_library(value)


def is_users_code(function: Any) -> bool:
    """By its globals, since a decorator may have copied the name of another module."""
    is_function = type(function) is types.FunctionType
    return is_function and is_users_module(function.__globals__.get("__name__"))


def is_users(frame: types.FrameType) -> bool:
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    return package != "ulam" and package not in _LIBRARIES


def attribute(value: Any, name: str) -> Any:
    """None if it is absent, or if to ask for it fails in any other way."""
    try:
        return getattr(value, name)
    except Exception:
        return None


@functools.lru_cache(maxsize=256)
def may_catch(code: types.CodeType) -> bool:
    """Whether some code, or a function inside it, has a `try` or a `with`."""
    if sys.version_info >= (3, 11):
        has_block = bool(code.co_exceptiontable)
    else:
        has_block = any(step.opname.startswith("SETUP_") for step in dis.get_instructions(code))
    inner = (constant for constant in code.co_consts if isinstance(constant, types.CodeType))
    return has_block or any(map(may_catch, inner))


@functools.lru_cache(maxsize=256)
def global_names(code: types.CodeType) -> frozenset[str]:
    """The globals and attributes that some code, or a function inside it, may use."""
    inner = (
        global_names(constant)
        for constant in code.co_consts
        if isinstance(constant, types.CodeType)
    )
    return frozenset(code.co_names).union(*inner)


def place_of(f: Any) -> tuple[str, int] | None:
    """The file and line at which a function is defined."""
    for name in ("func", "pyfunc", "py_func"):
        f = attribute(f, name) or f
    code = attribute(f, "__code__") or attribute(type(f).__call__, "__code__")
    if not isinstance(code, types.CodeType):
        return None
    return os.path.basename(code.co_filename), code.co_firstlineno


def is_random(module: str) -> bool:
    return module.startswith(("numpy.random", "scipy.stats._qmc")) or module in (
        "random",
        "secrets",
    )


def side_effect(value: Any) -> str | None:
    """Why calling this would do more than compute a value."""
    owner = attribute(value, "__self__")
    module = _module_name(value if owner is None else owner)
    if is_random(module) or (attribute(value, "__name__") == "rvs" and is_library(value)):
        return DRAWS
    if module.partition(".")[0] in _IMPURE:
        return f"uses the module {module}, which may have side effects"
    return None


@contextlib.contextmanager
def watching_calls(on_call: Any) -> Iterator[None]:
    """Makes `on_call` this thread's trace function, and then puts back a debugger's."""
    earlier = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield
    finally:
        sys.settrace(earlier)


@contextlib.contextmanager
def noting_exceptions(noted: list[BaseException], is_wanted: bool) -> Iterator[None]:
    """Notes each exception that reaches the user's code, which may go on to catch it."""

    if not is_wanted:
        yield
        return

    def in_frame(frame: types.FrameType, event: str, details: Any) -> Any:
        if event == "exception" and not isinstance(details[1], _ROUTINE):
            noted.append(details[1])
        return in_frame

    def on_call(frame: types.FrameType, event: str, details: Any) -> Any:
        frame.f_trace_lines = False
        return in_frame if is_users(frame) else None

    with watching_calls(on_call):
        yield
