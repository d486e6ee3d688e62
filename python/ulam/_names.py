"""Outputs that have names: a function's dict as one list, and a result's numbers as a dict."""

import functools
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ulam._errors import brief

# The name and the shape of each part, in the order of their numbers.
Layout = tuple[tuple[str, tuple[int, ...]], ...]


class Names:
    """The keys of the dicts that a function returns, which its first one fixes."""

    def __init__(self, function: str) -> None:
        self.function = function
        self.layout: Layout | None = None
        # The parts of a batch whose first axis runs over the points.
        self.has_points_first: set[str] = set()

    def _learn(self, value: Mapping[Any, Any], shape_of: Callable[[Any], Any], count: int) -> None:
        if not value or not all(isinstance(key, str) for key in value):
            raise TypeError(
                f"{self.function} returned a dict with the keys {brief(list(value))}; it must have "
                "at least one, and each must be a string"
            )
        layout = []
        for key, part in value.items():
            shape = shape_of(part)
            if count and shape[-1:] == (count,):
                shape = shape[:-1]
            elif count and shape[:1] == (count,):
                shape = shape[1:]
                self.has_points_first.add(key)
            layout.append((key, shape))
        self.layout = tuple(layout)

    def listed(self, value: Any, shape_of: Callable[[Any], Any] = np.shape, count: int = 0) -> Any:
        """A dict as a list of single numbers for each of `count` points, or for one point."""
        is_dict = isinstance(value, Mapping)
        if self.layout is None:
            if not is_dict:
                return value
            self._learn(value, shape_of, count)
        layout = dict(self.layout or ())
        if not is_dict or layout.keys() != value.keys():
            found = f"the keys {brief(list(value))}" if is_dict else "no dict"
            raise ValueError(
                f"{self.function} returned {found} after the keys {brief(list(layout))}; it must "
                "return the same keys for every point"
            )
        rows = []
        for key, shape in layout.items():
            part = np.moveaxis(value[key], 0, -1) if key in self.has_points_first else value[key]
            if shape and shape_of(part)[: len(shape)] != shape:
                raise ValueError(
                    f"{self.function} returned shape {shape_of(part)} for {key!r}, whose shape "
                    f"at a point was {shape}; it must be the same for every point"
                )
            rows += [functools.reduce(operator.getitem, at, part) for at in np.ndindex(shape)]
        return rows


def positions(layout: Layout) -> dict[str, Any]:
    """Where each part's numbers lie among all."""
    ends = np.cumsum([math.prod(shape) for _, shape in layout])
    return {
        key: np.arange(end - math.prod(shape), end).reshape(shape)
        for (key, shape), end in zip(layout, ends, strict=True)
    }


def named(flat: Any, layout: Layout) -> dict[str, Any]:
    """The last axis runs over the numbers."""
    parts = {key: flat[..., where] for key, where in positions(layout).items()}
    for part in parts.values():
        part.setflags(write=False)
    return {key: part.item() if part.ndim == 0 else part for key, part in parts.items()}


def joined(parts: Mapping[str, Any], layout: Layout) -> Any:
    """Undoes `named`."""
    arrays = [(np.asarray(parts[key]), shape) for key, shape in layout]
    rows = [x.reshape(*x.shape[: x.ndim - len(shape)], math.prod(shape)) for x, shape in arrays]
    return np.concatenate(rows, axis=-1)
