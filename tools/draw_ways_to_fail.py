"""Draws the README's picture, from the README's own example."""

import re
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

ROOT = Path(__file__).parents[1]

if __name__ == "__main__":
    names: dict[str, Any] = {}
    exec(re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[0], names)
    x = names["risk"].points
    figure, axes = plt.subplots(
        1, 2, figsize=(7.2, 2.7), width_ratios=[1, 1.6], layout="constrained"
    )
    by_sum = x.sum(axis=0) >= 60
    for own, color, label in [
        (by_sum, "#0072b2", "by the sum"),
        (~by_sum, "#e69f00", "by the pair"),
    ]:
        axes[0].plot(x[0, own], x[1, own], ".", color=color, markersize=2)
        across = x[:, own].sum(axis=0), np.hypot(x[0, own], x[1, own])
        axes[1].plot(*across, ".", color=color, markersize=2, label=f"fails {label}")
    axes[0].set(xlabel="x[0]", ylabel="x[1]", aspect="equal")
    axes[1].set(xlabel="sum of all 100 loads", ylabel="length of (x[0], x[1])")
    axes[1].legend(loc="lower left", markerscale=4, frameon=False)
    figure.savefig(ROOT / "docs" / "ways-to-fail.png", dpi=100, metadata={"Software": None})
