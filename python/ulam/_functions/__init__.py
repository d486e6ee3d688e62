"""Turns any function that a user passes into one that the core can evaluate.

`forms` lists the ways in which a function may take points, and `detect` finds out which it
does. `state` notices side effects. `prepare` then has it traced, or else called back.
"""

from ulam._functions.detect import Probe, discrepancy, fractions
from ulam._functions.forms import numbers, quietly, same_parameters
from ulam._functions.prepare import Compiled, Prepared, Usage, is_function, prepare

__all__ = [
    "Compiled",
    "Prepared",
    "Probe",
    "Usage",
    "discrepancy",
    "fractions",
    "is_function",
    "numbers",
    "prepare",
    "quietly",
    "same_parameters",
]
