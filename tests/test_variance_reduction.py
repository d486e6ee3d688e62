import math

import numpy as np
import pytest
import ulam
from checks import (
    HALF,
    LINE,
    UNIT,
    assert_calibrated,
    assert_close,
    assert_rate,
    covers,
    quietly,
    slope,
)
from scipy import integrate, stats
from ulam.distributions import Exponential, Linear, Normal, Uniform

QUARTER = (0, np.pi / 2)
E = np.e - 1


def disc(x, y):
    return (x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.35 / np.pi


@pytest.mark.parametrize("method", ["plain", "stratified", "sobol", "auto"])
def test_the_volume_of_a_disc(method):
    assert_calibrated(
        lambda seed: ulam.volume(disc, [UNIT] * 2, method=method, n=5000, rng=seed), 0.35
    )


def test_hits_have_wilsons_interval():
    result = ulam.volume(lambda x: x < 0.02, (0, 2), method="plain", n=500, rng=1)
    expected = stats.binomtest(round(result.value * 250), 500).proportion_ci(method="wilson")
    np.testing.assert_allclose(result.confidence_interval(), 2 * np.array(expected))


@pytest.mark.parametrize("method", ["plain", "sobol", "auto"])
def test_no_hits_and_no_misses_are_not_certain(method):
    none = quietly(ulam.volume, lambda x: x < 1e-40 - x, UNIT, method=method, n=5000, rng=1)
    every = ulam.volume(lambda x: x > 0, UNIT, method=method, n=5000, rng=1)
    assert none.value == 0 < none.stderr and 5e-4 < none.confidence_interval().high < 3e-3
    assert 5e-4 < 1 - every.confidence_interval().low < 3e-3


def test_hit_or_miss_on_the_cosine():
    result = ulam.integrate(np.cos, QUARTER, method=ulam.HitOrMiss(0, 1), rng=1)
    assert result.sample_variance == pytest.approx(np.pi / 2 - 1, rel=5e-3)
    assert_close(result, 1, 1e-3)


def test_a_fitted_control_variate():
    result = ulam.integrate(
        np.exp, UNIT, method="plain", control_variates=[(lambda x: x, 0.5)], rng=1
    )
    assert_close(result, E, 1e-4)
    assert result.diagnostics["coefficients"] == pytest.approx([1.6903], abs=5e-3)
    assert result.diagnostics["variance_ratio"] == pytest.approx(0.0162795, rel=4e-2)
    assert result.sample_variance == pytest.approx(0.2420356 * 0.0162795, rel=1e-2)


def test_taking_out_a_singular_main_part():
    controls = [(lambda x: x**-0.75, 4, 1)]
    result = ulam.integrate(
        lambda x: np.cos(x) * x**-0.75, UNIT, method="plain", control_variates=controls, rng=1
    )
    assert_close(result, integrate.quad(np.cos, 0, 1, weight="alg", wvar=(-0.75, 0))[0], 1e-4)


def test_several_collinear_and_perfect_controls():
    controls = [
        (lambda x: x, 0.5),
        (lambda x: 2 * x + 1, 2),
        (lambda x: 3, 3),
        (lambda x: x * x, 1 / 3),
    ]
    assert_close(
        ulam.integrate(np.exp, UNIT, method="plain", control_variates=controls, rng=1), E, 1e-5
    )
    assert_close(
        ulam.integrate(lambda x: x * x - x, UNIT, method="plain", control_variates=controls, rng=1),
        -1 / 6,
        1e-12,
    )


def test_controls_for_vector_and_complex_integrands():
    run = lambda f, controls: ulam.integrate(
        f, UNIT, method="plain", control_variates=controls, rng=2
    )
    result = run(lambda x: [np.exp(x), -np.exp(x)], [(lambda x: [x, x * x], [1 / 2, 1 / 3])])
    assert_close(result, [E, -E], 1e-5)
    assert result.diagnostics["coefficients"].shape == (2, 2)
    assert_close(run(lambda x: np.exp(1j * x), (lambda x: x, 0.5, 1j)), (np.exp(1j) - 1) / 1j, 2e-4)


def test_under_sobol_points_the_best_coefficient_is_another():
    f, controls = (
        lambda x: np.sin(np.pi * x[0]) + 3 * x[1] + (x[2] + x[3] < 1),
        [(lambda x: x[1] + (x[2] + x[3] < 1), 1)],
    )
    plain, sobol = (
        ulam.integrate(f, [UNIT] * 4, method=m, control_variates=controls, rng=1)
        for m in ("plain", "sobol")
    )
    assert plain.diagnostics["coefficients"] == pytest.approx([1.5], abs=0.03)
    assert sobol.diagnostics["coefficients"] == pytest.approx([1], abs=0.01)
    assert_close(sobol, 2 / np.pi + 2, 1e-6)


def test_a_wrong_stated_integral_warns():
    with pytest.warns(ulam.AccuracyWarning, match="stated integral"):
        ulam.integrate(np.exp, UNIT, method="plain", control_variates=[(lambda x: x, 0.52)], rng=1)


def test_values_in_the_known_part_play_no_role():
    f = lambda x: np.where(x < 0.3, np.nan, np.exp(x))
    assert_close(
        ulam.integrate(f, UNIT, known=(lambda x: x < 0.3, math.expm1(0.3)), rng=1), E, 1e-5
    )


@pytest.mark.parametrize(
    ("f", "axis", "limits", "antiderivative", "exact"),
    [
        (lambda x, y: np.exp(x + 2 * y), 1, UNIT, None, E * (np.e**2 - 1) / 2),
        (lambda p: np.exp(p[0] + 2 * p[1]), 0, UNIT, None, E * (np.e**2 - 1) / 2),
        (lambda p: np.exp(p[:, 0] + 2 * p[:, 1]), -1, UNIT, None, E * (np.e**2 - 1) / 2),
        (
            lambda x, y: math.exp(x + 2 * y),
            1,
            UNIT,
            lambda x, y: math.exp(x + 2 * y) / 2,
            E * (np.e**2 - 1) / 2,
        ),
        (lambda x, y: x * np.exp(-y * y), 1, LINE, None, np.sqrt(np.pi) / 2),
        (lambda x, y: [x * np.exp(-y), np.exp(-2 * y)], 1, HALF, None, [0.5, 0.5]),
    ],
)
def test_integrating_a_variable_out(f, axis, limits, antiderivative, exact):
    reduced = ulam.integrate_out(f, axis, limits, antiderivative)
    result = ulam.integrate(reduced, UNIT, n=2**14, rng=1)
    assert result.backend == "native"
    assert_close(result, exact, 1e-6, 1e-11)
    np.testing.assert_allclose(
        np.mean(reduced(np.arange(0.5, 1000) / 1000), axis=-1), exact, rtol=1e-5
    )


def test_integrating_out_lowers_the_variance_and_nests():
    f = lambda x, y, z: np.exp(x * y + z)
    once = ulam.integrate_out(f, 2, UNIT)
    twice = ulam.integrate_out(once, 0, UNIT)
    results = [
        ulam.integrate(g, [UNIT] * d, method="plain", n=10**5, rng=1)
        for g, d in [(f, 3), (once, 2), (twice, 1)]
    ]
    assert results[0].sample_variance > results[1].sample_variance > results[2].sample_variance
    assert_close(results[2], integrate.nquad(f, [UNIT] * 3)[0], 1e-3)


def test_a_gauss_rule_that_has_not_converged_warns():
    with pytest.warns(ulam.AccuracyWarning, match="Gauss rule"):
        ulam.integrate(ulam.integrate_out(lambda x, y: 1.0 * (y < x), 1, UNIT), UNIT, n=1000, rng=1)


def test_antithetic_pairs():
    result = ulam.integrate(np.cos, QUARTER, method=ulam.Antithetic(), rng=1)
    assert result.sample_variance / 2 == pytest.approx(0.0095494, rel=1e-2) and result.n == 2**20
    assert_close(
        ulam.integrate(lambda x, y: 3 * x - y, [UNIT, (2, 5)], method="antithetic", n=1000, rng=1),
        -6,
        1e-14,
    )


def test_the_variance_of_a_compound_group_falls_as_the_fourth_power():
    parts = [2, 4, 8, 16]
    runs = [ulam.integrate(np.exp, UNIT, method=ulam.Antithetic(k), n=2**18, rng=k) for k in parts]
    assert slope(
        parts, [r.sample_variance / (2 * k) for r, k in zip(runs, parts, strict=True)]
    ) == pytest.approx(-4, abs=0.05)


@pytest.mark.parametrize("d", [1, 2, 4, 5, 30])
def test_strata_are_never_worse_than_plain_points(d):
    for f, most in [
        (lambda x: np.sum(np.exp(x), axis=0), 0.05),
        (lambda x: np.prod(2 * x[:3] - 1, axis=0), 1.2),
    ]:
        runs = [
            [
                ulam.integrate(f, [UNIT] * d, method=m, n=2**14, rng=s).sample_variance
                for s in range(60)
            ]
            for m in ("stratified", "plain")
        ]
        assert np.mean(runs[0]) < most * np.mean(runs[1])


def test_strata_grow_to_a_tolerance_by_adding_replicates():
    result = ulam.volume(disc, [UNIT] * 2, method="stratified", rtol=1e-3, rng=1)
    assert_close(result, 0.35, 1e-3 / 1.9)
    assert result.dof > 15


WAVE = lambda x: np.exp(-x) * (2 + np.sin(3 * x))
CONTROL = {"control_variates": [(lambda x: np.exp(-x), -math.expm1(-2))]}
KNOWN = {"known": (lambda x: x < 0.5, integrate.quad(WAVE, 0, 0.5)[0])}


@pytest.mark.study
@pytest.mark.parametrize("proposal", [None, Exponential(1)])
@pytest.mark.parametrize(
    ("method", "keywords"),
    [
        ("stratified", {}),
        (ulam.Antithetic(3), {}),
        (ulam.Antithetic(base="sobol"), KNOWN),
        (ulam.Antithetic(base="stratified"), CONTROL),
        (ulam.Antithetic(base="auto"), CONTROL | KNOWN),
        ("plain", CONTROL),
        ("plain", KNOWN),
        ("auto", CONTROL | KNOWN),
    ],
)
def test_combinations_have_no_bias_and_honest_intervals(method, keywords, proposal):
    arguments = (
        (ulam.integrate, WAVE) if proposal is None else (ulam.importance_sample, WAVE, proposal)
    )
    run = lambda seed: quietly(*arguments, (0, 2), method=method, n=5000, rng=seed, **keywords)
    assert_calibrated(run, integrate.quad(WAVE, 0, 2)[0], seeds=150)


@pytest.mark.parametrize(
    "method",
    [
        ulam.HitOrMiss(-1, 3),
        ulam.HitOrMiss(0, 3, "sobol"),
        ulam.Antithetic(base=ulam.HitOrMiss(0, 3)),
    ],
)
def test_hit_or_miss_has_no_bias(method):
    assert_calibrated(
        lambda seed: ulam.integrate(WAVE, 0, 2, method=method, n=4096, rng=seed),
        integrate.quad(WAVE, 0, 2)[0],
    )


def test_a_control_under_a_target():
    result = ulam.importance_sample(
        np.exp,
        Normal(0, 0.5),
        log_target=lambda x: -8 * x * x,
        control_variates=[(lambda x: x, 0)],
        method="plain",
        rng=1,
    )
    assert_close(result, np.exp(1 / 32), 5e-5)


@pytest.mark.parametrize(
    ("keywords", "text"),
    [
        ({"method": ulam.HitOrMiss(0, 2)}, "outside HitOrMiss"),
        (
            {"method": ulam.HitOrMiss(0, 3), **CONTROL},
            "control_variates cannot be combined with HitOrMiss",
        ),
        ({"method": ulam.HitOrMiss(0, 3), "bounds": HALF}, "infinite bounds"),
        ({"log": True, **KNOWN}, "known cannot be combined with log=True"),
        ({"method": ulam.Antithetic(200), "bounds": [UNIT] * 2}, "too many cells"),
        ({"method": ulam.Antithetic(100), "n": 300}, "at least 400"),
        ({"n": 50, **CONTROL}, "too small to fit"),
        ({"control_variates": [(np.sin, np.nan)]}, "finite"),
        ({"control_variates": [np.sin]}, "list of"),
        ({"known": (np.sin, 1)}, "True or False"),
    ],
)
def test_what_makes_no_sense_is_refused(keywords, text):
    with pytest.raises((ValueError, TypeError), match=text):
        ulam.integrate(**{"f": np.exp, "bounds": UNIT} | keywords)


def test_a_plan_picks_the_linear_density_and_predicts_its_cost():
    candidates = [Uniform(*QUARTER), Linear(*QUARTER, 1, 0)]
    plan = ulam.plan(np.cos, QUARTER, candidates, rtol=5e-5, rng=1)
    assert plan.best is candidates[1]
    np.testing.assert_allclose(plan.table["variance"], [0.0167405, 0.2337006], rtol=2e-2)
    result = plan.run()
    assert result.converged and 0.5 < result.n / plan.n < 2
    assert_close(result, 1, 3e-5)


def test_a_plan_knows_each_candidates_rate():
    f = ulam.integrands.corner_peak([1, 1])
    plan = ulam.plan(f, candidates={"<b>": "plain", "quasi": ulam.Sobol()}, rtol=1e-7, rng=1)
    assert [row.name for row in plan.table] == ["quasi", "<b>"]
    assert plan.table[1].rate == 0.5 and 1.1 < plan.table[0].rate < 2
    assert (
        "quasi" in str(plan)
        and "&lt;b&gt;" in plan._repr_html_()
        and "<b>" not in plan._repr_html_()
    )
    plans = [ulam.plan(f, candidates=["plain", "sobol"], rng=seed) for seed in range(100)]
    assert_rate([covers(plan.run(), f.exact) for plan in plans], 0.94)


@pytest.mark.parametrize(("rule", "order"), [("rectangle", 1), ("trapezoid", 2), ("simpson", 4)])
@pytest.mark.parametrize("d", [1, 2, 4])
def test_the_orders_of_the_grid_rules(rule, order, d):
    cells = np.array([8, 16, 24])
    counts = (cells + (rule != "rectangle")) ** d
    errors = [
        ulam.grid_rule(lambda x: np.exp(np.sum(x, axis=0)), [UNIT] * d, rule, n) - E**d
        for n in counts.tolist()
    ]
    assert slope(cells**d, np.abs(errors)) == pytest.approx(-order / d, rel=0.08)


def test_grid_rules_match_scipys_and_refuse_a_huge_grid():
    x = np.linspace(3, 1, 101)
    assert ulam.grid_rule(np.log, (3, 1), "simpson", 102) == pytest.approx(
        integrate.simpson(np.log(x), x=x), rel=1e-14
    )
    assert ulam.grid_rule(math.log, (3, 1), "trapezoid", 101, jit=False) == pytest.approx(
        integrate.trapezoid(np.log(x), x), rel=1e-14
    )
    with pytest.raises(ValueError, match=r"3\^30"):
        ulam.grid_rule(lambda x: x[0], [UNIT] * 30, "simpson", 1e9)
    with pytest.raises(ulam.IntegrandError, match="ends"):
        ulam.grid_rule(np.log, UNIT, "trapezoid", 10)
