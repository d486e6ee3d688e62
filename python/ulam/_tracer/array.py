"""The stand-in array, which records what is done to it."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from ulam import _core
from ulam._types import Array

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


class UntraceableError(BaseException):
    """Says why, as the rest of a sentence that starts with the function's name.

    It is no `Exception`, so that a user's ``except Exception`` cannot hide it.
    """


class MixesPointsError(UntraceableError):
    def __init__(self, how: str) -> None:
        super().__init__(
            f"mixes different points ({how}); work along the axis of the coordinates alone"
        )


class BatchSizeError(UntraceableError):
    def __init__(self) -> None:
        super().__init__(
            "uses an array that varies from point to point, but does not come from its argument"
        )


class Recorder:
    """One trace. The batch pretends to have `count` points; None stands for a single point."""

    def __init__(self, inputs: int, count: int | None, room: int, is_forced: bool) -> None:
        self.graph = _core.Graph(inputs, room)
        self.inputs, self.count, self.is_forced = inputs, count, is_forced
        self.was_converted = self.reduces_scalar = False

    def lift(self, value: Any) -> "Traced":
        """Any operand as a stand-in."""
        if isinstance(value, Traced):
            if value.recorder is not self:
                raise UntraceableError("keeps its argument between calls")
            return value
        if type(value) is float or (type(value) is int and abs(value) < 2**53):
            return Traced(
                self, np.array(self.graph.constant(value)), "f" if type(value) is float else "i"
            )
        if holds_traced(value):
            return RULES["gather"](self, value)  # type: ignore[no-any-return]
        array = np.asarray(value)
        if array.dtype.kind == "O" and any(isinstance(item, Cell) for item in array.flat):
            return RULES["cells"](self, array)  # type: ignore[no-any-return]
        if (
            type(value).__name__ in ("MaskedArray", "matrix")
            or array.dtype.kind not in "biufc"
            or array.itemsize > (16 if array.dtype.kind == "c" else 8)
        ):
            raise UntraceableError(
                f"computes with a {type(value).__name__} that is no plain array of numbers"
            )
        axis = None
        if self.count in array.shape:
            axis = array.shape.index(self.count)
            first = array.take([0], axis)
            if not ((array == first) | (first != first)).all():
                raise BatchSizeError
            array = first
        ids = self.graph.constants(array.real.astype(float))
        if array.dtype.kind == "c":
            ids |= self.graph.constants(array.imag.astype(float)) << NODE_BITS
        return Traced(self, ids, array.dtype.kind.replace("u", "i"), axis)


def holds_traced(value: Any) -> bool:
    return isinstance(value, Traced) or (
        isinstance(value, (list, tuple)) and any(map(holds_traced, value))
    )


def recorder_of(*values: Any) -> Recorder:
    for value in values:
        if isinstance(value, Traced):
            return value.recorder
    return recorder_of(*next(value for value in values if holds_traced(value)))


def lift_all(*values: Any) -> list["Traced"]:
    recorder = recorder_of(*values)
    return [recorder.lift(value) for value in values]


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
    selected these entries, if one did: the entries that it left out are still here.
    """

    __slots__ = ("axis", "ids", "kind", "mask", "recorder")

    def __init__(
        self,
        recorder: Recorder,
        ids: Array,
        kind: str,
        axis: int | None = None,
        mask: "Traced | None" = None,
    ) -> None:
        self.recorder, self.ids, self.kind, self.axis, self.mask = recorder, ids, kind, axis, mask

    def like(self, ids: Array, kind: str | None = None) -> "Traced":
        return Traced(self.recorder, np.asarray(ids), kind or self.kind, self.axis, self.mask)

    def constant(self) -> Array | None:
        """The values, if none depends on the point."""
        if self.mask is not None or self.kind == "c":
            return None
        values = self.recorder.graph.values(self.ids).reshape(self.ids.shape)
        return (
            None
            if np.isnan(values).any()
            else np.broadcast_to(values, self.shape).astype(self.dtype)
        )

    @property
    def shape(self) -> tuple[int, ...]:
        if self.mask is not None:
            raise UntraceableError("needs the number of entries that a mask selects; use np.where")
        shape = list(self.ids.shape)
        if self.axis is not None:
            shape[self.axis] = self.recorder.count
        return tuple(shape)

    @property
    def ndim(self) -> int:
        return self.ids.ndim

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def dtype(self) -> np.dtype[Any]:
        return DTYPES[self.kind]

    @property
    def T(self) -> "Traced":
        return RULES[np.transpose](self)  # type: ignore[no-any-return]

    @property
    def real(self) -> "Traced":
        return self.like(self.ids & REAL_PART, "f") if self.kind == "c" else self

    @property
    def imag(self) -> "Traced":
        zero = np.full_like(self.ids, self.recorder.graph.constant(0.0))
        return self.like(self.ids >> NODE_BITS if self.kind == "c" else zero, "f")

    def copy(self, order: Any = None) -> "Traced":
        return self.like(self.ids.copy())

    def astype(self, dtype: Any, copy: bool = True) -> "Traced":
        return RULES["cast"](self, kind_of(dtype)).copy()  # type: ignore[no-any-return]

    def reshape(self, *shape: Any) -> Any:
        return np.reshape(self, shape[0] if len(shape) == 1 else shape)

    def transpose(self, *axes: Any) -> Any:
        return RULES[np.transpose](self, axes[0] if len(axes) == 1 else axes or None)

    def flatten(self) -> Any:
        return RULES[np.ravel](self)

    def item(self) -> Any:
        return self.reshape(())

    def __getattr__(self, name: str) -> Any:
        function = getattr(np, name, None) if name in _METHODS else None
        if function is not None:
            return lambda *args, **keywords: function(self, *args, **keywords)
        if name[0] == "_" or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        raise UntraceableError(f"uses the array's .{name}, which cannot be traced")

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
        return bool(
            self._known("branches on its argument (if, and, or, while); use np.where, & and |")
        )

    def __float__(self) -> float:
        return float(
            self._known("passes its argument to a function that needs a Python number; use NumPy's")
        )

    def __int__(self) -> int:
        return int(self._known("turns its argument into an int; use np.floor"))

    def __index__(self) -> int:
        return self._known("indexes an array by its argument").__index__()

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
    *("clip", "conj", "conjugate", "round", "ravel", "repeat", "squeeze", "swapaxes", "take"),
}


def _define_operators() -> None:
    def forward(ufunc: np.ufunc) -> Any:
        return lambda *operands: RULES["call"](ufunc, operands)

    def reflected(ufunc: np.ufunc) -> Any:
        return lambda self, other: RULES["call"](ufunc, (other, self))

    def in_place(ufunc: np.ufunc) -> Any:
        # A scalar is immutable, so it gets a new value rather than a changed one.
        return lambda self, other: ufunc(self, other, **({"out": (self,)} if self.ndim else {}))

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
