"""However an integrand is typed, it gives the result of the documented form."""

import ctypes
import functools
import math

import numba
import numpy as np
import pytest
import sympy
import ulam
from checks import UNIT, assert_close
from scipy import LowLevelCallable, stats

BOX = [(0, 1), (1, 2), (-1, 0.5)]


def run(f, bounds=BOX, **keywords):
    return ulam.integrate(f, bounds, method="sobol", n=1024, rng=1, **keywords)


def documented(x):
    return x[0] * np.exp(-np.sum(x**2, axis=0))


class Model:
    def __call__(self, x):
        return self.weight(x) * x[0]

    def weight(self, x):
        return np.exp(-(x * x).sum(0))

    def method(self, x, y, z):
        return x * math.exp(-x * x - y * y - z * z)


def branching(x, y, z):
    if x < 0:
        return 0
    return x * math.exp(-(x * x + y * y + z * z))


def looping(x):
    total = 0
    for coordinate in x:
        total += coordinate**2
    return float(x[0]) / math.exp(total)


X, Y, Z = sympy.symbols("x y z")
FORMULA = X * sympy.exp(-(X**2) - Y**2 - Z**2)

FORMS = {
    "an argument each": (lambda x, y, z: x * np.exp(-x * x - y * y - z * z), "native"),
    "partial": (
        functools.partial(lambda c, x, p: c * x[0] * np.exp(-np.sum(x**p, axis=0)), 1, p=2),
        "native",
    ),
    "callable object": (Model(), "native"),
    "bound method": (Model().method, "native"),
    "lambdify": (sympy.lambdify((X, Y, Z), FORMULA), "native"),
    "lambdify to math": (sympy.lambdify([(X, Y, Z)], FORMULA, "math"), "native"),
    "numba": (numba.njit(lambda x, y, z: x * math.exp(-x * x - y * y - z * z)), "native"),
    "vectorize": (np.vectorize(branching), "native"),
    "rows": (lambda x: x[:, 0] * np.exp(-np.sum(x**2, axis=1)), "native"),
    "last axis": (lambda x: x[..., 0] * np.exp(-np.sum(x**2, axis=-1)), "native"),
    "rows to a column": (
        lambda x: x[:, :1] * np.exp(-np.sum(x**2, axis=1, keepdims=True)),
        "native",
    ),
    "multivariate_normal": (
        lambda x: x.T[0] * np.pi**1.5 * stats.multivariate_normal(np.zeros(3), 0.5).pdf(x),
        "native",
    ),
    "sum with no axis": (lambda x: x[0] * np.exp(-np.sum(x**2)), "native"),
    "norm with no axis": (lambda x: x[0] * math.exp(-(np.linalg.norm(x) ** 2)), "native"),
    "dot": (lambda x: x[0] * np.exp(-x @ x), "native"),
    "a loop": (looping, "native"),
    "a branch": (branching, "native"),
    "star": (lambda *x: x[0] * np.exp(-(x[0] ** 2) - x[1] ** 2 - x[2] ** 2), "native"),
}


@pytest.mark.parametrize("name", FORMS)
def test_forms(name):
    f, backend = FORMS[name]
    result = run(f)
    assert result.value == pytest.approx(run(documented).value, rel=1e-13)
    assert run(f, jit=False).value == pytest.approx(result.value, rel=1e-13)
    assert (type(result.value), result.backend) == (float, backend)


@pytest.mark.parametrize("bounds", [(0, 2), [(0, 2)]])
@pytest.mark.parametrize(
    "f",
    [
        np.exp,
        math.exp,
        lambda x: np.exp(x[0]),
        lambda x: np.exp(x[:, 0]),
        lambda x: np.exp(np.sum(x)),
        lambda x: math.exp(x) if x > 0 else 0,
    ],
)
def test_one_dimension(f, bounds):
    assert run(f, bounds).value == pytest.approx(run(np.exp, (0, 2)).value, rel=1e-13)


def test_library_callables():
    assert_close(run(stats.norm.pdf, (-1, 1)), 2 * stats.norm.cdf(1) - 1, 1e-3)
    assert_close(
        run(stats.multivariate_normal([0, 0]).pdf, [(0, 1)] * 2),
        (stats.norm.cdf(1) - 0.5) ** 2,
        1e-3,
    )
    assert_close(run(np.multiply, [UNIT] * 2), 0.25, 1e-2)
    assert_close(run(lambda x: 1), 1.5, 1e-14)
    assert_close(run(lambda x, a, b: a * x[0] + b, args=(2, 3)), 6, 1e-3)
    assert_close(run(lambda x, y, z, a: a * x, args=2), 1.5, 1e-3)


