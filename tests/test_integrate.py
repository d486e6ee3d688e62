import logging
import math

import mpmath
import numpy as np
import pytest
import ulam
from checks import HALF, LINE, UNIT, assert_calibrated, assert_close, quietly, slope
from scipy import stats
from ulam import integrands

METHODS = ["plain", "sobol", "lattice", "auto"]


@pytest.mark.parametrize(
    "bounds",
    [
        ([(0, 2), (1, 4)],),
        (np.array([[0, 2], [1, 4]]),),
        ([0, 1], [2, 4]),
        (np.array([0, 1]), (2, 4)),
        (zip([0, 1], [2, 4], strict=True),),
    ],
)
def test_forms_of_bounds(bounds):
    assert_close(ulam.integrate(lambda x: x[0] * x[1], *bounds, rng=0), 15, 1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_reversed_limits_flip_the_sign(method):
    run = lambda bounds: (
        ulam.integrate(lambda x, y: x + y, bounds, method=method, n=5000, rng=1).value
    )
    assert run([(2, 0), UNIT]) == -run([(0, 2), UNIT]) == -run([(2, 0), (1, 0)])


def test_zero_width_never_calls_f():
    result = ulam.integrate(lambda x: 1 / 0, [UNIT, (3, 3)])
    assert (result.value, result.stderr, result.n, result.reliable) == (0, 0, 0, True)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("d", [1, 3, 12, 60])
@pytest.mark.parametrize("n", [2, 10, 300, 5000, 70000])
def test_constants_are_exact(method, d, n):
    result = ulam.integrate(
        lambda x: np.full(x.shape[1], 0.1), [(0, 2)] * d, method=method, n=n, rng=n
    )
    assert_close(result, 0.1 * 2.0**d, 1e-14)
    assert n / 2 < result.n <= n


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-300, 1e-200, 1e200, 1e305])
def test_extreme_sizes_scale_the_result(method, scale):
    result = ulam.integrate(lambda x: scale * np.exp(x), UNIT, method=method, n=2**14, rng=2)
    assert_close(result, scale * (np.e - 1), 3e-3)


def test_an_offset_does_not_change_the_error():
    plain, offset = (
        ulam.integrate(lambda x, c: c + x, UNIT, args=c, method="plain", rng=3) for c in (0, 1e9)
    )
    assert offset.stderr == pytest.approx(plain.stderr, rel=1e-5)
    assert offset.value - 1e9 == pytest.approx(plain.value, abs=3e-7)


def test_a_volume_beyond_the_range_of_a_double():
    assert_close(
        ulam.integrate(lambda x: 1e-300 * x[0], [(0, 4)] * 700, method="sobol", n=2**14, rng=1),
        2e-300 * 4.0**350 * 4.0**350,
        1e-3,
    )


@pytest.mark.parametrize("jit", [None, False])
@pytest.mark.parametrize("method", METHODS)
def test_vector_matrix_and_complex_outputs(method, jit):
    run = lambda f: ulam.integrate(f, UNIT, method=method, n=2**15, rng=4, jit=jit)
    assert_close(run(lambda x: [x, 1, x > 0.25]), [0.5, 1, 0.75], 1e-2)
    assert_close(
        run(lambda x: np.array([[x, x**2], [x**3, x**4]])), 1 / np.array([[2, 3], [4, 5]]), 1e-2
    )
    assert_close(run(lambda x: np.exp(1j * x)), (np.exp(1j) - 1) / 1j, 1e-2)
    assert_close(run(lambda x: [1j * x, x]), [0.5j, 0.5], 1e-2)


def test_very_many_outputs_work_without_covariance():
    grid = np.linspace(1, 2, 556)
    result = ulam.integrate(lambda x: grid[:, None, None] * grid[:, None] * x, UNIT, n=256, rng=1)
    assert_close(result, np.outer(grid, grid) / 2, 2e-2)
    assert result.cov is None


def test_thousands_of_dimensions():
    for method in ("plain", "sobol", "auto"):
        result = ulam.integrate(
            lambda x: np.mean(x**2, axis=0), [UNIT] * 3000, method=method, n=2**12, rng=5
        )
        assert_close(result, 1 / 3, 1e-3)


@pytest.mark.parametrize("d", [1, 100])
def test_plain_error_falls_as_one_over_root_n(d):
    f, sizes = lambda x: np.sum(x, axis=0), [2**6, 2**9, 2**12]
    errors = [
        [
            ulam.integrate(f, [UNIT] * d, method="plain", n=n, rng=n + s).value - d / 2
            for s in range(150)
        ]
        for n in sizes
    ]
    # The log of each root mean square has the error 1 / sqrt(300), and so the slope has 0.02.
    assert slope(sizes, np.sqrt(np.mean(np.square(errors), axis=1))) == pytest.approx(
        -0.5, abs=0.09
    )


def test_the_probable_error_is_exceeded_in_half_of_all_runs():
    results = [
        ulam.integrate(integrands.cosine(), method="plain", n=1000, rng=seed)
        for seed in range(1000)
    ]
    assert (
        stats.binomtest(sum(abs(r.value - 1) > r.probable_error for r in results), 1000).pvalue
        > 1e-4
    )


