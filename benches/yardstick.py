"""The default call on problems drawn at random, beside its peers.

Run alone, it measures one group at one budget on the seeds for tuning:

    python benches/yardstick.py bent 17
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import peers
import rules
import ulam
from families import GROUPS, REPORTED_SEEDS, TUNING_SEEDS, draw
from families.problem import Family
from report import geometric_mean, rms, table

# One exact answer must not carry a mean of ratios.
CAP = 1000

# The exact values are good to about this, so a smaller error counts as this one.
EXACT = 1e-12

PROBLEMS, OUR_RUNS, PEER_RUNS = 4, 4, 2

# A small budget and a large one, as powers of 2, and what stands for each in the costly group.
SIZES, COSTLY_SIZES = (14, 20), {14: 7, 20: 11}

# The most points of a run that is given the same time as ours.
_MOST_POWER = 25

# A peer with more error than this has found nothing, and sets no accuracy to reach.
USEFUL = 0.3


class Key(NamedTuple):
    family: Family
    seed: int


class Trial(NamedTuple):
    """The root mean square of the true relative error, and the median time."""

    error: float
    seconds: float


class Run(NamedTuple):
    """One default call. Its miss, error and half-width are relative to the exact value."""

    miss: float
    error: float
    half_width: float
    warned: bool
    seconds: float


def judge(result: ulam.Estimate, exact: complex) -> Run:
    width = result.confidence_interval().high - result.value
    miss, *sizes = np.abs([result.value - exact, result.stderr, width]) / abs(exact)
    return Run(0.0 if miss < EXACT else miss, *sizes, not result.reliable, result.elapsed)


def keys(families: Iterable[Family], seeds: range, quick: bool) -> list[Key]:
    return [Key(family, seed) for family in families for seed in seeds[: 1 if quick else PROBLEMS]]


def _budget(key: Key, power: int) -> int:
    return 2 ** (COSTLY_SIZES.get(power, power) if key.family in GROUPS["costly"] else power)


@cache
def our_runs(key: Key, power: int) -> list[Run]:
    problem, n = draw(*key), _budget(key, power)
    return [judge(problem.estimate(n, seed), problem.exact) for seed in range(OUR_RUNS)]


def _trial(misses: list[float], seconds: list[float]) -> Trial:
    return Trial(max(rms(misses), EXACT), float(np.median(seconds)))


def ours(key: Key, power: int) -> Trial:
    runs = our_runs(key, power)
    return _trial([run.miss for run in runs], [run.seconds for run in runs])


def _of_peer(integrator: Callable[[int], float], exact: float, runs: int) -> Trial:
    misses, seconds = [], []
    for seed in range(runs):
        start = time.perf_counter()
        misses.append(np.nan_to_num(integrator(seed) / exact) - 1)
        seconds.append(time.perf_counter() - start)
    return _trial(misses, seconds)


@cache
def theirs(peer: str, key: Key, power: int) -> Trial:
    problem = draw(*key).on_cube()
    call = partial(peers.RIVALS[peer], problem, _budget(key, power))
    return _of_peer(call, problem.exact, PEER_RUNS)


def better_peer(key: Key, power: int) -> Trial:
    return min(theirs(peer, key, power) for peer in peers.RIVALS)


@cache
def by_rule(rule: str, key: Key, power: int) -> Trial | None:
    """None where it does not apply, or cannot keep within twice the budget."""
    problem, n = draw(*key).on_cube(), _budget(key, power)
    if not rules.applies(rule, problem.dimension):
        return None
    value, evaluations = rules.within(rule, problem, n)
    return _trial([np.nan_to_num(value / problem.exact) - 1], [0]) if evaluations <= 2 * n else None


@cache
def sobol(key: Key, power: int) -> Trial:
    """Our own Sobol' points, with the greatest power of 2 that takes no longer than the default
    call. The time of a costly model is that of its runs, so there it is one net of as many."""
    problem = draw(*key)
    if key.family in GROUPS["costly"]:
        return _of_peer(
            partial(peers.one_net, problem, _budget(key, power)), problem.exact, OUR_RUNS
        )

    def trial(own: int, runs: int) -> Trial:
        def value(seed: int) -> float:
            return problem.estimate(2**own, seed, method="sobol").value

        return _of_peer(value, problem.exact, runs)

    own, allowed = power - 2, ours(key, power).seconds
    while own < _MOST_POWER and (spare := allowed / trial(own, 1).seconds) >= 2:
        own = min(own + int(np.log2(spare)), _MOST_POWER)
    return trial(own, PEER_RUNS)


COLUMNS: dict[str, Callable[[Key, int], Trial | None]] = {
    "vegas": partial(theirs, "vegas"),
    "`qmc_quad`": partial(theirs, "qmc_quad"),
    **{rule: partial(by_rule, rule) for rule in ("Cuhre", "h-cubature", "p-cubature")},
    "Sobol' in the same time": sobol,
}


def best_peer(key: Key, power: int) -> Trial:
    return min(filter(None, (peer(key, power) for peer in COLUMNS.values())))


def summary(ratios: list[float]) -> str:
    """The geometric mean, with the median in brackets."""
    if not ratios:
        return ""
    capped = np.clip(ratios, 1 / CAP, CAP)
    return "{:,g} ({:,g})".format(
        *(float(f"{x:.2g}") for x in (geometric_mean(capped), np.median(capped)))
    )


def error_cells(chosen: list[Key], power: int) -> list[Any]:
    cells: list[Any] = [f"{np.median([ours(key, power).error for key in chosen]):.0e}"]
    for peer in (*COLUMNS.values(), best_peer):
        trials = {key: trial for key in chosen if (trial := peer(key, power))}
        cells.append(summary([it.error / ours(key, power).error for key, it in trials.items()]))
    return cells


ERROR_HEADER = ["our median error", *COLUMNS, "the best of all"]


def honesty_cells(chosen: list[Key], power: int) -> list[Any]:
    return verdicts([run for key in chosen for run in our_runs(key, power)])


def verdicts(runs: list[Run]) -> list[Any]:
    miss, error, width, warned, _ = np.array(runs).T
    is_quiet = warned == 0
    shares = [
        (miss <= width)[is_quiet],
        ~is_quiet,
        (miss > 3 * error)[~is_quiet],
        is_quiet & (miss > 6 * error),
        is_quiet & (miss <= 5 * error) & (error <= 0.01),
    ]
    return [f"{100 * share.mean():.1f}" if len(share) else "" for share in shares]


HONESTY_HEADER = ["covers %", "warns %", "needed to %", "silently far off %", "right %"]


def _groups(quick: bool) -> dict[str, list[Key]]:
    groups = {name: keys(families, REPORTED_SEEDS, quick) for name, families in GROUPS.items()}
    every = [key for chosen in groups.values() for key in chosen]
    return groups | {"**all**": every}


def budgets(quick: bool) -> tuple[int, ...]:
    return (14,) if quick else (14, 17, 20)


def _by_group(header: list[str], cells: Any, quick: bool) -> str:
    groups = _groups(quick).items()
    rows = [
        [name, size, *cells(chosen, power)]
        for name, chosen in groups
        for size, power in zip(("small", "large"), SIZES[: 1 if quick else 2], strict=False)
    ]
    return table(["group", "budget", *header], rows)


def drawn_errors(quick: bool) -> str:
    lacking = "".join(f"\n\n{rule} is not installed, and was left out." for rule in rules.missing())
    return _by_group(ERROR_HEADER, error_cells, quick) + lacking


def drawn_honesty(quick: bool) -> str:
    return _by_group(HONESTY_HEADER, honesty_cells, quick)


def drawn_families(quick: bool) -> str:
    power, rows = SIZES[0 if quick else 1], []
    for name, families in GROUPS.items():
        for family in families:
            chosen = keys([family], REPORTED_SEEDS, quick)
            errors, honesty = error_cells(chosen, power), honesty_cells(chosen, power)
            rows.append([name, family.__name__, errors[0], errors[-1], honesty[1], honesty[-1]])
    return table(["group", "family", ERROR_HEADER[0], "the best peer", "warns %", "right %"], rows)


def seconds_to(error: float, key: Key, powers: Iterable[int]) -> float:
    """Between trials by a power law, and beyond the last as for independent points."""
    earlier = None
    for trial in (ours(key, power) for power in powers):
        if trial.error <= error:
            if earlier is None:
                return trial.seconds
            way = np.log(earlier.error / error) / np.log(earlier.error / trial.error)
            return earlier.seconds * (trial.seconds / earlier.seconds) ** way
        earlier = trial
    return trial.seconds * (trial.error / error) ** 2


def time_ratios(chosen: list[Key], power: int) -> list[float]:
    """The better peer's time over ours, for the problems that it solves at that budget."""
    targets = {key: better_peer(key, power) for key in chosen}
    return [
        target.seconds / seconds_to(target.error, key, [*range(11, power, 3), power])
        for key, target in targets.items()
        if target.error < USEFUL
    ]


