"""Multilevel Monte Carlo."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ulam import _core
from ulam._arguments import choice, positive, whole_number
from ulam._errors import brief
from ulam._estimate import ConfidenceInterval, Estimate
from ulam._functions import Prepared, Probe, numbers, prepare
from ulam._methods import Lattice, Method, Plain, Sobol, method_of
from ulam._results import Outputs
from ulam._run import Run, estimator
from ulam._table import Table
from ulam._types import Floats, Progress, Rng, UserFunction
from ulam._units import Gauge

DEFAULT_MAX_LEVEL = 12
DEFAULT_CAP = 2**30


class Level(NamedTuple):
    level: int
    samples: int
    cost: float
    # Of fine - coarse.
    mean: float
    stderr: float
    variance: float
    kurtosis: float
    fine_mean: float
    fine_variance: float


class Rates(NamedTuple):
    """The powers of 2 by which, from level to level, the first two fall and the third grows."""

    bias: float
    variance: float
    cost: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultilevelEstimate(Estimate):
    """The result of `mlmc`.

    Attributes
    ----------
    bias : float
        An estimate of the size of the finest level's bias. It widens `confidence_interval`.
    levels : Table
        For each level: ``samples``, ``cost``, the ``mean``, ``stderr``, ``variance`` and
        ``kurtosis`` of fine - coarse, and ``fine_mean`` and ``fine_variance``.
    rates : Rates
        ``bias``, ``variance`` and ``cost``, as fitted.
    cost : float
        Of all samples.
    saving : float
        What the finest level alone would have cost, over `cost`.
    """

    bias: float
    levels: Table
    rates: Rates
    cost: float
    saving: float

    def confidence_interval(self, confidence_level: float | None = None) -> ConfidenceInterval:
        low, high = super().confidence_interval(confidence_level)
        return ConfidenceInterval(low - self.bias, high + self.bias)

    def _repr_html_(self) -> str:
        return super()._repr_html_() + self.levels._repr_html_()


def _pair(result: Any, index: int) -> Any:
    """What a level function returned, without the coarse part at level 0."""
    if not (isinstance(result, tuple | list) or np.ndim(result) == 2) or len(result) != 2:
        raise TypeError(
            f"level {index} must return the pair (fine, coarse), and returned {brief(result)}"
        )
    return [result[0], result[0] if index == 0 else result[1]]


@dataclass
class _SelfDrawing:
    """A level that draws for itself, from a generator that a batch of uniforms seeds."""

    level: UserFunction
    index: int
    args: tuple[Any, ...]
    gauge: Gauge

    def __call__(self, u: Floats) -> Floats:
        count, name = u.shape[1], f"level {self.index}"
        rng = np.random.Generator(np.random.PCG64DXSM(u[0, :2].view(np.uint64)))
        fine, coarse = (
            numbers(part, self.gauge)
            for part in _pair(self.level(self.index, count, rng, *self.args), self.index)
        )
        if not fine.shape == coarse.shape == (count,) or "c" in fine.dtype.kind + coarse.dtype.kind:
            raise ValueError(
                f"{name} must return two real arrays of shape ({count},), and returned "
                f"{fine.shape} and {coarse.shape}"
            )
        return np.array([fine, coarse], dtype=float)


def _per_level(name: str, given: Any, index: int) -> Any:
    if callable(given):
        return given(index)
    if np.ndim(given) > 0 and index >= len(given):
        raise ValueError(f"{name} has no entry for level {index}; lengthen it, or lower max_level")
    return given[index] if np.ndim(given) > 0 else given


@estimator
def mlmc(
    level: UserFunction,
    *,
    rmse: float,
    dim: Callable[[int], int] | int | None = None,
    cost: Any = None,
    max_level: int | None = None,
    method: Method = "plain",
    args: Any = (),
    n: float | None = None,
    confidence_level: float = 0.95,
    rng: Rng = None,
    workers: Any = None,
    jit: bool | None = None,
    timeout: float | None = None,
    progress: Progress = None,
    checkpoint: Any = None,
) -> MultilevelEstimate:
    """The limit of the means of ever finer approximations, by multilevel Monte Carlo.

    Parameters
    ----------
    level : callable
        Returns ``(fine, coarse)``: the approximations at levels l and l - 1, from the same random
        input. `coarse` is ignored at level 0. With `dim`, it is called as ``level(l, u)``, with
        uniforms of shape ``(dim(l), n)``, and can run natively. Without, it is called as
        ``level(l, n, rng)`` and draws from that NumPy generator.
    rmse : float
        The root mean square error to reach. The bias may take half of it.
    dim : callable or int, optional
        The uniforms that one sample of a level takes. By default, ``level.dim`` if there is one.
    cost : callable or sequence, optional
        Of one sample of a level. By default it doubles with each level.
    max_level : int, optional
        The finest level allowed: by default 12.
    method : {"plain", "sobol", "lattice"} or such a method
        The last two need `dim`.
    n : int, optional
        The most samples, of all levels together: by default 2**30.
    args, confidence_level, rng, workers, jit, timeout, progress, checkpoint
        As for `integrate`.

    Returns
    -------
    MultilevelEstimate

    Examples
    --------
    >>> import ulam
    >>> option = ulam.models.EuropeanCall(scheme="milstein")
    >>> r = ulam.mlmc(option, rmse=0.02, rng=1)
    >>> abs(r.value - option.exact) < 0.06
    True
    """
    run, points = Run.of(locals() | {"n": DEFAULT_CAP if n is None else n}), method_of(method)
    rmse, dim = positive("rmse", rmse), getattr(level, "dim", None) if dim is None else dim
    listed = len(cost) - 1 if np.ndim(cost) > 0 else DEFAULT_MAX_LEVEL
    finest = whole_number("max_level", listed if max_level is None else max_level, 1, 60)
    if not callable(level):
        raise TypeError(f"level must be a function, and got {brief(level)}")
    if not isinstance(points, Plain | Sobol | Lattice):
        choice("the method of mlmc", method, "plain", "sobol", "lattice")
    if dim is None and (jit or not isinstance(points, Plain)):
        raise ValueError(
            "a level that draws for itself takes neither jit=True nor quasi-random points; pass dim"
        )
    if run.budget < 1024:
        raise ValueError(f"n={run.budget} is too few for mlmc; pass at least 1024")

    gauge = Gauge("level")

    @functools.cache
    def approximation(index: int) -> tuple[_core.Function, int, float]:
        name, count = f"level {index}", 1
        if dim is None:
            drawing = _SelfDrawing(level, index, run.usage.args, gauge)
            function = _core.Function.callback(drawing, 2, False)
            ready = Prepared(
                function,
                name,
                (2,),
                backend="numpy",
                reason="level draws for itself; pass dim, and take uniforms",
            )
        else:
            count = whole_number(f"dim({index})", _per_level("dim", dim, index), 1, 2**20)
            probe, usage = Probe.of_cube(count), run.usage._replace(layout="dn")
            ready = prepare(
                lambda u, *args: _pair(level(index, u, *args), index), name, probe, usage
            )
        if ready.shape != (2,) or ready.is_complex:
            raise ValueError(
                f"{name} must return two real numbers for each sample, and returned shape "
                f"{ready.shape}"
            )
        run.add(ready)
        price = 2.0**index if cost is None else _per_level("cost", cost, index)
        return ready.function, count, positive(f"cost({index})", price)

    spec, unknown = points._spec(), dict.fromkeys(("bias", "saving"), np.nan)
    unknown |= {"levels": Table([], ""), "rates": Rates(*[np.nan] * 3), "cost": 0.0}  # type: ignore[dict-item]
    run.blank = MultilevelEstimate, Outputs(), unknown
    raw = run.execute(
        lambda run: _core.mlmc(approximation, rmse, finest, spec, run),
        Outputs(),
        estimator="mlmc",
        **spec.identity(),
    )
    rows, fitted, bias, saving = raw["levels"]
    levels, rates = [Level(index, *row) for index, row in enumerate(rows)], Rates(*fitted)
    caption = (
        f"Rates: bias {rates.bias:.2f}, variance {rates.variance:.2f}, cost {rates.cost:.2f}."
        f" Bias about {bias:.2g}. One level would cost {saving:.3g} times as much."
    )
    total = sum(row.samples * row.cost for row in levels)
    return run.deliver(
        MultilevelEstimate,
        raw,
        Outputs(),
        bias=bias,
        levels=Table(levels, caption),
        rates=rates,
        cost=total,
        saving=saving,
        **({} if gauge.unit is None else {"unit": gauge.unit}),
    )
