"""What one trace holds: its graph, and all that is known beside the nodes."""

import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ulam import _core, _deadline
from ulam._tracer.array import NODE_BITS, RULES, Cell, Traced, holds_traced, kind_of
from ulam._tracer.choices import Choices
from ulam._tracer.errors import BatchSizeError, UnmergeableError, UntraceableError
from ulam._tracer.exactness import EXACT, require_no_subclass, require_plain
from ulam._tracer.paths import Path, combine
from ulam._types import Array
from ulam._units import is_quantity

# The most paths on which it is asked whether a failure would show by itself.
_MOST_ASKED = 32


def _owner(array: Array) -> Array:
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array


class Raise(NamedTuple):
    """An operation at which Python may raise."""

    path: Path
    # Makes a node that is true where it raises.
    condition: Callable[[], Any]
    # Its real result, and whether that is then sure to be nan, and not an infinity.
    node: int | None
    gives_nan: bool


def _has_same_bits(a: Array, b: Array) -> bool:
    if a.dtype == float and a.ndim:
        return bool(np.array_equal(a.view(np.int64), b.view(np.int64)))
    return a.tobytes() == b.tobytes()


def _call(function: Any, args: Any, keywords: Any) -> Any:
    return function(*args, **keywords)


class Recorder:
    """The batch pretends to have `count` points; None stands for a single point."""

    def __init__(self, inputs: int, count: int | None, room: int, is_forced: bool) -> None:
        self.graph = _core.Graph(inputs, room)
        self.inputs, self.count, self.is_forced = inputs, count, is_forced
        self.was_converted = self.reduces_scalar = self.may_raise = False
        self.raises: list[Raise] = []
        # It does not under Numba.
        self.math_raises = True
        # Of the interpreter, over all the paths that it has followed.
        self.steps = 0
        # Why a path was left out, which no sample point takes.
        self.skipped: UntraceableError | None = None
        # Integers are exact below this. It falls once a narrower type has been seen.
        self.integer_limit: float = EXACT
        # Nodes that stand for numbers of a narrower kind on some paths, with that kind.
        self.narrower: dict[int, str] = {}
        # Whether some scalar is Python's on one path and NumPy's on another.
        self.mixes_scalars = False
        # Why the tape may give nan where the function has a value.
        self.doubt: str | None = None
        # The index of the pandas Series that it computes with, if there are any.
        self.labels: Any = None
        # Nodes that are 0 or -0, though not constant.
        self.zeros: set[int] = set()
        # Tables, columns and compiled loops, by their contents.
        self.shared: dict[Any, Any] = {}
        # The values that each counter of a loop over data takes.
        self.counters: dict[int, tuple[range, int]] = {}
        # The points for which the code at hand runs.
        self.path = Path()
        # Calls a function for a rule.
        self.call: Callable[[Any, Any, Any], Any] = _call
        self.choices: Choices | None = None
        # In a loop over data, the only arrays that may be written to.
        self.writable: list[Array] | None = None
        # Groups of ids that are apart here, and may be one array in NumPy.
        self._aliases: list[list[weakref.ref[Array]]] = []
        self._overwritten: weakref.ref[Array] | None = None

    def node(self, node: int, kind: str = "f") -> Traced:
        return Traced(self, np.array(node), kind)

    def kind_of(self, dtype: Any) -> str:
        if np.dtype(dtype) == np.int32:
            self.integer_limit = 2**31
        return kind_of(dtype)

    def here(self) -> Any:
        """True at the points of the present path."""
        return self.node(self.path.condition(self.graph), "b")

    def once(self, make: Callable[..., Any], array: Array, *options: Any) -> Any:
        """``make(array, *options)``, or what that gave for an equal array."""
        return self.remembered(lambda: make(array, *options), (make, *options), array)

    def remembered(self, make: Callable[[], Any], key: Any, *arrays: Array) -> Any:
        """What `make` gave for this key and for arrays with these contents, or else gives now."""
        glances = [(x.shape, x.dtype, x.flat[:: x.size // 16 + 1].tobytes()) for x in arrays]
        entries = self.shared.setdefault((key, *glances), [])
        for copies, result in entries:
            if all(map(_has_same_bits, copies, arrays)):
                return result
        _deadline.check()
        entries.append(([x.copy() for x in arrays], make()))
        return entries[-1][1]

    def unlabelled(self, value: Any) -> Any:
        """A pandas Series as an array. All must have one index, so that pandas aligns nothing."""
        if type(value).__name__ != "Series" or not type(value).__module__.startswith("pandas"):
            return value
        if self.labels is not None and not self.labels.equals(value.index):
            raise UntraceableError("combines pandas Series with different labels; use .to_numpy()")
        self.labels = value.index
        return value.to_numpy()

    def may_fail(
        self, condition: Callable[[], Any], node: int | None = None, gives_nan: bool = False
    ) -> None:
        """Notes an operation at which Python may raise. See `Raise`."""
        self.raises.append(Raise(self.path, condition, node, gives_nan))

    def fails_if(self, is_bad: Any) -> None:
        """Notes that Python raises where any entry is true."""
        is_bad = RULES["cast"](self.lift(is_bad), "b")
        if is_bad.mask is not None:
            is_bad = Traced(self, is_bad.ids, "b", is_bad.axis) & is_bad.mask
        ids = RULES["any_row"](is_bad) if is_bad.rows else is_bad.ids
        if ids.size and self.graph.values(ids).any():
            self.may_fail(lambda: self.graph.accumulate("maximum", ids.ravel())[-1])

    def with_failures(self, ids: Array, raises: list[Raise]) -> Array:
        """The same values, but none that is finite where Python raises: a callback gives nan."""
        graph, exposures, hidden = self.graph, dict[Path, bytes](), []
        for path, condition, node, gives_nan in raises:
            if node is not None and path not in exposures and len(exposures) < _MOST_ASKED:
                exposures[path] = graph.exposures(ids, path.facts())
            if node is None or path not in exposures or exposures[path][node] < 2 - gives_nan:
                hidden.append(combine(graph, "multiply", path.condition(graph), int(condition())))
        if not hidden:
            return ids
        fails = graph.accumulate("maximum", np.array(hidden))[-1]
        return graph.apply(
            "where", ids.shape, [np.array(x) for x in (fails, graph.constant(np.nan), ids)]
        )

    def alias(self, source: Traced, view: Traced) -> Traced:
        """Notes that a copy stands for what may be a view."""
        owner = _owner(source.held)
        group = next((group for group in self._aliases if any(r() is owner for r in group)), None)
        if group is None:
            self._aliases = [
                group for group in self._aliases if sum(r() is not None for r in group) > 1
            ]
            self._aliases.append(group := [weakref.ref(owner)])
        group.append(weakref.ref(_owner(view.held)))
        return view

    def require_sole_owner(self, target: Traced) -> None:
        owner = _owner(target.ids)
        if self.writable is not None and not any(owner is _owner(ids) for ids in self.writable):
            raise UnmergeableError("writes to an array in a long loop")
        for group in self._aliases:
            alive = {id(array) for reference in group if (array := reference()) is not None}
            if id(owner) in alive and len(alive) > 1:
                raise UntraceableError(
                    "writes to an array that shares its memory with another; write to a .copy()"
                )

    def overwrite(self, array: Array) -> None:
        """Notes that a write went to a stand-in for `array`. That is right for ``total += x``,
        if the name that Python now binds to the stand-in was the array's only one."""
        self._overwritten = weakref.ref(_owner(array))

    def lift(self, value: Any) -> Traced:
        """Any operand as a stand-in."""
        _deadline.check()
        if self._overwritten is not None and self._overwritten() is not None:
            raise UntraceableError(
                "writes to an array that did not come from its argument; return a new one"
            )
        if isinstance(value, Traced):
            if value.recorder is not self:
                raise UntraceableError("keeps its argument between calls")
            return value
        if type(value) is float or (type(value) is int and abs(value) < 2**53):
            return self.node(self.graph.constant(value), "f" if type(value) is float else "i")
        if holds_traced(value):
            return RULES["gather"](self, value)  # type: ignore[no-any-return]
        if is_quantity(value):
            raise UntraceableError("computes with units; take their magnitudes outside it")
        array = np.asarray(value := self.unlabelled(value))
        if array.dtype.kind == "O" and any(isinstance(item, Cell) for item in array.flat):
            return RULES["cells"](self, array)  # type: ignore[no-any-return]
        require_no_subclass(value)
        if array.dtype.kind not in "biufc":
            raise UntraceableError(
                f"computes with a {type(value).__name__} that is no plain array of numbers"
            )
        require_plain(array, self)
        if self.count not in array.shape:
            data = RULES["data"](self, array)
            return self.constants(array) if data is None else data
        axis = array.shape.index(self.count)
        first = array.take([0], axis)
        if not ((array == first) | (first != first)).all():
            raise BatchSizeError
        return self.constants(first, axis)

    def constants(self, array: Array, axis: int | None = None) -> Traced:
        """With a node for each entry."""
        ids = self.graph.constants(array.real.astype(float))
        if array.dtype.kind == "c":
            ids |= self.graph.constants(array.imag.astype(float)) << NODE_BITS
        return Traced(self, ids, array.dtype.kind.replace("u", "i"), axis)
