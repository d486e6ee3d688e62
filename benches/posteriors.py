"""Posteriors whose evidence is known, by a closed form or by a quadrature in few dimensions.

Each takes a generator for its data, so that tuning and reporting can use different ones.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import ulam
from families.problem import HALF, LINE, UNIT, Integrand, gauss_rule, log_uniform, rotation, squares
from scipy import special, stats

Generator = np.random.Generator


class Posterior(NamedTuple):
    log_f: Integrand
    bounds: list[Any]
    log_evidence: float

    def estimate(self, n: int, seed: int, **keywords: Any) -> ulam.Estimate:
        """Of the evidence over its exact value."""
        log_f, log_evidence = self.log_f, self.log_evidence
        return ulam.integrate(
            lambda x: log_f(x) - log_evidence, self.bounds, log=True, n=n, rng=seed, **keywords
        )


def log_normal(x: Any, mean: Any, sd: Any) -> Any:
    return -0.5 * ((x - mean) / sd) ** 2 - np.log(sd) - 0.5 * np.log(2 * np.pi)


def total(logs: np.ndarray) -> np.ndarray:
    return np.sum(logs, axis=0)


def log_integral(log_f: Integrand, low: float, high: float, order: int = 2000) -> float:
    nodes, weights = gauss_rule(low, high, order)
    return special.logsumexp(log_f(nodes), b=weights)


def over_scales(log_f: Integrand, low: float = 1e-16, high: float = 1e8) -> float:
    """The same over a positive variable, by its logarithm."""
    return log_integral(lambda t: log_f(np.exp(t)) + t, np.log(low), np.log(high))


def on_grid(log_f: Integrand, bounds: list[tuple[float, float]], order: int) -> float:
    nodes, weights = zip(*(gauss_rule(*ends, order) for ends in bounds), strict=True)
    x, volumes = (np.reshape(np.meshgrid(*it), (len(bounds), -1)) for it in (nodes, weights))
    logs = np.hstack([log_f(part) for part in np.array_split(x, order, axis=1)])
    return special.logsumexp(logs, b=volumes.prod(axis=0))


def along_chain(first: Integrand, links: list[Any], low: float, high: float) -> float:
    """By a transfer matrix. Each link takes one variable and the next."""
    nodes, weights = gauss_rule(low, high, 700)
    logs = first(nodes)
    for link in links:
        logs = special.logsumexp((logs + np.log(weights))[:, None] + link(nodes[:, None], nodes), 0)
    return special.logsumexp(logs, b=weights)


def log_marginal(y: np.ndarray, covariance: np.ndarray) -> float:
    return stats.multivariate_normal(cov=covariance).logpdf(y)


def funnel(_: Generator) -> Posterior:
    """Neal (2003)."""
    return Posterior(
        lambda x: log_normal(x[0], 0, 3) + total(log_normal(x[1:], 0, np.exp(x[0] / 2))),
        [LINE] * 10,
        0.0,
    )


def banana(_: Generator) -> Posterior:
    """Haario, Saksman and Tamminen (1999), with b = 0.1."""

    def log_f(x: np.ndarray) -> np.ndarray:
        bent = log_normal(x[0], 0, 10) + log_normal(x[1], 10 - 0.1 * x[0] ** 2, 1)
        return bent + total(log_normal(x[2:], 0, 1))

    return Posterior(log_f, [LINE] * 8, 0.0)


def rosenbrock(_: Generator) -> Posterior:
    def link(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return -(100 * (b - a * a) ** 2 + (1 - a) ** 2) / 20

    exact = along_chain(np.zeros_like, [link] * 9, -5, 5)
    return Posterior(lambda x: total(link(x[:-1], x[1:])), [(-5, 5)] * 10, exact)


# The effects of coaching in eight schools, and their errors (Rubin, 1981).
_EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])[:, None]
_ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])[:, None]


def _schools(is_centred: bool) -> Posterior:
    def prior(tau: np.ndarray) -> np.ndarray:
        return np.log(2 / (5 * np.pi)) - np.log1p((tau / 5) ** 2)

    def log_f(x: np.ndarray) -> np.ndarray:
        mu, tau, own = x[0], x[1], x[2:]
        theta = own if is_centred else mu + tau * own
        spread = log_normal(own, mu, tau) if is_centred else log_normal(own, 0, 1)
        return (
            log_normal(mu, 0, 5) + prior(tau) + total(spread + log_normal(_EFFECTS, theta, _ERRORS))
        )

    @np.vectorize
    def given(tau: float) -> float:
        return prior(tau) + log_marginal(_EFFECTS[:, 0], np.diag(_ERRORS[:, 0] ** 2 + tau**2) + 25)

    return Posterior(log_f, [LINE, HALF] + [LINE] * 8, over_scales(given))


def centred_schools(_: Generator) -> Posterior:
    return _schools(True)


def uncentred_schools(_: Generator) -> Posterior:
    return _schools(False)


def _design(rng: Generator, rows: int, d: int) -> tuple[np.ndarray, np.ndarray]:
    """Correlated columns of unequal size, and a response with unit noise."""
    design = rng.normal(size=(rows, d)) @ (rotation(rng, d) * log_uniform(rng, 0.1, 3, d, 1))
    design *= log_uniform(rng, 0.1, 10, d)
    return design, design @ rng.normal(size=d) + rng.normal(size=rows)


def regression(rng: Generator) -> Posterior:
    design, y = _design(rng, 200, 12)
    return Posterior(
        lambda x: total(log_normal(y[:, None], design @ x, 1)) + total(log_normal(x, 0, 3)),
        [LINE] * 12,
        log_marginal(y, np.eye(200) + 9 * design @ design.T),
    )


def unknown_variance(rng: Generator) -> Posterior:
    """A regression with a normal-inverse-gamma prior."""
    design, y = _design(rng, 25, 6)

    def log_f(x: np.ndarray) -> np.ndarray:
        variance, sd = x[6], np.sqrt(x[6])
        prior = total(log_normal(x[:6], 0, 2 * sd)) - 3 * np.log(variance) - 1 / variance
        return prior + total(log_normal(y[:, None], design @ x[:6], sd))

    exact = stats.multivariate_t(shape=(np.eye(25) + 4 * design @ design.T) / 2, df=4).logpdf(y)
    return Posterior(log_f, [LINE] * 6 + [HALF], exact)


def four_normals(rng: Generator) -> Posterior:
    """Correlated, of unequal size, and at least seven widths from any face."""
    sizes, weights = log_uniform(rng, 0.08, 0.5, 4), rng.dirichlet([4] * 4)
    matrices = [rotation(rng, 8) / (size * log_uniform(rng, 0.3, 1, 8, 1)) for size in sizes]
    centers = rng.uniform(-6.5, 6.5, (4, 8, 1))
    heights = np.log(weights) + np.linalg.slogdet(matrices)[1] - 4 * np.log(2 * np.pi)

    def log_f(x: np.ndarray) -> np.ndarray:
        parts = zip(heights, matrices, centers, strict=True)
        logs = [height - 0.5 * squares(matrix @ (x - at)) for height, matrix, at in parts]
        return np.logaddexp(np.logaddexp(logs[0], logs[1]), np.logaddexp(logs[2], logs[3]))

    return Posterior(log_f, [(-10, 10)] * 8, 0.0)


def label_switching(rng: Generator) -> Posterior:
    """The means of four normals. The clusters lie so far apart that only their 24 orders count."""
    y = np.array([-21.0, -7, 7, 21])[:, None] + rng.normal(size=(4, 8)).clip(-2.5, 2.5)

    def log_f(x: np.ndarray) -> np.ndarray:
        each = log_normal(y.reshape(1, -1, 1), x[:, None], 1)
        return total(special.logsumexp(each, axis=0)) + total(log_normal(x, 0, 20))

    one = sum(log_marginal(cluster, np.eye(8) + 400) for cluster in y)
    return Posterior(log_f, [LINE] * 4, one + np.log(24))


def unknown_scale(rng: Generator) -> Posterior:
    """Five means, and a noise whose prior is level over six decades."""
    y = 3 * rng.normal(size=(5, 1)) + 0.05 * rng.normal(size=(5, 2))

    def log_f(x: np.ndarray) -> np.ndarray:
        fit = log_normal(y[:, :1], x[:5], x[5]) + log_normal(y[:, 1:], x[:5], x[5])
        return total(fit + log_normal(x[:5], 0, 5)) - np.log(x[5])

    def given(sd: np.ndarray) -> np.ndarray:
        sums, gaps = y[:, :1] + y[:, 1:], y[:, :1] - y[:, 1:]
        each = log_normal(gaps, 0, 2**0.5 * sd) + log_normal(sums, 0, np.sqrt(100 + 2 * sd**2))
        return total(each + np.log(2)) - np.log(sd)

    return Posterior(log_f, [LINE] * 5 + [(1e-3, 1e3)], over_scales(given, 1e-3, 1e3))


def orthant(_: Generator) -> Posterior:
    def link(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return log_normal(b, 0.8 * a, 0.6)

    return Posterior(
        lambda x: log_normal(x[0], 0, 1) + total(link(x[:-1], x[1:])),
        [HALF] * 30,
        along_chain(lambda x: log_normal(x, 0, 1), [link] * 29, 0, 10),
    )


def lognormals(_: Generator) -> Posterior:
    medians = np.log([0.01, 100] * 3)[:, None]
    return Posterior(
        lambda x: total(log_normal(np.log(x), medians, 0.1) - np.log(x)), [HALF] * 6, 0
    )


def multinomial(rng: Generator) -> Posterior:
    """On a simplex, with nested limits."""
    counts = rng.multinomial(150, rng.dirichlet([1] * 6)) + 0.5
    bounds = [UNIT] + [(0, lambda x: 1 - np.sum(x, axis=0))] * 4
    return Posterior(
        lambda x: counts[:5] @ np.log(x) + counts[5] * np.log(1 - total(x)),
        bounds,
        special.gammaln(counts + 1).sum() - special.gammaln(counts.sum() + 6),
    )


def failure_rates(rng: Generator) -> Posterior:
    """Poisson counts, whose rates are gamma with an unknown rate of their own."""
    times = log_uniform(rng, 1, 100, 10, 1)
    shapes = 1.8 + rng.poisson(times * rng.gamma(1.8, 0.4, (10, 1)))

    def log_f(x: np.ndarray) -> np.ndarray:
        rates, beta = x[:10], x[10]
        return (
            total((shapes - 1) * np.log(rates) - (times + beta) * rates)
            + 17.1 * np.log(beta)
            - beta
        )

    def given(beta: np.ndarray) -> np.ndarray:
        each = special.gammaln(shapes) - shapes * np.log(times + beta)
        return total(each) + 17.1 * np.log(beta) - beta

    return Posterior(log_f, [HALF] * 11, over_scales(given, 1e-6, 1e3))


def beta_binomial(rng: Generator) -> Posterior:
    """Eight chances, with an unknown mean and concentration."""
    hits = 1.0 * rng.binomial(40, rng.beta(4, 8, (8, 1)))

    def shared(mean: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, ...]:
        a, b = 1 + mean * size, 1 + (1 - mean) * size
        return a + hits, b + 40 - hits, -8 * special.betaln(a, b) - size / 20

    def log_f(x: np.ndarray) -> np.ndarray:
        a, b, rest = shared(x[8], x[9])
        return rest + total((a - 1) * np.log(x[:8]) + (b - 1) * np.log1p(-x[:8]))

    def given(x: np.ndarray) -> np.ndarray:
        a, b, rest = shared(x[0], x[1])
        return rest + total(special.betaln(a, b))

    return Posterior(log_f, [UNIT] * 9 + [HALF], on_grid(given, [UNIT, (0, 700)], 300))


def logistic(rng: Generator) -> Posterior:
    design = rng.normal(size=(30, 3)) + rng.normal(size=(30, 1))
    design *= np.where(rng.random((30, 1)) < special.expit(design @ [[1.0], [-1], [2]]), 1, -1)

    def log_f(x: np.ndarray) -> np.ndarray:
        return total(log_normal(x, 0, 2.5)) - total(np.logaddexp(0, -design @ x))

    return Posterior(log_f, [LINE] * 3, on_grid(log_f, [(-17, 19)] * 3, 190))


def student(rng: Generator) -> Posterior:
    matrix, center = (
        rotation(rng, 15) / log_uniform(rng, 0.1, 10, 15, 1),
        rng.normal(0, 10, (15, 1)),
    )
    peak = stats.multivariate_t(np.zeros(15), df=5).logpdf(np.zeros(15))
    return Posterior(
        lambda x: -10 * np.log1p(squares(matrix @ (x - center)) / 5),
        [LINE] * 15,
        -peak - np.linalg.slogdet(matrix)[1],
    )


def shells(_: Generator) -> Posterior:
    """Feroz and Hobson (2008)."""
    center = np.array([3.5, 0, 0, 0, 0])[:, None]

    def log_f(x: np.ndarray) -> np.ndarray:
        first, second = (log_normal(np.sqrt(squares(x - c)), 2, 0.1) for c in (center, -center))
        return np.logaddexp(first, second)

    moment = stats.norm(2, 0.1).moment(4)
    return Posterior(log_f, [(-7, 7)] * 5, np.log(2 * 8 * np.pi**2 / 3 * moment))


def eggbox(_: Generator) -> Posterior:
    """Feroz, Hobson and Bridges (2009)."""

    def log_f(x: np.ndarray) -> np.ndarray:
        return (2 + np.cos(x[0] / 2) * np.cos(x[1] / 2)) ** 5

    return Posterior(log_f, [(0, 10 * np.pi)] * 2, on_grid(log_f, [(0, 10 * np.pi)] * 2, 1500))


def log_gammas(_: Generator) -> Posterior:
    """Four skewed modes, after Beaujean and Caldwell (2013)."""

    def skewed(x: np.ndarray) -> np.ndarray:
        return x - np.exp(x)

    def log_f(x: np.ndarray) -> np.ndarray:
        first = np.logaddexp(skewed(x[0] - 10), skewed(x[0] + 10))
        second = np.logaddexp(log_normal(x[1], 10, 1), log_normal(x[1], -10, 1))
        return first + second + total(skewed(x[2:6] - 10)) + total(log_normal(x[6:], 10, 1))

    return Posterior(log_f, [(-40, 30)] * 10, np.log(4))


def random_walk(rng: Generator) -> Posterior:
    """Twenty noisy states, whose steps have an unknown size."""
    y = np.cumsum(rng.normal(size=20)) + 0.5 * rng.normal(size=20)
    steps = np.eye(20) - np.eye(20, k=-1)
    shared = np.minimum.outer(np.arange(1, 21), np.arange(1, 21))

    def log_f(x: np.ndarray) -> np.ndarray:
        each = log_normal(steps @ x[:20], 0, x[20]) + log_normal(y[:, None], x[:20], 0.5)
        return total(each) - x[20]

    given = np.vectorize(lambda sd: log_marginal(y, sd**2 * shared + np.eye(20) / 4) - sd)
    return Posterior(log_f, [LINE] * 20 + [HALF], over_scales(given, 1e-8, 60))


def frequency(rng: Generator) -> Posterior:
    """A faint wave at uneven times, so the frequency has many aliases."""
    times = np.sort(rng.uniform(0, 20, (24, 1)), axis=0)
    y = 1.1 * np.sin(2.3 * times + 1) + rng.normal(size=(24, 1))

    def log_f(x: np.ndarray) -> np.ndarray:
        wave = x[1] * np.sin(x[0] * times) + x[2] * np.cos(x[0] * times)
        return total(log_normal(y, wave, 1)) + total(log_normal(x[1:], 0, 2))

    gaps = times - times.T
    given = np.vectorize(lambda it: log_marginal(y[:, 0], np.eye(24) + 4 * np.cos(it * gaps)))
    return Posterior(log_f, [(0.5, 8), LINE, LINE], log_integral(given, 0.5, 8))


def lighthouse(rng: Generator) -> Posterior:
    """The place and the distance of a Cauchy source."""
    y = 40 + 3 * rng.standard_cauchy((12, 1))

    def log_f(x: np.ndarray) -> np.ndarray:
        return total(np.log(x[1]) - np.log(x[1] ** 2 + (y - x[0]) ** 2))

    bounds = [(0.0, 100.0), (0.0, 50.0)]
    # The estimate may be good to 14 digits, which one Gauss rule of a high order is not.
    edges = [np.linspace(*bounds[0], 51), [0, *np.geomspace(0.01, 50, 12)]]
    cells = itertools.product(*map(itertools.pairwise, edges))
    exact = special.logsumexp([on_grid(log_f, list(cell), 60) for cell in cells])
    return Posterior(log_f, bounds, exact)


def random_effects(rng: Generator) -> Posterior:
    """Twelve groups of four, with both variances unknown."""
    y = 100 + 2 * rng.normal(size=(12, 1)) + rng.normal(size=(12, 4))
    means = y.mean(axis=1, keepdims=True)
    within = np.sum((y - means) ** 2)

    def of_scales(noise: np.ndarray, spread: np.ndarray) -> np.ndarray:
        return -36 * np.log(noise) - 0.5 * within / noise**2 - noise - spread

    def log_f(x: np.ndarray) -> np.ndarray:
        each = log_normal(means, x[3:], x[1] / 2) + log_normal(x[3:], x[0], x[2])
        return of_scales(x[1], x[2]) + total(each)

    def given(x: np.ndarray) -> np.ndarray:
        sd = np.hypot(x[0] / 2, x[1])
        each = total(log_normal(means, means.mean(), sd)) + np.log(sd * np.sqrt(np.pi / 6))
        return of_scales(x[0], x[1]) + each

    bounds = [LINE, HALF, HALF] + [LINE] * 12
    return Posterior(log_f, bounds, on_grid(given, [(0.2, 5), (0, 25)], 300))


def volatility(rng: Generator) -> Posterior:
    """Returns whose log variance is an autoregression."""
    y = rng.normal(size=(16, 1)) * np.exp(0.3 * np.cumsum(rng.normal(size=(16, 1)), axis=0))

    def link(seen: Any, a: Any, b: np.ndarray) -> np.ndarray:
        return log_normal(b, 0.9 * a, 0.6) + log_normal(seen, 0, np.exp(b / 2))

    links = [lambda a, b, seen=seen: link(seen, a, b) for seen in y[1:, 0]]
    return Posterior(
        lambda x: link(y[0, 0], 0, x[0]) + total(link(y[1:], x[:-1], x[1:])),
        [LINE] * 16,
        along_chain(lambda x: link(y[0, 0], 0, x), links, -14, 14),
    )


def signs(rng: Generator) -> Posterior:
    """Three amplitudes that are seen only through their squares and one product."""
    seen = rng.uniform(1, 3, (3, 1))

    def log_f(x: np.ndarray) -> np.ndarray:
        return total(log_normal(seen, x * x, 0.3)) + log_normal(x[0] * x[1], 0.5, 1.5)

    boxes = itertools.product([(-2.6, 0.0), (0.0, 2.6)], repeat=3)
    exact = special.logsumexp([on_grid(log_f, list(box), 60) for box in boxes])
    return Posterior(log_f, [LINE] * 3, exact)


POSTERIORS: list[Callable[[Generator], Posterior]] = [
    funnel,
    banana,
    rosenbrock,
    centred_schools,
    uncentred_schools,
    regression,
    unknown_variance,
    four_normals,
    label_switching,
    unknown_scale,
    orthant,
    lognormals,
    multinomial,
    failure_rates,
    beta_binomial,
    logistic,
    student,
    shells,
    eggbox,
    log_gammas,
    random_walk,
    frequency,
    lighthouse,
    random_effects,
    volatility,
    signs,
]
