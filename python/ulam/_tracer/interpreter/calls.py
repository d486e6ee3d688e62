"""How each callee runs: by a rule, interpreted, or as it is."""

import collections
import functools
import inspect
import math
import operator
import types
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ulam import _deadline
from ulam._tracer.array import RULES, Traced, holds_traced, known
from ulam._tracer.choices import Choices
from ulam._tracer.errors import (
    FAILURES,
    DeadEnd,
    TooLargeError,
    UnmergeableError,
    UntraceableError,
)
from ulam._tracer.interpreter.access import get_item
from ulam._tracer.interpreter.bytecode import listing_of
from ulam._tracer.interpreter.frame import Frame, State
from ulam._tracer.interpreter.heap import Heap
from ulam._tracer.interpreter.sequences import Generated, Yielded
from ulam._tracer.interpreter.specials import SPECIALS, counting, fillable, vectorized
from ulam._tracer.interpreter.steps import STEPS, VERSION
from ulam._tracer.library import rule_of
from ulam._tracer.origins import (
    attribute,
    is_library,
    is_users_code,
    is_users_value,
    may_catch,
    noting_exceptions,
    side_effect,
)
from ulam._tracer.paths import Path
from ulam._tracer.replacements import TraceShadow, replacement_of

# Of instructions in one trace, and of calls inside one another.
MAX_STEPS, MAX_DEPTH = 200_000, 60

# The last Python whose bytecode is known. A later one follows each path by itself.
_NEWEST = (3, 14)

_MUTABLE = (list, dict, set, bytearray, collections.deque, np.ndarray)
_MUTATORS = {"append", "appendleft", "extend", "insert", "pop", "popleft", "popitem", "remove"}
_MUTATORS |= {"clear", "sort", "reverse", "rotate", "update", "setdefault", "add", "discard"}
_MUTATORS |= {"fill", "put", "resize"}
_MAKERS = [np.array, np.copy, np.zeros_like, np.ones_like, np.empty_like, np.full_like, np.diag]
_OPERANDS = {Traced, float, int, bool, np.float64, np.ndarray, list, tuple}


def _plain(value: Any) -> Any:
    """A real array, for a stand-in that is constant."""
    if type(value) is not Traced or (values := known(value)) is None:
        return value
    return values.item() if value.is_python else values[()]


def _may_write(f: Any) -> bool:
    """Whether a library's function must not run for a branch that real points may never take."""
    name, module = str(attribute(f, "__name__")), str(attribute(f, "__module__"))
    is_export = name.startswith(("save", "tofile", "write", "to_")) and name != "to_numpy"
    return is_export or module.startswith("matplotlib")


def _variables(function: types.FunctionType, args: Any, keywords: dict[str, Any]) -> dict[str, Any]:
    code = function.__code__
    has_stars = code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
    if len(args) == code.co_argcount and not (keywords or has_stars or code.co_kwonlyargcount):
        names = dict(zip(code.co_varnames, args, strict=False))
    else:
        # A bare copy has no attribute that would claim another signature.
        bare = types.FunctionType(code, {}, None, function.__defaults__, function.__closure__)
        bare.__kwdefaults__ = function.__kwdefaults__
        bound = inspect.signature(bare).bind(*args, **keywords)
        bound.apply_defaults()
        names = dict(bound.arguments)
    return names | dict(zip(code.co_freevars, function.__closure__ or (), strict=True))


