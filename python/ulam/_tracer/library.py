"""Rules for the functions and methods of libraries, found by name so that none is imported."""

from collections.abc import Callable
from typing import Any

from ulam._tracer.array import Rule
from ulam._tracer.exactness import own_arithmetic
from ulam._tracer.origins import is_library

# By "Class.method", or by "package.function". A rule takes what the original does.
_RULES: dict[str, Callable[..., Any]] = {}


def library_rule(*names: str, runs_original: bool = False) -> Callable[[Rule], Rule]:
    """A rule that `runs_original` leads into the library's own code, and has its rounding."""

    def register(function: Rule) -> Rule:
        _RULES.update(dict.fromkeys(names, function if runs_original else own_arithmetic(function)))
        return function

    return register


def rule_of(function: Any, args: Any) -> Callable[..., Any] | None:
    """For a Python function of a library, whose first argument may be its `self`."""
    if "." not in function.__qualname__:
        return _RULES.get(f"{str(function.__module__).partition('.')[0]}.{function.__name__}")
    bases = (base for base in type(args[0]).__mro__ if is_library(base)) if args else ()
    names = (f"{base.__name__}.{function.__name__}" for base in bases)
    return next((_RULES[name] for name in names if name in _RULES), None)
