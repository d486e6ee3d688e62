import contextlib
import io
import random
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import ulam
from checks import LINE, UNIT, assert_close
from estimators import ESTIMATORS, facts

FIXTURES = Path(__file__).parent / "fixtures"
BALL = ulam.integrands.ball(5)


def stop_at(call):
    """A progress function that acts as Ctrl-C at its given call."""
    seen = []

    def progress(estimate):
        seen.append(estimate)
        if len(seen) == call:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("name", ESTIMATORS)
def test_progress_reports_the_running_estimate(name):
    seen = []
    result = ESTIMATORS[name](rng=1, progress=seen.append)
    assert len(seen) >= 3 and seen[0].n < seen[-1].n <= result.n
    assert all(np.shape(estimate.value) == np.shape(result.value) for estimate in seen)
    assert facts(result) == facts(ESTIMATORS[name](rng=1))


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "progress", "shows"),
    [
        (io.StringIO, None, False),
        (io.StringIO, True, True),
        (Terminal, None, True),
        (Terminal, False, False),
    ],
)
def test_when_the_bar_shows(stream, progress, shows, monkeypatch):
    monkeypatch.setattr(ulam._progress, "DELAY", 0.1)
    with contextlib.redirect_stderr(stream()) as output:
        slow = lambda x: time.sleep(0.01) or x
        ulam.integrate(slow, UNIT, method="plain", n=1e14, timeout=0.8, progress=progress)
    assert (
        ("±" in output.getvalue() and "left" in output.getvalue())
        if shows
        else output.getvalue() == ""
    )


@pytest.mark.parametrize("method", ["plain", "sobol", "stratified"])
def test_a_timeout_gives_a_valid_estimate(method):
    result = ulam.integrate(BALL, method=method, n=1e14, timeout=0.5, rng=1)
    assert_close(result, BALL.exact, 5e-2)
    assert result.diagnostics["timed_out"] and result.n < 1e12
    if method == "sobol":
        assert (result.n // result.diagnostics["replicates"]).bit_count() == 1


def test_a_run_that_ends_in_its_pilot_is_unreliable():
    slow = lambda x: time.sleep(0.05) or np.exp(x)
    with pytest.warns(ulam.AccuracyWarning, match="stopped before"):
        result = ulam.integrate(slow, UNIT, n=1e9, timeout=1, rng=1)
    assert not result.reliable
    assert np.isnan(result.value) or abs(result.value - (np.e - 1)) < 5 * result.stderr


def test_ctrl_c_in_the_integrand_keeps_the_estimate():
    calls = stop_at(30)
    with pytest.raises(KeyboardInterrupt, match="±") as caught:
        ulam.integrate(lambda x: calls(x) or np.exp(x), UNIT, method="sobol", rng=1)
    assert_close(caught.value.estimate, np.e - 1, 1e-4)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_resuming_gives_the_bits_of_an_unbroken_run(name, tmp_path):
    run, path = ESTIMATORS[name], tmp_path / "run.ulam"
    with pytest.raises(ulam.Interrupted) as caught:
        run(checkpoint=path, progress=stop_at(3))
    resumed = run(checkpoint=path)
    assert resumed.seed == caught.value.estimate.seed
    assert facts(resumed) == facts(run(rng=resumed.seed)) == facts(run(checkpoint=path))


@pytest.mark.parametrize("method", ["plain", "sobol", "stratified", "auto"])
def test_an_error_in_mid_round_loses_nothing(method, tmp_path):
    counts, failing = [], [True]

    def f(x):
        counts.append(x.size)
        if failing and sum(counts) > 800_000:
            raise OSError("disk")
        return np.exp(-x * x)

    with pytest.raises(OSError, match="disk"):
        ulam.integrate(f, LINE, method=method, rng=1, checkpoint=tmp_path / "a")
    failing.clear()
    resumed = ulam.integrate(f, LINE, method=method, rng=1, checkpoint=tmp_path / "a")
    assert sum(counts) < resumed.n + 80_000
    assert facts(resumed) == facts(ulam.integrate(f, LINE, method=method, rng=1))


@pytest.mark.parametrize("method", ["plain", "sobol", "stratified", "auto"])
@pytest.mark.parametrize("more", [{"n": 10**6}, {"rtol": 1e-3}])
def test_a_finished_run_carries_on(method, more, tmp_path):
    counts = []
    f = lambda x: counts.append(x.shape[1]) or BALL(x) * (x[0] < x[1])
    first = ulam.integrate(
        f, BALL.bounds, method=method, n=30_000, rng=1, checkpoint=tmp_path / "a"
    )
    second = ulam.integrate(f, BALL.bounds, method=method, rng=1, checkpoint=tmp_path / "a", **more)
    assert_close(second, BALL.exact / 2, 4e-3)
    assert second.map == first.map and second.n > 20 * first.n
    assert 0 <= sum(counts) - second.n <= 2 * 200


KILLED = """
import sys, numpy as np, ulam, ulam._checkpoint
ulam._checkpoint.INTERVAL = 0.01
print(flush=True)
f = lambda x: np.sum(np.sin(x) ** 2, axis=0) < 2
print(ulam.integrate(f, [(0, 2)] * 6, n=2**27, rng=1, checkpoint=sys.argv[1]).value.hex())
"""


@pytest.mark.study
def test_a_run_that_is_killed_again_and_again(tmp_path, python):
    moments, sizes = random.Random(1), set()
    for _ in range(8):
        with subprocess.Popen(
            [sys.executable, "-c", KILLED, tmp_path / "a"], stdout=subprocess.PIPE
        ) as child:
            child.stdout.readline()
            time.sleep(moments.uniform(0.05, 0.3))
            child.kill()
        sizes.add((tmp_path / "a").exists() and (tmp_path / "a").read_bytes())
    assert len(sizes) > 2
    assert python(KILLED, tmp_path / "a") == python(KILLED, tmp_path / "b")
