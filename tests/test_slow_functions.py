"""Functions for which a whole block, or a whole pilot, is too long to wait or to lose."""

import ctypes
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import ulam
from checks import LINE, UNIT, quietly
from estimators import facts
from ulam.distributions import Normal


class Slow:
    """It takes some seconds for each point, and notes the size of each call."""

    def __init__(self, seconds):
        self.seconds, self.sizes = seconds, []

    def __call__(self, x):
        self.sizes.append(x.shape[1])
        time.sleep(self.seconds * x.shape[1])
        return np.exp(x[0] * x[1])


@pytest.mark.parametrize("method", ["auto", "sobol", "plain"])
def test_a_timeout_waits_for_a_short_call_and_keeps_what_it_has(method):
    f = Slow(2e-3)
    result = quietly(ulam.integrate, f, [UNIT] * 2, method=method, timeout=0.6, jit=False, rng=1)
    assert result.diagnostics["timed_out"] and max(f.sizes) <= 256
    assert abs(result.value - 1.3179022) < 5 * result.stderr < 0.5


def test_a_slow_c_function_is_stopped_between_two_points():
    calls = []
    slow = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(
        lambda x: calls.append(time.sleep(0.1)) or x
    )
    result = quietly(ulam.integrate, slow, UNIT, timeout=0.45, workers=1, rng=1)
    assert 2 <= len(calls) <= 6 and 0 < result.value < 1


def test_a_call_that_is_slow_whatever_its_size_gets_whole_blocks():
    sizes = []
    f = lambda x: sizes.append(time.sleep(0.01) or len(x)) or x
    ulam.integrate(f, UNIT, method="plain", n=2**17, jit=False, rng=1)
    assert max(sizes) >= 4096


def test_slices_and_shared_blocks_keep_the_bits():
    run = lambda f, **it: facts(ulam.integrate(f, [UNIT] * 2, n=2**13, jit=False, rng=1, **it))
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert run(Slow(0)) == run(Slow(1e-4)) == run(Slow(1e-4), workers=pool)


class Stopping:
    """It interrupts its run once it has been asked for so many points."""

    def __init__(self, f):
        self.f, self.count, self.limit = f, 0, np.inf

    def __call__(self, x):
        self.count += x.shape[1]
        if self.count > self.limit and x.shape[1] > 16:
            raise KeyboardInterrupt
        return self.f(x)


BANANA = lambda x: np.exp(-(x[0] ** 2) / 8 - (x[1] - x[0] ** 2) ** 2 - x[2] ** 2)
PILOTS = {
    "banana": (BANANA, lambda f, **it: ulam.integrate(f, [LINE] * 3, **it)),
    "event": (lambda z: 5 - abs(z[0]), lambda g, **it: ulam.probability(g, [Normal()] * 3, **it)),
}


def stopped(run, f, limit, **keywords):
    f.count, f.limit = 0, limit
    with pytest.raises(ulam.Interrupted):
        run(f, **keywords)
    f.count, f.limit = 0, np.inf


@pytest.mark.parametrize("name", PILOTS)
def test_a_pilot_resumes_to_the_same_bits_and_repeats_little(name, tmp_path):
    f, run = Stopping(PILOTS[name][0]), PILOTS[name][1]
    keywords = {"n": 2**16, "rng": 1, "jit": False}
    whole = run(f, **keywords)
    third = whole.diagnostics["pilot_evaluations"] // 3
    for _ in range(2):
        stopped(run, f, third, checkpoint=tmp_path / "a", **keywords)
    assert facts(run(f, checkpoint=tmp_path / "a", **keywords)) == facts(whole)
    assert f.count < whole.n - third


def test_the_pilot_of_another_function_is_not_used(tmp_path):
    run, keywords = PILOTS["banana"][1], {"n": 2**16, "rng": 1, "jit": False}
    stopped(run, Stopping(BANANA), 5000, checkpoint=tmp_path / "a", **keywords)
    other = Stopping(lambda x: BANANA(x - 3))
    assert facts(run(other, checkpoint=tmp_path / "a", **keywords)) == facts(run(other, **keywords))


def test_mlmc_keeps_its_history_over_a_resume(tmp_path):
    run = lambda: ulam.mlmc(ulam.models.EuropeanCall(), rmse=0.02, rng=1, checkpoint=tmp_path / "a")
    first = run()
    assert len(first.history.n) > 2
    np.testing.assert_array_equal(run().history.value, first.history.value)
