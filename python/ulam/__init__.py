"""Monte Carlo integration at native speed, with an honest error bar."""

import os as _os

from ulam import _core, distributions, integrands
from ulam._batch_means import batch_means
from ulam._errors import AccuracyWarning, IntegrandError, PerformanceWarning
from ulam._estimate import Estimate
from ulam._importance import ImportanceEstimate, importance_sample
from ulam._integrate import integrate
from ulam._methods import Adaptive, Lattice, Plain, Sobol, TrainedMap

__version__: str = _core.VERSION

__all__ = [
    "AccuracyWarning",
    "Adaptive",
    "Estimate",
    "ImportanceEstimate",
    "IntegrandError",
    "Lattice",
    "PerformanceWarning",
    "Plain",
    "Sobol",
    "TrainedMap",
    "batch_means",
    "distributions",
    "importance_sample",
    "integrands",
    "integrate",
]

if _os.environ.get("ULAM_SIMD"):
    _core.use_instruction_set(_os.environ["ULAM_SIMD"])
