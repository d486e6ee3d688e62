"""A short description of a user's value, by which a checkpoint knows it on another day.

It holds no addresses and no hashes of floats, so it survives a new process and the last digits of
another machine's arithmetic.
"""

import dataclasses
import hashlib
import math
from typing import Any

import numpy as np

from ulam import _deadline
from ulam._units import split

_MAX_DEPTH, _MAX_ITEMS = 4, 64
_MAX_LISTED, _BLOCKS = 1024, 32
_TOLERANCE = 1e-11


def _text(text: str) -> str:
    return text if len(text) <= 64 else hashlib.sha256(text.encode(errors="replace")).hexdigest()


def _of_numbers(array: Any) -> list[Any]:
    """Its shape, and for each sign a plain and a weighted mean, in which nothing cancels."""
    values = np.ravel(array)
    values = np.concatenate([values.real, values.imag]) if values.dtype.kind == "c" else values
    is_finite, weights = np.isfinite(values), 1 + np.arange(values.size) * 0.6180339887498949 % 1
    signed = np.where(is_finite, values, 0).astype(float) / (2 * max(values.size, 1))
    parts = (
        np.maximum(signed, 0),
        np.maximum(-signed, 0),
        1.0 * (values == np.inf),
        1.0 * ~is_finite,
    )
    return [str(array.shape), *(float(total) for x in parts for total in (x.sum(), x @ weights))]


def in_blocks(array: Any) -> list[Any]:
    """Each number of a short array. A long one is cut into blocks, so that a change to an entry is
    weighed against its neighbours, and not against the greatest of all."""
    values = np.ravel(array)
    if values.size <= _MAX_LISTED and values.dtype.kind != "c":
        return [x if math.isfinite(x) else repr(x) for x in values.astype(float).tolist()]
    with np.errstate(all="ignore"):
        return [_of_numbers(block) for block in _deadline.watched(np.array_split(values, _BLOCKS))]


def _described(value: Any, depth: int, is_whole: bool = False) -> Any:
    value, unit = split(value)
    if unit is not None:
        return [str(unit), _described(value, depth)]
    if isinstance(value, int) and abs(value) > 2**36:
        return _text(hex(value))
    if value is None or isinstance(value, str | bytes):
        return _text(repr(value))
    is_array = hasattr(type(value), "__array__") or isinstance(value, int | float | complex)
    if is_array or (isinstance(value, list | tuple) and all(type(x) is float for x in value)):
        array = np.asarray(value)
        if array.dtype.kind not in "biufc":
            return str(array.shape)
        return [str(array.shape), in_blocks(array)] if is_whole else _of_numbers(array)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, dict) and all(isinstance(key, str | int) for key in value):
        value = [[key, value[key]] for key in sorted(value, key=repr)]
    if isinstance(value, list | tuple) and depth < _MAX_DEPTH:
        step = -(-len(value) // (_MAX_ITEMS >> depth)) or 1
        return [str(len(value)), *(_described(item, depth + 1, is_whole) for item in value[::step])]
    return type(value).__name__


def describe(value: Any, is_whole: bool = False) -> Any:
    """As JSON. Of an object that is not data it gives the type: the function's values tell more.

    An array is described by a few sums, or `in_blocks` if it `is_whole`.
    """
    try:
        with np.errstate(all="ignore"):
            return _described(value, 0, is_whole)
    except Exception:
        return None


def is_same(a: Any, b: Any, tolerance: float = _TOLERANCE) -> bool:
    """Whether two descriptions agree. None agrees with any."""
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(is_same(x, y, tolerance) for x, y in zip(a, b, strict=True))
    if isinstance(a, dict) and isinstance(b, dict):
        return all(is_same(a[key], b[key], tolerance) for key in a.keys() & b.keys())
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=tolerance)
    return a is None or b is None or bool(a == b)
