"""The forms in which users give limits, and points that lie within them."""

from collections.abc import Iterable, Sized
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ulam import _core
from ulam._arguments import real_number
from ulam._errors import brief
from ulam._functions import Chart, Prepared, Probe, Usage, fractions, prepare
from ulam._types import Floats, UserFunction
from ulam._units import split

MAX_DIMENSION = 1_000_000

Limit: TypeAlias = float | UserFunction


class Bounds(NamedTuple):
    pairs: list[tuple[Limit, Limit]]
    # Whether the limits came as two scalars, so that f takes points of shape (n,).
    scalar: bool

    @property
    def is_empty(self) -> bool:
        return any(low == high for low, high in self.pairs)

    @property
    def is_bounded(self) -> bool:
        return not any(limit in (-np.inf, np.inf) for pair in self.pairs for limit in pair)

    def fixed(self, caller: str) -> Floats:
        """The limits as a (d, 2) array."""
        if any(callable(limit) for pair in self.pairs for limit in pair):
            raise ValueError(f"{caller} takes only numbers as bounds; fold a varying limit into f")
        return np.array(self.pairs, dtype=float)

    def finite(self, caller: str) -> Floats:
        box = self.fixed(caller)
        if not np.isfinite(box).all():
            raise ValueError(f"{caller} needs finite bounds; change the variable, or cut the range")
        return box


def _without_unit(value: Any) -> Any:
    magnitude, unit = split(value)
    if unit is not None:
        raise _unit_error(unit)
    return magnitude


def _unit_error(unit: Any) -> TypeError:
    return TypeError(
        f"a limit in bounds has the unit {unit}, and limits must be plain numbers; pass its "
        f"magnitude, multiply x by the unit inside f, and multiply what f returns by it too"
    )


def _is_sequence(value: object) -> bool:
    if isinstance(value, (tuple, list, float, int)):
        return isinstance(value, (tuple, list))
    value = _without_unit(value)
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable) and not isinstance(value, (str, bytes, dict, set))


def _limit(value: Any, axis: int) -> Limit:
    if type(value) is float and value == value:
        return value
    value = _without_unit(value)
    if callable(value) and not hasattr(value, "__float__"):
        if axis == 0:
            raise ValueError(
                "the first pair of bounds must be numbers: a limit may depend only on earlier"
                " coordinates, so list the outermost variable first"
            )
        return value  # type: ignore[no-any-return]
    number = real_number("each limit in bounds", value)
    if number != number:
        raise ValueError(f"the bounds of axis {axis} hold nan; pass a number, -inf or inf")
    return number


def read_bounds(bounds: Any, upper: Any = None) -> Bounds:
    forms = "pass (a, b), a list of (low, high) pairs, or the two corners as separate arguments"
    bounds, upper = _without_unit(bounds), _without_unit(upper)
    for given in (bounds, upper):
        if _is_sequence(given) and isinstance(given, Sized) and len(given) > MAX_DIMENSION:
            raise ValueError(f"bounds has {len(given)} axes, and the most is {MAX_DIMENSION}")
    if upper is not None:
        scalar = not (_is_sequence(bounds) or _is_sequence(upper))
        corners = [list(corner) if _is_sequence(corner) else None for corner in (bounds, upper)]
        sizes = {len(corner) for corner in corners if corner is not None} or {1}
        if len(sizes) > 1:
            raise ValueError(f"the two corners have different lengths, {sorted(sizes)}; {forms}")
        lows, highs = (
            [given] * max(sizes) if corner is None else corner
            for corner, given in zip(corners, (bounds, upper), strict=True)
        )
        pairs: list[Any] = list(zip(lows, highs, strict=True))
    elif not _is_sequence(bounds):
        raise TypeError(f"bounds is {brief(bounds)}; {forms}")
    else:
        pairs = bounds.tolist() if isinstance(bounds, np.ndarray) else list(bounds)
        scalar = len(pairs) == 2 and not any(map(_is_sequence, pairs))
        pairs = [
            list(pair) if _is_sequence(pair) else [] for pair in ([pairs] if scalar else pairs)
        ]
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise ValueError(
            f"bounds must have two limits for each axis, and got {brief(bounds)}; {forms}"
        )
    if len(pairs) > MAX_DIMENSION:
        raise ValueError(f"bounds has {len(pairs)} axes, and the most is {MAX_DIMENSION}")
    limits = [(_limit(low, axis), _limit(high, axis)) for axis, (low, high) in enumerate(pairs)]
    return Bounds(limits, scalar)


