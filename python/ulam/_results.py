"""Builds an `Estimate` from what the core returns."""

import math
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ulam._estimate import Estimate, History, Logarithms, from_reals
from ulam._functions import Prepared
from ulam._methods import TrainedMap
from ulam._names import Layout
from ulam._types import Floats

Result = TypeVar("Result", bound=Estimate)

_COUNTS = ("replicates", "batches", "batch_size", "level_samples", "nonfinite", "exceptions")


class Outputs(NamedTuple):
    """The shape of a result, whose numbers come first among the core's."""

    shape: tuple[int, ...] = ()
    is_complex: bool = False
    layout: Layout | None = None

    @classmethod
    def of(cls, function: Prepared) -> "Outputs":
        layout = None if function.call is None else function.call.names.layout
        shape = (
            (function.function.outputs // (1 + function.is_complex),) if layout else function.shape
        )
        return cls(shape, function.is_complex, layout)

    @property
    def reals(self) -> int:
        return math.prod(self.shape) * (1 + self.is_complex)


def _diagnostic(name: str, values: list[float], outputs: Outputs) -> Any:
    if len(values) == 1 and name not in ("coefficients", "level_samples"):
        return int(values[0]) if name in _COUNTS else values[0]
    array = np.array(values, dtype=int if name in _COUNTS else float)
    if name == "coefficients":
        # One for each control variate, along the last axis.
        columns = array.reshape(outputs.reals, -1).T
        return np.moveaxis(
            from_reals(columns, (len(columns), *outputs.shape), outputs.is_complex), 0, -1
        )
    return array


def _log_sizes(logs: Floats, log_errors: Floats, is_complex: bool) -> tuple[Floats, Floats]:
    """The logarithm of each value's size and the error of that, from those of its real parts."""
    if len(logs) == 1 and abs(gap := float(log_errors[0]) - float(logs[0])) < 700:
        return logs, np.array([math.exp(gap)])
    with np.errstate(all="ignore"):
        if is_complex:
            logs, log_errors = (
                np.logaddexp(2 * x[::2], 2 * x[1::2]) / 2 for x in (logs, log_errors)
            )
        return logs, np.where(logs > -np.inf, np.exp(log_errors - logs), np.inf)


def _in_logs(raw: dict[str, Any], outputs: Outputs) -> Logarithms:
    shape, count = outputs.shape, outputs.reals
    spent, logs, log_errors = raw["log_history"]
    with np.errstate(all="ignore"):
        rounds = logs[:, :count], np.exp(log_errors - logs)[:, :count]
        terms = {name: np.exp(own - raw["log_values"]) for name, _, own in raw["error_terms"]}
    history = History(spent, *(part.reshape(len(spent), *shape) for part in rounds))
    return Logarithms(
        history, {name: from_reals(x[:count], shape, False) for name, x in terms.items()}
    )


def build(
    kind: type[Result], raw: dict[str, Any], outputs: Outputs, is_log: bool = False, **members: Any
) -> Result:
    (shape, is_complex, layout), count, total = outputs, outputs.reals, len(raw["values"])
    logs, log_errors = raw["log_values"][:count], raw["log_errors"][:count]
    logs, relative = _log_sizes(logs, log_errors, is_complex)
    spent, *rounds = raw["history"]
    grown = (from_reals(part[:, :count], (len(spent), *shape), is_complex) for part in rounds)
    diagnostics = {name: _diagnostic(name, values, outputs) for name, values in raw["diagnostics"]}
    diagnostics.setdefault("nonfinite", 0)
    diagnostics["pilot_evaluations"] = raw["spent"] - raw["used"]
    diagnostics["error_terms"] = {
        name: from_reals(sizes[:count], shape, is_complex) for name, sizes, _ in raw["error_terms"]
    }
    correlations = raw["correlations"]
    flat = kind(
        value=from_reals(raw["values"][:count], shape, is_complex),
        stderr=from_reals(raw["errors"][:count], shape, is_complex),
        log_value=from_reals(logs, shape, False),
        log_stderr=from_reals(relative, shape, False),
        dof=raw["dof"],
        n=raw["spent"],
        method=raw["method"],
        converged=raw["converged"],
        diagnostics=diagnostics | ({"timed_out": True} if raw.get("timed_out") else {}),
        history=History(spent, *grown),
        map=TrainedMap(raw["map"]) if "map" in raw else None,
        _correlation=correlations.reshape(total, total)[:count, :count]
        if len(correlations)
        else None,
        _student=raw["student"],
        _used=raw["used"],
        _growth=raw["growth"],
        _account=raw["account"],
        _binomial=raw["binomial"],
        _logarithms=_in_logs(raw, outputs) if is_log else None,
        **members,
    )
    return flat if layout is None else flat._named(layout)
