"""What processes gain, and what progress and checkpoints cost."""

import contextlib
import itertools
import logging
import math
import multiprocessing
import pickle
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, wait
from functools import partial
from pathlib import Path
from typing import Any

import distributed
import numpy as np
import ulam
from report import seconds, table
from suite import SUITE


def slow(x: float) -> float:
    return sum(math.sin(k * x) / k**2 for k in range(1, 300))


class CountingPool(ProcessPoolExecutor):
    tasks = bytes = 0

    def submit(self, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Future[Any]:
        self.tasks, self.bytes = self.tasks + 1, self.bytes + len(pickle.dumps(args))
        return super().submit(function, *args, **keywords)


def costly(x: np.ndarray) -> np.ndarray:
    """It keeps a core busy for 1 ms a point."""
    end = time.process_time() + 1e-3 * x.shape[1]
    while time.process_time() < end:
        pass
    return np.exp(-np.sum((x - 0.4) ** 2, axis=0) * 20)


def _idle(seconds: float) -> None:
    """It keeps a core as busy as a task does."""
    end = time.perf_counter() + seconds
    while time.perf_counter() < end:
        pass


def local_cluster(workers: int) -> Any:
    return distributed.LocalCluster(
        workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


@contextlib.contextmanager
def bytes_received(client: Any) -> Iterator[list[int]]:
    """Fills a list with what each worker has read from its connections meanwhile."""

    def count() -> int:
        from distributed.comm import tcp

        if not hasattr(tcp, "received"):
            tcp.received, decode = 0, tcp.from_frames

            def counted(frames: Any, **keywords: Any) -> Any:
                tcp.received += sum(memoryview(frame).nbytes for frame in frames)
                return decode(frames, **keywords)

            tcp.from_frames = counted
        return tcp.received

    before, received = client.run(count), []
    yield received
    received += [total - before[worker] for worker, total in client.run(count).items()]


def clusters(quick: bool) -> str:
    data = np.random.default_rng(1).random(250_000 if quick else 2_500_000)
    problem = SUITE["gaussian8"]
    with (
        local_cluster(2) as cluster,
        distributed.Client(cluster) as client,
        bytes_received(client) as received,
    ):
        f = lambda x: data[(x * len(data)).astype(int)]  # noqa: E731
        ulam.integrate(f, 0, 1, n=2**16, jit=False, workers=client)
    default = partial(
        ulam.integrate, costly, [(0, 1)] * 3, n=2**12 if quick else 2**14, rng=1, jit=False
    )
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        ulam.integrate(problem.f, problem.bounds, workers=pool)
        here, there = seconds(
            partial(default, workers=1), partial(default, workers=pool), repeats=1
        )
    rows = [
        [
            "bytes that two Dask workers receive, over the size of a closure",
            sum(received) / data.nbytes,
        ],
        ["a default call at 1 ms a point on two processes, times as fast", here / there],
    ]
    return table(["measure", "value"], rows)


def overheads(quick: bool) -> str:
    problem = SUITE["gaussian8"]
    native = partial(ulam.integrate, problem.f, problem.bounds, method="sobol", rng=1)
    python = partial(ulam.integrate, slow, 0, 1, method="plain", jit=False, layout="point", rng=1)
    python = partial(python, n=2**13 if quick else 2**17)
    run, repeats = partial(native, n=2**24 if quick else 2**28), 2 if quick else 9
    with CountingPool(2, multiprocessing.get_context("spawn")) as pool:
        here, there = seconds(python, partial(python, workers=pool), repeats=3)
        pool.tasks, start = 0, time.process_time()
        elapsed = run(workers=pool, n=2**26 if quick else 2**30).elapsed
        task = (time.process_time() - start) / pool.tasks
        pause, start = 2 * elapsed / pool.tasks, time.process_time()
        waiting = deque(pool.submit(_idle, pause) for _ in range(4))
        for _ in range(60):
            waiting.popleft().result()
            waiting.append(pool.submit(_idle, pause))
        wait(waiting)
        bare_task = (time.process_time() - start) / 64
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
        ["the same for an empty task of that length, without `ulam`, ms", bare_task * 1e3],
    ]
    return table(["measure", "value"], rows)
