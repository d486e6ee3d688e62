"""Mixtures whose parts lie decades apart, drawn at random. The integral of each is 1."""

import numpy as np
import pytest
import ulam
from checks import HALF, LINE, UNIT, assert_rate, quietly
from scipy import stats


def marginal(rng, ends, scale):
    shift = 5 * scale * rng.normal()
    if ends == UNIT:
        return stats.beta(*10 ** rng.uniform(0.3, 3.5, 2))
    if ends == LINE:
        choices = [stats.norm(shift, scale), stats.t(rng.uniform(3, 9), shift, scale)]
    else:
        choices = [
            stats.gamma(rng.uniform(1.5, 20), scale=scale),
            stats.lognorm(rng.uniform(0.1, 1), scale=scale),
        ]
    return choices[rng.integers(2)]


def mixture(rng, bounds, decades):
    """`decades` has a row for each part, and a column for each axis."""
    parts = [
        [marginal(rng, *pair) for pair in zip(bounds, 10**row, strict=True)] for row in decades
    ]
    weights = np.log(rng.dirichlet([4] * len(parts)))

    def log_f(x):
        logs = [sum(law.logpdf(y) for law, y in zip(part, x, strict=True)) for part in parts]
        total = weights[0] + logs[0]
        for weight, log in zip(weights[1:], logs[1:], strict=True):
            total = np.logaddexp(total, weight + log)
        return total

    return log_f


def assert_whole(problems, **keywords):
    results = [
        quietly(ulam.integrate, f, bounds, log=True, rng=seed, **keywords)
        for seed, (f, bounds) in enumerate(problems)
    ]
    is_near = [abs(it.value - 1) < 5 * it.stderr + 1e-9 and it.stderr < 0.02 for it in results]
    assert_rate(is_near, 0.98)
    assert_rate([it.reliable for it in results], 0.93)


def test_traced_parts_have_a_scale_of_their_own_on_each_axis():
    def problem(rng):
        bounds = [(LINE, HALF, UNIT)[kind] for kind in rng.integers(3, size=rng.integers(2, 9))]
        return mixture(rng, bounds, rng.uniform(-3, 3, (rng.integers(2, 4), len(bounds)))), bounds

    assert_whole(map(problem, np.random.default_rng(1).spawn(30)), n=2**15)


@pytest.mark.study
def test_a_callback_has_a_scale_for_each_part():
    def problem(rng):
        bounds = [HALF] * rng.integers(2, 5)
        return mixture(rng, bounds, rng.uniform(-4, 4, (2, 1)) + np.zeros(len(bounds))), bounds

    assert_whole(map(problem, np.random.default_rng(2).spawn(16)), n=2**15, jit=False)


@pytest.mark.parametrize("ends", [HALF, LINE, UNIT])
def test_narrow_peaks_on_one_axis(ends):
    def problem(rng):
        places = 10 ** rng.uniform(*((-9, -1) if ends == UNIT else (-5, 5)), 3)
        places *= rng.choice([-1, 1], 3) if ends == LINE else 1
        widths = abs(places) * rng.uniform(0.02, 0.1, 3)

        def log_f(x):
            a, b, c = (stats.norm.logpdf(x[0], *pair) for pair in zip(places, widths, strict=True))
            return np.logaddexp(np.logaddexp(a, b), c) - np.log(3)

        return log_f, [ends]

    assert_whole(map(problem, np.random.default_rng(3).spawn(60)), n=2**16)


@pytest.mark.parametrize("power", [2, 4])
def test_the_crests_of_a_wave_are_no_peaks_of_their_own(power):
    f = lambda x: np.sinc(x) ** power
    methods = [quietly(ulam.integrate, f, *HALF, n=2**17, rng=seed).method for seed in range(30)]
    assert_rate(["peaks" not in method for method in methods], 0.98)


def test_a_spike_on_the_flank_of_a_broad_peak():
    def problem(rng):
        place = 10 ** rng.uniform(-5, -1)
        laws = stats.norm(place, place / 10), stats.norm(300, 200)
        return lambda x: np.logaddexp(*(law.logpdf(x[0]) for law in laws)) - np.log(2), [LINE]

    assert_whole(map(problem, np.random.default_rng(4).spawn(30)), n=2**15)
