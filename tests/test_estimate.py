import dataclasses
import json
import pickle

import numpy as np
import pytest
import ulam
from checks import UNIT, assert_calibrated, assert_close, quietly
from estimators import ESTIMATORS
from scipy import stats
from ulam._format import with_error


def plate(x, y):
    density = x + y
    return [density, density * x, density * y, density * (x * x + y * y)]


def test_members_of_a_plain_run():
    r = ulam.integrate(np.cos, 0, np.pi / 2, method="plain", rng=1)
    value, stderr = r
    assert (type(value), type(stderr), r[0], r[1], float(r)) == (
        float,
        float,
        r.value,
        r.stderr,
        r.value,
    )
    assert r.confidence_interval(0.9973).high - value == pytest.approx(3 * stderr, rel=1e-4)
    assert r.confidence_interval().low == pytest.approx(value - 1.959964 * stderr, rel=1e-9)
    assert r.probable_error == pytest.approx(0.6745 * stderr, rel=1e-4)
    assert r.sample_variance == pytest.approx(0.2337006, rel=5e-3)
    assert (r.n, r.dof, r.method, r.seed, r.backend, r.backend_reason) == (
        2**20,
        2**20 - 1,
        "plain",
        1,
        "native",
        None,
    )
    assert (r.converged, r.reliable, r.warnings) == (True, True, ())
    assert (r.history.n[-1], r.history.value[-1], r.history.stderr[-1]) == (r.n, value, stderr)
    assert (np.diff(r.history.n) > 0).all() and len(r.history.n) > 5


def test_replicates_use_students_t():
    r = ulam.integrate(np.cos, UNIT, method="sobol", n=1024, confidence_level=0.9, rng=1)
    assert r.confidence_interval().high - r.value == pytest.approx(
        stats.t.ppf(0.95, 15) * r.stderr, rel=1e-6
    )


def test_immutable_picklable_and_plain():
    r = ulam.integrate(plate, [UNIT] * 2, n=5000, rng=1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        r.value = 1
    with pytest.raises(ValueError, match="read-only"):
        r.value[0] = 1
    with pytest.raises(TypeError):
        r.diagnostics["ess"] = 1
    copy = pickle.loads(pickle.dumps(r))
    assert copy.to_dict() == json.loads(json.dumps(r.to_dict()))
    assert copy.map == r.map and (copy.cov == r.cov).all()


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.0000213, 3.1e-5, "1.00002 ± 0.00003"),
        (-12.3456, 0.123, "-12.35 ± 0.12"),
        (0.99996, 0.00097, "1.0000 ± 0.0010"),
        (1.1437877e201, 2e195, "(1.143788 ± 0.000002)e+201"),
        (4.04e-6, 3e-8, "(4.04 ± 0.03)e-06"),
        (12345.0, 400.0, "(1.23 ± 0.04)e+04"),
        (-1e-9, 0.002, "0.000 ± 0.002"),
        (0.0, 0.0, "0 ± 0"),
        (1 + 2j, 0.2 + 0.03j, "(1.0 ± 0.2) + (2.00 ± 0.03)j"),
        ([1.0, 2.0], [0.5, 0.25], "[1.0 ± 0.5, 2.0 ± 0.2]"),
    ],
)
def test_values_are_rounded_to_their_error(value, error, text):
    assert with_error(value, error) == text


def test_html_escapes_users_text():
    r = dataclasses.replace(
        ulam.integrate(np.cos, UNIT, n=100), backend_reason="<script>", warnings=("<b>&",)
    )
    page = r._repr_html_()
    assert "<script>" not in page and "&lt;script&gt;" in page and "&lt;b&gt;&amp;" in page


def test_covariance_of_a_vector():
    r = ulam.integrate(lambda x: [x, x * x, 1e200 * x], UNIT, method="plain", rng=2)
    np.testing.assert_allclose(r.cov[:2, :2] * r.n, [[1 / 12, 1 / 12], [1 / 12, 4 / 45]], rtol=1e-2)
    assert r.apply(lambda v: v[2] / 1e200 - v[0]).stderr < 1e-6 * r.stderr[0]
    part = r.component(1)
    assert (part.value, part.stderr, part.history.value[-1]) == (
        r.value[1],
        r.stderr[1],
        r.value[1],
    )
    np.testing.assert_array_equal(r.component(slice(2)).cov, r.cov[:2, :2])


def inertia(v):
    mass, x, y, moment = v
    return [x / mass, y / mass, moment - (x * x + y * y) / mass]


def test_centre_of_mass_and_moment_of_inertia():
    r = ulam.integrate(plate, [UNIT] * 2, rng=3)
    assert_close(r, [1, 7 / 12, 7 / 12, 5 / 6], 1e-7)
    assert_close(r.apply(inertia), [7 / 12, 7 / 12, 11 / 72], 1e-7)


