"""SciPy's splines and grids, as tables."""

import itertools
import math
import sys
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from ulam._tracer.array import holds_traced, known, lift_all, recorder_of
from ulam._tracer.elementwise import where
from ulam._tracer.errors import UntraceableError
from ulam._tracer.exactness import require_plain
from ulam._tracer.library import library_rule
from ulam._tracer.tables import columns_at, row_at, search
from ulam._types import Array

# Of the coefficients that one value of a spline on a grid depends on.
_MOST_CORNERS = 4096

# The highest degree at which a B-spline is expanded in powers. That loses a bit for each degree.
_MOST_EXPANDED = 5


def _widened(x: Any, ndim: int) -> Any:
    return x[(..., *[None] * (ndim - x.ndim))]


def _wrapped(breaks: Array, x: Any, extrapolate: Any) -> Any:
    period = breaks[-1] - breaks[0]
    return breaks[0] + (x - breaks[0]) % period if extrapolate == "periodic" else x


def _bounded(breaks: Array, x: Any, values: Any, extrapolate: Any) -> Any:
    if extrapolate:
        return values
    return where(_widened((x >= breaks[0]) & (x <= breaks[-1]), values.ndim), values, math.nan)


def _placed(spline: Any, values: Any, x: Any) -> Any:
    """With the axes of x where the spline's own axis was."""
    return np.moveaxis(values, range(x.ndim), range(spline.axis, spline.axis + x.ndim))


def _piecewise(breaks: Array, coefficients: Array, x: Any, extrapolate: Any) -> Any:
    """The coefficients are of the powers of x less its interval's start, the highest first."""
    if breaks[0] > breaks[-1]:
        signs = (-1.0) ** np.arange(len(coefficients))[::-1]
        return _piecewise(-breaks, (coefficients.T * signs).T, -x, extrapolate)
    x = _wrapped(breaks, x, extrapolate)
    index = search(breaks[1:-1], x, "right")
    total, *others = columns_at(np.swapaxes(coefficients, 0, 1), index)
    step = _widened(x - row_at(breaks[:-1], index), total.ndim)
    for coefficient in others:
        total = total * step + coefficient
    total = total if others else where(step == step, total, math.nan)
    return _bounded(breaks, x, total, extrapolate)


def _expanded(spline: Callable[[Array, int], Any], breaks: Array, degree: int, nu: int) -> Array:
    """Taylor's coefficients of a derivative, at the start of each interval."""
    powers = range(max(degree - nu, 0), -1, -1)
    return np.array([spline(breaks[:-1], power + nu) / math.factorial(power) for power in powers])


def _of_object(spline: Any, breaks: Array, degree: int, x: Any, nu: int, extrapolate: Any) -> Any:
    [x] = lift_all(x)
    derivative = lambda at, order: np.moveaxis(spline(at, order), spline.axis, 0)  # noqa: E731
    extrapolate = spline.extrapolate if extrapolate is None else extrapolate
    values = _piecewise(breaks, _expanded(derivative, breaks, degree, nu), x, extrapolate)
    return _placed(spline, values, x)


