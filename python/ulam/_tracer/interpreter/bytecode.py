"""A code object as a list of steps, with its loops and its live variables."""

import dis
import functools
import operator
import types
from typing import Any, NamedTuple

_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "truediv", "//": "floordiv", "%": "mod"}
_ARITHMETIC |= {"**": "pow", "@": "matmul", "&": "and", "|": "or", "^": "xor"}
_ARITHMETIC |= {"<<": "lshift", ">>": "rshift"}
_OPERATORS = _ARITHMETIC | {sign + "=": "i" + name for sign, name in _ARITHMETIC.items()}
_OPERATORS |= {"<": "lt", "<=": "le", "==": "eq", "!=": "ne", ">": "gt", ">=": "ge"}

# Python 3.10 has an instruction for each operator.
_WORDS = "ADD SUBTRACT MULTIPLY TRUE_DIVIDE FLOOR_DIVIDE MODULO POWER MATRIX_MULTIPLY AND OR XOR"
_OLD_OPERATORS = {
    f"{prefix}_{word}": sign + suffix
    for word, sign in zip([*_WORDS.split(), "LSHIFT", "RSHIFT"], _ARITHMETIC, strict=True)
    for prefix, suffix in (("BINARY", ""), ("INPLACE", "="))
}

_SAME = dict.fromkeys(["JUMP_FORWARD", "JUMP_BACKWARD", "JUMP_ABSOLUTE"], "JUMP")
_SAME |= dict.fromkeys(["LOAD_FAST_CHECK", "LOAD_FAST_BORROW", "LOAD_CLOSURE"], "LOAD_FAST")
_SAME |= dict.fromkeys(["RESUME", "PRECALL", "EXTENDED_ARG", "COPY_FREE_VARS", "NOT_TAKEN"], "NOP")
_SAME |= dict.fromkeys(["SETUP_FINALLY", "POP_BLOCK", "GEN_START"], "NOP")
_SAME |= {"JUMP_BACKWARD_NO_INTERRUPT": "JUMP", "LOAD_SMALL_INT": "LOAD_CONST"}
_SAME |= {"SETUP_WITH": "BEFORE_WITH", "POP_ITER": "POP_TOP", "CALL_METHOD": "CALL"}

_ENDS = ("RETURN_VALUE", "RAISE_VARARGS", "RERAISE")


class Step(NamedTuple):
    name: str
    arg: int
    # The constant, the name, the operator's function, or the index of the step that it jumps to.
    value: Any
    line: int


def _simple_steps(old: dis.Instruction) -> list[tuple[str, Any]]:
    name = (
        _SAME.get(old.opname, old.opname)
        .replace("_FORWARD_IF", "_IF")
        .replace("_BACKWARD_IF", "_IF")
    )
    if old.opname == "BINARY_OP" and old.argrepr == "[]":
        return [("BINARY_SUBSCR", None)]
    if name in ("BINARY_OP", "COMPARE_OP") or name in _OLD_OPERATORS:
        sign = _OLD_OPERATORS.get(name) or (old.argrepr if name == "BINARY_OP" else old.argval)
        return [("BINARY_OP", getattr(operator, f"__{_OPERATORS[sign]}__"))]
    if name == "RETURN_CONST":
        return [("LOAD_CONST", old.argval), ("RETURN_VALUE", None)]
    if name.count("_FAST") == 2:
        verbs = [word for word in name.split("_") if word in ("LOAD", "STORE")]
        return [(f"{verb}_FAST", value) for verb, value in zip(verbs, old.argval, strict=True)]
    is_named = name in ("CALL_INTRINSIC_1", "LOAD_SPECIAL")
    return [(name, old.argrepr if is_named else old.argval)]


def _jumps(step: Step) -> bool:
    return "JUMP" in step.name or step.name == "FOR_ITER"


def _steps(code: types.CodeType) -> list[Step]:
    steps, places = list[Step](), {}
    lines, line = dict(dis.findlinestarts(code)), code.co_firstlineno
    for old in dis.get_instructions(code):
        places[old.offset], line = len(steps), lines.get(old.offset) or line
        for name, value in _simple_steps(old):
            value = code.co_consts[old.arg or 0] if name == "KW_NAMES" else value
            steps.append(Step(name, old.arg or 0, value, line))
    return [step._replace(value=places[step.value]) if _jumps(step) else step for step in steps]


class Listing:
    """Handlers of exceptions are no part of it: a point that raises gets a nan."""

    def __init__(self, code: types.CodeType) -> None:
        self.steps = steps = _steps(code)
        self._after = [
            [k + 1] * (step.name not in (*_ENDS, "JUMP")) + [step.value] * _jumps(step)
            for k, step in enumerate(steps)
        ]
        reached = self._closure([0], self._after)
        self._before = before = [list[int]() for _ in range(len(steps) + 1)]
        for k in reached:
            for following in self._after[k]:
                before[following].append(k)
        exits = [k for k in reached if steps[k].name in ("RETURN_VALUE", "YIELD_VALUE")]
        # The steps that can be run without raising in the end.
        self.hopeful = self._closure(exits, before)
        self.names = {steps[k].name for k in self.hopeful}
        self.targets = {step.value for step in steps if _jumps(step)}
        # For the first step of each loop, its last.
        self.loops = {
            steps[k].value: k for k in sorted(reached) if _jumps(steps[k]) and steps[k].value <= k
        }

    @staticmethod
    def _closure(start: list[int], neighbours: list[list[int]]) -> set[int]:
        found, waiting = set(start), list(start)
        while waiting:
            new = set(neighbours[waiting.pop()]) - found
            found |= new
            waiting += new
        return found

    @functools.cached_property
    def live(self) -> list[frozenset[str]]:
        """For each step, the variables whose values may still be read."""
        live = [frozenset[str]()] * len(self.steps)
        waiting = sorted(self.hopeful)
        while waiting:
            step = self.steps[k := waiting.pop()]
            names = frozenset[str]().union(*(live[following] for following in self._after[k]))
            if step.name in ("STORE_FAST", "DELETE_FAST"):
                names -= {step.value}
            elif step.name in ("LOAD_FAST", "MAKE_CELL") or "DEREF" in step.name:
                names |= {step.value}
            if names != live[k]:
                live[k] = names
                waiting += self._before[k]
        return live

    def runs_to_its_end(self, head: int, index: int) -> bool:
        """Whether nothing but its `FOR_ITER`, at `index`, leaves a loop."""
        body = range(head, self.loops[head] + 1)
        ways = (k for k in body if k != index and k in self.hopeful)
        return all(
            self._after[k] and all(to in body or to not in self.hopeful for to in self._after[k])
            for k in ways
        )

    def head_of(self, index: int) -> int | None:
        """Where the loop whose `FOR_ITER` is at `index` goes back to, if it ever does."""
        return next((k for k in range(index, index - 3, -1) if k in self.loops), None)


@functools.lru_cache(maxsize=1024)
def listing_of(code: types.CodeType) -> Listing:
    return Listing(code)
