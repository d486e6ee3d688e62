"""The exceptions that a function raises at some of a run's points."""

import contextlib
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from ulam._errors import PerformanceWarning, brief
from ulam._types import Floats

# Of the points at which it raised, the first so many are kept, and the latest so many.
_KEPT = 128

# These say that something is wrong with the program or the machine, and not with a point.
_NEVER_OF_A_POINT = (MemoryError, OSError, NameError, ImportError, PerformanceWarning)


def with_point(error: Exception, name: str, point: Floats) -> Exception:
    """The same exception, with the attribute `point` and a note that its traceback shows."""
    shown = brief(point.item() if point.size == 1 else point.tolist())
    with contextlib.suppress(AttributeError, TypeError):
        if not hasattr(error, "point"):
            error.point = point.copy()  # type: ignore[attr-defined]
            notes = getattr(error, "__notes__", [])
            error.__notes__ = [*notes, f"{name} raised this at x = {shown}"]  # type: ignore[attr-defined,unused-ignore]
    return error


class Failures:
    """Finds the points of a batch at which a function raises.

    If it `is_tolerant`, those get nan, and the run then judges them by their neighbours: an
    exception is raised after all where mass may lie. Otherwise the first is raised at once.
    """

    def __init__(self, name: str, sound: Floats, outputs: int, is_tolerant: bool) -> None:
        """The function is known to have a value at the point `sound`."""
        self.name, self.sound, self.outputs, self.is_tolerant = name, sound, outputs, is_tolerant
        self.count, self.first = 0, ""
        # Those that are raised at once.
        self.fatal: tuple[type[Exception], ...] = _NEVER_OF_A_POINT
        self._nearest: tuple[float, Exception, Floats] = (np.inf, Exception(), sound)
        self._early: list[Floats] = []
        self._late: deque[Floats] = deque(maxlen=_KEPT)

    def __getstate__(self) -> dict[str, Any]:
        """An exception of the user's may not survive the way to another process."""
        return vars(self) | {"_nearest": (np.inf, Exception(), self.sound)}

    @property
    def points(self) -> list[Floats]:
        return [*self._early, *self._late]

    def nearest(self) -> Exception:
        """The one whose point lies nearest to the sound one."""
        return with_point(self._nearest[1], self.name, self._nearest[2])

    def _note(self, error: Exception, point: Floats) -> None:
        if not self.is_tolerant or isinstance(error, self.fatal):
            raise with_point(error, self.name, point)
        self.count += 1
        if (distance := float(np.max(abs(point - self.sound[:, 0])))) <= self._nearest[0]:
            self._nearest = distance, error, point.copy()
        (self._early if len(self._early) < _KEPT else self._late).append(point.copy())
        shown = brief(point.item() if point.size == 1 else point.tolist())
        self.first = self.first or f"{brief(error)} at x = {shown}"

    def recover(
        self, evaluate: Callable[[Floats], Floats], x: Floats, error: Exception, is_pointwise: bool
    ) -> Floats:
        """The values of a batch for which `evaluate` raised. An `error` that comes at a sound point
        too, or at no single one, is no matter of where the points lie, and is raised."""

        def attempt(points: Floats) -> Floats | Exception:
            try:
                return evaluate(points.copy())
            except Exception as failure:
                return failure

        if isinstance(error, _NEVER_OF_A_POINT) or isinstance(attempt(self.sound), Exception):
            raise error
        values, size = np.full((self.outputs, x.shape[1]), np.nan), x.shape[1]
        waiting, has_failed = [(0, size)], False
        while waiting:
            start, end = waiting.pop()
            is_untried = (start, end) != (0, size) or size == 1
            outcome = attempt(x[:, start:end]) if is_untried else error
            if not isinstance(outcome, Exception):
                values[:, start:end] = outcome
            elif end - start == 1:
                self._note(outcome, x[:, start])
                has_failed = True
            else:
                step = 1 if is_pointwise else -((start - end) // 4)
                waiting += [(k, min(k + step, end)) for k in reversed(range(start, end, step))]
        if not has_failed:
            raise error
        return values

    def remark(self) -> str | None:
        if not self.count:
            return None
        return (
            f"{self.name} raised an exception at {self.count:,} of the points that were tried, the "
            f"first being {self.first}. Its values there are unknown. Their neighbours show no "
            "mass, so they add nothing to the integral."
        )
