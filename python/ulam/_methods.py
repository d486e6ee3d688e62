"""The ways to choose points."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

from ulam._arguments import real_number, whole_number
from ulam._errors import brief
from ulam._specification import MethodSpec

MAX_REPLICATES = 4096


@dataclass(frozen=True)
class TrainedMap:
    """What a pilot learned of an integrand: ``result.map``, for ``Adaptive(map=...)``.

    It can be pickled. Using it on any integrand of the same dimension is unbiased.
    """

    _designs: bytes = field(repr=False)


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


class Lattice(_Replicated):
    """A randomly shifted rank-1 lattice with the tent transform, in up to 1,024 dimensions.

    Parameters
    ----------
    replicates : int
        As for `Sobol`.
    """

    def _spec(self) -> MethodSpec:
        return MethodSpec("lattice", self.replicates)


class Stratified(_Replicated):
    """One random point in each of equal cells; above 4 dimensions, a Latin hypercube.

    Parameters
    ----------
    replicates : int
        As for `Sobol`. Under a tolerance, a run grows by adding replicates.
    """

    def _spec(self) -> MethodSpec:
        return MethodSpec("stratified", self.replicates)


@dataclass(frozen=True)
class Adaptive:
    """Points sent through a smooth map that crowds them where the integrand is large.

    Parameters
    ----------
    map : TrainedMap, optional
        The ``map`` of an earlier result. The run then has no pilot.
    base : {"sobol", "lattice", "stratified", "plain"} or such a method
        The points that go through the map.
    """

    map: TrainedMap | None = None
    base: "Method" = "sobol"

    def __post_init__(self) -> None:
        if not isinstance(self.map, TrainedMap | None):
            raise TypeError(f"map must be the .map of an earlier result, and got {brief(self.map)}")
        if not isinstance(method_of(self.base, "base"), Plain | _Replicated):
            raise ValueError(
                f"Adaptive cannot have the base {brief(self.base)}; pass 'sobol', 'lattice', "
                "'stratified' or 'plain'"
            )

    def _spec(self) -> MethodSpec:
        trained = None if self.map is None else self.map._designs
        return method_of(self.base)._spec()._replace(adaptive=True, trained=trained)


@dataclass(frozen=True)
class Antithetic:
    """Each point is averaged with its mirror image, which makes linear integrands exact.

    Parameters
    ----------
    parts : int
        Cuts each axis into this many parts, and puts the pair in every cell, of which there may
        be 32,768.
    base : str or method object
        Where the points come from.
    """

    parts: int = 1
    base: "Method" = "plain"

    def __post_init__(self) -> None:
        object.__setattr__(self, "parts", whole_number("parts", self.parts, 1))
        if method_of(self.base, "base")._spec().symmetry:
            raise ValueError("Antithetic cannot be combined with Antithetic; raise parts instead")

    def _spec(self) -> MethodSpec:
        return method_of(self.base)._spec()._replace(symmetry=self.parts)


@dataclass(frozen=True)
class HitOrMiss:
    """Counts the random heights that fall under the integrand. For teaching: it adds variance.

    Parameters
    ----------
    low, high : float
        The range of the integrand. A value outside it is an error.
    base : str or method object
        Where the points come from. With "plain", the interval is Wilson's.
    """

    low: float
    high: float
    base: "Method" = "plain"

    def __post_init__(self) -> None:
        if not 0 < real_number("high", self.high) - real_number("low", self.low) < math.inf:
            raise ValueError(
                f"HitOrMiss needs finite limits with low < high, and got {self.low} and {self.high}"
            )
        if method_of(self.base, "base")._spec().heights:
            raise ValueError("HitOrMiss cannot be combined with HitOrMiss")

    def _spec(self) -> MethodSpec:
        return method_of(self.base)._spec()._replace(heights=(float(self.low), float(self.high)))


@dataclass(frozen=True)
class _Auto:
    def _spec(self) -> MethodSpec:
        return MethodSpec("auto")


_Method: TypeAlias = (
    Plain | Sobol | Lattice | Stratified | Adaptive | Antithetic | HitOrMiss | _Auto
)
Method: TypeAlias = str | _Method

_NAMED: dict[str, Callable[[], _Method]] = {
    "auto": _Auto,
    "plain": Plain,
    "sobol": Sobol,
    "lattice": Lattice,
    "adaptive": Adaptive,
    "stratified": Stratified,
    "antithetic": Antithetic,
}


def is_method(value: object) -> bool:
    return isinstance(value, str | _Method)


def method_of(method: object, name: str = "method") -> _Method:
    if isinstance(method, _Method):
        return method
    if isinstance(method, str) and method.lower() in _NAMED:
        return _NAMED[method.lower()]()
    kind = ValueError if isinstance(method, str) else TypeError
    choices = ", ".join(map(repr, _NAMED))
    raise kind(
        f"{name} must be one of {choices}, or an object such as ulam.Sobol(), and got "
        f"{brief(method)}"
    )


def points_of(method: object, caller: str) -> MethodSpec:
    """The method of an estimator that has no use for hit or miss."""
    spec = method_of(method)._spec()
    if spec.heights:
        raise ValueError(f"{caller} cannot be combined with HitOrMiss; pass another method")
    return spec