@library_rule("PPoly.__call__")
def _polynomials(self: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    is_new = np.append(np.diff(self.x) != 0, True)
    return _of_object(self, self.x[is_new], len(self.c) - 1, x, nu, extrapolate)


@library_rule("BPoly.__call__")
def _bernstein(self: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    """In its own basis, since a change to powers cancels at high degrees."""
    if nu >= len(self.c):
        raise UntraceableError("takes more derivatives of a BPoly than its degree")
    spline, [x] = self.derivative(nu) if nu else self, lift_all(x)
    sign = 1.0 if spline.x[0] < spline.x[-1] else -1.0
    extrapolate = spline.extrapolate if extrapolate is None else extrapolate
    breaks, x = sign * spline.x, _wrapped(sign * spline.x, sign * x, extrapolate)
    index, degree = search(breaks[1:-1], x, "right"), len(spline.c) - 1
    start, width = columns_at(np.stack([breaks[:-1], np.diff(breaks)], axis=1), index)
    coefficients = columns_at(np.swapaxes(spline.c, 0, 1), index)
    share = _widened((x - start) / width, coefficients[0].ndim)
    total = where(share == share, 0.0, math.nan)
    for k, coefficient in enumerate(coefficients):
        basis = float(math.comb(degree, k)) * share ** float(k) * (1.0 - share) ** float(degree - k)
        total = total + basis * coefficient
    return _placed(spline, _bounded(breaks, x, total, extrapolate), x)


def _breaks(knots: Array, degree: int) -> Array:
    return np.unique(knots[degree : len(knots) - degree])


@library_rule("BSpline.__call__")
def _b_spline(self: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    breaks = _breaks(self.t, self.k)
    has_spare_ends = len(breaks) > 1 and (
        breaks[-1] == self.t[-self.k - 2] or breaks[0] == self.t[self.k + 1]
    )
    if 0 < self.k <= _MOST_EXPANDED and not has_spare_ends:
        return _of_object(self, breaks, self.k, x, nu, extrapolate)
    if nu or (has_spare_ends and self.k):
        raise UntraceableError("uses a B-spline whose derivative or end knots have no exact rule")
    extrapolate = self.extrapolate if extrapolate is None else extrapolate
    x = _wrapped(breaks, lift_all(x)[0], extrapolate)
    values = _weighted(np.asarray(self.c), [_basis(self.t, self.k, x)])
    values = where(_widened(x == x, values.ndim), values, math.nan)
    return _placed(self, _bounded(breaks, x, values, extrapolate), x)


def _of_fitpack(spline: Any, knots: Array, degree: int, x: Any, nu: int, ext: Any) -> Any:
    [x], breaks = lift_all(x), _breaks(knots, degree)
    is_outside = (x < breaks[0]) | (x > breaks[-1])
    if ext in (2, "raise"):
        x.recorder.fails_if(is_outside)
    x = np.clip(x, breaks[0], breaks[-1]) if ext in (3, "const") and nu == 0 else x
    values = _piecewise(breaks, _expanded(spline, breaks, degree, nu), x, True)
    return where(is_outside, 0.0, values) if ext in (1, "zeros") else values


@library_rule("UnivariateSpline.__call__")
def _univariate(self: Any, x: Any, nu: int = 0, ext: Any = None) -> Any:
    knots, _, degree = self._eval_args
    return _of_fitpack(self, knots, degree, x, nu, self.ext if ext is None else ext)


@library_rule("scipy.splev")
def _splev(x: Any, tck: Any, der: int = 0, ext: int = 0) -> Any:
    knots, coefficients, degree = getattr(tck, "tck", tck)
    if holds_traced(tck):
        raise UntraceableError("calls splev with a spline that depends on the point")
    if np.ndim(coefficients) > 1:
        return [_splev(x, (knots, part, degree), der, ext) for part in coefficients]
    splev = sys.modules["scipy.interpolate"].splev
    spline = lambda at, order: splev(at, (knots, coefficients, degree), order)  # noqa: E731
    return _of_fitpack(spline, knots, degree, x, der, ext)


# Along one axis of a grid: the first of some neighbouring entries, and a weight for each.
Stencil = tuple[Any, list[Any]]


def _weighted(values: Array, stencils: Sequence[Stencil]) -> Any:
    shape, sizes = values.shape[: len(stencils)], [len(weights) for _, weights in stencils]
    if math.prod(sizes) > _MOST_CORNERS:
        raise UntraceableError(f"interpolates among more than {_MOST_CORNERS} values at once")
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    first = reduce(
        np.add, (s[0] * float(stride) for s, stride in zip(stencils, strides, strict=True))
    )
    offsets = np.array(list(itertools.product(*map(range, sizes)))) @ strides
    rows = row_at(values.reshape(-1, *values.shape[len(shape) :]), first[..., None] + 1.0 * offsets)
    terms = [rows[(*[slice(None)] * first.ndim, k)] for k in range(len(offsets))]
    for _, weights in reversed(stencils):
        weights = [_widened(weight, terms[0].ndim) for weight in weights]
        groups = (terms[k : k + len(weights)] for k in range(0, len(terms), len(weights)))
        terms = [reduce(np.add, map(np.multiply, group, weights)) for group in groups]
    return terms[0]


def _basis(knots: Array, degree: int, x: Any) -> Stencil:
    """The B-splines that are not 0 at x, by the recurrence of de Boor and Cox."""
    last = len(knots) - degree - 1
    first = search(knots[degree + 1 : last], x, "right")
    weights: list[Any] = [np.ones_like(x, float)]
    if degree:
        near = columns_at(np.lib.stride_tricks.sliding_window_view(knots[1:], 2 * degree), first)
    for order in range(1, degree + 1):
        lows, highs = near[degree - order : degree], near[degree : degree + order]
        shares = [w / (high - low) for w, low, high in zip(weights, lows, highs, strict=True)]
        falling = [share * (high - x) for share, high in zip(shares, highs, strict=True)]
        rising = [share * (x - low) for share, low in zip(shares, lows, strict=True)]
        weights = [falling[0], *map(np.add, rising, falling[1:]), rising[-1]]
    return first, weights


def _is_outside(coordinates: Sequence[Any], ends: Sequence[Any]) -> Any:
    sides = ((x < low) | (x > high) for x, (low, high) in zip(coordinates, ends, strict=True))
    return reduce(np.logical_or, sides)


def _coordinates(xi: Any, ndim: int) -> list[Any]:
    """Of points that are given as SciPy's grids take them."""
    if isinstance(xi, tuple) and len(xi) > 1:
        return lift_all(*xi)
    [xi] = lift_all(xi[0] if isinstance(xi, tuple) else xi)
    xi = xi.reshape(-1, ndim) if xi.ndim <= 1 else xi
    if xi.shape[-1] != ndim:
        raise ValueError("the points have the wrong dimension for the grid")
    return [xi[..., axis] for axis in range(ndim)]


def _tensor(spline: Any, coordinates: Sequence[Any]) -> Any:
    stencils = map(_basis, spline.t, map(int, spline.k), coordinates)
    return _weighted(np.asarray(spline.c), list(stencils))


@library_rule("NdBSpline.__call__")
def _nd_spline(self: Any, xi: Any, *, nu: None = None, extrapolate: Any = None) -> Any:
    if nu is not None:
        raise UntraceableError("takes a derivative of an NdBSpline, which cannot be traced")
    coordinates = list(np.moveaxis(lift_all(xi)[0], -1, 0))
    values = _tensor(self, coordinates)
    if self.extrapolate if extrapolate is None else extrapolate:
        return values
    ends = [(t[k], t[-k - 1]) for t, k in zip(self.t, self.k, strict=True)]
    return where(_widened(_is_outside(coordinates, ends), values.ndim), math.nan, values)


def _cell(grid: Array, x: Any, is_nearest: bool) -> Stencil:
    if len(grid) == 1:
        return np.zeros_like(x), [np.ones_like(x, float)]
    index = search(grid[1:-1], x, "right")
    start, width = columns_at(np.stack([grid[:-1], np.diff(grid)], axis=1), index)
    share = (x - start) / width
    if is_nearest:
        return index + 1.0 * (share > 0.5), [where(x == x, 1.0, x)]
    return index, [1.0 - share, share]


@library_rule("RegularGridInterpolator.__call__")
def _grid(self: Any, xi: Any, method: Any = None, *, nu: None = None) -> Any:
    method, coordinates = method or self.method, _coordinates(xi, len(self.grid))
    if method == "nearest":
        require_plain(np.asarray(self.values), recorder_of(coordinates))
    if method in ("linear", "nearest") and nu is None:
        cells = [
            _cell(*each, method == "nearest") for each in zip(self.grid, coordinates, strict=True)
        ]
        values = _weighted(np.asarray(self.values), cells)
    elif method == self.method and getattr(self, "_spline", None) is not None and nu is None:
        values = _tensor(self._spline, coordinates)
    else:
        raise UntraceableError(f"interpolates on a grid by {method}, which cannot be traced so")
    is_outside = _is_outside(coordinates, [(grid[0], grid[-1]) for grid in self.grid])
    if self.bounds_error:
        values.recorder.fails_if(is_outside | np.isnan(reduce(np.add, coordinates)))
    elif self.fill_value is not None:
        values = where(_widened(is_outside, values.ndim), self.fill_value, values)
    return values


@library_rule("scipy.interpn")
def _interpn(
    points: Any,
    values: Any,
    xi: Any,
    method: str = "linear",
    bounds_error: bool = True,
    fill_value: Any = math.nan,
) -> Any:
    if known(values) is None or holds_traced(points):
        raise UntraceableError("calls interpn with a grid that depends on the point")
    make = sys.modules["scipy.interpolate"].RegularGridInterpolator
    return _grid(make(points, known(values), method, bounds_error, fill_value), xi)


@library_rule("BivariateSpline.__call__")
def _bivariate(self: Any, x: Any, y: Any, dx: int = 0, dy: int = 0, grid: bool = True) -> Any:
    if dx or dy:
        spline = self.partial_derivative(dx, dy)
        return _bivariate(spline, x, y, grid=grid)
    x, y = lift_all(x, y)
    if grid:
        x, y = x.reshape(-1, 1), y.reshape(1, -1)
        recorder_of(x).fails_if((x[1:] < x[:-1]).any() | (y[:, 1:] < y[:, :-1]).any())
    *knots, coefficients = self.tck
    axes = list(zip(knots, self.degrees, (x, y), strict=True))
    stencils = [_basis(t, k, np.clip(at, t[k], t[-k - 1])) for t, k, at in axes]
    return _weighted(coefficients.reshape([len(t) - k - 1 for t, k, _ in axes]), stencils)
