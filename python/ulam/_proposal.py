"""The forms in which users give a distribution to draw from."""

from typing import Any, NamedTuple

import numpy as np

from ulam import _core
from ulam._bounds import between
from ulam._errors import brief
from ulam._functions import Prepared, Probe, fractions
from ulam._types import Floats
from ulam.distributions import Distribution, MultivariateNormal


class _Foreign(Distribution):
    """A continuous distribution on the line, from SciPy or with the same methods."""

    def __init__(self, source: Any) -> None:
        self.source = source
        self.quantile = getattr(source, "ppf", None) or source.icdf
        median = np.asarray(self.quantile(0.5))
        if median.shape != ():
            raise ValueError(
                "a SciPy distribution must have scalar parameters; pass a list with one for each coordinate"
            )
        if not np.isfinite(median):
            raise ValueError(f"{brief(source)} has invalid parameters: its median is {median}")
        ends = (
            source.support() if hasattr(source, "support") else self.quantile(np.array([0.0, 1.0]))
        )
        draw, weighed = (
            _core.Function.callback(call, k, False) for call, k in [(self.draw, 1), (self.weigh, 2)]
        )
        super().__init__(_core.Distribution(1, draw, weighed, None), [ends])
        reason = "a SciPy distribution is drawn through its own ppf; those in ulam.distributions are native"
        self._functions = [Prepared(draw, "the distribution", backend="numpy", reason=reason)]

    def draw(self, u: Floats) -> Floats:
        return np.asarray(self.quantile(u), dtype=float)

    def weigh(self, u: Floats) -> Floats:
        x = self.draw(u)
        return np.concatenate([x, self.source.logpdf(x)])


def distribution_of(source: Any) -> Distribution:
    if isinstance(source, Distribution):
        return source
    if type(source).__name__ == "multivariate_normal_frozen":
        return MultivariateNormal(source.mean, source.cov)
    is_discrete = hasattr(source, "pmf") and (
        not hasattr(source, "logpdf") or "Discrete" in str(type(source).__mro__)
    )
    if (
        not is_discrete
        and hasattr(source, "logpdf")
        and (hasattr(source, "ppf") or hasattr(source, "icdf"))
    ):
        if getattr(source, "numargs", 0) or isinstance(source, type):
            raise TypeError(
                "the distribution needs its parameters: call it first, as in scipy.stats.gamma(2.0)"
            )
        return _Foreign(source)
    raise TypeError(
        "expected a distribution from ulam.distributions, a continuous one from scipy.stats, or a list"
        f" of them, and got {brief(source)}"
    )


class Proposal(NamedTuple):
    """Independent groups of coordinates."""

    parts: list[Distribution]
    scalar: bool

    @property
    def dimension(self) -> int:
        return sum(part._native.dimension for part in self.parts)

    @property
    def functions(self) -> list[Prepared]:
        return [function for part in self.parts for function in part._functions]

    def probe(self, bounds: Floats | None) -> Probe:
        """Points that it draws, moved inside the bounds."""
        counts = np.cumsum([part._native.uniforms for part in self.parts])
        groups = np.split(fractions(counts[-1]), counts[:-1])
        x = np.concatenate(
            [part._native.draw(u) for part, u in zip(self.parts, groups, strict=True)]
        )
        if bounds is not None:
            low, high = np.sort(bounds).T[:, :, None]
            x = np.where((low < x) & (x < high), x, between(low, high, fractions(len(x))))
        return Probe(x, self.scalar)

    def gaps(self, bounds: Floats) -> list[str]:
        """A doubt, if the bounds reach beyond where points are drawn."""
        supports = np.concatenate([part._support for part in self.parts])
        for axis, ((low, high), (least, most)) in enumerate(
            zip(np.sort(bounds), supports, strict=True)
        ):
            slack = 1e-12 * (most - least) if np.isfinite(most - least) else 0
            if low < least - slack or high > most + slack:
                return [
                    f"The proposal's support ({least:g}, {most:g}) does not cover the bounds ({low:g}, {high:g})"
                    f" of axis {axis}, so the rest of the integral is left out. Use a wider proposal."
                ]
        return []


def read_proposal(proposal: Any) -> Proposal:
    if isinstance(proposal, list | tuple) and proposal:
        made = {id(part): part for part in proposal}
        made = {key: distribution_of(part) for key, part in made.items()}
        return Proposal([made[id(part)] for part in proposal], scalar=False)
    part = distribution_of(proposal)
    return Proposal([part], part._is_scalar)
