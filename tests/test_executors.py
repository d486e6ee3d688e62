import math
import multiprocessing
import os
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

import distributed
import numpy as np
import pytest
import ulam
from checks import UNIT
from estimators import ESTIMATORS, facts
from long_runs import local_cluster


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(3) as pool:
        yield pool


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as cluster, distributed.Client(cluster) as client:
        yield client


@pytest.mark.parametrize("kind", ["threads", "processes", "client"])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_bits_are_those_of_a_local_run(name, kind, request):
    assert facts(ESTIMATORS[name](rng=1, workers=request.getfixturevalue(kind))) == facts(
        ESTIMATORS[name](rng=1)
    )


def test_tasks_that_span_many_chunks(processes):
    run = lambda workers: ulam.integrate(
        ulam.integrands.watson(), n=3 * 10**7, rng=1, workers=workers
    )
    assert facts(run(processes)) == facts(run(None))


@pytest.mark.parametrize("kind", ["processes", "client"])
def test_the_pilot_runs_on_the_workers_too(kind, request):
    here, calls = os.getpid(), []
    f = lambda x: (os.getpid() == here and calls.append(x)) or math.exp(x)
    ulam.integrate(f, UNIT, n=4096, rng=1, workers=request.getfixturevalue(kind))
    assert len(calls) < 40


def test_a_worker_that_dies_changes_nothing(client, tmp_path):
    here, mark = os.getpid(), str(tmp_path / "died")

    def f(x):
        if os.getpid() != here and x.size > 4000 and not os.path.exists(mark):
            os.makedirs(mark, exist_ok=True)
            os._exit(1)
        return np.exp(x)

    assert facts(ulam.integrate(f, UNIT, rng=1, workers=client)) == facts(
        ulam.integrate(f, UNIT, rng=1)
    )
    assert os.path.exists(mark)


@pytest.mark.parametrize("kind", ["threads", "processes", "client"])
def test_errors_reach_the_caller(kind, request):
    def f(x):
        if x.size > 4000:
            raise KeyError("remote")
        return x

    workers = request.getfixturevalue(kind)
    with pytest.raises(KeyError, match="remote"):
        ulam.integrate(f, UNIT, n=1e12, jit=False, workers=workers)
    with pytest.raises(ulam.IntegrandError) as caught:
        ulam.integrate(lambda x: np.sqrt(x - 0.01), UNIT, workers=workers)
    assert caught.value.point < 0.01


class Watched(Executor):
    _max_workers = 2

    def __init__(self, pool):
        self.pool, self.futures, self.most_pending = pool, [], 0

    def submit(self, *arguments):
        self.futures.append(self.pool.submit(*arguments))
        self.most_pending = max(
            self.most_pending, sum(not future.done() for future in self.futures)
        )
        return self.futures[-1]


def test_few_tasks_are_in_flight_and_a_stop_cancels_them():
    with ThreadPoolExecutor(1) as pool:
        watched = Watched(pool)
        result = ulam.integrate(
            lambda x: time.sleep(0.02) or x,
            UNIT,
            method="plain",
            n=1e12,
            timeout=1.5,
            workers=watched,
        )
        assert sum(not future.done() for future in watched.futures) <= 1
    assert 2 <= watched.most_pending <= 6 and result.diagnostics["timed_out"]
    # Past the first few rounds, only moments travel back.
    done = [future for future in watched.futures if not future.cancelled()]
    assert max(len(future.result()) for future in done[-3:]) < 20_000
