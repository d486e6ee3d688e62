"""Lets a run save its checkpoint before SIGTERM takes effect."""

import os
import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar

from ulam import _core

T = TypeVar("T")


class _Terminated(BaseException):
    """Ends the core's run, which saves on any exit. No `except Exception` in `f` swallows it."""


def _is_saving(frame: FrameType | None) -> bool:
    while frame is not None and frame.f_globals.get("__name__") != "ulam._checkpoint":
        frame = frame.f_back
    return frame is not None


class _Handler:
    def __init__(self, earlier: Any) -> None:
        self.earlier, self.process = earlier, os.getpid()
        self.is_due = self.is_armed = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() != self.process:
            # A worker that was forked in mid-run has nothing to save.
            signal.signal(number, self.earlier)
            signal.raise_signal(number)
            return
        self.is_due = True
        if not _is_saving(frame):
            self.stop_if_due()

    def stop_if_due(self) -> None:
        if self.is_due and self.is_armed:
            self.is_armed = False
            raise _Terminated


def saving_first(attempt: Callable[[Callable[[], None]], T]) -> T:
    """On SIGTERM, stops the attempt and then hands the signal on.

    If the process outlives that, a new attempt resumes from the saved state. Each gets a function
    to call after a save, since no save is cut short.
    """
    while True:
        earlier = signal.getsignal(signal.SIGTERM)
        is_main = threading.current_thread() is threading.main_thread()
        # None stands for a handler from outside Python, which could not be put back.
        if not is_main or earlier in (None, signal.SIG_IGN):
            return attempt(lambda: None)
        # Python does not know of a handler that was set from C after it started.
        handler, disposition = _Handler(earlier), _core.Disposition(signal.SIGTERM)
        signal.signal(signal.SIGTERM, handler)
        try:
            try:
                handler.is_armed = True
                return attempt(handler.stop_if_due)
            finally:
                handler.is_armed = False
        except _Terminated:
            pass
        finally:
            if signal.getsignal(signal.SIGTERM) is handler:
                signal.signal(signal.SIGTERM, earlier)
                disposition.restore()
            if handler.is_due:
                signal.raise_signal(signal.SIGTERM)
