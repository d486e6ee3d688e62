"""The default method on integrands with a centre, a break, a rare tail, or axes that differ."""

import math
import pickle
import re
from concurrent.futures import ThreadPoolExecutor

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
from hard import HARDER, REPORTED, Case, column, layers, peaks, radius
from scipy import special, stats
from suite import asian

NORMAL = ulam.distributions.Normal()
TILT = np.array([[2.0, 0.0, 0.0], [1.0, 1.5, 0.0], [-0.7, 0.4, 3.0]])
MIDDLE = column(0.1, -0.2, 0.3)

ROUND = {
    "ellipsoid": Case(lambda x: radius(TILT @ (x - MIDDLE)) < 1, [(-1, 1)] * 3, 4 / 3 * np.pi / 9),
    "octant at upper faces": Case(
        lambda x: radius(x / column(1, 2, 3)) < 1, [(-1, 0), (0, 2), (-3, 0)], np.pi
    ),
    "moment of a ball": Case(lambda x: x[0] ** 2 * (radius(x) < 1), [(-1, 1)] * 4, np.pi**2 / 12),
    "tilted Student": Case(
        lambda x: (1 + radius(TILT @ (x - 20)) ** 2) ** -3, [LINE] * 3, np.pi**2 / 4 / 9
    ),
    "half a space": Case(lambda x: np.exp(-radius(x)), [LINE, LINE, HALF], 4 * np.pi),
    "normal scores": Case(lambda u: radius(special.ndtri(u)), [UNIT] * 12, stats.chi(12).mean()),
    "ring": HARDER["ring"],
}

BROKEN = {
    "pole": HARDER["inner singularity"],
    "pole on one side": Case(lambda x: np.where(x > 0.6, abs(x - 0.6) ** -0.5, 0), UNIT, 1.6**0.5),
    "two poles": Case(
        lambda x: abs(np.sin(x)) ** -0.5, (1, 1 + 2 * np.pi), 2 * special.beta(0.25, 0.5)
    ),
    "logarithm": Case(lambda x: np.log(abs(x)), (-1, 2), 2 * math.log(2) - 3),
    "pole on a line": Case(lambda x: np.exp(-abs(x - 1)) / abs(x - 1) ** 0.5, LINE, 2 * np.pi**0.5),
    "singular plane": HARDER["singular plane"],
    "steps": Case(lambda x: np.floor(4 * x) + 1, UNIT, 2.5),
    "jumps on two axes": Case(lambda x, y: (x < 0.37) * (y > 0.2) * y, [UNIT] * 2, 0.37 * 0.48),
}


def run(case, seed=1, n=2**16, **keywords):
    return ulam.integrate(case.f, case.bounds, n=n, rng=seed, **keywords)


@pytest.mark.parametrize(
    ("word", "name"), [("polar", k) for k in ROUND] + [("cuts", k) for k in BROKEN]
)
def test_the_structure_is_found_and_pays(word, name):
    case = (ROUND | BROKEN)[name]
    results = [quietly(run, case, seed) for seed in range(60)]
    sobol = quietly(run, case, method="sobol")
    # A traced edge may be crossed exactly instead.
    words = [word, "rays", "lines"]
    assert_rate([any(it in r.method for it in words) and r.reliable for r in results], 0.85)
    assert_rate([covers(r, case.exact) or not r.reliable for r in results], 0.94)
    assert np.median([r.stderr for r in results]) < sobol.stderr / 5


@pytest.mark.parametrize("case", [ROUND["normal scores"], ROUND["ellipsoid"], BROKEN["two poles"]])
def test_the_bits_do_not_depend_on_workers_or_a_checkpoint(case, tmp_path):
    with ThreadPoolExecutor(2) as executor:
        results = [run(case, workers=workers) for workers in (1, 3, executor)]
    results += [run(case, checkpoint=tmp_path / "a") for _ in range(2)]
    assert len({(r.value, r.stderr) for r in results}) == 1


def test_a_callback_gets_points_where_a_program_gets_scores():
    case = ROUND["normal scores"]
    traced, called = run(case), run(case, jit=False)
    assert "normal scores" in traced.method and "normal scores" in called.method
    assert_close(traced, case.exact, 1e-6)
    assert_close(called, case.exact, 1e-6)


def test_a_function_that_uses_more_than_the_scores_gets_its_points():
    trained = ulam.Adaptive(run(ROUND["normal scores"]).map)
    mixed = Case(lambda u: special.ndtri(u[0]) ** 2 + u[1], [UNIT] * 12, 1.5)
    assert_close(run(mixed, method=trained), mixed.exact, 1e-2)


def test_a_bad_value_is_reported_at_its_point_and_not_at_its_scores():
    trained = ulam.Adaptive(run(ROUND["normal scores"]).map)
    with pytest.raises(ulam.IntegrandError) as caught:
        run(Case(lambda u: np.sqrt(special.ndtri(u[3]) + 1), [UNIT] * 12, None), method=trained)
    assert (caught.value.point > 0).all() and caught.value.point[3] < special.ndtr(-1)


def test_a_mean_under_normals_is_taken_in_polar_scores():
    mean = lambda seed: ulam.expect(lambda z: radius(z) > 3, [NORMAL] * 10, n=2**15, rng=seed)
    assert "polar normal scores" in mean(1).method
    assert_calibrated(mean, stats.chi(10).sf(3), seeds=60)


def test_a_polar_map_is_unbiased_on_other_bounds():
    trained = pickle.loads(pickle.dumps(run(ROUND["octant at upper faces"]).map))
    wider = Case(lambda x: 1 + x[0], [(-1, 1), (-1, 2), (-3, 0)], 18)
    assert_close(quietly(run, wider, method=ulam.Adaptive(trained), n=2**18), wider.exact, 5e-2)
    scores = ulam.Adaptive(run(ROUND["normal scores"]).map)
    with pytest.raises(ValueError, match="finite bounds"):
        ulam.integrate(lambda x: np.exp(-radius(x)), [LINE] * 12, method=scores)


