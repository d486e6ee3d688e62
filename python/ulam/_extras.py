"""What an estimator may give beside its number, and the hints that it may take."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ulam._arguments import real_array, whole_number
from ulam._digest import describe
from ulam._errors import brief
from ulam._functions import Probe
from ulam._histogram import Histogram
from ulam._run import Raw, Run
from ulam._specification import MethodSpec, ProblemSpec
from ulam._types import Floats

# Of all kept points together, of all histograms together, and of named points.
MAX_KEPT_COORDINATES = 2**24
MAX_BINS = 10**6
MAX_POINTS = 256

# The least run with a pilot.
LEAST_PILOTED = 4096


def _edges(name: str, given: Any) -> Floats:
    edges = real_array(f"the edges of {name}", given)
    if edges.ndim != 1 or len(edges) < 2:
        raise ValueError(
            f"the edges of {name} must be a list of at least two numbers, as np.linspace gives, "
            f"and got {brief(given)}"
        )
    if len(edges) > MAX_BINS + 1:
        raise ValueError(f"{name} has {len(edges) - 1:,} bins, and the most is {MAX_BINS:,}")
    if not np.isfinite(edges).all():
        raise ValueError(
            f"the edges of {name} must be finite; what lies beyond them is in its underflow and "
            "overflow"
        )
    if not (is_rising := edges[1:] > edges[:-1]).all():
        at = int(is_rising.argmin())
        raise ValueError(
            f"the edges of {name} must rise, and {edges[at + 1]:g} follows {edges[at]:g}; sort "
            "them, and drop any repeats"
        )
    return edges.copy()


def _points(given: Any, probe: Probe) -> list[list[float]]:
    d, points = len(probe.x), real_array("points", given)
    if points.size == 0:
        return []
    rows = points.reshape(-1, 1) if d == 1 and points.ndim < 2 else np.atleast_2d(points)
    if rows.shape[1:] != (d,):
        raise ValueError(
            f"points has shape {points.shape}, and the problem has {d} dimensions; pass a row of "
            f"{d} for each point"
        )
    if len(rows) > MAX_POINTS:
        raise ValueError(f"points has {len(rows):,} places, and the most is {MAX_POINTS}")
    if not np.isfinite(rows).all():
        raise ValueError("points holds nan or infinity; name only places within the domain")
    return rows.tolist()  # type: ignore[no-any-return]


class Extras:
    """The keywords `keep`, `histograms` and `points` of one call."""

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        """From the ``locals()`` of an estimator."""
        self.keep, self.points = arguments.get("keep"), arguments.get("points")
        given = {} if arguments.get("histograms") is None else arguments["histograms"]
        if not isinstance(given, Mapping) or not all(
            isinstance(key, str) and isinstance(pair, tuple | list) and len(pair) == 2
            for key, pair in given.items()
        ):
            raise TypeError(
                f"histograms must map each name to a pair (function, edges), and got {brief(given)}"
            )
        self.observables = {key: pair[0] for key, pair in given.items()}
        self.edges = {key: _edges(f"histograms[{key!r}]", pair[1]) for key, pair in given.items()}
        if (count := sum(len(edges) - 1 for edges in self.edges.values())) > MAX_BINS:
            raise ValueError(f"histograms has {count:,} bins in all, and the most is {MAX_BINS:,}")

    def _refuse_conflicts(self, problem: ProblemSpec, method: MethodSpec) -> None:
        # A target's own weights are kept, whatever the integrand is.
        keeps_values = self.keep is not None and problem.log_target is None
        name = "histograms" if self.edges else "keep" if keeps_values else None
        is_new = bool(self.edges) or not (problem.proposal and problem.weighted)
        if name and is_new and (problem.controls or problem.known or method.heights):
            raise ValueError(
                f"{name} cannot be combined with control_variates, known or HitOrMiss, whose "
                "points do not carry the integrand itself; leave one of them out"
            )
        if name and is_new and problem.complex:
            raise TypeError(
                f"{name} needs real values, and the integrand is complex; return its real or its "
                "imaginary part first, as in [z.real, z.imag]"
            )

    def added_to(
        self, problem: ProblemSpec, method: MethodSpec, run: Run, probe: Probe, like: Any
    ) -> ProblemSpec:
        """An observable takes `args` if it has the parameters of `like`."""
        self._refuse_conflicts(problem, method)
        if self.keep is not None:
            run.keep = whole_number("keep", self.keep, 1, MAX_KEPT_COORDINATES // len(probe.x))
        points = [] if self.points is None else _points(self.points, probe)
        if points and (method.points != "auto" or run.budget < LEAST_PILOTED):
            raise ValueError(
                'points are hints for the pilot of method="auto", which needs an n of at least '
                f"{LEAST_PILOTED}; use that, or leave points out"
            )
        histograms, described = [], []
        for key, g in self.observables.items():
            name = f"histograms[{key!r}]"
            observable = run.prepare_other(g, name, probe, like).real_scalar()
            histograms.append((name, observable.function, self.edges[key].tolist()))
            described += [key, describe(self.edges[key]), describe(observable.values[:, :9])]
        run.described |= {"histograms": described} if described else {}
        centers = () if histograms else problem.centers
        return problem._replace(points=points, histograms=histograms, centers=centers)

    def members(self, raw: Raw, run: Run, probe: Probe) -> dict[str, Any]:
        """Those of the result. Histograms are 0 over an empty domain, and nan before any round."""
        members: dict[str, Any] = {}
        if run.keep and "kept" in raw:
            points, members["weights"] = raw["kept"]
            members["points"] = points if probe.scalar else points.reshape(-1, len(probe.x)).T
        if not self.edges:
            return members
        counts = [len(edges) + 1 for edges in self.edges.values()]
        unknown = np.full(2 * sum(counts), np.nan if raw["warnings"] else 0.0)
        parts = np.split(raw.get("bins", unknown).reshape(-1, 2), np.cumsum(counts))
        members["histograms"] = {
            key: Histogram(
                name=key,
                edges=edges,
                value=part[1:-1, 0].copy(),
                stderr=part[1:-1, 1].copy(),
                underflow=float(part[0, 0]),
                overflow=float(part[-1, 0]),
                underflow_stderr=float(part[0, 1]),
                overflow_stderr=float(part[-1, 1]),
            )
            for (key, edges), part in zip(self.edges.items(), parts, strict=False)
        }
        if 690 < abs(log := raw["log_values"][0]) < np.inf:
            run.warnings.append(
                f"The histograms are near or beyond the range of a float, as the integral is about "
                f"e^{log:.0f}. Subtract {log:.0f} from the logarithm that the function returns."
            )
        return members
