"""However a random program is run, it gives what a plain loop over the points gives."""

import collections
import inspect

import numpy as np
import pytest
import random_types
import ulam
from checks import UNIT, programs, quietly, tape_of
from random_programs import FORMS, program
from ulam._tracer import UntraceableError
from ulam._tracer.array import RULES


def run(f, **keywords):
    return quietly(ulam.integrate, f, [UNIT] * 2, method="sobol", n=512, rng=1, **keywords)


@programs(25, 80)
@pytest.mark.parametrize("form", FORMS)
def test_random_programs(form, seeds):
    outcomes, rule = collections.Counter(), run(lambda x: 1 + 0 * x[0], keep=512)
    for seed in seeds:
        source, f, loop = program(form, seed)
        with np.errstate(all="ignore"):
            expected = loop(rule.points) @ rule.weights
        for jit in (None, False):
            try:
                result = run(f, jit=jit)
            except ValueError as error:
                assert "depends on the other points" in str(error), source
                outcomes["refused"] += 1
                continue
            assert result.value == pytest.approx(expected, rel=1e-10), f"{seed}, {jit}\n{source}"
            outcomes[result.backend] += 1
    assert outcomes["native"] > len(seeds) / 10 and outcomes["refused"] < len(seeds) / 2, outcomes


@programs(400, 4000)
def test_random_programs_with_integers_dtypes_and_tables(seeds):
    """With no check behind it, a tape gives the function's value, or nan so that it is asked."""
    x, known = np.random.default_rng(0).random((2, 40)), 0
    for seed in seeds:
        source, f = random_types.program(seed)
        with np.errstate(all="ignore"):
            try:
                expected = np.array([float(f(*point)) for point in x.T.tolist()])
                values = tape_of(f, 2)(x)[0]
            except (UntraceableError, ArithmeticError, TypeError, ValueError, MemoryError):
                continue
        is_known = ~np.isnan(values)
        assert values[is_known] == pytest.approx(expected[is_known], 1e-11), f"{seed}: {source}"
        known += is_known.mean()
    assert known > len(seeds) / 4


def positional_names(function):
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]


def test_each_rule_takes_its_options_in_numpys_order():
    compared = 0
    for function, rule in RULES.items():
        try:
            theirs, ours = positional_names(function), positional_names(rule)
        except (TypeError, ValueError):
            continue
        # The arrays come first, under any names. `_move` hands its options on to NumPy.
        for position, name in enumerate(ours):
            if name in theirs or position >= 2:
                assert theirs[position : position + 1] == [name], function
                compared += 1
    assert compared > 50


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.sqrt((x - 1.0) * (1 + 0j)).imag + np.sqrt(-(x + 0j)).imag,
        lambda x: np.angle((x + 0j) * -1) + np.angle(1j * x * 1j) + np.angle((x + 0j) / -2.0),
        lambda x: np.log(1 / (-x + 0j)).imag + np.angle(np.reciprocal(x * (-1 + 0j))),
        lambda x: np.log(np.conj(-x + 0j) / (2 + 0j)).imag + np.angle((x - 1 + 0j) ** 2 * -1),
        lambda x: (
            np.floor(np.log10(10.0 ** np.floor(20 * x))) + np.floor(np.log2(2 ** np.ceil(60 * x)))
        ),
        lambda x: 7 // (x > 0.5).astype(int) + 7 % (2 * x).astype(int),
        lambda x: np.arctan2((-x).astype(int), -1) + np.copysign(1, -(x > 0.5).astype(int)),
        lambda x: np.nan_to_num(np.log(x - 0.5), True, 3.0),
    ],
)
def test_zeros_powers_and_integers_are_numpys(f):
    call = {"method": "sobol", "n": 512, "rng": 1}
    with np.errstate(all="ignore"):
        native, called = (
            quietly(ulam.integrate, f, UNIT, jit=jit, **call) for jit in (True, False)
        )
    assert native.value == pytest.approx(called.value, rel=1e-13)
