"""Turns any function that a user passes into one that the core can evaluate.

`forms` lists the ways in which a function may take points, and a `call` adapts each to the core.
A `study` tries them at a `probe`: `detect` finds those that fit, and `purity`, with its `spy`,
rules out those that mix points. `state` notices side effects, and `noise` the draws from
`generators`. `prepare` then has the function traced, with a `check` on its tape, or else called
back. `failures` deals with what it raises, and `definition` describes it for a checkpoint.
"""

from ulam._functions.call import numbers
from ulam._functions.definition import difference
from ulam._functions.forms import quietly, same_parameters
from ulam._functions.prepare import Compiled, Prepared, is_function, prepare, until_sound
from ulam._functions.probe import Chart, Probe, fractions, scattered
from ulam._functions.study import Usage

__all__ = [
    "Chart",
    "Compiled",
    "Prepared",
    "Probe",
    "Usage",
    "difference",
    "fractions",
    "is_function",
    "numbers",
    "prepare",
    "quietly",
    "same_parameters",
    "scattered",
    "until_sound",
]
