"""Python's own numbers. They count True + True as 2, and raise where NumPy gives inf or nan."""

import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ulam._tracer.array import Traced, lift_all, rule
from ulam._tracer.elementwise import call, cast, note_raises, primitive

_BITWISE = (np.bitwise_and, np.bitwise_or, np.bitwise_xor)
_DIVISIONS = (np.true_divide, np.floor_divide, np.remainder)

# Where the commonest functions raise, in one comparison each.
_OUT_OF_RANGE: dict[Any, Callable[[Any], Any]] = {
    math.sqrt: lambda x: primitive("less", x, 0.0),
    math.log: lambda x: primitive("less_equal", x, 0.0),
    math.exp: lambda x: primitive("less", math.log(sys.float_info.max), x),
}
_NEVER_RAISE = {math.atan, math.atan2, math.tanh, math.asinh, math.erf, math.erfc, math.fabs}
_NEVER_RAISE |= {math.copysign, math.isnan, math.isinf, math.isfinite, math.radians, math.degrees}
# These raise only at an infinity, and their nan then stands for that.
_NEVER_RAISE |= {math.sin, math.cos, math.tan, math.hypot}
_WHOLE = (math.floor, math.ceil, math.trunc)


def is_python(value: Any) -> bool:
    return value.is_python if type(value) is Traced else type(value) in (float, int, bool, complex)


@rule("python")
def as_python(x: Traced) -> Traced:
    if x.ndim:
        raise TypeError("only an array with no axes can be converted to a Python scalar")
    number = x.like(x.ids)
    number.is_python = True
    return number


@rule("operator")
def operate(ufunc: np.ufunc, operands: Sequence[Any]) -> Any:
    if not all(map(is_python, operands)):
        return call(ufunc, operands)
    lifted = lift_all(*operands)
    if ufunc not in _BITWISE:
        lifted = [cast(x, "i") if x.kind == "b" else x for x in lifted]
    if ufunc is np.invert:
        return as_python(call(np.subtract, (-1, lifted[0])))
    result = call(ufunc, lifted)
    if ufunc in _DIVISIONS and type(operands[1]) is Traced:
        result.recorder.raises.append(call(np.equal, (lifted[1], 0.0)).ids)
    elif ufunc is np.power and not (type(operands[1]) is int and 0 <= operands[1] <= 4):
        # Those small powers overflow only beyond any point's reach.
        note_raises(result, lifted)
    return as_python(result)


def of_module(original: Any, traced: Callable[..., Any]) -> Callable[..., Any]:
    """A function of `math` or `cmath`, from the NumPy function that has its values."""

    def function(*args: Any) -> Any:
        operands = [cast(x, "f") if x.kind in "bi" else x for x in lift_all(*args)]
        result = traced(*operands)
        if original in _OUT_OF_RANGE and len(args) == 1:
            result.recorder.raises.append(_OUT_OF_RANGE[original](*operands).ids)
        elif original not in _NEVER_RAISE:
            note_raises(result, operands)
        return as_python(cast(result, "i") if original in _WHOLE else result)

    return function
