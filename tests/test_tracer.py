import cmath
import math
import random
import re
import time

import mpmath
import numpy as np
import pytest
import ulam
from checks import UNIT, assert_close, quietly
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats
from ulam._tracer import Subject, trace

RNG = np.random.default_rng(0)
A, B, V = RNG.normal(size=(4, 4)), RNG.normal(size=(7, 4)), RNG.normal(size=4)
POINTS = RNG.uniform(-2, 2, (4, 301))


def traced(f, x):
    """The tape's values at `x`, in the shape of NumPy's."""
    expected = np.asarray(f(x.copy()))
    is_complex = expected.dtype.kind == "c"
    values = trace(Subject(f, lambda x: (x,), (), len(x), is_complex=is_complex)).function(x)
    return (values[::2] + 1j * values[1::2] if is_complex else values).reshape(
        expected.shape
    ), expected


def accumulate(x):
    total = np.zeros(x.shape[1])
    for k, row in enumerate(x):
        total += k * row
    total *= np.ones(len(x[0]))
    return total


def masks(x):
    out = np.zeros_like(x[0])
    inside = (x[0] > 0) & ~(x[1] > 1) | (x[2] < -1)
    out[inside] = np.exp(x[1][inside]) + x[:, inside].sum(axis=0)
    out[~inside] += 2
    y = x.copy()
    y[y < 0] = 0
    y[y > 1] = np.log(y[y > 1])
    y[1:3, inside] = 7
    return y + out


def views(x):
    first = x[0]
    first *= 2
    x.T[:, 1] -= 1
    x[[3, 2]] = x[2:] ** 2
    return x


def filling(x):
    out = np.empty((2, x.shape[1]), dtype=complex)
    out[0], out[1] = x[0], 1j * np.asarray(x, dtype=float)[1]
    np.multiply(out, 2, out=out, where=x[2] > 0)
    return out


def path(x):
    import numpy

    price = numpy.ones_like(x[0])
    for step in range(360):
        price = price * (1 + 0.01 * x[step % 4])
    return price


class Stacker:
    def stack(self, x):
        return np.array([x[0], x[1] * 1j])


