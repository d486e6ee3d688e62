"""A quantile function from a density alone, with both tails kept to a relative accuracy.

The logarithm of the density is interpolated on panels, in a variable in which the ends of the
support lie at infinity. Its integral from each end is then inverted by a polynomial in each of some
thousands of cells, as in Derflinger, Hörmann and Leydold, "Random variate generation by numerical
inversion when only the density is known", 2010.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ulam import _deadline
from ulam._tracer import columns_at
from ulam._types import Floats

# The nodes of a panel, and the most panels. The widest are halved first.
_NODES = np.cos(np.pi * (np.arange(17) + 0.5) / 17)
_MOST_PANELS = 256

# A panel is halved until its logarithms are good to the first, or until that no longer helps and
# they are good to the second: the density is then noisy.
_TOLERANCE, _NOISE = 1e-12, 1e-5

# The greatest error, as a share of the mass, of a table that is made at all.
ROUGHEST = 1e-3

# A share of the mass so small that its noise may be any, and the logarithm at which a tail ends.
_FAINT, _FLOOR = 1e-9, -690.0

# The terms of a cell's polynomial, and the most that the log density changes across a cell: in the
# bulk, and below the share e^-45.
_TERMS, _STEPS = 8, (0.12, 0.6)

# The relative distance from an end that is not 0 at which a point has lost its digits.
_NEAREST = 1e-13


class _Axis(NamedTuple):
    """From a number y of the whole line to a point of the support."""

    low: float
    high: float
    center: float = 0.0
    scale: float = 1.0

    def opened(self, x: Any) -> Any:
        """The point, the logarithm of its distance from the one finite end, or its log odds."""
        if math.isinf(self.low) and math.isinf(self.high):
            return x
        above = 0.0 if math.isinf(self.low) else np.log(x - self.low)
        return above - (0.0 if math.isinf(self.high) else np.log(self.high - x))

    def log_stretch(self, x: Any, y: Any) -> Any:
        """The logarithm of dx / dy."""
        gaps = [np.log(abs(x - end)) for end in (self.low, self.high) if math.isfinite(end)]
        width = math.log(self.high - self.low) if len(gaps) == 2 else 0.0
        return sum(gaps, math.log(self.scale) - width) + np.log(np.cosh(y))

    def number(self, x: Any) -> Any:
        return np.arcsinh((self.opened(x) - self.center) / self.scale)

    def point(self, y: Any) -> Any:
        t = self.center + self.scale * np.sinh(y)
        if math.isinf(self.low):
            return t if math.isinf(self.high) else self.high - np.exp(-t)
        if math.isinf(self.high):
            return self.low + np.exp(t)
        gap = (self.high - self.low) / (1 + np.exp(abs(t)))
        return np.where(t < 0, self.low + gap, self.high - gap)


class _Panel(NamedTuple):
    start: float
    end: float
    # Of the log density in y, in Chebyshev's polynomials.
    series: Floats
    error: float
    mass: float
    is_unresolved: bool = False


def _panel(start: float, end: float, logs: Floats) -> _Panel:
    floored = np.fmax(np.fmin(logs, 700.0), _FLOOR - 50)
    series: Any = chebyshev.chebfit(_NODES, floored, len(_NODES) - 1)
    weights = np.sqrt(1 - _NODES**2) * np.pi / len(_NODES) * (end - start) / 2
    error = max(abs(series[-3:]).max() - 4e-16 * abs(floored).max(), 0.0)
    return _Panel(start, end, series, error, float(weights @ np.exp(floored)))


def _edges(log_density: Callable[[Floats], Floats], side: float) -> list[float]:
    """Of the first panels, from 0 to where the density ends, underflows or loses its digits."""
    edges, outer = [0.0], None
    for _ in range(40):
        y = (
            edges[-1] + side * max(1.0, abs(edges[-1]) / 3)
            if outer is None
            else (edges[-1] + outer) / 2
        )
        if not log_density(np.array([y]))[0] > _FLOOR:
            outer = y
        elif outer is None or len(edges) == 1 or abs(edges[-1] - edges[-2]) >= 1:
            edges.append(y)
        else:
            edges[-1] = y
        if outer is not None and abs(outer - edges[-1]) < 0.01:
            break
    return edges


def _panels(log_density: Callable[[Floats], Floats]) -> list[_Panel] | None:
    def measured(start: float, end: float) -> _Panel:
        _deadline.check()
        return _panel(start, end, log_density((start + end) / 2 + (end - start) / 2 * _NODES))

    edges = sorted({*_edges(log_density, -1.0), *_edges(log_density, 1.0)})
    waiting, done = list(map(measured, edges, edges[1:])), list[_Panel]()
    total = sum(panel.mass for panel in waiting)
    while waiting and len(done) + len(waiting) < _MOST_PANELS:
        start, end, _, error, mass, _ = panel = waiting.pop(0)
        # A jump or a pole is narrowed down until it holds no mass to speak of.
        if error < _TOLERANCE or end - start < (1e-13 if mass > _FAINT**2 * total else 1e-2):
            done.append(panel)
            continue
        halves = [measured(start, (start + end) / 2), measured((start + end) / 2, end)]
        is_stuck = min(half.error for half in halves) > error / 16
        (done if is_stuck and (error < _NOISE or mass < _FAINT * total) else waiting).extend(halves)
    if sum(min(panel.error, 1.0) * panel.mass for panel in waiting) > ROUGHEST * total:
        return None
    rest = [panel._replace(is_unresolved=True) for panel in waiting]
    return sorted(done + rest, key=lambda panel: panel.start) or None


def _cells(panel: _Panel, log_total: float) -> tuple[Floats, Floats]:
    """The mass of each cell of a panel, and the polynomial of y in the share of that mass."""
    nodes = (1 - np.cos(np.linspace(0, np.pi, _TERMS))) / 2
    places, weights = legendre.leggauss(4)
    logs = chebyshev.chebval(grid := np.linspace(-1, 1, 33), panel.series)
    step = _STEPS[bool(logs.max() < log_total - 45)]
    count = int(np.clip(abs(np.diff(logs)).max() * (len(grid) - 1) / step, 16, 4096))
    t = -1 + 2 * (np.arange(count)[:, None] + nodes) / count
    middles, halves = (t[:, 1:] + t[:, :-1]) / 2, np.diff(t) / 2
    logs = chebyshev.chebval(middles[..., None] + halves[..., None] * places, panel.series)
    # A panel that holds a jump has a wild series, and next to no mass.
    logs = np.clip(logs, (top := logs.max(axis=(1, 2), keepdims=True)) - 2, None)
    parts = np.cumsum(np.exp(logs - top) @ weights * halves, axis=1)
    shares = np.hstack([np.zeros((count, 1)), parts / parts[:, -1:]])
    half = (panel.end - panel.start) / 2
    powers = (2 * shares[..., None] - 1) ** np.arange(_TERMS)
    rises = np.linalg.solve(powers, (half * (t - t[:, :1]))[..., None])[..., 0]
    rises[:, 0] += panel.start + half * (t[:, 0] + 1)
    return half * parts[:, -1] * np.exp(top.ravel()), rises


class Inverse:
    """Its methods are formulas, for the tracer."""

    def __init__(self, axis: _Axis, panels: list[_Panel]) -> None:
        self._axis, self._panels = axis, panels
        rough = sum(panel.mass for panel in panels)
        parts = [_cells(panel, math.log(rough)) for panel in _deadline.watched(panels)]
        masses, self._polynomials = (np.concatenate(part) for part in zip(*parts, strict=True))
        beyond = self._beyond(panels[0], -1.0), self._beyond(panels[-1], 1.0)
        # The integral of the density.
        self.total = float(masses.sum() + sum(beyond))
        self._masses = np.maximum(masses / self.total, 1e-305)
        self._below = np.cumsum([beyond[0] / self.total, *self._masses[:-1]])
        self._above = np.cumsum([beyond[1] / self.total, *self._masses[:0:-1]])
        # The relative error that noise in the density leaves: in the whole, and in a tail.
        self.errors = (
            sum(min(panel.error, 1.0) * panel.mass for panel in panels) / self.total,
            max(min(it.error, 1.0) * (it.error < _NOISE or it.is_unresolved) for it in panels),
        )

    @staticmethod
    def _beyond(panel: _Panel, side: float) -> float:
        """The mass past the last panel, if it falls as a power of the distance from the end."""
        y = np.array([panel.start, panel.end])[:: int(side)]
        logs = chebyshev.chebval([-side, side], panel.series) - np.log(np.cosh(y))
        rate = (logs[0] - logs[1]) / abs(np.diff(np.sinh(y))[0])
        return float(np.exp(logs[1]) / rate) if rate > 0 else 0.0

    def _point(self, chance: Any, starts: Floats, side: int) -> Any:
        table = np.column_stack([starts, self._masses[::side], self._polynomials[::side]])
        start, mass, *terms = columns_at(table, np.searchsorted(starts[1:], chance, "right"))
        place, y = side * (2 * np.clip((chance - start) / mass, 0.0, 1.0) - 1), terms.pop()
        for term in reversed(terms):
            y = y * place + term
        return self._axis.point(y)

    def ppf(self, q: Any) -> Any:
        return self._point(q, self._below, 1)

    def isf(self, q: Any) -> Any:
        return self._point(q, self._above, -1)

    def logpdf(self, x: Any) -> Any:
        """Of what `ppf` draws."""
        y, panels = self._axis.number(x), self._panels
        table = np.array([[panel.start, panel.end, *panel.series] for panel in panels])
        start, end, *terms = columns_at(table, np.searchsorted(table[1:, 0], y, "right"))
        t, (own, later) = np.clip((2 * y - start - end) / (end - start), -1.0, 1.0), (0.0, 0.0)
        for term in terms[:0:-1]:
            own, later = 2 * t * own - later + term, own
        log = t * own - later + terms[0] - self._axis.log_stretch(x, y) - math.log(self.total)
        return np.where((y > panels[0].start - 0.01) & (y < panels[-1].end + 0.01), log, -math.inf)


def inverted(
    logpdf: Callable[[Floats], Floats], low: float, high: float, typical: Floats
) -> Inverse | None:
    """None if the density is too rough. The three `typical` points are about its quartiles."""
    with np.errstate(all="ignore"):
        first, center, last = _Axis(low, high).opened(np.asarray(typical, float))
        if not 0 < (scale := (last - first) / 2) < math.inf:
            return None
        axis = _Axis(low, high, float(center), float(scale))

        def log_density(y: Floats) -> Floats:
            x = axis.point(y)
            gaps = [abs(x - end) / max(_NEAREST * abs(end), 1e-290) for end in (low, high)]
            is_sound = ~(gaps[0] < 1) & ~(gaps[1] < 1) & (abs(x) < 1e290)
            logs = np.full(len(y), -np.inf)
            logs[is_sound] = logpdf(x[is_sound]) if is_sound.any() else []
            return np.where(logs > -np.inf, logs + axis.log_stretch(x, y), -np.inf)

        panels = _panels(log_density)
        return None if panels is None else Inverse(axis, panels)
