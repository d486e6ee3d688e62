"""Watches a function work on real points, to see whether it makes one number of a whole batch.

The tracer sees that too, but stops at the first thing that it does not know. The spy is a real
array, so it goes wherever the points go.
"""

import builtins
import contextlib
import sys
import types
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ulam._tracer import Proxy, Shadow, is_library, noting_exceptions, side_effect
from ulam._types import Array

# These may leave other axes, when they take away that of the points.
_REDUCERS = {"reduce", "sum", "prod", "mean", "average", "median", "std", "var", "norm", "ptp"}
_REDUCERS |= {"min", "max", "amin", "amax", "any", "all", "argmin", "argmax", "logsumexp"}
_REDUCERS |= {"nansum", "nanmean", "nanmin", "nanmax", "quantile", "percentile"}
_REDUCERS |= {"matmul", "dot", "inner", "vecdot", "einsum", "tensordot"}
# Others that give a Python bool or int only tell of shapes and types.
_COUNTERS = {"allclose", "array_equal", "count_nonzero"}
_BLANKS = {"zeros", "ones", "empty", "full"}

# A line of code, since the test of a `while` is compiled twice.
Site = tuple[types.CodeType, int]


class Whole(NamedTuple):
    """Where a number that was made of the whole batch came from."""

    is_logical: bool = False
    # Of each point, where it came from those of the whole batch.
    truths: tuple[bool, ...] = ()


class UnsafeError(BaseException):
    """A path that the function was made to take would have had a side effect."""


class Watch:
    """What one call did with a batch of `count` points.

    `flipped` is a site and a turn, at which it is made to take the other path.
    """

    def __init__(self, count: int, flipped: tuple[Site, int] | None = None) -> None:
        self.count, self.flipped = count, flipped
        self.is_open, self.has_flipped = True, False
        # Whether a number that was made of the whole batch went into the points' values.
        self.mixes = False
        # Whether one bad point would have made NumPy raise for them all.
        self.raises_for_all = False
        self.operations = 0
        # The truths of the masks that chose entries after a branch, and of those that took writes.
        self.masks: set[tuple[bool, ...]] = set()
        self.written: set[tuple[bool, ...]] = set()
        # The exceptions that reached the user's code.
        self.caught: list[BaseException] = []
        # How each `if` or `while` on such a number came out.
        self.branches: dict[Site, list[tuple[bool, Whole]]] = {}

    def spy(self, array: Any, whole: Whole | None = None) -> "Spy":
        spy = np.asarray(array).view(Spy)
        spy.watch, spy.whole = self, whole
        return spy

    def plain(self, value: Any, found: list[Any]) -> Any:
        """`value` with no spies in it. Adds those, and other arrays of the batch, to `found`."""
        if type(value) is Spy:
            found.append(value)
            array = value.view(np.ndarray)
            return array if array.ndim else array[()]
        if type(value) in (list, tuple):
            return type(value)([self.plain(item, found) for item in value])
        if type(value) is np.ndarray and self.count in value.shape:
            found.append(self.spy(value))
        return value

    def observe(self, function: Callable[..., Any], name: str, args: Any, keywords: Any) -> Any:
        found: list[Spy] = []
        keywords = {key: self.plain(value, found) for key, value in keywords.items()}
        result = function(*self.plain(tuple(args), found), **keywords)
        # To mend values that are not finite does nothing to the other points.
        self.operations += name != "nan_to_num" and any(spy.whole is None for spy in found)
        if name in ("where", "select") or "where" in keywords:
            self.masks |= self.truths_of(found)
        if name in _BLANKS:
            # A count of the points that a mask selects may rightly be a size.
            found = [spy for spy in found if not (spy.whole and spy.whole.is_logical)]
        return self._mark(result, name, found) if self.is_open else result

    def _mark(self, result: Any, name: str, found: list["Spy"]) -> Any:
        if type(result) in (list, tuple):
            return type(result)([self._mark(item, name, found) for item in result])
        wholes = [spy.whole for spy in found if spy.whole is not None]
        self.mixes |= 0 < len(wholes) < len(found)
        is_number = isinstance(result, np.number | np.bool_ | float | complex) or (
            isinstance(result, int) and (name in _COUNTERS or bool(wholes))
        )
        if not (is_number or type(result) is np.ndarray):
            return result
        shape = np.shape(result)
        if not found:
            return self.spy(result) if self.count in shape else result
        if len(wholes) == len(found):
            return self.spy(result, wholes[0] if len(set(wholes)) == 1 else Whole())
        had_points = any(self.count in spy.shape for spy in found)
        if shape and not (name in _REDUCERS and had_points and self.count not in shape):
            return self.spy(result)
        return self.spy(result, self._whole(found[0].view(np.ndarray), name))

    def _truths(self, mask: Array, name: str) -> tuple[bool, ...]:
        if mask.dtype != bool or self.count not in mask.shape:
            return ()
        rows = np.moveaxis(mask, mask.shape.index(self.count), 0).reshape(self.count, -1)
        return tuple(np.ravel(rows.all(axis=1) if name == "all" else rows.any(axis=1)).tolist())

    def _whole(self, source: Array, name: str) -> Whole:
        return Whole(source.dtype == bool, self._truths(source, name))

    def truths_of(self, spies: list["Spy"]) -> set[tuple[bool, ...]]:
        """Those of the masks among them and of their negations, once there has been a branch."""
        masks = [spy.view(np.ndarray) for spy in spies if self.branches and spy.dtype == bool]
        sides = [side for mask in masks for side in (mask, ~mask)]
        return {self._truths(side, name) for side in sides for name in ("any", "all")} - {()}

    def branch(self, frame: types.FrameType, whole: Whole, outcome: bool) -> bool:
        site = frame.f_code, frame.f_lineno
        decisions = self.branches.setdefault(site, [])
        is_flipped = (site, len(decisions)) == self.flipped
        decisions.append((outcome, whole))
        self.has_flipped |= is_flipped
        return outcome != is_flipped


