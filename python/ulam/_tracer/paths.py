"""The sets of points that take each way through a function's branches.

A fork splits a path into two sides. A union of sides is again a path, and where it holds both
sides of a fork, those give way to the path that was split. So the paths that leave an `if` join
to the very one that entered it.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from ulam import _core


def combine(graph: _core.Graph, name: str, *nodes: int) -> int:
    return int(graph.apply(name, (), [np.array(node) for node in nodes]))


class Side:
    """The points of `parent` at which a node, which is 0 or 1, `is_true` or not."""

    other: "Side"

    def __init__(self, parent: "Path", node: int, is_true: bool) -> None:
        self.parent, self.node, self.is_true = parent, node, is_true


class Path:
    """With no sides, it is every point."""

    def __init__(self, sides: tuple[Side, ...] = ()) -> None:
        self.sides = sides
        # The least path that is known to hold it.
        self.up: Path | None = reduce(Path.common, (s.parent for s in sides)) if sides else None
        self.depth: int = 0 if self.up is None else self.up.depth + 1
        self._conditions: dict[Path, int] = {}

    def fork(self, node: int) -> tuple["Path", "Path"]:
        """Where the node is true, and where it is not."""
        yes, no = Side(self, node, True), Side(self, node, False)
        yes.other, no.other = no, yes
        return Path((yes,)), Path((no,))

    def lineage(self) -> Iterator["Path"]:
        path: Path | None = self
        while path is not None:
            yield path
            path = path.up

    def common(self, other: "Path") -> "Path":
        """The least path that holds both. Raises `LookupError` if they have different roots."""
        while self is not other:
            self, other = (self, other) if self.depth >= other.depth else (other, self)
            if self.up is None:
                raise LookupError
            self = self.up
        return self

    def union(self, other: "Path") -> "Path":
        sides, waiting, last = dict.fromkeys(self.sides), list(other.sides), self
        while waiting:
            side = waiting.pop()
            if side.other in sides:
                del sides[side.other]
                last = side.parent
                waiting += last.sides
            else:
                sides[side] = None
        return last if sides.keys() == set(last.sides) else Path(tuple(sides))

    def facts(self) -> list[tuple[int, bool]]:
        """The nodes whose truth is the same at all of its points."""
        sides = (path.sides[0] for path in self.lineage() if len(path.sides) == 1)
        return [(side.node, side.is_true) for side in sides]

    def condition(self, graph: _core.Graph, base: "Path | None" = None) -> int:
        """A node that is true on it, and false on the rest of `base`, which must hold it."""
        base = base or [*self.lineage()][-1]
        base._conditions[base] = graph.constant(1.0)
        waiting = [self]
        while waiting:
            path = waiting[-1]
            if base in path._conditions:
                waiting.pop()
            elif missing := [s.parent for s in path.sides if base not in s.parent._conditions]:
                waiting += missing
            else:
                terms = (_condition_of(graph, side, base) for side in path.sides)
                path._conditions[base] = reduce(lambda *x: combine(graph, "maximum", *x), terms)
        return self._conditions[base]


def _condition_of(graph: _core.Graph, side: Side, base: Path) -> int:
    own = side.node if side.is_true else combine(graph, "equal", side.node, graph.constant(0.0))
    return combine(graph, "multiply", side.parent._conditions[base], own)
