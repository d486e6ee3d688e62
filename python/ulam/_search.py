"""Random search for the least or the greatest value of a function."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam import _core
from ulam._arguments import choice, flag
from ulam._bounds import read_bounds, region_of
from ulam._estimate import Estimate
from ulam._proposal import read_proposal
from ulam._results import Outputs
from ulam._run import Run, estimator
from ulam._specification import ProblemSpec
from ulam._types import Layout, Progress, Rng


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SearchResult(Estimate):
    """The result of `minimize` or `maximize`. A search has no error bar, so `stderr` is nan.

    Attributes
    ----------
    x : ndarray or float
        The best point: a float if the bounds were two scalars.
    history : History
        The best ``value`` after each round that improved it.
    """

    x: Any

    @property
    def fun(self) -> float:
        """The value at `x`."""
        return float(self.value)

    @property
    def nfev(self) -> int:
        """The evaluations spent."""
        return self.n

    @property
    def success(self) -> bool:
        """Whether any point had a finite value."""
        return bool(np.isfinite(self.value))

    def __getitem__(self, index: Any) -> Any:
        return getattr(self, index) if isinstance(index, str) else super().__getitem__(index)

    def __str__(self) -> str:
        point = np.array2string(np.asarray(self.x), separator=", ", threshold=12)
        return self._marked(f"{self.fun:.10g} at x = {point}")


def _search(run: Run, f: Any, bounds: Any, source: Any, refine: bool, sign: float) -> SearchResult:
    limits = read_bounds(bounds)
    box = np.sort(limits.fixed("a search"))
    nowhere = np.full(len(box), np.nan)
    run.blank = SearchResult, Outputs(), {"x": np.nan if limits.scalar else nowhere}
    if limits.is_empty:
        raise ValueError("a pair of bounds is equal; pass a fixed variable through args instead")
    problem = ProblemSpec(list(map(tuple, box.tolist())), None, weighted=False)
    if isinstance(source, str):
        choice("source", source, "sobol", "plain")
        if not np.isfinite(box).all():
            raise ValueError("infinite bounds need a distribution as the source")
        probe = region_of(limits, run.usage).probe
    else:
        proposal = read_proposal(source)
        probe = proposal.probe(box)._replace(scalar=limits.scalar)
        problem = problem._replace(proposal=proposal.natives)
        run.draw_from(proposal)
    problem = problem._replace(function=run.prepare(f, "f", probe).real_scalar().function)
    within, is_plain = box.tolist() if flag("refine", refine) else [], source != "sobol"
    raw = run.execute(
        lambda spec: _core.minimize(problem, is_plain, sign, within, spec),
        Outputs(),
        estimator="minimize" if sign > 0 else "maximize",
        method=source if isinstance(source, str) else "distribution",
        **problem.identity(),
    )
    x = raw["point"] if len(raw["point"]) else nowhere
    return run.deliver(SearchResult, raw, Outputs(), x=float(x[0]) if limits.scalar else x)


@estimator
def minimize(
    f: Any,
    bounds: Any,
    *,
    source: Any = "sobol",
    refine: bool = True,
    args: Any = (),
    n: float | None = None,
    rng: Rng = None,
    workers: Any = None,
    jit: bool | None = None,
    layout: Layout | None = None,
    timeout: float | None = None,
    progress: Progress = None,
    checkpoint: Any = None,
) -> SearchResult:
    """Search a box for the least value of `f`.

    Parameters
    ----------
    f : callable
        As `integrate` takes it, with one real value for each point. It may return ``inf`` where
        a point is not allowed.
    bounds
        As for `integrate`, with numbers as limits.
    source : {"sobol", "plain"} or distribution
        Where the points come from. With a distribution, the bounds may be infinite.
    refine : bool
        Whether to spend up to half of `n` on resampling round the best points.
    args, n, rng, workers, jit, layout, timeout, progress, checkpoint
        As for `integrate`.

    Returns
    -------
    SearchResult
        With ``x``, ``fun`` and ``nfev``, as in SciPy.

    Examples
    --------
    >>> import ulam
    >>> r = ulam.minimize(lambda x, y: (x - 1)**2 + (y - x)**2 + 3, [(-5, 5)] * 2, rng=1)
    >>> round(r.fun, 9), r.x.round(4).tolist()
    (3.0, [1.0, 1.0])
    """
    return _search(Run.of(locals()), f, bounds, source, refine, 1.0)


@estimator
def maximize(
    f: Any,
    bounds: Any,
    *,
    source: Any = "sobol",
    refine: bool = True,
    args: Any = (),
    n: float | None = None,
    rng: Rng = None,
    workers: Any = None,
    jit: bool | None = None,
    layout: Layout | None = None,
    timeout: float | None = None,
    progress: Progress = None,
    checkpoint: Any = None,
) -> SearchResult:
    """Search a box for the greatest value of `f`. See `minimize`."""
    return _search(Run.of(locals()), f, bounds, source, refine, -1.0)
