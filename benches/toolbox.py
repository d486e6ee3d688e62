"""Sampling, batch means and the price of reducing variance."""

from functools import partial

import numpy as np
import ulam
from report import seconds, table
from scipy import signal
from scipy.stats.sampling import NumericalInversePolynomial
from suite import SUITE
from ulam.distributions import Density, Exponential, Normal


class Quartic:
    def pdf(self, x: float) -> float:
        return np.exp(-(x**4) + x * x)


def sampling(quick: bool) -> str:
    n, rng = 10**6 if quick else 10**7, np.random.default_rng(1)
    inverse = NumericalInversePolynomial(Quartic(), domain=(-3, 3), random_state=rng)
    density, series = Density(Quartic().pdf, (-3, 3)), rng.random(10 * n)
    batches = partial(ulam.batch_means, series)
    pairs = [
        (
            "`Normal().sample`",
            partial(Normal().sample, n),
            "`standard_normal`",
            partial(rng.standard_normal, n),
        ),
        (
            "`Exponential().sample`",
            partial(Exponential().sample, n),
            "`standard_exponential`",
            partial(rng.standard_exponential, n),
        ),
        (
            "`Density.sample`",
            partial(density.sample, n),
            "`NumericalInversePolynomial`",
            partial(inverse.rvs, n),
        ),
        ("`batch_means`", batches, "`np.std`", series.std),
        ("`batch_means`", batches, "`np.sum`", series.sum),
    ]
    rows = []
    for name, call, peer_name, peer in pairs:
        mine, theirs = seconds(call, peer)
        rows.append([name, peer_name, mine * 1e3, theirs * 1e3, theirs / mine])
    return table(["ours", "peer", "ms", "peer's", "times as fast"], rows)


def variance_reduction(quick: bool) -> str:
    problem = SUITE["gaussian8"]
    call = partial(ulam.integrate, problem.f, problem.bounds, n=2**19 if quick else 2**23, rng=1)
    plain = partial(call, method="plain")
    control = (lambda x: np.sum((x - 0.5) ** 2, axis=0), 8 / 12)
    # Each with the user's functions that it evaluates at a point.
    methods = {
        "`Antithetic()`": (partial(call, method=ulam.Antithetic()), 1),
        "`Stratified()`": (partial(call, method=ulam.Stratified()), 1),
        "`HitOrMiss(0, 1)`": (partial(call, method=ulam.HitOrMiss(0, 1)), 1),
        "`control_variates`": (partial(plain, control_variates=[control]), 2),
        "`known`": (partial(plain, known=(lambda x: x[0] < 0.5, problem.exact / 2)), 2),
    }
    rows = []
    for name, (method, functions) in methods.items():
        mine, base = seconds(method, plain)
        rows.append([name, mine / (method().n * functions) / (base / plain().n)])
    return table(["method", "time of an evaluation, over plain sampling's"], rows)


def series(quick: bool) -> str:
    """How often `batch_means` covers or warns on autoregressions, for the worst `batches`."""
    correlations, rows = (0, 0.3, 0.5, 0.7, 0.9, 0.99), []
    for n in (20, 50, 200, 1000, 10_000, 100_000):
        random, row = np.random.default_rng(n), []
        for r in correlations:
            noise = random.standard_normal((100 if quick else 2000 if n <= 1000 else 400, n))
            noise[:, 0] /= np.sqrt(1 - r * r)
            chains, rates, warned = signal.lfilter([1], [1, -r], noise), [], []
            for batches in (None, 3, 10, min(n, 30), n):
                results = [ulam.batch_means(chain, batches=batches) for chain in chains]
                covers = np.array([np.prod(result.confidence_interval()) < 0 for result in results])
                warns = np.array([not result.reliable for result in results])
                rates.append(np.mean(covers | warns))
                warned.append(np.mean(warns))
            row += [f"{max(warned):.1%}"] * (r == 0) + [f"{min(rates):.0%}"]
        rows.append([f"{n:,}", *row])
    return table(["values", "white noise warns", *(f"r = {r}" for r in correlations)], rows)