def between(low: Any, high: Any, u: Floats) -> Floats:
    """Points at the fractions `u` of intervals, which may be reversed or infinite."""
    low, high = np.minimum(low, high), np.maximum(low, high)
    with np.errstate(all="ignore"):
        x: Floats = low + u * (high - low)
        if np.isfinite(x).all():
            return x
        unbounded = np.where(np.isfinite(high), high - 3 * u, 4 * u - 2)
        return np.where(np.isfinite(x), x, np.where(np.isfinite(low), low + 3 * u, unbounded))


def throughout(low: Any, high: Any, u: Floats) -> Floats:
    """The same, but reaching all of an infinite interval."""
    x: Floats = low + u * (high - low)
    if np.isfinite(x).all():
        return x
    low, high = np.minimum(low, high), np.maximum(low, high)
    up, down = u / (1 - u), (1 - u) / u
    unbounded = np.where(np.isfinite(high), high - down, up - down)
    return np.where(np.isfinite(x), x, np.where(np.isfinite(low), low + up, unbounded))


def _chart(limits: list[Any], ends: Floats, is_box: bool) -> Chart:
    """Onto the region of the first axes. `ends` holds their limits where those are numbers."""
    varying = [(axis, pair) for axis, pair in enumerate(limits) if any(map(callable, pair))]
    widths = ends[:, 1:] - ends[:, :1] if is_box else np.nan

    def place(u: Floats) -> Floats:
        x = ends[:, :1] + u * widths if is_box else throughout(ends[:, :1], ends[:, 1:], u)
        for axis, pair in varying:
            low, high = (limit(x[:axis])[0] if callable(limit) else limit for limit in pair)
            x[axis] = throughout(low, high, u[axis])
        return x

    return Chart(len(limits), place)


class Region(NamedTuple):
    """Bounds made ready for the core."""

    limits: list[tuple[float | _core.Function, float | _core.Function]]
    probe: Probe
    functions: list[Prepared]


def region_of(bounds: Bounds, usage: Usage) -> Region:
    fixed = [0.0 if callable(limit) else limit for pair in bounds.pairs for limit in pair]
    ends, u = np.array(fixed).reshape(-1, 2), fractions(len(bounds.pairs))
    is_box = max(map(abs, fixed)) < 1e300
    x = _chart([], ends, True).place(u) if is_box else between(ends[:, :1], ends[:, 1:], u)
    limits: list[Any] = list(bounds.pairs)
    functions = []
    for axis, pair in enumerate(bounds.pairs):
        if not (callable(pair[0]) or callable(pair[1])):
            continue
        values: list[Any] = []
        natives: list[Any] = []
        for limit in pair:
            if callable(limit):
                probe = Probe(x[:axis], axis == 1, _chart(limits[:axis], ends[:axis], is_box))
                own = usage.bare()._replace(is_limit=True)
                ready = prepare(limit, f"a limit in bounds[{axis}]", probe, own)
                if ready.unit is not None:
                    raise _unit_error(ready.unit)
                functions.append(ready.real_scalar())
                values.append(np.nan_to_num(ready.function(x[:axis])[0]))
                natives.append(ready.function)
            else:
                values.append(limit)
                natives.append(limit)
        limits[axis], x[axis] = tuple(natives), between(values[0], values[1], u[axis])
    return Region(limits, Probe(x, bounds.scalar, _chart(limits, ends, is_box)), functions)
