"""What the core is told of a run. `src/python/integrate.rs` reads these."""

from collections.abc import Sequence
from typing import NamedTuple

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


class MethodSpec(NamedTuple):
    points: str
    replicates: int = 1
    adaptive: bool = False
    trained: str | None = None


class RunSpec(NamedTuple):
    budget: int
    tolerance: tuple[list[float], list[float]] | None
    confidence_level: float
    seed: list[int]
    threads: int
