"""The answers that one run of a function gets, where no merge can stand for both."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ulam._tracer.errors import DeadEnd, UnmergeableError, UntraceableError
from ulam._tracer.paths import Path
from ulam._types import Floats

if TYPE_CHECKING:
    from ulam._tracer.recorder import Recorder

# Of the values of a whole number that depends on the point, each of which gets a run.
_MOST_CASES = 32


class Choices:
    """A new question is answered with True. The caller then runs the function again for False."""

    def __init__(
        self,
        recorder: "Recorder",
        made: dict[int, bool],
        samples: Callable[[], Floats | None],
        merges: bool,
    ) -> None:
        """Unless it `merges`, each branch is a question, and so is each mask of one entry."""
        self.recorder, self.made, self._samples, self.merges = recorder, made, samples, merges

    def truth(self, node: int) -> bool:
        if self.recorder.writable is not None:
            raise UnmergeableError("needs the truth of a value in a long loop")
        return self.made.setdefault(node, True)

    def _at_samples(self, nodes: list[int]) -> Floats | None:
        x = None if self.recorder.writable is not None else self._samples()
        return None if x is None else self.recorder.graph.compile(np.array(nodes))(x)

    def is_reached(self, path: Path) -> bool:
        """Whether a sample point may take it, in this run."""
        values = self._at_samples([path.condition(self.recorder.graph), *self.made])
        return values is None or bool(((values.T != 0) == [True, *self.made.values()]).all(1).any())

    def number(self, x: Any) -> int:
        """One of the values that a whole number has at the samples. Any other gives nan."""
        values = self._at_samples([x.ids.item()])
        cases = [] if values is None else np.unique(values[np.isfinite(values)]).tolist()
        if not 0 < len(cases) <= _MOST_CASES:
            raise UntraceableError("needs a plain int that depends on its argument")
        for case in map(int, cases):
            if x == case:
                return case
        raise DeadEnd
