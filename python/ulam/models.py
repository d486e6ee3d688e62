"""Worked models for `ulam.mlmc`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam._arguments import choice, positive, real_number
from ulam.distributions import Normal

__all__ = ["EuropeanCall"]

_NORMAL = Normal()


@dataclass(frozen=True)
class EuropeanCall:
    """The discounted payoff of a call under geometric Brownian motion, with 2**l steps at level l.

    `scheme` is "milstein" or "euler". Pass the object to `ulam.mlmc` as its `level`.
    """

    spot: float = 100.0
    strike: float = 100.0
    rate: float = 0.05
    volatility: float = 0.2
    maturity: float = 1.0
    scheme: str = "milstein"

    def __post_init__(self) -> None:
        choice("scheme", self.scheme, "milstein", "euler")
        real_number("rate", self.rate)
        for name in ("spot", "strike", "volatility", "maturity"):
            positive(name, getattr(self, name))

    @property
    def exact(self) -> float:
        """The price by the Black-Scholes formula."""
        spread, discounted = (
            self.volatility * math.sqrt(self.maturity),
            self.strike * math.exp(-self.rate * self.maturity),
        )
        upper = math.log(self.spot / discounted) / spread + spread / 2
        spot_odds, strike_odds = (math.erfc(-z / math.sqrt(2)) / 2 for z in (upper, upper - spread))
        return self.spot * spot_odds - discounted * strike_odds

    def dim(self, level: int) -> int:
        """The uniforms that one path of a level takes."""
        return 1 << level

    def _payoff(self, shocks: Any) -> Any:
        """`shocks` holds the volatility times each step of the Brownian motion."""
        step = self.maturity / len(shocks)
        if self.scheme == "euler":
            growth = shocks + (1 + self.rate * step)
        else:
            growth = 0.5 * (shocks + 1) ** 2 + (0.5 + (self.rate - self.volatility**2 / 2) * step)
        return math.exp(-self.rate * self.maturity) * np.maximum(
            self.spot * np.prod(growth, axis=0) - self.strike, 0
        )

    def __call__(self, level: int, u: Any) -> tuple[Any, Any]:
        shocks = self.volatility * math.sqrt(self.maturity / len(u)) * _NORMAL.ppf(u)
        fine = self._payoff(shocks)
        return fine, self._payoff(shocks[::2] + shocks[1::2]) if level > 0 else np.zeros_like(fine)
