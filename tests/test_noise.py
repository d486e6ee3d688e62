"""A function that draws random numbers is never frozen, and its error bar is true."""

import functools
import math
import os
import random

import numpy as np
import pytest
import ulam
from checks import UNIT, assert_close, assert_rate, covers, quietly
from scipy import stats

OWN, LEGACY, PYTHONS = np.random.default_rng(), np.random.RandomState(), random.Random()


@pytest.fixture(autouse=True)
def seeded():
    random.seed(1)
    np.random.seed(1)  # noqa: NPY002
    OWN.bit_generator.state = np.random.default_rng(1).bit_generator.state
    LEGACY.seed(1)
    PYTHONS.seed(1)


class Model:
    def __init__(self):
        self.parts = {"noise": [OWN]}

    def __call__(self, x):
        return x + 100 * (self.parts["noise"][0].random() < 0.001)


def rare_jump(x):
    return x + 100 * (np.random.random() < 0.001)  # noqa: NPY002


@functools.cache
def cached_generator():
    return np.random.default_rng(1)


class Lazy:
    rng = None

    def __call__(self, x):
        self.rng = self.rng or np.random.default_rng(1)
        return x + 100 * (self.rng.random() < 0.001)


STREAM = iter(OWN.random, None)
SHARED = {
    "a cached generator": (lambda x: x + 100 * (cached_generator().random() < 0.001), 0.6),
    "a generator that the first call makes": (Lazy(), 0.6),
    "a stream": (lambda x: x + 100 * (next(STREAM) < 0.001), 0.6),
    "the system's entropy": (lambda x: x + 32 * (os.urandom(1)[0] == 0), 0.625),
    "Python's generator": (lambda x: x + random.gauss(0, 1), 0.5),
    "a rare jump": (rare_jump, 0.6),
    "SciPy's draw": (lambda x: math.exp(x) * (1 + 100 * stats.bernoulli.rvs(0.01)), 2 * math.e - 2),
    "a generator deep in an object": (Model(), 0.6),
    "an old generator": (lambda x: x * LEGACY.exponential(), 0.5),
    "an instance of Random": (lambda x: x + 50 * (PYTHONS.random() < 0.002), 0.6),
    "a new generator at each call": (lambda x: x + np.random.default_rng().normal(), 0.5),
    "one draw beside one for each": (
        lambda x: x + OWN.normal(size=np.shape(x)) + 100 * (OWN.random() < 0.001),
        0.6,
    ),
    "a draw in one branch": (lambda x: OWN.exponential(100.0) if x > 0.99 else 0.0, 1.0),
}


@pytest.mark.parametrize("method", ["auto", "plain"])
@pytest.mark.parametrize("case", SHARED)
def test_one_draw_for_a_call_has_a_true_error_bar(case, method):
    f, exact = SHARED[case]
    result = quietly(ulam.integrate, f, UNIT, method=method, n=2**15, rng=1)
    assert result.backend != "native"
    assert_close(result, exact, 0.1)


def test_draws_for_each_point_stay_in_batches():
    sizes = []

    def f(x):
        sizes.append(np.size(x))
        return x + OWN.gamma(0.7, size=np.shape(x))

    result = ulam.integrate(f, UNIT, n=2**14, rng=1)
    assert_close(result, 1.2, 0.01)
    assert result.reliable and len(sizes) < 1000


def test_shared_draws_cover():
    f = lambda x: x + OWN.normal()
    results = [quietly(ulam.integrate, f, UNIT, n=2**10, rng=seed) for seed in range(40)]
    assert_rate([covers(result, 0.5) for result in results], 0.94)


def reseeding(x):
    np.random.seed(3)  # noqa: NPY002
    return x + np.random.normal(size=np.shape(x))  # noqa: NPY002


RESEEDED = [
    lambda x: x + np.random.default_rng(0).normal(size=np.shape(x)),
    lambda x: x + np.random.RandomState(0).normal(size=np.shape(x)),
    lambda x: x + stats.norm.rvs(size=np.shape(x), random_state=4),
    reseeding,
]


@pytest.mark.parametrize("f", RESEEDED)
def test_a_generator_that_each_call_seeds_warns(f):
    with pytest.warns(ulam.AccuracyWarning, match="seed"):
        assert not ulam.integrate(f, UNIT, n=2**12, rng=1).reliable


def test_a_generator_that_is_within_reach_and_unused_costs_nothing():
    class Fit:
        rng = OWN
        data = np.random.default_rng(0).normal(size=5)

        def __call__(self, x):
            return x * self.data.sum()

    result = ulam.integrate(Fit(), UNIT, rng=1)
    assert result.backend == "native" and result.reliable
    assert_close(result, Fit.data.sum() / 2, 1e-10)


@pytest.mark.parametrize("entry", ["expect", "probability", "importance_sample"])
def test_every_entry_sees_noise(entry):
    normal = stats.norm()
    call, exact = {
        "expect": ((lambda x: x + OWN.normal(), normal), 0.0),
        "probability": ((lambda x: 1 - x - OWN.normal(), normal), stats.norm.sf(0.5**0.5)),
        "importance_sample": ((lambda x: np.exp(-x * x) * OWN.exponential(), normal), np.pi**0.5),
    }[entry]
    result = quietly(getattr(ulam, entry), *call, n=2**14, rng=1)
    assert_close(result, exact, 0.03)
