"""Matrix products and other contractions, all by way of `einsum`."""

import math
import string
from typing import Any

import numpy as np

from ulam._tracer.array import RULES, Traced, holds_traced, recorder_of, rule
from ulam._tracer.data import is_data
from ulam._tracer.elementwise import make_complex
from ulam._tracer.errors import ReducesPointsError, UntraceableError
from ulam._tracer.exactness import require_no_subclass

# Beyond this many entries, BLAS is as fast as the core's kernel.
MAX_ENTRIES = 2**20

Operand = tuple[Any, str]


def _arranged(operand: Operand, letters: str) -> Any:
    """The array with an axis for each letter, of length 1 where it has none."""
    array, own = operand
    array = np.transpose(array, [own.index(letter) for letter in letters if letter in own])
    return array[tuple(slice(None) if letter in own else None for letter in letters)]


def _times_matrix(x: Traced, matrix: Any) -> Any:
    """Applies a constant matrix to the last axis."""
    if x.kind == "c" or matrix.dtype.kind == "c":
        real: Any = _times_matrix(x.real, matrix.real)
        imag: Any = _times_matrix(x.real, matrix.imag)
        if x.kind == "c":
            real, imag = (
                real - _times_matrix(x.imag, matrix.imag),
                imag + _times_matrix(x.imag, matrix.real),
            )
        return make_complex(real, imag)
    if matrix.size > MAX_ENTRIES and not x.recorder.is_forced:
        raise UntraceableError(
            f"multiplies by a matrix of {matrix.size} entries, which is left to BLAS"
        )
    ids = x.recorder.graph.product(matrix.astype(float), x.ids)
    return x.like(ids.reshape(*x.ids.shape[:-1], len(matrix)), "f")


def _is_loop(x: Traced, x_letters: str, y: Any, y_letters: str, wanted: set[str]) -> bool:
    """Whether a product with a constant keeps a long axis of data, or sums over that of `x`."""
    if x.rows:
        return x_letters[x.rows.axis] in wanted or is_data(y)
    return is_data(y) and y_letters[int(np.argmax(y.shape))] in wanted


def _contract(a: Operand, b: Operand, wanted: set[str]) -> Operand:
    """Multiplies two operands, and sums over the letters that are not wanted."""
    (x, x_letters), (y, y_letters) = (b, a) if isinstance(b[0], Traced) else (a, b)
    letters = "".join(dict.fromkeys(x_letters + y_letters))
    kept = "".join(letter for letter in letters if letter in wanted)
    summed = "".join(letter for letter in letters if letter not in wanted)
    for array, own in (a, b):
        if isinstance(array, Traced) and array.axis is not None and own[array.axis] in summed:
            raise ReducesPointsError("a product sums over the batch")
    if (
        isinstance(x, Traced)
        and isinstance(y, np.ndarray)
        and not _is_loop(x, x_letters, y, y_letters, wanted)
        and set(x_letters) & set(y_letters) == set(summed)
    ):
        new = "".join(letter for letter in y_letters if letter in wanted)
        rows = math.prod(y.shape[y_letters.index(letter)] for letter in new)
        if rows >= 3 and y.size >= 3 * rows and x.kind in "fc" and x.mask is None:
            old = kept[: len(kept) - len(new)]
            matrix, vectors = (
                _arranged((y, y_letters), new + summed),
                _arranged((x, x_letters), old + summed),
            )
            if vectors.shape[len(old) :] != matrix.shape[len(new) :]:
                raise ValueError("the operands of a product do not fit")
            vectors = vectors.like(vectors.ids.reshape(*vectors.ids.shape[: len(old)], -1))
            product = _times_matrix(vectors, matrix.reshape(rows, -1))
            return product.like(
                product.ids.reshape(product.ids.shape[:-1] + matrix.shape[: len(new)])
            ), kept
    terms = _arranged((x, x_letters), kept + summed) * _arranged((y, y_letters), kept + summed)
    axes = tuple(range(len(kept), len(letters)))
    return (np.any if terms.dtype == bool else np.sum)(terms, axes) if axes else terms, kept


