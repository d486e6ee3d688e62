"""Complex functions, in terms of their real and imaginary parts."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ulam._tracer.array import Traced, UntraceableError, rule
from ulam._tracer.elementwise import make_complex, where


def _multiply(z: Any, w: Any) -> Any:
    if z.kind != "c" or w.kind != "c":
        z, w = (z, w) if z.kind == "c" else (w, z)
        return make_complex(_times(z.real, w), _times(z.imag, w))
    return make_complex(z.real * w.real - z.imag * w.imag, z.real * w.imag + z.imag * w.real)


def _times(part: Any, factor: Any) -> Any:
    """Keeps the real part of ``1j * x`` a constant, so that its exponential costs nothing."""
    known = part.constant()
    return np.zeros_like(part * factor) if known is not None and not known.any() else part * factor


def _divide(z: Any, w: Any) -> Any:
    if w.kind != "c":
        return make_complex(z.real / w, z.imag / w)
    scale = abs(w.real) + abs(w.imag)
    a, b = w.real / scale, w.imag / scale
    norm = (a * a + b * b) * scale
    return make_complex((z.real * a + z.imag * b) / norm, (z.imag * a - z.real * b) / norm)


def _exp(z: Any) -> Any:
    size = np.exp(z.real)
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
    known = w.constant() if w.ndim == 0 else None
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
    "reciprocal": lambda z: 1.0 / z,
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
def apply(name: str, operands: list[Traced]) -> Any:
    if name not in _FUNCTIONS:
        raise UntraceableError(f"calls {name} on complex numbers, which cannot be traced")
    return _FUNCTIONS[name](*operands)
