"""The default method on shapes that it has to learn."""

import math
import os
import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import fields
import numpy as np
import posteriors
import pytest
import ulam
from checks import assert_close, assert_rate, quietly
from families import bent, draw
from ulam.distributions import MultivariateNormal, Normal

LINE = (-np.inf, np.inf)
SPACE = [LINE] * 4
RUN = {"n": 2**16, "rng": 1}

pytestmark = pytest.mark.filterwarnings("ignore::ulam.PerformanceWarning")


def bell(x, mean, sd):
    return np.exp(-0.5 * ((x - mean) / sd) ** 2) / (sd * math.sqrt(2 * math.pi))


def ridge(x):
    """A density along a thin parabola, whose arms are a hundred times as long as it is wide."""
    arms = bell(x[0], 0, 2) * bell(x[1], x[0] ** 2, 0.3)
    return arms * bell(x[2], x[0] - x[1], 0.2) * bell(x[3], 3, 0.1)


def likelihood(x):
    return ridge(x) / np.prod(bell(x, 0, 20), axis=0)


CALLS = {
    "callback": (lambda **run: ulam.integrate(ridge, SPACE, jit=False, **run), 1),
    "signed": (lambda **run: ulam.integrate(lambda x: ridge(x) * (x[0] + 1), SPACE, **run), 1),
    "complex": (
        lambda **run: ulam.integrate(lambda x: ridge(x) * np.exp(0.5j * x[0]), SPACE, **run),
        math.exp(-0.5),
    ),
    "vector": (
        lambda **run: ulam.integrate(lambda x: [ridge(x), 1e-9 * ridge(x) * x[3]], SPACE, **run),
        [1, 3e-9],
    ),
    "box and half-line": (
        lambda **run: ulam.integrate(ridge, [(-20, 20), LINE, LINE, (3, np.inf)], **run),
        0.5,
    ),
    "nested": (
        lambda **run: ulam.integrate(
            lambda a, b, c, d: ridge([a, b, c, d]),
            [(-15, 15), (-5, lambda a: a * a), LINE, (0, 6)],
            **run,
        ),
        0.5,
    ),
    "expect": (lambda **run: ulam.expect(likelihood, [Normal(0, 20)] * 4, **run), 1),
    "importance": (
        lambda **run: ulam.importance_sample(
            ridge, MultivariateNormal(np.zeros(4), 400 * np.eye(4)), **run
        ),
        1,
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_each_kind_of_call_learns_a_thin_ridge(name):
    call, exact = CALLS[name]
    result = call(n=2**17, rng=1)
    assert "heavy tails" in result.method
    assert_close(result, exact, 1e-2)


@pytest.mark.study
@pytest.mark.parametrize("jit", [None, False])
def test_the_far_ends_of_a_ridge_are_not_lost(jit):
    results = [quietly(ulam.integrate, ridge, SPACE, n=2**16, rng=s, jit=jit) for s in range(24)]
    assert_rate([abs(r.value - 1) < 6 * r.stderr or not r.reliable for r in results], 0.997)
    assert_rate([r.reliable and r.stderr < 3e-3 for r in results], 0.95)


@pytest.mark.parametrize(
    "name",
    [
        "funnel",
        "rosenbrock",
        "centred_schools",
        "uncentred_schools",
        "regression",
        "four_normals",
        "unknown_scale",
        "lognormals",
    ],
)
def test_evidence(name):
    posterior = getattr(posteriors, name)(np.random.default_rng(1))
    assert_close(posterior.estimate(2**17, 1), 1, 1e-2)


def test_there_may_be_any_number_of_modes():
    result = posteriors.label_switching(np.random.default_rng(1)).estimate(2**18, 1)
    assert int(result.method.split()[0]) >= 24
    assert_close(result, 1, 1e-3)


@pytest.mark.parametrize("name", ["cross_section", "wheel", "copula", "degeneracy", "fusion"])
def test_integrals_of_other_sciences(name):
    case = getattr(fields, name)()
    assert_close(ulam.integrate(case.f, case.bounds, n=2**17, rng=1), case.exact, 3e-3)


def test_slanted_resonances_get_splines_along_them():
    def line(s, width):
        return width * math.hypot(1, width) / (width**2 + np.sin(np.pi * s) ** 2)

    def f(x, y, z):
        return line(x + y - 0.3, 0.01) * line(y - z + 0.1, 0.02) + 2 * line(x - z + 0.4, 0.01)

    result = ulam.integrate(f, [(0, 1)] * 3, n=2**18, rng=1)
    assert "oblique axes" in result.method
    assert_close(result, 3, 2e-3)


def test_points_that_land_on_a_singular_ridge_are_no_error():
    def f(x, y):
        return np.exp(-x * x - y * y) * abs(x - y) ** -0.8

    exact = math.sqrt(math.pi) * 2**-0.4 * math.gamma(0.1)
    for seed in range(4):
        assert quietly(ulam.integrate, f, [LINE] * 2, rng=seed).value == pytest.approx(exact, 0.05)


def test_a_product_that_underflows_still_has_slopes():
    center = np.linspace(-300, 500, 6)[:, None]

    def f(x):
        y = x - center
        return bell(y[0], 0, 0.1) * np.prod(bell(y[1:], 5 * y[0] ** 2, 0.05), axis=0)

    assert_close(ulam.integrate(f, [(-1000, 1000)] * 6, n=2**18, rng=1), 1, 1e-2)


@pytest.mark.parametrize("n", [4096, 5000, 11_111, 40_000])
@pytest.mark.parametrize("family", bent.FAMILIES)
def test_learning_stays_within_the_budget(family, n):
    assert quietly(draw(family, 0).estimate, n, 1).n <= n


def test_an_easy_integrand_is_not_learned():
    result = ulam.integrate(lambda x: np.cos(np.sum(x, axis=0) / 5), [(0, 1)] * 5, **RUN)
    assert "heavy tails" not in str(result.explain())


def test_the_bits_do_not_depend_on_the_workers(tmp_path):
    first = ulam.integrate(ridge, SPACE, workers=1, **RUN)
    with ThreadPoolExecutor(2) as pool:
        others = [ulam.integrate(ridge, SPACE, workers=workers, **RUN) for workers in (3, pool)]
    others += [ulam.integrate(ridge, SPACE, checkpoint=tmp_path / "a", **RUN) for _ in range(2)]
    others.append(pickle.loads(pickle.dumps(first)))
    assert "triangular map" in first.method
    assert {(it.value, it.stderr) for it in others} == {(first.value, first.stderr)}


def test_ctrl_c_stops_the_fit():
    problem = posteriors.shells(np.random.default_rng(1))
    timer = threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT])
    timer.start()
    with pytest.raises(ulam.Interrupted) as caught:
        problem.estimate(2**26, 1)
    assert "pilot" in " ".join(caught.value.estimate.warnings)
