"""Ufuncs, and the other functions that work entry by entry."""

import math
import sys
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from ulam._tracer.array import (
    DTYPES,
    NODE_BITS,
    RULES,
    Traced,
    holds_traced,
    kind_of,
    lift_all,
    recorder_of,
    rule,
)
from ulam._tracer.data import across
from ulam._tracer.errors import MixesPointsError, UntraceableError
from ulam._tracer.exactness import EXACT, gathered, kept_exact, narrowest, nodes_of, sealed


def common_frame(operands: Sequence[Traced]) -> tuple[tuple[int, ...], int | None, Traced | None]:
    """The shape of the ids, the axis of the points and the mask, after broadcasting."""
    first = operands[0]
    frame = first.ids.shape, first.axis, first.mask
    for x in operands[1:]:
        if x.ids.ndim and (x.ids.shape != frame[0] or x.axis != frame[1] or x.mask is not frame[2]):
            break
    else:
        return frame
    shape = np.broadcast(*(x.ids for x in operands)).shape
    axes = {x.axis + len(shape) - x.ndim for x in operands if x.axis is not None}
    axis = min(axes, default=None)
    if len(axes) > 1:
        raise MixesPointsError("it broadcasts one batch against another")
    if axis is not None and shape[axis] != 1:
        raise ValueError("operands could not be broadcast together")
    mask = next((x.mask for x in operands if x.mask is not None), None)
    if mask is None:
        return shape, axis, None
    for x in operands:
        is_fixed = x.mask is None and x.axis is None and (x.ids.size == 1 or mask.ids.size == 1)
        if not is_fixed and (x.mask is None or not np.array_equal(x.mask.ids, mask.ids)):
            raise UntraceableError("combines entries that different masks select; use np.where")
    return shape, axis, mask


def primitive(name: str, *operands: Any, kind: str = "f") -> Any:
    """One of the core's own operations, on real operands."""
    return _apply(name, lift_all(*operands), kind)


def _apply(name: str, operands: Sequence[Traced], kind: str) -> Traced:
    if (result := across(lambda *each: _apply(name, each, kind), operands)) is not None:
        return result  # type: ignore[no-any-return]
    shape, axis, mask = common_frame(operands)
    recorder = operands[0].recorder
    ids = recorder.graph.apply(name, shape, [x.ids for x in operands])
    return Traced(recorder, ids, kind, axis, mask)


def make_complex(real: Any, imag: Any) -> Any:
    real, imag = lift_all(real, imag)
    if (result := across(make_complex, [real, imag])) is not None:
        return result
    _, axis, mask = common_frame([real, imag])
    return Traced(real.recorder, np.asarray(real.ids | imag.ids << NODE_BITS), "c", axis, mask)


def widest(operands: Sequence[Traced]) -> str:
    return max((x.kind for x in operands), key="bifc".index)


@rule("cast")
def cast(x: Traced, kind: str) -> Any:
    if kind == x.kind:
        return x
    if x.rows:
        return across(lambda one: cast(one, kind), [x])
    if kind == "c":
        return make_complex(x, 0.0)
    if x.kind == "c":
        raise UntraceableError("drops an imaginary part by a cast; take .real")
    if kind == "b":
        return primitive("not_equal", x, 0.0, kind="b")
    if (x.kind, kind) == ("f", "i"):
        return kept_exact(_whole(primitive("trunc", x)))
    return x.like(x.ids.copy(), kind)


def _whole(x: Traced) -> Any:
    """An integer has no -0."""
    return primitive("add", x, 0.0, kind="i")


class Places:
    """The indices at which a mask is true. They can only be used as that mask could."""

    def __init__(self, mask: Traced) -> None:
        self.mask = mask

    def __len__(self) -> int:
        raise UntraceableError("counts the indices at which a condition holds; use np.sum")

    def __array__(self, *args: Any, **keywords: Any) -> Any:
        raise UntraceableError("computes with the indices at which a condition holds")


