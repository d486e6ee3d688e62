"""Scientists' code: how much of it runs natively, and how fast."""

import math
from functools import partial
from typing import Any

import numba
import numpy as np
import ulam
from report import geometric_mean, seconds, table
from scipy import special, stats
from styles import STYLES
from ulam.distributions import Exponential, Normal, StudentT


def gain(f: Any, bounds: Any, n: int) -> tuple[bool, float]:
    """Whether it runs natively, and the time of `jit=False` over ours, with tracing included."""
    call = partial(ulam.integrate, f, bounds, method="sobol", rng=1)
    # A callback's time is in proportion to n, so a slow one is timed on fewer points.
    call(n=2**10, jit=False)
    [each] = seconds(partial(call, n=2**11, jit=False), repeats=1)
    few = min(n, 2 ** max(int(math.log2(2**11 * 0.4 / each)), 11))
    ours, called = seconds(partial(call, n=n), partial(call, n=few, jit=False), repeats=2)
    return call(n=2**10).backend == "native", called * n / few / ours


def styles(quick: bool) -> str:
    found = {
        name: gain(f, bounds, 2**17 if quick else 2**20) for name, (_, f, bounds) in STYLES.items()
    }
    kinds = {
        style.kind: [k for k in STYLES if STYLES[k].kind == style.kind] for style in STYLES.values()
    }
    rows = []
    for kind, names in (kinds | {"**all**": list(STYLES)}).items():
        natives, gains = zip(*(found[name] for name in names), strict=True)
        least = f"{min(gains):.2g} ({names[int(np.argmin(gains))]})"
        rows.append(
            [kind, len(names), sum(natives), geometric_mean(gains), float(np.median(gains)), least]
        )
    return table(["kind", "integrands", "native", "times as fast", "median", "least"], rows)


def in_prange(f: Any, bounds: Any, n: int) -> partial[float]:
    """Plain Monte Carlo of a function with an argument for each coordinate, or one for all."""
    kernel, (low, high) = numba.njit(getattr(f, "py_func", f)), np.array(bounds, float).T
    names = [f"{a} + {b - a} * np.random.random()" for a, b in zip(low, high, strict=True)]
    point = ", ".join(names) + ","
    point = point if kernel.py_func.__code__.co_argcount == len(low) else f"({point})"
    scope = {"np": np, "numba": numba, "kernel": kernel}
    source = "def loop(n):\n total = 0.0\n for _ in numba.prange(n):\n"
    exec(f"{source}  total += kernel({point})\n return total / n", scope)
    loop = numba.njit(parallel=True)(scope["loop"])
    loop(2)
    return partial(loop, n)


def likelihoods(rows: int) -> dict[str, tuple[Any, Any]]:
    """Each as NumPy and as a loop. The mean is over all the rows, to keep the values near 1."""
    rng = np.random.default_rng(1)
    t = rng.random(rows)
    y = 1 + 2 * t + 0.5 * rng.normal(size=rows)
    labels = 1.0 * (rng.random(rows) < special.expit(2 * t - 1))

    def normal(a: float, b: float, s: float) -> float:
        total = 0.0
        for i in range(rows):
            total += ((y[i] - a - b * t[i]) / s) ** 2
        return math.exp(-0.5 * total / rows) / s

    def logistic(a: float, b: float, s: float) -> float:
        total = 0.0
        for i in range(rows):
            score = a + b * t[i]
            total += labels[i] * score - math.log1p(math.exp(score))
        return math.exp(s * total / rows)

    return {
        "normal": (lambda a, b, s: np.exp(-0.5 * np.mean(((y - a - b * t) / s) ** 2)) / s, normal),
        "logistic": (
            lambda a, b, s: np.exp(s * np.mean(labels * (a + b * t) - np.log1p(np.exp(a + b * t)))),
            logistic,
        ),
    }


def against_numba(quick: bool) -> str:
    n, rows = 2**20 if quick else 2**24, []
    names = ["square_well", "broken_power_law", "cut_torus", "failed_parts", "barrier_option"]
    cases = [
        (name, STYLES[name].f, STYLES[name].f, STYLES[name].bounds, n)
        for name in [*names, "smoothing_kernel", "hard_discs"]
    ]
    for count in (1000, 100_000):
        for name, (f, loop) in likelihoods(count).items():
            points = 2 ** int(math.log2(32 * n / count))
            cases.append(
                (f"{name} likelihood, {count:,} rows", f, loop, [(0.5, 2)] * 3, max(points, 256))
            )
    for name, f, loop, bounds, count in cases:
        ours = partial(ulam.integrate, f, bounds, n=count, method="plain", rng=1, jit=True)
        mine, theirs = seconds(ours, in_prange(loop, bounds, count), repeats=3)
        rows.append([name, mine / count * 1e9, theirs / count * 1e9, theirs / mine])
    return table(["function", "ns a point", "Numba's", "times as fast"], rows)


def marginals(quick: bool) -> str:
    cases = {
        "`norm`": (stats.norm(1, 2), Normal(1, 2)),
        "`expon`": (stats.expon(scale=2), Exponential(0.5)),
        "`t`": (stats.t(5), StudentT(5)),
        "`gamma`": (stats.gamma(2.5), StudentT(5)),
        "`beta`": (stats.beta(2, 5), StudentT(5)),
        "`lognorm`": (stats.lognorm(0.5), StudentT(5)),
        "`weibull_min`": (stats.weibull_min(1.5), StudentT(5)),
        "`poisson`": (stats.poisson(4), StudentT(5)),
    }
    call, rows = (
        partial(
            ulam.expect,
            lambda x: np.cos(x[0] - x[1] * x[2] + x[3]),
            n=2**18 if quick else 2**22,
            rng=1,
        ),
        [],
    )
    for name, (theirs, ours) in cases.items():
        row: list[Any] = [name, type(ours).__name__]
        for method in ("sobol", "auto"):
            times = seconds(*(partial(call, [law] * 4, method=method) for law in (theirs, ours)))
            row.append(times[1] / times[0])
        rows.append(row)
    return table(["SciPy's", "beside our", "times as fast, Sobol'", "default method"], rows)
