"""Importance sampling."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam import _core
from ulam._bounds import read_bounds
from ulam._estimate import Estimate
from ulam._functions import Prepared, prepare
from ulam._methods import Method, method_of
from ulam._proposal import read_proposal
from ulam._run import Run
from ulam._specification import ProblemSpec
from ulam._types import Layout, Rng


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ImportanceEstimate(Estimate):
    """The result of `importance_sample`.

    Attributes
    ----------
    log_normalizer, log_normalizer_stderr : float or None
        With `log_target`, the logarithm of the target's integral, and its standard error.
    """

    log_normalizer: float | None = None
    log_normalizer_stderr: float | None = None


def _centers(integrand: Prepared) -> list[float]:
    """An offset of each component that dwarfs its variation, or else 0."""
    low, high = integrand.values.min(axis=1), integrand.values.max(axis=1)
    with np.errstate(all="ignore"):
        return np.where((high > low) & (high - low < 1e-3 * abs(low)), low, 0.0).tolist()  # type: ignore[no-any-return]


def importance_sample(
    f: Any,
    proposal: Any,
    bounds: Any = None,
    *,
    method: Method = "auto",
    log_target: Any = None,
    args: Any = (),
    n: float | None = None,
    rtol: Any = None,
    atol: Any = None,
    confidence_level: float = 0.95,
    rng: Rng = None,
    workers: Any = None,
    jit: bool | None = None,
    layout: Layout | None = None,
) -> ImportanceEstimate:
    """Integrate `f` by averaging ``f(X) / p(X)`` over points X drawn from the density p.

    Parameters
    ----------
    f : callable or None
        The integrand, as `integrate` takes it. None asks for the integral of the target alone.
    proposal : distribution or list of them
        From `ulam.distributions`, or a continuous one from `scipy.stats`. The members of a list
        are independent.
    bounds : optional
        `f` counts as 0 outside them. By default, the proposal's support.
    method : str or method object
        The points that go through the proposal's quantile function.
    log_target : callable, optional
        The logarithm of an unnormalised density. The result is then the mean of `f` under it.
        It takes `args` only where `f` is None.
    args, n, rtol, atol, confidence_level, rng, workers, jit, layout
        As for `integrate`.

    Returns
    -------
    ImportanceEstimate
        Its ``diagnostics`` hold the effective sample size ``ess`` and the shape ``pareto_k``
        of the tail of the weighted values.

    Examples
    --------
    >>> import numpy as np, ulam
    >>> from ulam.distributions import Linear, Normal
    >>> r = ulam.importance_sample(np.cos, Linear(0, np.pi / 2, 1, 0), rng=1)
    >>> round(r.value, 6)
    1.0
    >>> r = ulam.importance_sample(lambda x: x, Normal(0, 3), log_target=lambda x: -(x - 1)**2, rng=1)
    >>> round(r.value, 4), round(r.log_normalizer, 4)
    (1.0, 0.5724)
    """
    run, spec = Run.of(locals()), method_of(method)._spec()
    source = read_proposal(proposal)
    if f is None and log_target is None:
        raise TypeError("f is None, which needs a log_target to integrate; pass one of them")
    box, doubts = None, []
    if bounds is not None:
        limits = read_bounds(bounds)
        box = limits.fixed("importance_sample")
        if len(box) != source.dimension:
            raise ValueError(
                f"bounds has {len(box)} axes and the proposal {source.dimension}; give each axis a distribution"
            )
        if limits.is_empty:
            return run.result(ImportanceEstimate, _core.exact_zero(), ())
        doubts = source.gaps(box)
    probe = source.probe(box)
    problem = ProblemSpec(
        [] if box is None else list(map(tuple, box.tolist())),
        None,
        proposal=[part._native for part in source.parts],
    )
    shape: tuple[int, ...] = ()
    if f is not None:
        integrand = prepare(f, "f", probe, run.usage)
        run.functions.append(integrand)
        shape = integrand.shape
        problem = problem._replace(
            function=integrand.function, complex=integrand.is_complex, centers=_centers(integrand)
        )
    if log_target is not None:
        usage = run.usage if f is None else run.usage._replace(args=())
        target = prepare(log_target, "log_target", probe, usage).real_scalar()
        run.functions.append(target)
        problem = problem._replace(log_target=target.function)
    run.functions += source.functions

    raw = run.integrate(problem, spec, shape)
    extra = {}
    if log_target is not None:
        log, log_error = raw["log_values"][-1], raw["log_errors"][-1]
        if log == -np.inf:
            raise ValueError(
                "log_target was -inf at every point; move the proposal to where the target has mass"
            )
        extra = {
            "log_normalizer": float(log),
            "log_normalizer_stderr": float(np.exp(log_error - log)),
        }
    return run.result(ImportanceEstimate, raw, shape, problem.complex, doubts, **extra)
