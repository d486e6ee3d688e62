"""Integrands with known integrals, for tests, benchmarks and teaching.

They are on the unit cube unless stated. The first six are the families of Genz (1984). The
length of a parameter is the dimension.

Examples
--------
>>> import ulam
>>> f = ulam.integrands.gaussian(a=[2] * 8, w=[0.5] * 8)
>>> abs(ulam.integrate(f, rng=1).value / f.exact - 1) < 1e-6
True
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ulam import _core
from ulam._arguments import real_array, real_number, whole_number
from ulam._functions import Compiled, Prepared, Probe, Usage
from ulam._tracer import trace_formula
from ulam._types import Floats

__all__ = [
    "Integrand",
    "ball",
    "continuous",
    "corner_peak",
    "cosine",
    "discontinuous",
    "gaussian",
    "keister",
    "oscillatory",
    "product_peak",
    "sobol_g",
    "watson",
]

_MAX_DIMENSION = 100_000


class Integrand(Compiled):
    """A built-in integrand. Call it on points of shape ``(d, n)`` or ``(d,)``.

    Attributes
    ----------
    bounds : list of pairs
    exact : float
        Its integral over `bounds`.
    dimension : int
    """

    def __init__(
        self,
        name: str,
        formula: Callable[[Any], Any],
        dimension: int,
        exact: Any,
        interval: tuple[float, float] = (0.0, 1.0),
    ) -> None:
        self._name, self._formula = name, formula
        self.dimension, self.exact = dimension, float(exact)
        self.bounds = [interval] * dimension

    @cached_property
    def _program(self) -> _core.Function:
        return trace_formula(self._formula, self.dimension)

    def _prepared(self, name: str, probe: Probe, usage: Usage) -> Prepared | None:
        if usage.jit is False or usage.args:
            return None
        if (dimension := len(probe.x)) != self.dimension:
            raise ValueError(
                f"{self!r} takes {self.dimension} coordinates, and the domain has {dimension}"
            )
        return Prepared(self._program, name)

    def __call__(self, x: Any) -> Any:
        x = x if hasattr(x, "__array_function__") else np.asarray(x, dtype=float)
        if self.dimension == 1 and (x.ndim < 2 or len(x) != 1):
            x = x[None]
        if x.shape[:1] != (self.dimension,):
            raise ValueError(
                f"{self!r} takes points of shape ({self.dimension}, n), and got {x.shape}"
            )
        return self._formula(x.reshape(self.dimension, -1)).reshape(x.shape[1:])[()]

    def __repr__(self) -> str:
        return f"<{self._name} integrand in {self.dimension} dimensions>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_program"}


def _columns(positive: str = "", **parameters: Any) -> list[Floats]:
    """The parameters as columns of one length."""
    arrays = [np.atleast_1d(real_array(name, value)) for name, value in parameters.items()]
    for name, array in zip(parameters, arrays, strict=True):
        if array.ndim != 1 or not 0 < array.size <= _MAX_DIMENSION or not np.isfinite(array).all():
            raise ValueError(f"{name} must be a sequence of 1 to {_MAX_DIMENSION} finite numbers")
        if name == positive and (array <= 0).any():
            raise ValueError(f"{name} must be positive, and holds {array.min()}")
    if len({array.size for array in arrays} - {1}) > 1:
        raise ValueError(f"{' and '.join(parameters)} must have the same length")
    return [array[:, None].copy() for array in np.broadcast_arrays(*arrays)]


def _oscillatory(c: Floats, phase: float, x: Any) -> Any:
    return np.cos(phase + np.sum(c * x, axis=0))


def oscillatory(c: Any, phase: float = 0.0) -> Integrand:
    """``cos(phase + sum(c x))``"""
    [c], phase = _columns(c=c), real_number("phase", phase)
    exact = np.cos(phase + c.sum() / 2) * np.prod(np.sinc(c / (2 * np.pi)))
    return Integrand("oscillatory", partial(_oscillatory, c, phase), len(c), exact)


def _product_peak(a: Floats, w: Floats, x: Any) -> Any:
    return 1 / np.prod(a**-2 + (x - w) ** 2, axis=0)


def product_peak(a: Any, w: Any) -> Integrand:
    """``prod(1 / (a**-2 + (x - w)**2))``"""
    a, w = _columns("a", a=a, w=w)
    exact = np.prod(a * (np.arctan(a * (1 - w)) + np.arctan(a * w)))
    return Integrand("product_peak", partial(_product_peak, a, w), len(a), exact)


def _corner_peak(c: Floats, x: Any) -> Any:
    return (1 + np.sum(c * x, axis=0)) ** -(len(c) + 1.0)


def corner_peak(c: Any) -> Integrand:
    """``(1 + sum(c x))**-(d + 1)``"""
    [c] = _columns("c", c=c)
    # The sum over the corners cancels badly. Writing the power as a Laplace transform gives one
    # smooth integral in log t, on which the trapezoid rule converges geometrically.
    d, step = len(c), 0.2 / math.sqrt(len(c) + 1)
    log_t = np.arange(-45 / (d + 1) - math.log1p(c.max()) - 3, math.log(2 * d + 60), step)
    t = np.exp(log_t)
    logs = (d + 1) * log_t - t - math.lgamma(d + 1)
    for value, count in zip(*np.unique(c, return_counts=True), strict=True):
        logs += count * np.log(-np.expm1(-value * t) / (value * t))
    return Integrand("corner_peak", partial(_corner_peak, c), d, np.exp(logs).sum() * step)


def _gaussian(a: Floats, w: Floats, x: Any) -> Any:
    return np.exp(-np.sum(a**2 * (x - w) ** 2, axis=0))


def gaussian(a: Any, w: Any) -> Integrand:
    """``exp(-sum(a**2 (x - w)**2))``"""
    a, w = _columns("a", a=a, w=w)
    erf = np.vectorize(math.erf)
    exact = np.prod(math.sqrt(math.pi) / (2 * a) * (erf(a * (1 - w)) + erf(a * w)))
    return Integrand("gaussian", partial(_gaussian, a, w), len(a), exact)


def _continuous(a: Floats, w: Floats, x: Any) -> Any:
    return np.exp(-np.sum(a * abs(x - w), axis=0))


def continuous(a: Any, w: Any) -> Integrand:
    """``exp(-sum(a abs(x - w)))``"""
    a, w = _columns("a", a=a, w=w)
    exact = np.prod(sum(-np.sign(side) * np.expm1(-a * abs(side)) / a for side in (w, 1 - w)))
    return Integrand("continuous", partial(_continuous, a, w), len(a), exact)


def _discontinuous(c: Floats, w: Floats, x: Any) -> Any:
    return np.where(np.all(x[: len(w)] < w, axis=0), np.exp(np.sum(c * x, axis=0)), 0.0)


def discontinuous(c: Any, w: Any) -> Integrand:
    """``exp(sum(c x))`` where ``x[0] < w[0]`` and ``x[1] < w[1]``, and else 0."""
    [c], [w] = _columns(c=c), _columns(w=w)
    w = w[: min(2, len(c))]
    ends = np.concatenate([w.clip(0, 1), np.ones((len(c) - len(w), 1))])
    exact = np.prod(np.divide(np.expm1(c * ends), c, out=ends, where=c != 0))
    return Integrand("discontinuous", partial(_discontinuous, c, w), len(c), exact)


def _sobol_g(a: Floats, x: Any) -> Any:
    return np.prod(abs(x - 0.5) * (4 / (1 + a)) + a / (1 + a), axis=0)


def sobol_g(a: Any) -> Integrand:
    """``prod((abs(4 x - 2) + a) / (1 + a))``"""
    [a] = _columns(a=a)
    if (a < 0).any():
        raise ValueError(f"a must not be negative, and holds {a.min()}")
    return Integrand("sobol_g", partial(_sobol_g, a), len(a), 1.0)


def _keister(x: Any) -> Any:
    square = np.sum(x**2, axis=0)
    return np.cos(np.sqrt(square)) * np.exp(-square)


def keister(d: int) -> Integrand:
    """``cos(norm(x)) exp(-norm(x)**2)``, over all of space."""
    from fractions import Fraction

    d = whole_number("d", d, 1, 1000)
    # Kummer's function M(d / 2, 1 / 2, -1 / 4), whose series alternates.
    term = total = Fraction(1)
    for k in range(120):
        term *= Fraction(-(d + 2 * k), 4 * (2 * k + 1) * (k + 1))
        total += term
    return Integrand("keister", _keister, d, math.pi ** (d / 2) * total, (-math.inf, math.inf))


def _ball(x: Any) -> Any:
    return 1.0 * (np.sum(x**2, axis=0) <= 1)


def ball(d: int) -> Integrand:
    """The indicator of the unit ball, on the cube from -1 to 1."""
    d = whole_number("d", d, 1, _MAX_DIMENSION)
    exact = math.exp(d / 2 * math.log(math.pi) - math.lgamma(d / 2 + 1))
    return Integrand("ball", _ball, d, exact, (-1.0, 1.0))


def _watson(x: Any) -> Any:
    return 1 / (1 - np.prod(np.cos(np.pi * x), axis=0))


def watson() -> Integrand:
    """``1 / (1 - cos(pi x) cos(pi y) cos(pi z))``, which is singular at four corners."""
    return Integrand("watson", _watson, 3, math.gamma(0.25) ** 4 / (4 * math.pi**3))


def _cosine(x: Any) -> Any:
    return np.cos(x[0])


def cosine() -> Integrand:
    """``cos(x)``, from 0 to pi / 2."""
    return Integrand("cosine", _cosine, 1, 1.0, (0.0, math.pi / 2))
