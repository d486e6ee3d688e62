"""Data, and workers that come and go, on Dask and on process pools."""

import logging
import multiprocessing
import os
import signal
import time
from concurrent.futures import ProcessPoolExecutor

import distributed
import numpy as np
import pytest
import ulam
from checks import UNIT, quietly
from estimators import facts
from long_runs import CountingPool, bytes_received, local_cluster
from ulam import _arguments, _executor

# Before any cluster has started.
THREADS = _arguments.thread_count(None)
DATA = np.random.default_rng(1).random(250_000)
RUN = {"n": 2**15, "rng": 1}


def lookup(x, data):
    return data[(x * len(data)).astype(int)] + x


def closure():
    data = DATA.copy()
    return lambda x: data[(x * len(data)).astype(int)] + x


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as cluster, distributed.Client(cluster) as client:
        yield client


def test_a_closure_reaches_each_worker_of_dask_once(client):
    f = closure()
    with bytes_received(client) as received:
        result = quietly(ulam.integrate, f, UNIT, workers=client, **RUN)
    assert facts(result) == facts(quietly(ulam.integrate, f, UNIT, **RUN))
    assert DATA.nbytes < sum(received) < 3 * DATA.nbytes
    assert not any(client.run(lambda: len(ulam._parcels.HELD)).values())


def test_a_scattered_future_works_in_args(client):
    there = quietly(
        ulam.integrate, lookup, UNIT, args=(client.scatter(DATA),), workers=client, **RUN
    )
    assert facts(there) == facts(quietly(ulam.integrate, lookup, UNIT, args=(DATA,), **RUN))


@pytest.mark.parametrize("is_traced", [False, True])
def test_the_tasks_of_a_pool_do_not_carry_the_data(is_traced):
    matrix = DATA[:60_000].reshape(-1, 200)
    f, d = (
        (lambda x: np.mean(np.cos(matrix @ x / 100), axis=0), 200) if is_traced else (closure(), 1)
    )
    run = lambda **it: ulam.integrate(
        f, *([[UNIT] * d] if is_traced else UNIT), method="plain", jit=is_traced, **RUN, **it
    )
    with CountingPool(2, multiprocessing.get_context("spawn")) as pool:
        result = run(workers=pool)
    assert facts(result) == facts(run()) and (result.backend == "native") == is_traced
    assert pool.tasks > 4 and pool.bytes < matrix.nbytes


def test_workers_that_cannot_read_the_file_get_the_data_with_their_tasks(monkeypatch):
    elsewhere = lambda _, parcel: parcel._replace(contents=None, path="no such file")
    monkeypatch.setattr(_executor.Tasks, "_send_ahead", elsewhere)
    run = lambda **it: facts(ulam.integrate(closure(), UNIT, method="plain", **RUN, **it))
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert run(workers=pool) == run()


def test_a_cluster_grows_from_nothing_and_loses_a_worker(monkeypatch):
    from ulam._dask import DaskTasks

    data, in_flight, collect = DATA.copy(), [], DaskTasks.collect
    f = lambda x, pause: time.sleep(pause * (len(x) > 1000)) or data[(x * len(data)).astype(int)]
    run = lambda **it: facts(
        ulam.integrate(f, UNIT, method="plain", n=2**21, rng=1, jit=False, **it)
    )

    def watched(tasks):
        in_flight.append(len(tasks.futures))
        if len(in_flight) == 3:
            cluster.scale(3)
        if in_flight[-1] > 6 and sum(count > 6 for count in in_flight) == 1:
            os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)
        return collect(tasks)

    monkeypatch.setattr(DaskTasks, "collect", watched)
    with local_cluster(0) as cluster, distributed.Client(cluster) as client:
        assert run(args=(0.03,), workers=client) == run(args=(0,))
    assert in_flight[0] <= 3 and max(in_flight) > 6


def test_a_timeout_logs_nothing(client, caplog):
    f = lambda x: time.sleep(0.05) or x
    with caplog.at_level(logging.WARNING):
        result = quietly(ulam.integrate, f, UNIT, method="plain", n=1e10, timeout=1, workers=client)
        time.sleep(0.3)
    assert result.diagnostics["timed_out"] and not caplog.records


def test_a_cluster_leaves_local_runs_their_threads(client):
    assert _arguments.thread_count(None) == THREADS
