import math
import pickle

import numpy as np
import pytest
import ulam
from checks import HALF, LINE, UNIT, assert_close
from ulam import distributions, integrands

CASES = [
    ({"bounds": (0, np.nan)}, ValueError, "nan"),
    ({"bounds": [(0, 1), (0, 1, 2)]}, ValueError, "two limits"),
    ({"bounds": [(0, 1), 2]}, ValueError, "two limits"),
    ({"bounds": []}, ValueError, "two limits"),
    ({"bounds": None}, TypeError, "bounds is None"),
    ({"bounds": ("a", 1)}, TypeError, "real number"),
    ({"bounds": (0, 1j)}, TypeError, "real number"),
    ({"bounds": [0, 0], "upper": [1, 1, 1]}, ValueError, "different lengths"),
    ({"bounds": (-1e308, 1e308)}, ValueError, "overflows"),
    ({"bounds": [(0, np.cos)]}, ValueError, "first pair"),
    ({"n": 1}, ValueError, "at least 2"),
    ({"n": -5}, ValueError, "at least 2"),
    ({"n": 100.5}, ValueError, "whole"),
    ({"n": np.inf}, ValueError, "whole"),
    ({"n": np.nan}, ValueError, "whole"),
    ({"n": 1e30}, ValueError, "at most"),
    ({"n": "many"}, TypeError, "whole"),
    ({"method": "vegas"}, ValueError, "'sobol'"),
    ({"method": ulam.Sobol}, TypeError, r"ulam.Sobol\(\)"),
    ({"method": "adaptive", "n": 100}, ValueError, "too few"),
    ({"method": "lattice", "bounds": [UNIT] * 1025, "f": lambda x: x[0]}, ValueError, "1024"),
    ({"method": "sobol", "bounds": [UNIT] * 21202, "f": lambda x: x[0]}, ValueError, "21201"),
    ({"rng": -1}, ValueError, "negative"),
    ({"rng": 1.5}, TypeError, "Generator"),
    ({"workers": 0}, ValueError, "workers"),
    ({"rtol": -1}, ValueError, "rtol"),
    ({"rtol": 0}, ValueError, "both 0"),
    ({"atol": [1, 2]}, ValueError, "shape"),
    ({"confidence_level": 95}, ValueError, "0.95"),
    ({"layout": "rows"}, ValueError, "layout"),
    ({"jit": "yes"}, TypeError, "jit"),
    ({"f": 3}, TypeError, "function"),
    ({"f": lambda x: None}, TypeError, "numbers"),
    ({"f": lambda x: "x"}, TypeError, "numbers"),
    ({"f": lambda x: x[1:]}, ValueError, "shape"),
    ({"f": lambda x, y: x}, TypeError, "2 positional"),
    ({"f": lambda x: 1j * x, "log": True}, TypeError, "real logarithms"),
    ({"f": integrands.ball(3)}, ValueError, "3 coordinates"),
]


@pytest.mark.parametrize(("keywords", "kind", "text"), CASES)
def test_bad_arguments(keywords, kind, text):
    with pytest.raises(kind, match=text):
        ulam.integrate(**{"f": np.cos, "bounds": UNIT} | keywords)
    assert_close(ulam.integrate(np.cos, UNIT, n=4096, rng=0), math.sin(1), 1e-4)


@pytest.mark.parametrize("jit", [None, False])
@pytest.mark.parametrize("method", ["plain", "sobol", "auto"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_bad_value_names_its_point(bad, method, jit):
    f = lambda x, y: [x, np.where((x > 2.5) & (y < 0.1), bad, y)]
    with pytest.raises(ulam.IntegrandError, match=f"returned {bad} at x = ") as caught:
        ulam.integrate(f, [(2, 3), UNIT], method=method, jit=jit, rng=1)
    x, y = pickle.loads(pickle.dumps(caught.value)).point
    assert 2.5 < x < 3 and 0 < y < 0.1


@pytest.mark.parametrize(
    ("f", "bounds"),
    [
        (lambda x: np.log(x) * np.exp(-x * x), LINE),
        (lambda x: np.sqrt(1 - x * x), HALF),
        (lambda x: x**200 / (1 + x**202), HALF),
        (lambda x: np.nan * x, LINE),
        (lambda x, y: x, [(0, 2), (0, lambda x: np.sqrt(1 - x))]),
    ],
)
def test_nan_where_the_mass_lies_is_an_error(f, bounds):
    with pytest.raises(ulam.IntegrandError):
        ulam.integrate(f, bounds, rng=1)


def test_a_pointwise_function_raises_its_own_error():
    with pytest.raises(ValueError, match=r"domain|nonnegative") as caught:
        ulam.integrate(lambda x: math.sqrt(0.99 - x), UNIT, rng=1)
    assert not isinstance(caught.value, ulam.IntegrandError)


@pytest.mark.parametrize("calls", [1, 2, 20])
def test_an_exception_in_f_arrives_as_it_is(calls):
    seen = []

    def f(x):
        seen.append(1)
        if len(seen) == calls:
            raise KeyError("mine")
        return x

    with pytest.raises(KeyError, match="mine") as caught:
        ulam.integrate(f, UNIT, method="plain")
    assert caught.traceback[-1].name == "f"


def test_a_shape_that_changes_is_refused():
    with pytest.raises(ValueError, match="same number of values"):
        ulam.integrate(lambda x: [x] * (2 if len(x) < 100 else 3), UNIT, jit=False)


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda: distributions.Uniform(1, 1), "low < high"),
        (lambda: distributions.Uniform(0, np.inf), "finite"),
        (lambda: distributions.Linear(0, 1, -1, 1), "heights"),
        (lambda: distributions.Linear(0, 1, 0, 0), "heights"),
        (lambda: distributions.Exponential(0), "rate"),
        (lambda: distributions.Normal(0, -1), "std"),
        (lambda: distributions.Normal(np.nan, 1), "mean"),
        (lambda: distributions.MultivariateNormal([0, 0], [[1, 2], [2, 1]]), "positive definite"),
        (lambda: distributions.MultivariateNormal([0, 0], [[1, 1], [1, 1]]), "positive definite"),
        (lambda: distributions.MultivariateNormal([0, 0], [[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: distributions.MultivariateNormal([0, 0], np.eye(3)), "shapes"),
        (lambda: ulam.Sobol(1), "at least 2"),
        (lambda: integrands.gaussian([1, 2], [1, 2, 3]), "same length"),
        (lambda: integrands.gaussian([0], [1]), "positive"),
    ],
)
def test_bad_parameters(make, text):
    with pytest.raises(ValueError, match=text):
        make()
