"""The true error of the default call, and the time that it takes, beside the peers."""

import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import peers
import ulam
from matplotlib.figure import Figure
from report import geometric_mean, rms, table
from suite import AWKWARD, SUITE, Problem

Integrator = Callable[[Problem, int, int], float]


class Trial(NamedTuple):
    error: float
    seconds: float


def default_call(problem: Problem, n: int, seed: int) -> float:
    return ulam.integrate(problem.f, problem.bounds, n=n, rng=seed).value


@cache
def trial(integrator: Integrator, name: str, n: int, seeds: int) -> Trial:
    """The root mean square of the true relative error, and the median time."""
    problem, errors, times = (SUITE | AWKWARD)[name], [], []
    for seed in range(seeds):
        start = time.perf_counter()
        errors.append(integrator(problem, n, seed) / problem.exact - 1)
        times.append(time.perf_counter() - start)
    return Trial(max(rms(errors), 1e-16), float(np.median(times)))


def rivals(name: str, quick: bool) -> dict[str, Trial]:
    n, seeds = (2**15, 3) if quick else (2**20, 6)
    return {peer: trial(integrator, name, n, seeds) for peer, integrator in peers.RIVALS.items()}


def with_summary(header: list[str], rows: list[list[Any]]) -> str:
    """Adds the means and the least of the last column."""
    ratios = {row[0]: row[-1] for row in rows}
    groups = {
        "geometric mean": geometric_mean(ratios.values()),
        "product form": geometric_mean(r for k, r in ratios.items() if SUITE[k].is_product),
        "not product form": geometric_mean(r for k, r in ratios.items() if not SUITE[k].is_product),
        "worst": min(ratios.values()),
    }
    blank = [""] * (len(header) - 2)
    return table(header, rows + [[f"**{name}**", *blank, value] for name, value in groups.items()])


def errors(quick: bool) -> str:
    n, rows = 2**15 if quick else 2**20, []
    for name in SUITE:
        mine = trial(default_call, name, n, 16).error
        best = [result.error for result in rivals(name, quick).values()]
        others = [trial(other, name, n, 3).error for other in peers.OTHERS.values()]
        rows.append([name, mine, *best, *others, min(best) / mine])
    return with_summary(["problem", "ulam", *peers.RIVALS, *peers.OTHERS, "ratio"], rows)


def first_to_reach(name: str, error: float) -> tuple[int, Trial]:
    """The least budget, of the powers of 2, at which the default call is that accurate."""
    for power in range(8, 28):
        result = trial(default_call, name, 2**power, 16 if power <= 20 else 6)
        if result.error <= error:
            return power, result
    raise RuntimeError(f"{name}: an error of {error:.1e} was not reached")


def time_to_accuracy(quick: bool) -> str:
    rows = []
    for name in SUITE:
        peer, _ = min(rivals(name, quick).items(), key=lambda item: item[1].error)
        target = trial(peers.RIVALS[peer], name, 2**17 if quick else 2**22, 2 if quick else 4)
        power, mine = first_to_reach(name, target.error)
        times = [target.seconds * 1e3, f"2^{power}", mine.seconds * 1e3]
        rows.append([name, peer, target.error, *times, target.seconds / mine.seconds])
    header = ["problem", "better peer", "its error", "its ms", "our n", "our ms", "ratio"]
    return with_summary(header, rows)


def awkward(quick: bool) -> str:
    n, seeds = (2**15, 3) if quick else (2**20, 16)
    rows = []
    for name in AWKWARD:
        mine, theirs = (trial(run, name, n, seeds) for run in (default_call, peers.qmc_quad))
        ratios = [theirs.error / mine.error, theirs.seconds / mine.seconds]
        rows.append([name, mine.error, theirs.error, *ratios])
    return table(
        ["problem", "ulam", "`qmc_quad`", "its error over ours", "its time over ours"], rows
    )


def cubature(quick: bool) -> str:
    problems = {name: problem for name, problem in SUITE.items() if problem.dimension <= 4}
    for d in (2, 3):
        f = ulam.integrands.gaussian([2] * d, [0.5] * d)
        problems[f"gaussian{d}"] = Problem(f, d, f.exact, True)
    rows = []
    for name, problem in problems.items():
        for rtol in (1e-4,) if quick else (1e-4, 1e-8):
            start = time.perf_counter()
            theirs = peers.cubature(problem, rtol)
            elapsed = time.perf_counter() - start
            mine = ulam.integrate(problem.f, problem.bounds, rtol=rtol, n=2**24, rng=1)
            misses = [abs(float(value) / problem.exact - 1) for value in (theirs, mine.value)]
            rows.append([name, rtol, misses[0], elapsed * 1e3, misses[1], mine.elapsed * 1e3])
    return table(["problem", "rtol", "`cubature`'s error", "its ms", "our error", "our ms"], rows)


def draw_work_precision(path: Path) -> None:
    names = ["gaussian8", "kink6", "singular4", "oscillatory6", "two_peaks4", "asian32"]
    integrators = {"ulam": default_call} | peers.RIVALS | peers.OTHERS
    colors = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#777777"]
    figure = Figure(figsize=(10, 6), layout="constrained")
    for name, ax in zip(names, figure.subplots(2, 3).flat, strict=True):
        for (label, run), color, marker in zip(integrators.items(), colors, "os^Dv", strict=True):
            last = 16 if label == "ulam" else 6 if label in peers.RIVALS else 3
            results = [trial(run, name, 2**power, 6) for power in (14, 16, 18)]
            error, elapsed = zip(*results, trial(run, name, 2**20, last), strict=True)
            ax.loglog(elapsed, error, color=color, marker=marker, markersize=4, label=label)
        ax.set_title(name)
    figure.supxlabel("seconds")
    figure.supylabel("true relative error")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(path, dpi=90, metadata={"Software": None})
