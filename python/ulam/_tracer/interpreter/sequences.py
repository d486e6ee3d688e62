"""What a `for` runs over."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ulam._tracer.array import Traced
from ulam._tracer.data import LEAST_ROWS, is_data, row_of
from ulam._tracer.exactness import objection
from ulam._tracer.recorder import Recorder
from ulam._tracer.scalars import as_python

END = object()


class Zipped:
    """The `zip` of some long sequences of one length."""

    def __init__(self, *parts: Any) -> None:
        self.parts = parts

    def __iter__(self) -> Iterator[Any]:
        return zip(*self.parts, strict=True)


def long_count(source: Any) -> int:
    """Its length if it is a long sequence of numbers, or of short rows of them, and otherwise 0."""
    if isinstance(source, Zipped):
        return long_count(source.parts[0])
    if type(source) not in (range, list, tuple, np.ndarray) or getattr(source, "ndim", 1) == 0:
        return 0
    if len(source) < LEAST_ROWS or type(source) is range:
        return len(source) if LEAST_ROWS <= len(source) <= 2**26 else 0
    if type(source) is np.ndarray:
        is_plain = source.dtype.kind in "biufc" and source.dtype != np.int32
        return len(source) * (is_plain and is_data(source) and not objection(source))
    kinds = set(map(type, source))
    if kinds == {tuple} and len(set(map(len, source))) == 1:
        kinds = set(map(type, itertools.chain(*source)))
    is_plain = kinds <= {float, int} or kinds == {np.float64}
    return len(source) * (is_plain and (int not in kinds or not objection(np.asarray(source))))


def any_item(source: Any, recorder: Recorder, tag: int) -> Any:
    """A stand-in for each item of a long sequence in turn."""
    if isinstance(source, Zipped):
        return tuple(any_item(part, recorder, tag) for part in source.parts)
    if type(source) is range:
        counter = row_of(recorder, np.arange(source.start, source.stop, source.step), tag)
        recorder.counters[int(counter.ids)] = source, tag
        return as_python(counter)
    if type(source[0]) is tuple:
        return tuple(any_item(part, recorder, tag) for part in zip(*source, strict=True))
    item = row_of(recorder, np.asarray(source), tag)
    return as_python(item) if type(source[0]) in (float, int) else item


class OpenRange(NamedTuple):
    """A `range` whose ends depend on the point."""

    start: Any
    stop: Any
    step: int


class Buffer:
    """The items of an iterable, as far as any state has read."""

    def __init__(self, source: Any) -> None:
        self.source, self._items = source, list[Any]()
        # The steps that the trace had taken when it was first read.
        self.first_step = 0
        self._iterator = None if isinstance(source, OpenRange) else iter(source)

    def at(self, index: int) -> Any:
        assert self._iterator is not None
        if index == len(self._items):
            self._items.append(next(self._iterator, END))
        return self._items[index]


class Cursor:
    """An iterator that a state can keep to itself: to advance it is to make another."""

    def __init__(self, buffer: Buffer, index: int = 0) -> None:
        self.buffer, self.index = buffer, index

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Cursor) and vars(self) == vars(other)

    def __iter__(self) -> "Cursor":
        return self

    def __next__(self) -> Any:
        """For a comprehension that is not interpreted."""
        if (item := self.buffer.at(self.index)) is END:
            raise StopIteration
        self.index += 1
        return item


@dataclass(eq=False)
class Yielded:
    """An item of a generator, or of a list with gaps."""

    value: Any
    # The points at which it is there, if those are not all.
    condition: Traced | None


def count_of(items: list[Any]) -> Any:
    """The length of a list with gaps."""
    return sum(
        as_python(x.condition) if type(x) is Yielded and x.condition is not None else 1
        for x in items
    )


class Generated:
    """A generator. It runs to its end when it is first read."""

    def __init__(self, run: Callable[[bool], list[Yielded]]) -> None:
        """`run` is told whether the items will only be summed, so that they may have gaps."""
        self._run, self._items = run, iter(())
        self.is_fresh = True

    def terms(self) -> list[Yielded]:
        self.is_fresh = False
        return self._run(True)

    def __iter__(self) -> "Generated":
        return self

    def __next__(self) -> Any:
        if self.is_fresh:
            self.is_fresh, self._items = False, iter([item.value for item in self._run(False)])
        return next(self._items)
