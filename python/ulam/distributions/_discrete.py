"""Native forms of a discrete law, from its masses alone.

SciPy finds many a `cdf` by a sum from the first atom, and `sf` as 1 less that. Here the masses are
summed once from each end. Where there are too many for a table, they vary so slowly that they can
be taken for a density, whose points are then rounded.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ulam._tracer import row_at
from ulam._types import Floats
from ulam.distributions._continuous import LEAST_ERROR, MOST_MISSED, Forms, formula
from ulam.distributions._inversion import Inverse, inverted
from ulam.distributions._law import Law, Method

_MOST_ATOMS = 2**18

# The least mass of an atom that is kept.
_FAINTEST = 1e-305


def _table(law: Law, center: float) -> tuple[Floats, Floats, bool]:
    """Atoms round `center` with their masses, and whether those are all that a double can hold."""
    (low, high), pmf = law.support(), Method(law.method("pmf"), size=64)
    atoms, masses, reach = np.empty(0), np.empty(0), 32
    while True:
        wider = np.arange(max(center - reach, low), min(center + reach, high) + 1.0)
        is_new, known = ~np.isin(wider, atoms), masses
        atoms, masses = wider, np.empty(len(wider))
        masses[is_new], masses[~is_new] = np.nan_to_num(pmf(wider[is_new])), known
        ends = (
            atoms[0] == low or masses[0] < _FAINTEST,
            atoms[-1] == high or masses[-1] < _FAINTEST,
        )
        is_whole = all(ends) and masses.sum() > 1 - MOST_MISSED
        if is_whole or reach >= _MOST_ATOMS:
            return atoms, masses, is_whole
        reach *= 2


def _as_density(law: Law) -> Callable[[Floats], Floats]:
    """The family's formula for the masses, between the atoms too."""
    family, (low, high) = getattr(law.standard, "dist", law.standard), law.support()
    given = getattr(law.standard, "args", ()), getattr(law.standard, "kwds", {})
    shapes = family._parse_args(*given[0], **given[1])[0]
    return Method(lambda x: family._logpmf(*np.broadcast_arrays(np.clip(x, low, high), *shapes)))


def _of_atoms(atoms: Floats, masses: Floats, tail: Inverse | None = None) -> Forms | None:
    """`tail` has the mass above the last atom."""
    rest = 0.0 if tail is None else tail.total
    total = masses.sum() + rest
    if not abs(total - 1) < MOST_MISSED:
        return None
    atoms, masses, rest = atoms[masses > 0], masses[masses > 0] / total, rest / total
    below, above = np.cumsum(masses), np.cumsum([rest, *masses[:0:-1]])

    def joined(head: Any, chance_above: Any) -> Any:
        if tail is None:
            return head
        return np.where(chance_above < rest, np.rint(tail.isf(chance_above / rest)), head)

    ppf = formula(lambda u: joined(row_at(atoms, np.searchsorted(below, u)), 1 - u))
    isf = formula(lambda q: -joined(row_at(atoms[::-1], np.searchsorted(above[1:], q, "right")), q))
    error = abs(total - 1) * (abs(total - 1) > 1e-14) + LEAST_ERROR * rest
    return Forms(ppf, isf, None, (error, error if tail is None else max(error, 1e-9)))


def _of_density(law: Law, mean: float) -> Forms | None:
    (low, high), spread = law.support(), 0.6 * float(law.standard.std())
    typical = [max(mean - spread, (low + mean) / 2), mean, min(mean + spread, (mean + high) / 2)]
    table = inverted(_as_density(law), low - 0.5, high + 0.5, np.array(typical))
    if table is None or not max(abs(table.total - 1), table.errors[0] / 10) < MOST_MISSED:
        return None
    # A mass differs from the integral of the density round its atom by a 24th of the curvature,
    # which grows in the tails.
    error = max(abs(table.total - 1), table.errors[0], LEAST_ERROR, spread**-2)
    ppf, isf = formula(lambda u: np.rint(table.ppf(u))), formula(lambda q: -np.rint(table.isf(q)))
    return Forms(ppf, isf, None, (error, max(error, 30 * spread**-2, table.errors[1])))


def by_masses(law: Law) -> Forms | None:
    family, (low, high) = getattr(law.standard, "dist", law.standard), law.support()
    if hasattr(family, "xk"):
        return _of_atoms(np.asarray(family.xk, float), np.asarray(family.pk, float))
    starts_low = math.isfinite(low) and law.method("pmf")(low) > _FAINTEST
    center = low if starts_low else float(np.rint(law.standard.mean()))
    if not abs(center) < 2**52:
        return None
    atoms, masses, is_whole = _table(law, center)
    if is_whole:
        return _of_atoms(atoms, masses)
    if not hasattr(family, "_logpmf"):
        return None
    if not starts_low:
        return _of_density(law, center)
    start, reach = atoms[-1] + 0.5, min(len(atoms), (high - atoms[-1]) / 4)
    tail = inverted(_as_density(law), start, high + 0.5, start + reach * np.array([0.4, 1, 2.5]))
    return None if tail is None else _of_atoms(atoms, masses, tail)
