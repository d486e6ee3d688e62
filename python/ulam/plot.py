"""Plots of results, with matplotlib (``pip install "ulam[plot]"``).

Each function draws on `ax`, or on a new figure, and returns the Axes; `corner` makes its own
figure. None changes the global style.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ulam import _core, _corner
from ulam._arguments import choice, real_array, whole_number
from ulam._batch_means import batch_means as _batch_means
from ulam._bounds import read_bounds, region_of
from ulam._curve import Curve
from ulam._errors import brief
from ulam._estimate import Estimate, History
from ulam._functions import Usage, prepare
from ulam._histogram import Histogram
from ulam._importance import ImportanceEstimate
from ulam._methods import TrainedMap
from ulam._mlmc import MultilevelEstimate
from ulam._plan import Plan
from ulam._proposal import read_proposal
from ulam._search import SearchResult
from ulam._types import Floats, Rng
from ulam.distributions import Uniform

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = [
    "adaptive_map",
    "batch_means",
    "convergence",
    "corner",
    "curve",
    "histogram",
    "hit_or_miss",
    "levels",
    "plan",
    "proposal",
    "search",
    "weights",
]

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
_COLORS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9")
_BLUE, _ORANGE, _GREY = _COLORS[0], _COLORS[1], "#777777"


def _pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError(
            'ulam.plot needs matplotlib: pip install "ulam[plot]", or pip install matplotlib'
        ) from None
    return plt


def _axes(ax: "Axes | None", **settings: Any) -> "Axes":
    if ax is None:
        ax = _pyplot().subplots(figsize=(6.4, 4), layout="constrained")[1]
    ax.set(**settings)
    return ax


def _style(index: int) -> dict[str, Any]:
    return {
        "color": _COLORS[index % len(_COLORS)],
        "linestyle": ("-", "--", ":")[index // len(_COLORS) % 3],
    }


def _literal(text: object) -> str:
    """Keeps matplotlib from reading a user's text as a formula."""
    return str(text).replace("$", r"\$")


def _formula(f: Any, box: Floats) -> _core.Function:
    probe = region_of(read_bounds(box[0] if len(box) == 1 else box), Usage()).probe
    return prepare(f, "f", probe, Usage(jit=False)).real_scalar().function


def _history(result: Estimate) -> History:
    return result.history if result._logarithms is None else result._logarithms.history


def _half_width(result: Estimate) -> Any:
    """Of the interval after each round."""
    return _core.critical_value(result.confidence_level, result.dof) * _history(result).stderr


