"""The stand-in array, which records what is done to it."""

import math
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from ulam._tracer.errors import UntraceableError
from ulam._tracer.origins import is_users
from ulam._types import Array

if TYPE_CHECKING:
    from ulam._tracer.recorder import Recorder

# An entry of `Traced.ids` holds a node, and above it the node of the imaginary part.
NODE_BITS = 24
REAL_PART = (1 << NODE_BITS) - 1

DTYPES = {
    "b": np.dtype(bool),
    "i": np.dtype(np.int64),
    "f": np.dtype(float),
    "c": np.dtype(complex),
}

Rule = TypeVar("Rule", bound=Callable[..., Any])

# How to trace each function that NumPy dispatches, and each operation that others share.
RULES: dict[Any, Callable[..., Any]] = {}


def rule(*keys: Any) -> Callable[[Rule], Rule]:
    def register(function: Rule) -> Rule:
        RULES.update(dict.fromkeys(keys, function))
        return function

    return register


class Rows(NamedTuple):
    """A long axis of data."""

    axis: int
    count: int  # type: ignore[assignment]
    # The array with that axis cut to one row, which stands for any. At first it is the data.
    one: "Traced | Array"


def holds_traced(value: Any) -> bool:
    return isinstance(value, Traced) or (
        isinstance(value, (list, tuple)) and any(map(holds_traced, value))
    )


def recorder_of(*values: Any) -> "Recorder":
    for value in values:
        if isinstance(value, Traced):
            return value.recorder
    return recorder_of(*next(value for value in values if holds_traced(value)))


def known(value: Any) -> Array | None:
    """As a real array, if nothing in it depends on the point."""
    return recorder_of(value).lift(value).constant() if holds_traced(value) else np.asarray(value)


def lift_all(*values: Any) -> list[Any]:
    recorder = recorder_of(*values)
    return [recorder.lift(value) for value in RULES["promote"](values)]


def kind_of(dtype: Any) -> str:
    dtype = np.dtype(dtype)
    if dtype not in DTYPES.values() and dtype != np.int32:
        raise UntraceableError(f"computes in {dtype}; use float64")
    return str(dtype.kind)


class Cell:
    """One entry of a stand-in that NumPy has turned into an array of objects."""

    def __init__(self, code: int, kind: str) -> None:
        self.code, self.kind = code, kind

    def __bool__(self) -> bool:
        raise TypeError("a traced value has no truth value")

    def __eq__(self, other: object) -> bool:
        raise TypeError("a traced value cannot be compared here")


