"""Compiled rules of cubature on the unit cube: Cuba's Cuhre, h- and p-cubature, and QUADPACK.

The first three are C libraries, and one that is missing is skipped:

    apt install libcubature-dev
    micromamba create -p ~/cuba -c conda-forge libcuba    # then set LD_LIBRARY_PATH=~/cuba/lib
"""

import ctypes
import math
import os
from collections.abc import Callable
from ctypes import POINTER, byref, c_double, c_int, c_size_t, c_uint, c_void_p
from functools import cache, partial
from typing import Any, NamedTuple

import numba
import numpy as np
from families.problem import Drawn
from numba import types
from scipy import LowLevelCallable, integrate

# Cuba would otherwise fork, which costs more than a cheap integrand gains.
os.environ.setdefault("CUBACORES", "0")

Doubles, Ints = POINTER(c_double), POINTER(c_int)

# The dimensions that each rule takes. Beyond them one region has too many points.
DIMENSIONS = {
    "Cuhre": range(2, 11),
    "h-cubature": range(1, 11),
    "p-cubature": range(1, 7),
    "QUADPACK": range(1, 3),
}
_FILES = {"Cuhre": "libcuba.so", "h-cubature": "libcubature.so", "p-cubature": "libcubature.so"}


class Outcome(NamedTuple):
    value: float
    evaluations: int


@cache
def _library(rule: str) -> Any:
    try:
        return ctypes.CDLL(_FILES[rule])
    except OSError:
        return None


def missing() -> list[str]:
    return [rule for rule in _FILES if _library(rule) is None]


def applies(rule: str, d: int) -> bool:
    return d in DIMENSIONS[rule] and rule not in missing()


def _cuhre(f: Any, data: Any, d: int, rtol: float, most: int, batch: int) -> float:
    counts, (value, *others) = [c_int() for _ in range(3)], [c_double() for _ in range(3)]
    _library("Cuhre").Cuhre(
        *(d, 1, f, data, batch, c_double(rtol), c_double(0), 0, 0, most, 0, None, None),
        *map(byref, (*counts, value, *others)),
    )
    return value.value


def _cubature(name: str, f: Any, data: Any, d: int, rtol: float, most: int) -> float:
    value, error = c_double(), c_double()
    getattr(_library("h-cubature"), name)(
        *(1, f, data, d, (c_double * d)(), (c_double * d)(*[1.0] * d), c_size_t(most)),
        *(c_double(0), c_double(rtol), 0, byref(value), byref(error)),
    )
    return value.value


def _by_batches(rule: str, problem: Drawn, most: int) -> Outcome:
    d, done = problem.dimension, [0]

    def fill(count: int, x: Any, out: Any) -> int:
        points = np.ctypeslib.as_array(x, (count, d)).T
        with np.errstate(all="ignore"):
            values = np.nan_to_num(1.0 * problem.f(points), posinf=0, neginf=0)
        np.ctypeslib.as_array(out, (count,))[:], done[0] = values, done[0] + count
        return 0

    if rule == "Cuhre":
        kind = ctypes.CFUNCTYPE(c_int, Ints, Doubles, Ints, Doubles, c_void_p, Ints)
        f = kind(lambda _d, x, _k, out, _data, count: fill(count[0], x, out))
        return Outcome(_cuhre(f, None, d, 1e-15, most, 4096), done[0])
    kind = ctypes.CFUNCTYPE(c_int, c_uint, c_size_t, Doubles, c_void_p, c_uint, Doubles)
    f = kind(lambda _d, count, x, _data, _k, out: fill(count, x, out))
    return Outcome(_cubature(f"{rule[0]}cubature_v", f, None, d, 1e-15, most), done[0])


def within(rule: str, problem: Drawn, n: int) -> Outcome:
    """With a budget of `n`, by batches of the NumPy function. A rule ends the step that passes its
    budget, and a step of p-cubature doubles its points, so that one is given 0.7 of it."""
    return _by_batches(rule, problem, int(n * (0.7 if rule == "p-cubature" else 1)))


class Compiled:
    """A function of `families.low`, compiled by Numba for each rule, with a count of its calls."""

    def __init__(self, problem: Drawn) -> None:
        d, own = problem.dimension, numba.njit(problem.f, error_model="numpy", inline="always")
        doubles, ints, counter = map(types.CPointer, (types.double, types.intc, types.int64))

        @numba.njit(error_model="numpy")
        def f(x: Any, count: Any) -> float:
            count[0] += 1
            value = own(numba.carray(x, (d,)))
            return value if math.isfinite(value) else 0.0

        @numba.cfunc(types.intc(ints, doubles, ints, doubles, counter))
        def for_cuba(_d: Any, x: Any, _k: Any, out: Any, count: Any) -> int:
            out[0] = f(x, count)
            return 0

        @numba.cfunc(types.intc(types.uintc, doubles, counter, types.uintc, doubles))
        def for_cubature(_d: Any, x: Any, count: Any, _k: Any, out: Any) -> int:
            out[0] = f(x, count)
            return 0

        @numba.cfunc(types.double(types.intc, doubles, counter))
        def for_quadpack(_d: Any, x: Any, count: Any) -> float:
            return f(x, count)

        self._kept, self._count = (for_cuba, for_cubature, for_quadpack), ctypes.c_int64()
        cuba, cubature, quadpack = (c_void_p(it.address) for it in self._kept)
        data = c_void_p(ctypes.addressof(self._count))
        signature = ctypes.CFUNCTYPE(c_double, c_int, Doubles, c_void_p)
        low_level = LowLevelCallable(ctypes.cast(quadpack, signature), data)

        def nested(rtol: float, most: int) -> float:
            options = {"epsabs": 0, "epsrel": rtol, "limit": 500}
            return integrate.nquad(low_level, [(0, 1)] * d, opts=options)[0]

        self._rules: dict[str, Callable[[float, int], float]] = {
            "Cuhre": partial(_cuhre, cuba, data, d, batch=1),
            "h-cubature": partial(_cubature, "hcubature", cubature, data, d),
            "p-cubature": partial(_cubature, "pcubature", cubature, data, d),
            "QUADPACK": nested,
        }

    def to_tolerance(self, rule: str, rtol: float, most: int) -> Outcome:
        self._count.value = 0
        return Outcome(self._rules[rule](rtol, most), self._count.value)