def convergence(
    results: Estimate | Sequence[Estimate] | Mapping[str, Estimate],
    *,
    exact: float | None = None,
    show: str | None = None,
    slopes: Sequence[float] = (0.5, 1.0),
    ax: "Axes | None" = None,
) -> "Axes":
    """How one or several runs grew.

    With ``show="value"``, the default for one result, it draws the estimate in its confidence band.
    With ``show="error"``, it draws the standard error, a band up to the interval's half-width, the
    true error if `exact` is given, and lines that fall as n to the power of each of the `slopes`.
    Each named output has its own line. A run with ``log=True`` is drawn as its logarithm.
    """
    listed = [results] if isinstance(results, Estimate) else results
    named = (
        list(listed.items())
        if isinstance(listed, Mapping)
        else [(result.method, result) for result in listed]
    )
    # A result with named outputs stands for each of them.
    named = [
        (
            name if key is None else key if len(named) == 1 else f"{name}: {key}",
            result[key] if key else result,
        )
        for name, result in named
        for key in (result.value if isinstance(result.value, dict) else [None])
    ]
    if not named or any(
        np.ndim(result.value) or np.iscomplexobj(result.value) for _, result in named
    ):
        raise ValueError("convergence plots real scalar results; pick one with result.component(i)")
    show = choice("show", show or ("value" if len(named) == 1 else "error"), "value", "error")
    are_logs = {result._logarithms is not None for _, result in named}
    if len(are_logs) > 1:
        raise ValueError(
            "convergence cannot draw runs with log=True beside others; plot them apart"
        )
    labels = ["estimate", "standard error"]
    if are_logs.pop():
        labels = ["logarithm of the estimate", "standard error of the logarithm"]
        exact = None if exact is None else float(np.log(exact))
    ax = _axes(ax, xscale="log", xlabel="evaluations", ylabel=labels[show == "error"])
    for index, (name, result) in enumerate(named):
        (n, value, stderr), half, style = _history(result), _half_width(result), _style(index)
        ax.plot(n, value if show == "value" else stderr, label=_literal(name), **style)
        band = (value - half, value + half) if show == "value" else (stderr, half)
        ax.fill_between(n, *band, color=style["color"], alpha=0.2, linewidth=0)
        if show == "error" and exact is not None:
            ax.plot(
                n,
                abs(value - exact),
                "o",
                markersize=3,
                color=style["color"],
                label=None if index else "true error",
            )
    if show == "value" and exact is not None:
        ax.axhline(exact, color=_GREY, linestyle="--", linewidth=1, label="exact")
    if show == "error":
        ax.set_yscale("log")
        ends = np.array(
            [min(r.history.n[0] for _, r in named), max(r.n for _, r in named)], dtype=float
        )
        top = max(_half_width(result)[0] for _, result in named)
        for slope in slopes:
            line = 1.5 * top * (ends / ends[0]) ** -slope
            ax.plot(ends, line, color=_GREY, linestyle=":", linewidth=1)
            ax.annotate(
                f"$n^{{-{slope:g}}}$",
                (ends[1], line[1]),
                (-2, 4),
                textcoords="offset points",
                ha="right",
                color=_GREY,
            )
    ax.legend(fontsize="small")
    return ax