@pytest.mark.study
@pytest.mark.parametrize("name", ["peak near a face", "ball and a corner", "two cusps"])
def test_what_spoils_a_round_shape_is_not_lost(name):
    case = (HARDER | REPORTED)[name]
    results = [quietly(run, case, seed, n=2**15) for seed in range(100)]
    assert_honest(results, case.exact, 0.92, quiet=0.8)
    assert_rate(
        [abs(r.value - case.exact) < 6 * r.stderr or not r.reliable for r in results], 0.995
    )


@pytest.mark.parametrize(
    ("power", "text"), [(-0.9, r"closer to 0\.710000000 on axis 0"), (-1.0, r"diverge at 0\.71")]
)
def test_a_strong_pole_is_named(power, text):
    result = quietly(ulam.integrate, lambda x: abs(x - 0.71) ** power, UNIT, rng=1)
    assert re.search(text, " ".join(result.warnings))


def test_a_jump_that_lies_aslant_is_not_cut():
    assert "cuts" not in ulam.integrate(lambda x, y: x + y < 0.9, [UNIT] * 2, rng=1).method


@pytest.mark.study
def test_the_order_of_the_axes_matters_little():
    weights = column(*(1 + np.arange(60.0)) ** -1.5)

    def error(weights, method):
        f = lambda x: 1 / (1 + 3 * np.sum(weights * x * x, axis=0))
        runs = [ulam.integrate(f, [UNIT] * 60, method=method, n=2**17, rng=s) for s in range(16)]
        return np.mean([r.stderr for r in runs])

    backwards = error(weights[::-1], "auto")
    assert (
        backwards < 3 * error(weights, "auto") and backwards < error(weights[::-1], "lattice") / 2
    )


@pytest.mark.study
@pytest.mark.parametrize(("d", "level"), [(3, 3.0), (10, 2.5), (10, -4.0)])
def test_a_rare_event_across_the_axes_is_mirrored(d, level):
    event = lambda z: np.sum(z, axis=0) / (level * d**0.5) > 1
    results = [quietly(ulam.expect, event, [NORMAL] * d, n=2**18, rng=seed) for seed in range(100)]
    exact = special.ndtr(-abs(level))
    assert_honest(results, exact, 0.94, quiet=0.9)
    assert np.median([r.stderr for r in results]) < 2e-3 * exact


def test_an_option_far_from_the_money():
    option = asian(32, strike=140)
    assert_close(run(option, n=2**18), option.exact, 1e-3)


@pytest.mark.study
@pytest.mark.parametrize(("low", "high"), [(-3.0, 3.0), (-3.3, 2.3)])
def test_a_second_tail_is_not_lost(low, high):
    event = lambda z: abs(np.sum(z, axis=0) / 8**0.5 - (low + high) / 2) > (high - low) / 2
    results = [quietly(ulam.expect, event, [NORMAL] * 8, n=2**18, rng=seed) for seed in range(40)]
    exact = special.ndtr(low) + special.ndtr(-high)
    assert_honest(results, exact, 0.93, quiet=0.8)
    assert all(abs(r.value - exact) < 8 * r.stderr or not r.reliable for r in results)


def test_a_second_peak_is_found_from_far_down_its_flank():
    case = peaks(np.array([[0.25] * 12, [0.6] * 12]), 0.04)
    results = [quietly(run, case, seed, n=2**14) for seed in range(40)]
    assert_rate([r.method.startswith("2 peaks") for r in results], 0.95)
    assert_rate([covers(r, case.exact) for r in results], 0.92)


LAYERED = {
    "a light spike": layers(3, [3, 0.1], [0.95, 0.05]),
    "a light skirt": layers(12, [1, 0.1], [0.05, 0.95]),
    "three scales": layers(4, [50, 2, 0.1], [1, 1, 1]),
    "tilted": layers(6, [1, 0.04], [1, 1], tilt=0.7),
    "heavy tails against faces": Case(
        lambda x: np.exp(-np.sum(x, axis=0)) + 40.0**6 * np.exp(-40 * np.sum(x, axis=0)),
        [HALF] * 6,
        2.0,
    ),
}


@pytest.mark.study
@pytest.mark.parametrize("name", LAYERED)
def test_peaks_that_share_a_centre_are_all_counted(name):
    case = LAYERED[name]
    results = [quietly(run, case, seed) for seed in range(40)]
    assert_rate([r.reliable and abs(r.value / case.exact - 1) < 0.005 for r in results], 0.9)
    assert_rate([covers(r, case.exact) or not r.reliable for r in results], 0.94)


@pytest.mark.parametrize("name", ["Keister in 9-D", "Cauchy in 3-D", "correlated 4-D"])
def test_one_peak_is_not_split_into_layers(name):
    assert_rate(["peaks" not in run(HARDER[name], seed).method for seed in range(30)], 0.9)


def test_singular_ends_are_not_taken_for_peaks():
    def selberg(x, y, z):
        ends = np.sqrt((1 - x) * (1 - y) * (1 - z) / (x * y * z))
        return ends * ((x - y) * (y - z) * (x - z)) ** 2

    j, gamma = np.arange(3), special.gamma
    exact = np.prod(gamma(0.5 + j) * gamma(1.5 + j) * gamma(2 + j) / gamma(4 + j))
    for seed in range(40):
        assert_close(ulam.integrate(selberg, [UNIT] * 3, n=2**17, rng=seed), exact, 1e-4)
