import numpy as np
import pytest
import ulam
from checks import UNIT, assert_calibrated, assert_close, quietly
from scipy import integrate

G, AT = (-2, 2), np.linspace(-2, 2, 9)
ESTIMATORS = ["direct", "adjoint"]
OWN_MOVES = ulam.Chain(
    move=lambda x, u: x / 4 + 5 * (u - 0.5), density=lambda x, y: 1 / 5, stop=0.05
)


def solution(x):
    return 10 + np.cos(2 * x)


def equation(c=1 / 88):
    kernel = lambda x, y: c * (16 - (x - y) ** 2)
    source = lambda x: (
        solution(x) - c * (1760 / 3 - 40 * x**2 + (12.5 - x**2) * np.sin(4) - 2 * np.cos(4))
    )
    return kernel, source, G


def nystrom(kernel, source, d, at):
    """On the unit cube, with a product Gauss rule."""
    t, w = np.polynomial.legendre.leggauss(20)
    y, weights = (
        np.reshape(np.meshgrid(*[(t + 1) / 2] * d), (d, -1)),
        np.prod(np.meshgrid(*[w / 2] * d), axis=0).ravel(),
    )
    values = np.linalg.solve(
        np.eye(len(weights)) - kernel(y[:, :, None], y[:, None]) * weights, source(y)
    )
    return source(at) + kernel(at[:, :, None], y[:, None]) * weights @ values


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("chain", ["auto", "uniform", "kernel", ulam.Chain(stop=0.2), OWN_MOVES])
@pytest.mark.parametrize("scheme", ["independent", "dependent", "multilevel"])
def test_the_test_equation(estimator, chain, scheme):
    curve = ulam.solve_fredholm(
        *equation(), AT, estimator=estimator, chain=chain, scheme=scheme, n=2**17, rng=1
    )
    assert_close(curve, solution(AT), 2e-2)
    assert curve.backend == "native" and curve(0.25) == pytest.approx(curve.value[4:6].mean())


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("chain", ["uniform", "kernel"])
def test_a_kernel_that_only_looks_back(estimator, chain):
    run = lambda seed: ulam.solve_fredholm(
        lambda x, y: y < x,
        lambda x: 1,
        UNIT,
        0.8,
        estimator=estimator,
        chain=chain,
        n=4096,
        rng=seed,
    )
    assert_calibrated(run, np.exp(0.8), seeds=60)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("chain", ["uniform", "kernel"])
@pytest.mark.parametrize(
    ("kernel", "source", "at"),
    [
        (
            lambda x, y: 0.9 * np.sin(1 + 4 * x[0] - 2 * y[0] ** 2),
            lambda x: 3 + x[0],
            np.array([[0, 0.4, 1]]),
        ),
        (
            lambda x, y: 0.5 * np.exp(-np.sum((x - y / 2) ** 2, axis=0)) * (1 + x[0] - y[1]),
            lambda x: 2 - x[0] * x[1],
            np.array([[0, 0.3, 1], [0.9, 0.3, 0]]),
        ),
    ],
)
def test_against_nystroms_method(kernel, source, at, estimator, chain):
    result = ulam.solve_fredholm(
        kernel, source, [UNIT] * len(at), at, estimator=estimator, chain=chain, n=2**18, rng=2
    )
    # Independent walks would have an error of about 0.01, and the least value is 0.44.
    assert_close(result, nystrom(kernel, source, len(at), at), 3e-2)


def test_a_grid_in_two_dimensions():
    kernel, source = lambda x, y: 0.4 * np.cos(x[0] + y[1]), lambda x: 1 + x[1]
    grid = np.array(np.meshgrid(np.linspace(0, 1, 5), np.linspace(0, 1, 3), indexing="ij"))
    surface = ulam.solve_fredholm(
        kernel, source, [UNIT] * 2, grid, scheme="multilevel", jit=False, n=2**16, rng=1
    )
    assert_close(surface, nystrom(kernel, source, 2, grid.reshape(2, -1)).reshape(5, 3), 2e-3)
    assert surface(0.25, 0.5) == surface.value[1, 1]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_functional(estimator):
    result = ulam.solve_fredholm(*equation(), functional=np.exp, estimator=estimator, rng=1)
    assert_close(result, integrate.quad(lambda x: np.exp(x) * solution(x), *G)[0], 1e-3)


def test_smoothing_lowers_the_wave_by_a_quarter():
    result = ulam.solve_fredholm(*equation(), [0, 2], smoothing=0.3, rng=1)
    weight = lambda x: np.exp(-((x - 2) ** 2) / 0.3)
    at_the_end = (
        integrate.quad(lambda x: weight(x) * solution(x), *G)[0] / integrate.quad(weight, *G)[0]
    )
    assert_close(result, [10 + np.exp(-0.3), at_the_end], 2e-3, 1e-6)
    assert 1 - np.exp(-0.3) == pytest.approx(0.26, abs=0.005)


def test_the_default_handles_a_narrow_kernel():
    kernel = lambda x, y: 0.7 * np.exp(-abs(x - y) / 0.05) / 0.1
    source = lambda x: 1 - 0.35 * (2 - np.exp(-x / 0.05) - np.exp((x - 1) / 0.05))
    runs = [ulam.solve_fredholm(kernel, source, UNIT, n=2**16, rng=1, workers=w) for w in (1, 3)]
    assert_close(runs[0], np.ones(65), 2e-2)
    assert "kernel chain" in runs[0].method and (runs[0].value == runs[1].value).all()


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_divergence_and_infinite_variance(estimator):
    with pytest.raises(ValueError, match="diverges"):
        ulam.solve_fredholm(*equation(1 / 40), estimator=estimator)
    result = quietly(
        ulam.solve_fredholm, *equation(), 0, estimator=estimator, chain=ulam.Chain(stop=0.8), rng=1
    )
    assert any("walk's variance" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("keywords", "text"),
    [
        ({"kernel": lambda x, y: 0.1 * np.sqrt(x - y + 0.9)}, "kernel returned nan at"),
        ({"source": lambda x: np.log(x - 0.01), "at": 0.5}, "source returned nan at"),
        ({"kernel": lambda x, y: [x, y]}, "one real number"),
        ({"at": 2}, "within the bounds"),
        ({"bounds": (0, np.inf)}, "finite bounds"),
        ({"smoothing": 0.1, "estimator": "direct"}, "cannot be combined"),
        ({"at": [0.5, 0.1], "scheme": "multilevel"}, "rises"),
    ],
)
def test_bad_input(keywords, text):
    with pytest.raises(ValueError, match=text):
        ulam.solve_fredholm(
            **{"kernel": lambda x, y: 0.5 * x * y, "source": np.cos, "bounds": UNIT, "rng": 1}
            | keywords
        )
