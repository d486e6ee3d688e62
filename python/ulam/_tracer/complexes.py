"""Complex functions, in terms of their real and imaginary parts.

The arithmetic is NumPy's even where a part is 0, whose sign picks the side of a branch cut.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ulam._tracer.array import RULES, Traced, rule
from ulam._tracer.elementwise import make_complex, where


def _is_zero(x: Traced) -> bool:
    ids = x.ids.ravel()
    return not x.recorder.graph.values(ids).any() or x.recorder.zeros.issuperset(ids.tolist())


def _combine(ufunc: np.ufunc, first: tuple[Any, Any], second: tuple[Any, Any]) -> Any:
    """The sum or the difference of two products."""
    result = ufunc(first[0] * first[1], second[0] * second[1])
    if any(map(_is_zero, first)) and any(map(_is_zero, second)):
        result.recorder.zeros.update(result.ids.ravel().tolist())
    return result


def _parts(z: Traced) -> tuple[Any, Any]:
    return z.real.like(z.real.ids, "f"), z.imag.like(z.imag.ids)


def _multiply(z: Any, w: Any) -> Any:
    (a, b), (c, d) = _parts(z), _parts(w)
    return make_complex(_combine(np.subtract, (a, c), (b, d)), _combine(np.add, (a, d), (b, c)))


def _divide(z: Any, w: Any) -> Any:
    """By the method of Smith (1962)."""
    (a, b), (c, d) = _parts(z), _parts(w)
    if w.kind != "c":
        ratio = np.copysign(0.0, c)
        real = (a + b * ratio) / c
        if _is_zero(a):
            z.recorder.zeros.update(real.ids.ravel().tolist())
        return make_complex(real, (b - a * ratio) / c)
    is_wide = abs(c) >= abs(d)
    large, small = where(is_wide, c, d), where(is_wide, d, c)
    ratio = small / large
    scale = 1.0 / (large + small * ratio)
    real = where(is_wide, a + b * ratio, a * ratio + b)
    return make_complex(real * scale, where(is_wide, b - a * ratio, b * ratio - a) * scale)


def _reciprocal(z: Any) -> Any:
    quotient = 1.0 / z
    return make_complex(quotient.real, np.copysign(quotient.imag, -z.imag))


def _exp(z: Any) -> Any:
    size = 1.0 if _is_zero(z.real) else np.exp(z.real)
    return make_complex(size * np.cos(z.imag), size * np.sin(z.imag))


def _log(z: Any) -> Any:
    return make_complex(np.log(np.hypot(z.real, z.imag)), np.arctan2(z.imag, z.real))


def _sqrt(z: Any) -> Any:
    large = np.sqrt(0.5 * abs(z.real) + 0.5 * np.hypot(z.real, z.imag))
    small = where(large == 0, 0.0, 0.5 * abs(z.imag) / large)
    return make_complex(
        where(z.real < 0, small, large), np.copysign(where(z.real < 0, large, small), z.imag)
    )


def _power(z: Any, w: Any) -> Any:
    known = w.constant() if w.ndim == 0 and w.kind != "c" else None
    if known is None or known % 1 != 0 or not 0 < abs(known) < 100:
        return where(z == 0, 1.0 * (w == 0), _exp(w * _log(z)))
    exponent = abs(int(known))
    result = z
    for bit in bin(exponent)[3:]:
        result = result * result * z if bit == "1" else result * result
    return result if known > 0 else 1.0 / result


def _sin(z: Any) -> Any:
    return make_complex(np.sin(z.real) * np.cosh(z.imag), np.cos(z.real) * np.sinh(z.imag))


def _cos(z: Any) -> Any:
    return make_complex(np.cos(z.real) * np.cosh(z.imag), -(np.sin(z.real) * np.sinh(z.imag)))


def _swap(z: Any) -> Any:
    return make_complex(z.imag, z.real)


def _tanh(z: Any) -> Any:
    t, s = np.tanh(z.real), np.tan(z.imag)
    return make_complex(t, s) / make_complex(np.ones_like(t), t * s)


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": lambda z, w: make_complex(z.real + w.real, z.imag + w.imag),
    "subtract": lambda z, w: make_complex(1.0 * z.real - w.real, z.imag - w.imag),
    "multiply": _multiply,
    "divide": _divide,
    "true_divide": _divide,
    "power": _power,
    "negative": lambda z: make_complex(-z.real, -z.imag),
    "positive": lambda z: z.copy(),
    "conjugate": lambda z: make_complex(z.real, -z.imag),
    "absolute": lambda z: np.hypot(z.real, z.imag),
    "square": lambda z: z * z,
    "reciprocal": _reciprocal,
    "sqrt": _sqrt,
    "exp": _exp,
    "log": _log,
    "sin": _sin,
    "cos": _cos,
    "tan": lambda z: _swap(_tanh(_swap(z))),
    "sinh": lambda z: _swap(_sin(_swap(z))),
    "cosh": lambda z: np.conjugate(_cos(_swap(z))),
    "tanh": _tanh,
    "equal": lambda z, w: (z.real == w.real) & (z.imag == w.imag),
    "not_equal": lambda z, w: (z.real != w.real) | (z.imag != w.imag),
    "isnan": lambda z: np.isnan(z.real) | np.isnan(z.imag),
    "isfinite": lambda z: np.isfinite(z.real) & np.isfinite(z.imag),
}


@rule("complex")
def apply(ufunc: np.ufunc, name: str, operands: list[Traced]) -> Any:
    if name not in _FUNCTIONS:
        return RULES["compiled"](ufunc, operands)
    return _FUNCTIONS[name](*operands)
