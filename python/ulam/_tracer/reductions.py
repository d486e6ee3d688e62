"""Sums, extremes and their relatives, over coordinates."""

import math
from functools import partial
from typing import Any

import numpy as np

from ulam._tracer.array import RULES, Traced, lift_all, rule
from ulam._tracer.data import across, one_row, over_rows
from ulam._tracer.elementwise import cast, where
from ulam._tracer.errors import ReducesPointsError, UntraceableError
from ulam._tracer.exactness import gathered, greatest_size, kept_exact, own_arithmetic

# The core's operation, the kind that it works in if that is fixed, and the result for no entries.
_OPERATIONS: dict[np.ufunc, tuple[str, str | None, float | None]] = {
    np.add: ("add", None, 0),
    np.multiply: ("multiply", None, 1),
    np.minimum: ("minimum", None, None),
    np.maximum: ("maximum", None, None),
    np.logical_and: ("multiply", "b", 1),
    np.logical_or: ("maximum", "b", 0),
}

_MOST_EDGES = 512


def _axes(x: Traced, axis: Any, ufunc: np.ufunc) -> list[int]:
    """The axes to work along, which must not run over points."""
    axes = list(range(x.ndim))
    if axis is not None and x.ndim > 0:
        axes = [axes[k] for k in (axis if isinstance(axis, tuple) else [axis])]
    # A mask that keeps or drops a whole point lies along an axis of length 1.
    if x.mask is not None and (
        x.mask.ids.size > 1 or (x.axis is None and 1 in np.take(x.ids.shape, axes))
    ):
        raise UntraceableError("reduces the entries that a mask selects; use np.where")
    is_logical = ufunc in (np.logical_and, np.logical_or)
    if x.axis in axes:
        raise ReducesPointsError(
            "it branches on any or all of a batch"
            if is_logical
            else "a sum, mean, norm or maximum runs over the batch"
        )
    # In one dimension, code for any dimension rightly takes the sum of one coordinate.
    is_generic = is_logical or (ufunc in (np.add, np.multiply) and x.recorder.inputs == 1)
    x.recorder.reduces_scalar |= (
        not x.rows and x.ids.size == 1 and x.axis is None and not is_generic
    )
    return axes


def _running(ufunc: np.ufunc, x: Traced, dtype: Any) -> Traced:
    """The running results along the last axis."""
    name, kind, _ = _OPERATIONS.get(ufunc, (None, None, None))
    if dtype is not None or kind is not None:
        x = cast(x, kind or x.recorder.kind_of(dtype))
    elif x.kind == "b" and ufunc in (np.add, np.multiply):
        x = cast(x, "i")
    if name is not None and x.kind != "c" and (x.kind != "b" or name != "add"):
        running = x.like(x.recorder.graph.accumulate(name, x.ids))
        if x.kind == "i":
            return kept_exact(running)  # type: ignore[no-any-return]
        return gathered(running, x) if x.recorder.narrower else running
    steps = [x.like(x.ids[..., :1])]
    for k in range(1, x.ids.shape[-1]):
        steps.append(ufunc(steps[-1], x.like(x.ids[..., k : k + 1])))
    return x.like(np.concatenate([step.ids for step in steps], axis=-1), steps[-1].kind)


def _to_end(x: Traced, axes: list[int]) -> tuple[Traced, list[int]]:
    """Merges the axes into a last one. Also gives the axes that are left before it."""
    kept = [k for k in range(x.ndim) if k not in axes]
    shape = [x.ids.shape[k] for k in kept] + [math.prod(x.ids.shape[k] for k in axes)]
    axis = None if x.axis is None else kept.index(x.axis)
    return Traced(
        x.recorder, x.ids.transpose(kept + axes).reshape(shape), x.kind, axis, x.mask
    ), kept


def _reduce_rows(ufunc: np.ufunc, a: Traced, axes: list[int], dtype: Any) -> Any:
    """With its axes kept. None if the rows are better written out."""
    assert a.rows is not None
    name = _OPERATIONS.get(ufunc, [None])[0]
    along, count, _ = a.rows
    # The pilot reads edges from conditions and extremes that are written out.
    is_edge = along in axes and ufunc not in (np.add, np.multiply) and count <= _MOST_EDGES
    if name is None or is_edge or (a.kind == "c" and name != "add"):
        return None
    reduces_scalar, one = a.recorder.reduces_scalar, one_row(a)
    one = reduce(ufunc, one, tuple(axes), dtype, keepdims=True)
    a.recorder.reduces_scalar = reduces_scalar
    if along not in axes:
        return across(lambda _: one, [a])
    return whole_total(name, one, over_rows(name, one, count), count)


