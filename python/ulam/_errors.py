"""The exceptions and warnings of ulam."""

import sys
import warnings
from collections.abc import Sequence
from types import FrameType
from typing import Any

import numpy as np


class IntegrandError(ValueError):
    """A user's function gave a value that cannot be used, such as nan.

    Attributes
    ----------
    point : ndarray
        The coordinates of the point where it did.
    """

    def __init__(self, message: str, point: Sequence[float] = ()) -> None:
        super().__init__(message)
        self.point = np.array(point, dtype=float)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run.

    Attributes
    ----------
    estimate : Estimate
        What the run had reached.
    """

    def __init__(self, message: str, estimate: Any = None) -> None:
        super().__init__(message)
        self.estimate = estimate


class AccuracyWarning(UserWarning):
    """The stated error may be wrong, or a tolerance was not met."""


class PerformanceWarning(UserWarning):
    """A long run is far slower than it need be."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line of the user's code that called ulam."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "ulam":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def brief(value: object) -> str:
    """A user's value, short enough for a message."""
    text = " ".join(repr(value).split())
    return text if len(text) <= 80 else text[:77] + "..."