@rule(np.nonzero)
def nonzero(a: Traced) -> tuple[Places]:
    if a.ndim != 1:
        raise UntraceableError("asks for indices along several axes; use the mask itself")
    return (Places(cast(a, "b")),)


def where(condition: Any, *choices: Any) -> Any:
    if not choices:
        return nonzero(condition)
    condition, x, y = lift_all(condition, *choices)
    if widest([x, y]) == "c":
        return make_complex(where(condition, x.real, y.real), where(condition, x.imag, y.imag))
    return primitive("where", cast(condition, "b"), x, y, kind=widest([x, y]))


@rule(np.where)
def _users_where(condition: Any, *choices: Any) -> Any:
    result = where(condition, *choices)
    if not choices:
        return result
    if result.kind == "i" and result.recorder.integer_limit < EXACT:
        # NumPy puts a large integer of Python's into the narrow type of the other choice.
        return kept_exact(result)
    if result.recorder.narrower:
        return gathered(result, *lift_all(result, *choices)[1:])
    return result


def _truth(x: Traced) -> Any:
    return cast(x, "b")


def _remainder(x: Any, y: Any) -> Any:
    rest = np.fmod(x, y)
    return where(
        (rest != 0) & ((rest < 0) != (y < 0)), rest + y, where(rest == 0, np.copysign(0.0, y), rest)
    )


def _floor_divide(x: Any, y: Any) -> Any:
    rest = np.fmod(x, y)
    return where(
        y == 0, x / y, np.rint((x - rest) / y - 1.0 * ((rest != 0) & ((rest < 0) != (y < 0))))
    )


def _logaddexp(x: Any, y: Any) -> Any:
    return where(x == y, x + math.log(2), np.maximum(x, y) + np.log1p(np.exp(-abs(x - y))))


def normal_cdf(x: Any) -> Any:
    return 0.5 * primitive("erfc", x * -math.sqrt(0.5))


def _log_beta(a: Any, b: Any) -> Any:
    """For a large argument, the difference of two gamma functions comes from Stirling's series."""
    small, large = np.minimum(a, b), np.maximum(a, b)
    total = small + large

    def correction(x: Any) -> Any:
        q = 1 / (x * x)
        return (1 / 12 - q * (1 / 360 - q * (1 / 1260 - q / 1680))) / x

    series = small * (1 - np.log(total)) - (large - 0.5) * np.log1p(small / large)
    series = series + (correction(large) - correction(total))
    direct = primitive("gammaln", large) - primitive("gammaln", total)
    return primitive("gammaln", small) + where((large > 30) & (small > 0), series, direct)


