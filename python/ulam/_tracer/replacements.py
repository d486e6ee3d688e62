"""Traceable forms of the functions that NumPy's protocols do not reach."""

import builtins
import cmath
import functools
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ulam._tracer import exactness
from ulam._tracer.array import Traced, holds_traced, recorder_of
from ulam._tracer.elementwise import cast, make_complex, normal_cdf, primitive, where
from ulam._tracer.errors import DRAWS, UntraceableError
from ulam._tracer.origins import attribute, is_random, side_effect
from ulam._tracer.recorder import Recorder
from ulam._tracer.reductions import logsumexp
from ulam._tracer.scalars import as_python, is_python, of_module
from ulam._tracer.shadow import Proxy, Shadow, original_of

Function = Callable[..., Any]


def _if_traced(original: Function, traced: Function) -> Function:
    def either(*args: Any, **keywords: Any) -> Any:
        return (traced if holds_traced([*args, *keywords.values()]) else original)(
            *args, **keywords
        )

    return Proxy(original, either)


def _gathered(value: Any) -> Any:
    return recorder_of(value).lift(value) if holds_traced(value) else value


def _gathering(function: Any) -> Any:
    """A NumPy function that is given lists of stand-ins as one stand-in."""
    if not callable(function):
        return function
    return Proxy(
        function, lambda *args, **keywords: function(*map(_gathered, args), **keywords), _gathering
    )


def _as_array(
    value: Any,
    dtype: Any = None,
    order: Any = None,
    *,
    copy: Any = None,
    ndmin: int = 0,
    subok: bool = False,
) -> Any:
    x = _gathered(value)
    x = x if dtype is None else cast(x, x.recorder.kind_of(dtype))
    x = x[(None,) * (ndmin - x.ndim)] if ndmin > x.ndim else x
    return x.copy() if copy or x.is_python else x


def _as_contiguous(value: Any, dtype: Any = None) -> Any:
    x = _as_array(value, dtype, ndmin=1)
    return x.recorder.alias(x, x.copy())


def _extreme(is_better: Function) -> Function:
    def better(best: Any, x: Any) -> Any:
        if holds_traced([x, best]):
            chosen = exactness.either(where(is_better(x, best), x, best), x, best)
            return as_python(chosen) if is_python(x) and is_python(best) else chosen
        return x if is_better(x, best) else best

    return lambda *args: functools.reduce(better, args[0] if len(args) == 1 else args)


def _complex_function(ufunc: np.ufunc) -> Function:
    return lambda z: ufunc(cast(z, "c"))


def _refusal(complaint: str) -> Function:
    def refuse(*args: Any, **keywords: Any) -> Any:
        raise UntraceableError(complaint)

    return refuse


class _Number(type):
    """Stands for `float` or `complex`: as a conversion, as a dtype and in `isinstance`."""

    original: type
    dtype: np.dtype[Any]

    def __instancecheck__(cls, value: Any) -> bool:
        return issubclass(_type_of(value), cls.original)

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is cls.original

    def __hash__(cls) -> int:
        return hash(cls.original)

    def __call__(cls, *args: Any) -> Any:
        if not holds_traced(args):
            return cls.original(*args)
        return as_python(make_complex(*args) if len(args) == 2 else cast(args[0], cls.dtype.kind))


def _type_of(value: Any) -> type:
    return value.original_type if isinstance(value, Traced) else type(original_of(value))


def _type_builtin(seen: dict[str, Any]) -> type:
    """Stands for `type`, among builtins that are `seen` so."""

    class Meta(type):
        def __instancecheck__(cls, value: Any) -> bool:
            return isinstance(value, type)

        def __call__(cls, *args: Any) -> Any:
            kind = _type_of(*args) if len(args) == 1 else type(*args)
            return seen[kind.__name__] if kind in (float, complex) else kind

    return Meta("type", (), {})


def _table() -> dict[Any, Any]:
    names = ["exp", "expm1", "log1p", "log2", "log10", "sqrt", "sin", "cos", "tan"]
    names += ["sinh", "cosh", "tanh", "fabs", "fmod", "copysign", "isnan", "isinf", "isfinite"]
    names += ["radians", "degrees", "floor", "ceil", "trunc"]
    names += [name for name in ("cbrt", "exp2") if hasattr(math, name)]
    traced: dict[Any, Function] = {getattr(math, name): getattr(np, name) for name in names}
    for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh"):
        traced[getattr(math, "a" + name)] = getattr(np, "arc" + name)
    for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh"):
        traced[getattr(cmath, name)] = _complex_function(getattr(np, name))
    for function, name in (
        (math.erf, "erf"),
        (math.erfc, "erfc"),
        (math.lgamma, "gammaln"),
        (math.gamma, "gamma"),
    ):
        traced[function] = functools.partial(primitive, name)
    traced |= {
        math.pow: np.float_power,
        cmath.phase: np.angle,
        math.log: lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
        math.hypot: lambda *sides: functools.reduce(np.hypot, sides, 0.0),
    }
    traced = {original: of_module(original, new) for original, new in traced.items()}
    traced |= {
        np.ascontiguousarray: _as_contiguous,
        np.array: lambda *args, **keywords: _as_array(*args, **{"copy": True} | keywords),
        np.isscalar: lambda x: isinstance(x, Traced) and x.ndim == 0,
    }
    traced[math.dist] = lambda p, q: as_python(np.linalg.norm(_gathered(p) - _gathered(q)))
    traced[np.asarray] = traced[np.asanyarray] = _as_array
    table: dict[Any, Any] = {
        original: _if_traced(original, new) for original, new in traced.items()
    }
    fsum = _if_traced(math.fsum, lambda items: as_python(np.sum(_gathered([0.0, *items]))))
    table[math.fsum] = Proxy(math.fsum, lambda items: fsum(list(items)))
    gathering: list[Any] = [np.sum, np.prod, np.mean, np.min, np.max, np.amin, np.amax, np.all]
    gathering += [np.any, np.std, np.var, np.cumsum, np.cumprod, np.linalg.norm, np.dot, np.sort]
    gathering += [np.transpose, np.exp, np.abs, np.square, np.add, np.multiply, np.minimum]
    gathering += [np.maximum, np.logical_and, np.logical_or]
    table |= {gatherer: _gathering(gatherer) for gatherer in gathering}
    return table


