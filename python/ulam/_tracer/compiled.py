"""Ufuncs that have no rule: the tape calls their own compiled loops."""

import gc
import re
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from ulam import _core
from ulam._tracer.array import DTYPES, NODE_BITS, Traced, lift_all, rule
from ulam._tracer.data import across
from ulam._tracer.elementwise import cast, common_frame
from ulam._tracer.errors import UntraceableError
from ulam._tracer.exactness import kept_exact

_KINDS = {"d": "f", "D": "c", "l": "i", "q": "i", "i": "i", "?": "b"}

# SciPy's manual now supports threads. Some loops of older releases did not: `stdtrit` hung in 1.11.
_LEAST_SCIPY = (1, 15)


@rule("routine")
def apply_routine(routine: _core.Routine, operands: Sequence[Traced]) -> Traced:
    """Entry by entry, on real operands. Its outputs lie along a new last axis."""
    shape, axis, mask = common_frame(operands)
    ids = np.stack([np.broadcast_to(x.ids, shape) for x in operands], axis=-1)
    results = operands[0].recorder.graph.call(routine, ids)
    return Traced(operands[0].recorder, results.reshape(*shape, results.shape[1]), "f", axis, mask)


def _is_scipys(ufunc: np.ufunc) -> bool:
    modules = ("_ufuncs", "_special_ufuncs", "_gufuncs")
    found = (getattr(sys.modules.get(f"scipy.special.{m}"), ufunc.__name__, None) for m in modules)
    return any(it is ufunc or (isinstance(it, tuple | dict) and ufunc.signature) for it in found)


def _objection(owner: Any, ufunc: np.ufunc) -> str | None:
    """Why its loops may not be run on several threads, without the GIL."""
    if getattr(np, ufunc.__name__, None) is ufunc:
        return None
    if _is_scipys(ufunc):
        if tuple(map(int, sys.modules["scipy"].__version__.split(".")[:2])) < _LEAST_SCIPY:
            return "which may not be thread-safe before SciPy 1.15; upgrade SciPy"
        actions = sys.modules["scipy.special"].geterr()
        if any(action != "ignore" for kind, action in actions.items() if kind != "memory"):
            return "whose errors special.errstate asks for"
    # A loop that holds a Python object calls it, or starts threads that only one caller may use.
    elif owner is ufunc and not all(
        isinstance(it, dict | int | bool) for it in gc.get_referents(ufunc)
    ):
        return "whose loop needs Python, or has threads of its own"
    return None


def _core_shapes(ufunc: np.ufunc) -> list[tuple[int, ...]] | None:
    """Of each output, if each operand and result is a single number."""
    if ufunc.signature is None:
        return [()] * ufunc.nout
    inputs, outputs = ufunc.signature.replace(" ", "").split("->")
    if inputs.strip("(),") or not re.fullmatch(r"[(),1]*", outputs) or "11" in outputs:
        return None
    return [(1,) * part.count("1") for part in re.findall(r"\(.*?\)", outputs)]


def _loop_types(ufunc: np.ufunc, operands: Sequence[Traced]) -> str | None:
    given = (*(DTYPES[x.kind] for x in operands), *[None] * ufunc.nout)
    chosen = list(ufunc.resolve_dtypes(given))
    for types in ufunc.types:
        codes = types.replace("->", "")
        if _KINDS.keys() >= set(codes) and list(map(np.dtype, codes)) == chosen:
            return types
    return None


@rule("compiled")
def call_loop(owner: Any, operands: Sequence[Any]) -> Any:
    """`owner` is a ufunc, or Numba's wrapper of one."""
    ufunc, lifted = getattr(owner, "ufunc", owner), lift_all(*operands)
    recorder, known = lifted[0].recorder, [x.constant() for x in lifted]
    if not any(values is None for values in known):
        values = owner(*known)
        return tuple(map(recorder.lift, values)) if ufunc.nout > 1 else recorder.lift(values)
    if (result := across(lambda *each: call_loop(owner, each), lifted)) is not None:
        return result
    types, shapes = _loop_types(ufunc, lifted), _core_shapes(ufunc)
    objection = _objection(owner, ufunc)
    if types is None or shapes is None or objection:
        raise UntraceableError(
            f"calls {ufunc.__name__}, {objection or 'which has no plain loop for doubles'}"
        )
    if (id(ufunc), types) not in recorder.shared:
        # Those behind scipy.stats come from Boost, whose handlers of errors give 0.
        may_fail_as_zero = ufunc.__name__[0] == "_" and _is_scipys(ufunc)
        function = _core.Function.ufunc(owner, types, may_fail_as_zero)
        recorder.shared[id(ufunc), types] = _core.Routine.masked(function)
    inputs, outputs = ([_KINDS[code] for code in codes] for codes in types.split("->"))
    mask = common_frame(lifted)[2]
    parts = [recorder.here() if mask is None else recorder.here() & mask]
    for x in (cast(x, kind) for x, kind in zip(lifted, inputs, strict=True)):
        parts += [x.real, x.imag] if x.kind == "c" else [x]
    if mask is not None:
        parts[0] = Traced(recorder, parts[0].ids, "b", parts[0].axis, mask)
    values = apply_routine(recorder.shared[id(ufunc), types], parts)
    rows, results = iter(np.moveaxis(values.ids, -1, 0)), []
    for kind, shape in zip(outputs, shapes, strict=True):
        ids = np.array(next(rows) | next(rows) << NODE_BITS if kind == "c" else next(rows))
        result = values.like(ids.reshape(ids.shape + shape), kind)
        results.append(kept_exact(result) if kind == "i" else result)
    return tuple(results) if ufunc.nout > 1 else results[0]
