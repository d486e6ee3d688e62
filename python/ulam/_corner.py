"""The corner plot of weighted points."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ulam._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw(pyplot: Any, points: Floats, weights: Floats, names: list[str], color: str) -> "Figure":
    d = len(points)
    if len(names) != d:
        raise ValueError(f"labels has {len(names)} names, and the points have {d} coordinates")
    if d > 16:
        raise ValueError(f"corner draws at most 16 coordinates, and got {d}; plot some of .points")
    if (weights < 0).any() or not 0 < weights.sum() < np.inf:
        raise ValueError("corner needs weights that are positive, and these are signed or all 0")
    weights = weights / weights.sum()
    count = int(np.clip(2 * (weights @ weights) ** (-1 / 3), 8, 50))
    marks = [_quantiles(x, weights, [0.002, 0.16, 0.5, 0.84, 0.998]) for x in points]
    spans = [(own[0], own[-1]) if own[0] < own[-1] else (own[0] - 1, own[0] + 1) for own in marks]
    figure: Figure = pyplot.figure(figsize=(1.2 + 1.7 * d,) * 2, layout="constrained")
    grid = figure.add_gridspec(d, d)
    for row, column in ((i, j) for i in range(d) for j in range(i + 1)):
        ax = figure.add_subplot(grid[row, column], xlim=spans[column])
        if row == column:
            ax.stairs(*np.histogram(points[row], count, spans[row], weights=weights), color=color)
            for mark in marks[row][1:-1]:
                ax.axvline(mark, color="grey", linestyle="--", linewidth=0.8)
            ax.set_yticks([])
        else:
            pair = [column, row]
            _draw_pair(ax, color, points[pair], weights, count, [spans[axis] for axis in pair])
            ax.set(ylim=spans[row], ylabel=names[row] if column == 0 else "")
            ax.locator_params(axis="y", nbins=4)
        ax.set_xlabel(names[column] if row == d - 1 else "")
        ax.locator_params(axis="x", nbins=4)
        ax.tick_params(labelbottom=bool(row == d - 1), labelleft=bool(column == 0), labelsize=8)
    return figure


def _quantiles(x: Floats, weights: Floats, levels: list[float]) -> Any:
    order = np.argsort(x)
    return np.interp(levels, np.cumsum(weights[order]) - weights[order] / 2, x[order])


def _draw_pair(
    ax: "Axes", color: str, pair: Floats, weights: Floats, count: int, spans: list[Any]
) -> None:
    masses, *edges = np.histogram2d(pair[0], pair[1], count, spans, weights=weights)
    for axis in (0, 1):
        masses = np.apply_along_axis(np.convolve, axis, masses, [0.25, 0.5, 0.25], "same")
    ax.pcolormesh(*edges, masses.T, cmap="Blues", vmin=0, rasterized=True)
    falling = np.sort(masses, axis=None)[::-1]
    levels = np.unique(
        falling[np.searchsorted(np.cumsum(falling), falling.sum() * np.r_[0.95, 0.68])]
    )
    centers = [(own[1:] + own[:-1]) / 2 for own in edges]
    ax.contour(*centers, masses.T, levels, colors=color, linewidths=0.8)