def whole_total(name: str, term: Traced, total: Traced, count: int) -> Traced:
    """A `total` over rows. No partial sum or product of integers may leave the exact range."""
    if (
        term.kind == "i"
        and name == "add"
        and count * greatest_size(term) >= term.recorder.integer_limit
    ):
        raise UntraceableError("sums integers that may pass 2**53 over its data; make them floats")
    is_product = term.kind == "i" and name == "multiply" and greatest_size(term) > 1
    return kept_exact(total) if is_product else total


def _unless_skipped(result: Any) -> Any:
    """The sums and extremes of pandas skip a nan. So where there is one, the function is asked."""
    recorder = result.recorder
    if recorder.labels is not None and result.kind in "fc":
        recorder.doubt = "pandas skips a nan where NumPy does not"
        if result.rows or result.kind == "c" or result.mask is not None:
            recorder.fails_if(result != result)
            return result
        for node in result.ids.flat:
            recorder.may_fail(lambda node=node: np.isnan(recorder.node(node)).ids, int(node), True)
    return result


@rule("reduce")
def reduce(
    ufunc: np.ufunc,
    a: Traced,
    axis: Any = None,
    dtype: Any = None,
    *,
    keepdims: bool = False,
    initial: Any = None,
) -> Any:
    neutral = _OPERATIONS.get(ufunc, [None])[-1]
    if a.mask is not None and a.axis is None and axis is None and neutral is not None:
        a = where(a.mask, Traced(a.recorder, a.ids, a.kind), a.dtype.type(neutral))
    axes = _axes(a, axis, ufunc)
    if a.rows and (result := _reduce_rows(ufunc, a, axes, dtype)) is not None:
        result = result[
            tuple(0 if k in axes and not keepdims else slice(None) for k in range(a.ndim))
        ]
        return _unless_skipped(result if initial is None else ufunc(initial, result))
    line, _ = _to_end(a, axes)
    if line.ids.shape[-1] == 0:
        ids = np.full(line.ids.shape[:-1], a.recorder.graph.constant(_OPERATIONS[ufunc][2]))  # type: ignore[arg-type]
        result = line.like(ids, _OPERATIONS[ufunc][1] or "f")
    else:
        running = _running(ufunc, line, dtype)
        result = running.like(running.ids[..., -1].copy())
    if keepdims:
        result = Traced(
            a.recorder, np.expand_dims(result.ids, tuple(axes)), result.kind, a.axis, a.mask
        )
    return _unless_skipped(result if initial is None else ufunc(initial, result))


@rule("accumulate")
def accumulate(ufunc: np.ufunc, a: Any, axis: Any = None, dtype: Any = None) -> Any:
    if axis is None:
        a, axis = np.ravel(a), 0
    axes = _axes(a, axis, ufunc)
    a.recorder.reduces_scalar |= a.ids.size == 1 and a.axis is None
    running = _running(ufunc, _to_end(a, axes)[0], dtype)
    return _unless_skipped(a.like(np.moveaxis(running.ids, -1, axes[0]), running.kind))


def _extreme(ufunc: np.ufunc, a: Traced, axis: Any = None, **options: Any) -> Any:
    return reduce(ufunc, a, axis, **options)


RULES[np.sum], RULES[np.prod] = partial(reduce, np.add), partial(reduce, np.multiply)
rule(np.min, np.amin)(partial(_extreme, np.minimum))
rule(np.max, np.amax)(partial(_extreme, np.maximum))
RULES[np.all], RULES[np.any] = partial(_extreme, np.logical_and), partial(_extreme, np.logical_or)
RULES[np.cumsum] = partial(accumulate, np.add)
RULES[np.cumprod] = partial(accumulate, np.multiply)
RULES[np.count_nonzero] = lambda a, axis=None: np.sum(a != 0, axis)


def _count(a: Traced, axis: Any) -> int:
    return math.prod((a if a.rows else a.ids).shape[k] for k in _axes(a, axis, np.divide))


@rule(np.mean)
def mean(a: Traced, axis: Any = None, *, keepdims: bool = False) -> Any:
    if a.mask is not None and axis is None:
        return reduce(np.add, a, keepdims=keepdims) / reduce(np.add, RULES[np.ones_like](a, float))
    return reduce(np.add, a, axis, keepdims=keepdims) / _count(a, axis)


@rule(np.average)
def average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return mean(a, axis)
    a, weights = lift_all(a, weights)
    if weights.ndim < a.ndim:
        weights = weights[(..., *[None] * (a.ndim - 1 - axis % a.ndim))]
    return np.sum(a * weights, axis) / np.sum(weights + np.zeros_like(a), axis)


