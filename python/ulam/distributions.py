"""Distributions that the core draws from natively."""

from typing import Any

import numpy as np

from ulam import _core
from ulam._arguments import real_array, real_number
from ulam._functions import Prepared
from ulam._types import Floats

__all__ = ["Distribution", "Exponential", "Linear", "MultivariateNormal", "Normal", "Uniform"]


class Distribution:
    """What all distributions share."""

    _is_scalar = True

    def __init__(self, native: _core.Distribution, support: Any, **parameters: Any) -> None:
        self._native = native
        self._support: Floats = np.array(support, dtype=float)
        self._parameters = parameters
        # The user's functions that drawing calls.
        self._functions: list[Prepared] = []
        vars(self).update(parameters)

    def __repr__(self) -> str:
        listed = ", ".join(
            f"{name}={np.asarray(value).tolist()!r}" for name, value in self._parameters.items()
        )
        return f"{type(self).__name__}({listed})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self._parameters.values())


def _reals(**parameters: Any) -> dict[str, float]:
    return {name: real_number(name, value) for name, value in parameters.items()}


class Uniform(Distribution):
    """The uniform distribution from `low` to `high`."""

    def __init__(self, low: float = 0.0, high: float = 1.0) -> None:
        given = _reals(low=low, high=high)
        super().__init__(_core.Distribution.uniform(**given), [(low, high)], **given)


class Linear(Distribution):
    """A density from `low` to `high`, with the relative heights `left` and `right` at its ends."""

    def __init__(self, low: float, high: float, left: float, right: float) -> None:
        given = _reals(low=low, high=high, left=left, right=right)
        super().__init__(_core.Distribution.linear(**given), [(low, high)], **given)


class Exponential(Distribution):
    """The density ``rate * exp(-rate * x)``, for positive x."""

    def __init__(self, rate: float = 1.0) -> None:
        given = _reals(rate=rate)
        super().__init__(_core.Distribution.exponential(**given), [(0, np.inf)], **given)


class Normal(Distribution):
    """The normal distribution with standard deviation `std`."""

    def __init__(self, mean: float = 0.0, std: float = 1.0) -> None:
        given = _reals(mean=mean, std=std)
        super().__init__(_core.Distribution.normal(**given), [(-np.inf, np.inf)], **given)


class MultivariateNormal(Distribution):
    """The normal distribution with a positive definite covariance matrix `cov`."""

    _is_scalar = False

    def __init__(self, mean: Any, cov: Any) -> None:
        mean, cov = real_array("mean", mean).copy(), real_array("cov", cov).copy()
        if mean.ndim != 1 or cov.shape != mean.shape * 2:
            raise ValueError(
                f"mean and cov must have shapes (d,) and (d, d), and got {mean.shape} and {cov.shape}"
            )
        native = _core.Distribution.multivariate_normal(mean.tolist(), cov.ravel().tolist())
        super().__init__(native, [(-np.inf, np.inf)] * len(mean), mean=mean, cov=cov)
