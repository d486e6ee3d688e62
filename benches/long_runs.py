"""What processes gain, and what progress and checkpoints cost."""

import itertools
import math
import multiprocessing
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import ulam
from report import seconds, table
from suite import SUITE


def slow(x: float) -> float:
    return sum(math.sin(k * x) / k**2 for k in range(1, 300))


class CountingPool(ProcessPoolExecutor):
    tasks = 0

    def submit(self, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Future[Any]:
        self.tasks += 1
        return super().submit(function, *args, **keywords)


def overheads(quick: bool) -> str:
    problem = SUITE["gaussian8"]
    native = partial(ulam.integrate, problem.f, problem.bounds, method="sobol", rng=1)
    python = partial(ulam.integrate, slow, 0, 1, method="plain", jit=False, layout="point", rng=1)
    python = partial(python, n=2**13 if quick else 2**17)
    run, repeats = partial(native, n=2**24 if quick else 2**28), 2 if quick else 9
    with CountingPool(2, multiprocessing.get_context("spawn")) as pool:
        here, there = seconds(python, partial(python, workers=pool), repeats=3)
        pool.tasks, start = 0, time.process_time()
        run(workers=pool, n=2**26 if quick else 2**30)
        task = (time.process_time() - start) / pool.tasks
    with tempfile.TemporaryDirectory() as folder:
        paths = (Path(folder, str(i)) for i in itertools.count())
        bare, watched, saved = seconds(
            run,
            partial(run, progress=lambda estimate: None),
            lambda: run(checkpoint=next(paths)),
            repeats=repeats,
        )
    rows = [
        ["a pure-Python integrand on two processes, times as fast", here / there],
        ["time with `progress` over time without", watched / bare],
        ["time with `checkpoint` over time without", saved / bare],
        ["the calling process's CPU time for each task, ms", task * 1e3],
    ]
    return table(["measure", "value"], rows)