_PRIMITIVES = {
    *("add", "multiply", "divide", "power", "square", "absolute", "sqrt", "cbrt", "hypot"),
    *("minimum", "maximum", "less", "less_equal", "equal", "not_equal"),
    *("floor", "ceil", "trunc", "rint", "fmod", "copysign"),
    *("exp", "expm1", "log", "log1p", "log2", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("arcsin", "arccos", "arctan", "arctan2", "arcsinh", "arccosh", "arctanh"),
    *("erf", "erfc", "ndtri", "gammaln", "gamma", "j0", "j1"),
}

# By the name of the ufunc, in NumPy or in scipy.special. The operands are real.
_COMPOSITES: dict[str, Callable[..., Any]] = {
    "subtract": lambda x, y: primitive("add", x, primitive("multiply", y, -1.0)),
    "negative": lambda x: primitive("multiply", x, -1.0),
    "positive": lambda x: x.copy(),
    "conjugate": lambda x: x.copy(),
    "true_divide": lambda x, y: x / y,
    "float_power": lambda x, y: x**y,
    "reciprocal": lambda x: 1.0 / x,
    "fabs": abs,
    "greater": lambda x, y: y < x,
    "greater_equal": lambda x, y: y <= x,
    "logical_and": lambda x, y: primitive("multiply", _truth(x), _truth(y)),
    "logical_or": lambda x, y: primitive("maximum", _truth(x), _truth(y)),
    "logical_xor": lambda x, y: primitive("not_equal", _truth(x), _truth(y)),
    "logical_not": lambda x: primitive("equal", x, 0.0),
    "isnan": lambda x: x != x,
    "isinf": lambda x: abs(x) == math.inf,
    "isfinite": lambda x: abs(x) < math.inf,
    "signbit": lambda x: np.copysign(1.0, x) < 0,
    "sign": lambda x: where(x > 0, 1.0, where(x < 0, -1.0, abs(x))),
    "heaviside": lambda x, middle: where(x > 0, 1.0, where(x < 0, 0.0, where(x == 0, middle, x))),
    "fmin": lambda x, y: where((x < y) | (y != y), x, y),
    "fmax": lambda x, y: where((x > y) | (y != y), x, y),
    "clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "remainder": _remainder,
    "floor_divide": _floor_divide,
    "exp2": lambda x: 2.0**x,
    "exp10": lambda x: 10.0**x,
    "logaddexp": _logaddexp,
    "logaddexp2": lambda x, y: _logaddexp(x * math.log(2), y * math.log(2)) / math.log(2),
    "deg2rad": lambda x: x * (math.pi / 180),
    "radians": lambda x: x * (math.pi / 180),
    "rad2deg": lambda x: x * (180 / math.pi),
    "degrees": lambda x: x * (180 / math.pi),
    "ndtr": normal_cdf,
    "expit": lambda x: 1.0 / (1.0 + np.exp(-x)),
    "log_expit": lambda x: -_logaddexp(-x, 0.0),
    "logit": lambda x: where(
        abs(x - 0.5) < 0.2, np.log1p(2 * x - 1) - np.log1p(1 - 2 * x), np.log(x / (1 - x))
    ),
    "xlogy": lambda x, y: where((x == 0) & (y == y), 0.0, x * np.log(y)),
    "xlog1py": lambda x, y: where((x == 0) & (y == y), 0.0, x * np.log1p(y)),
    "betaln": _log_beta,
}

# The operations whose integers may be larger than their operands.
_GROWING = {"add", "subtract", "multiply", "square"}
_WHOLE_ARITHMETIC = _GROWING | {"power", "remainder", "floor_divide", "invert"}
_WHOLE_ARITHMETIC |= {"negative", "absolute", "maximum", "minimum"}

# What these ufuncs mean for truth values.
_LOGICAL = {"add": "logical_or", "bitwise_or": "logical_or", "bitwise_and": "logical_and"}
_LOGICAL |= {"bitwise_xor": "logical_xor", "invert": "logical_not"}


@cache
def _resolve(ufunc: np.ufunc, kinds: str) -> tuple[str, str] | None:
    """The name of the ufunc's rule if it has one, and the kind of its result."""
    name = ufunc.__name__
    is_known = any(
        getattr(module, name, None) is ufunc for module in (np, sys.modules.get("scipy.special"))
    )
    name = _LOGICAL.get(name, name) if set(kinds) == {"b"} else name
    if not (is_known or name == "clip") or not (name in _PRIMITIVES or name in _COMPOSITES):
        return None
    dtype = ufunc(*(np.ones(1, DTYPES[kind]) for kind in kinds)).dtype
    return name, "i" if dtype.kind == "i" else kind_of(dtype)


@rule("call")
def call(ufunc: np.ufunc, operands: Sequence[Any]) -> Any:
    if ufunc.signature is not None:
        return RULES["contraction"](ufunc, *operands)
    lifted = lift_all(*operands)
    if (result := across(lambda *each: call(ufunc, each), lifted)) is not None:
        return result
    kinds = "".join([x.kind for x in lifted])
    name, kind = _resolve(ufunc, kinds) or (None, "f")
    if lifted[0].recorder.may_raise and kind in "fc" and "raise" in np.geterr().values():
        raise UntraceableError("computes under np.errstate with 'raise'; use np.where")
    if name is None:
        return RULES["compiled"](ufunc, lifted)
    result = _by_rule(ufunc, name, lifted, kinds, kind)
    return _as_narrowest(name, lifted, kinds, result) if result.recorder.narrower else result


def _as_narrowest(name: str, operands: Sequence[Traced], kinds: str, result: Any) -> Any:
    """For operands that are truth values or integers on some paths, and not on all."""
    narrow = "".join(map(narrowest, operands))
    if narrow == kinds or not set(narrow) <= set("bti") or name not in _WHOLE_ARITHMETIC:
        return result
    if "b" in narrow and "i" not in narrow and name in ("add", "invert"):
        raise UntraceableError("computes with what is a NumPy truth value on some paths only")
    if result.kind != "f":
        return result
    if result.rows is None and result.ids.size == 1:
        result.recorder.narrower[result.ids.item()] = "i"
    if name == "power":
        return kept_exact(result, limit=EXACT >> 3)
    return kept_exact(result) if name in _GROWING else result


def _by_rule(ufunc: np.ufunc, name: str, lifted: Any, kinds: str, kind: str) -> Any:
    if "c" not in kinds and kind != "i" and name in _PRIMITIVES:
        return _apply(name, lifted, kind)
    graph = lifted[0].recorder.graph
    first = graph.size
    if "c" in kinds:
        return sealed(graph, first, RULES["complex"](ufunc, name, lifted))
    result = sealed(graph, first, _real_rule(name, lifted, kind))
    return kept_exact(result) if kind == "i" and name in _GROWING else result


def may_be_negative(x: Traced) -> bool:
    return x.recorder.graph.range(nodes_of(x))[0] < 0


def whole_power(base: Any, exponent: Any) -> Any:
    """Rounded to the integer that it is, where the exponent is not negative. The core's power is
    good to an ulp, so that holds only some bits short of what a double could."""
    power = primitive("power", base, exponent)
    known = exponent.constant()
    is_product = known is not None and bool(((known >= 0) & (known <= 4)).all())
    kept_exact(power, limit=EXACT if is_product else EXACT >> 3)
    return power if is_product else where(exponent < 0, power, np.rint(power))


def _real_rule(name: str, lifted: list[Any], kind: str) -> Any:
    if (name, kind) == ("power", "i"):
        if may_be_negative(lifted[1]):
            lifted[1].recorder.fails_if(lifted[1] < 0)
        return _whole(whole_power(*lifted))
    if name in _PRIMITIVES:
        result = _apply(name, lifted, kind)
        result = where(_truth(lifted[1]), result, 0) if (name, kind) == ("fmod", "i") else result
        return _whole(result) if kind == "i" and name in ("multiply", "fmod") else result
    reals = [x if x.kind == "b" and kind == "b" else x.like(x.ids, "f") for x in lifted]
    result = _COMPOSITES[name](*reals)
    if kind != "i":
        return result.like(result.ids, kind)
    if name in ("floor_divide", "remainder"):
        result = where(_truth(reals[1]), result, 0.0)
    return _whole(np.trunc(result) if name == "reciprocal" else result)


@rule("ufunc")
def ufunc_method(
    ufunc: np.ufunc, method: str, inputs: Sequence[Any], keywords: dict[str, Any]
) -> Any:
    (out, *others), condition = keywords.pop("out", [None]), keywords.pop("where", True)
    if others:
        raise UntraceableError(f"calls {ufunc.__name__} with several arrays to fill")
    if not ufunc.signature:
        recorder = recorder_of(*inputs, out, condition)
        inputs = lift_all(*inputs) if holds_traced(inputs) else list(map(recorder.lift, inputs))
    if method in ("reduce", "accumulate") and condition is True:
        result = RULES[method](ufunc, *inputs, **{"axis": 0} | keywords)
    elif method == "outer" and not keywords:
        result = call(ufunc, [inputs[0][(..., *[None] * inputs[1].ndim)], inputs[1]])
    elif method == "__call__" and ufunc.signature and out is None:
        return RULES["contraction"](ufunc, *inputs, **keywords)
    elif method == "__call__" and not keywords and (condition is True or out is not None):
        result = call(ufunc, inputs)
    else:
        raise UntraceableError(
            f"calls {ufunc.__name__}.{method} with options that cannot be traced"
        )
    if out is None:
        return result
    target = result.recorder.lift(out)
    RULES["assign"](target, result if condition is True else where(condition, result, target))
    if target is not out:
        result.recorder.overwrite(out)
    return target


@rule(np.clip)
def clip(x: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for ufunc, limits in ((np.maximum, (a_min, min)), (np.minimum, (a_max, max))):
        for limit in limits:
            x = x if limit is None else ufunc(x, limit)
    return x.copy()


@rule(np.select)
def select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    result = recorder_of(condlist, choicelist, default).lift(default)
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        result = where(condition, choice, result)
    return result


@rule(np.piecewise)
def piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    x = recorder_of(x, condlist).lift(x)
    conditions = list(condlist) if isinstance(condlist, list | tuple) else [condlist]
    pieces = [x.recorder.call(f, (x,), {}) if callable(f) else f for f in funclist]
    default = pieces.pop() if len(pieces) > len(conditions) else 0.0
    return cast(select(conditions[::-1], pieces[::-1], default), x.kind)


@rule(np.sinc)
def sinc(x: Any) -> Any:
    angle = math.pi * x
    return where(x == 0, 1.0, np.sin(angle) / angle)


@rule(np.polyval)
def polyval(p: Any, x: Any) -> Any:
    total = np.zeros_like(x)
    for coefficient in p:
        total = total * x + coefficient
    return total


@rule(np.round, np.around)
def round_to(a: Any, decimals: int = 0) -> Any:
    if a.kind == "i":
        return a.copy() if decimals >= 0 else cast(round_to(cast(a, "f"), decimals), "i")
    scale = 10.0 ** abs(decimals)
    return np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale


@rule(np.nan_to_num)
def nan_to_num(
    x: Any, copy: Any = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    if not copy and x.ndim:
        RULES["assign"](x, nan_to_num(x, True, nan, posinf, neginf))
        return x
    if x.kind in "bi":
        return x.copy()
    largest = sys.float_info.max
    choices = [nan, largest if posinf is None else posinf, -largest if neginf is None else neginf]
    if x.kind == "c":
        return make_complex(*(nan_to_num(part, True, *choices) for part in (x.real, x.imag)))
    return select([x != x, x == math.inf, x == -math.inf], choices, x)


@rule(np.full_like)
def full_like(a: Any, fill_value: Any, dtype: Any = None) -> Any:
    a, fill_value = lift_all(a, fill_value)
    if (
        result := across(lambda *each: full_like(each[0], each[1], dtype), [a, fill_value])
    ) is not None:
        return result
    value = cast(fill_value, a.kind if dtype is None else a.recorder.kind_of(dtype))
    if common_frame([a, value])[:2] != (a.ids.shape, a.axis):
        raise ValueError("the value does not fit the array")
    return a.like(np.broadcast_to(value.ids, a.ids.shape).copy(), value.kind)


RULES[np.zeros_like] = RULES[np.empty_like] = lambda a, dtype=None: full_like(a, 0, dtype)
RULES[np.ones_like] = lambda a, dtype=None: full_like(a, 1, dtype)
RULES[np.real] = lambda x: x.real
RULES[np.imag] = lambda x: x.imag
RULES[np.angle] = lambda x: np.arctan2(x.imag, x.real)
RULES[np.iscomplexobj] = lambda x: x.kind == "c"
RULES[np.isrealobj] = lambda x: x.kind != "c"
RULES[np.copy] = lambda x: x.copy()
RULES[np.result_type] = lambda *each: np.result_type(*(getattr(x, "dtype", x) for x in each))
RULES[np.flatnonzero] = lambda a: nonzero(a)[0]


@rule(np.linspace)
def linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    start, stop = lift_all(start, stop)
    counts = np.arange(float(num)).reshape(-1, *[1] * max(start.ndim, stop.ndim))
    values = counts * ((stop - start) / max(num - endpoint, 1)) + start
    return where(counts == num - 1, stop, values) if endpoint and num > 1 else values
