"""Integration over a region given by limits."""

from typing import Any

from ulam import _core
from ulam._arguments import flag
from ulam._bounds import read_bounds, region_of
from ulam._estimate import Estimate
from ulam._functions import is_function, prepare
from ulam._methods import Method, method_of
from ulam._run import Run
from ulam._specification import MethodSpec, ProblemSpec
from ulam._types import Layout, Rng
from ulam.integrands import Integrand


def integrate(
    f: Any,
    bounds: Any = None,
    upper: Any = None,
    *,
    method: Method = "auto",
    log: bool = False,
    args: Any = (),
    n: float | None = None,
    rtol: Any = None,
    atol: Any = None,
    confidence_level: float = 0.95,
    rng: Rng = None,
    workers: Any = None,
    jit: bool | None = None,
    layout: Layout | None = None,
) -> Estimate:
    """Integrate `f` over a region.

    Parameters
    ----------
    f : callable
        Takes points ``x`` of shape ``(d, n)``, or ``(n,)`` with scalar limits, and returns
        ``(n,)`` values, or ``(k, n)`` for k integrals at once. They may be complex. Also
        accepted: an argument for each coordinate, rows as points, one point at a time, a
        built-in from `ulam.integrands`, and a `scipy.LowLevelCallable`.
    bounds, upper
        ``(a, b)``, a sequence of such pairs, or the lower and the upper corner. A limit may be
        infinite, or a function with an argument for each earlier coordinate. A built-in brings
        its own.
    method : str or method object
        By default a pilot adapts to `f` and picks the points that do best.
    log : bool
        Whether `f` returns the logarithm of the integrand. See `Estimate.log_value`.
    args : tuple
        Extra arguments for `f`, after the point.
    n : int, optional
        The most evaluations to spend: by default 2**20, or 2**26 with a tolerance.
    rtol, atol : float or array, optional
        Stop once the interval's half-width is at most ``atol + rtol * abs(value)``.
    confidence_level : float
        Of that interval.
    rng : int, SeedSequence or Generator, optional
        The same seed gives the same bits, whatever `workers` is.
    workers : int, optional
        The number of threads. By default, all cores.
    jit : bool, optional
        True runs `f` natively or raises; False always calls `f`.
    layout : {"dn", "nd", "args", "point"}, optional
        How `f` takes points. By default that is found by trying.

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
    run = Run.of(locals())
    return over_region(run, f, bounds, upper, method_of(method)._spec(), flag("log", log))


def over_region(
    run: Run, f: Any, bounds: Any, upper: Any, method: MethodSpec, log: bool = False
) -> Estimate:
    if not is_function(f):
        raise TypeError(f"f must be a function, and got a {type(f).__name__}")
    if bounds is None and isinstance(f, Integrand):
        bounds = f.bounds
    limits = read_bounds(bounds, upper)
    if limits.is_empty:
        return run.result(Estimate, _core.exact_zero(), ())
    region = region_of(limits, run.usage)
    integrand = prepare(f, "f", region.probe, run.usage)
    if log and integrand.is_complex:
        raise TypeError(
            "with log=True, f must return real logarithms, and it returned complex values"
        )
    run.functions += [integrand, *region.functions]
    problem = ProblemSpec(region.limits, integrand.function, integrand.is_complex, log)
    raw = run.integrate(problem, method, integrand.shape)
    return run.result(Estimate, raw, integrand.shape, integrand.is_complex)
