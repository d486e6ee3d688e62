"""How often the default call's error bar holds."""

from typing import Any

import numpy as np
import ulam
from hard import HARDER, REPORTED, Case
from report import table
from scipy import stats
from suite import SUITE


def outcomes(case: Case, n: int, seeds: int) -> np.ndarray:
    """For each run: whether it covered or warned, warned, and was silently far off."""
    rows = []
    for seed in range(seeds):
        result = ulam.integrate(case.f, case.bounds, log=case.log, n=n, rng=seed)
        value, error = result
        miss, error = np.abs(np.ravel(value - np.asarray(case.exact))[0]), np.ravel(error)[0]
        width = stats.t.ppf(0.975, result.dof) * error
        warned = not result.reliable
        rows.append([warned or miss <= width, warned, not warned and miss > 6 * error])
    return np.array(rows)


def shares(runs: np.ndarray) -> list[Any]:
    held, warned, _ = 100 * runs.mean(axis=0)
    return [f"{held:.1f}", f"{warned:.1f}", int(runs[:, 2].sum())]


def study(groups: dict[str, list[Case]], seeds: int) -> str:
    runs = {
        name: [np.vstack([outcomes(case, n, seeds) for case in cases]) for n in (2**14, 2**18)]
        for name, cases in groups.items()
    }
    runs["**all**"] = [np.vstack(column) for column in zip(*runs.values(), strict=True)]
    header = [
        f"{n}: {what}" for n in ("2^14", "2^18") for what in ("held %", "warned %", "far off")
    ]
    rows = [[name, *shares(small), *shares(large)] for name, (small, large) in runs.items()]
    return table(["problem", *header], rows)


def coverage(quick: bool) -> str:
    groups = {name: [Case(p.f, p.bounds, p.exact)] for name, p in SUITE.items()}
    return study(groups, 10 if quick else 300)


def hard_coverage(quick: bool) -> str:
    groups = {name: [case] for name, case in REPORTED.items()}
    return study(groups | {f"{len(HARDER)} harder ones": list(HARDER.values())}, 2 if quick else 40)


def tolerance(quick: bool) -> str:
    seeds, rows = 5 if quick else 100, []
    for name, problem in SUITE.items():
        runs = [ulam.integrate(problem.f, problem.bounds, rtol=2e-3, rng=s) for s in range(seeds)]
        within = np.mean([abs(run.value / problem.exact - 1) <= 2e-3 for run in runs])
        rows.append([name, float(100 * within), f"{int(np.median([run.n for run in runs])):,}"])
    rows.append(["**all**", float(np.mean([row[1] for row in rows])), ""])
    return table(["problem", "within it, %", "median n"], rows)
