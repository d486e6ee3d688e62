"""Integrands in the styles that scientists write, by kind."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy import interpolate, special, stats


class Style(NamedTuple):
    kind: str
    f: Any
    bounds: Any


STYLES: dict[str, Style] = {}
UNIT, LINE, HALF = (0, 1), (-np.inf, np.inf), (0, np.inf)
RNG = np.random.default_rng(0)


def style(kind: str, bounds: Any, name: str = "") -> Callable[[Any], Any]:
    def register(f: Any) -> Any:
        STYLES[name or f.__name__] = Style(kind, f, bounds)
        return f

    return register


def several(kind: str, **cases: tuple[Any, Any]) -> None:
    STYLES.update({name: Style(kind, f, bounds) for name, (f, bounds) in cases.items()})


@style("branches", [(-1, 1)] * 3)
def square_well(x: Any, y: Any, z: Any) -> Any:
    r = math.sqrt(x * x + y * y + z * z)
    if r < 0.3:
        return -1.0
    elif r < 0.8:
        return math.exp(-(math.exp(-r) / r)) - 1
    return 0.0


@style("branches", [(0, 4)])
def broken_power_law(mass: Any) -> Any:
    if mass < 0.08:
        slope, norm = 0.3, 25.0
    elif 0.08 <= mass < 0.5:
        slope, norm = 1.3, 2.0
    else:
        slope, norm = 2.3, 1.0
    return norm * mass ** (1 - slope)


@style("branches", [(-1, 1)] * 3)
def cut_torus(p: Any) -> Any:
    x, y, z = p
    if z * z + (math.hypot(x, y) - 0.6) ** 2 <= 0.1 and (x >= 0.1 or y >= -0.3):
        return math.exp(5 * z)
    return 0


@style("branches", [UNIT] * 20)
def failed_parts(u: Any) -> Any:
    failures, cost = 0, 0.0
    for i in range(20):
        if u[i] < 0.1 + 0.01 * i:
            failures += 1
            cost += u[i] * (i + 1)
    return cost if failures >= 3 else 0.0


@style("branches", [(-4, 4)] * 12)
def barrier_option(z: Any) -> Any:
    price, weight = 100.0, 1.0
    for step in z:
        weight *= math.exp(-0.5 * step * step) / math.sqrt(2 * math.pi)
        price *= math.exp(0.002 + 0.06 * step)
        if price < 80:
            return 0.0
    return weight * max(price - 100, 0.0)


@style("branches", [(0, 2 * math.pi), (0, 0.7)])
def kepler(anomaly: Any, eccentricity: Any) -> Any:
    angle = anomaly
    while abs(gap := angle - eccentricity * math.sin(angle) - anomaly) > 1e-13:
        angle -= gap / (1 - eccentricity * math.cos(angle))
    return (1 - eccentricity * math.cos(angle)) ** -2


@style("branches", (-3, 3), "huber_loss")
@np.vectorize
def _huber(r: Any) -> Any:
    return 0.5 * r * r if abs(r) <= 1 else abs(r) - 0.5


@style("branches", [UNIT] * 2, "green_function")
@np.vectorize
def _green(x: Any, y: Any) -> Any:
    if x < y:
        return math.sinh(x) * math.sinh(1 - y)
    return math.sinh(y) * math.sinh(1 - x)


@style("branches", [(0, 2)] * 2, "smoothing_kernel")
@numba.njit
def _smoothing(x: Any, y: Any) -> Any:
    q = math.sqrt(x * x + y * y)
    if q < 1:
        return 1 - 1.5 * q**2 + 0.75 * q**3
    if q < 2:
        return 0.25 * (2 - q) ** 3
    return 0.0


@style("branches", [UNIT] * 8, "hard_discs")
@numba.njit
def _discs(x: Any) -> Any:
    for i in range(4):
        for j in range(i):
            if (x[2 * i] - x[2 * j]) ** 2 + (x[2 * i + 1] - x[2 * j + 1]) ** 2 < 0.04:
                return 0.0
    return 1.0


@style("branches", [(0, 200e3)])
def income_tax(income: Any) -> Any:
    tax = 0.0
    for low, high, rate in [(0, 12e3, 0.0), (12e3, 50e3, 0.2), (50e3, math.inf, 0.4)]:
        if income <= low:
            break
        tax += (min(income, high) - low) * rate
    return tax * math.exp(-income / 4e4)


@numba.vectorize(["float64(float64, float64)"])
def _fermi(energy: Any, temperature: Any) -> Any:
    return 1 / (math.exp((energy - 1) / temperature) + 1)


several(
    "special functions",
    airy_disc=(lambda r: (2 * special.jv(1, r) / r) ** 2 * r, (0, 20)),
    synchrotron=(lambda x: x * special.kv(5 / 3, x), HALF),
    rice_fading=(lambda r: r * np.exp(-(r**2 + 4) / 2) * special.i0(2 * r), (0, 12)),
    form_factor=(lambda q: q**2 * special.spherical_jn(2, q) ** 2 * np.exp(-q / 3), HALF),
    orbital=(
        lambda t, p: abs(special.sph_harm_y(3, 1, t, p)) ** 2 * np.sin(t),
        [(0, np.pi), (0, 2 * np.pi)],
    ),
    sersic_light=(lambda r, n: special.gammainc(2 * n, 2 * n * r ** (1 / n)), [(0, 3), (1, 4)]),
    voigt_line=(lambda x: special.wofz((x + 0.3j) / math.sqrt(2)).real, (-20, 20)),
    multipole=(lambda mu: special.eval_legendre(4, mu) * (1 + 0.5 * mu**2) ** 2, (-1, 1)),
    probit=(lambda z: np.exp(3 * special.log_ndtr(z) - z**2 / 2), LINE),
    inverse_error=(lambda u: special.erfinv(u) ** 2, (-1, 1)),
    pendulum=(lambda a: special.ellipk(np.sin(a / 2) ** 2), (0, 3)),
    fermi_gas=(lambda e: np.sqrt(e) * _fermi(e, 0.1), (0, 5)),
    zeta_sum=(lambda s: special.zeta(s) + special.polygamma(1, s), (2, 5)),
)

GRID = np.linspace(0, 5, 400)
SPECTRUM = np.exp(-((GRID - 2) ** 2)) + 0.1 * np.sin(9 * GRID) ** 2
EDGES, RATES = np.geomspace(0.01, 5, 60), RNG.uniform(0.5, 2, 61)
IMAGE = RNG.random((64, 64))
AXES = [np.linspace(0, 1, 20)] * 3
RESPONSE = interpolate.interp1d(GRID, SPECTRUM, bounds_error=False, fill_value=0.0)
SMOOTH = interpolate.interp1d(GRID, SPECTRUM, kind="cubic")
CURVE = interpolate.CubicSpline(GRID, SPECTRUM)
MONOTONE = interpolate.PchipInterpolator(GRID, np.cumsum(SPECTRUM))
FIT = interpolate.UnivariateSpline(GRID, SPECTRUM, s=0.1)
FIELD = interpolate.RegularGridInterpolator(AXES, RNG.random((20, 20, 20)))
SURFACE = interpolate.RectBivariateSpline(AXES[0], AXES[1], RNG.random((20, 20)))
CHEBYSHEV = np.polynomial.Chebyshev.fit(GRID, SPECTRUM, 20)

several(
    "tables",
    filter_curve=(lambda w: np.interp(w, GRID, SPECTRUM) * w**-0.3, (0, 5)),
    hazard_rates=(lambda t: RATES[np.searchsorted(EDGES, t)] * np.exp(-t), HALF),
    pixel_map=(lambda x, y: IMAGE[(64 * x).astype(int), (64 * y).astype(int)] * x, [UNIT] * 2),
    detector=(lambda e: RESPONSE(e) * np.exp(-e / 3), HALF),
    cubic_table=(lambda e: SMOOTH(e) ** 2, (0, 5)),
    curvature=(lambda x: np.sqrt(1 + CURVE(x, 1) ** 2) * CURVE(x), (0, 5)),
    yield_curve=(lambda t: np.exp(-0.01 * MONOTONE(t)), (0, 5)),
    smoothed_fit=(lambda x: FIT(x) * np.cos(x), (0, 5)),
    density_cube=(lambda p: FIELD(p) ** 2, [UNIT] * 3),
    terrain=(lambda x, y: SURFACE.ev(x, y) * x * y, [UNIT] * 2),
    chebyshev_fit=(lambda x: CHEBYSHEV(x) * x, (0, 5)),
    hermite_state=(
        lambda x: np.polynomial.hermite.hermval(x, [0, 0, 0, 1]) ** 2 * np.exp(-x * x),
        LINE,
    ),
    binned=(lambda x: RATES[int(x * 60)] * math.sin(x), UNIT),
)

LOSS, PRIOR = stats.lognorm(0.5, scale=2), stats.beta(2, 5)
PAIR = stats.multivariate_normal([0, 1], [[1, 0.6], [0.6, 2]])

several(
    "scipy.stats",
    expected_loss=(lambda x: np.maximum(x - 3, 0) * LOSS.pdf(x), HALF),
    stress_strength=(lambda x: stats.weibull_min.cdf(x, 3, scale=4) * stats.gamma.pdf(x, 4), HALF),
    coin_evidence=(lambda p: stats.binom.pmf(7, 20, p) * PRIOR.pdf(p), UNIT),
    count_evidence=(lambda r: stats.poisson.pmf(5, r) * stats.expon(scale=3).pdf(r), HALF),
    divergence=(
        lambda x: stats.t.pdf(x, 5) * (stats.t.logpdf(x, 5) - stats.cauchy.logpdf(x)),
        LINE,
    ),
    orthant=(lambda p: PAIR.pdf(p), [HALF] * 2),
    hierarchy=(
        lambda m, s: stats.norm(m, s).pdf(1.3) * stats.laplace.pdf(m) * stats.invgamma.pdf(s, 3),
        [LINE, HALF],
    ),
    test_power=(lambda x: stats.chi2.sf(x, 4) * stats.f.pdf(x, 3, 9), HALF),
    floods=(lambda h: h * stats.gumbel_r.pdf(h, 3, 1.2) * stats.logistic.cdf(h - 5), LINE),
    estimates=(
        lambda c: stats.triang.pdf(c, 0.3, 1, 4) * stats.truncnorm.pdf(c, -1, 2, 3) * c,
        (1, 5),
    ),
    correlation=(
        lambda r: stats.multivariate_normal.pdf([0.3, 0.8], cov=[[1, r], [r, 1]]),
        (-0.95, 0.95),
    ),
)


@style("small matrices", [(0, 2 * math.pi)] * 2)
def linking_number(s: Any, t: Any) -> Any:
    first, second = np.array([np.cos(s), np.sin(s), 0]), np.array([1 + np.cos(t), 0, np.sin(t)])
    tangents = np.cross([-np.sin(s), np.cos(s), 0], [-np.sin(t), 0, np.cos(t)])
    return np.dot(first - second, tangents) / np.linalg.norm(first - second) ** 3


@style("small matrices", [UNIT] * 12)
def tetrahedron(x: Any) -> Any:
    corners = x.reshape(4, 3)
    return abs(np.linalg.det(corners[1:] - corners[0])) / 6


@style("small matrices", [(-np.pi, np.pi)] * 2)
def band_energy(kx: Any, ky: Any) -> Any:
    hop = 1 + np.exp(1j * kx) + np.exp(1j * ky)
    bands = np.linalg.eigvalsh(np.array([[0.2, hop], [np.conj(hop), -0.2]]))
    return bands[0]


@style("small matrices", [(1, 2)] * 4)
def spring_chain(k: Any) -> Any:
    stiffness = np.zeros((4, 4))
    for i in range(4):
        stiffness[i, i] += k[i]
        if i > 0:
            stiffness[i - 1, i - 1] += k[i]
            stiffness[i, i - 1] = stiffness[i - 1, i] = -k[i]
    return np.linalg.solve(stiffness, np.ones(4))[-1]


@style("small matrices", [(-3, 3)])
def resolvent(energy: Any) -> Any:
    hamiltonian = np.diag([1.0, 1.0], 1) + np.diag([1.0, 1.0], -1)
    return -np.trace(np.linalg.inv((energy + 0.1j) * np.eye(3) - hamiltonian)).imag


@style("small matrices", [(0.2, 2), (0.1, 1)])
def gaussian_process(length: Any, noise: Any) -> Any:
    t, y = np.arange(6.0), np.array([0.1, 0.5, 0.9, 0.4, -0.3, -0.8])
    factor = np.linalg.cholesky(np.exp(-0.5 * ((t[:, None] - t) / length) ** 2) + noise * np.eye(6))
    scores = np.linalg.solve(factor, y)
    return np.exp(-0.5 * scores @ scores) / np.prod(np.diag(factor))


@style("small matrices", [(-1, 1)] * 9)
def largest_eigenvalue(x: Any) -> Any:
    a = x.T.reshape(-1, 3, 3)
    return np.linalg.eigvalsh(a + a.transpose(0, 2, 1))[:, -1]


@dataclass
class Cosmology:
    matter: float = 0.3

    @property
    def vacuum(self) -> float:
        return 1 - self.matter

    def rate(self, z: Any) -> Any:
        return math.sqrt(self.matter * (1 + z) ** 3 + self.vacuum)

    def lookback(self, z: Any) -> Any:
        return 1 / ((1 + z) * self.rate(z))


class Halo:
    def __init__(self, scale: float) -> None:
        self.scale, self.radii, self.boost = scale, GRID, 1 + SPECTRUM

    def density(self, r: Any) -> Any:
        r = np.asarray(r, dtype=float)
        if np.any(r < 0):
            raise ValueError("a radius must not be negative")
        return np.interp(r, self.radii, self.boost) / (r / self.scale * (1 + r / self.scale) ** 2)

    def __call__(self, r: Any) -> Any:
        return 4 * np.pi * r**2 * self.density(r)


@style("helpers", [(0, 3)] * 2)
def guarded(x: Any) -> Any:
    assert np.all(x >= 0) and np.all(np.isfinite(x)), f"bad points: {x}"
    return np.exp(-x[0] * x[1]) * np.sqrt(x[0])


@style("helpers", (-8, 8))
def safe_sinc(x: Any) -> Any:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.isclose(x, 0), 1.0, np.sin(x) / x) ** 2


@style("helpers", [(0.5, 2), (0, 1)])
def optical_depth(a: Any, b: Any) -> Any:
    depth = np.linspace(0, 1, 33)
    return math.exp(-np.trapezoid(a * np.exp(-b * depth), depth))


@style("helpers", (0, 3))
def filled_by_masks(x: Any) -> Any:
    y, is_near = np.empty_like(x), x < 1
    if is_near.any():
        y[is_near] = np.arccosh(1 / x[is_near]) / np.sqrt(1 - x[is_near] ** 2)
    if (~is_near).any():
        y[~is_near] = np.arccos(1 / x[~is_near]) / np.sqrt(x[~is_near] ** 2 - 1)
    return x * y


several(
    "helpers",
    age_of_the_universe=(Cosmology().lookback, HALF),
    halo_mass=(Halo(1.5), (0, 5)),
    unknown_cosmology=(lambda z, m: Cosmology(m).lookback(z), [(0, 2), (0.2, 0.4)]),
    point_by_point=(lambda x: np.array([math.exp(-t) * math.cos(t) for t in x]), (0, 9)),
)

TIMES = np.linspace(0, 1, 1000)
SIGNAL = 1 + 2 * TIMES + 0.5 * RNG.normal(size=1000)
DESIGN = RNG.normal(size=(2000, 4))
LABELS = RNG.random(2000) < special.expit(DESIGN @ [1, -1, 0.5, 0])
COUNTS = RNG.poisson(4, 5000)


@style("sums over data", [(0.8, 1.2), (1.7, 2.3), (0.4, 0.6)])
def straight_line(theta: Any) -> Any:
    a, b, s = theta
    return np.exp(500 - 0.5 * np.sum(((SIGNAL - a - b * TIMES) / s) ** 2) - 1000 * np.log(2 * s))


@style("sums over data", [(0.7, 1.3), (-1.3, -0.7), (0.2, 0.8), (-0.3, 0.3)])
def logistic_regression(beta: Any) -> Any:
    scores = DESIGN @ beta
    return np.exp(1050 + np.sum(LABELS[:, None] * scores - np.logaddexp(0, scores), axis=0))


@style("sums over data", (3.8, 4.2))
def counts(rate: Any) -> Any:
    return math.exp(stats.poisson.logpmf(COUNTS, rate).sum() + 10_400)


@style("sums over data", [(0.8, 1.2), (1.7, 2.3)], "robust_line")
@numba.njit
def _robust(a: Any, b: Any) -> Any:
    total = 0.0
    for i in range(len(TIMES)):
        gap = abs(SIGNAL[i] - a - b * TIMES[i])
        if gap < 1:
            total += 0.5 * gap * gap
        else:
            total += gap - 0.5
    return math.exp(4 * (120 - total))