class Interpreter:
    """One run of a function."""

    steps = STEPS

    def __init__(self, choices: Choices, shadow: TraceShadow, state: Mapping[int, str]) -> None:
        self.choices, self.recorder, self._shadow = choices, choices.recorder, shadow
        self.heap, self._depth = Heap(self.recorder, state), 0
        self.recorder.call, self.recorder.choices = self.call, choices

    def count_step(self, foreseen: float = 0) -> None:
        _deadline.check()
        self.recorder.steps += 1
        if self.recorder.steps + foreseen > MAX_STEPS:
            raise TooLargeError(f"takes more than {MAX_STEPS:,} steps of Python")

    def may_skip(self, error: BaseException, path: Path) -> bool:
        """Whether a path that cannot be traced seems never to be taken. It then gives nan."""
        if type(error) is not UntraceableError or error.place is None:
            return False
        if not (path.sides or self.choices.made) or self.choices.is_reached(path):
            return False
        self.recorder.skipped = error
        return True

    def callable(self, function: Any) -> Callable[..., Any]:
        """For code that is not interpreted to call."""
        return lambda *args, **keywords: self.call(function, args, keywords)

    def attribute(self, owner: Any, name: str) -> Any:
        if type(owner) is Traced and owner.mask is not None and name == "size":
            return np.sum(np.ones_like(owner, int)).item()
        member = (
            inspect.getattr_static(type(owner), name, None) if is_users_value(type(owner)) else None
        )
        if isinstance(member, property):
            return self.call(member.fget, (owner,), {})
        return getattr(owner, name)

    def operate(self, function: Callable[..., Any], *operands: Any) -> Any:
        """With a function of the `operator` module."""
        self.heap.require_whole(*operands)
        name, kinds = function.__name__.strip("_"), set(map(type, operands))
        if not kinds <= _OPERANDS:
            plain = name[1:] if name[0] == "i" else name
            tries = [(name, operands), (plain, operands), ("r" + plain, operands[::-1])]
            for word, own in tries:
                method = getattr(type(own[0]), f"__{word}__", None)
                result = self.call(method, own, {}) if is_users_code(method) else NotImplemented
                if result is not NotImplemented:
                    return result
            if Traced in kinds and name != "getitem":
                operands = tuple(map(self.recorder.unlabelled, operands))
        if kinds & {list, tuple} and np.ndarray in kinds and name != "getitem":
            operands = tuple(self.recorder.lift(x) if holds_traced(x) else x for x in operands)
        if name == "getitem":
            return get_item(*operands)
        if name[0] == "i" and Traced not in kinds and isinstance(operands[0], _MUTABLE):
            self.heap.require_own(operands[0])
        result = function(*operands)
        is_new = type(result) is list and result is not operands[0]
        return self.heap.new(result) if is_new else result

    def call(self, f: Any, args: Any, keywords: dict[str, Any]) -> Any:
        if type(attribute(f, "__self__")) is list and f.__name__ == "append":
            self.heap.require_whole(*args)
            return self.heap.append(f.__self__, *args)
        if not (f is sum or f is len or f is math.fsum or is_users_code(f)):
            self.heap.require_whole(attribute(f, "__self__"), *args, *keywords.values())
        if f is abs and len(args) == 1:
            return self.operate(operator.abs, *args)
        if id(f) in SPECIALS:
            return SPECIALS[id(f)](self, f, *args, **keywords)
        if isinstance(f, functools.partial):
            return self.call(f.func, (*f.args, *args), f.keywords | keywords)
        if is_users_code(f) or (type(f) is types.FunctionType and self.heap.is_new(f)):
            return self._interpret(f, args, keywords)
        if f is not types.SimpleNamespace and (complaint := side_effect(f)):
            raise UntraceableError(complaint)
        if isinstance(f, types.MethodType):
            return self.call(f.__func__, (f.__self__, *args), keywords)
        if isinstance(f, type):
            return self._construct(f, args, keywords)
        if isinstance(f, np.vectorize):
            return vectorized(self, f, args, keywords)
        if type(f).__module__.startswith("numba"):
            return self._call_numba(f, args, keywords)
        if isinstance(type(f).__call__, types.FunctionType):
            return self.call(type(f).__call__, (f, *args), keywords)
        if not holds_traced([*args, *keywords.values()]):
            return self._call_plainly(f, args, keywords)
        return self._call_on_stand_ins(f, args, keywords)

    def _construct(self, kind: type, args: Any, keywords: dict[str, Any]) -> Any:
        start = kind.__init__  # type: ignore[misc]
        if kind.__name__ == "prange" and is_library(kind):
            return counting(self, range, *args)
        if (
            is_users_value(kind)
            and type(start) is types.FunctionType
            and attribute(kind, "__new__") is object.__new__
        ):
            self._interpret(
                start, (instance := self.heap.new(object.__new__(kind)), *args), keywords
            )
            return instance
        if is_library(kind):
            args, keywords = map(_plain, args), {key: _plain(x) for key, x in keywords.items()}
        return self.heap.new(kind(*args, **keywords))

    def _call_numba(self, f: Any, args: Any, keywords: dict[str, Any]) -> Any:
        if attribute(f, "ufunc") is not None and holds_traced(args) and not keywords:
            return RULES["compiled"](f, args)
        if (source := attribute(f, "py_func")) is None:
            return f(*args, **keywords)
        if not holds_traced([*args, *keywords.values()]):
            return fillable(self, f(*args, **keywords))
        before, self.recorder.math_raises = self.recorder.math_raises, False
        try:
            return self.call(source, args, keywords)
        finally:
            self.recorder.math_raises = before

    def _call_plainly(self, f: Any, args: Any, keywords: dict[str, Any]) -> Any:
        owner, name = attribute(f, "__self__"), attribute(f, "__name__")
        if isinstance(owner, _MUTABLE) and name in _MUTATORS:
            self.heap.require_own(owner)
        if (self.recorder.path.sides or self.choices.made) and _may_write(f):
            raise UntraceableError("draws or writes to a file in a branch")
        if isinstance(keywords.get("out"), np.ndarray):
            self.heap.require_own(keywords["out"])
        result = (np.zeros_like if f is np.empty_like else f)(*args, **keywords)
        is_new = any(f is maker for maker in _MAKERS) or (
            name == "copy" and isinstance(owner, _MUTABLE)
        )
        return fillable(self, result) if is_new else result

    def _call_on_stand_ins(self, f: Any, args: Any, keywords: dict[str, Any]) -> Any:
        owner = attribute(f, "__self__")
        if type(owner) is np.ndarray and hasattr(np, f.__name__):
            return self.call(getattr(np, f.__name__), (owner, *args), keywords)
        if (new := replacement_of(f)) is not None:
            return new(*args, **keywords)
        if isinstance(f, np.ufunc):
            return f(*(self.recorder.lift(x) if holds_traced(x) else x for x in args), **keywords)
        if type(f).__hash__ is not None and f in RULES:
            # NumPy looks inside a list only for the functions that join arrays.
            is_joined = f.__name__.endswith(
                ("stack", "concatenate", "select", "piecewise", "choose", "block")
            )
            args = [self.recorder.lift(x) if holds_traced(x) and not is_joined else x for x in args]
            return RULES[f](*args, **keywords)
        if type(f).__module__ == "functools" and (inner := attribute(f, "__wrapped__")):
            return self.call(inner, args, keywords)
        if not is_library(f):
            return self._call_plainly(f, args, keywords)
        source = attribute(f, "_implementation") or f
        if "out" not in keywords:
            args, keywords = (
                [_plain(x) for x in args],
                {key: _plain(x) for key, x in keywords.items()},
            )
        if type(source) is not types.FunctionType or not holds_traced([*args, *keywords.values()]):
            return f(*args, **keywords)
        if (rule := rule_of(source, args)) is not None:
            return rule(*args, **keywords)
        return self._interpret(source, args, keywords)

    def _interpret(self, f: types.FunctionType, args: Any, keywords: dict[str, Any]) -> Any:
        code = f.__code__
        listing = listing_of(code) if VERSION <= _NEWEST else None
        if listing is None or not listing.names <= STEPS.keys() | {"RETURN_VALUE"}:
            return self._call_shadow(f, args, keywords)
        names = _variables(f, args, keywords)
        for name in code.co_cellvars if VERSION == (3, 10) else ():
            names[name] = self.heap.new(types.CellType(*[names.get(name)] * (name in names)))

        def run(is_summed: bool) -> tuple[Any, list[Yielded]]:
            frame = Frame(self, f, listing)
            frame.is_summed, self._depth = is_summed, self._depth + 1
            try:
                if self._depth > MAX_DEPTH // 3 and not self.choices.is_reached(self.recorder.path):
                    raise DeadEnd
                if self._depth > MAX_DEPTH:
                    raise TooLargeError(f"has calls more than {MAX_DEPTH} deep")
                return frame.run(State(0, [], names, self.recorder.path)), frame.yielded
            finally:
                self._depth -= 1

        if code.co_flags & inspect.CO_GENERATOR:
            return self.heap.new(Generated(lambda is_summed: run(is_summed)[1]))
        return run(False)[0]

    def _call_shadow(self, f: types.FunctionType, args: Any, keywords: dict[str, Any]) -> Any:
        """Nothing is known of what such code changes, so it runs for all points or for none."""
        if self.recorder.path.sides or self.recorder.writable is not None:
            raise UnmergeableError(f"calls {f.__name__} on one side of a branch")
        caught, count = list[BaseException](), len(FAILURES.get())
        with noting_exceptions(caught, may_catch(f.__code__)):
            value = self._shadow.of(f)(*map(self._shadow.of, args), **keywords)
        for error in (*FAILURES.get()[count:], *caught):
            raise error
        return value
