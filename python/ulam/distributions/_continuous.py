"""Native forms of a continuous law: by its own quantile functions, or else from its density."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ulam import _core
from ulam._tracer import Subject, UntraceableError, trace_alone, trace_formula
from ulam._types import Floats
from ulam.distributions._inversion import ROUGHEST, inverted
from ulam.distributions._law import Law, Method

# At which a tape is compared with SciPy's own method.
_LEVELS = np.array([1e-12, 1e-4, 0.03, 0.21, 0.5, 0.62, 0.9, 0.999])

# At which a quantile function is compared with the density, over a step of this share.
_TAILS = np.array([0.3, 1e-2, 1e-4, 1e-7, 1e-10, 1e-13, 1e-16, 1e-20, 1e-30, 1e-60, 1e-150])
_STEP = 0.01

# A compiled loop, which is put at so many nanoseconds, may be a slow search. If it is too rough to
# be interpolated for this share of the draws, a table from the density is quicker and as exact.
_COSTLY, _MOST_FAILING = 100, 0.01

# The most by which the mass of a table may miss 1, and the least error that it is said to have.
MOST_MISSED, LEAST_ERROR = 1e-6, 3e-12


class Forms(NamedTuple):
    """Of a standard law."""

    ppf: _core.Function
    # The quantile function of -X, if it reaches further than `ppf` does near 1.
    reflected: _core.Function | None
    logpdf: _core.Function | None
    # The relative error of a table: in the bulk, and far out in a tail.
    errors: tuple[float, float] = (0.0, 0.0)


def formula(function: Callable[[Any], Any]) -> _core.Function:
    return trace_formula(lambda x: function(x[0]), 1)


def _tape(method: Callable[[Any], Any], x: Floats) -> _core.Function:
    tape = trace_alone(Subject(method, lambda x: (x[0],), (), 1)).function
    if not _core.tape_agrees(tape, x[None], Method(method, size=len(x))(x)[None]):
        raise UntraceableError("differs")
    return tape


def has_upper_tail(law: Law) -> bool:
    try:
        near, far = Method(law.method("isf"))(np.array([2.0**-54, 1e-30]))
    except Exception:
        # It has no such method, or one that fails far out.
        return False
    return bool(near < far < np.inf)


def _follows_density(
    law: Law, quantile: _core.Function, logpdf: _core.Function, end: float
) -> bool:
    """Whether the mass between neighbouring quantiles is right, all the way out to `end`."""
    x = quantile((_TAILS * np.exp([[-_STEP], [0.0], [_STEP]])).reshape(1, -1)).reshape(3, -1)
    logs = logpdf(x.reshape(1, -1)).reshape(3, -1)
    masses = np.array([1, 4, 1]) / 6 @ np.exp(logs + np.log(abs(x[2] - x[0])) - np.log(_TAILS))
    is_right = abs(masses / (2 * _STEP) - 1) < 1e-3
    # The last place with digits to spare. A quantile may rightly lie past it, if mass does.
    inward = math.copysign(1.0, x[1, 0] - end)
    gap = 1e100 if math.isinf(end) else max(1e-9 * abs(end), 1e-280)
    last = -inward * gap if math.isinf(end) else end + inward * gap
    log_rest = logpdf(np.array([[last]]))[0, 0] + math.log(gap)
    is_past = (inward * (x[1] - last) < 0) & (log_rest > np.log(_TAILS) - 7)
    has_underflowed = (logs[1] == -np.inf) & (_TAILS < 1e-100) & np.isfinite(x[1])
    return bool((is_right | is_past | has_underflowed).all())


def by_formulas(law: Law) -> tuple[Forms, bool] | None:
    """SciPy's own, traced, and whether they hold in both tails."""
    try:
        ppf, isf = (_tape(law.method(name), _LEVELS) for name in ("ppf", "isf"))
        logpdf = _tape(law.method("logpdf"), ppf(_LEVELS[None])[0])
    except (UntraceableError, ArithmeticError):
        return None
    low, high = law.support()
    is_sound = _follows_density(law, ppf, logpdf, low) and _follows_density(law, isf, logpdf, high)
    has_upper = has_upper_tail(law)
    (draw, reflected), failing = ppf.fitted(isf if has_upper else None, low, high)
    is_sound &= failing < _MOST_FAILING or (ppf.cost or 0) < _COSTLY
    return Forms(draw, reflected if has_upper else None, logpdf), is_sound


def by_density(law: Law) -> Forms | None:
    quartiles = Method(law.method("ppf"))(np.array([0.25, 0.5, 0.75]))
    method = Method(law.method("logpdf"))

    def logpdf(x: Floats) -> Floats:
        try:
            return method(x)
        except (ArithmeticError, ValueError, RuntimeError):
            return np.full(len(x), np.nan)

    table = inverted(logpdf, *law.support(), quartiles)
    # A rough table, whose error is then stated, is better than a search for each quantile.
    is_last_resort = law.key is not None and not law.has_quantile_formula
    if table is None or not abs(table.total - 1) < (ROUGHEST if is_last_resort else MOST_MISSED):
        return None
    bulk = max(abs(table.total - 1), table.errors[0], LEAST_ERROR)
    if bulk > 10 * MOST_MISSED and not is_last_resort:
        return None
    reflected = formula(lambda q: -table.isf(q))
    return Forms(
        formula(table.ppf),
        reflected,
        formula(table.logpdf),
        (bulk, max(bulk, table.errors[1], 1e-9)),
    )
