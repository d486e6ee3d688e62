"""Integrals with a parameter."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam import _core
from ulam._arguments import choice, real_array
from ulam._bounds import read_bounds, region_of
from ulam._estimate import Estimate
from ulam._functions import Probe, fractions
from ulam._methods import Method, points_of
from ulam._results import Outputs
from ulam._run import Run, estimator
from ulam._specification import NodesSpec, ProblemSpec
from ulam._types import Floats, Layout, Progress, Rng

MAX_NODES = 2**16


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Curve(Estimate):
    """Estimates at the nodes of a grid. Call it to interpolate linearly between them.

    Attributes
    ----------
    grid : ndarray or tuple of them
        The values of the parameter, or of each. They index the first axes of `value`.
    """

    grid: Any

    def __call__(self, *parameters: Any) -> Any:
        """The value at the given parameters, one argument for each. They may be arrays."""
        axes = self.grid if isinstance(self.grid, tuple) else (self.grid,)
        if len(parameters) != len(axes):
            raise TypeError(f"this curve takes {len(axes)} parameters, and got {len(parameters)}")
        sides = []
        for axis, p in zip(
            axes, np.broadcast_arrays(*(real_array("p", p) for p in parameters)), strict=True
        ):
            if not ((axis[0] <= p) & (p <= axis[-1])).all():
                raise ValueError(
                    f"a parameter lies outside its grid, which runs from {axis[0]} to {axis[-1]}"
                )
            position = np.interp(p, axis, np.arange(len(axis)))
            low = np.floor(position).astype(int)
            sides.append(
                [(low, 1 - (position - low)), (np.minimum(low + 1, len(axis) - 1), position - low)]
            )
        total, trailing = 0.0, (..., *[None] * (self.value.ndim - len(axes)))
        for corner in itertools.product(*sides):
            indices, weights = zip(*corner, strict=True)
            total = total + np.prod(weights, axis=0)[trailing] * self.value[indices]
        return total


def nodes_of(axes: list[Floats], scheme: str, nodes: Floats | None = None) -> NodesSpec:
    """The product of the axes, or else the rows of `nodes`."""
    choice("scheme", scheme, "dependent", "independent", "multilevel")
    count = np.prod([len(axis) for axis in axes], dtype=float) if nodes is None else len(nodes)
    if not 1 <= count <= MAX_NODES:
        raise ValueError(f"the grid has {count:.0f} nodes, and must have from 1 to {MAX_NODES}")
    listed = [axis.tolist() for axis in axes]
    return NodesSpec(
        list(map(list, itertools.product(*listed))) if nodes is None else nodes.tolist(),
        listed,
        scheme,
    )


def is_rising(axis: Floats) -> bool:
    return axis.ndim == 1 and bool(np.isfinite(axis).all() and (np.diff(axis) > 0).all())


@estimator
def integrate_parametric(
    f: Any,
    bounds: Any,
    grid: Any,
    *,
    scheme: str = "dependent",
    method: Method = "auto",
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
) -> Curve:
    """The integral of ``f(x, p)`` over x, at each p of a grid.

    Parameters
    ----------
    f : callable
        Takes points as for `integrate`, and then a value of p for each point: of shape ``(n,)``
        for one parameter, and ``(q, n)`` for several. An argument for each coordinate and each
        parameter works too.
    bounds
        As for `integrate`.
    grid : array or list of arrays
        The rising values of the parameter, or of each.
    scheme : {"dependent", "independent", "multilevel"}
        The same points at every node, which gives a smooth curve; fresh points at each; or many
        points on a coarse grid and few on the corrections of finer ones.
    method : str or method object
        As for `integrate`.
    args, n, rtol, atol, confidence_level, rng, workers, jit, layout, timeout, progress, checkpoint
        As for `integrate`. `n` counts the evaluations at all nodes together.

    Returns
    -------
    Curve

    Examples
    --------
    >>> import numpy as np, ulam
    >>> u = ulam.integrate_parametric(lambda x, p: x**p, (0, 1), np.linspace(1, 3, 5), rng=1)
    >>> u.value.round(4).tolist()
    [0.5, 0.4, 0.3333, 0.2857, 0.25]
    """
    run, limits = Run.of(locals()), read_bounds(bounds)
    spec = points_of(method, "integrate_parametric")
    is_several = isinstance(grid, list | tuple) and len(grid) > 0 and np.ndim(grid[0]) > 0
    axes = [real_array("grid", axis).copy() for axis in (grid if is_several else [grid])]
    if not all(map(is_rising, axes)):
        raise ValueError(
            "grid must be a rising array of finite numbers, or a list with one for each parameter"
        )
    nodes, shape = nodes_of(axes, scheme), tuple(map(len, axes))
    members = {"grid": tuple(axes) if is_several else axes[0]}
    if limits.is_empty:
        return run.deliver(Curve, _core.exact_zero(len(nodes.nodes)), Outputs(shape), **members)
    run.blank = Curve, Outputs(shape), members
    run.allow_failures(spec, limits.is_bounded)
    region = region_of(limits, run.usage)
    picks = (fractions(len(limits.pairs) + 1)[-1] * len(nodes.nodes)).astype(int)
    probe = region.probe.joined(
        Probe.among(np.array([nodes.nodes[k] for k in picks]).T, not is_several)
    )
    integrand = run.prepare(f, "f", probe)
    run.functions += region.functions
    problem = ProblemSpec(region.limits, integrand.function, integrand.is_complex)
    outputs = Outputs(shape + integrand.shape, integrand.is_complex)
    identity = problem.identity() | spec.identity() | nodes.identity()
    raw = run.execute(
        lambda run: _core.integrate_parametric(problem, nodes, spec, run),
        outputs,
        estimator="integrate_parametric",
        **identity,
    )
    return run.deliver(Curve, raw, outputs, **members)