@pytest.mark.parametrize("method", ["plain", "sobol"])
def test_apply_gives_honest_errors(method):
    run = lambda seed: (
        ulam.integrate(plate, [UNIT] * 2, method=method, n=4096, rng=seed)
        .apply(inertia)
        .component(2)
    )
    assert_calibrated(run, 11 / 72)


def test_apply_to_a_complex_value():
    r = ulam.integrate(lambda x: np.exp(1j * x), UNIT, method="plain", rng=1)
    assert_close(r.apply(abs), 2 * np.sin(0.5), 1e-4)
    assert r.cov[0, 0] == pytest.approx(abs(r.stderr) ** 2)


def assert_terms_add_up(result):
    terms = result.diagnostics["error_terms"]
    assert next(iter(terms)) == "sampling"
    names = result.stderr if isinstance(result.stderr, dict) else [None]
    for name in names:
        *sizes, whole = (
            it if name is None else it[name] for it in [*terms.values(), result.stderr]
        )
        for part in (np.real, np.imag):
            total = np.sqrt(sum(part(size) ** 2 for size in sizes))
            np.testing.assert_allclose(total, part(whole), rtol=1e-9)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_explains_itself(name):
    result = ESTIMATORS[name](rng=1)
    text = result.explain()
    assert (
        result.method in " ".join(text.split()) and f"{result.n:,}" in text and repr(text) == text
    )
    assert 0 <= result.diagnostics["pilot_evaluations"] < result.n
    assert pickle.loads(pickle.dumps(result)).explain() == text
    assert isinstance(result.to_dict()["diagnostics"]["error_terms"], dict)
    assert_terms_add_up(result)


@pytest.mark.parametrize(
    ("term", "call"),
    [
        ("rounding", lambda: ulam.integrate(lambda x: 2 + 0 * x, 0, 1, method="plain", n=500)),
        (
            "unresolved_mass",
            lambda: ulam.integrate(lambda x: [(1 - x) ** -0.6, 1j * x], 0, 1, rng=1),
        ),
        ("table", lambda: ulam.expect(np.cos, ulam.distributions.Density(np.exp, (0, 3)), rng=1)),
        (
            "nonfinite_values",
            lambda: ulam.integrate(lambda x: (1 - np.cos(x)) ** -0.2, 0, 1, rng=1),
        ),
    ],
)
def test_each_allowance_is_named(term, call):
    result = quietly(call)
    assert np.max(abs(result.diagnostics["error_terms"][term])) > 0 and term in result.explain()
    parts = [result.component(0)] if np.ndim(result.value) else []
    for derived in (result, result.apply(lambda value: 3 * np.sum(value)), *parts):
        assert_terms_add_up(derived)


def test_the_explanation_names_the_candidates_and_survives_a_resume(tmp_path):
    f = lambda x, y: np.exp(-x * x - y**4) + np.exp(-((x - 30) ** 2) - abs(y - 30))
    call = {"bounds": [(-np.inf, np.inf)] * 2, "rng": 1, "checkpoint": tmp_path / "a"}
    for result in [ulam.integrate(f, n=n, **call) for n in (2**17, 2**18)]:
        text, (stages, _, trials) = result.explain(), result._account
        assert sum(spent for _, spent in stages) == result.diagnostics["pilot_evaluations"]
        assert (
            "2 peaks, near" in " ".join(text.split())
            and text.count(" won") == 2
            and " lost" in text
        )
        assert all(name in result.method for _, name, *_, won in trials if won)


def test_the_explanation_keeps_a_users_text_as_text():
    result = ulam.integrate(np.cos, 0, 1, n=100)._derived(
        warnings=("<script>",), backend_reason="<b>"
    )
    page = result.explain()._repr_html_()
    assert "<script>" not in page and "<b>" not in page and "&lt;script&gt;" in page


def test_an_unreliable_result_says_so_wherever_it_is_shown():
    doubtful = quietly(ulam.integrate, lambda x: 1 / x, UNIT, n=2**12, rng=1)
    sound = ulam.integrate(np.exp, UNIT, n=2**12, rng=1)
    for show in (str, repr, "{:.3f}".format, lambda result: result._repr_html_()):
        assert "reliable" in show(doubtful) and "reliable" not in show(sound)


def test_a_logarithm_is_shown_as_one_throughout():
    result = ulam.integrate(
        lambda x: -5000 + np.floor(3 * x), UNIT, log=True, method="plain", rng=1
    )
    low, high = result.log_confidence_interval(1 - 1e-5)
    assert low < -5000 + np.log(np.exp([0, 1, 2]).mean()) < high < low + 0.1
    for text in (str(result), result._repr_html_(), str(result.explain())):
        assert "-4998.6" in text and "(0, 0)" not in text


def test_the_forms_of_one_seed_give_one_stream():
    seeds = 5, np.random.SeedSequence(5), np.random.default_rng(5), np.random.PCG64(5)
    values = {ulam.integrate(np.exp, UNIT, method="plain", n=99, rng=seed).value for seed in seeds}
    assert len(values) == 1
