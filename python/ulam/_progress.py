"""The progress bar."""

import sys
from typing import Any

from ulam._estimate import Estimate

# Seconds after which a run shows a bar unasked.
DELAY = 2.0


def is_watched() -> bool:
    """Whether output goes to a terminal or a notebook."""
    if getattr(sys.stderr, "closed", False):
        return False
    return "ipykernel" in type(sys.stderr).__module__ or bool(getattr(sys.stderr, "isatty", bool)())


class Bar:
    """Shows nothing, and imports nothing, until its first update."""

    def __init__(self, is_required: bool) -> None:
        self.bar: Any = None
        if is_required and self._kind() is None:
            raise ImportError("progress=True needs tqdm: pip install tqdm")

    @staticmethod
    def _kind() -> Any:
        try:
            if "ipykernel" in type(sys.stderr).__module__ and "ipywidgets" in sys.modules:
                from tqdm.notebook import tqdm
            else:
                from tqdm import tqdm
        except ImportError:
            return None
        return tqdm

    def update(self, estimate: Estimate, expected: int) -> None:
        text, total = " ".join(str(estimate).split())[:60], max(expected, estimate.n)
        if self.bar is None and (kind := self._kind()):
            layout = "{desc} {percentage:3.0f}%|{bar}| {n_fmt} evaluations, {remaining} left"
            self.bar = kind(
                desc=text,
                total=total,
                initial=estimate.n,
                unit_scale=True,
                bar_format=layout,
                leave=False,
            )
        elif self.bar is not None:
            self.bar.total, self.bar.desc = total, text
            self.bar.update(estimate.n - self.bar.n)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
