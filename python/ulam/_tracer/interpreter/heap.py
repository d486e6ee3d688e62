"""The objects that all the states of a run share, and the paths on which each was made."""

from collections.abc import Mapping
from typing import Any

from ulam._tracer.errors import UnmergeableError, UntraceableError
from ulam._tracer.interpreter.sequences import Yielded
from ulam._tracer.paths import Path
from ulam._tracer.recorder import Recorder


class Heap:
    def __init__(self, recorder: Recorder, state: Mapping[int, str]) -> None:
        """`state` has the ids and names of what the function reaches from outside."""
        self.recorder, self._root, self._state = recorder, recorder.path, state
        # Each with its object, which keeps the id in use. One that must not change has no path.
        self._births: dict[int, tuple[Path | None, Any]] = {}
        self._gapped: dict[int, list[Any]] = {}

    def append(self, items: list[Any], value: Any) -> None:
        """On one side of a branch, that leaves the list with a gap at the other points."""
        since, recorder = self.shared_since(items), self.recorder
        if since is not recorder.path:
            if not self.is_new(items):
                self.require_own(items)
            condition = recorder.path.condition(recorder.graph, since)
            self._gapped[id(items)], value = items, Yielded(value, recorder.node(condition, "b"))
        items.append(value)

    def has_gaps(self, value: Any) -> bool:
        return id(value) in self._gapped

    def require_whole(self, *values: Any) -> None:
        """A list with gaps can only be summed, counted and added to."""
        if self._gapped and any(map(self.has_gaps, values)):
            raise UnmergeableError("reads a list whose length depends on the point")

    def new(self, value: Any) -> Any:
        self._births[id(value)] = self.recorder.path, value
        return value

    def is_new(self, value: Any) -> bool:
        return id(value) in self._births

    def freeze(self, *values: Any) -> None:
        """For lists that one merged list stands for, and for that one."""
        self._births.update({id(value): (None, value) for value in values})

    def shared_since(self, value: Any) -> Path:
        """The least path that holds the present one, and all points that may see the object."""
        if id(value) in self._state:
            raise UntraceableError(f"keeps or changes state ({self._state[id(value)]})")
        birth = self._births.get(id(value), (self._root,))[0]
        try:
            if birth is not None:
                return birth.common(self.recorder.path)
        except LookupError:
            pass
        raise UnmergeableError(f"changes a {type(value).__name__} that its branches share")

    def require_own(self, value: Any) -> None:
        """Before a change that no select can stand for, such as an `append`."""
        if self.shared_since(value) is not self.recorder.path:
            raise UnmergeableError(f"changes a {type(value).__name__} on one side of a branch")
