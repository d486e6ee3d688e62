"""A function means what it gives for one point alone, however it comes to run."""

import contextlib
import copy
import ctypes
import ctypes.util
import functools
import logging
import math
import sys
import types
import warnings

import numba
import numpy as np
import pytest
import ulam
from checks import HALF, UNIT, assert_close, quietly
from scipy import interpolate, optimize, special, stats
from ulam.distributions import Normal

pytestmark = pytest.mark.filterwarnings("ignore::ulam.PerformanceWarning")

SQUARE, RNG = [UNIT] * 2, np.random.default_rng(0)


def run(f, bounds, n=2048, **keywords):
    return quietly(ulam.integrate, f, bounds, method="sobol", n=n, rng=1, **keywords)


def by_loop(f, bounds, n=2048, args=()):
    """The same run, with a plain loop over the points."""
    apart = np.ndim(bounds) == 1 or f.__code__.co_argcount - len(args) > 1

    def loop(x):
        with np.errstate(all="ignore"):
            points = np.atleast_2d(np.asarray(x)).T
            return [f(*(p.tolist() if apart else [p.copy()]), *args) for p in points]

    return run(lambda x: np.array(loop(x)).T + 0.0, bounds, n, jit=False)


def assert_as_a_loop(f, bounds, n=2048, args=(), **keywords):
    result, expected = run(f, bounds, n, args=args, **keywords), by_loop(f, bounds, n, args)
    np.testing.assert_allclose(result.value, expected.value, rtol=1e-9)
    return result


FROZEN = stats.norm(0.3, 2)


class Hidden:
    def radius(self, x):
        return np.sqrt((x * x).sum())


def raising_for_all(x):
    try:
        with np.errstate(invalid="raise"):
            return np.sqrt((x[0] - 0.41) * (x[0] - 0.42))
    except FloatingPointError:
        return 0 * x[0]


TABLE = interpolate.interp1d([0.003, 1], [1, 2])


def out_of_range(x):
    try:
        return TABLE(x[0])
    except ValueError:
        return 0.0


MIXERS = {
    "a norm in a branch": lambda x: 0.0 if np.linalg.norm(x) < 0.5 else x[0] * x[1],
    "any": lambda x: np.where(np.any(x > 0.5), x[0], 0.0),
    "all, rarely false": lambda x: x[0] if np.all(x < 0.995) else 0 * x[0],
    "any in a narrow band": lambda x: x[0] * (2 if (abs(x - 0.42) < 0.002).any() else 1),
    "after an unknown call": lambda x: special.jv(0, x[0]) * (np.linalg.norm(x) < 1),
    "a sum that saturates": lambda x: x[0] + (np.sum(x**2) < 1),
    "a rare threshold": lambda x: special.struve(0, x[0]) + (np.sum((x - 0.3) ** 2) < 0.002),
    "a rare kink": lambda x: special.kv(1, 1 + x[0]) + np.maximum(0, 0.01 - np.sum(x**2)),
    "after asarray": lambda x: special.jv(1, x[0]) + (np.sum(np.asarray(x) ** 2) < 0.01),
    "after a frozen law": lambda x: x[0] + (FROZEN.logpdf(x).sum() > -3.2245),
    "of a list": lambda x: special.iv(0, x[0]) * (1 + (np.max([x[0], x[1]]) < 0.06)),
    "in a method": lambda x: special.jv(0, x[0]) + (Hidden().radius(x) < 0.1),
    "through math": lambda x: special.jv(0, x[1]) + max(0.0, 0.1 - math.sqrt((x * x).sum())),
    "allclose": lambda x: x[0] + np.allclose(x, 0.5, atol=0.04),
    "count_nonzero": lambda x: x[0] + (np.count_nonzero(x > 0.03) < 1),
    "an exception for all": raising_for_all,
    "an exception at the rim": out_of_range,
}


@pytest.mark.parametrize("jit", [None, False])
@pytest.mark.parametrize("name", MIXERS)
def test_a_reduction_over_the_batch_counts_however_it_is_seen(name, jit):
    assert_as_a_loop(MIXERS[name], SQUARE, jit=jit)


