"""The reasons why a function cannot be traced."""

from contextvars import ContextVar

# Each failure of the trace that is under way, whether or not the user's code let it through.
FAILURES: "ContextVar[list[UntraceableError]]" = ContextVar("failures")


class UntraceableError(BaseException):
    """Says why, as the rest of a sentence that starts with the function's name.

    It is no `Exception`, so that a user's ``except Exception`` does not run.
    """

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        FAILURES.get([]).append(self)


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
