"""Turns a NumPy function into a program for the core, by calling it with a stand-in array.

`array` is the stand-in: an array of graph nodes that knows which of its axes runs over the
points. `elementwise`, `complexes`, `reductions`, `products` and `movement` teach it NumPy's
functions, and `scalars` the ways of Python's own numbers. A `shadow` of the function sees the
`replacements` of the few that NumPy does not dispatch, such as `math.exp`.
"""

from ulam._tracer import complexes, elementwise, movement, products, reductions  # noqa: F401
from ulam._tracer.array import Traced
from ulam._tracer.errors import MixesPointsError, ReducesPointsError, UntraceableError
from ulam._tracer.origins import (
    attribute,
    global_names,
    is_library,
    is_random,
    may_catch,
    noting_exceptions,
    side_effect,
)
from ulam._tracer.shadow import Proxy, Shadow
from ulam._tracer.trace import Subject, Trace, inline, trace, trace_formula

__all__ = [
    "MixesPointsError",
    "Proxy",
    "ReducesPointsError",
    "Shadow",
    "Subject",
    "Trace",
    "Traced",
    "UntraceableError",
    "attribute",
    "global_names",
    "inline",
    "is_library",
    "is_random",
    "may_catch",
    "noting_exceptions",
    "side_effect",
    "trace",
    "trace_formula",
]
