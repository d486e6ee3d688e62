"""SciPy's distributions, as ulam's."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam import _core
from ulam._errors import brief
from ulam._functions import Prepared, quietly
from ulam._types import Floats
from ulam.distributions._base import Distribution
from ulam.distributions._named import MultivariateNormal
from ulam.distributions._scipy import native_of


@dataclass
class _Method:
    source: Any
    name: str
    sign: float = 1.0

    def __call__(self, x: Floats) -> Floats:
        return np.asarray(self.sign * getattr(self.source, self.name)(x), dtype=float)


def _reflected_quantile(source: Any, quantile: _Method) -> _Method | None:
    """The quantile function of -X, if it reaches further than `quantile` does near 1."""
    reflected = _Method(source, "isf" if hasattr(source, "ppf") else "iccdf", -1.0)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            near, far, _ = reflected(np.array([2.0**-54, 1e-30, 1e-300]))
            if not -np.inf < far < near:
                return None
            quantile(np.array([1e-300]))
        except Exception:
            # It has no such method, or one that fails far out.
            return None
    return reflected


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
        with quietly(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            native = native_of(source, lambda: _reflected_quantile(source, quantile) is not None)
        if native is not None:
            self._set(native, [ends], {"source": source})
            return
        is_continuous = hasattr(source, "logpdf") and "Discrete" not in str(type(source).__mro__)
        draw = _core.Function.callback(quantile, 1, False)
        log_density = (
            _core.Function.callback(_Method(source, "logpdf"), 1, False) if is_continuous else None
        )
        reason = f"the quantile function of {brief(source)} cannot be traced, and is called"
        called = Prepared(draw, "the distribution", backend="numpy", reason=reason)
        reflected = _reflected_quantile(source, quantile)
        upper = None if reflected is None else _core.Function.callback(reflected, 1, False)
        native = _core.Distribution(1, draw, log_density, upper)
        self._set(native, [ends], {"source": source}, functions=[called])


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
