"""One view of a distribution on the line, from SciPy's old classes, its new ones, or any other."""

import copy
import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ulam import _deadline
from ulam._errors import brief
from ulam._tracer import is_library
from ulam._types import Floats

# The names that SciPy's new classes have for the old methods.
_NEWER = {"ppf": "icdf", "isf": "iccdf"}

# The seconds that one call of a method is meant to take.
_SHORT = 0.05


@dataclass
class Method:
    """Called on slices, so that a timeout can act between them."""

    function: Callable[[Floats], Any]
    sign: float = 1.0
    size: int = 4

    def __call__(self, x: Floats) -> Floats:
        points, parts, done = np.ravel(x), [np.empty(0)], 0
        while done < len(points):
            _deadline.check()
            start, part = time.perf_counter(), points[done : done + self.size]
            parts.append(np.asarray(self.function(part), float))
            if time.perf_counter() - start < _SHORT and len(part) == self.size:
                self.size *= 2
            done += len(part)
        return self.sign * np.concatenate(parts).reshape(np.shape(x))


class Law(NamedTuple):
    """The law of `standard` times `scale` plus `loc`."""

    standard: Any
    loc: float = 0.0
    scale: float = 1.0
    # Its name in scipy.stats and its shapes, if it is one of the families there.
    key: tuple[Any, ...] | None = None

    @classmethod
    def of(cls, source: Any) -> "Law":
        family: Any = getattr(source, "dist", source)
        if is_library(type(source)) and type(source).__name__ in ("Normal", "StandardNormal"):
            _require_scalars(source.mu, source.sigma)
            standard = sys.modules["scipy.stats"].norm
            return cls(standard, float(source.mu), float(source.sigma), ("norm",))
        if not hasattr(family, "_parse_args"):
            return cls(source)
        given = getattr(source, "args", ()), getattr(source, "kwds", {})
        shapes, loc, scale = family._parse_args(*given[0], **given[1])
        _require_scalars(loc, scale, *source.support())
        own: Any = getattr(sys.modules.get("scipy.stats"), str(family.name), None)
        is_own = type(own) is type(family) and family._get_support(*shapes) == own._get_support(
            *shapes
        )
        key = (family.name, *(tuple(np.ravel(x).tolist()) for x in shapes)) if is_own else None
        standard = copy.copy(source)
        if (loc, scale) != (0, 1):
            standard.args = given[0][: family.numargs]
            standard.kwds = {k: x for k, x in given[1].items() if k not in ("loc", "scale")}
        return cls(standard, float(loc), float(scale), key)

    @property
    def name(self) -> str:
        family = getattr(self.standard, "dist", self.standard)
        return f"stats.{self.key[0]}" if self.key else getattr(family, "name", brief(family))

    @property
    def is_scipys(self) -> bool:
        """Whether it has SciPy's methods, as a user's subclass does too."""
        return any(map(is_library, type(getattr(self.standard, "dist", self.standard)).__mro__))

    @property
    def is_discrete(self) -> bool:
        kinds = str(type(getattr(self.standard, "dist", self.standard)).__mro__)
        return "discrete" in kinds.lower() or not hasattr(self.standard, "logpdf")

    @property
    def has_quantile_formula(self) -> bool:
        """SciPy's old classes otherwise search for each quantile, which takes milliseconds."""
        kind = type(getattr(self.standard, "dist", self.standard))
        holder = next((base for base in kind.__mro__ if "_ppf" in vars(base)), kind)
        return holder.__name__ not in ("rv_continuous", "rv_discrete", "rv_generic")

    @property
    def is_circular(self) -> bool:
        return self.key is not None and self.key[0] == "vonmises"

    def method(self, name: str) -> Any:
        """Of the standard law. None if it has no such method."""
        return getattr(self.standard, name, None) or getattr(
            self.standard, _NEWER.get(name, ""), None
        )

    def support(self) -> tuple[float, float]:
        """Where the points of the standard law lie. Two of SciPy's claim the whole line."""
        if self.is_circular:
            return -math.pi, math.pi
        if self.key and self.key[0] == "pearson3" and abs(skew := self.key[1][0]) > 1e-3:
            return (-2 / skew, math.inf) if skew > 0 else (-math.inf, -2 / skew)
        has_own = hasattr(self.standard, "support")
        low, high = self.standard.support() if has_own else self.method("ppf")(np.array([0.0, 1.0]))
        _require_scalars(low, high)
        return float(low), float(high)


def _require_scalars(*values: Any) -> None:
    if any(map(np.ndim, values)):
        raise ValueError(
            "a SciPy distribution must have scalar parameters; pass a list with one for each "
            "coordinate"
        )
