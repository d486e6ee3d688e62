"""Integrals over points drawn from a distribution: importance sampling, and expectations."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam import _core
from ulam._arguments import flag
from ulam._bounds import read_bounds
from ulam._estimate import Estimate
from ulam._extras import Extras
from ulam._functions import Prepared
from ulam._integrate import estimate_raw, finish
from ulam._methods import Method, points_of
from ulam._probability import as_chances, gives_truth
from ulam._proposal import read_proposal
from ulam._reduction import reduce_variance
from ulam._results import Outputs
from ulam._run import Run, estimator
from ulam._specification import ProblemSpec
from ulam._types import Layout, Progress, Rng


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


@estimator
def importance_sample(
    f: Any,
    proposal: Any,
    bounds: Any = None,
    *,
    method: Method = "auto",
    log_target: Any = None,
    control_variates: Any = None,
    known: Any = None,
    keep: int | None = None,
    histograms: Mapping[str, Any] | None = None,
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
        It takes `args` where `f` is None or has the same parameters.
    control_variates, known : optional
        As for `integrate`. With `log_target`, the known values are means under the target.
    keep : int, optional
        How many weighted points to keep. Heavy points are the likelier to be kept.
    histograms : mapping, optional
        As for `integrate`. With `log_target`, the bins add up to the result: with an `f` of 1, they
        hold the target's probabilities.
    args, n, rtol, atol, confidence_level, rng, workers, jit, layout, timeout, progress, checkpoint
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
    >>> target = lambda x: -(x - 1)**2
    >>> r = ulam.importance_sample(lambda x: x, Normal(0, 3), log_target=target, rng=1)
    >>> round(r.value, 4), round(r.log_normalizer, 4)
    (1.0, 0.5724)
    """
    run, extras, spec = Run.of(locals()), Extras(locals()), points_of(method, "importance_sample")
    run.blank = ImportanceEstimate, None, {}
    run.allow_failures(spec, is_bounded=True)
    source = read_proposal(proposal)
    if f is None and log_target is None:
        raise TypeError("f is None, which needs a log_target to integrate; pass one of them")
    if any(native.log_density is None for native in source.natives):
        raise TypeError(
            "a proposal must be continuous, with a normalised density; for a mean under it, "
            "use ulam.expect"
        )
    limits = None if bounds is None else read_bounds(bounds)
    box = None if limits is None else limits.fixed("importance_sample")
    probe = source.probe(box)
    if limits is not None and limits.is_empty:
        raw = _core.exact_zero(1)
        return run.deliver(ImportanceEstimate, raw, Outputs(), **extras.members(raw, run, probe))
    run.warnings += [] if box is None else source.gaps(box)

    pairs = [] if box is None else list(map(tuple, box.tolist()))
    problem, outputs = ProblemSpec(pairs, None, proposal=source.natives), Outputs()
    if f is not None:
        integrand = run.prepare(f, "f", probe, takes_names=True)
        outputs = Outputs.of(integrand)
        problem = problem._replace(
            function=integrand.function, complex=integrand.is_complex, centers=_centers(integrand)
        )
    if log_target is not None:
        target = run.prepare_other(
            log_target, "log_target", probe, like=log_target if f is None else f
        )
        problem = problem._replace(log_target=target.real_scalar().function)
    problem = reduce_variance(run, problem, f, probe, control_variates, known)
    run.draw_from(source)

    problem = extras.added_to(problem, spec, run, probe, log_target if f is None else f)
    raw = estimate_raw(run, problem, spec, outputs)
    members = extras.members(raw, run, probe)
    if log_target is not None:
        log, log_error = raw["log_values"][-1], raw["log_errors"][-1]
        if log == -np.inf:
            raise ValueError(
                "log_target was -inf at every point; move the proposal to where the target has mass"
            )
        members |= {
            "log_normalizer": float(log),
            "log_normalizer_stderr": float(np.exp(log_error - log)),
        }
    return run.deliver(ImportanceEstimate, raw, outputs, **members)


@estimator
def expect(
    g: Any,
    distribution: Any,
    *,
    method: Method = "auto",
    control_variates: Any = None,
    known: Any = None,
    log: bool = False,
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
    """The mean of ``g(X)``, for X from a distribution.

    Parameters
    ----------
    g : callable
        As `integrate` takes an integrand.
    distribution : distribution or list of them
        From `ulam.distributions` or `scipy.stats`, discrete ones too. The members of a list are
        independent.
    method : str or method object
        The points that go through the quantile function.
    control_variates, known : optional
        As for `integrate`, with means in place of integrals.
    log : bool
        Whether `g` returns a logarithm. For a log-likelihood and priors, `Estimate.log_value` is
        then the log evidence, and the kept points are of the posterior.
    keep, histograms, points : optional
        As for `integrate`.
    args, n, rtol, atol, confidence_level, rng, workers, jit, layout, timeout, progress, checkpoint
        As for `integrate`.

    Examples
    --------
    >>> import ulam
    >>> round(ulam.expect(lambda x: x**2, ulam.distributions.Normal(1, 2), rng=1).value, 5)
    5.0
    """
    run, extras, spec = Run.of(locals()), Extras(locals()), points_of(method, "expect")
    run.is_log = log = flag("log", log)
    run.allow_failures(spec, is_bounded=True)
    source = read_proposal(distribution)
    probe = source.probe(None)
    integrand = run.prepare(g, "g", probe, takes_names=True)
    if log and integrand.is_complex:
        raise TypeError(
            "g must return real logarithms, with log=True, and it returned complex ones"
        )
    problem = ProblemSpec(
        [], integrand.function, integrand.is_complex, log, proposal=source.natives, weighted=False
    )
    problem = reduce_variance(run, problem, g, probe, control_variates, known)
    run.draw_from(source)
    if not (log or problem.controls or problem.known) and gives_truth(integrand, probe.x):
        problem = as_chances(run, extras, problem, spec, probe, lambda values: values != 0)
    return finish(run, extras, problem, spec, probe, g)
