"""The account of a run that `Estimate.explain` gives."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ulam._table import Table

# The pilot's stages with their evaluations, its remarks, and its trials.
Account: TypeAlias = tuple[
    Sequence[tuple[str, int]],
    Sequence[str],
    Sequence[tuple[int | None, str, int, float, float, bool]],
]

_BASES = {
    "sampling": "the spread of the points or of their replicates",
    "rounding": "the rounding of doubles",
    "ties": "a jump that all replicates may have placed alike, or an outcome that none met",
    "skew": "the most extreme values, which make replicates skewed",
    "unresolved_mass": "mass that no point reaches, or that f loses to rounding",
    "truncated_mass": "mass that few points meet: far tails, or what a face cuts from a peak",
    "nonfinite_values": "values that were not finite, and counted as 0",
    "table": "the table of a Density",
}
_BACKENDS = {
    "native": "natively",
    "numpy": "as a callback on batches",
    "python": "as a callback on one point at a time",
}


class _Trial(NamedTuple):
    peak: int | str
    candidate: str
    evaluations: int
    measured: float | str
    forecast: float | str
    outcome: str


class _Term(NamedTuple):
    term: str
    size: float
    basis: str


class Explanation(str):
    """Text that shows itself as it is, and as tables in a notebook."""

    _parts: Sequence[str | Table] = ()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        import html

        body = "".join(
            part._repr_html_()
            if isinstance(part, Table)
            else f'<p style="white-space:pre-wrap">{html.escape(part)}</p>'
            for part in self._parts
        )
        return f'<div style="max-width:56em">{body}</div>'


def _pilot(result: Any) -> Iterator[str | Table]:
    stages, remarks, trials = result._account
    spent = result.diagnostics.get("pilot_evaluations", result.n - result._used)
    if not spent:
        yield "There was no pilot."
        return
    # The stages count points, and a point may stand for several evaluations.
    total = sum(points for _, points in stages)
    shares = ", ".join(f"{name} {points * spent // total:,}" for name, points in stages)
    first = f"The pilot took {spent:,} evaluations" + (f" ({shares})." if shares else ".")
    yield " ".join([first, *remarks])
    # The trials come in the order in which they were dropped.
    ranked = sorted(trials, key=lambda trial: -np.inf if trial[0] is None else -trial[0])[::-1]
    rows = [
        _Trial(
            "all" if piece is None else piece + 1,
            name,
            count,
            error if count else "",
            forecast if count else "",
            "won" if won else "lost",
        )
        for piece, name, count, error, forecast, won in ranked
    ]
    if rows:
        caption = (
            "Errors over the integral of |f|: as measured, and as forecast for the final stage."
        )
        yield Table(rows, caption, hidden=["peak"] * (rows[-1].peak == 1))


def _parts(result: Any) -> Iterator[str | Table]:
    yield f"{result}, from {result.n:,} evaluations in {result.elapsed:.3g} s."
    reason = f": {result.backend_reason}" if result.backend_reason else ""
    yield f"It ran {_BACKENDS[result.backend]}{reason}."
    yield from result._remarks
    yield from _pilot(result := result._flat)
    replicates = result.diagnostics.get("replicates")
    suffix = f", in {replicates:,} replicates" if replicates else ""
    yield f"The value comes from {result._used:,} evaluations by {result.method}{suffix}."
    sizes = result._terms if result._logarithms is None else result._logarithms.terms
    terms = [_Term(name, float(np.max(np.abs(size))), _BASES[name]) for name, size in sizes.items()]
    if terms:
        several = " Each is the greatest over the outputs." if np.size(result.value) > 1 else ""
        error = "the error" if result._logarithms is None else "the error of the logarithm"
        yield Table(terms, f"The parts of {error}, which add in squares.{several}")
    yield from (f"Warning: {text}" for text in result.warnings)


def explain(result: Any) -> Explanation:
    parts = list(_parts(result))
    texts = (
        repr(part)
        if isinstance(part, Table)
        else part
        if "\n" in part
        else textwrap.fill(part, 100)
        for part in parts
    )
    explanation = Explanation("\n\n".join(texts))
    explanation._parts = parts
    return explanation
