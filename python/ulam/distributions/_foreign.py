"""SciPy's distributions, as ulam's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam import _core
from ulam._errors import brief
from ulam._functions import Prepared
from ulam._types import Floats
from ulam.distributions._base import Distribution
from ulam.distributions._named import MultivariateNormal


@dataclass
class _Method:
    source: Any
    name: str

    def __call__(self, x: Floats) -> Floats:
        return np.asarray(getattr(self.source, self.name)(x), dtype=float)


class _Foreign(Distribution):
    """A distribution on the line, from SciPy or with the same methods."""

    def __init__(self, source: Any) -> None:
        quantile = _Method(source, "ppf" if hasattr(source, "ppf") else "icdf")
        median = quantile(np.array(0.5))
        if median.shape != ():
            raise ValueError(
                "a SciPy distribution must have scalar parameters; pass a list with one for "
                "each coordinate"
            )
        if not np.isfinite(median):
            raise ValueError(f"{brief(source)} has invalid parameters: its median is {median}")
        ends = source.support() if hasattr(source, "support") else quantile(np.array([0.0, 1.0]))
        is_continuous = hasattr(source, "logpdf") and "Discrete" not in str(type(source).__mro__)
        draw = _core.Function.callback(quantile, 1, False)
        log_density = (
            _core.Function.callback(_Method(source, "logpdf"), 1, False) if is_continuous else None
        )
        reason = "a SciPy distribution is drawn through its ppf; ulam.distributions are native"
        called = Prepared(draw, "the distribution", backend="numpy", reason=reason)
        self._set(
            _core.Distribution(1, draw, log_density), [ends], {"source": source}, functions=[called]
        )


def distribution_of(source: Any) -> Distribution:
    if isinstance(source, Distribution):
        return source
    if type(source).__name__ == "multivariate_normal_frozen":
        return MultivariateNormal(source.mean, source.cov)
    if getattr(source, "numargs", 0) or isinstance(source, type):
        raise TypeError(
            "the distribution needs its parameters: call it first, as in scipy.stats.gamma(2.0)"
        )
    if hasattr(source, "ppf") or hasattr(source, "icdf"):
        return _Foreign(source)
    raise TypeError(
        f"expected a distribution from ulam.distributions or scipy.stats, and got {brief(source)}"
    )
