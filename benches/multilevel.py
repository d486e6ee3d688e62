"""Multilevel Monte Carlo, curves and integral equations."""

import math
from functools import partial
from typing import Any

import numpy as np
import ulam
from report import rms, seconds, slope, table

OPTION = ulam.models.EuropeanCall(scheme="milstein")


def numpy_levels(samples: list[int]) -> float:
    """The option with these samples at each level, which spares the peer the search for them.

    It keeps the six sums that a table of levels is made of.
    """
    rng, total, r, sigma = np.random.default_rng(1), 0.0, OPTION.rate, OPTION.volatility

    def step(s: Any, h: float, dw: Any) -> Any:
        return s * (1 + (r - sigma**2 / 2) * h + dw * (sigma + sigma**2 / 2 * dw))

    def payoff(s: Any) -> Any:
        return math.exp(-r) * np.maximum(s - OPTION.strike, 0)

    for level, count in enumerate(samples):
        h, sums = 2.0**-level, np.zeros(6)
        for start in range(0, count, 8192):
            size = min(8192, count - start)
            fine = coarse = OPTION.spot
            for _ in range(2**level // 2):
                dw = math.sqrt(h) * rng.standard_normal((2, size))
                fine, coarse = (
                    step(step(fine, h, dw[0]), h, dw[1]),
                    step(coarse, 2 * h, dw[0] + dw[1]),
                )
            if level == 0:
                fine, coarse = step(fine, h, rng.standard_normal(size)), 0.0
            fine = payoff(fine)
            difference = fine - payoff(coarse)
            square = difference * difference
            sums[:4] += difference.sum(), square.sum(), square @ difference, square @ square
            sums[4:] += fine.sum(), fine @ fine
        total += sums[0] / count
    return total


def option(quick: bool) -> str:
    targets, rows, costs = [0.04, 0.02, 0.01, 0.005], [], []
    for rmse in targets:
        runs = [ulam.mlmc(OPTION, rmse=rmse, rng=seed) for seed in range(3 if quick else 40)]
        peer = partial(numpy_levels, [int(count) for count in runs[0].levels["samples"]])
        assert abs(peer() - OPTION.exact) < 5 * rmse
        mine, theirs = seconds(partial(ulam.mlmc, OPTION, rmse=rmse, rng=0), peer, repeats=3)
        costs.append(float(np.mean([run.cost for run in runs])))
        error, saving = (
            rms([r.value - OPTION.exact for r in runs]),
            np.median([r.saving for r in runs]),
        )
        rows.append([str(rmse), error / rmse, costs[-1], float(saving), mine * 1e3, theirs / mine])
    header = ["rmse", "true error over it", "cost", "saving", "ms", "times as fast as NumPy"]
    return table(header, rows) + f"\n\nThe cost grows as rmse^{slope(targets, costs):.2f}."


def curves(quick: bool) -> str:
    # With each, its curve, and the power of 1 / error that the nodes must grow as.
    problems = {
        "smooth: cos(p x)": (lambda x, p: np.cos(4 * p * x), lambda p: np.sinc(4 * p / np.pi), 0.5),
        "rough: exp(x) abs(p - 1/3)": (
            lambda x, p: np.exp(x) * np.abs(p - 1 / 3),
            lambda p: (np.e - 1) * np.abs(p - 1 / 3),
            1.0,
        ),
    }
    at, rows = np.append(np.linspace(0, 1, 1001), 1 / 3), []
    for name, (f, exact, power) in problems.items():
        for scheme in ("dependent", "multilevel"):
            costs, errors = [], []
            for k in range(4, 9 if quick else 11, 2):
                grid = np.linspace(0, 1, 2 ** int(k * power + 1) + 1)
                n = 4**k * (len(grid) if scheme == "dependent" else 16)
                run = partial(
                    ulam.integrate_parametric, f, (0, 1), grid, scheme=scheme, method="plain", n=n
                )
                runs = [run(rng=seed) for seed in range(3 if quick or n > 10**8 else 12)]
                costs.append(runs[0].n)
                errors.append(rms([np.abs(curve(at) - exact(at)).max() for curve in runs]))
            rows.append([name, scheme, -slope(errors, costs) / 2, costs[-1] * errors[-1] ** 2])
    return table(["integrand", "scheme", "exponent", "cost times error^2, finest run"], rows)


def kernel(x: Any, y: Any) -> Any:
    return (16 - (x - y) ** 2) / 88


def source(x: Any) -> Any:
    rest = 1760 / 3 - 40 * x**2 + (12.5 - x**2) * math.sin(4) - 2 * math.cos(4)
    return 10 + np.cos(2 * x) - rest / 88


NODES = np.linspace(-2, 2, 65)
SOLUTION = 10 + np.cos(2 * NODES)


def numpy_walks(n: int, stop: float) -> np.ndarray:
    """The adjoint estimator with uniform moves, each path shared among the nodes."""
    rng, sums, squares = np.random.default_rng(1), np.zeros(len(NODES)), np.zeros(len(NODES))
    for _ in range(n // 1024):
        x, alive, scores = rng.uniform(-2, 2, 1024), np.arange(1024), np.zeros((1024, len(NODES)))
        weight = 4 * source(x)
        while len(alive):
            scores[alive] += weight[:, None] * kernel(NODES, x[:, None])
            goes_on = rng.random(len(alive)) > stop
            x, alive, weight = x[goes_on], alive[goes_on], weight[goes_on]
            y = rng.uniform(-2, 2, len(x))
            x, weight = y, weight * kernel(y, x) * 4 / (1 - stop)
        sums, squares = sums + scores.sum(axis=0), squares + np.einsum("ij,ij->j", scores, scores)
    return source(NODES) + sums / n


def equation(quick: bool) -> str:
    n = 2**15 if quick else 2**18
    solve = partial(ulam.solve_fredholm, kernel, source, (-2, 2), NODES, method="plain", n=n)
    assert np.allclose(numpy_walks(n, 0.3), SOLUTION, rtol=0.03)
    mine, theirs = seconds(
        partial(solve, chain=ulam.Chain(stop=0.3), rng=1), partial(numpy_walks, n, 0.3)
    )
    rows = []
    for estimator, chain in [("adjoint", "uniform"), ("direct", "uniform"), ("direct", "kernel")]:
        for scheme in ("dependent", "independent", "multilevel"):
            runs = [
                solve(estimator=estimator, chain=chain, scheme=scheme, rng=s)
                for s in range(4 if quick else 12)
            ]
            error = rms([run.value - SOLUTION for run in runs])
            elapsed = float(np.median([run.elapsed for run in runs]))
            rows.append(
                [f"{estimator}, {chain} chain", scheme, error, elapsed * 1e3, error**2 * elapsed]
            )
    speed = f"The same adjoint walks take {theirs / mine:.1f} times as long in vectorised NumPy."
    return (
        table(["estimator", "scheme", "true error", "ms", "error^2 times seconds"], rows)
        + f"\n\n{speed}"
    )