@rule(np.einsum)
def einsum(subscripts: Any, *arrays: Any, optimize: Any = False) -> Any:
    if not isinstance(subscripts, str):
        raise UntraceableError("calls np.einsum with lists of axes; give it a string")
    recorder = recorder_of(*arrays)
    arrays = tuple(_operands(*arrays))
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    spare = "".join(letter for letter in string.ascii_letters if letter not in subscripts)
    operands, widest = [], 0
    for array, letters in zip(arrays, inputs.split(","), strict=True):
        hidden = array.ndim - len(letters) + 3 if "..." in letters else 0
        operands.append((array, letters.replace("...", spare[:hidden][::-1])))
        widest = max(widest, hidden)
    if not arrow:
        output = "..." + "".join(
            sorted(letter for letter in inputs if letter.isalpha() and inputs.count(letter) == 1)
        )
    output = output.replace("...", spare[:widest][::-1])
    if any(
        len(set(letters)) != array.ndim or len(letters) != array.ndim for array, letters in operands
    ):
        raise UntraceableError("takes a diagonal with np.einsum, which cannot be traced")

    # Constants go early, while they can still be applied as matrices.
    operands.sort(key=lambda operand: not isinstance(operand[0], Traced))
    current, rest = (
        operands[0],
        sorted(operands[1:], key=lambda operand: isinstance(operand[0], Traced)),
    )
    rest = rest or [(np.array(True), "")]
    while rest:
        other = rest.pop(0)
        current = _contract(current, other, set(output).union(*(letters for _, letters in rest)))
    result = _arranged(current, output)
    return recorder.alias(arrays[0], result) if len(arrays) == 1 else result


@rule(np.tensordot)
def tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    left, right = (
        (range(-axes, 0), range(axes)) if isinstance(axes, int) else map(np.atleast_1d, axes)
    )
    first, second = string.ascii_lowercase[: np.ndim(a)], list(string.ascii_uppercase[: np.ndim(b)])
    for i, j in zip(left, right, strict=True):
        second[j] = first[i]
    output = "".join(
        letter for letter in (*first, *second) if (letter in first) != (letter in second)
    )
    return einsum(f"{first},{''.join(second)}->{output}", a, b)


def _operands(*values: Any) -> list[Any]:
    """Constants stay real arrays."""
    recorder = recorder_of(*values)
    values = tuple(map(recorder.unlabelled, values))
    for value in (value for value in values if not holds_traced(value)):
        require_no_subclass(value)
    return [recorder.lift(x) if holds_traced(x) else np.asarray(x) for x in values]


@rule(np.dot)
def dot(a: Any, b: Any) -> Any:
    a, b = _operands(a, b)
    return a * b if 0 in (a.ndim, b.ndim) else tensordot(a, b, (-1, -min(b.ndim, 2)))


@rule(np.inner)
def inner(a: Any, b: Any) -> Any:
    a, b = _operands(a, b)
    return a * b if 0 in (a.ndim, b.ndim) else tensordot(a, b, (-1, -1))


@rule("contraction")
def contraction(ufunc: np.ufunc, *operands: Any, axis: int = -1) -> Any:
    """The ufuncs that are not elementwise."""
    if ufunc.__name__ not in ("matmul", "vecdot"):
        return RULES["compiled"](ufunc, operands)
    a, b = _operands(*operands)
    if ufunc.__name__ == "vecdot":
        return einsum("...i,...i", np.conjugate(np.moveaxis(a, axis, -1)), np.moveaxis(b, axis, -1))
    return (
        dot(a, b) if min(a.ndim, b.ndim) == 1 or b.ndim == 2 else einsum("...ij,...jk->...ik", a, b)
    )


@rule(np.kron)
def kron(a: Any, b: Any) -> Any:
    a, b = _operands(a, b)
    if any(isinstance(x, Traced) and x.axis is not None for x in (a, b)):
        raise UntraceableError("takes a Kronecker product along the axis of the points")
    count = max(a.ndim, b.ndim)
    left, right = ((1,) * (count - x.ndim) + x.shape for x in (a, b))
    spread_a = np.reshape(a, [size for own in left for size in (own, 1)])
    spread_b = np.reshape(b, [size for own in right for size in (1, own)])
    return np.reshape(spread_a * spread_b, [m * n for m, n in zip(left, right, strict=True)])


RULES[np.outer] = lambda a, b: np.ravel(a)[:, None] * np.ravel(b)
RULES[np.vdot] = lambda a, b: dot(np.conjugate(np.ravel(a)), np.ravel(b))