def test_the_values_of_those_reductions():
    for name, exact in [("a norm in a branch", 0.2421875), ("any", 0.4375)]:
        assert_close(ulam.integrate(MIXERS[name], SQUARE, n=2**15, rng=1), exact, 1e-2)


def test_a_reduction_under_noise():
    f = lambda x: x[0] * np.exp(-np.sum(x**2)) * (1 + 0.01 * RNG.standard_normal(np.shape(x[0])))
    exact = (1 - math.exp(-1)) / 2 * math.erf(1) * math.sqrt(math.pi) / 2
    assert_close(run(f, SQUARE), exact, 1e-2)


@pytest.mark.parametrize("layout", [None, "dn"])
def test_a_form_for_batches_gets_batches_of_one(layout):
    f = lambda x: x[0, :] + (np.sum(x**2) < 0.01)
    native, called = (run(f, SQUARE, layout=layout, jit=jit) for jit in (True, False))
    assert called.backend == "python" and "mixes" in called.backend_reason
    expected = by_loop(lambda x: x[0] + (x @ x < 0.01), SQUARE).value
    assert [native.value, called.value] == pytest.approx([expected] * 2)


def test_the_run_finds_what_no_probe_can():
    compiled = [numba.njit(lambda x: x[0] * (1 + np.any(np.abs(x[1] - 0.42) < 2e-3)))]
    f = lambda x: compiled[0](np.asarray(x))
    assert_close(run(f, SQUARE, 2**13, jit=True), 0.502, 1e-2)
    result = run(f, SQUARE, 2**13, jit=False)
    assert_close(result, 0.502, 1e-2)
    assert result.backend == "python" and "alone" in result.backend_reason


def guarded(x):
    assert np.all(x >= 0)
    if np.any(x > 7) or not np.isfinite(x).all():
        raise ValueError("out of range")
    return special.jv(0, x)


def complains(x):
    if np.max(x) > 7:
        print("too far")
        logging.getLogger("user").error("too far")
        warnings.warn("too far", stacklevel=1)
    return special.jv(0, x)


def masked(x):
    out, large = np.ones(len(x)), x > 0.5
    if large.any():
        out[large] = special.jv(0, x[large]) + np.zeros(large.sum())
    return out


def all_masked(x):
    out, positive = np.zeros_like(x), x > 0
    if np.any(positive):
        out[positive] = special.jv(0, x[positive])
    return out


def mended(x):
    values = special.jv(1, x)
    return np.nan_to_num(values) if np.isnan(values).any() else values


def scalar_first(x):
    try:
        return special.jv(0, math.sqrt(x))
    except TypeError:
        return special.jv(0, np.sqrt(x))


def kepler(x):
    angle = x.copy()
    while (
        np.max(abs(step := (angle - 0.3 * np.sin(angle) - x) / (1 - 0.3 * np.cos(angle)))) > 1e-12
    ):
        angle -= step
    return angle


def by_newton(x):
    return optimize.newton(lambda y: y**3 + y - x, np.ones_like(x))


@pytest.mark.parametrize("jit", [None, False])
@pytest.mark.parametrize(
    "f",
    [
        guarded,
        complains,
        masked,
        all_masked,
        mended,
        scalar_first,
        kepler,
        by_newton,
        lambda x: special.jv(0, x) * np.sum(np.ones(9)),
        lambda x: np.array([np.sum(special.jv([0, 1], point)) for point in x]),
        lambda x: special.jv(np.arange(9)[:, None], x).sum(axis=0),
    ],
)
def test_sound_batches_stay_batches(f, jit, capsys, caplog):
    assert run(f, UNIT, 2**13, jit=jit).backend in ("numpy", "native")
    assert capsys.readouterr().out == caplog.text == ""


def test_defaults():
    with pytest.raises(TypeError, match="layout="):
        run(lambda x, y=0.5: x * y, SQUARE)
    assert_close(run(lambda x, y=0.5: math.sin(x) * y, SQUARE), (1 - math.cos(1)) / 2, 1e-2)
    assert_close(run(lambda x, y, z=0: x * y + z, [UNIT] * 3), 0.75, 1e-2)
    assert_close(run(lambda x, power=2: np.sum(x**power, axis=0), SQUARE), 2 / 3, 1e-2)


