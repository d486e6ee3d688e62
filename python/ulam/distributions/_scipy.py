"""Native forms of SciPy's distributions on the line. Each is None where there is no such form."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ulam import _core
from ulam._tracer import Subject, UntraceableError, is_library, row_at, trace_alone, trace_formula
from ulam._types import Floats
from ulam.distributions._base import Distribution
from ulam.distributions._named import Cauchy, Exponential, Normal, StudentT, Uniform

# Of a discrete distribution that is drawn from a table.
_MOST_ATOMS = 2**16

# At which a tape is compared with SciPy's own method.
_LEVELS = np.array([1e-12, 1e-4, 0.03, 0.21, 0.5, 0.62, 0.9, 0.999])

_MOST_KEPT = 64
_KEPT: dict[Any, _core.Distribution | None] = {}


def _parameters(source: Any) -> tuple[str, tuple[float, ...]] | None:
    """Its family's name in scipy.stats, and its shapes, place and scale."""
    family: Any = getattr(source, "dist", source)
    module = sys.modules.get("scipy.stats")
    if is_library(type(source)) and type(source).__name__ in ("Normal", "StandardNormal"):
        return "norm", (float(source.mu), float(source.sigma))
    own: Any = getattr(module, str(getattr(family, "name", "")), None)
    if len({type(own), type(family)}) > 1 or not hasattr(family, "_parse_args"):
        return None
    shapes, *place = family._parse_args(*getattr(source, "args", ()), **getattr(source, "kwds", {}))
    is_whole = family._get_support(*shapes) == own._get_support(*shapes)
    return (family.name, tuple(map(float, (*shapes, *place)))) if is_whole else None


def _named(name: str, values: tuple[float, ...]) -> Distribution | None:
    *shapes, loc, scale = values
    makers: dict[str, Callable[[], Distribution | None]] = {
        "norm": lambda: Normal(loc, scale),
        "cauchy": lambda: Cauchy(loc, scale),
        "uniform": lambda: Uniform(loc, loc + scale),
        "expon": lambda: Exponential(1 / scale) if loc == 0 else None,
        "t": lambda: StudentT(shapes[0], loc, scale) if 0.2 <= shapes[0] < np.inf else None,
    }
    return makers.get(name, lambda: None)()


def _tape(method: Callable[[Any], Any], x: Floats) -> _core.Function:
    tape = trace_alone(Subject(method, lambda x: (x[0],), (), 1)).function
    if not _core.tape_agrees(tape, x[None], np.asarray(method(x), float)[None]):
        raise UntraceableError("differs")
    return tape


def _continuous(source: Any, has_upper_tail: bool) -> _core.Distribution | None:
    try:
        quantile, density = _tape(source.ppf, _LEVELS), _tape(source.logpdf, source.ppf(_LEVELS))
        upper = _tape(source.isf, _LEVELS) if has_upper_tail else None
    except UntraceableError:
        return None
    draw, reflected = quantile.fitted(upper, *source.support())
    return _core.Distribution(1, draw, density, reflected if has_upper_tail else None)


def _atoms(source: Any) -> Floats | None:
    """All that have a chance which a double can hold."""
    low, high = source.support()
    if hasattr(family := getattr(source, "dist", source), "xk"):
        return np.asarray(family.xk + (low - family.xk[0]), float)
    middle, reach = float(source.median()), 16
    # Where SciPy sums the masses for each cdf, a long table would take too long.
    most = _MOST_ATOMS if "_cdf" in vars(type(family)) else 1024
    while reach <= most // 2:
        first, last = max(middle - reach, low), min(middle + reach, high)
        if source.cdf(first - 1) < 1e-300 and source.sf(last) < 1e-300:
            return np.arange(first, last + 1.0)
        reach *= 2
    return None


def _discrete(source: Any) -> _core.Distribution | None:
    if (atoms := _atoms(source)) is None:
        return None
    below, above = (np.maximum.accumulate(x) for x in (source.cdf(atoms), -source.sf(atoms)))
    draw = trace_formula(lambda u: row_at(atoms, np.searchsorted(below, u)), 1)
    reflected = trace_formula(lambda u: row_at(-atoms, np.searchsorted(above, -u)), 1)
    return _core.Distribution(1, draw, None, reflected)


def native_of(source: Any, has_upper_tail: Callable[[], bool]) -> _core.Distribution | None:
    """For a distribution with valid scalar parameters."""
    key = _parameters(source)
    if key in _KEPT:
        return _KEPT[key]
    if key and (named := _named(*key)):
        return named._native
    if not is_library(type(getattr(source, "dist", source))) or not hasattr(source, "isf"):
        return None
    is_discrete = hasattr(getattr(source, "dist", source), "pmf")
    native = _discrete(source) if is_discrete else _continuous(source, has_upper_tail())
    if key:
        if len(_KEPT) >= _MOST_KEPT:
            _KEPT.clear()
        _KEPT[key] = native
    return native
