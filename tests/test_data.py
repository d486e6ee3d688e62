"""A sum over the rows of some data is a loop in the tape."""

import math

import numba
import numpy as np
import pytest
import ulam
from checks import assert_traces, tape_of
from scipy import special, stats

RNG = np.random.default_rng(0)
ROWS = 100_000
X, GROUP = RNG.normal(size=(ROWS, 2)), RNG.integers(0, 2, ROWS)
Y = X @ [0.5, 0.2] + RNG.normal(size=ROWS)
KNOTS = np.linspace(-3, 3, 50)


def in_place(a, b):
    gap = Y - a
    gap -= b * X[:, 1]
    gap /= 1 + b
    return gap @ gap


def by_rows(a, b):
    total = 0.0
    for (u, v), y in zip(X, Y, strict=True):
        total += math.log1p((y - a * u - b * v) ** 2)
    return total


@numba.njit
def by_index(a, b):
    total, count = 0.0, 0
    for i in numba.prange(len(Y)):
        if Y[i] > a:
            total -= (Y[i] - (a, b)[GROUP[i]] * X[i, 0]) ** 2
            count += 1
    return total / count


SUMS = {
    "logpdf": lambda a, b: stats.t.logpdf(Y, 4, a, b).sum() + stats.norm(a, b).logpdf(Y).mean(),
    "design": lambda a, b: np.linalg.norm(Y - X @ [a, b]) + np.sum((X - [a, b]) ** 2, axis=0),
    "groups": lambda a, b: np.std(Y - np.array([a, b])[GROUP]),
    "product": lambda a, b: np.prod(1 + 1e-3 * np.cos(a * Y + b)),
    "extremes": lambda a, b: special.logsumexp(-a * (Y - b) ** 2) + np.all(9 * a > Y),
    "complex": lambda a, b: np.mean(np.exp(1j * a * Y) * b),
    "lookups": lambda a, b: np.mean(np.interp(Y - a, KNOTS, KNOTS**3) + special.i0e(b * Y)),
    "selected": lambda a, b: np.sum(np.where(a < Y, Y - b, 0)) + np.mean(Y[a < Y] * b),
    "generator": lambda a, b: sum(abs(y - a) for y in Y if y > b),
    "in place": in_place,
    "by rows": by_rows,
    "by index": by_index,
}


@pytest.mark.parametrize("name", SUMS)
def test_sums(name):
    """Written out, each would pass the limit on operations."""
    assert_traces(SUMS[name], RNG.uniform(0.2, 1, (2, 3)))


def test_what_is_no_sum_is_written_out():
    y = Y[:300]
    f = lambda a: [np.cumsum(np.sin(a * y))[-2], np.diff(a * y) @ y[1:], (a * y)[::-1] @ y]
    assert_traces(f, [0.1, 0.7])


def test_a_point_has_the_same_bits_in_any_block():
    tape, x = tape_of(SUMS["design"], 2), RNG.random((2, 40))
    assert np.array_equal(tape(x)[:, 7:8], tape(x[:, 7:8]))


def test_the_evidence_of_many_rows():
    y = Y[:5000]
    exact = -0.5 * len(y) * (y.var() + math.log(2 * math.pi)) + 0.5 * math.log(2 * math.pi / len(y))
    f = lambda mean: stats.norm.logpdf(y, mean).sum()
    result = ulam.integrate(f, -np.inf, np.inf, log=True, n=2**13, rng=1, jit=True)
    assert result.log_value == pytest.approx(exact, abs=1e-4)
