"""How soon a timeout and Ctrl-C act, in calls that are slow in each of their stages."""

import contextlib
import math
import signal
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import posteriors
import ulam
from report import table
from scipy import special, stats
from ulam.distributions import Density, MultivariateNormal, Normal

UNIT, LINE = (0, 1), (-np.inf, np.inf)
ENDLESS = 10**13
GRID = np.linspace(0, 1, 65)

Call = Callable[..., Any]


@cache
def _normals(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=shape)


def _fresh() -> float:
    """A parameter near 1, so that no table of an earlier call is used again."""
    return 1 + np.random.default_rng().random() / 100


def _ball(x: np.ndarray) -> np.ndarray:
    return np.sum(x**2, axis=0) < 1


def _waves(x: np.ndarray) -> np.ndarray:
    return np.sum(np.cos(7 * x) + x**2, axis=0)


def _long_loop(x: float) -> float:
    for k in range(20_000):
        x = math.sin(x) + 1 / (k + 2)
    return x


def _mean(law: Callable[[], Any]) -> Call:
    return lambda: partial(ulam.expect, lambda x: np.sum(np.cos(x), axis=0), law(), n=ENDLESS)


def _integral(f: Call, bounds: Any, **keywords: Any) -> Call:
    return lambda: partial(ulam.integrate, f, bounds, **{"n": ENDLESS} | keywords)


def _rows() -> Call:
    y = _normals(10**7)

    def f(m: float) -> Any:
        return -np.sum(np.log1p((y - m) ** 2))

    return partial(ulam.integrate, f, LINE, log=True, n=ENDLESS)


def _ways(count: int, d: int) -> Call:
    normals = _normals(count, d) / np.linalg.norm(_normals(count, d), axis=1, keepdims=True)

    def g(z: np.ndarray) -> Any:
        return np.min(5 - normals @ z, axis=0)

    return partial(ulam.probability, g, [Normal()] * d, n=ENDLESS)


def _gaussian(d: int) -> Call:
    factor = _normals(d, d) / np.sqrt(d) + np.eye(d)

    def f(x: np.ndarray) -> Any:
        return -np.sum(np.log(np.cosh(factor @ x - 1)), axis=0)

    return partial(ulam.integrate, f, [LINE] * d, log=True, n=ENDLESS)


def _shells() -> Call:
    problem = posteriors.shells(np.random.default_rng(1))
    return partial(problem.estimate, ENDLESS, 1)


def _box() -> Call:
    law = MultivariateNormal(np.zeros(200), (np.eye(200) + 1) / 2)
    return partial(ulam.probability, lambda z: np.max(z + 1, axis=0), law, n=ENDLESS)


# Each gives a call that does not end by itself, and that takes a timeout.
TIMED: dict[str, Call] = {
    "integrate": _integral(_ball, [UNIT] * 5),
    "a callback": _integral(_ball, [UNIT] * 5, jit=False),
    "a callback of one point": _integral(lambda x, y: math.floor(x + y), [UNIT] * 2, jit=False),
    "a long trace": _integral(_long_loop, UNIT),
    "1,000 dimensions": _integral(_waves, [UNIT] * 1000),
    "1e7 rows of data": _rows,
    "a slow ufunc": _integral(lambda x: special.eval_legendre(2 * 10**6, x), UNIT),
    "a posterior with 100 parameters": partial(_gaussian, 100),
    "a learned map": _shells,
    "500 ways to fail": partial(_ways, 500, 50),
    "a normal box in 200 dimensions": _box,
    "stats.exponnorm": _mean(lambda: [stats.exponnorm(_fresh())]),
    "stats.norminvgauss": _mean(lambda: [stats.norminvgauss(_fresh(), 0.5)]),
    "stats.zipf": _mean(lambda: [stats.zipf(1.5 * _fresh())]),
    "1,000 gamma marginals": _mean(lambda: [stats.gamma(k * _fresh()) for k in range(1, 1001)]),
    "volume": lambda: partial(ulam.volume, _ball, [UNIT] * 20, n=ENDLESS),
    "importance_sample": lambda: partial(
        ulam.importance_sample, np.floor, Normal(), log_target=lambda x: -abs(x), n=ENDLESS
    ),
    "batch_means": lambda: partial(ulam.batch_means, np.cos, UNIT, n=ENDLESS),
    "minimize": lambda: partial(ulam.minimize, _waves, [(-3, 3)] * 30, n=ENDLESS),
    "maximize": lambda: partial(ulam.maximize, _waves, [(-3, 3)] * 3, n=ENDLESS, jit=False),
    "mlmc": lambda: partial(ulam.mlmc, ulam.models.EuropeanCall(), rmse=1e-5),
    "integrate_parametric": lambda: partial(
        ulam.integrate_parametric, lambda x, p: np.floor(9 * p * x), UNIT, GRID, n=ENDLESS
    ),
    "solve_fredholm": lambda: partial(
        ulam.solve_fredholm, lambda x, y: x * y, np.cos, UNIT, GRID, n=ENDLESS
    ),
}


