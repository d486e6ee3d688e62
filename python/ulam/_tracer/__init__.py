"""Turns a NumPy function into a program for the core, by calling it with a stand-in array.

`array` is the stand-in: an array of graph nodes that knows which of its axes runs over the
points, and which over `data`. The `recorder` holds the graph. `elementwise`, `complexes`,
`reductions`, `products`, `matrices`, `movement`, `tables` and `compiled` teach it NumPy's
functions, and `scalars` the ways of Python's own numbers. `exactness` refuses what doubles would
compute otherwise. A `shadow` of the function sees the `replacements` of the few functions that
NumPy does not dispatch, such as `math.exp`.

Where a call does not suffice, the `interpreter` runs the function for one point, along all its
`paths`. It goes into the Python code of libraries too, but for the `library` rules of `laws` and
`splines`.
"""

from ulam._tracer import complexes, laws, matrices, movement, products, splines, tables  # noqa: F401
from ulam._tracer.array import Traced
from ulam._tracer.errors import (
    DRAWS,
    MixesPointsError,
    ReducesPointsError,
    UntraceableError,
)
from ulam._tracer.origins import (
    attribute,
    global_names,
    is_library,
    is_random,
    may_catch,
    noting_exceptions,
    place_of,
    side_effect,
    watching_calls,
)
from ulam._tracer.shadow import Proxy, Shadow
from ulam._tracer.tables import columns_at, row_at
from ulam._tracer.trace import Subject, Trace, inline, trace, trace_alone, trace_formula

__all__ = [
    "DRAWS",
    "MixesPointsError",
    "Proxy",
    "ReducesPointsError",
    "Shadow",
    "Subject",
    "Trace",
    "Traced",
    "UntraceableError",
    "attribute",
    "columns_at",
    "global_names",
    "inline",
    "is_library",
    "is_random",
    "may_catch",
    "noting_exceptions",
    "place_of",
    "row_at",
    "side_effect",
    "trace",
    "trace_alone",
    "trace_formula",
    "watching_calls",
]
