"""Traceable forms of the functions that NumPy's protocols do not reach."""

import builtins
import cmath
import functools
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ulam._tracer.array import (
    Recorder,
    Traced,
    UntraceableError,
    holds_traced,
    kind_of,
    recorder_of,
)
from ulam._tracer.elementwise import cast, make_complex, normal_cdf, primitive, where
from ulam._tracer.reductions import logsumexp

Function = Callable[..., Any]


def _if_traced(original: Function, traced: Function) -> Function:
    def either(*args: Any, **keywords: Any) -> Any:
        return (traced if holds_traced([*args, *keywords.values()]) else original)(
            *args, **keywords
        )

    return either


def _gathered(value: Any) -> Any:
    return recorder_of(value).lift(value) if holds_traced(value) else value


class _Gathering:
    """A NumPy function that is given lists of stand-ins as one stand-in."""

    def __init__(self, function: Function) -> None:
        self._function = function

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self._function(*map(_gathered, args), **keywords)

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._function, name)
        return _Gathering(member) if callable(member) else member


def _as_array(
    value: Any, dtype: Any = None, order: Any = None, *, copy: Any = None, ndmin: int = 0
) -> Any:
    x = _gathered(value)
    x = x if dtype is None else cast(x, kind_of(dtype))
    x = x[(None,) * (ndmin - x.ndim)] if ndmin > x.ndim else x
    return x.copy() if copy else x


def _extreme(is_better: Function) -> Function:
    def better(best: Any, x: Any) -> Any:
        if holds_traced([x, best]):
            return where(is_better(x, best), x, best)
        return x if is_better(x, best) else best

    return lambda *args: functools.reduce(better, args[0] if len(args) == 1 else args)


def _complex_function(ufunc: np.ufunc) -> Function:
    return lambda z: ufunc(cast(z, "c"))


def refusal(complaint: str) -> Function:
    def refuse(*args: Any, **keywords: Any) -> Any:
        raise UntraceableError(complaint)

    return refuse


class _Number(type):
    """Stands for `float` or `complex`: as a conversion, as a dtype and in `isinstance`."""

    original: type
    dtype: np.dtype[Any]

    def __instancecheck__(cls, value: Any) -> bool:
        is_scalar = isinstance(value, Traced) and value.ndim == 0 and value.dtype == cls.dtype
        return is_scalar or isinstance(value, cls.original)

    def __call__(cls, *args: Any) -> Any:
        if not holds_traced(args):
            return cls.original(*args)
        return make_complex(*args) if len(args) == 2 else cast(args[0], cls.dtype.kind)


def _is_instance(value: Any, kinds: Any) -> bool:
    if isinstance(value, Traced):
        return isinstance(np.empty((), value.dtype) if value.ndim else value.dtype.type(0), kinds)
    return isinstance(value, kinds)


def _table() -> dict[Any, Any]:
    names = ["exp", "expm1", "log1p", "log2", "log10", "sqrt", "sin", "cos", "tan"]
    names += ["sinh", "cosh", "tanh", "fabs", "fmod", "copysign", "isnan", "isinf", "isfinite"]
    names += ["radians", "degrees", "floor", "ceil", "trunc"]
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
        math.log: lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
        math.hypot: lambda *sides: functools.reduce(np.hypot, sides, 0.0),
        np.array: lambda *args, **keywords: _as_array(*args, **{"copy": True} | keywords),
        np.isscalar: lambda x: isinstance(x, Traced) and x.ndim == 0,
    }
    traced |= dict.fromkeys([np.asarray, np.asanyarray, np.ascontiguousarray], _as_array)
    table: dict[Any, Any] = {
        original: _if_traced(original, new) for original, new in traced.items()
    }
    table[math.fsum] = lambda items: (sum if holds_traced(items := list(items)) else math.fsum)(
        items
    )
    gathering: list[Any] = [np.sum, np.prod, np.mean, np.min, np.max, np.amin, np.amax, np.all]
    gathering += [np.any, np.std, np.var, np.cumsum, np.cumprod, np.linalg.norm, np.dot, np.sort]
    gathering += [np.transpose, np.exp, np.abs, np.square, np.add, np.multiply, np.minimum]
    gathering += [np.maximum, np.logical_and, np.logical_or]
    table |= {gatherer: _Gathering(gatherer) for gatherer in gathering}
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
    "isinstance": _is_instance,
    "print": refusal("prints; remove that to run it natively"),
    "open": refusal("opens a file"),
}

# Only code for single points converts them to Python numbers.
POINT_BUILTINS = BUILTINS | {
    kind.__name__: _Number(kind.__name__, (), {"original": kind, "dtype": np.dtype(kind)})
    for kind in (float, complex)
}


class _NormalLaw:
    """The common methods of `scipy.stats.norm`."""

    def __init__(self, original: Any) -> None:
        self._original = original
        log_root = 0.5 * math.log(2 * math.pi)
        standard: dict[str, Function] = {
            "cdf": lambda z, scale: normal_cdf(z),
            "sf": lambda z, scale: normal_cdf(-z),
            "pdf": lambda z, scale: np.exp(-0.5 * z**2) / (math.sqrt(2 * math.pi) * scale),
            "logpdf": lambda z, scale: -0.5 * z**2 - log_root - np.log(scale),
        }
        for name, function in standard.items():
            setattr(
                self,
                name,
                _if_traced(getattr(original, name), functools.partial(self._shifted, function)),
            )
        self.ppf = _if_traced(
            original.ppf, lambda q, loc=0, scale=1: primitive("ndtri", q) * self._valid(scale) + loc
        )

    @staticmethod
    def _valid(scale: Any) -> Any:
        return np.where(scale > 0, scale, np.nan)

    def _shifted(self, function: Function, x: Any, loc: Any = 0, scale: Any = 1) -> Any:
        return function((x - loc) / self._valid(scale), self._valid(scale))

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self._original(*args, **keywords)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)


def _blank(recorder: Recorder, original: Function) -> Function:
    """`np.zeros` and its like, giving an array that stand-ins can be stored in."""

    def make(*args: Any, **keywords: Any) -> Any:
        array = (np.zeros if original is np.empty else original)(*args, **keywords)
        is_for_points = recorder.count in array.shape if recorder.count else array.size <= 64
        return (
            recorder.lift(array)
            if is_for_points and array.dtype in (float, complex, bool)
            else array
        )

    return make


def replacement(value: Any, recorder: Recorder) -> Any:
    """What a traced function should see in place of `value`, or None to see `value`."""
    if id(value) in _TABLE:
        return _TABLE[id(value)]
    if any(value is function for function in (np.zeros, np.ones, np.empty, np.full)):
        return _blank(recorder, value)
    special, stats = (vars(sys.modules.get(f"scipy.{name}", math)) for name in ("special", "stats"))
    if value is special.get("logsumexp", ...):
        return _Gathering(_if_traced(value, logsumexp))
    if value is stats.get("norm", ...):
        return _NormalLaw(value)
    if getattr(value, "__self__", None) is stats.get("norm", ...):
        return getattr(_NormalLaw(value.__self__), value.__name__)
    return None
