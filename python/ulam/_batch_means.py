"""Errors from the spread of batch means."""

from typing import Any

import numpy as np

from ulam import _core
from ulam._arguments import real_array, whole_number
from ulam._estimate import Estimate
from ulam._functions import is_function
from ulam._integrate import over_region
from ulam._results import Outputs
from ulam._run import Run
from ulam._specification import MethodSpec
from ulam._types import Layout, Progress, Rng

DEFAULT_BATCHES = 32
MAX_BATCHES = 2**20


def batch_means(
    samples: Any,
    bounds: Any = None,
    *,
    batches: int | None = None,
    axis: int = 0,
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
    """The mean of a series, or an integral, with an error from the spread of batch means.

    Parameters
    ----------
    samples : array_like or callable
        Observations, which may be correlated; or an integrand, as `integrate` takes it.
    bounds
        The integrand's bounds.
    batches : int, optional
        The number of equal batches, at least 3. By default a series is cut to suit its
        autocorrelation, with the lugsail correction, and an integrand runs as 32 batches.
    axis : int
        The axis of `samples` that the series runs along.
    args, n, rtol, atol, confidence_level, rng, workers, jit, layout, timeout, progress, checkpoint
        As for `integrate`. A series takes only `confidence_level` and `workers`.

    Returns
    -------
    Estimate
        The value is the mean of all samples. Intervals use Student's t.

    Examples
    --------
    >>> import ulam
    >>> print(ulam.batch_means([1, 2, 3, 4, 5, 6], batches=3))
    3.5 ± 1.2
    """
    given = locals()
    run = Run.of(given)
    if is_function(samples):
        count = min(DEFAULT_BATCHES, max(run.budget, 3)) if batches is None else batches
        count = whole_number("batches", count, 3, MAX_BATCHES)
        if count > run.budget:
            raise ValueError(f"n={run.budget} cannot fill {count} batches; raise n")
        return over_region(run, samples, bounds, None, MethodSpec("plain", count))

    for name in ("bounds", "n", "rtol", "atol", "jit", "layout", "checkpoint"):
        if given[name] is not None:
            raise TypeError(
                f"{name} applies to an integrand, not to samples; to set the number of "
                "batches, pass batches="
            )
    if isinstance(samples, np.ndarray) and np.any(getattr(samples, "mask", False)):
        raise ValueError("samples has masked values; pass samples.compressed()")
    series = real_array("samples", samples)
    if series.ndim == 0:
        raise ValueError("samples is a single number; pass a series of at least 3")
    series = np.require(np.moveaxis(series, axis, 0), requirements="A")
    columns = series.reshape(len(series), int(np.prod(series.shape[1:])))
    run.seed = None
    count_or_none = None if batches is None else whole_number("batches", batches, 3)
    return run.deliver(
        Estimate, _core.batch_means(columns, count_or_none, run.threads), Outputs(series.shape[1:])
    )
