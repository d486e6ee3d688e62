"""Monte Carlo integration at native speed, with an honest error bar."""

import os as _os
from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ulam import _core, integrands
from ulam._batch_means import batch_means
from ulam._errors import AccuracyWarning, IntegrandError, Interrupted, PerformanceWarning
from ulam._estimate import Estimate
from ulam._grid_rule import grid_rule
from ulam._histogram import Histogram
from ulam._integrate import integrate, volume
from ulam._methods import (
    Adaptive,
    Antithetic,
    HitOrMiss,
    Lattice,
    Plain,
    Sobol,
    Stratified,
    TrainedMap,
)

__version__: str = _core.VERSION

__all__ = [
    "AccuracyWarning",
    "Adaptive",
    "Antithetic",
    "Chain",
    "Curve",
    "Estimate",
    "Histogram",
    "HitOrMiss",
    "ImportanceEstimate",
    "IntegrandError",
    "Interrupted",
    "Lattice",
    "MultilevelEstimate",
    "PerformanceWarning",
    "Plain",
    "Plan",
    "SearchResult",
    "Sobol",
    "Stratified",
    "Table",
    "TrainedMap",
    "batch_means",
    "distributions",
    "expect",
    "grid_rule",
    "importance_sample",
    "integrands",
    "integrate",
    "integrate_out",
    "integrate_parametric",
    "maximize",
    "minimize",
    "mlmc",
    "models",
    "plan",
    "plot",
    "probability",
    "solve_fredholm",
    "volume",
]

if _TYPE_CHECKING:
    from ulam import distributions, models, plot
    from ulam._curve import Curve, integrate_parametric
    from ulam._fredholm import Chain, solve_fredholm
    from ulam._importance import ImportanceEstimate, expect, importance_sample
    from ulam._integrate_out import integrate_out
    from ulam._mlmc import MultilevelEstimate, mlmc
    from ulam._plan import Plan, plan
    from ulam._probability import probability
    from ulam._search import SearchResult, maximize, minimize
    from ulam._table import Table

# These load on first use, which keeps `import ulam` quick.
_LATE = {
    "_curve": ("Curve", "integrate_parametric"),
    "_fredholm": ("Chain", "solve_fredholm"),
    "_importance": ("ImportanceEstimate", "expect", "importance_sample"),
    "_integrate_out": ("integrate_out",),
    "_mlmc": ("MultilevelEstimate", "mlmc"),
    "_plan": ("Plan", "plan"),
    "_probability": ("probability",),
    "_search": ("SearchResult", "maximize", "minimize"),
    "_table": ("Table",),
}


def __getattr__(name: str) -> object:
    if name in ("distributions", "models", "plot"):
        return _import_module(f"ulam.{name}")
    for module, names in _LATE.items():
        if name in names:
            return getattr(_import_module(f"ulam.{module}"), name)
    raise AttributeError(f"module 'ulam' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if _os.environ.get("ULAM_SIMD"):
    _core.use_instruction_set(_os.environ["ULAM_SIMD"])
