"""The reasons why a function cannot be traced."""

from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ulam._tracer.recorder import Recorder

# The most operations on single numbers that a trace records.
MAX_OPERATIONS = 1_000_000

DRAWS = "draws random numbers"

# Each failure of the trace that is under way, whether or not the user's code let it through.
FAILURES: "ContextVar[list[UntraceableError]]" = ContextVar("failures")


class UntraceableError(BaseException):
    """Says why, as the rest of a sentence that starts with the function's name.

    It is no `Exception`, so that a user's ``except Exception`` does not run.
    """

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        # The file and line in the user's code.
        self.place: tuple[str, int] | None = None
        FAILURES.get([]).append(self)

    def __str__(self) -> str:
        return super().__str__() + (
            "" if self.place is None else " ({}, line {})".format(*self.place)
        )


class UnmergeableError(UntraceableError):
    """Its branches cannot be followed side by side. They may still be followed one by one."""


class TooLargeError(UntraceableError):
    """It is past a limit, which no other way to follow its branches would keep."""


class DeadEnd(BaseException):
    """Every point on the present path raises."""


class MixesPointsError(UntraceableError):
    def __init__(self, how: str) -> None:
        super().__init__(
            f"mixes different points ({how}); work along the axis of the coordinates alone"
        )


class ReducesPointsError(MixesPointsError):
    """It makes one number of a whole batch."""


class BatchSizeError(UntraceableError):
    def __init__(self) -> None:
        super().__init__(
            "uses an array that varies from point to point, but does not come from its argument"
        )


def as_untraceable(error: BaseException, recorder: "Recorder") -> UntraceableError:
    if isinstance(error, UntraceableError):
        return error
    if isinstance(error, OverflowError) and recorder.graph.is_full:
        return TooLargeError(
            f"has more than {MAX_OPERATIONS:,} operations, or 50,000 calls of NumPy"
        )
    if recorder.was_converted:
        return UntraceableError("passes its argument to code that needs a real array")
    text = " ".join(str(error).split())[:120]
    return UntraceableError(
        f"does something that cannot be traced ({type(error).__name__}: {text})"
    )