def hit_or_miss(
    f: Any,
    bounds: Any,
    heights: tuple[float, float] | None = None,
    *,
    n: int = 1000,
    rng: Rng = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Points under and over a curve `f` between `heights`, or in and out of a plane region."""
    box = read_bounds(bounds).finite("hit_or_miss")
    if len(box) + (heights is not None) != 2:
        raise ValueError(
            "pass a function of one variable with heights=(low, high), or an indicator of two"
        )
    function, sides = _formula(f, box), box if heights is None else np.vstack([box, heights])
    points = sides[:, :1] + np.diff(sides) * Uniform().sample(
        2 * whole_number("n", n, 1, 10**6), rng
    ).reshape(2, -1)
    hits = function(points)[0] != 0 if heights is None else points[1] <= function(points[:1])[0]
    ax = _axes(ax, xlabel="x", ylabel="y", xlim=sides[0], ylim=sides[1])
    ax.scatter(points[0, hits], points[1, hits], s=8, color=_BLUE, label=f"{hits.sum()} hits")
    ax.scatter(
        points[0, ~hits],
        points[1, ~hits],
        s=10,
        color=_ORANGE,
        marker="x",
        linewidths=0.8,
        label=f"{(~hits).sum()} misses",
    )
    if heights is None:
        ax.set_aspect("equal")
    else:
        x = np.linspace(box[0, 0], box[0, 1], 400)
        ax.plot(x, function(x[None])[0], color=_GREY)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def proposal(f: Any, distribution: Any, bounds: Any = None, *, ax: "Axes | None" = None) -> "Axes":
    """The size of an integrand of one variable, scaled to area 1, against a proposal's density."""
    parts = read_proposal(distribution).parts
    if len(parts) > 1 or not parts[0]._is_scalar:
        raise ValueError("proposal plots one variable; pass a distribution on the line")
    bulk = parts[0].ppf([0.001, 0.999])
    given = bulk if bounds is None else np.sort(read_bounds(bounds).fixed("proposal")[0])
    low, high = np.where(np.isfinite(given), given, bulk)
    edges = np.linspace(low, high, 501)
    x = (edges[1:] + edges[:-1]) / 2
    sizes = abs(_formula(f, edges[None, [0, -1]])(x[None])[0])
    ax = _axes(ax, xlabel="x", ylabel="density")
    ax.plot(x, sizes / (sizes @ np.diff(edges)), color=_BLUE, label="|f|, scaled to area 1")
    ax.plot(x, parts[0].pdf(x), color=_ORANGE, linestyle="--", label="proposal")
    ax.set_ylim(bottom=0)
    ax.legend()
    return ax


def weights(result: ImportanceEstimate, *, ax: "Axes | None" = None) -> "Axes":
    """The kept weights by rank. A tail that is steeper than the line has infinite variance.

    The level stretch is where each kept point stands for several light ones.
    """
    if getattr(result, "weights", None) is None or result.weights is None:
        raise ValueError("this result has no weights; call importance_sample with keep=10_000")
    sizes = np.sort(abs(result.weights))[::-1]
    ranks = np.arange(1, len(sizes) + 1)
    shape = result.diagnostics.get("pareto_k", np.nan)
    title = f"effective sample size {result.diagnostics['ess']:,.0f}, Pareto shape {shape:.2f}"
    ax = _axes(ax, xscale="log", yscale="log", xlabel="rank", ylabel="weight", title=title)
    ax.plot(ranks, sizes, ".", markersize=4, color=_BLUE, label="weights")
    knee = min(100, len(sizes))
    ax.plot(
        [1, knee],
        [sizes[knee - 1] * knee**0.5, sizes[knee - 1]],
        color=_ORANGE,
        linestyle="--",
        label="shape 0.5",
    )
    ax.legend()
    return ax


def batch_means(samples: Any, *, batches: int | None = None, ax: "Axes | None" = None) -> "Axes":
    """The means of the batches of one series, with the overall mean and its interval."""
    series = real_array("samples", samples)
    if series.ndim != 1:
        raise ValueError(f"batch_means plots one series, and got shape {series.shape}")
    result = _batch_means(series, batches=batches)
    count, size = result.diagnostics["batches"], result.diagnostics["batch_size"]
    edges = np.arange(count + 1) * len(series) // count
    ax = _axes(ax, xlabel=f"batch of {size:,} samples", ylabel="mean")
    ax.plot(
        np.arange(1, count + 1),
        np.add.reduceat(series, edges[:-1]) / np.diff(edges),
        "o",
        markersize=4,
        color=_BLUE,
        label="batch means",
    )
    ax.locator_params(axis="x", integer=True)
    ax.axhline(result.value, color=_ORANGE, label=str(result))
    ax.axhspan(
        *result.confidence_interval(), color=_ORANGE, alpha=0.3, linewidth=0, label="95% interval"
    )
    ax.legend()
    return ax


def adaptive_map(
    result: Estimate | TrainedMap, *, axes: Sequence[int] | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The density of points that a map has learned along some axes: by default, the first six."""
    trained = result.map if isinstance(result, Estimate) else result
    if trained is None:
        raise ValueError("this result has no map; use method='auto' or 'adaptive'")
    parts = _core.map_densities(trained._designs)
    ax = _axes(ax, xlabel="coordinate", ylabel="density of points")
    for index, axis in enumerate(range(min(6, len(parts[0]))) if axes is None else axes):
        for number, part in enumerate(parts):
            ax.plot(*part[axis], label=None if number else f"axis {axis}", **_style(index))
    ax.set_ylim(bottom=0)
    ax.legend(fontsize="small")
    return ax


def plan(result: Plan, *, ax: "Axes | None" = None) -> "Axes":
    """The time that each candidate is predicted to take."""
    rows = list(result.table)[::-1]
    ax = _axes(ax, xscale="log", xlabel="predicted seconds", ylabel="candidate")
    bars = ax.barh(
        range(len(rows)),
        [row.seconds for row in rows],
        color=[_BLUE if row.reliable else _ORANGE for row in rows],
    )
    ax.set_yticks(range(len(rows)), [_literal(row.name) for row in rows])
    ax.bar_label(
        bars,
        [f" n = {row.n:.2g}" + ("" if row.reliable else ", unreliable") for row in rows],
        fontsize="small",
    )
    ax.margins(x=0.4)
    return ax


def levels(result: MultilevelEstimate, *, ax: "Axes | None" = None) -> "Axes":
    """How the corrections' means and variances fall with the level, and the samples with them."""
    table, rates = result.levels, result.rates
    ax = _axes(ax, yscale="log", xlabel="level", ylabel="size", xticks=table["level"])
    lines = {
        f"|mean| of fine - coarse (rate {rates.bias:.1f})": abs(table["mean"]),
        f"variance of fine - coarse (rate {rates.variance:.1f})": table["variance"],
        "variance of fine": table["fine_variance"],
        "samples": table["samples"],
    }
    for index, (label, values) in enumerate(lines.items()):
        ax.plot(table["level"], values, marker="os^D"[index], label=label, **_style(index))
    ax.legend(fontsize="small", loc="lower left")
    return ax


def curve(
    result: Curve, *, exact: Any = None, label: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """A curve of one parameter in its confidence band. `exact` is a function or an array."""
    if not isinstance(result, Curve) or np.ndim(result.value) != 1 or np.iscomplexobj(result.value):
        raise ValueError("curve plots real values over one parameter")
    ax, grid = _axes(ax, xlabel="parameter", ylabel="value"), np.ravel(result.grid)
    style = _style(len(ax.collections))
    ax.plot(grid, result.value, label=_literal(label or "estimate"), **style)
    ax.fill_between(
        grid, *result.confidence_interval(), color=style["color"], alpha=0.25, linewidth=0
    )
    if exact is not None:
        ax.plot(
            grid,
            exact(grid) if callable(exact) else exact,
            color=_GREY,
            linestyle="--",
            linewidth=1,
            label="exact",
        )
    ax.legend()
    return ax


def search(result: SearchResult, *, exact: float | None = None, ax: "Axes | None" = None) -> "Axes":
    """The best value as a search went on, or its distance from `exact`."""
    n, best, _ = result.history
    ax = _axes(
        ax,
        xscale="log",
        xlabel="evaluations",
        ylabel="best value" if exact is None else "distance from the exact value",
    )
    ax.step(n, best if exact is None else abs(best - exact), where="post", color=_BLUE)
    ax.set_yscale("linear" if exact is None else "log")
    return ax


def histogram(h: Histogram, ax: "Axes | None" = None) -> "Axes":
    """A histogram with error bars. Bins of unequal widths are drawn per unit of the observable."""
    if not isinstance(h, Histogram):
        raise TypeError(
            f'h must be a Histogram, such as result.histograms["name"], and got {brief(h)}'
        )
    widths = np.diff(h.edges)
    is_even = np.allclose(widths, widths[0], rtol=1e-6, atol=0)
    heights, errors = (x if is_even else x / widths for x in (h.value, h.stderr))
    ax = _axes(ax, xlabel=_literal(h.name), ylabel=f"integral per {'bin' if is_even else 'unit'}")
    color = _style(len(ax.patches))["color"]
    ax.stairs(heights, h.edges, color=color, linewidth=1.5)
    ax.errorbar(h.edges[:-1] + widths / 2, heights, errors, fmt="none", color=color, linewidth=1)
    return ax


def corner(result: Estimate, labels: Sequence[str] | None = None) -> "Figure":
    """The marginals and the pairs of a result's kept points, in up to 16 dimensions.

    Dashed lines mark the 16%, 50% and 84% quantiles, and contours hold 68% and 95% of the weight.
    """
    if result.points is None or result.weights is None:
        raise ValueError("this result has no points; pass keep=, as in keep=10_000, to the run")
    points = np.atleast_2d(result.points)
    names = (
        [f"x[{axis}]" for axis in range(len(points))]
        if labels is None
        else list(map(_literal, labels))
    )
    return _corner.draw(_pyplot(), points, result.weights, names, _BLUE)
