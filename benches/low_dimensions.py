"""The time and the evaluations to a tolerance in one to four dimensions, beside compiled rules."""

from functools import partial
from typing import NamedTuple

import rules
from families import GROUPS, REPORTED_SEEDS, draw
from families.problem import Drawn
from report import seconds, table
from yardstick import keys, summary

TOLERANCES = (1e-3, 1e-6, 1e-9)
MOST = 2**22

# A result meets its tolerance if it truly lies within this many times that.
LEEWAY = 3


class Cost(NamedTuple):
    seconds: float
    evaluations: int


def _ours(problem: Drawn, rtol: float) -> Cost | None:
    call = partial(problem.estimate, MOST, 1, rtol=rtol)
    result = call()
    if not (result.converged and abs(result.value / problem.exact - 1) <= LEEWAY * rtol):
        return None
    return Cost(min(result.elapsed, *seconds(call, repeats=1)), result.n)


def _best_rule(problem: Drawn, compiled: rules.Compiled, rtol: float) -> Cost | None:
    """The least time and the fewest evaluations, among the rules that meet the tolerance."""
    costs = []
    for rule in filter(partial(rules.applies, d=problem.dimension), rules.DIMENSIONS):
        call = partial(compiled.to_tolerance, rule, rtol, MOST)
        value, evaluations = call()
        if abs(value / problem.exact - 1) <= LEEWAY * rtol:
            costs.append(Cost(*seconds(call, repeats=1 if evaluations > 10**5 else 3), evaluations))
    return Cost(*map(min, zip(*costs, strict=True))) if costs else None


def low_tolerances(quick: bool) -> str:
    problems = [draw(*key) for key in keys(GROUPS["low"], REPORTED_SEEDS, quick)]
    compiled, rows = list(map(rules.Compiled, problems)), []
    for rtol in TOLERANCES[: 1 if quick else None]:
        ours = [_ours(problem, rtol) for problem in problems]
        theirs = list(map(partial(_best_rule, rtol=rtol), problems, compiled))
        both = [(own, other) for own, other in zip(ours, theirs, strict=True) if own and other]
        met = [f"{sum(map(bool, costs))} of {len(problems)}" for costs in (ours, theirs)]
        ratios = [summary([other[k] / own[k] for own, other in both]) for k in range(2)]
        rows.append([f"{rtol:.0e}", *met, *ratios])
    header = [
        "rtol",
        "we meet it",
        "a rule does",
        "its time over ours",
        "its evaluations over ours",
    ]
    return table(header, rows)
