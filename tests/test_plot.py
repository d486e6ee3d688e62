import sys

import matplotlib
import numpy as np
import pytest
import ulam
from checks import LINE, UNIT
from matplotlib import pyplot as plt
from ulam.distributions import Linear, Normal

matplotlib.use("Agg")
COSINE = ulam.integrands.cosine()


@pytest.fixture(autouse=True)
def figures_render_and_leave_the_style_alone():
    before = dict(matplotlib.rcParams)
    yield
    for figure in map(plt.figure, plt.get_fignums()):
        figure.canvas.draw()
        assert all(ax.get_xlabel() and ax.get_ylabel() for ax in figure.axes)
    plt.close("all")
    assert dict(matplotlib.rcParams) == before


def test_one_run_in_its_band():
    result, ax = ulam.integrate(COSINE, method="plain", rng=1), plt.subplots()[1]
    assert ulam.plot.convergence(result, exact=1, ax=ax) is ax
    np.testing.assert_array_equal(ax.lines[0].get_xydata().T, result.history[:2])
    band = ax.collections[0].get_paths()[0].vertices
    assert band[band[:, 0] == result.n, 1].max() == pytest.approx(result.confidence_interval().high)
    assert ax.lines[1].get_ydata() == [1, 1]


def test_several_runs_by_their_errors():
    results = {f"${m}^": ulam.integrate(COSINE, method=m, rng=1) for m in ("plain", "sobol")}
    ax = ulam.plot.convergence(results, exact=1, slopes=[1.5])
    np.testing.assert_array_equal(ax.lines[2].get_ydata(), results["$sobol^"].history.stderr)
    np.testing.assert_array_equal(
        ax.lines[1].get_ydata(), abs(results["$plain^"].history.value - 1)
    )
    assert np.divide(*np.diff(np.log(ax.lines[-1].get_xydata()), axis=0)[0, ::-1]) == pytest.approx(
        -1.5
    )


def test_hits_and_misses():
    hits, misses = (
        c.get_offsets()
        for c in ulam.plot.hit_or_miss(np.cos, UNIT, (0, 1), n=500, rng=1).collections
    )
    assert (hits[:, 1] <= np.cos(hits[:, 0])).all() and (misses[:, 1] > np.cos(misses[:, 0])).all()
    assert len(hits) + len(misses) == 500
    hits = ulam.plot.hit_or_miss(lambda x, y: x < y, [UNIT] * 2, rng=1).collections[0].get_offsets()
    assert (hits[:, 0] < hits[:, 1]).all() and len(hits) > 400


def test_an_integrand_and_its_proposal():
    law = Linear(0, np.pi / 2, 1, 0)
    (x, scaled), (_, density) = (
        line.get_data()
        for line in ulam.plot.proposal(lambda x: -3 * np.cos(x), law, (0, np.pi / 2)).lines
    )
    np.testing.assert_allclose([scaled, density], [np.cos(x), law.pdf(x)], rtol=1e-5)


def test_weights():
    result = ulam.importance_sample(
        None, Normal(), log_target=lambda x: -((x - 1) ** 2), keep=300, rng=1
    )
    np.testing.assert_array_equal(
        ulam.plot.weights(result).lines[0].get_ydata(), np.sort(result.weights)[::-1]
    )


def test_batch_means():
    ax = ulam.plot.batch_means(np.arange(12.0), batches=4)
    assert ax.lines[0].get_ydata().tolist() == [1, 4, 7, 10] and ax.lines[1].get_ydata() == [
        5.5,
        5.5,
    ]


def test_what_the_map_learned():
    result = ulam.integrate(
        lambda x, y: x * np.exp(-((y - 50) ** 2) / 2), [(0, 2), LINE], method="adaptive", rng=1
    )
    (x, along_x), (y, along_y) = (line.get_data() for line in ulam.plot.adaptive_map(result).lines)
    np.testing.assert_allclose(along_x[x > 0.5], x[x > 0.5] / 2, rtol=0.1)
    np.testing.assert_allclose(
        along_y[abs(y - 50) < 1.5], Normal(50).pdf(y[abs(y - 50) < 1.5]), rtol=0.1
    )


def test_a_plan():
    plan = ulam.plan(COSINE, candidates=["plain", "sobol"], rng=1)
    assert [bar.get_width() for bar in ulam.plot.plan(plan).patches] == plan.table[
        "seconds"
    ].tolist()[::-1]


def test_levels():
    result = ulam.mlmc(ulam.models.EuropeanCall(), rmse=0.05, rng=1)
    drawn = [line.get_ydata() for line in ulam.plot.levels(result).lines]
    np.testing.assert_array_equal(
        drawn[1:], [result.levels[name] for name in ("variance", "fine_variance", "samples")]
    )


def test_a_curve_and_a_search():
    curve = ulam.integrate_parametric(lambda x, p: x**p, UNIT, [1, 2, 3], n=10**4, rng=1)
    drawn = [line.get_ydata() for line in ulam.plot.curve(curve, exact=lambda p: 1 / (p + 1)).lines]
    np.testing.assert_array_equal(drawn, [curve.value, [1 / 2, 1 / 3, 1 / 4]])
    search = ulam.minimize(np.cos, (0, 5), n=1000, rng=1)
    np.testing.assert_array_equal(
        ulam.plot.search(search).lines[0].get_xydata().T, search.history[:2]
    )


def test_what_cannot_be_plotted(monkeypatch):
    result = ulam.integrate(lambda x: [x, x], UNIT, method="plain", n=100)
    for plot, text in [
        (ulam.plot.convergence, "component"),
        (ulam.plot.weights, "keep="),
        (ulam.plot.adaptive_map, "no map"),
    ]:
        with pytest.raises(ValueError, match=text):
            plot(result)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install"):
        ulam.plot.convergence(result.component(0))


def test_a_histogram_of_uneven_bins_is_drawn_per_unit():
    histograms = {"$x$": (np.abs, [0, 0.25, 1])}
    result = ulam.integrate(np.ones_like, 0, 1, histograms=histograms, n=2**14, rng=1)
    ax = ulam.plot.histogram(result.histograms["$x$"])
    np.testing.assert_allclose(ax.patches[0].get_data().values, [1, 1], rtol=1e-2)
    assert ax.get_xlabel() == r"\$x\$"


def test_a_corner_has_a_panel_for_each_coordinate_and_pair():
    result = ulam.integrate(lambda x: x[0], [(0, 1)] * 3, keep=2000, n=2**14, rng=1)
    figure = ulam.plot.corner(result, ["a", "$b", "c"])
    figure.canvas.draw()
    assert [ax.get_xlabel() for ax in figure.axes] == ["", "", "", "a", r"\$b", "c"]
    plt.close(figure)
    with pytest.raises(ValueError, match="labels"):
        ulam.plot.corner(result, ["a"])
    with pytest.raises(ValueError, match="keep="):
        ulam.plot.corner(ulam.integrate(np.exp, 0, 1, n=4096))


def test_named_outputs_have_a_line_each():
    result = ulam.integrate(lambda x: {"mass": x, "moment": x * x}, UNIT, method="plain", rng=1)
    ax = ulam.plot.convergence(result)
    labels = " ".join(text.get_text() for text in ax.get_legend().get_texts())
    assert "mass" in labels and "moment" in labels
