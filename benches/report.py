"""Timing, and the tables that the benchmarks hand back."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np


def seconds(*calls: Callable[[], Any], repeats: int = 5) -> list[float]:
    """The least time of each call. They take turns, so that a busy spell falls on all alike."""
    best = [np.inf] * len(calls)
    for _ in range(repeats):
        for i, call in enumerate(calls):
            start = time.perf_counter()
            call()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def slope(x: Any, y: Any) -> float:
    """The exponent of the power law that fits best."""
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def cell(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{float(f'{value:.3g}'):,g}" if 0.01 <= abs(value) < 1e6 else f"{value:.1e}"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(cell, line)) + " |" for line in lines)