class Traced:
    """An array of graph nodes.

    `ids` has length 1 along `axis`, the axis of the points. `mask` is the condition that
    selected these entries, if one did: the entries that it left out are still here. `is_python`
    marks one of Python's own numbers, whose operators differ from NumPy's. An array with `rows`
    has no ids until they are asked for.
    """

    __slots__ = ("axis", "ids", "is_python", "kind", "mask", "recorder", "rows")

    def __init__(
        self,
        recorder: "Recorder",
        ids: Array,
        kind: str,
        axis: int | None = None,
        mask: "Traced | None" = None,
    ) -> None:
        self.recorder, self.ids, self.kind, self.axis, self.mask = recorder, ids, kind, axis, mask
        self.is_python = False
        self.rows: Rows | None = None

    @staticmethod
    def of_rows(recorder: "Recorder", kind: str, rows: Rows, axis: int | None = None) -> "Traced":
        x = Traced(recorder, np.empty(0), kind, axis)
        x.rows = rows
        del x.ids
        return x

    @property
    def held(self) -> Array:
        """The array that a write would change."""
        one = self if self.rows is None else self.rows.one
        return one.ids if isinstance(one, Traced) else one

    @property
    def original_type(self) -> type:
        """The type of what it stands for."""
        if self.is_python:
            return {"b": bool, "i": int, "f": float, "c": complex}[self.kind]
        return np.ndarray if self.ndim else self.dtype.type

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """What `isinstance` goes by, where the type itself does not match."""
        return self.original_type if is_users(sys._getframe(1)) else Traced

    def like(self, ids: Array, kind: str | None = None) -> "Traced":
        return Traced(self.recorder, np.asarray(ids), kind or self.kind, self.axis, self.mask)

    def constant(self) -> Array | None:
        """The values, if none depends on the point."""
        if self.rows is not None and not isinstance(self.rows.one, Traced):
            return self.rows.one
        if self.mask is not None:
            return None
        ids, graph = self.held, self.recorder.graph
        values: Array = graph.values(np.asarray(ids & REAL_PART))
        if self.kind == "c":
            values = values + 1j * graph.values(np.asarray(ids >> NODE_BITS))
        if np.isnan(values).any():
            return None
        return np.broadcast_to(values.reshape(ids.shape), self.shape).astype(self.dtype)

    @property
    def shape(self) -> tuple[int, ...]:
        if self.mask is not None:
            raise UntraceableError("needs the number of entries that a mask selects; use np.where")
        shape = list(self.held.shape)
        if self.rows is not None:
            shape[self.rows.axis] = self.rows.count
        if self.axis is not None:
            shape[self.axis] = self.recorder.count
        return tuple(shape)

    @property
    def ndim(self) -> int:
        return self.held.ndim

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return DTYPES[self.kind]

    @property
    def T(self) -> "Traced":
        return RULES[np.transpose](self)  # type: ignore[no-any-return]

    @property
    def real(self) -> "Traced":
        if self.kind != "c":
            return self
        return self._each(np.real) if self.rows else self._part(self.ids & REAL_PART)

    @property
    def imag(self) -> "Traced":
        if self.rows:
            return self._each(np.imag)
        if self.kind == "c":
            return self._part(self.ids >> NODE_BITS)
        return self._part(np.full_like(self.ids, self.recorder.graph.constant(0.0)))

    def _each(self, function: Callable[[Any], Any]) -> "Traced":
        return RULES["across"](function, [self])  # type: ignore[no-any-return]

    def _part(self, ids: Array) -> "Traced":
        part = self.like(ids, "f")
        part.is_python = self.is_python
        is_view = self.ndim > 0 and self.kind == "c"
        return self.recorder.alias(self, part) if is_view else part

    def copy(self, order: Any = None) -> "Traced":
        return self._each(Traced.copy) if self.rows else self.like(self.ids.copy())

    def __copy__(self) -> "Traced":
        return self.copy() if self.ndim else self

    def __deepcopy__(self, memo: Any) -> "Traced":
        return self.__copy__()

    def conjugate(self) -> Any:
        return RULES["operator"](np.conjugate, (self,)) if self.kind == "c" else self

    conj = conjugate

    def astype(self, dtype: Any, *, copy: bool = True) -> "Traced":
        cast: Traced = RULES["cast"](self, self.recorder.kind_of(dtype))
        return cast.copy() if copy else cast

    def reshape(self, *shape: Any) -> Any:
        return np.reshape(self, shape[0] if len(shape) == 1 else shape)

    def transpose(self, *axes: Any) -> Any:
        return RULES[np.transpose](self, axes[0] if len(axes) == 1 else axes or None)

    def flatten(self) -> Any:
        return RULES[np.ravel](self).copy()

    def item(self) -> Any:
        return RULES["python"](self.reshape(()))

    def tolist(self) -> Any:
        return [part.tolist() for part in self] if self.ndim else self.item()

    def fill(self, value: Any) -> None:
        self[...] = value

    def __round__(self, digits: int | None = None) -> Any:
        rounded = np.round(self, digits or 0)
        return RULES["python"](rounded.astype(int) if digits is None else rounded)

    def __divmod__(self, other: Any) -> Any:
        return self // other, self % other

    def __getattr__(self, name: str) -> Any:
        if name == "ids":
            RULES["unroll"](self)
            return self.ids
        if name in ("std", "var") and self.recorder.labels is not None:
            raise UntraceableError(
                f"calls .{name}, which pandas defines in its own way; use NumPy's"
            )
        if name in _METHODS:
            function = RULES[getattr(np, name)]
            return lambda *args, **keywords: function(self, *args, **keywords)
        if name[0] == "_" or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        values = self._known(f"uses the array's .{name}, which cannot be traced")
        values.flags.writeable = False
        return getattr(values, name)

    def __len__(self) -> int:
        if self.ndim == 0:
            raise TypeError("len() of unsized object")
        return self.shape[0]

    def __iter__(self) -> Iterator["Traced"]:
        if self.axis == 0:
            raise UntraceableError("loops over the points; write it with array operations")
        return iter([self[k] for k in range(len(self))])

    def __getitem__(self, key: Any) -> "Traced":
        return RULES["getitem"](self, key)  # type: ignore[no-any-return]

    def __setitem__(self, key: Any, value: Any) -> None:
        RULES["setitem"](self, key, value)

    def _known(self, complaint: str) -> Array:
        values = self.constant()
        if values is None:
            raise UntraceableError(complaint)
        return values

    def __bool__(self) -> bool:
        if self.recorder.choices and self.size == 1 and self.constant() is None:
            return self.recorder.choices.truth(RULES["cast"](self, "b").ids.item())
        return bool(self._known("branches on an array of values; use np.where, & and |"))

    def __float__(self) -> float:
        return float(
            self._known("passes its argument to a function that needs a Python number; use NumPy's")
        )

    def __int__(self) -> int:
        return int(self._known("turns its argument into an int; use np.floor"))

    def __index__(self) -> int:
        if (
            self.recorder.choices
            and self.kind in "bi"
            and not self.ndim
            and self.constant() is None
        ):
            return self.recorder.choices.number(self)
        values = self._known("indexes an array by its argument")
        return (values.astype(int) if self.is_python and self.kind == "b" else values).__index__()

    def __format__(self, spec: str = "") -> str:
        return format(self._known("makes text of its argument")[()], spec)

    __str__ = __format__

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        complaint = "passes its argument to code that needs a real array"
        values = self.constant()
        if values is not None or dtype not in (None, object):
            return self._known(complaint)
        self.recorder.was_converted = True
        codes = RULES["codes"](self)
        return np.array([Cell(code, self.kind) for code in codes.flat], dtype=object).reshape(
            codes.shape
        )

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        return RULES["ufunc"](ufunc, method, inputs, keywords)

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        if function in RULES:
            return RULES[function](*args, **keywords)
        complaint = f"calls {function.__module__}.{function.__name__}, which cannot be traced"
        known = [arg._known(complaint) if isinstance(arg, Traced) else arg for arg in args]
        if holds_traced([known, list(keywords.values())]):
            raise UntraceableError(complaint)
        return function(*known, **keywords)


