"""Ctrl-C and a timeout end every public call, at any moment. `benches/stops.py` times them."""

import signal
import sys

import numpy as np
import pytest
import stops
import ulam
from checks import UNIT, assert_close

pytestmark = [
    pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="it needs POSIX timers"),
    pytest.mark.filterwarnings("ignore"),
]


class Deaf(BaseException):
    """A call went on after Ctrl-C."""


def deaf(*_):
    raise Deaf


@pytest.fixture
def watchdog():
    """Ends a call that has spent a minute of the processor, which would otherwise never end."""
    earlier = signal.signal(signal.SIGPROF, deaf)
    signal.setitimer(signal.ITIMER_PROF, 60, 1)
    yield
    signal.setitimer(signal.ITIMER_PROF, 0)
    signal.signal(signal.SIGPROF, earlier)


def moments(count, latest, name):
    return 0.002 * (latest / 0.002) ** np.random.default_rng(list(name.encode())).random(count)


@pytest.mark.parametrize(
    ("count", "latest"), [(3, 0.4), pytest.param(2, 3.0, marks=pytest.mark.study)]
)
@pytest.mark.parametrize("name", stops.TIMED | stops.UNTIMED)
def test_a_stop_at_a_random_moment(name, count, latest, watchdog):
    make, tracer = (stops.TIMED | stops.UNTIMED)[name], sys.gettrace()
    *interrupts, timeout = moments(count, latest, name)
    for moment in interrupts:
        call = make()
        with pytest.raises(KeyboardInterrupt), stops.ctrl_c_after(moment):
            call()
    if name in stops.TIMED:
        assert make()(timeout=timeout).n < stops.ENDLESS
    assert_close(ulam.integrate(np.exp, UNIT, n=2**12, rng=1), np.e - 1, 1e-4)
    assert sys.gettrace() is tracer


def test_every_public_function_is_stopped():
    functions = {name for name in ulam.__all__ if name.islower() and callable(getattr(ulam, name))}
    with open(stops.__file__) as source:
        text = source.read()
    assert {name for name in functions if f"ulam.{name}," not in text} == set()
