"""The ways to choose points."""

from dataclasses import dataclass, field
from typing import TypeAlias

from ulam._arguments import whole_number
from ulam._errors import brief
from ulam._specification import MethodSpec

MAX_REPLICATES = 4096


@dataclass(frozen=True)
class TrainedMap:
    """What a pilot learned of an integrand: ``result.map``, for ``Adaptive(map=...)``.

    It can be pickled. Using it on any integrand of the same dimension is unbiased.
    """

    _designs: str = field(repr=False)


@dataclass(frozen=True)
class Plain:
    """Independent uniform points. The error falls as one over the root of n."""

    def _spec(self) -> MethodSpec:
        return MethodSpec("plain")


@dataclass(frozen=True)
class _Replicated:
    replicates: int = 16

    def __post_init__(self) -> None:
        count = whole_number("replicates", self.replicates, 2, MAX_REPLICATES)
        object.__setattr__(self, "replicates", count)


@dataclass(frozen=True)
class Sobol(_Replicated):
    """Scrambled Sobol' points, in up to 21,201 dimensions.

    Parameters
    ----------
    replicates : int
        The least number of independent replicates. Their length is a power of two, so a run
        uses up to twice as many to fill its budget.
    """

    def _spec(self) -> MethodSpec:
        return MethodSpec("sobol", self.replicates)


@dataclass(frozen=True)
class Lattice(_Replicated):
    """A randomly shifted rank-1 lattice with the tent transform, in up to 1,024 dimensions.

    Parameters
    ----------
    replicates : int
        As for `Sobol`.
    """

    def _spec(self) -> MethodSpec:
        return MethodSpec("lattice", self.replicates)


@dataclass(frozen=True)
class Adaptive:
    """Points sent through a smooth map that crowds them where the integrand is large.

    Parameters
    ----------
    map : TrainedMap, optional
        The ``map`` of an earlier result. The run then has no pilot.
    base : {"sobol", "lattice", "plain"} or such a method
        The points that go through the map.
    """

    map: TrainedMap | None = None
    base: "str | Plain | Sobol | Lattice" = "sobol"

    def __post_init__(self) -> None:
        if not isinstance(self.map, TrainedMap | None):
            raise TypeError(f"map must be the .map of an earlier result, and got {brief(self.map)}")
        if not isinstance(method_of(self.base, "base"), Plain | Sobol | Lattice):
            raise ValueError(
                f"base must be 'sobol', 'lattice' or 'plain', and got {brief(self.base)}"
            )

    def _spec(self) -> MethodSpec:
        trained = None if self.map is None else self.map._designs
        return method_of(self.base)._spec()._replace(adaptive=True, trained=trained)


@dataclass(frozen=True)
class _Auto:
    def _spec(self) -> MethodSpec:
        return MethodSpec("auto")


_Method: TypeAlias = Plain | Sobol | Lattice | Adaptive | _Auto
Method: TypeAlias = str | _Method

_NAMED: dict[str, type[_Method]] = {
    "auto": _Auto,
    "plain": Plain,
    "sobol": Sobol,
    "lattice": Lattice,
    "adaptive": Adaptive,
}


def method_of(method: object, name: str = "method") -> _Method:
    if isinstance(method, _Method):
        return method
    if isinstance(method, str) and method.lower() in _NAMED:
        return _NAMED[method.lower()]()
    kind = ValueError if isinstance(method, str) else TypeError
    choices = ", ".join(map(repr, _NAMED))
    raise kind(
        f"{name} must be one of {choices}, or an object such as ulam.Sobol(), and got {brief(method)}"
    )
