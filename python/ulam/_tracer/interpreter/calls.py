"""How each callee runs: by a rule, interpreted, or as it is."""

import collections
import functools
import inspect
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from ulam._tracer.array import RULES, Traced, holds_traced, known
from ulam._tracer.errors import FAILURES, UnmergeableError, UntraceableError, describe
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
    is_users_module,
    may_catch,
    noting_exceptions,
    side_effect,
)
from ulam._tracer.paths import Path
from ulam._tracer.recorder import Recorder
from ulam._tracer.replacements import TraceShadow, replacement_of
from ulam._types import Floats

# Of instructions in one trace, and of calls inside one another.
MAX_STEPS, MAX_DEPTH = 400_000, 60

# The last Python whose bytecode is known. A later one follows each path by itself.
_NEWEST = (3, 14)

_MUTABLE = (list, dict, set, bytearray, collections.deque, np.ndarray)
_MUTATORS = {"append", "appendleft", "extend", "insert", "pop", "popleft", "popitem", "remove"}
_MUTATORS |= {
    "clear",
    "sort",
    "reverse",
    "rotate",
    "update",
    "setdefault",
    "add",
    "discard",
    "fill",
}
_MAKERS = [np.array, np.copy, np.zeros_like, np.ones_like, np.empty_like, np.full_like, np.diag]
_WRITERS = [np.copyto, np.put, np.place, np.putmask, np.fill_diagonal]


def _is_users(value: Any) -> bool:
    return is_users_module(attribute(value, "__module__")) and not is_library(value)


def _is_users_code(function: Any) -> bool:
    """By its globals, since a decorator may have copied the name of another module."""
    is_function = type(function) is types.FunctionType
    return is_function and is_users_module(function.__globals__.get("__name__"))


def _name(callee: Any) -> str:
    owner = attribute(callee, "__self__")
    name = attribute(callee, "__name__") or attribute(callee, "name") or type(callee).__name__
    if owner is None or isinstance(owner, types.ModuleType):
        public = [
            part
            for part in str(attribute(callee, "__module__") or "").split(".")
            if part[:1] not in "_"
        ]
        return ".".join([*public, str(name)])
    return f"{attribute(owner, 'name') or getattr(owner, 'original_type', type(owner)).__name__}.{name}"


def _plain(value: Any) -> Any:
    """A real array, for a stand-in that is constant."""
    if type(value) is not Traced or (values := known(value)) is None:
        return value
    return values.item() if value.is_python else values[()]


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
    """One run of a function. Unless it `merges`, the recorder decides each branch."""

    steps = STEPS

    def __init__(
        self,
        recorder: Recorder,
        shadow: TraceShadow,
        merges: bool,
        samples: Callable[[], Floats | None],
    ) -> None:
        self.recorder, self.heap, self.merges = recorder, Heap(recorder), merges
        self._shadow, self._samples, self._depth = shadow, samples, 0
        recorder.call = self.call

    def count_step(self) -> None:
        self.recorder.steps += 1
        if self.recorder.steps > MAX_STEPS:
            raise UntraceableError(f"takes more than {MAX_STEPS:,} steps of Python")

    def is_reached(self, path: Path) -> bool:
        """Whether a sample point may take it."""
        graph, x = self.recorder.graph, self._samples()
        if x is None or self.recorder.writable is not None:
            return True
        return bool(graph.compile(np.array([path.condition(graph)]))(x).any())

    def explained(
        self,
        error: BaseException,
        function: types.FunctionType,
        callee: Any,
        place: tuple[str, int],
    ) -> BaseException:
        """Names the call and the line, once an error has come up to the user's own code."""
        if not isinstance(error, Exception | UntraceableError) or not _is_users_code(function):
            return error
        if isinstance(error, UntraceableError) and error.place is not None:
            return error
        kind = type(error) if type(error) is UnmergeableError else UntraceableError
        reason = (
            error.args[0] if isinstance(error, UntraceableError) else describe(error, self.recorder)
        )
        if (
            callee is not None
            and not _is_users(callee)
            and _name(callee).split(".")[-1] not in reason
        ):
            reason = f"calls {_name(callee)}, which {reason}"
        explained = kind(reason)
        explained.place = place
        return explained

    def callable(self, function: Any) -> Callable[..., Any]:
        """For code that is not interpreted to call."""
        return lambda *args, **keywords: self.call(function, args, keywords)

    def attribute(self, owner: Any, name: str) -> Any:
        member = inspect.getattr_static(type(owner), name, None) if _is_users(type(owner)) else None
        if isinstance(member, property):
            return self.call(member.fget, (owner,), {})
        return getattr(owner, name)

    def operate(self, operator: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
        name = operator.__name__.strip("_")
        if _is_users_code(method := getattr(type(a), f"__{name}__", None)):
            if (result := self.call(method, (a, b), {})) is not NotImplemented:
                return result
        if Traced in (type(a), type(b)):
            a, b = (
                x.to_numpy() if type(x).__name__ == "Series" and is_library(x) else x
                for x in (a, b)
            )
        elif name[0] == "i" and isinstance(a, _MUTABLE):
            self.heap.require_own(a)
        result = operator(a, b)
        return self.heap.new(result) if type(result) is list and result is not a else result

    def call(self, f: Any, args: Any, keywords: dict[str, Any]) -> Any:
        if id(f) in SPECIALS:
            return SPECIALS[id(f)](self, f, *args, **keywords)
        if isinstance(f, functools.partial):
            return self.call(f.func, (*f.args, *args), f.keywords | keywords)
        if _is_users_code(f) or (type(f) is types.FunctionType and self.heap.is_new(f)):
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
        if _is_users(kind) and type(start) is types.FunctionType and kind.__new__ is object.__new__:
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
                ("stack", "concatenate", "select", "piecewise", "choose")
            )
            args = [self.recorder.lift(x) if holds_traced(x) and not is_joined else x for x in args]
            return RULES[f](*args, **keywords)
        if type(f).__module__ == "functools" and (inner := attribute(f, "__wrapped__")):
            return self.call(inner, args, keywords)
        if not is_library(f):
            return self._call_plainly(f, args, keywords)
        source = attribute(f, "_implementation") or f
        if "out" not in keywords and not any(f is writer for writer in _WRITERS):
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
                if self._depth > MAX_DEPTH:
                    raise UntraceableError(f"has calls more than {MAX_DEPTH} deep")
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