EXPRESSIONS = [
    accumulate,
    masks,
    views,
    filling,
    path,
    lambda x: Stacker().stack(x),
    lambda x: (x[0] // 0.3, x[1] % -0.7, 2 ** x[2], abs(x[3]) ** x[0], -(x[0] ** -3), x[1] ** 7),
    lambda x: [
        (x[0] > 0) + (x[1] > 0),
        (x[0] > 0) * 1 + (x[1] > 0),
        (x[0] > 0) ^ (x[1] <= 1),
        x[2].astype(int),
    ],
    lambda x: np.select([x[0] < -1, x[1] < 0], [x[2], 3], x[3]) + np.where(x[0], x[1], 0),
    lambda x: (
        np.clip(x, -1, x[0] ** 2)
        + x.clip(min=0)
        + np.logaddexp(x, x[1])
        + np.hypot(x, 2)
        + np.sinc(x)
    ),
    lambda x: (
        np.polyval([1, -2, 3], x)
        + np.round(x, 1)
        + np.sign(x)
        + np.heaviside(x, 0.5)
        + np.arctan2(x, x[0])
    ),
    lambda x: (
        np.interp(x, [-1, 0, 1.5], [3, 1, 2]) + np.piecewise(x, [x < 0, x > 1], [np.sin, 5, np.cos])
    ),
    lambda x: [
        g(x, axis=0)
        for g in (np.sum, np.prod, np.mean, np.min, np.max, np.std, np.var, np.linalg.norm)
    ],
    lambda x: [
        x.sum(0),
        x.prod(0),
        x.mean(axis=-2),
        x.min(0),
        x.T.max(1),
        (x > 0).all(0),
        (x > 1).any(0),
        (x > 0).sum(0),
    ],
    lambda x: (
        np.cumsum(x, axis=0)
        + x.cumprod(0)
        + np.roll(x, 1, axis=0)
        + np.diff(x, axis=0, prepend=0)
        + np.sort(x, axis=0)
    ),
    lambda x: (
        [np.linalg.norm(x, p, axis=0) for p in (1, 3, np.inf)]
        + [np.average(x, axis=0, weights=V**2)]
    ),
    lambda x: (
        np.maximum.reduce([x[0], x[1], x[2]])
        + np.sum([x[0], x[3]], axis=0)
        + sum(x)
        + np.logaddexp.reduce(x)
    ),
    lambda x: np.vstack(
        [A @ x, (x.T @ B.T).T, np.dot(B, x), V @ x, x.T.dot(V), np.linalg.solve(A, x), (A + 1j) @ x]
    ),
    lambda x: (
        np.einsum("in,ij,jn->n", x, A, x) + np.einsum("i...,i...", x, x) + np.einsum("in->n", x)
    ),
    lambda x: np.tensordot(B, x, 1) * np.outer(B[:, 0], x[0]),
    lambda x: (
        np.sum((x[:, None] - x[None, :]) ** 2, axis=(0, 1))
        + x[::-2][1]
        + x[[0, 2]].sum(0)
        + x[V > 0].sum(0)
    ),
    lambda x: np.sum(x.reshape(2, 2, -1) * np.stack([x[:2], x[2:]]), axis=1),
    lambda x: (
        np.concatenate([x[1:], np.zeros((1, x.shape[1]))])
        + np.column_stack(list(x)).T
        + np.flip(x, 0)
    ),
    lambda x: (
        np.exp(1j * x[0]) * (x[1] - 2j) / (x[2] + 1j * x[3])
        + (x[0] + 1j) ** 3
        - (x[1] + 1j) ** -0.3
    ),
    lambda x: [
        g(x[0] + 1j * x[1])
        for g in (np.sqrt, np.log, np.sin, np.cos, np.tan, np.sinh, np.cosh, np.tanh, np.conj)
    ],
    lambda x: (
        abs(np.sum(np.exp(2j * x), axis=0)) + np.angle(x[0] + 1j) + np.prod(x + 1j, axis=0).imag
    ),
    lambda x: [
        g(x / 5 + 0.5)
        for g in (
            special.erf,
            special.erfc,
            special.ndtr,
            special.ndtri,
            special.gammaln,
            special.expit,
        )
    ],
    lambda x: [
        special.logsumexp(x, axis=0),
        special.xlogy(x[0], 3 + x[1]),
        special.gamma(x[0]),
        special.j0(x[1]),
        special.logit(x[0] / 5 + 0.5),
    ],
    lambda x: (
        stats.norm.cdf(x, 1, 2)
        + stats.norm.pdf(x, scale=x[0] ** 2 + 1)
        + stats.norm.ppf(x / 5 + 0.5)
        + stats.norm.logpdf(x)
    ),
]


@pytest.mark.parametrize("f", EXPRESSIONS)
def test_expressions_trace_to_numpys_values(f, instruction_set):
    np.testing.assert_allclose(*traced(f, POINTS), rtol=1e-11, atol=1e-13)
    assert (
        quietly(ulam.integrate, f, [(0.1, 1.9)] * 4, method="plain", n=2, jit=True).backend
        == "native"
    )


EXTREMES = [
    0.0,
    -0.0,
    1.0,
    -1.0,
    0.5,
    2.0,
    np.inf,
    -np.inf,
    np.nan,
    5e-324,
    1e-310,
    1e-160,
    1e160,
    1.7e308,
    -1e22,
    710.0,
    -745.0,
]
INPUTS = np.concatenate(
    [np.reshape(np.meshgrid(EXTREMES, EXTREMES), (2, -1)), RNG.normal(size=(2, 150)) * 3], axis=1
)

EXACT = {
    1: [
        np.negative,
        np.abs,
        np.square,
        np.sqrt,
        np.floor,
        np.ceil,
        np.rint,
        np.trunc,
        np.sign,
        np.reciprocal,
    ],
    2: [
        np.add,
        np.subtract,
        np.multiply,
        np.divide,
        np.fmod,
        np.remainder,
        np.copysign,
        np.heaviside,
    ],
}
EXACT[2] += [
    lambda a, b: 1.0 * (a < b),
    lambda a, b: np.where(a >= b, a, -b),
    lambda a, b: np.maximum(a, b) + 0.0,
    lambda a, b: np.fmin(a, b) + 0.0,
]
ROUNDED = [
    np.exp,
    np.expm1,
    np.exp2,
    np.log,
    np.log1p,
    np.log2,
    np.log10,
    np.sin,
    np.cos,
    np.tan,
    np.sinh,
    np.cosh,
    np.tanh,
    np.cbrt,
]
ROUNDED += [
    np.arcsin,
    np.arccos,
    np.arctan,
    np.arcsinh,
    np.arccosh,
    np.arctanh,
    np.power,
    np.hypot,
    np.arctan2,
    special.erf,
    special.expit,
]

leaves = st.sampled_from([0, 1, 0, 1, 0.5, -1.0, 3.0, 1e-3, 0.0])
trees = st.recursive(
    leaves,
    lambda tree: (
        st.tuples(st.sampled_from(EXACT[1]), tree)
        | st.tuples(st.sampled_from(EXACT[2] + EXACT[2][:3]), tree, tree)
    ),
    max_leaves=25,
)


def evaluate(tree, x):
    if isinstance(tree, tuple):
        return tree[0](*(evaluate(branch, x) for branch in tree[1:]))
    return x[tree] if isinstance(tree, int) else np.full_like(x[0], tree)


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(ROUNDED), trees, trees)
def test_random_expressions(instruction_set, outer, left, right):
    """Arithmetic keeps NumPy's bits, so any function of it keeps its own accuracy."""
    # The sign of a nan is arbitrary, and copysign would show it.
    x = INPUTS if "copysign" not in str((left, right)) else INPUTS[:, -150:] ** 2
    with np.errstate(all="ignore"):
        values, expected = traced(lambda x: [evaluate(left, x), evaluate(right, x)], x)
        if "copysign" not in str((left, right)):
            np.testing.assert_array_equal(values, expected)
            f = lambda x: outer(*[evaluate(tree, x) for tree in (left, right)][: outer.nin])
            np.testing.assert_allclose(*traced(f, x), rtol=2e-15, atol=1e-307)


