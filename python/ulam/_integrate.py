"""Integration over a region given by limits."""

from collections.abc import Mapping
from typing import Any

from ulam import _core, _slips
from ulam._arguments import flag
from ulam._bounds import read_bounds, region_of
from ulam._estimate import Estimate
from ulam._extras import Extras
from ulam._functions import Probe, is_function
from ulam._methods import Method, method_of
from ulam._reduction import reduce_variance
from ulam._results import Outputs
from ulam._run import Raw, Run, estimator
from ulam._specification import MethodSpec, ProblemSpec
from ulam._types import Layout, Progress, Rng
from ulam.integrands import Integrand


@estimator
def integrate(
    f: Any,
    bounds: Any = None,
    upper: Any = None,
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
    """Integrate `f` over a region.

    Parameters
    ----------
    f : callable
        Takes points ``x`` of shape ``(d, n)``, or ``(n,)`` with scalar limits, and returns
        ``(n,)`` values, or ``(k, n)`` for k integrals at once. They may be complex, or in a
        dict with a name for each. Also accepted:
        an argument for each coordinate, rows as points, one point at a time, a
        built-in from `ulam.integrands`, and a `scipy.LowLevelCallable`.
    bounds, upper
        ``(a, b)``, a sequence of such pairs, or the lower and the upper corner. A limit may be
        infinite, or a function with an argument for each earlier coordinate. A built-in brings
        its own.
    method : str or method object
        By default a pilot adapts to `f` and picks the points that do best.
    control_variates : list, optional
        Pairs ``(g, G)`` of a function and its known integral. The coefficient of each is fitted,
        unless it is given as ``(g, G, c)``.
    known : pair, optional
        ``(inside, C)``: the indicator of a part of the region, and the known integral over it.
    log : bool
        Whether `f` returns the logarithm of the integrand. See `Estimate.log_value`.
    keep : int, optional
        How many points to keep, weighted by (the first output of) `f`: up to 2**24 coordinates in
        all. See `Estimate.points` and `Estimate.resample`.
    histograms : mapping, optional
        From each name to ``(g, edges)``: an observable, which takes points as `f` does, and rising
        edges. The result has a `Histogram` of (the first output of) `f` for each, from every point
        of the final stage. There may be a million bins in all.
    points : array_like, optional
        Up to 256 places that matter, such as narrow peaks, jumps and poles: numbers in one
        dimension, and else a row for each. The default method looks at each on every scale.
    args : tuple
        Extra arguments for `f`, after the point.
    n : int, optional
        The most evaluations to spend: by default 2**20, or 2**26 with a tolerance.
    rtol, atol : float or array, optional
        Stop once the interval's half-width is at most ``atol + rtol * abs(value)``.
    confidence_level : float
        Of that interval.
    rng : int, sequence of ints, SeedSequence or Generator, optional
        The same seed gives the same bits, whatever `workers` is.
    workers : int, Executor or Dask client, optional
        The number of threads, or what to hand tasks to. By default, all cores, up to
        ``RAYON_NUM_THREADS`` or else ``OMP_NUM_THREADS``. With -1, all cores.
    jit : bool, optional
        True runs `f` natively or raises; False always calls `f`.
    layout : {"dn", "nd", "args", "point"}, optional
        How `f` takes points. By default that is found by trying.
    timeout : float, optional
        Seconds after which to return the estimate so far.
    progress : bool or callable, optional
        Whether to show a bar, or a function that gets the running `Estimate`. By default a bar
        appears after 2 seconds in a terminal or a notebook, if tqdm is installed.
    checkpoint : path, optional
        A file to save the run to, and to resume it from.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> import numpy as np, ulam
    >>> value, stderr = ulam.integrate(np.cos, 0, np.pi / 2, rng=1)
    >>> round(value, 9)
    1.0
    >>> r = ulam.integrate(lambda x, y: x * y, [(0, 1), (0, lambda x: x)], rng=1)
    >>> round(r.value, 6)
    0.125
    """
    run, extras, spec = Run.of(locals()), Extras(locals()), method_of(method)._spec()
    return over_region(
        run, extras, f, bounds, upper, spec, control_variates, known, log=flag("log", log)
    )


@estimator
def volume(
    inside: Any,
    bounds: Any,
    *,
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
    """The volume of the region where `inside` is true.

    Parameters
    ----------
    inside : callable
        Takes points as an integrand does, and returns True or False for each.
    bounds
        Of a region that holds it, as for `integrate`.
    method : str or method object
        With "plain", or where all points agree, the interval is Wilson's for a proportion.
    keep, histograms, points : optional
        As for `integrate`.
    args, n, rtol, atol, confidence_level, rng, workers, jit, layout, timeout, progress, checkpoint
        As for `integrate`.

    Examples
    --------
    >>> import ulam
    >>> round(ulam.volume(lambda x, y: x**2 + y**2 < 1, [(-1, 1)] * 2, rng=1).value, 2)
    3.14
    """
    run, extras, spec = Run.of(locals()), Extras(locals()), method_of(method)._spec()
    return over_region(run, extras, inside, bounds, None, spec, is_indicator=True)


def estimate_raw(run: Run, problem: ProblemSpec, method: MethodSpec, outputs: Outputs) -> Raw:
    identity = problem.identity() | method.identity() if run.checkpoint else {}
    return run.execute(
        lambda spec: _core.integrate(problem, method, spec),
        outputs,
        estimator="integrate",
        **identity,
    )


def finish(
    run: Run, extras: Extras, problem: ProblemSpec, method: MethodSpec, probe: Probe, f: Any
) -> Estimate:
    """Runs a problem whose integrand `f` is the run's main function."""
    outputs = Outputs.of(run.functions[0])
    raw = estimate_raw(run, extras.added_to(problem, method, run, probe, f), method, outputs)
    return run.deliver(Estimate, raw, outputs, **extras.members(raw, run, probe))


def over_region(
    run: Run,
    extras: Extras,
    f: Any,
    bounds: Any,
    upper: Any,
    method: MethodSpec,
    control_variates: Any = None,
    known: Any = None,
    *,
    log: bool = False,
    is_indicator: bool = False,
) -> Estimate:
    name = "inside" if is_indicator else "f"
    if not is_function(f):
        raise TypeError(f"{name} must be a function, and got a {type(f).__name__}")
    limits = read_bounds(f.bounds if bounds is None and isinstance(f, Integrand) else bounds, upper)
    run.is_log = log
    run.warnings += _slips.of_corners(limits, upper is not None)
    if limits.is_empty:
        raw = _core.exact_zero(1)
        return run.deliver(Estimate, raw, Outputs(), **extras.members(raw, run, Probe.of_cube(1)))
    run.allow_failures(method, limits.is_bounded)
    region = region_of(limits, run.usage)
    integrand = run.prepare(f, name, region.probe, takes_names=True)
    run.warnings += [] if upper is None else _slips.of_array_limits(integrand, region.probe)
    run.functions += region.functions
    if integrand.is_complex and (log or is_indicator or method.heights):
        wanted = "real logarithms, with log=True" if log else "real values here"
        raise TypeError(f"{name} must return {wanted}, and it returned complex ones")
    if method.heights and (log or not limits.is_bounded):
        raise ValueError(
            "HitOrMiss cannot be combined with log=True or with infinite bounds; pass another "
            "method"
        )
    problem = ProblemSpec(
        region.limits,
        integrand.function,
        integrand.is_complex,
        log,
        is_indicator=is_indicator,
        heights=method.heights,
    )
    problem = reduce_variance(run, problem, f, region.probe, control_variates, known)
    return finish(run, extras, problem, method, region.probe, f)
