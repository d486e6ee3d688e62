"""Linear algebra on small matrices that depend on the point. Each pivot is a choice of rows."""

import itertools
from functools import reduce
from typing import Any

import numpy as np

from ulam._tracer.array import Traced, known, lift_all, rule
from ulam._tracer.elementwise import cast, where
from ulam._tracer.errors import UntraceableError
from ulam._tracer.library import library_rule

MAX_ORDER = 8

# Sweeps of rotations for each order, after which Jacobi's method has converged to rounding.
_SWEEPS = (0, 0, 1, 5, 6, 7, 7, 8, 8)


def _rows(a: Any) -> list[Any]:
    """Of a matrix or a stack of them, each with the columns along its last axis."""
    [a] = lift_all(a)
    if a.ndim < 2 or a.shape[-1] != a.shape[-2] or a.axis in (a.ndim - 1, a.ndim - 2):
        raise np.linalg.LinAlgError("the last two axes must be those of a square matrix")
    if a.shape[-1] > MAX_ORDER:
        raise UntraceableError(
            f"factorises a matrix of more than {MAX_ORDER} rows, which is left to LAPACK"
        )
    a = a if a.kind == "c" else cast(a, "f")
    return [a[..., k, :] for k in range(a.shape[-1])]


def _size(z: Any) -> Any:
    return abs(z.real) + abs(z.imag) if z.kind == "c" else abs(z)


def _eliminate(rows: list[Any]) -> tuple[list[Any], Any]:
    """Gauss's, with partial pivoting. Gives each row from its diagonal on, and the sign."""
    done, sign = [], 1.0
    while rows:
        top, *rows = rows
        for k, row in enumerate(rows):
            is_larger = _size(row[..., :1]) > _size(top[..., :1])
            top, rows[k] = where(is_larger, row, top), where(is_larger, top, row)
            sign = where(is_larger[..., 0], -sign, sign)
        pivot = where(top[..., :1] == 0, 1.0, top[..., :1])
        rows = [row[..., 1:] - row[..., :1] / pivot * top[..., 1:] for row in rows]
        done.append(top)
    return done, sign


@rule(np.linalg.det)
def det(a: Any) -> Any:
    rows, sign = _eliminate(_rows(a))
    return reduce(np.multiply, (row[..., 0] for row in rows), sign)


@rule(np.linalg.slogdet)
def slogdet(a: Any) -> Any:
    rows, sign = _eliminate(_rows(a))
    pivots = np.stack([row[..., 0] for row in rows], axis=-1)
    sign = sign * np.prod(where(pivots == 0, 0.0, pivots / abs(pivots)), axis=-1)
    pair: Any = type(np.linalg.slogdet(np.eye(1)))
    values = sign, np.sum(np.log(abs(pivots)), axis=-1)
    return values if pair is tuple else pair(*values)


@rule(np.linalg.solve)
def solve(a: Any, b: Any) -> Any:
    if (matrix := known(a)) is not None:
        return np.linalg.inv(matrix) @ lift_all(b)[0]
    a, b = lift_all(a, b)
    if b.ndim == 1:
        return solve(a, b[:, None])[..., 0]
    if b.shape[-2] != a.shape[-1]:
        raise ValueError("the operands of solve do not fit")
    stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    wide = [
        np.concatenate([np.broadcast_to(x, stack + x.shape[-1:]) for x in (row, b[..., k, :])], -1)
        for k, row in enumerate(_rows(a))
    ]
    unknowns: list[Any] = []
    for row in reversed(_eliminate(wide)[0]):
        a.recorder.fails_if(row[..., 0] == 0)
        rest = row[..., len(unknowns) + 1 :]
        for k, unknown in enumerate(unknowns, 1):
            rest = rest - row[..., k : k + 1] * unknown
        unknowns.insert(0, rest / row[..., :1])
    return np.stack(unknowns, axis=-2)


@rule(np.linalg.inv)
def inv(a: Any) -> Any:
    [a] = lift_all(a)
    return solve(a, np.eye(a.shape[-1])) if known(a) is None else np.linalg.inv(known(a))  # type: ignore[arg-type]


def _hermitian(a: Any, is_lower: bool) -> dict[tuple[int, int], Any]:
    """All the entries, from those of one triangle."""
    rows, entries = _rows(a), {}
    for i, j in itertools.combinations_with_replacement(range(len(rows)), 2):
        below = rows[j][..., i] if is_lower else rows[i][..., j].conjugate()
        entries[j, i], entries[i, j] = (below.real,) * 2 if i == j else (below, below.conjugate())
    return entries


def _matrix(entries: dict[tuple[int, int], Any], order: int) -> Any:
    rows = [np.stack([entries[i, j] for j in range(order)], axis=-1) for i in range(order)]
    return np.stack(rows, axis=-2)


@rule(np.linalg.cholesky)
def cholesky(a: Any, *, upper: bool = False) -> Any:
    entries, order = _hermitian(a, not upper), np.shape(a)[-1]
    for j in range(order):
        entries[j, j].recorder.fails_if(~(entries[j, j] > 0))
        entries[j, j] = np.sqrt(entries[j, j])
        for i in range(j + 1, order):
            entries[i, j], entries[j, i] = (
                entries[i, j] / entries[j, j],
                np.zeros_like(entries[j, j]),
            )
            for k in range(j + 1, i + 1):
                term = entries[i, j] * entries[k, j].conjugate()
                entries[i, k] = entries[i, k] - (term.real if i == k else term)
    factor = _matrix(entries, order)
    return np.swapaxes(factor, -1, -2).conjugate() if upper else factor


