import numpy as np
import pytest
import ulam
from checks import LINE, UNIT, assert_rate
from ulam.distributions import Normal

ALPHA = np.array([1, 1.2, 3, 3.2])
A = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
P = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def branin(x, y):
    return (
        (y - 5.1 / (4 * np.pi**2) * x**2 + 5 / np.pi * x - 6) ** 2
        + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x)
        + 10
    )


def rastrigin(x):
    return np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x), axis=0)


def hartmann(x):
    return -ALPHA @ np.exp(-np.sum(A[..., None] * (x - P[..., None]) ** 2, axis=1))


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2, axis=0)


@pytest.mark.parametrize("source", ["sobol", "plain"])
@pytest.mark.parametrize(
    ("f", "bounds", "least"),
    [
        (branin, [(-5, 10), (0, 15)], 0.397887),
        (rastrigin, [(-5.12, 5.12)] * 2, 0),
        (hartmann, [UNIT] * 6, -3.32237),
        (rosenbrock, [(-2, 2)] * 5, 0),
    ],
)
def test_known_minima(f, bounds, least, source):
    results = [ulam.minimize(f, bounds, source=source, n=50_000, rng=seed) for seed in range(20)]
    assert_rate([abs(r.fun - least) < 5e-6 for r in results], 0.98)
    assert all(
        r.nfev <= 50_000 and (np.diff(r.history.value) <= 0).all() and r.history.value[-1] == r.fun
        for r in results
    )


def test_without_refinement_the_best_point_seen_wins():
    seen = []

    def f(x):
        seen.append(x.copy())
        return rastrigin(x)

    result = ulam.minimize(f, [(-5, 5)] * 3, refine=False, n=10_000, rng=1)
    points = np.concatenate(seen, axis=1)[:, -10_000:]
    np.testing.assert_array_equal(result.x, points[:, np.argmin(rastrigin(points))])
    assert result.nfev == 10_000 and result["fun"] == rastrigin(result.x) and result.success


def test_maxima_boundaries_and_forbidden_points():
    assert ulam.maximize(np.sin, (0, 3), rng=1).x == pytest.approx(np.pi / 2, abs=1e-6)
    np.testing.assert_allclose(
        ulam.maximize(lambda x, y: x - y, [UNIT] * 2, rng=1).x, [1, 0], atol=1e-12
    )
    fenced = ulam.minimize(
        lambda x, y: np.where(x * x + y * y < 1, x + y, np.inf), [(-2, 2)] * 2, rng=1
    )
    assert fenced.fun == pytest.approx(-np.sqrt(2), abs=1e-8)


def test_a_distribution_as_the_source():
    runs = [
        ulam.minimize(rosenbrock, [LINE] * 2, source=[Normal(0, 5)] * 2, n=10**5, rng=1, workers=w)
        for w in (1, 3)
    ]
    np.testing.assert_allclose(runs[0].x, [1, 1], atol=1e-6)
    np.testing.assert_array_equal(runs[0].x, runs[1].x)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((np.log, (-1, 1)), "nan"),
        ((np.cos, LINE), "distribution"),
        ((lambda x: [x, x], UNIT), "one real number"),
        ((lambda x: np.inf + x, UNIT), "finite value"),
    ],
)
def test_bad_input(arguments, text):
    with pytest.raises(ValueError, match=text):
        ulam.minimize(*arguments)
