"""Finds the form in which a function takes points, by trying it on a few."""

from typing import Any, NamedTuple

import numpy as np

from ulam._core import discrepancy
from ulam._functions.call import Call, is_range_error, may_be_about_form
from ulam._functions.forms import Form
from ulam._functions.probe import PROBES
from ulam._types import Array, Floats, UserFunction

# Words in the errors of a function that was given the wrong form.
_ONE_AT_A_TIME = (
    "truth value",
    "converted to Python scalars",
    "scalar index",
    "with a sequence",
    "unhashable",
    "wrong type",
)
_WRONG_SHAPE = (
    "broadcast",
    "unpack",
    "ind",
    "axis",
    "dimension",
    "shape",
    "subscriptable",
    "len()",
    "positional",
)


class Reading(NamedTuple):
    """A form whose results have the right shape."""

    call: Call
    x: Floats
    values: Floats
    # The points that made up its first batch.
    count_first: int
    # How much a value changes when the same batch is given again.
    noise: float
    # How much it changes with the other points of its batch, relative to its size.
    mixing: float


class WrongShapeError(ValueError):
    """A form's results do not have one entry for each point."""


def _without_points(values: Array, count: int, first: bool) -> tuple[int, ...] | None:
    if values.ndim == 0 or values.shape[0 if first else -1] != count or values.size == 0:
        return None
    return values.shape[1:] if first else values.shape[:-1]


def _noise(values: Floats, again: Floats, tolerance: float) -> float:
    if discrepancy(values, again) <= tolerance:
        return 0.0
    return float(np.nan_to_num(abs(values - again)).max()) or np.inf


def _read(call: Call, first: Array, x: Floats, count: int) -> Reading:
    """Compares `first`, the values at the first `count` points, with other batches."""
    name, d = call.name, len(x)
    is_single = d == 1 or (1, False) in call.form.groups
    if call.form.pointwise:
        call.shape, call.points_first = first.shape[1:], True
        call.is_complex = first.dtype.kind == "c"
        if first.size == 0:
            raise WrongShapeError(
                f"{name} returned an empty array; it must return a value for each point"
            )
        values = call.arrange(first, count)
        noise = _noise(values[:, :2], call.values(x[:, :2].copy()), 0.0)
        call.shape = () if call.shape == (1,) and is_single else call.shape
        return Reading(call, x[:, :count], values, count, noise, 0.0)

    wrong = WrongShapeError(
        f"{name} returned shape {first.shape} for {count} points in {d} dimensions; it must return "
        f"one value for each point, with shape ({count},), or (k, {count}) for k integrals"
    )
    if count not in first.shape:
        raise wrong
    # Another batch has some of the same points, in other places and among strangers.
    shared = [count - 1, 2, 0]
    order = [PROBES - 1, shared[0], shared[1], PROBES - 2, shared[2]] + [1] * (d == 5)
    second = call.raw(x[:, order]).copy()
    for points_first in (True, False) if call.form.packing == "rows" else (False, True):
        shape = _without_points(first, count, points_first)
        if shape is not None and shape == _without_points(second, len(order), points_first):
            break
    else:
        raise wrong
    call.shape = () if shape == (1,) and (points_first or is_single) else shape
    call.points_first, call.is_complex = points_first, "c" in (first.dtype.kind, second.dtype.kind)
    values, others = call.arrange(first, count), call.arrange(second, len(order))
    noise = _noise(values, call.values(x[:, :count].copy()), 1e-12)
    mixing = 0.0 if noise else discrepancy(values[:, shared], others[:, [1, 2, 4]])
    is_coarse = first.dtype.itemsize < 8 and first.dtype.kind == "f"
    mixing = 0.0 if mixing < (1e-3 if is_coarse else 1e-8) else mixing
    call.tolerance = np.inf if noise else 1e-2 if is_coarse else call.tolerance
    seen = x[:, [*range(count), *order]]
    return Reading(call, seen, np.concatenate([values, others], axis=1), count, noise, mixing)


def try_form(
    f: UserFunction, name: str, args: tuple[Any, ...], form: Form, x: Floats
) -> Reading | Exception:
    """The reading, or the error that speaks against this form. Any other error is raised."""
    call, count = Call(f, name, args, form, len(x)), 9 if len(x) != 9 else 11
    try:
        first = call.raw(x[:, :count].copy()).copy()
        if form.pointwise and np.isnan(first).all():
            call.at_point(x[:, 0].copy())
    except Exception as error:
        if form.pointwise and is_range_error(error) and isinstance(error, OverflowError):
            first = np.full(count, np.nan)
        elif may_be_about_form(error):
            return error
        else:
            raise
    try:
        return _read(call, first, x, count)
    except Exception as error:
        # The first batch may have fitted by chance, as 9 points fit an array of 9 rates.
        if may_be_about_form(error):
            return error
        raise


def most_telling(errors: list[Exception]) -> Exception:
    """Of the errors from each form, the likeliest to be a fault of the function itself."""

    def rank(error: Exception) -> int:
        if isinstance(error, WrongShapeError):
            return 1
        if any(words in str(error) for words in _ONE_AT_A_TIME):
            return 2
        return int(any(words in str(error) for words in _WRONG_SHAPE))

    return min(errors, key=rank)
