"""A `for` over many rows of data that only keeps totals: one turn of it stands for them all."""

import math
from typing import Any

import numpy as np

from ulam._tracer.array import Traced
from ulam._tracer.data import over_rows
from ulam._tracer.elementwise import primitive
from ulam._tracer.errors import UntraceableError
from ulam._tracer.exactness import kept_exact
from ulam._tracer.interpreter.frame import NOTHING, Frame, State
from ulam._tracer.interpreter.merging import is_number
from ulam._tracer.interpreter.sequences import Cursor, Yielded, any_item, long_count
from ulam._tracer.paths import Path
from ulam._tracer.recorder import Raise, Recorder
from ulam._tracer.reductions import whole_total
from ulam._tracer.scalars import as_python, is_python

_OPERATIONS = ("add", "multiply", "maximum", "minimum")

# Of a long loop that is written out, after which the rest are taken to cost as much.
_TURNS_TIMED = 64


class _NoTotalError(Exception):
    """The loop does more than to keep totals."""


def _placeholder(frame: Frame, value: Any) -> Traced:
    if not is_number(value) or type(value) is np.ndarray:
        raise _NoTotalError
    start = frame.recorder.lift(value)
    if start.kind not in "if" or start.rows or start.mask is not None:
        raise _NoTotalError
    total = start.like(
        np.reshape([frame.recorder.graph.placeholder() for _ in range(start.size)], start.shape)
    )
    return as_python(total) if is_python(value) else total


def _terms(before: Any, after: Any, recorder: Recorder) -> tuple[str, Traced]:
    """The operation by which a total grew in one turn, and what it took in."""
    if type(after) is not Traced or after.kind not in "if" or after.rows:
        raise _NoTotalError
    pairs = list(np.broadcast(after.ids, before))
    for name in _OPERATIONS:
        nodes = [recorder.graph.increment(int(new), int(old), name) for new, old in pairs]
        if None not in nodes and len(pairs) == after.size:
            return name, after.like(np.reshape(nodes, after.shape))  # type: ignore[arg-type]
    raise _NoTotalError


def _total(name: str, terms: Traced, rows: tuple[int, int], may_raise: bool) -> Traced:
    result = whole_total(name, terms, over_rows(name, terms, *rows), rows[0])
    for node in result.ids.flat if may_raise else ():
        size = abs(terms.recorder.node(node))
        terms.recorder.may_fail(lambda size=size: (~(size < math.inf)).ids, int(node))  # type: ignore[misc]
    return result


def _one_turn(
    frame: Frame, state: State, totals: dict[str, Traced], item: Any
) -> tuple[Frame, list[Raise]]:
    """On a path of its own, from which nothing outside can be changed."""
    recorder, count, writable = frame.recorder, len(frame.recorder.raises), frame.recorder.writable
    recorder.path, recorder.writable = Path(), [total.ids for total in totals.values()]
    try:
        body = Frame(frame.machine, frame.function, frame.listing)
        body.head, body.is_summed = frame.listing.head_of(state.at - 1), frame.is_summed
        body.run(State(state.at, [*state.stack, item], state.names | totals, recorder.path))
        body.turned = body.join(body.turned)
        return body, recorder.raises[count:]
    finally:
        recorder.path, recorder.writable = state.path, writable
        del recorder.raises[count:]


def _summarise(frame: Frame, state: State, head: int, source: Any) -> None:
    recorder, listing = frame.recorder, frame.listing
    steps = listing.steps[head : listing.loops[head]]
    carried = listing.live[head] & {step.value for step in steps if step.name == "STORE_FAST"}
    totals = {name: _placeholder(frame, state.names.get(name, NOTHING)) for name in sorted(carried)}
    symbols = {name: total.ids.copy() for name, total in totals.items()}
    rows = long_count(source), recorder.graph.placeholder()
    body, raises = _one_turn(frame, state, totals, any_item(source, recorder, rows[1]))
    if len(body.turned) != 1 or body.has_returned or not (totals or body.yielded):
        raise _NoTotalError
    if body.yielded and (state.path is not frame.entry or not frame.is_summed):
        raise _NoTotalError
    after = body.turned[0].names
    found = [_terms(symbols[name], after[name], recorder) for name in totals]
    found += [("add", recorder.lift(summand(item))) for item in body.yielded]
    found = [(name, x.like(recorder.with_failures(x.ids, raises))) for name, x in found]
    depends = recorder.graph.depends_on([node for ids in symbols.values() for node in ids.flat])
    for name, x in found:
        if (
            x.kind == "c"
            or any(depends[node] for node in x.ids.flat)
            or (raises and name in _OPERATIONS[2:])
        ):
            raise _NoTotalError
    results = [(name, _total(name, x, rows, bool(raises))) for name, x in found]
    for variable, (name, result) in zip(totals, results, strict=False):
        start, last = state.names[variable], after[variable]
        result = primitive(name, start, result, kind=last.kind)
        result = kept_exact(result) if last.kind == "i" else result
        if last is totals[variable] and last.ndim:
            start[...] = result
        else:
            state.names[variable] = as_python(result) if last.is_python else result
    frame.yielded += [Yielded(result, None) for _, result in results[len(totals) :]]


def summand(item: Yielded) -> Any:
    """What an item adds to a sum, in which a truth value counts as a number."""
    value = item.value + 0
    if item.condition is None:
        return value
    chosen = np.where(item.condition, value, 0)
    return as_python(chosen) if is_python(value) else chosen


def summarised(frame: Frame, state: State, cursor: Cursor) -> bool:
    """Runs the whole of the loop that `state` is about to begin, if it is such a loop."""
    head = frame.listing.head_of(state.at - 1)
    if head is None or not frame.machine.choices.merges or not long_count(cursor.buffer.source):
        return False
    try:
        _summarise(frame, state, head, cursor.buffer.source)
    except (_NoTotalError, UntraceableError):
        return False
    return True


def foresee(frame: Frame, state: State, cursor: Cursor) -> None:
    """Gives up at once on a loop that would pass the limit on steps."""
    buffer, steps = cursor.buffer, frame.recorder.steps
    if cursor.index == 0:
        buffer.first_step = steps
    elif cursor.index == _TURNS_TIMED and (head := frame.listing.head_of(state.at - 1)) is not None:
        count = long_count(buffer.source) * frame.listing.runs_to_its_end(head, state.at - 1)
        frame.machine.count_step(
            (count - _TURNS_TIMED) * (steps - buffer.first_step) / _TURNS_TIMED
        )
