import tracemalloc

import numpy as np
import pandas as pd
import pytest
import ulam
from checks import UNIT, assert_calibrated, assert_close, assert_rate, covers, quietly
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape)


def autoregression(r, n, seed):
    return signal.lfilter([1], [1, -r], noise(seed, n + 2000))[2000:]


@given(
    st.integers(3, 40),
    st.integers(0, 20000),
    st.sampled_from([1, 1e-200, 1e200]),
    st.sampled_from([0, 1e6]),
)
def test_explicit_batches_follow_the_formula(m, extra, scale, offset):
    x = noise(extra, m + extra) + offset
    batches = np.split(x - offset, np.arange(1, m) * len(x) // m)
    squares = sum(len(batch) * (batch.mean() - np.mean(x - offset)) ** 2 for batch in batches)
    result = quietly(ulam.batch_means, x * scale, batches=m)
    assert result.value / scale == pytest.approx(x.mean(), rel=1e-12, abs=1e-14)
    assert result.stderr / scale == pytest.approx(np.sqrt(squares / (m - 1) / len(x)), rel=1e-6)
    assert result.confidence_interval().high - result.value == pytest.approx(
        stats.t.ppf(0.975, m - 1) * result.stderr, rel=1e-5
    )


@pytest.mark.parametrize("m", [3, 10, 30])
def test_intervals_cover_and_the_variance_is_right(m):
    results = [ulam.batch_means(noise(seed, 900), batches=m) for seed in range(1000)]
    assert_rate([covers(r, 0) for r in results], 0.95)
    assert np.mean([r.sample_variance for r in results]) == pytest.approx(
        1, abs=4.5 * np.sqrt(2 / (m - 1) / 1000)
    )


@pytest.mark.parametrize("r", [0, 0.5, 0.95, -0.6])
def test_autocorrelation_is_allowed_for(r):
    results = [ulam.batch_means(autoregression(r, 200_000, seed)) for seed in range(60)]
    assert np.mean([x.sample_variance for x in results]) == pytest.approx(
        1 / (1 - r) ** 2, rel=0.12
    )
    assert np.median([x.diagnostics["ess"] for x in results]) == pytest.approx(
        200_000 * (1 - r) / (1 + r), rel=0.15
    )
    assert results[0].dof == results[0].diagnostics["batches"] - 1


def test_a_faint_slow_component_is_found():
    results = [
        ulam.batch_means(noise(seed + 999, 10**5) + 0.005 * autoregression(0.998, 10**5, seed))
        for seed in range(100)
    ]
    assert_rate([covers(r, 0) for r in results], 0.9)


def test_a_series_too_short_for_its_memory_warns():
    assert_rate(
        [
            not quietly(ulam.batch_means, np.cumsum(noise(seed, 1000))).reliable
            for seed in range(50)
        ],
        0.95,
    )


@pytest.mark.parametrize("batches", [None, 10, 30, 500])
@pytest.mark.parametrize("n", [1001, 70_001])
def test_every_sample_is_in_the_error(n, batches):
    result = quietly(ulam.batch_means, np.r_[noise(1, n - 1), 1e6], batches=batches)
    assert result.stderr == pytest.approx(1e6 / n, rel=0.2)


@pytest.mark.study
@pytest.mark.parametrize("r", [0, 0.3, 0.6, 0.9, 0.99])
@pytest.mark.parametrize("n", [20, 29, 50, 100, 1000, 20_000])
def test_autoregressions_cover_or_warn(n, r):
    series = [autoregression(r, n, seed) for seed in range(300 if n < 5000 else 60)]
    for batches in (None, 3, 10, min(n, 30), n):
        results = [quietly(ulam.batch_means, x, batches=batches) for x in series]
        assert_rate([covers(result, 0) or not result.reliable for result in results], 0.91)
        if batches is None and n * (1 - r) >= 400:
            assert_rate([result.reliable for result in results], 0.95)


@pytest.mark.study
@pytest.mark.parametrize("batches", [None, 10, 100, 200])
@pytest.mark.parametrize("n", [100, 200, 3000])
def test_white_noise_covers_and_rarely_warns(n, batches):
    batches = batches and min(batches, n)
    results = [quietly(ulam.batch_means, noise(seed, n), batches=batches) for seed in range(1000)]
    assert_rate([covers(result, 0) for result in results], 0.95)
    assert_rate([result.reliable for result in results], 0.98 if n >= 200 else 0.95)


def test_chains_as_rows_warn():
    with pytest.warns(ulam.AccuracyWarning, match="axis=1"):
        ulam.batch_means(noise(1, 4, 1000))
    assert ulam.batch_means(noise(1, 4, 1000), axis=0).value.shape == (1000,)
    assert ulam.batch_means(noise(1, 4, 1000), axis=1).value.shape == (4,)


def test_forms_of_samples():
    x = np.random.default_rng(0).integers(0, 100, (5000, 3))
    expected = ulam.batch_means(x.astype(float))
    forms = [
        x,
        x.tolist(),
        x.astype(np.float32),
        x.astype(">f8"),
        np.asfortranarray(x),
        pd.DataFrame(x),
        x.astype(float)[::-1].copy()[::-1],
    ]
    for result in [*map(ulam.batch_means, forms), ulam.batch_means(x.T, axis=1)]:
        np.testing.assert_array_equal([*result], [*expected])
    np.testing.assert_allclose(expected.value, x.mean(axis=0))
    assert ulam.batch_means(pd.Series(x[:, 1], dtype="Int64")).value == pytest.approx(
        expected.value[1]
    )
    assert ulam.batch_means(x[:, 0] < 50).value == pytest.approx(np.mean(x[:, 0] < 50))
    assert ulam.batch_means(x.reshape(2500, 2, 3)).value.shape == (2, 3)


def test_columns_are_correlated():
    x = noise(1, 10**4)
    assert ulam.batch_means(np.c_[x, 2 * x]).apply(lambda v: v[1] - 2 * v[0]).stderr < 1e-8


def test_a_series_that_changes_scale():
    x = np.r_[np.zeros(5000), 1e250 * noise(1, 5000)]
    assert ulam.batch_means(x, batches=10).stderr == pytest.approx(
        1e250 * ulam.batch_means(x / 1e250, batches=10).stderr
    )


def test_contiguous_doubles_are_not_copied():
    x = noise(0, 10**6)
    tracemalloc.start()
    ulam.batch_means(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 20


@pytest.mark.parametrize("m", [3, 10, None])
def test_an_integrand(m):
    assert_calibrated(
        lambda seed: ulam.batch_means(np.cos, UNIT, batches=m, n=3000, rng=seed), np.sin(1)
    )
    result = ulam.batch_means(np.cos, UNIT, batches=m, n=96_000, rng=1)
    assert_close(result, np.sin(1), 3e-3)
    assert (result.n, result.dof) == (96_000, (m or 32) - 1)


@pytest.mark.parametrize(
    ("samples", "keywords", "kind", "text"),
    [
        ([], {}, ValueError, "at least 3"),
        ([1, 2], {}, ValueError, "at least 3"),
        (3.0, {}, ValueError, "single number"),
        ([1, 2, 3, 4], {"batches": 2}, ValueError, "at least 3"),
        ([1, 2, 3, 4], {"batches": 5}, ValueError, "at most 4"),
        ([1, 2, np.nan, 4], {}, ValueError, "nan at index 2"),
        (np.r_[np.ones(99_999), np.inf], {}, ValueError, "inf at index 99999"),
        ([1j, 2, 3], {}, TypeError, "real numbers"),
        (["1", "2", "3"], {}, TypeError, "real numbers"),
        ([[1, 2], [3]], {}, TypeError, "regular array"),
        (np.ma.masked_less([1, 2, 3, 4], 2), {}, ValueError, "masked"),
        ([np.ma.masked_less([k, 5], 1) for k in range(9)], {}, ValueError, "masked"),
        ([1.0, np.ma.masked, 2.0, 3.0], {}, ValueError, "masked"),
        ([1, 2, 3], {"n": 3}, TypeError, "batches="),
        (np.cos, {"bounds": UNIT, "batches": 10, "n": 5}, ValueError, "raise n"),
    ],
)
def test_bad_input(samples, keywords, kind, text):
    with pytest.raises(kind, match=text):
        ulam.batch_means(samples, **keywords)


def chains_of(seed, count=4, length=2000, memory=0.8):
    noise = np.random.default_rng(seed).normal(size=(count, length + 200))
    return signal.lfilter([1], [1, -memory], noise)[:, 200:]


def test_chains_are_pooled_as_arviz_pools_them():
    import arviz

    results = [ulam.batch_means(chains_of(seed), chain_axis=0) for seed in range(60)]
    ratios = [r.stderr / arviz.mcse(chains_of(k), method="mean") for k, r in enumerate(results)]
    assert 0.95 < np.median(ratios) < 1.1 and min(ratios) > 0.7 and max(ratios) < 1.4
    assert_rate([covers(result, 0) for result in results], 0.94)


def test_the_axes_of_chains_may_lie_anywhere():
    draws = np.stack([chains_of(1), chains_of(2) + 5], axis=-1)
    first = ulam.batch_means(draws, chain_axis=0)
    np.testing.assert_allclose(first.value, draws.mean(axis=(0, 1)))
    moved = ulam.batch_means(draws.T, chain_axis=-1, axis=1)
    np.testing.assert_array_equal(moved.stderr, first.stderr)
    for keywords in ({"chain_axis": 3}, {"chain_axis": 1, "axis": 1}, {"chain_axis": 0, "axis": 2}):
        with pytest.raises(ValueError, match="chain_axis"):
            ulam.batch_means(draws, **keywords)


def test_chains_that_disagree_are_warned_of():
    draws = chains_of(1) + np.array([[0], [0], [0], [1.5]])
    with pytest.warns(ulam.AccuracyWarning, match="chains disagree"):
        result = ulam.batch_means(draws, chain_axis=0)
    assert result.stderr >= 0.999 * np.std(draws.mean(axis=1), ddof=1) / 2