@pytest.mark.parametrize("count", [5, 7, 9, 11, 12, 53])
def test_a_constant_as_long_as_a_batch(count):
    rates = np.arange(1.0, count + 1)
    assert_close(run(lambda t: np.exp(-rates * t), UNIT), -np.expm1(-rates) / rates, 0.1)


def through(view):
    def f(x):
        y = np.exp(-x)
        view(y)[x > 3] = 0
        return y

    return f


def through_imag(x):
    y = 1j * np.exp(-x)
    y.imag[x > 3] = 0
    return abs(y)


def under_a_view(x):
    y = np.exp(-x)
    view = y.reshape(-1)
    y[x > 3] = 0
    return view


def beside_a_copy(x):
    y = np.exp(-x) * (x <= 3)
    for other in (copy.copy(y), y.flatten(), np.clip(y, None, np.inf), y.astype(float)):
        other[x > 1] = 0
    return y


def in_place(x):
    y = np.where(x > 3, np.nan, np.exp(-x))
    np.nan_to_num(y, False)
    return y


class Penalised:
    def add(self, penalty, x):
        penalty += 100.0 * (x > 3)

    def evaluate(self, x):
        penalty = np.zeros(len(x))
        self.add(penalty, x)
        return np.exp(-x - penalty)


class Truncated:
    def __call__(self, x):
        return np.exp(-x)


MODEL = Truncated()
CUTS = {MODEL: 3}
HOLDER = types.SimpleNamespace(model=MODEL, cut=lambda x: 3 if isinstance(x, np.ndarray) else 9)

CUT_AT_THREE = {
    "ravel": through(lambda y: y.ravel()),
    "reshape": through(lambda y: y.reshape(-1)),
    "two flips": through(lambda y: np.flip(np.flip(y[:, None], 1), 1)[:, 0]),
    "atleast_1d": through(np.atleast_1d),
    "einsum": through(lambda y: np.einsum("i->i", y)),
    "conj": through(lambda y: y.conj()),
    "imag": through_imag,
    "under a view": under_a_view,
    "beside a copy": beside_a_copy,
    "nan_to_num": in_place,
    "a helper's write": lambda x: Penalised().evaluate(x),
    "isinstance": lambda x: MODEL(x) * (x <= (3 if isinstance(MODEL, Truncated) else 9)),
    "type": lambda x: MODEL(x) * (x <= (3 if type(MODEL) is Truncated else 9)),
    "a key": lambda x: MODEL(x) * (x <= CUTS.get(MODEL, 9)),
    "is": lambda x: MODEL(x) * (x <= (3 if MODEL is HOLDER.model else 9)),
    "isinstance of x": lambda x: MODEL(x) * (x <= HOLDER.cut(x)),
}


@pytest.mark.parametrize("name", CUT_AT_THREE)
def test_views_writes_and_types(name):
    result = ulam.integrate(CUT_AT_THREE[name], HALF, n=2**15, rng=1)
    assert_close(result, -math.expm1(-3), 1e-4)
    is_native = name in ("conj", "beside a copy", "nan_to_num", "isinstance", "type", "a key")
    assert result.backend == "native" or not is_native


def test_isinstance_of_a_model_in_args():
    f = lambda x, model: model(x) * (x <= 3) if isinstance(model, Truncated) else model(x)
    assert_close(ulam.integrate(f, HALF, args=MODEL, rng=1, jit=True), -math.expm1(-3), 1e-6)


def swallowing(x):
    try:
        return stats.gamma.pdf(x, 3, loc=5)
    except Exception:
        return 0.0


def swallowing_all(x):
    try:
        return special.gammainc(3, np.maximum(x - 5, 0)) * np.exp(5 - x) * 8
    except:  # noqa: E722
        return 0 * x


def suppressing(x):
    with contextlib.suppress(TypeError, ValueError):
        return stats.gamma.pdf(x, 3, loc=5)
    return 0 * x


@pytest.mark.parametrize("f", [swallowing, swallowing_all, suppressing])
def test_an_except_cannot_swallow_the_tracers_failure(f):
    tracer, result = sys.gettrace(), ulam.integrate(f, HALF, n=2**15, rng=1)
    assert_close(result, 1, 1e-4)
    assert "other values" not in str(result.backend_reason) and sys.gettrace() is tracer