_TABLE = {id(original): new for original, new in _table().items()}


def _extreme_builtin(original: Function, is_better: Function) -> Function:
    def either(*args: Any, **keywords: Any) -> Any:
        args = (list(args[0]),) if len(args) == 1 else args
        return (
            _extreme(is_better)(*args)
            if holds_traced(args) and not keywords
            else original(*args, **keywords)
        )

    return either


BUILTINS: dict[str, Any] = vars(builtins) | {
    "max": _extreme_builtin(max, lambda x, best: x > best),
    "min": _extreme_builtin(min, lambda x, best: x < best),
    "print": _refusal("prints; remove that to run it natively"),
    "open": _refusal("opens a file"),
}

# Only code for single points converts them to Python numbers.
_POINT_BUILTINS = BUILTINS | {
    kind.__name__: _Number(kind.__name__, (), {"original": kind, "dtype": np.dtype(kind)})
    for kind in (float, complex)
}
for _seen in (BUILTINS, _POINT_BUILTINS):
    _seen["type"] = _type_builtin(_seen)


class _NormalLaw(Proxy):
    """The common methods of `scipy.stats.norm`."""

    def __init__(self, original: Any) -> None:
        super().__init__(original)
        log_root = 0.5 * math.log(2 * math.pi)
        standard: dict[str, Function] = {
            "cdf": lambda z, scale: normal_cdf(z),
            "sf": lambda z, scale: normal_cdf(-z),
            "pdf": lambda z, scale: np.exp(-0.5 * z**2) / (math.sqrt(2 * math.pi) * scale),
            "logpdf": lambda z, scale: -0.5 * z**2 - log_root - np.log(scale),
        }
        for name, function in standard.items():
            traced = functools.partial(self._shifted, function)
            vars(self)[name] = _if_traced(getattr(original, name), traced)
        vars(self)["ppf"] = _if_traced(
            original.ppf, lambda q, loc=0, scale=1: primitive("ndtri", q) * self._valid(scale) + loc
        )

    @staticmethod
    def _valid(scale: Any) -> Any:
        return np.where(scale > 0, scale, np.nan)

    def _shifted(self, function: Function, x: Any, loc: Any = 0, scale: Any = 1) -> Any:
        return function((x - loc) / self._valid(scale), self._valid(scale))


def _blank(recorder: Recorder, original: Function) -> Function:
    """`np.zeros` and its like, giving an array that stand-ins can be stored in."""

    def make(*args: Any, **keywords: Any) -> Any:
        array = (np.zeros if original is np.empty else original)(*args, **keywords)
        is_for_points = recorder.count in array.shape if recorder.count else array.size <= 64
        return (
            (recorder.lift(array) if recorder.count else recorder.constants(array))
            if is_for_points and array.dtype in (float, complex, bool)
            else array
        )

    return Proxy(original, make)


def replacement_of(value: Any) -> Any:
    if value is vars(sys.modules.get("scipy.special", math)).get("logsumexp", ...):
        return _gathering(_if_traced(value, logsumexp))
    return _TABLE.get(id(value))


class TraceShadow(Shadow):
    def __init__(self, recorder: Recorder) -> None:
        super().__init__(BUILTINS if recorder.count else _POINT_BUILTINS)
        self.recorder = recorder

    def replacement(self, value: Any) -> Any:
        if is_random(
            str(attribute(value if isinstance(value, type) else type(value), "__module__"))
        ):
            return Proxy(value, _refusal(DRAWS), lambda _: _refusal(DRAWS))
        if not callable(value) or isinstance(value, type):
            return None
        if (new := replacement_of(value)) is not None:
            return new
        if any(value is function for function in (np.zeros, np.ones, np.empty, np.full)):
            return _blank(self.recorder, value)
        stats = sys.modules.get("scipy.stats", math)
        if value is (norm := vars(stats).get("norm", ...)):
            return _NormalLaw(value)
        if attribute(value, "__self__") is norm:
            return getattr(_NormalLaw(norm), value.__name__)
        complaint = side_effect(value)
        return None if complaint is None else _refusal(complaint)
