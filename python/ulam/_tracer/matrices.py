"""Linear algebra on small matrices that depend on the point. Each pivot is a choice of rows."""

import itertools
from functools import reduce
from typing import Any

import numpy as np

from ulam._tracer.array import Traced, known, lift_all, rule
from ulam._tracer.elementwise import where
from ulam._tracer.errors import UntraceableError
from ulam._tracer.library import library_rule
from ulam._tracer.opaque import call_opaque

MAX_ORDER = 8

# Sweeps of rotations for each order, after which Jacobi's method has converged to rounding.
_SWEEPS = (0, 0, 1, 5, 6, 7, 7, 8, 8)


def _square_matrices(a: Any) -> Any:
    [a] = lift_all(a)
    if a.ndim < 2 or a.shape[-1] != a.shape[-2] or a.axis in (a.ndim - 1, a.ndim - 2):
        raise np.linalg.LinAlgError("the last two axes must be those of a square matrix")
    if a.shape[-1] > MAX_ORDER:
        raise UntraceableError(
            f"factorises a matrix of more than {MAX_ORDER} rows, which is left to LAPACK"
        )
    return a


def _size(z: Any) -> Any:
    return abs(z.real) + abs(z.imag) if z.kind == "c" else abs(z)


def _eliminate(a: Any) -> tuple[list[Any], Any]:
    """Gauss's, with partial pivoting. Gives each row from its diagonal on, and the sign."""
    rows, done, sign = list(a), [], 1.0
    while rows:
        top, *rows = rows
        for k, row in enumerate(rows):
            is_larger = _size(row[0]) > _size(top[0])
            top, rows[k] = where(is_larger, row, top), where(is_larger, top, row)
            sign = where(is_larger, -sign, sign)
        pivot = where(top[0] == 0, 1.0, top[0])
        rows = [row[1:] - row[0] / pivot * top[1:] for row in rows]
        done.append(top)
    return done, sign


def _pivots(a: Any) -> Any:
    """With the sign of the permutation in the first."""
    rows, sign = _eliminate(a)
    return np.stack([sign * rows[0][0], *(row[0] for row in rows[1:])])


def _determinant(a: Any) -> Any:
    return np.prod(_pivots(a))


def _sign_and_log(a: Any) -> Any:
    pivots = _pivots(a)
    sign = np.prod(where(pivots == 0, 0.0, pivots / abs(pivots)))
    return np.stack([sign, np.sum(np.log(abs(pivots)))])


@rule(np.linalg.det)
def det(a: Any) -> Any:
    return call_opaque(_determinant, [_square_matrices(a)])


@rule(np.linalg.slogdet)
def slogdet(a: Any) -> Any:
    both = call_opaque(_sign_and_log, [_square_matrices(a)])
    pair: Any = type(np.linalg.slogdet(np.eye(1)))
    return getattr(pair, "_make", tuple)([both[..., 0], both[..., 1].real])


def _solution(a: Any, b: Any = None) -> Any:
    b, unknowns = np.eye(len(a)) if b is None else b, list[Any]()
    for row in reversed(_eliminate(np.concatenate([a, b], axis=1))[0]):
        a.recorder.fails_if(row[0] == 0)
        rest = row[len(unknowns) + 1 :]
        for k, unknown in enumerate(unknowns, 1):
            rest = rest - row[k] * unknown
        unknowns.insert(0, rest / row[0])
    return np.stack(unknowns)


@rule(np.linalg.solve)
def solve(a: Any, b: Any) -> Any:
    if (matrix := known(a)) is not None:
        return np.linalg.inv(matrix) @ lift_all(b)[0]
    a, b = lift_all(a, b)
    if b.ndim == 1:
        return solve(a, b[:, None])[..., 0]
    if b.shape[-1] > MAX_ORDER:
        return inv(a) @ b
    return call_opaque(_solution, [_square_matrices(a), b])


@rule(np.linalg.inv)
def inv(a: Any) -> Any:
    matrix = known(a)
    return (
        call_opaque(_solution, [_square_matrices(a)]) if matrix is None else np.linalg.inv(matrix)
    )


def _hermitian(a: Any, is_lower: bool) -> dict[tuple[int, int], Any]:
    """All the entries, from those of one triangle."""
    a, entries = _square_matrices(a), {}
    for i, j in itertools.combinations_with_replacement(range(a.shape[-1]), 2):
        below = a[..., j, i] if is_lower else a[..., i, j].conjugate()
        entries[j, i], entries[i, j] = (below.real,) * 2 if i == j else (below, below.conjugate())
    return entries


def _matrix(entries: dict[tuple[int, int], Any], order: int) -> Any:
    rows = [np.stack([entries[i, j] for j in range(order)], axis=-1) for i in range(order)]
    return np.stack(rows, axis=-2)


@rule(np.linalg.cholesky)
def cholesky(a: Any, *, upper: bool = False) -> Any:
    return call_opaque(_factor, [_square_matrices(a)], bool(upper))


def _factor(a: Any, upper: bool) -> Any:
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
    return call_opaque(_eigenvalues, [_square_matrices(a)], UPLO.upper() == "L")


def _eigenvalues(a: Any, is_lower: bool) -> Any:
    """By cyclic Jacobi rotations (Golub and Van Loan, section 8.5), of entries scaled to 1."""
    entries, order = _hermitian(a, is_lower), np.shape(a)[-1]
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
