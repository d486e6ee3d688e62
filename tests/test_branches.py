"""Functions that branch on the point run natively, with the values that Python gives."""

import inspect
import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
import ulam
from checks import UNIT, assert_close, assert_traces, programs, quietly, tape_of
from random_flow import flow
from styles import STYLES
from ulam._tracer import UntraceableError

POINTS = np.random.default_rng(1).random((2, 60))
RUN = {"method": "sobol", "n": 512, "rng": 1}


@programs(60, 150)
def test_random_flow(seeds):
    refused = 0
    for seed in seeds:
        source, f = flow(seed)
        try:
            assert_traces(f, POINTS, message=f"{seed}\n{source}")
        except UntraceableError:
            refused += 1
    assert refused <= len(seeds) / 20


@pytest.mark.parametrize("name", STYLES)
def test_scientists_code_runs_natively(name):
    _, f, bounds = STYLES[name]
    native, called = (quietly(ulam.integrate, f, bounds, jit=jit, **RUN) for jit in (True, False))
    assert native.value == pytest.approx(called.value, rel=1e-10, abs=0)


def counting(*x):
    total = 0
    for i, value in enumerate(x):
        if value < 0.2:
            continue
        total += 1 if value > x[i - 1] else value
    return total


def test_branches_in_a_loop_cost_in_proportion():
    few, many = (tape_of(counting, d).cost for d in (20, 200))
    assert many < 12 * few
    assert_traces(counting, np.random.default_rng(0).random((200, 30)))


def careful(x):
    if x < 0.5:
        return math.log(0.5 - x) + 1 / (x - 0.75)
    if x > 2:
        warnings.warn("never", stacklevel=1)
        raise RuntimeError("never")
    return math.sqrt(x - 0.5)


@pytest.mark.parametrize("wrap", [lambda f: f, np.vectorize])
def test_a_branch_that_is_not_taken_leaves_no_trace(wrap):
    result = ulam.integrate(wrap(careful), UNIT, n=2**14, rng=1, jit=True)
    assert_close(result, 0.5 * math.log(0.5) - 0.5 - math.log(3) + 2**0.5 / 6, 1e-3)
    assert not result.diagnostics.get("nonfinite")


def raising(x):
    if abs(x - 0.3123) < 1e-3:
        raise KeyError("forbidden")
    return x


def asserting(x):
    assert np.all(abs(x - 0.3123) > 1e-3), "forbidden"
    return x


@pytest.mark.parametrize("f", [raising, asserting])
@pytest.mark.parametrize("has_executor", [False, True])
def test_a_rare_branch_that_raises_does_raise(f, has_executor):
    with (
        ThreadPoolExecutor(2) as pool,
        pytest.raises((KeyError, AssertionError), match="forbidden"),
    ):
        ulam.integrate(f, UNIT, method="plain", n=2**13, rng=1, workers=pool if has_executor else 2)


def hidden(x):
    if abs(math.sin(1 / (x + 0.01))) < 2e-3:
        return float(str(round(1e3 * x)))
    return x


@pytest.mark.parametrize("has_executor", [False, True])
def test_a_rare_branch_that_cannot_be_traced_counts(has_executor):
    with ThreadPoolExecutor(2) as pool:
        run = RUN | {"n": 2**13, "workers": pool if has_executor else 2}
        result, called = (
            quietly(ulam.integrate, hidden, UNIT, jit=j, **run) for j in (None, False)
        )
    assert result.value == pytest.approx(called.value) and result.backend == "python"
    assert (
        f"test_branches.py, line {inspect.getsourcelines(hidden)[1] + 2}" in result.backend_reason
    )


HITS, TALLY = [], 0


def noting(x):
    if x > 2:
        HITS.append("far")
    return x


def tallying(x):
    global TALLY
    if abs(x - 0.3123) < 1e-3:
        TALLY += 1
    return x


def test_a_side_effect_in_a_branch_happens_only_for_real_points():
    assert ulam.integrate(noting, UNIT, **RUN).backend == "native" and not HITS
    result = ulam.integrate(tallying, UNIT, **RUN | {"n": 2**13})
    assert TALLY >= 8 and "TALLY" in result.backend_reason


def halving(x):
    turns = 0
    while x < 0.5:
        x, turns = 2 * x, turns + 1
    return turns


def test_a_loop_that_ends_by_the_point():
    result = ulam.integrate(halving, (2**-9, 1), n=2**14, rng=1, jit=True)
    assert_close(result, 1 - 10 / 2**9, 1e-2)
    # No sample needs so many turns, so the tape has no value.
    assert np.isnan(tape_of(lambda x: halving(abs(x)), 1)(np.array([[1e-200]]))).all()


def test_vectorize_gives_each_point_the_type_that_it_has_alone():
    f = np.vectorize(lambda x: 0 if x < 0.1 else x)
    assert_close(ulam.integrate(f, UNIT, n=2**14, rng=1, jit=True), 0.495, 1e-3)


def test_math_does_not_raise_under_numba():
    f = numba.njit(lambda x: math.exp(math.log(max(x - 0.5, 0.0))))
    assert_close(ulam.integrate(f, UNIT, n=2**14, rng=1, jit=True), 0.125, 1e-3)


def aliased(x, y):
    first, second = [x], [y]
    chosen = first if x > y else second
    chosen[0] += 1
    return first[0] + 2 * second[0]


def aliased_arrays(x, y):
    first, second = np.array([x]), np.array([y])
    chosen = first if x > y else second
    chosen += 1
    return first[0] + 2 * second[0]


def read_on(x, y):
    items = iter([1.0, 2.0, 3.0, 4.0, 5.0])
    for item in items:
        if item > 3 * x:
            break
    return next(items) * y


def by_cases(x, y):
    match int(3 * x):
        case 0:
            return {0: y, 1: 2.0}[y > 0.5]
        case 1 | 5:
            return [math.sin, math.cos][int(2 * y)](x)
    return sum(sorted([x, y, 0.7])[: 1 + (y > 0.5)])


@pytest.mark.parametrize("f", [aliased, aliased_arrays, read_on, by_cases])
def test_what_cannot_be_merged_is_followed_path_by_path(f):
    assert_traces(f, POINTS)


def test_messages_made_of_the_point_are_not_believed():
    f = lambda x: float(len(f"{x:.1f}") + len(str(x > 0.5)) if x > 0.2 else 0)
    result, called = (ulam.integrate(f, UNIT, jit=jit, **RUN) for jit in (None, False))
    assert result.value == called.value