def _square(z: Any) -> Any:
    return z.real**2 + z.imag**2 if z.kind == "c" else z**2


def _rotate(a: dict[tuple[int, int], Any], p: int, q: int, order: int) -> None:
    """Makes the entry in row p and column q vanish."""
    half, square = 0.5 * (a[q, q] - a[p, p]), _square(a[p, q])
    # The tangent over the entry's size. The small term keeps 0 / 0 away.
    ratio = 1.0 / (half + np.copysign(np.sqrt(half**2 + square + 1e-200), half))
    shift = ratio * square
    cosine = 1.0 / np.sqrt(1.0 + ratio * shift)
    sine = cosine * ratio * a[p, q]
    a[p, p], a[q, q] = a[p, p] - shift, a[q, q] + shift
    a[p, q] = a[q, p] = np.zeros_like(half)
    opposite = -sine.conjugate()
    for k in set(range(order)) - {p, q}:
        a[k, p], a[k, q] = cosine * a[k, p] + opposite * a[k, q], cosine * a[k, q] + sine * a[k, p]
        a[p, k], a[q, k] = a[k, p].conjugate(), a[k, q].conjugate()


@rule(np.linalg.eigvalsh)
def eigvalsh(a: Any, UPLO: str = "L") -> Any:
    """By cyclic Jacobi rotations (Golub and Van Loan, section 8.5), of entries scaled to 1."""
    entries, order = _hermitian(a, UPLO.upper() == "L"), np.shape(a)[-1]
    scale = reduce(np.maximum, (_size(x) for (i, j), x in entries.items() if i >= j)) + 1e-300
    entries = {place: x * (1.0 / scale) for place, x in entries.items()}
    pairs = list(itertools.combinations(range(order), 2))
    for p, q in pairs * _SWEEPS[order]:
        _rotate(entries, p, q, order)
    values = np.sort(np.stack([entries[k, k] * scale for k in range(order)], axis=-1))
    # Should it not have converged, the value is nan, and the function itself is asked.
    rest = sum(_square(entries[pair]) for pair in pairs) + np.zeros_like(scale)
    return where(rest[..., None] < 1e-28, values, np.nan)


@rule(np.cross)
def cross(
    a: Any, b: Any, axisa: int = -1, axisb: int = -1, axisc: int = -1, axis: int | None = None
) -> Any:
    axisa, axisb, axisc = (axisa, axisb, axisc) if axis is None else (axis,) * 3
    a, b = (list(np.moveaxis(x, k, 0)) for x, k in zip(lift_all(a, b), (axisa, axisb), strict=True))
    if not {len(a), len(b)} <= {2, 3}:
        raise ValueError("a cross product needs vectors of 2 or 3 entries")
    if len(a) == len(b) == 2:
        return a[0] * b[1] - a[1] * b[0]
    a, b = [*a, 0], [*b, 0]
    parts = [a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1))]
    return np.moveaxis(lift_all(parts)[0], 0, axisc)


@rule(np.trace)
def trace(a: Traced, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    return np.sum(np.diagonal(a, offset, axis1, axis2), axis=-1)


@rule(np.diag)
def diag(v: Traced, k: int = 0) -> Any:
    if v.ndim == 2:
        return np.diagonal(v, k)
    return np.concatenate([np.zeros(1, v.dtype), v])[np.diag(np.arange(1, len(v) + 1), k)]


@rule(np.tril)
def tril(m: Traced, k: int = 0) -> Any:
    return where(np.tril(np.ones(m.shape[-2:], bool), k), m, m.dtype.type(0))


@rule(np.triu)
def triu(m: Traced, k: int = 0) -> Any:
    return where(np.triu(np.ones(m.shape[-2:], bool), k), m, m.dtype.type(0))


def _triangle(a: Any, lower: bool) -> Any:
    return (np.tril if lower else np.triu)(a)


def _solve_triangular(a: Any, b: Any, *, lower: bool = False) -> Any:
    return solve(_triangle(a, lower), b)


def _cho_solve(c_and_lower: Any, b: Any) -> Any:
    factor = _triangle(*c_and_lower)
    factor = factor if c_and_lower[1] else factor.T.conjugate()
    return solve(factor.T.conjugate(), solve(factor, b))


def _solve_whole(a: Any, b: Any, *, assume_a: Any = None) -> Any:
    """A matrix that is said to be Hermitian is read from its upper triangle."""
    if assume_a in ("pos", "her", "positive definite", "hermitian"):
        return solve(_matrix(_hermitian(a, False), np.shape(a)[-1]), b)
    if assume_a not in (None, "gen", "general"):
        raise UntraceableError(f"assumes that a matrix is {assume_a}, which cannot be traced")
    return solve(a, b)


def _of_scipy(function: Any) -> Any:
    """SciPy may be told to spare copies, and by default raises at a number that is not finite."""

    def own(*args: Any, check_finite: bool = True, **options: Any) -> Any:
        for x in args if check_finite else ():
            if isinstance(x, Traced):
                x.recorder.fails_if(~np.isfinite(x))
        return function(*args, **{k: x for k, x in options.items() if "overwrite" not in k})

    return own


for _name, _function in {
    "det": det,
    "inv": inv,
    "solve": _solve_whole,
    "norm": np.linalg.norm,
    "solve_triangular": _solve_triangular,
    "cho_solve": _cho_solve,
    "cholesky": lambda a, lower=False: cholesky(a, upper=not lower),
    "cho_factor": lambda a, lower=False: (cholesky(a, upper=not lower), lower),
    "eigvalsh": lambda a, *, lower=True: eigvalsh(a, "UL"[lower]),
}.items():
    library_rule(f"scipy.{_name}")(_of_scipy(_function))
