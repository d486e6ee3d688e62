"""The time at which the call under way must end, for the work that is done in Python."""

import contextlib
import math
import time
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

# Seconds beyond a timeout that Python's work may go on for, so that a function which is quick to
# prepare gets an estimate of its own shape from the core, however short the timeout.
GRACE = 0.15

_DEADLINE = ContextVar("deadline", default=math.inf)


class TimeIsUp(BaseException):
    """It is no `Exception`, so that nothing takes it for a failure of the user's function."""


@contextlib.contextmanager
def lifted() -> Iterator[None]:
    """A call inside an integrand has its own deadline: to the outer call it is one evaluation."""
    token = _DEADLINE.set(math.inf)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def start(timeout: float | None) -> None:
    """Sets the deadline until the end of the enclosing `lifted`."""
    _DEADLINE.set(math.inf if timeout is None else time.perf_counter() + timeout + GRACE)


def check() -> None:
    if time.perf_counter() > _DEADLINE.get():
        raise TimeIsUp


def watched(items: Iterable[Item]) -> Iterable[Item]:
    """The items, with a look at the clock before each if there is a deadline."""
    return items if _DEADLINE.get() == math.inf else (check() or item for item in items)  # type: ignore[func-returns-value]
