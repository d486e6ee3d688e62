"""The distributions that have names."""

from typing import Any

import numpy as np

from ulam import _core
from ulam._arguments import real_array, real_number
from ulam._types import Floats, Rng
from ulam.distributions._base import Distribution

_LINE = [(-np.inf, np.inf)]


def _reals(**parameters: Any) -> dict[str, float]:
    return {name: real_number(name, value) for name, value in parameters.items()}


class Uniform(Distribution):
    """The uniform distribution from `low` to `high`."""

    def __init__(self, low: float = 0.0, high: float = 1.0) -> None:
        given = _reals(low=low, high=high)
        self._set(_core.Distribution.uniform(**given), [(low, high)], given)


class Linear(Distribution):
    """A density from `low` to `high`, with the relative heights `left` and `right` at its ends."""

    def __init__(self, low: float, high: float, left: float, right: float) -> None:
        given = _reals(low=low, high=high, left=left, right=right)
        self._set(_core.Distribution.linear(**given), [(low, high)], given)


class Exponential(Distribution):
    """The density ``rate * exp(-rate * x)``, for positive x."""

    def __init__(self, rate: float = 1.0) -> None:
        given = _reals(rate=rate)
        self._set(_core.Distribution.exponential(**given), [(0, np.inf)], given)


class Normal(Distribution):
    """The normal distribution with standard deviation `std`."""

    def __init__(self, mean: float = 0.0, std: float = 1.0) -> None:
        given = _reals(mean=mean, std=std)
        self._set(_core.Distribution.normal(**given), _LINE, given)

    def sample(
        self, n: float, rng: Rng = None, *, method: str = "inversion", workers: int | None = None
    ) -> Floats:
        """Draw `n` independent points.

        `method` is "inversion", "box_muller", "rejection" (the ziggurat) or "sum12". The last is
        twelve uniforms less 6: approximate, bounded, and meant for teaching.
        """
        native = (
            self._native
            if method == "inversion"
            else _core.Distribution.normal_by(method, **self._parameters)
        )
        return self._sample(native, n, rng, workers)

    def ppf(self, q: Any) -> Any:
        """The quantile function. It gives nan outside 0 and 1."""
        return self._apply(self._native.draw, q)


class Cauchy(Distribution):
    """The Cauchy distribution, with quartiles at ``loc - scale`` and ``loc + scale``."""

    def __init__(self, loc: float = 0.0, scale: float = 1.0) -> None:
        given = _reals(loc=loc, scale=scale)
        self._set(_core.Distribution.cauchy(**given), _LINE, given)


class StudentT(Distribution):
    """Student's t with `df` degrees of freedom (at least 0.2), times `scale`, plus `loc`."""

    def __init__(self, df: float, loc: float = 0.0, scale: float = 1.0) -> None:
        given = _reals(df=df, loc=loc, scale=scale)
        self._set(_core.Distribution.student_t(**given), _LINE, given)


class MultivariateNormal(Distribution):
    """The normal distribution with a positive definite covariance matrix `cov`."""

    def __init__(self, mean: Any, cov: Any) -> None:
        mean, cov = real_array("mean", mean).copy(), real_array("cov", cov).copy()
        if mean.ndim != 1 or cov.shape != mean.shape * 2:
            raise ValueError(
                f"mean and cov must have shapes (d,) and (d, d), and got {mean.shape} and "
                f"{cov.shape}"
            )
        native = _core.Distribution.multivariate_normal(mean.tolist(), cov.ravel().tolist())
        self._set(native, _LINE * len(mean), {"mean": mean, "cov": cov}, is_scalar=False)
