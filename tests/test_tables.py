"""Tables and splines give what NumPy and SciPy give, out of range too."""

import bisect

import numpy as np
import pytest
import ulam
from checks import UNIT, assert_traces
from scipy import interpolate as si

RNG = np.random.default_rng(2)
X, Y = np.sort(RNG.random(40)), RNG.normal(size=40)
AT = np.concatenate([RNG.uniform(-0.5, 1.5, 80), X[[0, 1, 20, -1]], [np.nan]])
HOLES = np.where(np.isin(np.arange(40), [0, 7, 8, 20, 39]), -np.inf, Y)
CUBE = RNG.random((4, 5, 6))
SPLINE = si.splrep(X, Y)

CURVES = {
    "interp": lambda x: np.interp(x, X, Y),
    "ends": lambda x: np.interp(x, X, Y + 1j * X, left=7, right=2j),
    "period": lambda x: np.interp(x, X, Y, period=0.8),
    "infinities": lambda x: np.interp(x, X, HOLES),
    "steps": lambda x: np.interp(x, [0, 0.5, 0.5, 1], [0, 1, 3, 4]),
    "moving knots": lambda x: np.interp(0.4, [x - 1, x, x + 1], [1, x, 3]),
    "searchsorted": lambda x: [np.searchsorted(X, x, side) for side in ("left", "right")],
    "digitize": lambda x: [np.digitize(x, X), np.digitize(x, X[::-1], True)],
    "bisect": lambda x: bisect.bisect(X.tolist(), x) if x == x else 0,
    "index": lambda x: Y[int(100 * x - 50)],
    "mixed keys": lambda x: CUBE[1:3, int(4 * x), [0, 5]] + CUBE[int(3 * x), :2, int(5 * x)],
    "take": lambda x: [Y.take(int(99 * x), mode=mode) for mode in ("clip", "wrap")],
    "own values": lambda x: np.array([x, x * x, 3])[int(4 * x)],
    "chebyshev": np.polynomial.Chebyshev(Y[:9], domain=[0, 1]),
    "poly1d": np.poly1d(Y[:5]),
    "derivative": lambda x: si.CubicSpline(X, np.c_[X, Y])(x, 2),
    "periodic": si.CubicSpline([0, 0.2, 0.5, 0.7], [1, 2, 3, 1], bc_type="periodic"),
    "akima": si.Akima1DInterpolator(X, Y),
    "falling": si.PPoly(Y[:12].reshape(3, 4), [1, 0.7, 0.5, 0.2, 0]),
    "bernstein": si.BPoly(Y[:12].reshape(3, 4), [0, 0.2, 0.5, 0.7, 1]),
    "b-spline": si.make_interp_spline(np.linspace(0, 1, 40), Y, k=5),
    "strict": si.interp1d(X, Y),
}
CURVES |= {f"splev {ext}": lambda x, ext=ext: si.splev(x, SPLINE, ext=ext) for ext in range(4)}
CURVES |= {
    kind: si.interp1d(X, Y, kind, bounds_error=False, fill_value=(1.0, 2.0))
    for kind in ("linear", "nearest", "previous", "next", "cubic")
}


@pytest.mark.parametrize("name", CURVES)
def test_curves(name):
    assert_traces(CURVES[name], AT, rtol=1e-9, atol=1e-9)


AXES = [np.linspace(0, 1, 4), np.geomspace(1, 0.1, 5), np.linspace(0, 1, 6)]
SURFACE = si.RectBivariateSpline(AXES[0], AXES[2], CUBE[:, 0], ky=2)


@pytest.mark.parametrize("method", ["linear", "nearest", "cubic"])
@pytest.mark.parametrize(
    "outside", [{}, {"bounds_error": False}, {"bounds_error": False, "fill_value": None}]
)
def test_grids(method, outside):
    grid = si.RegularGridInterpolator(AXES, CUBE, method, **outside)
    assert_traces(lambda *x: [grid(x), grid(list(x))[0]], RNG.uniform(-0.1, 1.1, (3, 80)))


def test_surfaces():
    f = lambda x, y: [SURFACE.ev(x, y), SURFACE(x, y)[0, 0], SURFACE.ev(x, y, dx=1)]
    assert_traces(f, RNG.uniform(-0.1, 1.1, (2, 80)))


@pytest.mark.parametrize(
    ("f", "error"),
    [
        (si.interp1d([0, 0.999], [1, 2]), ValueError),
        (lambda x: Y[(x * 40.02).astype(int)], IndexError),
        (lambda x: np.where(x < 0.5, Y[(x * 40.02).astype(int)], 0), IndexError),
    ],
)
def test_the_error_for_a_point_out_of_range_is_the_originals(f, error):
    with pytest.raises(error):
        ulam.integrate(f, UNIT, method="sobol", n=2**14, rng=1)


def test_a_long_table_costs_no_more_nodes():
    knots = np.linspace(0, 1, 10**6)
    result = ulam.integrate(lambda x: np.interp(x, knots, knots**2), UNIT, n=2**12, rng=1, jit=True)
    assert result.value == pytest.approx(1 / 3, rel=1e-6)