def catching(g, kind, **settings):
    def f(x):
        try:
            with np.errstate(**settings):
                return g(x)
        except kind:
            return 0.25

    return f


@pytest.mark.parametrize(
    "f",
    [
        catching(lambda x: math.sqrt(x - 0.02), ValueError),
        catching(lambda x: max(1.0, math.log((x - 0.41) * (x - 0.42))), ValueError),
        catching(lambda x: 1 / (1 + math.exp(72 / abs(x - 0.42) ** 0.5)), OverflowError),
        catching(lambda x: math.atan(1 / math.floor(abs(x - 0.42) * 100)), ZeroDivisionError),
        catching(lambda x: np.sqrt(x - 0.02), FloatingPointError, invalid="raise"),
        lambda x: math.exp(-x) * abs(((x - 0.41) * (x - 0.42)) ** 0.5),
    ],
)
def test_where_python_would_raise_python_decides(f):
    assert_as_a_loop(f, UNIT)


def test_an_error_that_is_not_caught_surfaces():
    with pytest.raises(ValueError, match=r"math domain|expected a"):
        run(lambda x: max(0.1, math.sqrt(x - 0.02)), UNIT)
    with np.errstate(invalid="raise"), pytest.raises(FloatingPointError):
        run(lambda x: np.sqrt(x - 0.02), UNIT)


@pytest.mark.parametrize(
    "f",
    [
        lambda x, y: math.exp(-x) * ((x > 0.8) + (y > 0.8)),
        lambda x, y: math.exp(x) * ((x > 0.9) - (y > 0.9)) + -(x > y) + (x > 0.5) * (y > 0.5),
        lambda x, y: math.exp(x) * (((x > 0.8) | (y > 0.8)) + ((x > 0.1) & (y > 0.9))),
        lambda x, y: (
            math.copysign(1, math.ceil(x - 0.98) * 1.0) + math.floor(y) + sum([x > 0.9, y > 0.9])
        ),
        lambda x, y: math.exp(x) * (type(x) is float) * isinstance(y > 0, bool),
    ],
)
def test_pythons_own_numbers(f):
    assert assert_as_a_loop(f, SQUARE).backend == "native"


def test_numpys_bools_stay_numpys():
    f = lambda x: math.exp(-x[0]) * ((x[0] > 0.8) + (x[1] > 0.8))
    assert assert_as_a_loop(f, SQUARE).backend == "native"


def test_the_beta_function_far_out():
    f = lambda x: np.exp(special.betaln(x, 2.0))
    assert_close(ulam.integrate(f, 1, np.inf, n=2**15, rng=1), math.log(2), 1e-6)


def test_a_table_that_holds_infinities():
    f = lambda x: np.exp(np.interp(x, [0, 0.01, 0.02, 1], [-np.inf, -np.inf, 0, 1]))
    assert_as_a_loop(f, UNIT)


@pytest.mark.parametrize("bounds", [UNIT, SQUARE])
def test_a_function_that_returns_the_same_array(bounds):
    out = np.zeros(2)

    def f(x):
        out[:] = math.exp(np.ravel(x)[0]), 1
        return out

    assert_close(run(f, bounds), [math.e - 1, 1], 1e-3)


class Strange:
    __slots__ = ("value",)

    def __getattribute__(self, name):
        raise RuntimeError(name)


@pytest.mark.parametrize("jit", [None, False])
def test_looking_at_what_f_refers_to_never_raises(jit):
    from astropy import constants

    factorials = [math.factorial(k) for k in range(2000)]
    loop = []
    loop.append(loop)
    for thing in (constants.c, factorials, 10**5000, loop, Strange(), np.array([None]), sys.stdout):
        f = functools.partial(lambda held, x: x * len(held), [thing])
        assert_close(run(f, UNIT, jit=jit), 0.5, 1e-3)
        assert_close(run(lambda x, _: x, UNIT, args=(thing,), jit=jit), 0.5, 1e-3)
    assert_close(run(lambda x: x * constants.c.value, UNIT, jit=jit), 299792458 / 2, 1e-3)


