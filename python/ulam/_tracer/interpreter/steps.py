"""What each instruction of CPython 3.10 to 3.14 does to a state."""

import builtins
import operator
import sys
import types
from collections.abc import Callable
from typing import Any

from ulam._tracer.array import Traced
from ulam._tracer.elementwise import cast
from ulam._tracer.errors import UnmergeableError, UntraceableError
from ulam._tracer.interpreter import access
from ulam._tracer.interpreter.bytecode import Step
from ulam._tracer.interpreter.frame import NOTHING, Frame, State
from ulam._tracer.interpreter.loops import foresee, summarised
from ulam._tracer.interpreter.sequences import END, Buffer, Cursor, OpenRange, Yielded, count_of
from ulam._tracer.scalars import as_python

VERSION = sys.version_info[:2]

Handler = Callable[[Frame, State, Step], Any]
STEPS: dict[str, Handler] = {}


class Settings:
    """Stands for `np.errstate` and `catch_warnings`: a tape gives no warnings."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, *details: object) -> None:
        pass


def step(*names: str) -> Callable[[Handler], Handler]:
    def register(handler: Handler) -> Handler:
        STEPS.update(dict.fromkeys(names, handler))
        return handler

    return register


def _maps(name: str, count: int | None, function: Callable[..., Any]) -> None:
    """For a step that makes one value of `count`, or of as many as its argument says."""

    def make(frame: Frame, state: State, own: Step) -> None:
        operands = state.take(own.arg if count is None else count)
        frame.heap.require_whole(*operands)
        state.stack.append(function(*operands))

    STEPS[name] = make


def _builds(name: str, count: Callable[[int], int], function: Callable[[list[Any]], Any]) -> None:
    def build(frame: Frame, state: State, own: Step) -> None:
        frame.heap.require_whole(*(items := state.take(count(own.arg))))
        state.stack.append(frame.heap.new(function(items)))

    STEPS[name] = build


def _grows(name: str, method: str, count: int = 1) -> None:
    def grow(frame: Frame, state: State, own: Step) -> None:
        frame.heap.require_whole(*(items := state.take(count)))
        frame.heap.require_own(state.stack[-own.arg])
        getattr(state.stack[-own.arg], method)(*items)

    STEPS[name] = grow


def _rotates(name: str, count: int | None) -> None:
    STEPS[name] = lambda _, s, own: s.stack.insert(len(s.stack) - (count or own.arg), s.stack.pop())


def _truth(value: Any) -> Any:
    if type(value) is Traced and value.mask is None and value.size == 1:
        return as_python(cast(value.reshape(()) if value.ndim else value, "b"))
    return bool(value)


_maps("UNARY_POSITIVE", 1, operator.pos)
_maps("UNARY_INVERT", 1, operator.invert)
_maps("BINARY_SLICE", 3, lambda items, start, stop: items[start:stop])
_maps("BUILD_TUPLE", None, lambda *items: items)
_maps("BUILD_SLICE", None, slice)
_maps("BUILD_STRING", None, lambda *parts: "".join(parts))
_maps("LIST_TO_TUPLE", 1, tuple)
_maps("FORMAT_SIMPLE", 1, format)
_maps("FORMAT_WITH_SPEC", 2, format)
_maps("PUSH_NULL", 0, lambda: NOTHING)
_maps("RETURN_GENERATOR", 0, lambda: None)
_builds("BUILD_LIST", int, list)
_builds("BUILD_SET", int, set)
_builds("BUILD_MAP", lambda n: 2 * n, lambda x: dict(zip(x[::2], x[1::2], strict=True)))
_builds("BUILD_CONST_KEY_MAP", lambda n: n + 1, lambda x: dict(zip(x[-1], x[:-1], strict=True)))
_grows("LIST_EXTEND", "extend")
_grows("SET_ADD", "add")
_grows("SET_UPDATE", "update")
_grows("DICT_UPDATE", "update")
_grows("DICT_MERGE", "update")
_grows("MAP_ADD", "__setitem__", 2)
_rotates("ROT_TWO", 2)
_rotates("ROT_THREE", 3)
_rotates("ROT_FOUR", 4)
_rotates("ROT_N", None)

STEPS["NOP"] = lambda *_: None
STEPS["LIST_APPEND"] = lambda f, s, own: f.heap.append(s.stack[-own.arg - 1], s.stack.pop())
STEPS["POP_TOP"] = lambda _, s, own: s.stack.pop()
STEPS["END_FOR"] = lambda _, s, own: s.take(2 if VERSION == (3, 12) else 1)
STEPS["COPY"] = lambda _, s, own: s.stack.append(s.stack[-own.arg])
STEPS["DUP_TOP"] = lambda _, s, own: s.stack.append(s.stack[-1])
STEPS["DUP_TOP_TWO"] = lambda _, s, own: s.stack.extend(s.stack[-2:])
STEPS["LOAD_CONST"] = lambda _, s, own: s.stack.append(own.value)
STEPS["STORE_FAST"] = lambda _, s, own: s.names.update({own.value: s.stack.pop()})
STEPS["DELETE_FAST"] = lambda _, s, own: s.names.pop(own.value, None)
STEPS["LOAD_FAST_AND_CLEAR"] = lambda _, s, own: s.stack.append(s.names.pop(own.value, NOTHING))
STEPS["LOAD_DEREF"] = lambda _, s, own: s.stack.append(s.names[own.value].cell_contents)
STEPS["STORE_DEREF"] = lambda f, s, own: access.set_cell(
    f.heap, s.names[own.value], own.value, s.stack.pop()
)
STEPS["IMPORT_FROM"] = lambda _, s, own: s.stack.append(getattr(s.stack[-1], own.value))
STEPS["JUMP"] = lambda _, s, own: setattr(s, "at", own.value)
STEPS["KW_NAMES"] = lambda f, _, own: setattr(f, "keywords", own.value)


@step("UNARY_NOT", "TO_BOOL")
def _to_truth(frame: Frame, state: State, own: Step) -> None:
    value = state.stack.pop()
    truth = _truth(count_of(value) if frame.heap.has_gaps(value) else value)
    state.stack.append(truth if own.name == "TO_BOOL" else truth == 0)


@step("UNARY_NEGATIVE")
def _negate(frame: Frame, state: State, own: Step) -> None:
    state.stack.append(frame.machine.operate(operator.neg, state.stack.pop()))


@step("BINARY_SUBSCR")
def _load_item(frame: Frame, state: State, own: Step) -> None:
    state.stack.append(frame.machine.operate(operator.getitem, *state.take(2)))


@step("SWAP")
def _swap(frame: Frame, state: State, own: Step) -> None:
    state.stack[-1], state.stack[-own.arg] = state.stack[-own.arg], state.stack[-1]


@step("LOAD_FAST")
def _load_fast(frame: Frame, state: State, own: Step) -> None:
    if (value := state.names.get(own.value, NOTHING)) is NOTHING:
        raise UnboundLocalError(own.value)
    state.stack.append(value)


@step("MAKE_CELL")
def _make_cell(frame: Frame, state: State, own: Step) -> None:
    value = state.names.get(own.value, NOTHING)
    state.names[own.value] = frame.heap.new(types.CellType(*[value] * (value is not NOTHING)))


@step("LOAD_GLOBAL")
def _load_global(frame: Frame, state: State, own: Step) -> None:
    scope = frame.function.__globals__
    value = scope[own.value] if own.value in scope else getattr(builtins, own.value)
    gap = [NOTHING] * (VERSION >= (3, 11) and own.arg & 1)
    state.stack += [value, *gap] if VERSION >= (3, 13) else [*gap, value]


@step("STORE_GLOBAL")
def _store_global(frame: Frame, state: State, own: Step) -> None:
    raise UntraceableError(f"keeps or changes state ({own.value})")


@step("LOAD_COMMON_CONSTANT")
def _load_common(frame: Frame, state: State, own: Step) -> None:
    state.stack.append((AssertionError, NotImplementedError, tuple, all, any)[own.arg])


@step("LOAD_ATTR", "LOAD_METHOD")
def _load_attribute(frame: Frame, state: State, own: Step) -> None:
    state.stack.append(frame.machine.attribute(state.stack.pop(), own.value))
    state.stack += [NOTHING] * (own.name == "LOAD_METHOD" or (VERSION >= (3, 12) and own.arg & 1))


@step("LOAD_SUPER_ATTR")
def _load_from_super(frame: Frame, state: State, own: Step) -> None:
    state.stack += [getattr(super(*state.take(3)[1:]), own.value), *[NOTHING] * (own.arg & 1)]


@step("STORE_ATTR")
def _store_attribute(frame: Frame, state: State, own: Step) -> None:
    value, owner = state.take(2)
    access.set_attribute(frame.heap, owner, own.value, value)


@step("STORE_SUBSCR", "STORE_SLICE")
def _store_item(frame: Frame, state: State, own: Step) -> None:
    key = slice(*state.take(2)) if own.name == "STORE_SLICE" else state.stack.pop()
    value, container = state.take(2)
    frame.heap.require_whole(container, value)
    access.set_item(frame.heap, container, key, value)


@step("BINARY_OP")
def _operate(frame: Frame, state: State, own: Step) -> None:
    state.stack.append(frame.machine.operate(own.value, *state.take(2)))


@step("IS_OP", "CONTAINS_OP")
def _test(frame: Frame, state: State, own: Step) -> None:
    a, b = state.take(2)
    frame.heap.require_whole(a, b)
    if type(a) is Traced and a.is_python and type(b) is bool and own.name == "IS_OP":
        state.stack.append(operator.eq(a, b != own.arg) if a.kind == "b" else bool(own.arg))
    else:
        state.stack.append((a is b if own.name == "IS_OP" else a in b) != own.arg)


@step("UNPACK_SEQUENCE", "UNPACK_EX")
def _unpack(frame: Frame, state: State, own: Step) -> None:
    frame.heap.require_whole(state.stack[-1])
    items, (after, before) = list(state.stack.pop()), divmod(own.arg, 256)
    if own.name == "UNPACK_EX" and len(items) >= before + after:
        split = len(items) - after
        items[before:split] = [frame.heap.new(items[before:split])]
    elif own.name == "UNPACK_EX" or len(items) != own.arg:
        raise ValueError("the wrong number of values to unpack")
    state.stack += reversed(items)


@step("FORMAT_VALUE", "CONVERT_VALUE")
def _format(frame: Frame, state: State, own: Step) -> None:
    value, *options = state.take(2 if own.arg & 4 else 1)
    convert: Any = (lambda x: x, str, repr, ascii)[own.arg & 3]
    state.stack.append(format(convert(value), *options))


@step("CALL_INTRINSIC_1")
def _intrinsic(frame: Frame, state: State, own: Step) -> None:
    known = {"INTRINSIC_LIST_TO_TUPLE": tuple, "INTRINSIC_UNARY_POSITIVE": operator.pos}
    state.stack.append(known[own.value](state.stack.pop()))  # type: ignore[operator]


@step("IMPORT_NAME")
def _import(frame: Frame, state: State, own: Step) -> None:
    level, names = state.take(2)
    state.stack.append(__import__(own.value, frame.function.__globals__, None, names, level))


@step("BEFORE_WITH", "LOAD_SPECIAL")
def _enter(frame: Frame, state: State, own: Step) -> None:
    if not isinstance(manager := state.stack.pop(), Settings):
        raise UntraceableError(f"enters a {type(manager).__name__}, which cannot be traced")
    is_special = own.name == "LOAD_SPECIAL"
    state.stack += (
        [getattr(manager, own.value), NOTHING] if is_special else [manager.__exit__, None]
    )


def _set_part(function: Any, flag: int, value: Any) -> Any:
    """`function` may still lack its closure."""
    if flag == 8:
        parts = function.__code__, function.__globals__, None, function.__defaults__, value
        return types.FunctionType(*parts)
    if flag < 4:
        setattr(function, "__defaults__" if flag == 1 else "__kwdefaults__", value)
    return function


@step("MAKE_FUNCTION")
def _make_function(frame: Frame, state: State, own: Step) -> None:
    code = state.take(2 if VERSION == (3, 10) else 1)[0]
    cells = tuple(types.CellType() for _ in code.co_freevars)
    function = types.FunctionType(code, frame.function.__globals__, None, None, cells)
    for flag in (flag for flag in (8, 4, 2, 1) if own.arg & flag):
        function = _set_part(function, flag, state.stack.pop())
    state.stack.append(frame.heap.new(function))


@step("SET_FUNCTION_ATTRIBUTE")
def _set_function_part(frame: Frame, state: State, own: Step) -> None:
    value, function = state.take(2)
    state.stack.append(frame.heap.new(_set_part(function, own.arg, value)))


def _call(frame: Frame, state: State, items: list[Any], keywords: dict[str, Any]) -> None:
    """Whichever side of the callee an empty place is on, it is dropped."""
    frame.callee, *args = (item for item in items if item is not NOTHING)
    if frame.callee is super and not args:
        own = state.names[frame.function.__code__.co_varnames[0]]
        own = own.cell_contents if isinstance(own, types.CellType) else own
        args = [state.names["__class__"].cell_contents, own]
    state.stack.append(frame.machine.call(frame.callee, args, keywords))


@step("CALL", "CALL_KW", "CALL_FUNCTION", "CALL_FUNCTION_KW")
def _call_plainly(frame: Frame, state: State, own: Step) -> None:
    names, frame.keywords = state.stack.pop() if "KW" in own.name else frame.keywords, ()
    keywords = dict(zip(names, state.take(len(names)), strict=True))
    count = own.arg - len(names) + (1 if "FUNCTION" in own.name else 2)
    _call(frame, state, state.take(count), keywords)


@step("CALL_FUNCTION_EX")
def _call_with_stars(frame: Frame, state: State, own: Step) -> None:
    keywords = state.stack.pop() if own.arg & 1 or VERSION >= (3, 14) else NOTHING
    frame.heap.require_whole(state.stack[-1])
    args = list(state.stack.pop())
    callee = state.take(1 if VERSION == (3, 10) else 2)
    _call(frame, state, callee + args, {} if keywords is NOTHING else dict(keywords))


@step("POP_JUMP_IF_TRUE", "POP_JUMP_IF_FALSE")
def _jump_if(frame: Frame, state: State, own: Step) -> None:
    frame.branch(state, state.stack.pop(), "TRUE" in own.name, own.value, [])


@step("JUMP_IF_TRUE_OR_POP", "JUMP_IF_FALSE_OR_POP")
def _jump_or_pop(frame: Frame, state: State, own: Step) -> None:
    value = state.stack.pop()
    frame.branch(state, value, "TRUE" in own.name, own.value, [value])


@step("POP_JUMP_IF_NONE", "POP_JUMP_IF_NOT_NONE")
def _jump_if_none(frame: Frame, state: State, own: Step) -> None:
    frame.branch(state, state.stack.pop() is None, "NOT" not in own.name, own.value, [])


@step("GET_ITER")
def _start_iterating(frame: Frame, state: State, own: Step) -> None:
    frame.heap.require_whole(source := state.stack.pop())
    # Later code may read on from where this loop leaves off, which must not depend on the point.
    is_kept = any(source is state.names.get(name) for name in frame.listing.live[state.at])
    if is_kept and hasattr(type(source), "__next__") and frame.machine.choices.merges:
        raise UnmergeableError("reads an iterator in several places")
    state.stack.append(source if type(source) is Cursor else Cursor(Buffer(source)))


@step("FOR_ITER")
def _iterate(frame: Frame, state: State, own: Step) -> None:
    if type(cursor := state.stack[-1]) is not Cursor:
        # Python 3.14 runs over the generator of an `any` or an `all` in place.
        state.stack[-1] = cursor = Cursor(Buffer(cursor))
    source, index = cursor.buffer.source, cursor.index
    if isinstance(source, OpenRange):
        item = source.start + index * source.step
        has_more = item < source.stop if source.step > 0 else item > source.stop
    else:
        item = END if index == 0 and summarised(frame, state, cursor) else cursor.buffer.at(index)
        has_more = item is not END
        foresee(frame, state, cursor)
    state.stack.pop()
    if frame.branch(state, has_more, False, own.value, [NOTHING] * 2 * (VERSION >= (3, 12))):
        state.stack += [Cursor(cursor.buffer, index + 1), item]


@step("YIELD_VALUE")
def _yield(frame: Frame, state: State, own: Step) -> None:
    recorder, condition = frame.recorder, None
    if state.path is not frame.entry:
        if not frame.is_summed:
            raise UnmergeableError("yields on one side of a branch")
        condition = recorder.node(state.path.condition(recorder.graph, frame.entry), "b")
    frame.yielded.append(Yielded(state.stack.pop(), condition))
    state.stack.append(None)
