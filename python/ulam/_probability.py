"""The chance of an event, however rare."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ulam._arguments import real_number
from ulam._estimate import Estimate
from ulam._extras import LEAST_PILOTED, Extras
from ulam._functions import Prepared, Probe, quietly, scattered
from ulam._integrate import finish
from ulam._methods import Method, points_of
from ulam._proposal import read_proposal
from ulam._run import Run, estimator
from ulam._specification import MethodSpec, ProblemSpec
from ulam._types import Array, Floats, Layout, Progress, Rng

# An event that happens at so many points is likely to have a chance above 97%.
_SCATTERED = 96


def gives_truth(margin: Prepared, x: Floats) -> bool:
    call = margin.call
    if call is None or not np.isin(margin.values, (0, 1)).all():
        return False
    try:
        value = call.at_point(x[:, 0].copy()) if call.form.pointwise else call.raw(x.copy())
    except Exception:
        # The run judges where it fails.
        return False
    return bool(np.asarray(value).dtype == bool)


def _are_nearly_sure(
    function: Prepared, probe: Probe, happens: Callable[[Floats], Array]
) -> list[bool]:
    """For each output, whether its event happens at every one of some scattered points."""
    is_sure = happens(function.values).all(axis=1)
    if is_sure.any():
        u = np.clip(scattered(probe.chart.uniforms, _SCATTERED), 1e-9, 1 - 1e-9)
        with quietly():
            is_sure &= happens(function.function(probe.at(u))).all(axis=1)
    return [bool(x) for x in np.ravel(is_sure)]


def as_chances(
    run: Run,
    extras: Extras,
    problem: ProblemSpec,
    method: MethodSpec,
    probe: Probe,
    happens: Callable[[Floats], Array],
) -> ProblemSpec:
    """For a run whose outputs are the indicators of what `happens`, by its function's values.

    One that is nearly sure is run as its complement, since only a rare event gets a search. Either
    way has no bias. Kept points and histograms need the event itself.
    """
    likely = None if run.checkpoint is None else run.checkpoint.complements
    is_searched = (method.points == "auto" and run.budget >= LEAST_PILOTED) or method.adaptive
    if likely is None and is_searched and extras.keep is None and not extras.edges:
        likely = _are_nearly_sure(run.functions[0], probe, happens)
    run.described["complements"] = likely or []
    return problem._replace(likely=likely or [])


@estimator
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
    run.allow_failures(spec, is_bounded=True)
    source = read_proposal(distribution)
    probe = source.probe(None)
    margin = run.prepare(g, "g", probe, takes_names=True)
    if margin.is_complex:
        raise TypeError("g must return real numbers, and it returned complex ones")
    if gives_truth(margin, probe.x):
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
    run.draw_from(source)
    problem = as_chances(run, extras, problem, spec, probe, lambda values: ~(values > level))
    run.measured = []
    return finish(run, extras, problem, spec, probe, g)