def test_no_stand_in_stays_in_a_cache():
    cache, holder = {}, types.SimpleNamespace()

    def f(x):
        if len(x) not in cache:
            cache[len(x)] = np.ones(len(x))
        holder.ones = cache[len(x)]
        return x * holder.ones

    for _ in range(3):
        assert_close(run(f, UNIT), 0.5, 1e-3)
        assert {type(array) for array in [*cache.values(), holder.ones]} == {np.ndarray}


def test_the_batch_integrands_of_vegas():
    def forward(self, name):
        return getattr(self.fcn, name)

    members = {"__module__": "vegas._vegas", "fcntype": "lbatch", "__getattr__": forward}

    class Own(type("LBatchIntegrand", (), members)):
        def __call__(self, x):
            return x[:, 0] * x[:, 1]

    assert_close(run(Own(), SQUARE), 0.25, 1e-2)


def test_bare_ctypes_functions():
    library, double = ctypes.CDLL(ctypes.util.find_library("m")), ctypes.c_double
    with pytest.raises(TypeError, match="argtypes"):
        run(library.sin, UNIT)
    library.sin.argtypes, library.sin.restype = [double], double
    library.hypot.argtypes, library.hypot.restype = [double, double], double
    several = ctypes.CFUNCTYPE(double, ctypes.c_int, ctypes.POINTER(double))(
        lambda n, x: x[0] * x[n - 1]
    )
    assert run(library.sin, UNIT).value == pytest.approx(run(np.sin, UNIT).value)
    assert run(library.sin, UNIT).backend == "native"
    assert run(library.hypot, SQUARE).value == pytest.approx(run(np.hypot, SQUARE).value)
    assert_close(run(several, UNIT, args=3), 1.5, 1e-3)


def is_traced(x):
    return "Traced" in repr(x)


def traitor(region):
    """Gives twice as much in a `region` when it is traced, which no rule can know."""
    return lambda x: np.exp(-x * x / 2) * (1 + region(x) * is_traced(x))


@pytest.mark.parametrize(
    "region",
    [lambda x: x > 40, lambda x: abs(x - 3.3) < 0.1, lambda x: np.exp(-((300 * (x - 0.1)) ** 2))],
    ids=["far out", "one side of a comparison", "heavy points"],
)
def test_a_wrong_tape_gives_way_to_the_callback(region, tmp_path):
    f = traitor(region)
    g = lambda x: f(x) + (1 + (x > 40) * is_traced(x)) * 1e-6 / (1 + x * x) * (region(50.0) > 0)
    call = {"method": "plain", "bounds": HALF, "n": 2**19, "rng": 1}
    result = ulam.integrate(g, **call, checkpoint=tmp_path / "a")
    assert result.backend == "numpy" and "other values" in result.backend_reason
    assert result.value == ulam.integrate(g, **call, jit=False).value
    again = ulam.integrate(g, **call, checkpoint=tmp_path / "a")
    assert (again.value, again.backend) == (result.value, "numpy")
    with pytest.raises(ValueError, match=r"jit=True, but .*other values"):
        ulam.integrate(g, **call, jit=True)


def test_a_tape_that_is_wrong_only_where_its_mass_is():
    g = lambda z: np.exp(-((z - 4.7) ** 2) * 1e4) * (1 + (len(z) == 53))
    result = ulam.expect(g, Normal(), n=2**16, rng=1)
    assert result.value == ulam.expect(g, Normal(), n=2**16, rng=1, jit=False).value


@pytest.mark.parametrize("n", [2**13, 2**24])
def test_the_checks_take_few_evaluations(n, monkeypatch):
    seen, raw = [], ulam._functions.call.Call.raw
    counting = lambda self, x: seen.append(x.shape[1]) or raw(self, x)
    monkeypatch.setattr(ulam._functions.call.Call, "raw", counting)
    f = lambda x: np.sum(np.maximum(x, 0.999) * (x > x[0]), axis=0)
    assert ulam.integrate(f, [UNIT] * 20, n=n, rng=1).backend == "native"
    assert 20 < sum(seen) <= 200
