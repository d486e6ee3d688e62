import math
import re

import numpy as np
import pytest
import ulam
from checks import (
    HALF,
    LINE,
    UNIT,
    assert_calibrated,
    assert_close,
    assert_honest,
    assert_rate,
    covers,
    quietly,
)
from hard import DIVERGENT, HARDER, REPORTED
from suite import SUITE

MAY_WARN = {"banana"}


@pytest.mark.filterwarnings("ignore::ulam.PerformanceWarning")
@pytest.mark.parametrize("jit", [None, False])
@pytest.mark.parametrize("name", REPORTED)
def test_integrals_that_broke_other_tools(name, jit):
    case = REPORTED[name]
    assert_close(ulam.integrate(case.f, case.bounds, rng=1, jit=jit), case.exact, 3e-3)


@pytest.mark.parametrize("name", HARDER)
def test_harder_ones_of_the_same_kinds(name):
    case = HARDER[name]
    result = quietly(ulam.integrate, case.f, case.bounds, log=case.log, rng=1)
    assert result.reliable or case.may_warn or name in MAY_WARN
    if result.reliable:
        assert_close(result, case.exact, 2e-2)


@pytest.mark.parametrize("name", DIVERGENT)
def test_divergent_integrals_warn(name):
    result = quietly(ulam.integrate, *DIVERGENT[name], rng=1)
    # On the edge of divergence, only the infinite variance shows.
    assert re.search(
        "infinite" if name == "diagonal" else "seems to diverge", " ".join(result.warnings)
    )


@pytest.mark.study
@pytest.mark.parametrize("name", SUITE)
def test_coverage_on_the_suite(name):
    problem = SUITE[name]
    results = [
        quietly(ulam.integrate, problem.f, problem.bounds, n=2**14, rng=seed) for seed in range(120)
    ]
    assert_honest(results, problem.exact, 0.93, quiet=0.95)
    assert_rate(
        [abs(r.value - problem.exact) < 6 * r.stderr or not r.reliable for r in results], 0.995
    )
    if name in ("gaussian8", "peak6", "g50", "oscillatory6", "corner5"):
        assert_rate([r.reliable for r in results], 0.99)


@pytest.mark.parametrize(
    "name", ["gaussian8", "peak6", "narrow4", "singular4", "corner5", "two_peaks4", "watson3"]
)
def test_the_default_beats_sobol_points(name):
    problem = SUITE[name]
    default, sobol = (
        quietly(ulam.integrate, problem.f, problem.bounds, method=m, rng=1)
        for m in ("auto", "sobol")
    )
    assert default.stderr < sobol.stderr / 10 and default.n <= 2**20


@pytest.mark.study
@pytest.mark.parametrize("method", ["sobol", "lattice", "auto"])
@pytest.mark.parametrize(
    ("f", "d", "exact"),
    [
        (lambda x: x[0] < 0.50001, 1, 0.50001),
        (lambda x: x[0] + (x[0] < 0.25001), 1, 0.75001),
        (lambda x: x[5] < 0.50001, 7, 0.50001),
        (lambda x: x[39] < 0.50001, 40, 0.50001),
    ],
)
def test_replicates_do_not_agree_by_accident(f, d, exact, method):
    results = [
        quietly(ulam.integrate, f, [UNIT] * d, method=method, n=2**14, rng=seed)
        for seed in range(100)
    ]
    assert_rate([covers(r, exact) for r in results], 0.92)
    # Only a run that has found the jump, and cut the axis there, may claim so small an error.
    assert all(r.stderr > 1e-9 or "cuts" in r.method for r in results)
    assert np.median([r.stderr for r in results]) < 1e-3


@pytest.mark.parametrize("scale", [1e-9, 1e-4, 1, 1e5, 1e9])
@pytest.mark.parametrize("method", ["plain", "sobol", "auto"])
def test_the_scale_of_an_infinite_range_is_found(scale, method):
    f = lambda x, y: np.exp(-x / scale - (y / scale + 20) ** 2)
    assert_close(
        ulam.integrate(f, [HALF, LINE], method=method, n=2**17, rng=2),
        scale**2 * math.sqrt(math.pi),
        1e-2,
    )


@pytest.mark.parametrize("jit", [None, False])
def test_pointwise_overflow_far_out_is_forgiven(jit):
    f = lambda x: x**3 / (math.exp(x) - 1)
    assert_close(ulam.integrate(f, HALF, n=2**14, rng=1, jit=jit), np.pi**4 / 15, 1e-4)


@pytest.mark.parametrize(
    ("f", "bounds", "keywords", "text"),
    [
        (lambda x: 0 * x, UNIT, {}, "was 0 at all"),
        (lambda x: np.exp(-((x - 1e7) ** 2)), LINE, {}, "was 0 at all"),
        (lambda x: [x, x > 2], UNIT, {}, "component 1"),
        (lambda x: x < 1e-3, UNIT, {"method": "plain", "n": 10**4}, "few points"),
        (lambda x: np.exp(-x), HALF, {"n": 100}, "too small to search"),
        (lambda x: (1 - x) ** -0.9, UNIT, {}, "floating point"),
    ],
)
def test_warnings(f, bounds, keywords, text):
    with pytest.warns(ulam.AccuracyWarning, match=text) as caught:
        result = ulam.integrate(f, bounds, rng=1, **keywords)
    assert not result.reliable and result.warnings[0] == str(caught[0].message)
    assert caught[0].filename == __file__


