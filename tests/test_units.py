"""Quantities of astropy and of pint."""

import math
import pickle
import types

import numpy as np
import pint
import pytest
import ulam
from astropy import units
from checks import UNIT, assert_close

REGISTRY = pint.get_application_registry()


@pytest.fixture(params=["astropy", "pint"])
def u(request):
    source = units if request.param == "astropy" else REGISTRY
    return types.SimpleNamespace(km=source.km, m=source.m, s=source.s)


def run(f, bounds=UNIT, **keywords):
    return ulam.integrate(f, bounds, method="sobol", n=512, rng=1, **keywords)


@pytest.mark.parametrize("jit", [None, False])
def test_a_pure_ratio_is_a_number(u, jit):
    for f in (lambda x: x * u.km / u.m, lambda x: math.fabs(x) * (1 * u.km) / (1 * u.m)):
        result = run(f, jit=jit)
        assert_close(result, 500, 1e-2)
        assert result.unit is None


def test_a_unit_is_kept(u):
    result = run(lambda x: [x * u.km, x * u.m])
    assert_close(result, [0.5, 0.0005], 1e-2)
    assert (
        result.unit == result.component(1).unit == pickle.loads(pickle.dumps(result)).unit == u.km
    )
    assert str(result).endswith(str(u.km)) and result.to_dict()["unit"] == str(u.km)
    assert result.apply(np.sum).unit is run(np.sin).unit is None


def test_branches_may_differ_in_their_unit(u):
    result = run(lambda x: 0 if x < 0.25 else x * u.km if x < 0.5 else 1000 * x * u.m)
    assert_close(result, 15 / 32 * (1 if result.unit == u.km else 1000), 1e-2)


def test_other_estimators(u):
    normal = ulam.distributions.Normal(3)
    assert ulam.expect(lambda x: x * u.s, normal, n=512).unit == u.s
    assert ulam.minimize(lambda x: x * u.s, UNIT, n=512).unit == u.s
    assert ulam.integrate_parametric(lambda x, p: x * p * u.s, UNIT, [0, 1, 2], n=4096).unit == u.s
    assert run(ulam.integrate_out(lambda x, y: x * y * u.s, 1, UNIT)).unit == u.s
    mean = ulam.batch_means([1 * u.km, 2000 * u.m, 3 * u.km])
    assert (mean.value, mean.unit) == (2, u.km)
    known = run(lambda x: x * u.km, known=(lambda x: x < 0.5, 125 * u.m))
    assert_close(known, 0.5, 1e-2)


def test_what_is_refused(u):
    for bounds in [
        (0 * u.m, 1 * u.m),
        (0, 1 * u.m),
        np.array([0, 1]) * u.m,
        [np.array([0, 1]) * u.m] * 2,
        [UNIT, (0, lambda x: x * u.m)],
    ]:
        with pytest.raises(TypeError, match="limits must be plain numbers"):
            run(lambda x: 1.0, bounds)
    for f in (lambda x: [x * u.m, x * u.s], lambda x: [x, x * u.s]):
        with pytest.raises(TypeError, match="one unit"):
            run(f)
