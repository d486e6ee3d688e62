"""Turns a NumPy function into a program for the core, by calling it with a stand-in array.

`array` is the stand-in: an array of graph nodes that knows which of its axes runs over the
points. `elementwise`, `complexes`, `reductions`, `products` and `movement` teach it NumPy's
functions. `shadow` replaces the few that NumPy does not dispatch, such as `math.exp`.
"""

from ulam._tracer import complexes, elementwise, movement, products, reductions  # noqa: F401
from ulam._tracer.array import MixesPointsError, Traced, UntraceableError
from ulam._tracer.shadow import global_names, is_library
from ulam._tracer.trace import Trace, inline, trace, trace_formula

__all__ = [
    "MixesPointsError",
    "Trace",
    "Traced",
    "UntraceableError",
    "global_names",
    "inline",
    "is_library",
    "trace",
    "trace_formula",
]
