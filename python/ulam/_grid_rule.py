"""The classical rules, for comparison with sampling."""

from typing import Any

import numpy as np

from ulam import _core
from ulam._arguments import choice
from ulam._bounds import read_bounds, region_of
from ulam._estimate import from_reals
from ulam._functions import until_sound
from ulam._run import Run
from ulam._types import Layout


def grid_rule(
    f: Any,
    bounds: Any,
    rule: str,
    n: float,
    *,
    args: Any = (),
    workers: int | None = None,
    jit: bool | None = None,
    layout: Layout | None = None,
) -> Any:
    """Integrate over a box by a rule on a product grid.

    Parameters
    ----------
    f, bounds
        As for `integrate`, with finite numbers as limits.
    rule : {"rectangle", "trapezoid", "simpson"}
        The rectangle rule takes the left end of each cell.
    n : int
        The most points in all. Each of the d axes gets the d-th root of that, rounded down, and
        to an odd number for Simpson's rule.
    args, workers, jit, layout
        As for `integrate`.

    Returns
    -------
    float
        Or an array or a complex number, as `f` gives. There is no error estimate.

    Examples
    --------
    >>> import ulam
    >>> round(ulam.grid_rule(lambda x: x**3, (0, 2), "simpson", 3), 12)
    4.0
    """
    run, limits = Run.of(locals()), read_bounds(bounds)
    choice("rule", rule, "rectangle", "trapezoid", "simpson")
    box = limits.finite("grid_rule")
    if limits.is_empty:
        return 0.0
    integrand = run.prepare(f, "f", region_of(limits, run.usage).probe)
    values = until_sound(
        lambda: _core.grid_rule(integrand.function, box.tolist(), rule, run.budget, run.threads),
        run.functions,
    )
    return from_reals(np.array(values), integrand.shape, integrand.is_complex)