def test_mass_that_the_final_stage_loses_is_reported():
    calls = []

    def fading(x):
        calls.append(x.size)
        return np.exp(x) + (sum(calls) < 20_000)

    with pytest.warns(ulam.AccuracyWarning, match="pilot"):
        ulam.integrate(fading, UNIT, rng=1)


def test_n_is_a_hard_cap_on_the_points_that_f_sees():
    for name, n in [
        ("two cusps", 5000),
        ("physical units", 700),
        ("singular subspace", 4096),
        ("far peak", 33_333),
    ]:
        case, counts = REPORTED[name], []

        def f(x, case=case, counts=counts):
            counts.append(x.shape[-1])
            return case.f(x)

        result = quietly(ulam.integrate, f, case.bounds, n=n, rng=1)
        assert result.n <= n and 0 <= sum(counts) - result.n <= 200


@pytest.mark.parametrize(
    ("method", "rtol"),
    [("plain", 2e-2), ("sobol", 1e-3), ("lattice", 1e-3), ("adaptive", 1e-4), ("auto", 1e-4)],
)
def test_tolerances_are_met(method, rtol):
    problem = SUITE["corner5"]
    results = [
        ulam.integrate(problem.f, problem.bounds, method=method, rtol=rtol, rng=seed)
        for seed in range(100)
    ]
    assert all(
        r.converged and r.confidence_interval().high - r.value <= rtol * r.value for r in results
    )
    assert_rate([abs(r.value / problem.exact - 1) <= rtol for r in results], 0.95)
    assert max(r.n for r in results) < 2**20


@pytest.mark.parametrize("method", ["plain", "sobol", "auto"])
def test_the_cap_does_not_change_a_run_that_converges(method):
    f = SUITE["peak6"]
    runs = [
        ulam.integrate(f.f, f.bounds, method=method, rtol=1e-2, n=n, rng=1)
        for n in (None, 2**20, 10**12)
    ]
    assert len({(r.value, r.n) for r in runs}) == 1


def test_a_loose_tolerance_gets_a_short_pilot():
    problem = SUITE["jump6"]
    loose, tight = (
        np.median([ulam.integrate(problem.f, problem.bounds, rtol=rtol, rng=s).n for s in range(9)])
        for rtol in (1e-2, 1e-5)
    )
    assert loose < tight / 4


@pytest.mark.study
@pytest.mark.parametrize(("method", "rate"), [("sobol", 0.94), ("lattice", 0.88)])
def test_the_error_allows_for_the_skew_of_a_singularity(method, rate):
    """A lattice stays short of 95%, as the manual says."""

    def run(seed):
        return ulam.integrate(
            lambda x, y: (x + y) ** -0.7, [UNIT] * 2, method=method, n=2**14, rng=seed
        )

    exact = (2**1.3 - 2) / (0.3 * 1.3)
    results = [quietly(run, seed) for seed in range(1500)]
    assert_honest(results, exact, rate, quiet=0.9)


def test_each_component_has_its_own_tolerance():
    result = ulam.integrate(lambda x: [x, 1e-9 * x], UNIT, method="plain", atol=[1, 1e-12], rng=1)
    assert 0.8e-12 < result.confidence_interval().high[1] - result.value[1] <= 1e-12


def test_at_the_cap_the_warning_says_what_it_would_take():
    with pytest.warns(ulam.AccuracyWarning, match=r"about 1\.[23]e8"):
        result = ulam.integrate(lambda x: x, UNIT, method="plain", rtol=1e-4, n=10**5, rng=1)
    assert not result.converged and result.n == 10**5


def test_zero_with_rtol_alone_ends_and_suggests_atol():
    with pytest.warns(ulam.AccuracyWarning, match="pass atol"):
        result = ulam.integrate(np.sin, -5, 5, rtol=1e-6, rng=1)
    assert not result.converged and abs(result.value) < 1e-12
    assert ulam.integrate(np.sin, -5, 5, atol=1e-6, rng=1).converged


def test_a_ridge_across_the_axes_is_mirrored_onto_one():
    slopes = np.linspace(-1, 2, 20) / np.linalg.norm(np.linspace(-1, 2, 20))
    run = lambda seed, **keywords: ulam.expect(
        lambda z: np.maximum(slopes @ z, 0),
        [ulam.distributions.Normal()] * 20,
        n=2**17,
        rng=seed,
        **keywords,
    )
    result = run(1)
    opaque = run(1, jit=False)
    assert "reflection" in opaque.method or "rotation" in opaque.method
    assert max(result.stderr, opaque.stderr) < run(1, method="sobol").stderr / 5
    assert_calibrated(run, 1 / np.sqrt(2 * np.pi), seeds=40)
    assert_close(run(2, method=ulam.Adaptive(result.map, "lattice")), 1 / np.sqrt(2 * np.pi), 1e-3)
