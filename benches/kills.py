"""Runs of each estimator that are killed at random times, and resumed from their checkpoints."""

import multiprocessing
import random
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import ulam._checkpoint
from report import table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from estimators import ESTIMATORS, facts

CONTEXT = multiprocessing.get_context("forkserver")


# The least seconds of a run, so that it is killed among several saves.
LONG = 0.3

# A call, and the factor by which its work is raised.
Job = tuple[str, int]


def _work(job: Job, path: Path, pipe: Any) -> None:
    """It saves as often as it can."""
    call, factor = ESTIMATORS[job[0]], job[1]
    powers = {"n": 1, "rtol": -0.5, "rmse": -0.5}
    longer = {key: x * factor ** powers[key] for key, x in call.keywords.items() if key in powers}
    ulam._checkpoint.INTERVAL = 0.0
    warnings.simplefilter("ignore")
    pipe.send(facts(call(rng=1, checkpoint=path, **longer)))


def run(job: Job, path: Path, killed_after: float | None = None) -> tuple[str | None, float]:
    """In a process of its own. Gives its facts unless it was killed, and the seconds since its
    first save."""
    ours, theirs = CONTEXT.Pipe()
    child = CONTEXT.Process(target=_work, args=(job, path, theirs))
    child.start()
    theirs.close()
    while not (path.exists() or ours.poll(1e-4)):
        pass
    start = time.perf_counter()
    if not ours.poll(killed_after):
        child.kill()
    try:
        return ours.recv(), time.perf_counter() - start
    except EOFError:
        return None, time.perf_counter() - start
    finally:
        child.join()


def kills(quick: bool) -> str:
    CONTEXT.set_forkserver_preload(["ulam", "ulam._checkpoint", "scipy.stats"])
    count, moments, rows = 2 if quick else 20, random.Random(1), []
    with tempfile.TemporaryDirectory() as folder:
        paths = (Path(folder, str(number)) for number in range(10**6))
        for name in ESTIMATORS:
            for job in ((name, 2**power) for power in range(20)):
                whole, seconds = run(job, next(paths))
                if seconds > LONG:
                    break
            states, is_same = set(), []
            for _ in range(3 * count):
                if run(job, path := next(paths), moments.uniform(0, seconds))[0] is None:
                    states.add(path.read_bytes())
                    is_same.append(run(job, path)[0] == whole)
                if len(is_same) == count:
                    break
            rows.append([name, len(is_same), len(states), sum(is_same)])
    return table(["call", "kills", "different files left", "resumed to the same bits"], rows)
