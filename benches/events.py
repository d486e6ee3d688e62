"""Rare events and edges, beside the tools that are made for them."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import openturns as ot
import qmcpy
import reliability
import ulam
from families import GROUPS, REPORTED_SEEDS, draw
from families.rare import curved_ways, several_ways
from report import geometric_mean, rms, seconds, table
from scipy import special, stats
from suite import SUITE
from yardstick import HONESTY_HEADER, Run, judge, summary, verdicts

Normal = ulam.distributions.Normal


def _systems(families: list[Any], count: int) -> list[reliability.Structure]:
    problems = [draw(family, seed) for family in families for seed in REPORTED_SEEDS[:count]]
    return [reliability.standard(it.margin, it.dimension, it.exact) for it in problems]


def _as_indicator(problem: reliability.Structure, n: int, seed: int, **keywords: Any) -> Any:
    return ulam.expect(lambda x: problem.g(x) <= 0, problem.marginals, n=n, rng=seed, **keywords)


def _row(name: str, power: int, runs: list[Run]) -> list[Any]:
    miss, error, _, warned, _ = np.array(runs).T
    shares = [(warned == 0) & (miss < 0.02), (warned == 0) & (miss < 0.01)]
    shares.append((warned == 1) & (miss <= 3 * error))
    covers, _, _, far, _ = verdicts(runs)
    within = [f"{100 * share.mean():.1f}" for share in shares]
    return [name, f"2^{power}", len(runs), f"{np.median(miss):.0e}", *within, covers, far]


def rare_events(quick: bool) -> str:
    count, seeds = (1, range(1)) if quick else (10, range(100, 103))
    drawn = _systems(GROUPS["rare"], count)
    public = [make() for make in reliability.STRUCTURES[: 2 if quick else None]]
    several = _systems([several_ways, curved_ways], count)
    margin, rows = reliability.Structure.estimate, []
    for name, problems, power, estimate in [
        ("drawn, black box", drawn, 16, partial(margin, jit=False)),
        ("drawn, traced indicator", drawn, 16, _as_indicator),
        ("public, black box", public, 16, partial(margin, jit=False)),
        ("public, traced indicator", public, 16, _as_indicator),
        ("drawn, black box", drawn, 13, partial(margin, jit=False)),
        ("several ways, traced indicator", several, 20, _as_indicator),
        ("several ways, untraced indicator", several, 20, partial(_as_indicator, jit=False)),
    ]:
        own = seeds[:1] if power == 20 else seeds
        size = 2 ** min(power, 14 if quick else 20)
        runs = [judge(estimate(it, size, seed), it.exact) for it in problems for seed in own]
        rows.append(_row(name, power, runs))
    header = ["problems", "n", "runs", "median error", "within 2% %", "within 1% %"]
    return table([*header, "needless warnings %", HONESTY_HEADER[0], HONESTY_HEADER[3]], rows)


def _subset_sampling(problem: reliability.Structure, n: int, seed: int) -> float:
    """With its default levels of a half, and as many points in each as `n` pays for."""
    ot.RandomGenerator.SetSeed(seed)
    d, levels = len(problem.marginals), math.ceil(-math.log2(problem.exact))

    def margins(z: Any) -> np.ndarray:
        return problem.g(np.asarray(z).T)[:, None]

    g = ot.PythonFunction(d, 1, func_sample=margins)
    output = ot.CompositeRandomVector(g, ot.RandomVector(ot.Normal(d)))
    algorithm = ot.SubsetSampling(ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0))
    algorithm.setMaximumOuterSampling(n // levels // 2 * 2)
    algorithm.setBlockSize(1)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()


def subset_sampling(quick: bool) -> str:
    n, seeds, rows = 2 ** (13 if quick else 16), range(1 if quick else 3), []
    for family in GROUPS["rare"]:
        errors = [
            [
                rms([estimate(seed) / it.exact - 1 for seed in seeds])
                for estimate in (
                    lambda seed, it=it: it.estimate(n, seed, jit=False).value,
                    partial(_subset_sampling, it, n),
                )
            ]
            for it in _systems([family], 1 if quick else 4)
        ]
        ours, theirs = np.array(errors).T
        cells = [geometric_mean(ours), geometric_mean(theirs), summary(list(theirs / ours))]
        rows.append([family.__name__, *cells])
    return table(["family", "our error", "OpenTURNS's", "its error over ours"], rows)


def _trials(estimate: Callable[[int], float], count: int) -> tuple[np.ndarray, float]:
    start = time.perf_counter()
    values = np.array([estimate(seed) for seed in range(count)])
    return values, (time.perf_counter() - start) / count


def normal_boxes(quick: bool) -> str:
    """Given one common factor the coordinates are independent, which gives the exact chance."""
    rows = []
    for d in (10,) if quick else (10, 30, 100):
        rng = np.random.default_rng(d)
        shared, low, high = rng.uniform(0.3, 0.8, d), rng.uniform(-3, -1.5, d), rng.uniform(1, 3, d)
        own = np.sqrt(1 - shared**2)
        cov = np.outer(shared, shared) + np.diag(own**2)

        def chance(z: float, parts: Any = (shared, own, low, high)) -> float:
            lower, upper = (special.ndtr((end - parts[0] * z) / parts[1]) for end in parts[2:])
            return np.prod(upper - lower)

        def inside(x: np.ndarray, low: Any = low[:, None], high: Any = high[:, None]) -> np.ndarray:
            return np.all((x > low) & (x < high), axis=0)

        normal = ulam.distributions.MultivariateNormal(np.zeros(d), cov)
        cdf = partial(stats.multivariate_normal.cdf, high, cov=cov, lower_limit=low, maxpts=2**20)
        row, exact = [d], reliability.mean(chance)
        for estimate in (
            lambda seed, own=(inside, normal): ulam.expect(*own, rng=seed).value,
            lambda seed, cdf=cdf: cdf(rng=np.random.default_rng(seed)),
        ):
            values, taken = _trials(estimate, 1 if quick else 4)
            row += [rms(values / exact - 1), taken]
        rows.append(row)
    return table(["dimensions", "our error", "seconds", "SciPy's error", "seconds"], rows)


def asian_option(quick: bool) -> str:
    steps, n, count = 52, 2 ** (14 if quick else 20), 2 if quick else 6
    times = np.arange(1, steps + 1)[:, None] / steps

    def payoff(path: np.ndarray) -> np.ndarray:
        return np.maximum(np.mean(100 * np.exp(0.03 * times + 0.2 * path), axis=0) - 100, 0)

    def ours(seed: int) -> float:
        walk = lambda z: payoff(np.cumsum(z, axis=0) / math.sqrt(steps))  # noqa: E731
        return ulam.expect(walk, [Normal()] * steps, n=n, rng=seed).value

    def theirs(seed: int) -> float:
        nets = qmcpy.DigitalNetB2(steps, replications=8, seed=seed)
        paths = qmcpy.BrownianMotion(nets, decomp_type="PCA").gen_samples(n // 8)
        return float(np.mean([payoff(path.T).mean() for path in paths]))

    trials = {"ulam": _trials(ours, count), "QMCPy, principal components": _trials(theirs, count)}
    rows = [
        [name, f"{values.mean():.6f}", np.std(values, ddof=1) / values.mean(), taken]
        for name, (values, taken) in trials.items()
    ]
    return table(["tool", "mean payoff", "relative spread of runs", "seconds"], rows)


def histograms(quick: bool) -> str:
    rows = []
    for name in ("gaussian8", "oscillatory6", "keister25"):
        problem, n = SUITE[name], 2 ** (16 if quick else 23)
        run = partial(ulam.integrate, problem.f, problem.bounds, method="sobol", n=n, rng=1)
        even, uneven = np.linspace(0, 1, 201), np.geomspace(1e-2, 1, 201)
        calls = [
            partial(run, histograms={"x": (lambda x: x[0] * x[1], edges)})
            for edges in (even, uneven, np.linspace(0, 1, 100_001))
        ]
        bare, *others = seconds(run, *calls, repeats=2 if quick else 7)
        rows.append([name, *(other / bare for other in others)])
    return table(["integrand", "200 even bins", "200 uneven bins", "100,000 bins"], rows)
