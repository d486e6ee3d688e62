"""The compiled loops of ufuncs, called from the core."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
import pytest
import ulam
from checks import UNIT, assert_traces
from estimators import facts
from scipy import special

RUN = {"method": "sobol", "n": 2**12, "rng": 1}
LOOPS = {
    name: ufunc
    for name, ufunc in vars(special).items()
    if isinstance(ufunc, np.ufunc)
    and any(t.startswith("d" * ufunc.nin + "->") for t in ufunc.types)
}


@pytest.mark.filterwarnings("ignore")
def test_all_of_scipy_special():
    x = np.array([0.11, 0.37, 0.62, 0.93])
    for name, ufunc in LOOPS.items():
        f = lambda x, ufunc=ufunc: ufunc(*[2.0, 3.0, 4.0, 1.0, 2.0][: ufunc.nin - 1], x)
        assert_traces(f, x, message=name)
    assert len(LOOPS) > 200


@pytest.mark.parametrize(
    "f",
    [
        lambda x: special.eval_legendre(int(9 * x), x) + special.spherical_jn(2, 9 * x - 4),
        lambda x: [special.wofz(x + 1j), special.sph_harm_y(2, 1, x, 2 * x), np.arcsin(x + 2j)],
        lambda x: [*np.frexp(2 * x), *np.modf(5 * x), np.ldexp(x, 3), np.gcd(int(99 * x), 12)],
        lambda x: special.jv(np.arange(3), x) if x > 0.5 else special.airy(x)[0] * np.ones(3),
    ],
)
def test_other_types_and_several_results(f):
    assert_traces(f, np.random.default_rng(0).random(50))


@numba.vectorize(["float64(float64)"])
def picky(x):
    if abs(x - 0.3123) < 1e-3:
        raise ValueError("forbidden")
    return x


@pytest.mark.parametrize("workers", [1, 2])
def test_a_loop_that_raises(workers):
    with pytest.raises(ValueError, match="forbidden"):
        ulam.integrate(lambda x: picky(x), UNIT, workers=workers, **RUN)
    guarded = lambda x: picky(x) if x > 0.5 else 0.0
    result = ulam.integrate(guarded, UNIT, workers=workers, jit=True, **RUN)
    assert result.value == pytest.approx(0.375, rel=1e-3)


def test_loops_that_need_python_are_left_to_it():
    with special.errstate(domain="raise"):
        assert "errstate" in ulam.integrate(special.i0, UNIT, **RUN).backend_reason
    threaded = numba.vectorize(["float64(float64)"], target="parallel")(lambda x: x)
    assert "threads of its own" in ulam.integrate(threaded, UNIT, **RUN).backend_reason


def test_on_processes_and_with_a_checkpoint(tmp_path):
    knots = np.linspace(0, 2, 500)
    f = lambda x: special.kv(1, 1 + x) * picky(x + 1) * np.interp(x, knots, knots**2)
    g = lambda x: f(x) + np.mean(special.i0(np.multiply.outer(x, knots)), axis=-1)
    local = ulam.integrate(g, UNIT, jit=True, checkpoint=tmp_path / "a", **RUN)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert facts(ulam.integrate(g, UNIT, jit=True, workers=pool, **RUN)) == facts(local)
    assert ulam.integrate(g, UNIT, checkpoint=tmp_path / "a", **RUN).value == local.value
