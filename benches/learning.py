"""The default call on posteriors with known evidence, and on integrals from several sciences."""

import time
from functools import cache

import dynesty
import numpy as np
import ulam
from families import REPORTED_SEEDS
from fields import FIELDS
from posteriors import POSTERIORS, Posterior, log_normal, total
from report import table
from scipy import special
from yardstick import HONESTY_HEADER, Run, budgets, judge, verdicts

RUNS = 6


@cache
def _drawn(index: int, seed: int) -> Posterior:
    return POSTERIORS[index](np.random.default_rng(seed))


@cache
def _runs(index: int, power: int, quick: bool) -> list[Run]:
    """Each has its own data, and its own seed."""
    seeds = REPORTED_SEEDS[: 1 if quick else RUNS]
    return [judge(_drawn(index, seed).estimate(2**power, seed), 1) for seed in seeds]


def _cells(runs: list[Run]) -> list[str]:
    error, seconds = np.median([(run.miss, run.seconds) for run in runs], axis=0)
    return [f"{error:.0e}", f"{seconds:.2g}", *verdicts(runs)]


HEADER = ["median error", "median seconds", *HONESTY_HEADER]


def evidence(quick: bool) -> str:
    indices, rows = range(len(POSTERIORS)), []
    for power in budgets(quick):
        runs = [run for index in indices for run in _runs(index, power, quick)]
        rows.append([f"all {len(indices)}", f"2^{power}", *_cells(runs)])
    for index in indices:
        cells = _cells(_runs(index, power, quick))
        if float(cells[-1]) < 100:
            rows.append([POSTERIORS[index].__name__, f"2^{power}", *cells])
    return table(["posterior", "n", *HEADER], rows)


def sciences(quick: bool) -> str:
    n, rows = 2 ** budgets(quick)[-1], []
    for make in FIELDS:
        case, seeds = make(), REPORTED_SEEDS[: 1 if quick else RUNS]
        runs = [judge(ulam.integrate(case.f, case.bounds, n=n, rng=s), case.exact) for s in seeds]
        cells = _cells(runs)
        rows.append([make.__name__, len(case.bounds), *cells[:2], cells[3], cells[-1]])
    return table(["integral", "dimensions", *HEADER[:2], "warns %", "right %"], rows)


def nested_sampling(quick: bool) -> str:
    """A bent likelihood in 10 dimensions under normal priors, with each tool at its defaults."""
    d, width = 10, 5.0

    def log_likelihood(x: np.ndarray) -> np.ndarray:
        return (
            log_normal(x[0], 0, 1)
            + log_normal(x[1], x[0] ** 2, 0.5)
            + total(log_normal(x[2:], 1, 0.5))
        )

    def log_posterior(x: np.ndarray) -> np.ndarray:
        return log_likelihood(x) + total(log_normal(x, 0, width))

    x, spread = np.linspace(-10, 10, 4001), np.hypot(width, 0.5)
    first = log_normal(x, 0, 1) + log_normal(x, 0, width) + log_normal(x * x, 0, spread)
    exact = special.logsumexp(first, b=x[1] - x[0]) + (d - 2) * log_normal(1, 0, spread)

    def ours(seed: int, n: int | None = None) -> float:
        bounds = [(-np.inf, np.inf)] * d
        return ulam.integrate(log_posterior, bounds, log=True, n=n, rng=seed).log_value

    def theirs(seed: int) -> float:
        prior, rng = (lambda u: width * special.ndtri(u)), np.random.default_rng(seed)
        sampler = dynesty.NestedSampler(log_likelihood, prior, d, rstate=rng)
        sampler.run_nested(print_progress=False)
        return sampler.results.logz[-1]

    calls = {"dynesty": theirs, "ulam": ours, "ulam, n = 2^15": lambda seed: ours(seed, 2**15)}
    rows, seeds = [], REPORTED_SEEDS[: 1 if quick else 4]
    for name, call in calls.items():
        start = time.perf_counter()
        misses = [call(seed) - exact for seed in seeds]
        seconds = (time.perf_counter() - start) / len(seeds)
        rows.append([name, np.sqrt(np.mean(np.square(misses))), seconds])
    header = ["call", "true error of log Z", "seconds", "dynesty's time over it"]
    return table(header, [[*row, rows[0][2] / row[2]] for row in rows])
