"""Histograms of the final stage."""

import json
import pickle

import mplhep
import numpy as np
import pytest
import ulam
from checks import LINE, UNIT, assert_rate, quietly
from matplotlib.figure import Figure
from scipy import stats
from uhi.typing.plottable import PlottableHistogram
from ulam.distributions import Normal

EDGES = np.array([-3, -2, -1.5, -0.2, 0, 0.1, 1, 2.5])
bell = lambda x: np.exp(-np.sum(x * x, axis=0) / 2) / (2 * np.pi) ** (len(x) / 2)
slant = lambda x: (x[0] + x[1]) / np.sqrt(2)


def is_covered(result, exact, name="s"):
    h = result.histograms[name]
    return (
        abs(h.values(flow=True) - exact) < stats.t.ppf(0.975, result.dof) * h.variances(True) ** 0.5
    )


@pytest.mark.parametrize(
    "method", ["auto", "plain", "sobol", "lattice", "stratified", ulam.Antithetic(1, "sobol")]
)
def test_each_bin_of_a_signed_integrand_has_an_honest_error(method):
    exact = -np.diff(stats.norm.pdf(np.r_[-np.inf, EDGES, np.inf]))
    covered, histograms = [], {"s": (slant, EDGES), "t": (lambda x: x[2], [0, 1])}
    for seed in range(30):
        result = quietly(
            ulam.expect,
            slant,
            [Normal()] * 3,
            method=method,
            histograms=histograms,
            n=2**14,
            rng=seed,
        )
        covered += list(is_covered(result, exact))
        for h in result.histograms.values():
            assert h.values(flow=True).sum() == pytest.approx(result.value, abs=1e-12)
    assert_rate(covered, 0.94)
    assert result.histograms["s"].stderr.max() < 0.01


def test_edges_across_the_one_axis_do_not_fool_the_replicates():
    edges = np.linspace(0.013, 0.97, 24)
    run = lambda seed: ulam.integrate(
        np.exp, UNIT, histograms={"s": (np.abs, edges)}, n=2**14, rng=seed
    )
    exact = np.diff(np.exp(np.r_[0, edges, 1]))
    assert_rate(np.concatenate([is_covered(run(seed), exact) for seed in range(20)]), 0.94)


def test_a_mixture_of_channels_and_the_scores_of_a_cube():
    two = lambda x: bell(x - 20) + 3 * bell(x + 20)
    h = ulam.integrate(two, [LINE] * 2, histograms={"s": (slant, [-99, 0, 99])}, rng=1).histograms[
        "s"
    ]
    np.testing.assert_allclose(h.value, [3, 1], rtol=1e-5)
    above = lambda u: np.sum(stats.norm.ppf(u), axis=0) > 0
    result = ulam.volume(above, [UNIT] * 2, histograms={"u": (lambda u: u[0], [0, 0.5, 1])}, rng=1)
    np.testing.assert_allclose(result.histograms["u"].value, [1 / 8, 3 / 8], rtol=1e-3)


@pytest.mark.parametrize("method", ["auto", "plain"])
def test_under_a_target_the_bins_hold_its_probabilities(method):
    exact = np.diff(stats.norm.cdf(np.r_[-np.inf, EDGES, np.inf]))
    keywords = {"log_target": lambda x: 900 - x * x / 2, "histograms": {"s": (np.positive, EDGES)}}
    run = lambda seed: ulam.importance_sample(
        np.ones_like, Normal(1, 3), method=method, n=2**14, rng=seed, **keywords
    )
    assert_rate(np.concatenate([is_covered(run(seed), exact) for seed in range(20)]), 0.94)


def test_a_hundred_thousand_bins():
    edges = np.linspace(0, 1, 100_001)
    result = ulam.integrate(
        lambda x: 2 * x, UNIT, histograms={"x": (np.abs, edges)}, n=2**22, rng=1
    )
    h = result.histograms["x"]
    assert np.mean(abs(h.value - np.diff(edges**2)) < 3 * h.stderr) > 0.98


def test_the_bits_survive_workers_a_checkpoint_and_a_pickle(tmp_path):
    run = lambda **it: ulam.integrate(
        bell, [LINE] * 2, histograms={"s": (slant, EDGES)}, method="sobol", rng=1, n=2**17, **it
    )
    first = run(workers=1)
    stored = [run(workers=3), run(checkpoint=tmp_path / "a"), run(checkpoint=tmp_path / "a")]
    for other in [*stored, pickle.loads(pickle.dumps(first))]:
        assert json.dumps(other.to_dict()["histograms"]) == json.dumps(
            first.to_dict()["histograms"]
        )
    for histograms in (None, {"s": (slant, EDGES + 1)}, {"s": (lambda x: x[0], EDGES)}):
        with pytest.raises(ValueError, match="another problem"):
            ulam.integrate(
                bell, [LINE] * 2, histograms=histograms, method="sobol", checkpoint=tmp_path / "a"
            )


def test_mplhep_takes_one_as_it_is():
    result = ulam.integrate(bell, [LINE] * 2, histograms={"s": (slant, EDGES)}, n=2**14, rng=1)
    h = result.histograms["s"]
    assert isinstance(h, PlottableHistogram)
    stairs = mplhep.histplot(h, ax=Figure().subplots(), flow="none")[0].stairs.get_data()
    np.testing.assert_array_equal(stairs.values, h.value)
    np.testing.assert_array_equal(stairs.edges, EDGES)


def test_a_nan_counts_only_where_the_integrand_is_not_zero():
    root = {"r": (lambda x: np.sqrt(x - 0.5), [0, 1])}
    result = ulam.integrate(lambda x: x > 0.5, UNIT, histograms=root, rng=1)
    assert result.histograms["r"].value[0] == pytest.approx(0.5)
    with pytest.raises(ulam.IntegrandError, match=r"histograms\['r'\] returned nan at x") as caught:
        ulam.integrate(np.exp, UNIT, histograms=root, rng=1)
    assert 0 <= np.ravel(caught.value.point)[0] < 0.5


def test_bins_that_underflow_are_warned_of():
    with pytest.warns(ulam.AccuracyWarning, match="range of a float"):
        ulam.integrate(lambda x: -2000 - x, UNIT, log=True, histograms={"x": (np.abs, [0, 1])})


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"histograms": {"a": (np.sin, [0, 2, 1])}}, "must rise"),
        ({"histograms": {"a": (np.sin, [0, np.nan])}}, "finite"),
        ({"histograms": {"a": (np.sin, 10)}}, "at least two"),
        ({"histograms": {"a": (np.sin, np.arange(2e6))}}, "the most is 1,000,000"),
        ({"histograms": {"a": (lambda x: [x, x], [0, 1])}}, "one real number"),
        ({"histograms": {"a": (3, [0, 1])}}, "must be a function"),
        ({"histograms": [np.sin, [0, 1]]}, "must map each name"),
        ({"histograms": {"a": (np.sin, [0, 1])}, "control_variates": [(np.abs, 0.5)]}, "combined"),
    ],
)
def test_bad_input(keywords, words):
    with pytest.raises((TypeError, ValueError), match=words):
        ulam.integrate(np.exp, UNIT, **keywords)
