"""Whether the default call stays right where difficulties meet, and what its options cost.

Run alone, it lists the composed problems that go wrong, among the seeds for tuning:

    python benches/composition.py 17 200
"""

import argparse
import itertools
import multiprocessing
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import ulam
from families import GROUPS, REPORTED_SEEDS, TUNING_SEEDS, draw
from families.problem import Drawn, Family
from report import rms, table
from yardstick import HONESTY_HEADER, Key, Run, judge, summary, verdicts

# Smaller errors count as this one, where two calls are compared.
FINE = 1e-9


def _in_turn(families: list[Family], seeds: range, count: int) -> list[Key]:
    every = (Key(family, seed) for seed in seeds for family in families)
    return list(itertools.islice(every, count))


def _quietly(work: Callable[[Key], Any], key: Key) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return work(key)


def _spread(work: Callable[[Key], Any], chosen: list[Key]) -> list[Any]:
    """Over a process for each core. Nothing here is timed."""
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(partial(_quietly, work), chosen))


def _run(power: int, jit: bool | None, key: Key) -> Run:
    """An exception counts as a warning that was needed."""
    problem = draw(*key)
    problem = problem._replace(jit=problem.jit if jit is None else jit)
    try:
        return judge(problem.estimate(2**power, key.seed, workers=1), problem.exact)
    except ulam.IntegrandError:
        return Run(np.inf, 1.0, 1.0, True, 0.0)


def composed_honesty(quick: bool) -> str:
    rows = []
    for power, jit, count in ((17, None, 500), (17, False, 200), (14, None, 200)):
        found: dict[str, list[Run]] = {"composed": [], "disguised": [], "held out": []}
        for group in ("composed", "disguised"):
            chosen = _in_turn(GROUPS[group], REPORTED_SEEDS, 12 if quick else count)
            found[group] = _spread(partial(_run, power, jit), chosen)
            pairs = zip(chosen, found[group], strict=True)
            found["held out"] += [run for key, run in pairs if _is_held_out(key.family)]
        found["**all**"] = found["composed"] + found["disguised"]
        call = f"2^{power}" + ", as callbacks" * (jit is False)
        rows += [[call, name, len(runs), *verdicts(runs)] for name, runs in found.items()]
    return table(["n", "problems", "count", *HONESTY_HEADER], rows)


def _is_held_out(family: Family) -> bool:
    return family.__name__.startswith("held_out")


def _plain_problems(quick: bool) -> list[Key]:
    groups = ("bent", "smooth", "edge", "path", "low", "composed", "flat")
    families = [family for name in groups for family in GROUPS[name]]
    return _in_turn(families, REPORTED_SEEDS, 30)[:: 8 if quick else 1]


def _with_options(problem: Drawn, n: int) -> dict[str, Callable[[int], ulam.Estimate]]:
    call = partial(problem.estimate, n, workers=1)
    place = call(9, keep=1).points[:, 0]
    center = 0.0 if np.isinf(problem.bounds[0][0]) else problem.bounds[0][0]
    width = min(1.0, problem.bounds[0][1] - center)

    def control(x: np.ndarray) -> np.ndarray:
        """A wave whose integral is 0."""
        share = (x[0] - center) / width - 0.5 * (not problem.is_mean)
        return np.sin(40 * np.pi * share) * (abs(share) < 0.5) * np.exp(-np.sum(x[1:] ** 2, axis=0))

    def twice(x: np.ndarray) -> list[np.ndarray]:
        return [(value := 1.0 * problem.f(x)), 2 * value]

    return {
        "none": call,
        "`keep=10`": partial(call, keep=10),
        "a histogram": partial(call, histograms={"x": (lambda x: x[0], np.linspace(0, 1, 9))}),
        "`points=`, at a point that carries mass": partial(call, points=[place]),
        "a control variate of no use": partial(call, control_variates=[(control, 0.0)]),
        "a second output": partial(problem._replace(f=twice).estimate, n, workers=1),
        "the map of an earlier run": partial(call, method=ulam.Adaptive(call(9).map)),
        "one point fewer": partial(problem.estimate, n - 1, workers=1),
    }


def _option_errors(key: Key) -> dict[str, float]:
    problem = draw(*key)

    def error(call: Callable[[int], ulam.Estimate]) -> float:
        misses = [np.ravel(call(seed).value)[0] / problem.exact - 1 for seed in range(3)]
        return max(rms(misses), FINE)

    return {name: error(call) for name, call in _with_options(problem, 2**16).items()}


def option_costs(quick: bool) -> str:
    errors = _spread(_option_errors, _plain_problems(quick))
    ratios = {name: [own[name] / own["none"] for own in errors] for name in list(errors[0])[1:]}
    rows = [[name, summary(own), max(own)] for name, own in ratios.items()]
    return table(["option", "error over the plain call's", "at worst"], rows)


def _tolerance_cost(power: int, key: Key) -> float:
    problem = draw(*key)
    fixed = judge(problem.estimate(2**power, 1, workers=1), problem.exact)
    rtol = float(np.clip(fixed.half_width, FINE, 0.5))
    return problem.estimate(2 ** (power + 7), 2, rtol=rtol, workers=1).n / 2**power


def tolerance_costs(quick: bool) -> str:
    rows = []
    for power in (14,) if quick else (14, 17):
        ratios = _spread(partial(_tolerance_cost, power), _plain_problems(quick))
        rows.append([f"2^{power}", summary(ratios), max(ratios)])
    return table(["n", "evaluations by `rtol`, over n", "at worst"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("power", type=int, help="the budget is 2 to this power")
    parser.add_argument("count", type=int, help="the number of problems")
    parser.add_argument("--callbacks", action="store_true", help="pass jit=False")
    options = parser.parse_args()
    families = itertools.filterfalse(_is_held_out, GROUPS["composed"] + GROUPS["disguised"])
    chosen = _in_turn(list(families), TUNING_SEEDS, options.count)
    runs = _spread(partial(_run, options.power, False if options.callbacks else None), chosen)
    rows = [
        [key.family.__name__, key.seed, draw(*key).dimension, run.miss, run.error, run.warned]
        for key, run in zip(chosen, runs, strict=True)
        if run.warned or run.miss > 5 * run.error or run.error > 0.01
    ]
    print(table(["family", "seed", "dimension", "miss", "error", "warned"], rows), end="\n\n")
    print(table(HONESTY_HEADER, [verdicts(runs)]))


if __name__ == "__main__":
    main()
