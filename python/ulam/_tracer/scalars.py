"""Python's own numbers. They count True + True as 2, and raise where NumPy gives inf or nan."""

import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ulam._tracer.array import Traced, lift_all, rule
from ulam._tracer.elementwise import call, cast, may_be_negative, whole_power
from ulam._tracer.exactness import either
from ulam._types import Array

_BITWISE = (np.bitwise_and, np.bitwise_or, np.bitwise_xor)
_DIVISIONS = (np.true_divide, np.floor_divide, np.remainder)

# The commonest functions raise where one comparison holds. None stands for the argument.
_OUT_OF_RANGE: dict[Any, tuple[str, float | None, float | None]] = {
    math.sqrt: ("less", None, 0.0),
    math.log: ("less_equal", None, 0.0),
    math.exp: ("less", math.log(sys.float_info.max), None),
}
_NEVER_RAISE = {math.atan, math.atan2, math.tanh, math.asinh, math.erf, math.erfc, math.fabs}
_NEVER_RAISE |= {math.copysign, math.isnan, math.isinf, math.isfinite, math.radians, math.degrees}
# These raise only at an infinity, and their nan then stands for that.
_NEVER_RAISE |= {math.sin, math.cos, math.tan, math.hypot}
_WHOLE = (math.floor, math.ceil, math.trunc)


def _node(result: Traced) -> int | None:
    return int(result.ids) if result.kind == "f" else None


def _raises_if(result: Traced, x: Traced, comparison: str, *sides: float | None) -> None:
    graph, own = x.recorder.graph, x.ids
    operands = [own if side is None else np.array(graph.constant(side)) for side in sides]
    gives_nan = sides == _OUT_OF_RANGE[math.sqrt][1:] and comparison == "less"
    x.recorder.may_fail(lambda: graph.apply(comparison, (), operands), _node(result), gives_nan)


def _raises_unless_finite(result: Traced, operands: Sequence[Traced]) -> None:
    """An operation that raises where its operands are finite and its result is not."""
    graph = result.recorder.graph
    results, arguments = _reals([result]), _reals(operands)

    def are_finite(ids: Array) -> Array:
        sizes, limit = graph.apply("absolute", ids.shape, [ids]), np.array(graph.constant(math.inf))
        return graph.accumulate("minimum", graph.apply("less", ids.shape, [sizes, limit]))[-1:]

    def condition() -> Array:
        return graph.apply("less", (1,), [are_finite(results), are_finite(arguments)]).reshape(())

    result.recorder.may_fail(condition, _node(result))


def _reals(values: Sequence[Traced]) -> Array:
    parts = (part for x in values for part in ((x.real, x.imag) if x.kind == "c" else (x,)))
    return np.array([part.ids.item() for part in parts])


def is_python(value: Any) -> bool:
    return value.is_python if type(value) is Traced else type(value) in (float, int, bool, complex)


@rule("python")
def as_python(x: Any) -> Any:
    if x.ndim:
        raise TypeError("only an array with no axes can be converted to a Python scalar")
    number = x.like(x.ids)
    number.is_python = True
    return number


def _is_small(exponent: Any) -> bool:
    """Such a power overflows only beyond any point's reach."""
    return type(exponent) is int and 0 <= exponent <= 4


@rule("operator")
def operate(ufunc: np.ufunc, operands: Sequence[Any]) -> Any:
    if not all(map(is_python, operands)):
        return call(ufunc, operands)
    lifted = lift_all(*operands)
    if ufunc not in _BITWISE:
        lifted = [cast(x, "i") if x.kind == "b" else x for x in lifted]
    if ufunc is np.invert:
        return as_python(call(np.subtract, (-1, lifted[0])))
    if ufunc is np.power and {x.kind for x in lifted} == {"i"} and may_be_negative(lifted[1]):
        # Python gives a float for a negative exponent. A whole float serves for an int.
        result = either(whole_power(*lifted), *lifted)
    else:
        result = call(ufunc, lifted)
    if ufunc in _DIVISIONS and type(operands[1]) is Traced:
        _raises_if(
            result,
            call(np.absolute, lifted[1:]) if lifted[1].kind == "c" else lifted[1],
            "equal",
            None,
            0.0,
        )
    elif ufunc is np.power and result.recorder.math_raises and not _is_small(operands[1]):
        _raises_unless_finite(result, lifted)
    return as_python(result)


def of_module(original: Any, traced: Callable[..., Any]) -> Callable[..., Any]:
    """A function of `math` or `cmath`, from the NumPy function that has its values."""

    def function(*args: Any) -> Any:
        operands = [cast(x, "f") if x.kind in "bi" else x for x in lift_all(*args)]
        result = as_python(traced(*operands))
        may_raise = result.recorder.math_raises and original not in _NEVER_RAISE
        if may_raise and original in _OUT_OF_RANGE and len(args) == 1:
            _raises_if(result, operands[0], *_OUT_OF_RANGE[original])
        elif may_raise:
            _raises_unless_finite(result, operands)
        return as_python(cast(result, "i")) if original in _WHOLE else result

    return function
