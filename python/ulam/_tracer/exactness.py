"""Keeps a tape, which computes in doubles, to the meaning of integers and of other types.

A constant of another type is taken only where NumPy itself would make a double of it. An integer
that may pass the range in which a double is exact makes the tape give nan there, and the run then
asks the function itself.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ulam._tracer.array import NODE_BITS, REAL_PART, Rule, Traced, holds_traced, recorder_of, rule
from ulam._tracer.errors import UntraceableError
from ulam._types import Array

# Integers below this in size are exact in a double.
EXACT = 2**53

_PLAIN = {np.dtype(kind) for kind in (bool, np.int32, np.int64, float, complex)}

# The kinds of numbers from the narrowest on, with "t" for Python's own truth values.
_WIDTHS = "btifc"

# Before NumPy 2, a scalar took the precision of the array that it met.
_SCALARS_KEEP_THEIR_TYPE = int(np.__version__.partition(".")[0]) >= 2


def objection(array: Array) -> str | None:
    """Why doubles would not do the arithmetic of an array of numbers as NumPy does."""
    if array.dtype.newbyteorder("=") not in _PLAIN:
        return f"computes in {array.dtype}; convert its arrays to float64 outside it"
    if array.dtype.kind == "i" and array.size and not -EXACT < array.min() <= array.max() < EXACT:
        return "computes with integers past 2**53, which a double cannot hold"
    return None


def require_plain(array: Array, recorder: Any) -> None:
    if reason := objection(array):
        raise UntraceableError(reason)
    recorder.kind_of(array.dtype.newbyteorder("="))


def require_no_subclass(value: Any) -> None:
    """Any other kind of array may have operators and sums of its own."""
    is_array = hasattr(type(value), "__array__") or hasattr(type(value), "__array_ufunc__")
    if (
        is_array
        and type(value) not in (np.ndarray, np.memmap)
        and not isinstance(value, np.generic)
    ):
        raise UntraceableError(
            f"computes with a {type(value).__name__} that is no plain array of numbers"
        )


def as_doubles(value: Any) -> Any:
    """A constant in doubles, if it is of a type that a tape does not have."""
    if type(value) is int:
        return value if abs(value) < EXACT else float(value)
    is_plain = type(value) in (np.ndarray, np.memmap) or isinstance(value, np.generic)
    if not (is_plain and value.dtype.kind in "iufc") or value.itemsize > (
        16 if value.dtype.kind == "c" else 8
    ):
        return value
    is_kept = objection(np.asarray(value)) is None and value.dtype != np.int32
    return value if is_kept else value.astype(complex if value.dtype.kind == "c" else float)


@rule("promote")
def promoted(values: tuple[Any, ...]) -> list[Any]:
    """The operands of one operation, with the constants that NumPy would turn into doubles so."""
    if all(type(x) in (Traced, float) for x in values):
        return list(values)
    reals = [x for x in values if type(x) is Traced and narrowest(x) in "fc"]
    values = tuple(map(recorder_of(*values).unlabelled, values))

    def is_promoted(value: Any) -> bool:
        if not isinstance(value, np.ndarray | np.generic) or value.dtype.kind in "iu":
            return bool(reals)
        is_scalar = _SCALARS_KEEP_THEIR_TYPE or value.ndim == 0
        numpys = [x for x in reals if not x.is_python]
        return any(x.ndim > 0 or (is_scalar and not x.recorder.mixes_scalars) for x in numpys)

    return [
        x if type(x) in (Traced, float) or not is_promoted(x) else as_doubles(x) for x in values
    ]


def nodes_of(x: Traced) -> Array:
    """Those of all its entries, or of one row that stands for all."""
    is_data = x.rows is not None and not isinstance(x.rows.one, Traced)
    return np.empty(0, np.int64) if is_data else x.held


def greatest_size(x: Traced) -> float:
    if x.rows is not None and not isinstance(x.rows.one, Traced):
        return float(abs(x.rows.one).max())
    return max(map(abs, x.recorder.graph.range(nodes_of(x)))) if x.held.size else 0.0


def kept_exact(x: Any, size: float | None = None, limit: float = EXACT) -> Any:
    """Notes where a whole number is too large. Its `size` is at most that, if this is known."""
    limit = min(limit, x.recorder.integer_limit)
    if (greatest_size(x) if size is None else size) >= limit:
        x.recorder.doubt = f"its integers may pass 2**{int(limit).bit_length() - 1}"
        x.recorder.fails_if(~(abs(x.astype(float, copy=False)) < float(limit)))
    return x


def narrowest(x: Traced) -> str:
    """Its kind, or a narrower one that it has on some paths."""
    narrower = x.recorder.narrower
    is_noted = narrower and x.rows is None and x.ids.size == 1
    return narrower.get(x.ids.item(), x.kind) if is_noted else x.kind


def either(result: Traced, *sides: Any) -> Traced:
    """Notes the types of the numbers that one scalar stands for. NumPy's truth values add up to
    True, integers must stay exact, and Python's floats take the precision of what they meet."""
    if result.rows is not None or result.ids.size != 1:
        return result
    are_python = [getattr(x, "is_python", type(x) in (float, int, bool)) for x in sides]
    result.recorder.mixes_scalars |= len(set(are_python)) > 1
    kinds = [narrowest(x) if type(x) is Traced else "b" * (type(x) is np.bool_) for x in sides]
    kinds = [
        "t" if own and kind == "b" else kind for own, kind in zip(are_python, kinds, strict=True)
    ]
    kind = min(filter(None, kinds), key=_WIDTHS.index, default=result.kind)
    if _WIDTHS.index(kind) < _WIDTHS.index(result.kind) and kind in "bti" and result.kind != "b":
        result.recorder.narrower[result.ids.item()] = kind
    return result


def gathered(result: Traced, *parts: Traced) -> Traced:
    """For an entry of `parts`, or their sum or product, where some may be integers."""
    recorder, ids = result.recorder, [nodes_of(part).flat for part in parts]
    if result.kind == "f" and any(node in recorder.narrower for own in ids for node in own):
        recorder.narrower |= dict.fromkeys(nodes_of(result).ravel().tolist(), "i")
        return kept_exact(result)  # type: ignore[no-any-return]
    return result


def _results(value: Any) -> list[Array]:
    if isinstance(value, Traced):
        ids = nodes_of(value).ravel()
        return [ids & REAL_PART, ids >> NODE_BITS] if value.kind == "c" else [ids]
    return [ids for item in value for ids in _results(item)] if holds_traced(value) else []


def sealed(graph: Any, first: int, result: Any) -> Any:
    """Marks the nodes from `first` on, but for the result, as the inside of a rule."""
    if graph.size > first + 1 and (ids := _results(result)):
        graph.seal(first, np.concatenate(ids))
    return result


def own_arithmetic(function: Rule) -> Rule:
    """For a rule that finds its value in another way than the original does. A tape may differ from
    its function by what rounding explains, and the rounding inside such a rule explains nothing."""

    @functools.wraps(function)
    def record(*args: Any, **keywords: Any) -> Any:
        if not holds_traced(operands := [*args, *keywords.values()]):
            return function(*args, **keywords)
        graph = recorder_of(*operands).graph
        first = graph.size
        return sealed(graph, first, function(*args, **keywords))

    own: Callable[..., Any] = record
    return own  # type: ignore[return-value]