@pytest.mark.parametrize(
    "method",
    [
        *METHODS,
        "adaptive",
        ulam.Sobol(4),
        ulam.Adaptive(base="plain"),
        ulam.Adaptive(base="lattice"),
    ],
)
def test_no_bias_and_honest_intervals(method):
    f = integrands.corner_peak([0.3, 1, 2])
    assert_calibrated(lambda seed: ulam.integrate(f, method=method, n=5000, rng=seed), f.exact)


@pytest.mark.parametrize(("p", "warns"), [(0.2, False), (0.75, True), (1.2, True)])
def test_the_tail_shape_of_a_power(p, warns):
    results = [
        quietly(ulam.integrate, lambda x: x**-p, UNIT, method="plain", rng=seed)
        for seed in range(10)
    ]
    assert [r.reliable for r in results].count(not warns) >= 9
    assert np.mean([r.diagnostics["pareto_k"] for r in results]) == pytest.approx(
        p, abs=4.5 * (1 + p) / np.sqrt(2550)
    )


@pytest.mark.parametrize(
    ("n", "replicates", "length"), [(2**20, 16, 2**16), (1e6, 30, 2**15), (1000, 31, 32)]
)
def test_replicates_fill_the_budget(n, replicates, length):
    result = ulam.integrate(np.cos, UNIT, method="sobol", n=n, rng=0)
    assert (result.n, result.dof) == (replicates * length, replicates - 1)


BUILT_INS = [
    integrands.oscillatory([1, 0, 3], 0.4),
    integrands.product_peak([2, 5], [0.2, 0.9]),
    integrands.corner_peak([0.1, 2, 9]),
    integrands.corner_peak([0.01] * 40),
    integrands.gaussian([1, 4, 2], [0.5, 0.1, 1.2]),
    integrands.continuous([1, 4], [0.3, 1.5]),
    integrands.discontinuous([1, 0, -2], [0.4, 0.7]),
    integrands.sobol_g([0, 1, 9]),
    integrands.keister(5),
    integrands.ball(4),
    integrands.watson(),
    integrands.cosine(),
]


@pytest.mark.parametrize("f", BUILT_INS, ids=repr)
def test_built_ins(f, instruction_set):
    native, called = (ulam.integrate(f, n=2**18, rng=6, jit=jit) for jit in (None, False))
    assert (native.backend, called.backend) == ("native", "numpy")
    assert_close(native, f.exact, 3e-3)
    assert_close(called, f.exact, 3e-3)
    assert f(np.full(f.dimension, 0.3)) == f(np.full((f.dimension, 5), 0.3))[2]


def test_exact_values_against_other_sources():
    assert integrands.watson().exact == pytest.approx(1.3932039297, rel=1e-10)
    assert integrands.keister(25).exact == pytest.approx(
        float(mpmath.pi**12.5 * mpmath.hyp1f1(12.5, 0.5, -0.25)), rel=1e-14
    )
    assert integrands.corner_peak([1, 2]).exact == pytest.approx(
        (1 - 1 / 2 - 1 / 3 + 1 / 4) / 4, rel=1e-13
    )


@pytest.mark.parametrize("offset", [-5000, 0, 5000])
@pytest.mark.parametrize("method", METHODS)
def test_log_integrands(offset, method):
    result = ulam.integrate(
        lambda x: offset - np.sum(x**2, axis=0), [LINE] * 2, log=True, method=method, rng=7
    )
    assert abs(result.log_value - offset - math.log(math.pi)) < 6 * result.log_stderr < 1e-2
    assert result.value == {-5000: 0, 0: pytest.approx(np.pi, rel=1e-2), 5000: np.inf}[offset]


def test_log_of_zero_is_allowed():
    assert_close(
        ulam.integrate(lambda x: np.where(x < 1, -np.inf, -x), HALF, log=True, rng=1),
        1 / np.e,
        1e-5,
    )


def test_a_value_that_overflows_warns():
    with pytest.warns(ulam.AccuracyWarning, match="log_value"):
        result = ulam.integrate(lambda x: 1e308 + 0 * x, 0, 100, n=1000)
    assert result.log_value == pytest.approx(310 * math.log(10))


def test_a_trained_map_serves_a_similar_integrand():
    first, second = (integrands.gaussian([a] * 5, [0.4] * 5) for a in (10, 10.5))
    trained = ulam.integrate(first, method="adaptive", rng=1).map
    reused = ulam.integrate(second, method=ulam.Adaptive(trained), n=2**12, rng=2)
    assert_close(reused, second.exact, 1e-2)
    assert reused.n == reused.sample_variance / reused.stderr**2 == pytest.approx(2**12)
    with pytest.raises(ValueError, match="trained in 5 dimensions"):
        ulam.integrate(np.cos, UNIT, method=ulam.Adaptive(trained))


def test_importing_and_running_touch_no_global_state(python):
    before = np.random.get_state()[1].copy(), logging.root.level, np.geterr()  # noqa: NPY002
    ulam.integrate(np.cos, UNIT, jit=False, n=5000)
    np.testing.assert_equal((np.random.get_state()[1], logging.root.level, np.geterr()), before)  # noqa: NPY002
    script = """
        import sys, ulam
        ulam.integrate(lambda x: x, 0, 1)
        print({"scipy", "matplotlib", "tqdm", "dask", "logging", "cloudpickle"} & set(sys.modules))
    """
    assert python(script) == "set()"
