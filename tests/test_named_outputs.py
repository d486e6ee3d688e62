"""Functions that return dicts."""

import json
import math
import pickle

import numpy as np
import pytest
import ulam
from checks import UNIT
from ulam.distributions import Normal

RUN = {"n": 2**14, "rng": 1}
FORMS = {
    "batch": lambda x: {"mass": x[0] + x[1], "moments": x * (x[0] + x[1]), "one": 1},
    "list": lambda x, y: {"mass": x + y, "moments": [x * (x + y), y * (x + y)], "one": 1.0},
    "rows": lambda x: {"mass": x[:, 0] + x[:, 1], "moments": x * (x[:, :1] + x[:, 1:]), "one": 1},
    "point": lambda x, y: {
        "mass": math.fabs(x + y),
        "moments": [x * (x + y), y * (x + y)],
        "one": 1,
    },
}


@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_a_dict(form, jit):
    result = ulam.integrate(FORMS[form], [UNIT] * 2, jit=jit, **RUN)
    assert list(result.value) == list(result.stderr) == ["mass", "moments", "one"]
    np.testing.assert_allclose(result.value["moments"], [7 / 12] * 2, rtol=1e-4)
    assert result["mass"].value == result.value["mass"] == pytest.approx(1, rel=1e-4)
    assert result["moments"].stderr.shape == (2,)


def test_all_that_a_result_offers_keeps_the_names():
    result = ulam.integrate(FORMS["batch"], [UNIT] * 2, method="plain", **RUN)
    center = result.apply(lambda v: {"center": v["moments"] / v["mass"]})
    low, high = center.confidence_interval(0.9999)
    assert (low["center"] < 7 / 12).all() and (high["center"] > 7 / 12).all()
    assert result.history.value["moments"].shape == (len(result.history.n), 2)
    assert result.cov.shape == (4, 4) and result.sample_variance["mass"] == pytest.approx(
        1 / 6, 0.05
    )
    assert all("mass: " in text for text in (str(result), f"{result:.2f}", result.explain()))
    again = pickle.loads(pickle.dumps(result))
    assert json.dumps(again.to_dict()) == json.dumps(result.to_dict())
    with pytest.raises(KeyError, match="moments"):
        result["moment"]


def test_means_and_chances_take_names_too():
    assert ulam.expect(lambda z: {"square": z * z}, Normal(), **RUN).value == {
        "square": pytest.approx(1, 1e-4)
    }
    chances = ulam.probability(lambda z: {"low": z, "high": -z}, Normal(), threshold=-1, **RUN)
    assert chances["high"].value == pytest.approx(0.158655, 5e-3)


def test_names_stay_text():
    name = "<b>$x$</b>"
    result = ulam.integrate(lambda x: {name: x}, UNIT, histograms={name: (np.abs, UNIT)}, **RUN)
    assert "<b>" not in result._repr_html_() + result.explain()._repr_html_()
    assert "&lt;b&gt;" in result._repr_html_()


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (lambda x: {"a": x} if x < 0.999 else {"b": x}, "same keys"),
        (lambda x: {"a": x} if x < 0.999 else x, "no dict"),
        (lambda x: {"a": [x] * (1 + (float(x) > 0.999))}, "shape"),
        (lambda x: {1: x}, "string"),
        (lambda x: {}, "at least one"),
    ],
)
def test_bad_dicts(f, words):
    with pytest.raises((TypeError, ValueError), match=words):
        ulam.integrate(f, UNIT, **RUN)


def test_an_estimator_of_one_number_refuses_a_dict():
    with pytest.raises(TypeError, match="dict"):
        ulam.minimize(lambda x: {"a": x}, UNIT)
