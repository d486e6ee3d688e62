"""Errors from the spread of batch means."""

from typing import Any

import numpy as np

from ulam import _core
from ulam._arguments import real_array, whole_number
from ulam._estimate import Estimate
from ulam._extras import Extras
from ulam._functions import is_function
from ulam._integrate import over_region
from ulam._results import Outputs
from ulam._run import Run, estimator
from ulam._specification import MethodSpec
from ulam._types import Floats, Layout, Progress, Rng
from ulam._units import Gauge, is_quantity

DEFAULT_BATCHES = 32
MAX_BATCHES = 2**20

# An array with fewer rows than this, and far more columns, probably has a chain in each row.
_FEW_ROWS = 100


def _unwrapped(samples: Any, gauge: Gauge) -> Any:
    """With no units. NumPy would drop those, and any masks, in silence."""
    if isinstance(samples, list | tuple):
        is_plain = set(map(type, samples)) <= {float, int, bool, np.float64} and gauge.unit is None
        return samples if is_plain else [_unwrapped(item, gauge) for item in samples]
    if isinstance(samples, np.ndarray) and np.any(getattr(samples, "mask", False)):
        raise ValueError("samples has masked values; pass samples.compressed(), or fill them")
    return gauge.magnitude(samples) if is_quantity(samples) or gauge.unit is not None else samples


def _end_to_end(series: Floats, chain_axis: Any, axis: Any) -> tuple[Floats, int]:
    """The chains one after another along the first axis, and their number."""
    if series.ndim < 2:
        raise ValueError("samples has one axis, so it holds one chain; leave chain_axis out")
    across = whole_number("chain_axis", chain_axis, -series.ndim, series.ndim - 1) % series.ndim
    along = int(across == 0) if axis is None else axis
    along = whole_number("axis", along, -series.ndim, series.ndim - 1) % series.ndim
    if along == across:
        raise ValueError(
            f"axis and chain_axis are both {along}; the draws need an axis of their own"
        )
    chains = np.moveaxis(series, (across, along), (0, 1))
    count, length = chains.shape[:2]
    if count == 0 or length < 3:
        raise ValueError(
            f"samples has {count} chains of {length} draws, and each needs at least 3; check "
            "chain_axis"
        )
    return chains.reshape(count * length, *chains.shape[2:]), count


@estimator
def batch_means(
    samples: Any,
    bounds: Any = None,
    *,
    batches: int | None = None,
    axis: int | None = None,
    chain_axis: int | None = None,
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
        The number of batches, at least 3, whose sizes differ by 1 at most. By default a series is
        cut to suit its autocorrelation, and an integrand runs as 32 batches.
    axis : int, optional
        The axis of `samples` that the series runs along: by default the first, or the first
        other than `chain_axis`.
    chain_axis : int, optional
        The axis of parallel chains, which are pooled. Chains that disagree give a warning. For
        the arrays of ArviZ, pass 0.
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
        if chain_axis is not None:
            raise TypeError("chain_axis applies to samples, not to an integrand; leave it out")
        count = min(DEFAULT_BATCHES, max(run.budget, 3)) if batches is None else batches
        count = whole_number("batches", count, 3, MAX_BATCHES)
        if count > run.budget:
            raise ValueError(f"n={run.budget} cannot fill {count} batches; raise n")
        return over_region(run, Extras({}), samples, bounds, None, MethodSpec("plain", count))

    for name in ("bounds", "n", "rtol", "atol", "jit", "layout", "checkpoint"):
        if given[name] is not None:
            raise TypeError(
                f"{name} applies to an integrand, not to samples; to set the number of "
                "batches, pass batches="
            )
    gauge = Gauge("samples")
    series = real_array("samples", _unwrapped(samples, gauge))
    if series.ndim == 0:
        raise ValueError("samples is a single number; pass a series of at least 3")
    chains = 1
    if chain_axis is not None:
        series, chains, axis = *_end_to_end(series, chain_axis, axis), 0
    if axis is None and 0 < len(series) < _FEW_ROWS and 4 * len(series) <= max(series.shape):
        run.warnings.append(
            f"samples has shape {series.shape}, and was read as {series[0].size:,} series of only "
            f"{len(series)} values. If each row is a chain, pass chain_axis=0 to pool them or "
            f"axis={np.argmax(series.shape)} for a mean of each; if not, pass axis=0."
        )
    axis = 0 if axis is None else axis
    series = np.require(np.moveaxis(series, axis, 0), requirements="A")
    columns = series.reshape(len(series), int(np.prod(series.shape[1:])))
    run.seed = None
    count_or_none = None if batches is None else whole_number("batches", batches, 3)
    raw = _core.batch_means(columns, count_or_none, chains, run.threads)
    return run.deliver(Estimate, raw, Outputs(series.shape[1:]), unit=gauge.unit)