# The methods of an array that do what NumPy's function of the same name does.
_METHODS = {
    *("all", "any", "sum", "prod", "cumsum", "cumprod", "max", "min", "mean", "std", "var", "dot"),
    *("clip", "round", "ravel", "repeat", "squeeze", "swapaxes", "take"),
    *("argmax", "argmin", "diagonal", "trace", "searchsorted", "argsort", "nonzero"),
}


def _define_operators() -> None:
    def forward(ufunc: np.ufunc) -> Any:
        return lambda *operands: RULES["operator"](ufunc, operands)

    def reflected(ufunc: np.ufunc) -> Any:
        return lambda self, other: RULES["operator"](ufunc, (other, self))

    def in_place(ufunc: np.ufunc) -> Any:
        # A scalar is immutable, so it gets a new value rather than a changed one.
        return lambda self, other: (
            ufunc(self, other, out=(self,))
            if self.ndim
            else RULES["operator"](ufunc, (self, other))
        )

    arithmetic = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide"}
    arithmetic |= {"pow": "power", "floordiv": "floor_divide", "mod": "remainder"}
    arithmetic |= {"and": "bitwise_and", "or": "bitwise_or", "xor": "bitwise_xor"}
    arithmetic |= {"matmul": "matmul"}
    others = {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal"}
    others |= {"eq": "equal", "ne": "not_equal", "neg": "negative", "pos": "positive"}
    others |= {"abs": "absolute", "invert": "invert"}
    for name, ufunc in (arithmetic | others).items():
        setattr(Traced, f"__{name}__", forward(getattr(np, ufunc)))
    for name, ufunc in arithmetic.items():
        setattr(Traced, f"__r{name}__", reflected(getattr(np, ufunc)))
        setattr(Traced, f"__i{name}__", in_place(getattr(np, ufunc)))
    setattr(Traced, "__hash__", None)  # noqa: B010


_define_operators()
