"""The integral in bins of an observable."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from ulam._types import Floats


class _Traits(NamedTuple):
    circular: bool = False
    discrete: bool = False


@dataclass(frozen=True, eq=False)
class _Axis:
    """The axis of UHI's protocol: a sequence of the two edges of each bin."""

    edges: Floats
    label: str
    traits = _Traits()

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __getitem__(self, index: int) -> tuple[float, float]:
        low = range(len(self))[index]
        return float(self.edges[low]), float(self.edges[low + 1])

    def __iter__(self) -> Iterator[tuple[float, float]]:
        return (self[index] for index in range(len(self)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Axis) and np.array_equal(self.edges, other.edges)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Histogram:
    """The integral over the points at which an observable falls in each bin.

    It meets the ``PlottableHistogram`` protocol of UHI, so ``mplhep.histplot`` takes it as it is.

    Attributes
    ----------
    name : str
        Its key in ``histograms``.
    edges : ndarray
        Each bin holds its lower edge, and the last its upper edge too, as in NumPy.
    value, stderr : ndarray
        For each bin. They are integrals, and not densities: divide by ``np.diff(edges)`` for those.
    underflow, overflow : float
        The integrals below the first edge and above the last. With `value`, they add up to the
        whole.
    underflow_stderr, overflow_stderr : float
        Their standard errors.
    """

    name: str
    edges: Floats
    value: Floats
    stderr: Floats
    underflow: float
    overflow: float
    underflow_stderr: float
    overflow_stderr: float

    kind = "COUNT"

    def __post_init__(self) -> None:
        for array in (self.edges, self.value, self.stderr):
            array.setflags(write=False)

    @property
    def axes(self) -> tuple[Any]:
        """The one axis, as UHI describes it."""
        return (_Axis(self.edges, self.name),)

    def values(self, flow: bool = False) -> Floats:
        """A copy of `value`. With `flow`, it lies between the underflow and the overflow."""
        return np.hstack([self.underflow, self.value, self.overflow] if flow else [self.value])

    def variances(self, flow: bool = False) -> Floats:
        """The squares of the standard errors of `values`."""
        errors: list[Any] = [self.underflow_stderr, self.stderr, self.overflow_stderr]
        return np.hstack([np.square(it) for it in (errors if flow else errors[1:2])])

    def counts(self, flow: bool = False) -> Floats:
        """The independent counts that would give each bin its relative error."""
        values, variances = self.values(flow), self.variances(flow)
        return np.divide(values**2, variances, out=np.zeros_like(values), where=variances > 0)

    def _asdict(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._asdict(),)

    def __repr__(self) -> str:
        low, high = self.edges[[0, -1]]
        return f"Histogram({self.name!r}, {len(self.value):,} bins from {low:g} to {high:g})"


def _restore(state: dict[str, Any]) -> Histogram:
    """Stored pickles name this function."""
    return Histogram(**state)
