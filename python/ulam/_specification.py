"""What the core is told of a run. `src/python` reads these."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ulam import _core


class ProblemSpec(NamedTuple):
    limits: Sequence[tuple[float | _core.Function, float | _core.Function]]
    function: _core.Function | None
    complex: bool = False
    log: bool = False
    proposal: Sequence[_core.Distribution] = ()
    weighted: bool = True
    log_target: _core.Function | None = None
    centers: Sequence[float] = ()
    is_indicator: bool = False
    # Of an event: the function is at most this.
    threshold: float | None = None
    # Of indicators under a distribution: whether each is mostly true, and is run as its complement.
    likely: Sequence[bool] | None = None
    # Places that matter; and for each histogram its name in messages, its function and its edges.
    points: Sequence[Sequence[float]] = ()
    histograms: Sequence[tuple[str, _core.Function, list[float]]] = ()
    # The range of hit or miss.
    heights: tuple[float, float] | None = None
    # An indicator, and the integral over its region.
    known: tuple[_core.Function, list[float]] | None = None
    # The functions, their integrals, and a row of coefficients for each output, nan where free.
    controls: tuple[list[_core.Function], list[float], list[float]] | None = None

    def identity(self) -> dict[str, Any]:
        """What a checkpoint compares. The core compares the functions, by their values."""
        limits = [
            [repr(x) if isinstance(x, float) else "varying" for x in pair] for pair in self.limits
        ]
        constants = [self.known and self.known[1], self.controls and self.controls[1:]]
        event = {} if self.threshold is None else {"threshold": repr(self.threshold)}
        hints = {"points": repr(self.points)} if self.points else {}
        return {"bounds": limits, "control_variates or known": repr(constants)} | event | hints


class MethodSpec(NamedTuple):
    points: str
    replicates: int = 1
    adaptive: bool = False
    trained: bytes | None = None
    symmetry: int | None = None
    heights: tuple[float, float] | None = None

    def identity(self) -> dict[str, Any]:
        settings = [self.points, self.replicates, self.adaptive, self.symmetry, self.heights]
        return {"method": repr(settings)}


class NodesSpec(NamedTuple):
    nodes: list[list[float]]
    # The rising values of each coordinate, if the nodes are their product.
    axes: list[list[float]]
    scheme: str

    def identity(self) -> dict[str, Any]:
        return {"grid": self.axes or self.nodes, "scheme": self.scheme}


class EquationSpec(NamedTuple):
    kernel: _core.Function
    source: _core.Function
    region: list[list[float]]
    is_adjoint: bool
    moves: str
    own_move: tuple[_core.Function, _core.Function] | None
    stop: float | None
    functional: _core.Function | None
    smoothing: float | None


class RunSpec(NamedTuple):
    budget: int
    tolerance: tuple[list[float], list[float], bool] | None
    confidence_level: float
    seed: list[int]
    threads: int
    keep: int
    # Whether a function has a tape that is to be compared with its original.
    has_tapes: bool
    # The most that a point should take the functions, from their calls so far.
    seconds_per_point: float
    timeout: float | None
    report: tuple[Callable[[dict[str, Any], int], None], float] | None
    save: tuple[Callable[[bytes], None], float, bytes | None] | None
    tasks: Any
    # Gives the points at which the integrand has raised.
    failures: Callable[[], list[list[float]]] | None
