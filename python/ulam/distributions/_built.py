"""Distributions built from a user's tables, formulas and other distributions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ulam import _core
from ulam._arguments import real_array, real_number
from ulam._bounds import read_bounds, region_of
from ulam._digest import describe
from ulam._functions import Chart, Probe, Usage, fractions, prepare, until_sound
from ulam._types import Floats, UserFunction
from ulam.distributions._base import Distribution
from ulam.distributions._foreign import distribution_of


def _weights(weights: Any, count: int) -> Floats:
    array = np.ones(count) if weights is None else real_array("weights", weights).copy()
    if array.shape != (count,) or count == 0:
        raise ValueError(
            f"there must be one weight for each of at least one entry, and got {array.shape} "
            f"for {count}"
        )
    return array


class Discrete(Distribution):
    """Atoms at `values`, of shape ``(m,)`` or ``(d, m)``, with equal or relative `weights`."""

    def __init__(self, values: Any, weights: Any = None) -> None:
        values = real_array("values", values).copy()
        if values.ndim not in (1, 2):
            raise ValueError(f"values must have the shape (m,) or (d, m), and has {values.shape}")
        rows, weights = np.atleast_2d(values), _weights(weights, values.shape[-1])
        order = np.argsort(rows[0])
        native = _core.Distribution.discrete(rows[:, order].tolist(), weights[order].tolist())
        support = np.stack([rows.min(axis=1), rows.max(axis=1)], axis=1)
        self._set(native, support, {"values": values, "weights": weights}, values.ndim == 1)


class Mixture(Distribution):
    """One of the `components`, chosen with relative `weights` (default: equal)."""

    def __init__(self, components: Sequence[Any], weights: Any = None) -> None:
        parts = [distribution_of(component) for component in components]
        weights = _weights(weights, len(parts))
        native = _core.Distribution.mixture([part._native for part in parts], weights.tolist())
        used = [part for part, weight in zip(parts, weights, strict=True) if weight > 0]
        supports = np.array([part._support for part in used])
        hull = np.stack([supports[..., 0].min(axis=0), supports[..., 1].max(axis=0)], axis=1)
        functions = [function for part in parts for function in part._functions]
        self._set(
            native,
            hull,
            {"components": tuple(components), "weights": weights},
            parts[0]._is_scalar,
            functions,
        )
        vars(self)["_pieces"] = [piece for part in used for piece in part._pieces]
        vars(self)["_parts"] = parts

    def _description(self) -> Any:
        parts = [part._description() for part in vars(self)["_parts"]]
        return [describe(self._parameters["weights"], is_whole=True), *parts]


class Density(Distribution):
    """Any non-negative formula `pdf` on the range `bounds`, normalised or not.

    It is tabulated, as a density that is linear between nodes, and drawn by inverting that
    exactly. The method `pdf` gives the table's density, so importance sampling has no bias.
    """

    def __init__(self, pdf: UserFunction, bounds: Any) -> None:
        limits = read_bounds(bounds)
        box = np.sort(limits.fixed("Density"))
        if len(box) > 1 or limits.is_empty:
            raise ValueError(
                "Density needs one range (low, high) that is not empty; in more dimensions use "
                "Rejection"
            )
        formula = prepare(
            pdf, "pdf", region_of(limits._replace(scalar=True), Usage()).probe, Usage()
        ).real_scalar()
        native = until_sound(
            lambda: _core.Distribution.tabulated(formula.function, *box[0]), [formula]
        )
        self._set(native, box, {"pdf": pdf, "bounds": tuple(box[0].tolist())})

    def _description(self) -> Any:
        """Its table, by quantiles."""
        levels = np.concatenate([np.geomspace(1e-12, 1e-3, 10), np.linspace(0.002, 0.998, 200)])
        return ["Density", describe(self.ppf(np.append(levels, 1 - levels[:10])), is_whole=True)]


class Quantile(Distribution):
    """The distribution whose quantile function is `ppf`. As a proposal it needs its `pdf` too."""

    def __init__(self, ppf: UserFunction, pdf: UserFunction | None = None) -> None:
        functions = [prepare(ppf, "ppf", Probe.of_cube(1, True), Usage()).real_scalar()]
        draw, log_density = functions[0].function, None
        with np.errstate(all="ignore"):
            x = draw(np.sort(fractions(1)))
            if not (np.diff(x) >= 0).all():
                raise ValueError(
                    "ppf must be a number at each probability, and must not fall as that rises"
                )
            ends = np.nan_to_num(
                draw(np.array([[0.0, 1.0]])) * [-1, 1], nan=np.inf, posinf=np.inf
            ) * [-1, 1]
        if pdf is not None:
            functions.append(
                prepare(pdf, "pdf", Probe(x, True, Chart(1, draw)), Usage()).real_scalar()
            )
            log_density = functions[1].function.logarithm()
        self._set(
            _core.Distribution(1, draw, log_density),
            ends,
            {"ppf": ppf, "pdf": pdf},
            functions=functions,
        )


class Rejection(Distribution):
    """Acceptance-rejection for `pdf`, normalised or not, which is at most `bound` times the
    density of `proposal`. A point that exceeds the bound is an error.
    """

    def __init__(self, pdf: UserFunction, proposal: Any, bound: float) -> None:
        source, bound = distribution_of(proposal), real_number("bound", bound)
        chart = Chart(source._native.uniforms, source._native.draw)
        probe = Probe(chart.place(fractions(chart.uniforms)), source._is_scalar, chart)
        formula = prepare(pdf, "pdf", probe, Usage()).real_scalar()
        native = _core.Distribution.rejection(formula.function, source._native, bound)
        parameters = {"pdf": pdf, "proposal": proposal, "bound": bound}
        self._set(
            native, source._support, parameters, source._is_scalar, [formula, *source._functions]
        )
        vars(self)["_source"] = source

    def _description(self) -> Any:
        return ["Rejection", vars(self)["_source"]._description(), self._parameters["bound"]]

    @property
    def acceptance_rate(self) -> float | None:
        """The share of all tries so far that were accepted. None before the first draw."""
        return self._native.acceptance_rate