def drawn_times(quick: bool) -> str:
    power, rows, every = 14 if quick else 22, [], []
    for name in ("bent", "smooth", "edge", "path"):
        found = {f: time_ratios(keys([f], REPORTED_SEEDS, quick), power) for f in GROUPS[name]}
        ratios = [ratio for own in found.values() for ratio in own]
        solved = [family for family in found if found[family]]
        worst = min(solved, key=lambda it, found=found: geometric_mean(found[it]), default=None)
        least = "" if worst is None else f"{worst.__name__}: {summary(found[worst])}"
        count = len(keys(found, REPORTED_SEEDS, quick))
        rows.append([name, f"{len(ratios)} of {count}", summary(ratios), least])
        every += ratios
    rows.append(["**all**", len(every), summary(every), ""])
    return table(
        ["group", "problems that a peer solves", "its time over ours", "worst family"], rows
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("group", choices=GROUPS)
    parser.add_argument("power", type=int, help="the budget is 2 to this power")
    parser.add_argument("--first", type=int, default=0, help="the first seed, below 1000")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    chosen = keys(GROUPS[options.group], TUNING_SEEDS[options.first :], False)
    named = {f"{key.family.__name__} {key.seed}, {draw(*key).dimension}-D": [key] for key in chosen}
    rows = [
        [name, *error_cells(among, options.power), *honesty_cells(among, options.power)]
        for name, among in (named | {"all": chosen}).items()
    ]
    print(table(["problem", *ERROR_HEADER, *HONESTY_HEADER], rows))


if __name__ == "__main__":
    main()
