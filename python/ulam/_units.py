"""Quantities of astropy and pint, which are known by their type and never imported."""

import functools
from typing import Any

import numpy as np


@functools.lru_cache(maxsize=256)
def _library(kind: type) -> str | None:
    for base in kind.__mro__:
        library = str(base.__module__).partition(".")[0]
        if library in ("astropy", "pint") and base.__name__ in ("Quantity", "PlainQuantity"):
            return library
    return None


def is_quantity(value: object) -> bool:
    return _library(type(value)) is not None  # type: ignore[arg-type]


def _in_unit(quantity: Any, unit: Any) -> Any:
    is_pint = _library(type(quantity)) == "pint"  # type: ignore[arg-type]
    return quantity.m_as(unit) if is_pint else quantity.to_value(unit)


def split(value: Any) -> tuple[Any, Any]:
    """The magnitude and the unit. A pure ratio, such as km / m, is a number with no unit."""
    library = _library(type(value))  # type: ignore[arg-type]
    if library is None:
        return value, None
    if value.dimensionless if library == "pint" else value.unit.is_equivalent(""):
        return _in_unit(value, ""), None
    return (value.magnitude, value.units) if library == "pint" else (value.value, value.unit)


class Gauge:
    """Takes the units from values, and converts each to the first one that it saw."""

    def __init__(self, name: str, unit: Any = None) -> None:
        self.name, self.unit = name, unit
        self.has_seen_plain = False

    @property
    def is_settled(self) -> bool:
        """Whether plain numbers are known to be right."""
        return self.has_seen_plain and self.unit is None

    def magnitude(self, value: Any) -> Any:
        magnitude, unit = split(value)
        if unit is None:
            # 0, inf and nan are the same in every unit.
            if not self.has_seen_plain and np.asarray(magnitude).dtype.kind in "biufc":
                self.has_seen_plain = any(
                    0 < abs(x) < np.inf for x in np.ravel(magnitude)[:16].tolist()
                )
        elif self.unit is None:
            self.unit = unit
        elif unit != self.unit:
            try:
                magnitude = _in_unit(value, self.unit)
            except (TypeError, ValueError):
                raise self._clash(str(unit)) from None
        if self.has_seen_plain and self.unit is not None:
            raise self._clash("no unit")
        return magnitude

    def _clash(self, other: str) -> TypeError:
        return TypeError(
            f"{self.name} has values in {self.unit} and in {other}; give them all one unit, or "
            "divide each by its own"
        )