class Spy(np.ndarray[Any, Any]):
    """Values of the points, or with `whole`, values that were made of them all."""

    watch: Watch
    whole: Whole | None

    def __array_finalize__(self, source: Any) -> None:
        self.watch, self.whole = getattr(source, "watch", _CLOSED), getattr(source, "whole", None)

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **keywords: Any) -> Any:
        name = ufunc.__name__ if method == "__call__" else method
        name = "all" if (ufunc, method) == (np.logical_and, "reduce") else name
        self.watch.raises_for_all |= "raise" in np.geterr().values()
        return self.watch.observe(getattr(ufunc, method), name, inputs, keywords)

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        plain = getattr(function, "_implementation", function)
        return self.watch.observe(plain, function.__name__, args, keywords)

    def __getitem__(self, key: Any) -> Any:
        watch, found = self.watch, list[Spy]()
        item = self.view(np.ndarray)[watch.plain(key, found)]
        watch.mixes |= self.whole is None and any(spy.whole is not None for spy in found)
        watch.masks |= watch.truths_of(found)
        parts = key if type(key) is tuple else (key,)
        is_picked = any(isinstance(part, int | np.integer) for part in parts)
        if self.whole is None and is_picked and watch.count not in np.shape(item):
            return item
        return watch.spy(item, self.whole) if watch.is_open else item

    def __setitem__(self, key: Any, value: Any) -> None:
        found: list[Spy] = []
        key, value = self.watch.plain((key, value), found)
        self.watch.mixes |= self.whole is None and any(spy.whole is not None for spy in found)
        self.watch.written |= self.watch.truths_of(found)
        self.watch.operations += 1
        self.view(np.ndarray)[key] = value

    def __bool__(self) -> bool:
        outcome, frame = bool(self.view(np.ndarray)), sys._getframe(1)
        is_library_frame = str(frame.f_globals.get("__name__")).startswith(("numpy", "scipy"))
        if self.whole is None or is_library_frame or not self.watch.is_open:
            return outcome
        return self.watch.branch(frame, self.whole, outcome)


def _observed_method(name: str) -> Any:
    method = getattr(np.ndarray, name)
    return lambda self, *args, **keywords: self.watch.observe(method, name, (self, *args), keywords)


def _escaping_method(name: str) -> Any:
    def method(self: Spy, *args: Any) -> Any:
        self.watch.mixes |= self.whole is not None and not self.whole.is_logical
        return getattr(self.view(np.ndarray), name)(*args)

    return method


for _name in ("dot", "argmin", "argmax", "mean", "std", "var"):
    setattr(Spy, _name, _observed_method(_name))
for _name in ("__float__", "__int__", "__complex__", "item", "tolist"):
    setattr(Spy, _name, _escaping_method(_name))

_CLOSED = Watch(-1)
_CLOSED.is_open = False


class _SpyShadow(Shadow):
    """Sees what goes into a library and what comes out, since most drop the spy's type."""

    def __init__(self, watch: Watch) -> None:
        self.watch = watch
        names = () if watch.flipped is None else ("print", "open", "input")
        super().__init__(
            vars(builtins) | {name: self._guarded(vars(builtins)[name]) for name in names}
        )

    def _guarded(self, function: Any) -> Any:
        is_message = function is print or str(side_effect(function)).startswith(
            ("uses the module logging", "uses the module warnings", "uses the module _warnings")
        )

        def guarded(*args: Any, **keywords: Any) -> Any:
            if not self.watch.has_flipped:
                return function(*args, **keywords)
            if is_message:
                return None
            raise UnsafeError

        return guarded

    def replacement(self, value: Any) -> Any:
        if isinstance(value, type | np.ndarray | np.generic):
            return None
        if not callable(value):
            has_methods = str(type(value).__module__).startswith(("scipy", "logging"))
            return Proxy(value, member=self.of) if has_methods else None
        if not is_library(value):
            is_impure = self.watch.flipped and side_effect(value) not in (
                None,
                "draws random numbers",
            )
            return self._guarded(value) if is_impure else None
        name = str(getattr(value, "__name__", ""))

        def observed(*args: Any, **keywords: Any) -> Any:
            result = self.watch.observe(value, name, args, keywords)
            return self.of(result) if str(type(result).__module__).startswith("scipy") else result

        return Proxy(value, observed, self.of)


def watched(
    watch: Watch, f: Any, arguments: tuple[Any, ...], args: tuple[Any, ...], may_catch: bool
) -> Any:
    """What `f` returns for the `arguments` that hold the points."""
    found: list[Spy] = []
    with _SpyShadow(watch) as shadow, contextlib.ExitStack() as stack:
        stack.callback(setattr, watch, "is_open", False)
        if watch.flipped is not None:
            stack.enter_context(warnings.catch_warnings())
            warnings.simplefilter("ignore")
        with noting_exceptions(watch.caught, may_catch):
            value = shadow.of(f)(*map(watch.spy, arguments), *map(shadow.of, args))
    value = watch.plain(value, found)
    watch.mixes |= any(spy.whole is not None for spy in found)
    return value
