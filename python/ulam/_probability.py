"""The chance of an event, however rare."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ulam._arguments import real_number
from ulam._estimate import Estimate
from ulam._extras import Extras
from ulam._functions import Prepared
from ulam._integrate import finish
from ulam._methods import Method, points_of
from ulam._proposal import read_proposal
from ulam._run import Run
from ulam._specification import ProblemSpec
from ulam._types import Floats, Layout, Progress, Rng


def _gives_truth(margin: Prepared, x: Floats) -> bool:
    call = margin.call
    if call is None or not np.isin(margin.values, (0, 1)).all():
        return False
    value = call.at_point(x[:, 0].copy()) if call.form.pointwise else call.raw(x.copy())
    return bool(np.asarray(value).dtype == bool)


def probability(
    g: Any,
    distribution: Any,
    *,
    threshold: float = 0.0,
    method: Method = "auto",
    keep: int | None = None,
    histograms: Mapping[str, Any] | None = None,
    points: Any = None,
    args: Any = (),
    n: float | None = None,
    rtol: Any = None,
    atol: Any = None,
    confidence_level: float = 0.95,
    rng: Rng = None,
    workers: Any = None,
    jit: bool | None = None,
    layout: Layout | None = None,
    timeout: float | None = None,
    progress: Progress = None,
    checkpoint: Any = None,
) -> Estimate:
    """The chance that ``g(X) <= threshold``, for X from a distribution.

    The search for the event steers by the values of `g`, so it finds chances of 1e-15 with no
    help, and follows each way in which the event comes about.

    Parameters
    ----------
    g : callable
        A margin, or limit state function, in any form that `integrate` takes. It gives numbers,
        and not True or False. With k outputs, the result has the chance of each event.
    distribution : distribution or list of them
        As for `expect`.
    threshold : float
        The value of `g` at and below which the event happens.
    method : str or method object
        Any but the default sends its points through the quantile function, with no search.
    keep, histograms, points : optional
        As for `integrate`. The kept points show how the event comes about.
    args, n, rtol, atol, confidence_level, rng, workers, jit, layout, timeout, progress, checkpoint
        As for `integrate`.

    Examples
    --------
    >>> import numpy as np, ulam
    >>> loads = [ulam.distributions.Normal()] * 4
    >>> margin = lambda z: np.minimum(7 - z[0] - z[1], 7 - z[2] - z[3])
    >>> print(f"{ulam.probability(margin, loads, n=2**16, rng=1).value:.2e}")
    7.43e-07
    """
    run, extras, spec = Run.of(locals()), Extras(locals()), points_of(method, "probability")
    level = real_number("threshold", threshold)
    if not math.isfinite(level):
        raise ValueError(f"threshold must be finite, and got {level}")
    source = read_proposal(distribution)
    probe = source.probe(None)
    margin = run.prepare(g, "g", probe, takes_names=True)
    if margin.is_complex:
        raise TypeError("g must return real numbers, and it returned complex ones")
    if _gives_truth(margin, probe.x):
        raise TypeError(
            "g must return a margin, which is at most the threshold in the event, and it returned "
            "True or False; return a - b in place of a <= b, or pass the indicator to ulam.expect"
        )
    if margin.unit is not None and level != 0:
        raise TypeError(
            f"g has the unit {margin.unit}, and threshold has none; subtract the threshold in g"
        )
    problem = ProblemSpec(
        [], margin.function, proposal=source.natives, weighted=False, threshold=level
    )
    run.functions += source.functions
    run.measured = []
    return finish(run, extras, problem, spec, probe, g)
