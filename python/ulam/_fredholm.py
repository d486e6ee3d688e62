"""Integral equations of the second kind."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam import _core, _run
from ulam._arguments import choice, positive, probability, real_array
from ulam._bounds import read_bounds, region_of
from ulam._curve import Curve, is_rising, nodes_of
from ulam._errors import brief
from ulam._estimate import Estimate
from ulam._functions import Probe, fractions
from ulam._methods import Method, points_of
from ulam._results import Outputs
from ulam._run import Run
from ulam._specification import EquationSpec
from ulam._types import Floats, Layout, Progress, Rng, UserFunction

DEFAULT_NODES = 65
LEAST_STOP = 1e-3


@dataclass(frozen=True)
class Chain:
    """A Markov chain of your own, for `solve_fredholm`.

    Parameters
    ----------
    stop : float, optional
        The probability of stopping at each step. By default, one that keeps the variance finite.
    move : callable, optional
        ``move(x, u)`` gives the next points, from the points `x` and uniforms of the same shape.
        A walk that leaves the bounds ends. By default, moves are uniform.
    density : callable, optional
        ``density(x, y)`` is the density of a move from x to y. It must be positive wherever the
        walk needs to go: where ``kernel(x, y)`` is not 0 for the direct estimator, and where
        ``kernel(y, x)`` is not 0 for the adjoint.
    """

    stop: float | None = None
    move: UserFunction | None = None
    density: UserFunction | None = None

    def __post_init__(self) -> None:
        if self.stop is not None and probability("stop", self.stop) < LEAST_STOP:
            raise ValueError(
                f"stop must be at least {LEAST_STOP}, or walks take too long, and got {self.stop}"
            )
        if (self.move is None) != (self.density is None):
            raise ValueError("a Chain needs both move and density, or neither")


def _points(at: Any, box: Floats) -> tuple[Floats, tuple[int, ...], list[Floats]]:
    """The points as rows, the shape of the result, and the axes if the points form a grid."""
    d = len(box)
    if at is None and d > 1:
        raise ValueError(
            f"in {d} dimensions, pass the points as at, with shape ({d}, m), or a functional"
        )
    points = (
        np.linspace(box[0, 0], box[0, 1], DEFAULT_NODES) if at is None else real_array("at", at)
    )
    points = points[None] if d == 1 and (points.ndim < 2 or len(points) != 1) else points
    points = points.T if points.ndim == 2 and len(points) != d else points
    if points.shape[:1] != (d,):
        raise ValueError(f"at must have the shape ({d},) or ({d}, m), and has {np.shape(at)}")
    rows = points.reshape(d, -1).T
    if not ((box[:, 0] <= rows) & (rows <= box[:, 1])).all():
        raise ValueError("every point of at must lie within the bounds")
    axes = []
    if points.ndim == d + 1 and rows.size:
        axes = [
            np.moveaxis(points[k], k, 0).reshape(points.shape[k + 1], -1)[:, 0].copy()
            for k in range(d)
        ]
    is_grid = (
        axes
        and all(map(is_rising, axes))
        and np.array_equal(np.meshgrid(*axes, indexing="ij"), points)
    )
    return rows, points.shape[1:], axes if is_grid else []


@_run.estimator
def solve_fredholm(
    kernel: UserFunction,
    source: UserFunction,
    bounds: Any,
    at: Any = None,
    *,
    functional: UserFunction | None = None,
    estimator: str = "adjoint",
    chain: str | Chain = "auto",
    smoothing: float | None = None,
    scheme: str = "dependent",
    method: Method = "sobol",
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
    """Solve ``phi(x) = integral of kernel(x, y) phi(y) dy + source(x)`` by random walks.

    Parameters
    ----------
    kernel, source : callable
        Each point is as for `integrate`. The kernel takes `args`.
    bounds
        A finite box.
    at : array_like, optional
        Where the solution is wanted: in d dimensions, with the coordinates along the first axis.
        By default, in one dimension, at 65 even steps.
    functional : callable, optional
        Asks instead for the integral of this function times the solution.
    estimator : {"adjoint", "direct"}
        Adjoint walks start from the source, and each serves all points. Direct walks start at
        the point.
    chain : {"auto", "uniform", "kernel"} or Chain
        Uniform moves with a fixed chance of stopping, or moves in proportion to the kernel.
    smoothing : float, optional
        With ``a``, the adjoint estimator gives the mean of the solution under the weight
        ``exp(-r**2 / a)`` round each point. That is biased. Without it there is no bias.
    scheme : {"dependent", "independent", "multilevel"}
        As for `integrate_parametric`.
    method : str or method object
        The points that drive the first steps of the walks.
    args, n, rtol, atol, confidence_level, rng, workers, jit, layout, timeout, progress, checkpoint
        As for `integrate`. `n` counts walks.

    Returns
    -------
    Estimate
        A `Curve` where the points form a grid: a rising array, or the result of
        ``np.meshgrid(..., indexing="ij")``.

    Examples
    --------
    >>> import ulam
    >>> phi = ulam.solve_fredholm(lambda x, y: y < x, lambda x: 1, (0, 1), at=1, rng=1)
    >>> round(phi.value, 2)
    2.72
    """
    run, limits, spec = Run.of(locals()), read_bounds(bounds), points_of(method, "solve_fredholm")
    box = limits.finite("solve_fredholm")
    if not (box[:, 0] < box[:, 1]).all():
        raise ValueError(f"solve_fredholm needs low < high on each axis, and got {brief(bounds)}")
    choice("estimator", estimator, "adjoint", "direct")
    own = chain if isinstance(chain, Chain) else Chain()
    moves = "uniform" if own is chain else choice("chain", chain, "auto", "uniform", "kernel")
    conflicts = {
        "at and functional": at is not None and functional is not None,
        "smoothing and functional": smoothing is not None and functional is not None,
        "smoothing and the direct estimator": smoothing is not None and estimator == "direct",
    }
    for pair, clashes in conflicts.items():
        if clashes:
            raise ValueError(f"{pair} cannot be combined; drop one of them")
    rows, shape, axes = _points(at, box) if functional is None else (box[:, :1].T, (), [])
    nodes = nodes_of(axes, scheme, rows)

    grid = {"grid": tuple(axes) if len(axes) > 1 else axes[0]} if axes else {}
    kind = Curve if axes else Estimate
    run.blank = kind, Outputs(shape), grid
    one = region_of(limits, run.usage).probe
    two = one.joined(one._replace(x=np.roll(one.x, 5, axis=1)))
    own_move = None
    if own.move is not None:
        uniforms = Probe.of_cube(len(box), one.scalar)
        step = run.prepare_other(
            own.move,
            "the chain's move",
            one.joined(uniforms._replace(x=fractions(2 * len(box))[len(box) :])),
        )
        if step.function.outputs != len(box):
            raise ValueError(
                f"the chain's move must return {len(box)} coordinates for each point, and "
                f"returned shape {step.shape}"
            )
        own_move = (
            step.function,
            run.prepare_other(own.density, "the chain's density", two).real_scalar().function,
        )
    equation = EquationSpec(
        kernel=run.prepare(kernel, "kernel", two).real_scalar().function,
        source=run.prepare_other(source, "source", one).real_scalar().function,
        region=box.tolist(),
        is_adjoint=estimator == "adjoint",
        moves=moves,
        own_move=own_move,
        stop=own.stop,
        functional=None
        if functional is None
        else run.prepare_other(functional, "functional", one).real_scalar().function,
        smoothing=None if smoothing is None else positive("smoothing", smoothing),
    )
    run.measured = [
        function for function in run.functions if function.name in ("source", "functional")
    ]
    identity = (
        {"estimator": f"{estimator} walk", "bounds": box.tolist()}
        | spec.identity()
        | nodes.identity()
    )
    raw = run.execute(
        lambda run: _core.solve_fredholm(equation, nodes, spec, run), Outputs(shape), **identity
    )
    return run.deliver(kind, raw, Outputs(shape), **grid)