def _again_and_again(call: Call, *args: Any, **keywords: Any) -> Call:
    def repeat() -> None:
        while True:
            call(*args, **keywords)

    return repeat


# These take no timeout.
UNTIMED: dict[str, Call] = {
    "grid_rule": lambda: _again_and_again(ulam.grid_rule, _waves, [UNIT] * 3, "simpson", n=10**9),
    "plan": lambda: _again_and_again(ulam.plan, _waves, [UNIT] * 8),
    "batch_means of 1e7 samples": lambda: _again_and_again(ulam.batch_means, _normals(10**7)),
    "integrate_out": lambda: _again_and_again(ulam.integrate_out, np.hypot, 0, UNIT),
    "Density": lambda: _again_and_again(Density, lambda x: abs(np.sin(300 * x)), UNIT),
}


@contextlib.contextmanager
def ctrl_c_after(seconds: float) -> Iterator[None]:
    """By a timer of the system's, which needs no thread of Python's to run."""
    earlier = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, earlier)


def _delay(make: Call, moment: float, is_timeout: bool) -> float:
    call, start = make(), time.perf_counter()
    if is_timeout:
        call(timeout=moment)
    else:
        with contextlib.suppress(KeyboardInterrupt), ctrl_c_after(moment):
            call()
    return time.perf_counter() - start - moment


def _longest_deaf(make: Call, seconds: float) -> float:
    """The longest time for which a call would not have heard a signal, within its first seconds."""
    call, heard = make(), [time.perf_counter()]

    def hear(*_: Any) -> None:
        heard.append(time.perf_counter())
        if heard[-1] - heard[0] > seconds:
            raise KeyboardInterrupt
        signal.setitimer(signal.ITIMER_REAL, 0.005)

    with contextlib.suppress(KeyboardInterrupt), ctrl_c_after(0.005):
        signal.signal(signal.SIGALRM, hear)
        call()
    return float(np.diff([*heard, time.perf_counter()]).max())


def stops(quick: bool) -> str:
    count, rng, rows = 2 if quick else 5, np.random.default_rng(0), []
    for name, make in (TIMED | UNTIMED).items():
        # One in each of equal parts of the logarithm's range.
        moments = 0.02 * 200 ** ((np.arange(count) + rng.random((2, count))) / count)
        interrupt = max(_delay(make, moment, False) for moment in moments[0])
        interrupt = max(interrupt, _longest_deaf(make, 2 if quick else 6))
        timeout = max(_delay(make, t, True) for t in moments[1]) if name in TIMED else ""
        rows.append([name, round(interrupt, 2), timeout and round(timeout, 2)])
    return table(["call", "Ctrl-C (s)", "timeout (s)"], rows)