@pytest.mark.parametrize("jit", [None, False])
@pytest.mark.parametrize("d", [2, 5, 6, 9, 11, 13, 53, 512])
def test_a_dimension_equal_to_a_batch_size_or_the_outputs(d, jit):
    bounds = [(k, k + 1) for k in range(d)]
    for f in (
        lambda x: 2 * x,
        lambda x: (2 * x).T,
        lambda x: np.stack([2 * x[:, k] for k in range(d)], axis=1),
    ):
        assert_close(run(f, bounds, jit=jit), 2.0 * np.arange(d) + 1, 1e-2)
    for k in (5, 9):
        assert_close(
            run(lambda x, k=k: np.stack([x[0]] * k, axis=-1), bounds, jit=jit), [0.5] * k, 1e-2
        )


@pytest.mark.parametrize("jit", [None, False])
def test_mixing_that_the_probes_cannot_see(jit):
    result = ulam.integrate(
        lambda x: x[0] * (np.sum(x**2) < 0.04), [UNIT] * 2, method="sobol", n=2**14, rng=1, jit=jit
    )
    assert_close(result, 0.2**3 / 3, 5e-2)


@pytest.mark.parametrize(
    ("f", "bounds", "keywords"),
    [
        (lambda x: x - x.mean(), UNIT, {}),
        (lambda x: x[0] / np.max(x[0]), BOX, {}),
        (lambda x: x[0] * np.exp(-np.sum(x**2)), BOX, {"layout": "dn"}),
        (lambda x: x[0] + np.roll(x[1], 1)[::-1], BOX, {}),
        (lambda *x: sum(x), BOX, {}),
    ],
)
def test_what_is_ambiguous_is_refused(f, bounds, keywords):
    with pytest.raises((ValueError, TypeError), match="layout="):
        run(f, bounds, **keywords)


def test_an_explicit_layout():
    assert_close(run(lambda *x: sum(x), layout="args"), 1.75 * 1.5, 1e-3)
    assert_close(run(lambda x: x[:, 1], layout="nd"), 2.25, 1e-3)
    assert_close(run(lambda x: x[1], layout="point"), 2.25, 1e-3)


@pytest.mark.parametrize(
    ("f", "kind", "text"),
    [
        (lambda x: x[0] + undefined, NameError, "undefined"),  # noqa: F821
        (lambda x: x[0].exp(), AttributeError, "exp"),
        (lambda x: x[0] + x[40], IndexError, "40"),
        (lambda x: math.exp(x[0]) + "a", TypeError, "unsupported operand"),
        (lambda x: x[:, 0] * int("b"), ValueError, "invalid literal"),
    ],
)
def test_a_bug_in_f_surfaces_as_itself(f, kind, text):
    with pytest.raises(kind, match=text):
        run(f)


def test_probes_lie_inside_the_domain():
    def f(x, y, z):
        assert np.all((x > 5) & (y > x) & (y < 2 * x) & (z < -7))
        return np.exp(z + 7 - y)

    bounds = [(5, np.inf), (lambda x: x, lambda x: 2 * x), (-np.inf, -7)]
    assert_close(
        ulam.integrate(f, bounds, method="sobol", n=2**15, rng=1),
        np.exp(-5) - np.exp(-10) / 2,
        1e-2,
    )


def test_a_long_pointwise_run_warns_once():
    with pytest.warns(ulam.PerformanceWarning, match="one point at a time") as caught:
        ulam.integrate(branching, BOX, n=2**17, jit=False)
    assert len(caught) == 1


def test_c_functions():
    double, pointer = numba.types.float64, numba.types.CPointer(numba.types.float64)
    single = LowLevelCallable(numba.cfunc(double(double))(lambda x: x * x).ctypes)
    several = LowLevelCallable(
        numba.cfunc(double(numba.types.intc, pointer))(lambda n, x: n * x[0] * x[1] * x[2]).ctypes
    )
    prototype = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_void_p)
    factor = ctypes.c_double(5)
    with_data = LowLevelCallable(
        prototype(lambda x, data: x * ctypes.c_double.from_address(data).value),
        ctypes.cast(ctypes.pointer(factor), ctypes.c_void_p),
    )
    assert_close(ulam.integrate(single, 0, 3, rng=1), 9, 1e-10)
    assert_close(run(several, [UNIT] * 2, args=4), 3, 1e-2)
    assert_close(run(with_data, UNIT), 2.5, 1e-3)
    assert run(single, UNIT).backend == "native"
    with pytest.raises(TypeError, match="one double"):
        run(single)