def test_the_normal_quantile_is_within_4_ulp(instruction_set):
    p = np.concatenate(
        [
            RNG.random(600),
            10 ** -RNG.uniform(1, 323, 200),
            10 ** -RNG.uniform(0, 20, 400),
            1 - 10 ** -RNG.uniform(1, 15.9, 100),
        ]
    )
    values, _ = traced(lambda x: special.ndtri(x[0]), p[None])
    with mpmath.workdps(40):
        errors = [
            float((mpmath.ncdf(x) - u) / mpmath.npdf(x)) for x, u in zip(values, p, strict=True)
        ]
    assert np.max(np.abs(errors / np.spacing(values))) <= 4


def test_functions_of_one_point():
    def f(x, y):
        parts = np.zeros(2)
        parts[0], parts[1] = math.atan2(x, y) + math.erf(x), max(x, y, 0.4) - min(x, y)
        return (
            complex(math.log(2 + x, 10), parts.sum()) * cmath.exp(1j * y)
            + math.fsum([x, y])
            + math.hypot(x, y)
        )

    native, called = (
        ulam.integrate(f, [UNIT] * 2, method="sobol", n=512, rng=1, jit=jit)
        for jit in (True, False)
    )
    assert native.value == pytest.approx(called.value, rel=1e-13)


COUNTER, SCALE, LOG = 0, 1.0, []
TALLY = np.zeros(1)


def counts(x):
    global COUNTER
    COUNTER += 1
    return x


def counts_in_an_array(x):
    TALLY[0] += 1
    return x


class Recorder:
    def __call__(self, x):
        self.last = x
        return x


def catches(x):
    try:
        return x if x.max() < 2 else 0 * x
    except Exception:
        return 0 * x


def too_long(x):
    y = x
    for _ in range(60_000):
        y = np.abs(y)
    return y


FALLBACKS = [
    (lambda x: np.frompyfunc(abs, 1, 1)(x).astype(float), "needs Python"),
    (lambda x: np.linalg.svd(x[:, None, None])[1], "numpy.linalg.svd"),
    (lambda x: np.linalg.det(x[:, None, None] ** (1 / 9) * np.eye(9)), "more than 8 rows"),
    (lambda x: optimize.brentq(lambda t: t - x, -1, 2), "scipy.optimize.brentq"),
    (lambda x: x * (len({k for k in range(9) if x * k % 0.1 > 0.05}) < 10), "more than 64 paths"),
    (lambda x: x + 1e-3 * RNG.normal(size=x.shape), "random"),
    (lambda x: x + 1e-9 * random.random(), "random"),
    (lambda x: x + (np.random.random(len(x)) < 1e-12), "random"),  # noqa: NPY002
    (lambda x: (LOG.append(x), x)[1], "LOG"),
    (counts, "COUNTER"),
    (counts_in_an_array, "TALLY"),
    (Recorder(), "last"),
    (lambda x: time.sleep(0) or x, "module time"),
    (lambda x: x.astype(np.float32), "float32"),
    (lambda x: x * (1 + ("Traced" in repr(x))), "other values"),
    (too_long, "more than"),
]


@pytest.mark.parametrize(("f", "reason"), FALLBACKS)
def test_fallbacks_say_why(f, reason):
    result = ulam.integrate(f, UNIT, method="sobol", n=256, rng=1)
    assert_close(result, 0.5, 1e-2)
    assert (
        result.backend != "native"
        and reason in result.backend_reason
        and "\n" not in result.backend_reason
    )
    assert re.search(r"\(test_tracer.py, line \d+\)$", result.backend_reason)
    with pytest.raises(ValueError, match=f"jit=True, but .*{reason}"):
        ulam.integrate(f, UNIT, jit=True)
    assert all(type(x) is np.ndarray for x in LOG)


def test_a_users_except_cannot_hide_a_failed_trace():
    assert_close(ulam.integrate(catches, UNIT, n=1000, rng=1), 0.5, 1e-2)


def test_a_changed_global_is_seen(monkeypatch):
    f = lambda x: SCALE * x
    first = ulam.integrate(f, UNIT, n=1000, rng=1, jit=True)
    monkeypatch.setitem(globals(), "SCALE", 4.0)
    assert ulam.integrate(f, UNIT, n=1000, rng=1, jit=True).value == 4 * first.value


def test_a_constant_as_long_as_the_pretended_batch():
    weights = np.arange(53.0)[:, None]
    assert_close(
        ulam.integrate(lambda x: np.sum(weights * x, axis=0), UNIT, rng=1, jit=True), 53 * 13, 1e-9
    )


def test_a_huge_matrix_is_left_to_blas():
    matrix = np.ones((1100, 1100))
    result = ulam.integrate(lambda x: (matrix @ x)[0], [UNIT] * 1100, n=512, rng=1)
    assert result.backend == "numpy" and "BLAS" in result.backend_reason
