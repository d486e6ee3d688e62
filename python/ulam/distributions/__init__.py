"""Distributions that the core draws from natively.

Examples
--------
>>> from ulam.distributions import Density, Normal
>>> Normal(10, 2).sample(1000, rng=1).shape
(1000,)
>>> float(Density(lambda x: x, (0, 2)).ppf(0.25).round(6))
1.0
"""

from ulam.distributions._base import Distribution
from ulam.distributions._built import Density, Discrete, Mixture, Quantile, Rejection
from ulam.distributions._named import (
    Cauchy,
    Exponential,
    Linear,
    MultivariateNormal,
    Normal,
    StudentT,
    Uniform,
)

__all__ = [
    "Cauchy",
    "Density",
    "Discrete",
    "Distribution",
    "Exponential",
    "Linear",
    "Mixture",
    "MultivariateNormal",
    "Normal",
    "Quantile",
    "Rejection",
    "StudentT",
    "Uniform",
]
