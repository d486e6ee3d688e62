"""Each rule for SciPy, with options and sizes drawn at random, and with no check behind it."""

import numpy as np
import pytest
from checks import by_points, programs, tape_of
from scipy import interpolate as si
from scipy import special, stats
from scipy.stats._distr_params import distcont, distdiscrete
from ulam._tracer import UntraceableError

pytestmark = pytest.mark.filterwarnings("ignore")


def agrees(f, x, tolerance, message):
    """False if it has no tape. Where a tape gives nan, a run asks the function itself."""
    x = np.atleast_2d(x)
    with np.errstate(all="ignore"):
        try:
            values = tape_of(f, len(x))(x)
        except UntraceableError:
            return False
    expected = by_points(f, x) + np.zeros(values.shape)
    with np.errstate(all="ignore"):
        is_right = (values == expected) | (abs(values - expected) <= tolerance(expected))
    is_right |= np.isnan(values) | (~np.isfinite(expected) & ~np.isfinite(values))
    assert is_right.all(), (
        message,
        x.T[~is_right.all(0)][:3],
        values[~is_right][:3],
        expected[~is_right][:3],
    )
    assert np.isnan(values[np.isfinite(expected)]).sum() <= 0.3 * values.size, message
    return True


def pick(rng, *options):
    return options[rng.integers(len(options))]


def knots(rng, count):
    gaps = np.exp(rng.normal(0, pick(rng, 0, 0.3, 1), count))
    return pick(rng, 0, -3, 1e4) + pick(rng, 1e-3, 1, 1e3) * np.cumsum(gaps)


def curve(rng):
    x, tail = knots(rng, rng.integers(12, 30)), pick(rng, (), (), (2,))
    y, k, nu = rng.normal(size=(len(x), *tail)), rng.integers(1, 6), pick(rng, 0, 0, 1, 2)
    beyond, ext = pick(rng, None, True, False, "periodic"), rng.integers(4)
    order, degree = pick(rng, 1, 1, -1), rng.integers(0, 10)
    pieces = lambda most: rng.normal(size=(rng.integers(1, most), len(x) - 1, *tail))
    t = np.sort(np.concatenate([x, x[rng.integers(len(x), size=pick(rng, 0, 0, 3) + 2 * degree)]]))
    kind = pick(rng, "linear", "nearest", "nearest-up", "previous", "next", "zero", "cubic", 2)
    fill, flat = pick(rng, np.nan, "extrapolate", (-1.0, 2.0)), y.reshape(len(x), -1)[:, 0]
    makers = {
        "CubicSpline": lambda: (si.CubicSpline(x, y, bc_type=pick(rng, "natural", "clamped")), nu),
        "Pchip": lambda: (si.PchipInterpolator(x, y), nu, beyond),
        "Akima": lambda: (si.Akima1DInterpolator(x, y), nu, beyond),
        "PPoly": lambda: (si.PPoly(pieces(7), x[::order]), nu, beyond),
        "BPoly": lambda: (si.BPoly(pieces(45), x[::order]), nu, beyond or False),
        "BSpline": lambda: (si.BSpline(t, rng.normal(size=(len(t), *tail)), degree), nu, beyond),
        "make_interp_spline": lambda: (si.make_interp_spline(x, y, pick(rng, 0, k, 7)), nu, beyond),
        "antiderivative": lambda: (si.make_interp_spline(x, y, k).antiderivative(),),
        "Univariate": lambda: (
            si.UnivariateSpline(x, flat, k=k, s=pick(rng, 0, 3)),
            min(nu, k),
            ext,
        ),
        "splev": lambda: (si.splev, si.splrep(x, flat, k=k), min(nu, k), ext),
        "interp1d": lambda: (si.interp1d(x, y, kind, 0, bounds_error=False, fill_value=fill),),
        "interp": lambda: (np.interp, x, flat, *pick(rng, (), (-1, 2), (None, None, x[-1] - x[3]))),
    }
    name = pick(rng, *makers)
    function, *options = makers[name]()
    gap = x[1] - x[0]
    at = np.concatenate([x, rng.uniform(x[0] - gap, x[-1] + gap, 60)])
    # Within rounding of a period's multiple, either side of a jump is right.
    at = at[len(x) :] if beyond == "periodic" else at
    return name, lambda u: function(u, *options), at