@rule(np.var)
def variance(a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    squares = abs(a - mean(a, axis, keepdims=True)) ** 2
    return np.sum(squares, axis, keepdims=keepdims) / (_count(a, axis) - ddof)


RULES[np.std] = lambda *args, **keywords: np.sqrt(variance(*args, **keywords))


@rule(np.linalg.norm)
def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    ord = None if ord == "fro" else ord
    if ord is not None and len(_axes(x, axis, np.add)) > 1:
        raise UntraceableError("takes a matrix norm, which cannot be traced")
    options = {"axis": axis, "keepdims": keepdims}
    if ord in (None, 2):
        return np.sqrt(
            np.sum(x.real**2 + x.imag**2 if x.kind == "c" else (1.0 * x) ** 2, **options)
        )
    if abs(ord) == math.inf:
        return (np.max if ord > 0 else np.min)(abs(x), **options)
    return (
        np.sum(1.0 * (x != 0), **options)
        if ord == 0
        else np.sum(abs(x) ** ord, **options) ** (1 / ord)
    )


@rule(np.diff)
def diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    [axis] = _axes(a, axis, np.subtract)
    edge = tuple(1 if k == axis else size for k, size in enumerate(a.shape))
    parts = [
        part if np.ndim(part) else np.broadcast_to(part, edge)
        for part in (prepend, a, append)
        if part is not None
    ]
    a, before = np.concatenate(parts, axis) if len(parts) > 1 else a, (slice(None),) * axis
    for _ in range(n):
        a = (np.not_equal if a.kind == "b" else np.subtract)(
            a[(*before, slice(1, None))], a[(*before, slice(-1))]
        )
    return a


@rule(np.sort)
def sort(a: Any, axis: int = -1) -> Any:
    """By odd-even transposition, with nan last."""
    [axis] = _axes(a, axis, np.minimum)
    lines = np.moveaxis(a, axis, 0).copy()
    if len(lines) > 32:
        raise UntraceableError("sorts more than 32 values, which NumPy does faster")
    for step in range(len(lines)):
        lows, highs = slice(step % 2, len(lines) - 1, 2), slice(step % 2 + 1, None, 2)
        lines[lows], lines[highs] = (
            np.fmin(lines[lows], lines[highs]),
            np.maximum(lines[lows], lines[highs]),
        )
    return np.moveaxis(lines, 0, axis)


@rule(np.median)
def median(a: Any, axis: Any = None) -> Any:
    lines = np.sort(np.ravel(a) if axis is None else np.moveaxis(a, axis, 0), 0)
    middle = (lines[(len(lines) - 1) // 2] + lines[len(lines) // 2]) / 2
    return where(np.isnan(lines[-1]), np.nan, middle)


@rule(np.argsort)
def argsort(a: Any, axis: int = -1, kind: Any = None) -> Any:
    """Stable, from the rank of each entry."""
    [axis] = _axes(a, axis, np.minimum)
    lines = np.moveaxis(a, axis, -1)
    if len(places := np.arange(lines.shape[-1])) > 32:
        raise UntraceableError("sorts more than 32 values, which NumPy does faster")
    own, other = lines[..., None], lines[..., None, :]
    a.recorder.fails_if(np.isnan(a))
    ranks = np.sum((other < own) | ((other == own) & (places < places[:, None])), axis=-1)
    return np.moveaxis(np.sum((ranks[..., None, :] == places[:, None]) * places, axis=-1), -1, axis)


RULES[np.nansum] = lambda a, axis=None, **options: np.sum(where(a == a, a, 0), axis, **options)


@own_arithmetic
def logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    """The greatest terms are summed apart, so that the others keep their digits (Blanchard, Higham
    and Higham, 2021)."""
    a = a if b is None else where(b == 0, -math.inf, a)
    top = np.max(a.real, axis, keepdims=True)
    top = where(np.isfinite(top), top, 0.0)
    terms = np.exp(a - top) if b is None else b * np.exp(a - top)
    shift = np.max(top, axis, keepdims=keepdims)
    if terms.kind == "c":
        return np.log(np.sum(terms, axis, keepdims=keepdims)) + shift
    # 1 for each of the greatest terms. A comparison would look like an edge of the integrand.
    is_top = np.floor(np.minimum(np.exp(a - top), 1.0))
    tops = is_top if b is None else b * is_top
    lead, rest = (np.sum(part, axis, keepdims=keepdims) for part in (tops, terms - tops))
    if b is None:
        return np.log1p(lead - 1.0 + rest) + shift
    return where(lead > 0, np.log(lead) + np.log1p(rest / lead), np.log(lead + rest)) + shift