def surface(rng):
    axes = [knots(rng, rng.integers(7, 10))[:: pick(rng, 1, 1, -1)] for _ in range(2)]
    z, rising = rng.normal(size=list(map(len, axes))), list(map(np.sort, axes))
    method = pick(rng, "linear", "nearest", "slinear", "cubic", "quintic", "pchip")
    outside = {"bounds_error": pick(rng, False, False, True), "fill_value": pick(rng, None, 3.0)}
    grid = si.RegularGridInterpolator(axes, z, method, **outside)
    spline = si.RectBivariateSpline(*rising, z, kx=rng.integers(2, 6), ky=rng.integers(2, 6))
    dx, dy = rng.integers(2, size=2)
    functions = {
        "RegularGridInterpolator": lambda a, b: grid((a, b)),
        "interpn": lambda a, b: si.interpn(axes, z, (a, b), method, **outside),
        "RectBivariateSpline": lambda a, b: spline(a, b, dx, dy, grid=False),
        "ev": lambda a, b: spline.ev(a, b),
    }
    at = [
        [*rng.choice(x, 20), *rng.uniform(2 * x[0] - x[1], 2 * x[-1] - x[-2], 40)] for x in rising
    ]
    return (name := pick(rng, *functions)), functions[name], np.array(at)


def density(rng):
    d, scale = rng.integers(1, 5), 10.0 ** rng.integers(-3, 4)
    data = scale * (rng.normal(size=(d, d)) + 2 * np.eye(d)) @ rng.normal(size=(d, 40))
    kde = stats.gaussian_kde(
        data, pick(rng, None, "silverman", 0.9), pick(rng, None, rng.random(40))
    )
    mean, cov, normal = data.mean(1), np.atleast_2d(np.cov(data)), stats.multivariate_normal
    functions = {
        "gaussian_kde": lambda *x: np.log(kde(np.array(x))),
        "frozen normal": lambda *x: normal(mean, cov).logpdf(np.array(x)),
        "moving normal": lambda *x: normal.logpdf(mean, np.array(x), cov * (1 + x[0] ** 2)),
        "diagonal normal": lambda *x: np.log(normal.pdf(np.array(x), mean, np.diag(cov))),
    }
    return (name := pick(rng, *functions)), functions[name], data * 1.5


@programs(60, 600)
@pytest.mark.parametrize("make", [curve, surface, density])
def test_tables_and_densities(make, seeds):
    seeds, traced = seeds if make is curve else seeds[::4], 0
    for seed in seeds:
        name, f, x = make(np.random.default_rng(seed))
        size = lambda values: np.max(abs(values), initial=0, where=np.isfinite(values))
        traced += agrees(f, x, lambda values, size=size: 1e-7 * size(values), (seed, name))
    assert traced > len(seeds) / 2


SIZES = np.array(
    [0, 1e-300, 1e-30, 1e-9, 1e-3, 0.3, 1, 2.5, 9, 37, 170, 700, 1e4, 1e9, 1e30, np.inf]
)
WIDE = np.concatenate([SIZES, -SIZES[1:]])
PAIRS = np.array(np.meshgrid(WIDE, WIDE)).reshape(2, -1)
OF_TWO = {
    "logsumexp": lambda a, b: special.logsumexp([a, b, 0 * a - 50]),
    "weighted logsumexp": lambda a, b: special.logsumexp([a, b], b=[2.0, 0.5]),
    "softmax": lambda a, b: special.softmax([a, b]),
    "logaddexp": lambda a, b: np.logaddexp(a, b),
    "logaddexp2": lambda a, b: np.logaddexp2(a, b),
    "hypot": lambda a, b: np.hypot(a, b),
}
UFUNCS = {
    name: f
    for name in dir(special)
    if isinstance(f := getattr(special, name), np.ufunc) and "dd->d" in f.types
}


def test_formulas_of_two_arguments_over_the_range_of_doubles():
    from ulam._tracer.array import RULES

    own = {name: lambda a, b, f=f: f(a, b) for name, f in UFUNCS.items() if f in RULES}
    for name, f in (OF_TWO | own).items():
        assert agrees(f, PAIRS, lambda values: 1e-11 * abs(values) + 1e-305, name), name


@pytest.mark.study
@pytest.mark.parametrize("method", ["pdf", "logpdf", "cdf", "sf", "logcdf", "logsf", "ppf", "isf"])
def test_every_family_that_has_a_tape(method):
    traced, levels = 0, np.array([1e-9, 1e-4, 0.07, 0.4, 0.8, 0.999, 1 - 1e-7])
    for name, shapes in distcont + distdiscrete:
        if not isinstance(name, str) or name in ("studentized_range", "levy_stable", "kstwo"):
            continue
        law = getattr(stats, name)(*shapes, loc=2)
        f = getattr(law, method, None) or getattr(law, method.replace("pdf", "pmf"))
        try:
            tape_of(lambda x, f=f: f(x), 1)
        except UntraceableError:
            continue
        at = levels if method in ("ppf", "isf") else np.r_[-9, 1.5, 2, 2.15, 2.7, 3, 4, 7, 12, 30]
        near = lambda values: 1e-7 * abs(values) + 1e-13
        traced += agrees(lambda x, f=f: f(x), at, near, name)
    assert traced > 50
