"""One call: its states, the order in which they run, and their meeting."""

import types
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ulam._tracer.array import Traced
from ulam._tracer.elementwise import cast
from ulam._tracer.errors import DeadEnd, TooLargeError, UnmergeableError
from ulam._tracer.interpreter.bytecode import Listing
from ulam._tracer.interpreter.heap import Heap
from ulam._tracer.interpreter.merging import merged
from ulam._tracer.interpreter.reasons import explained
from ulam._tracer.interpreter.sequences import Yielded, count_of
from ulam._tracer.paths import Path
from ulam._tracer.recorder import Recorder

if TYPE_CHECKING:
    from ulam._tracer.interpreter.calls import Interpreter

# Of the states of one call that cannot be merged.
MAX_STATES = 64

# Of a loop, in which some points leave it.
MAX_TURNS = 1000

# Turns of a loop that some points leave, between two looks at whether any sample is left.
_TURNS_BETWEEN_LOOKS = 4

# For a variable that has no value, and an empty place on the stack.
NOTHING: Any = object()


def is_real_failure(error: BaseException) -> bool:
    """Whether real numbers would raise it too."""
    is_of_math = type(error) is ValueError and str(error).startswith(("math domain", "expected a"))
    return is_of_math or isinstance(error, DeadEnd | ZeroDivisionError | UnboundLocalError)


@dataclass(slots=True)
class State:
    at: int
    stack: list[Any]
    names: dict[str, Any]
    path: Path
    # States run in the order of this. One that starts a new turn waits for the rest of the loop.
    rank: float = 0.0
    # Whether it has already met the others that wait at its step.
    has_met: bool = False

    def take(self, count: int) -> list[Any]:
        split = len(self.stack) - count
        items, self.stack[split:] = self.stack[split:], []
        return items


@dataclass
class _Loop:
    path: Path
    # Of those in which points left it, and the most that will be run.
    turns: int = 0
    most: float = np.inf


class Frame:
    def __init__(
        self, machine: "Interpreter", function: types.FunctionType, listing: Listing
    ) -> None:
        self.machine, self.function, self.listing = machine, function, listing
        self.recorder: Recorder = machine.recorder
        self.heap: Heap = machine.heap
        self.entry = self.recorder.path
        self.yielded: list[Yielded] = []
        # Whether what it yields will only be summed.
        self.is_summed = False
        # The first step of the loop, if it runs only one turn of that.
        self.head: int | None = None
        # The names of the keywords of the next call, and what the step at hand calls.
        self.keywords: tuple[str, ...] = ()
        self.callee: Any = None
        self._waiting: list[State] = []
        self._ended: list[tuple[Path, Any]] = []
        self._loops: dict[int, _Loop] = {}
        self.turned: list[State] = []

    def run(self, state: State) -> Any:
        """What the function returns, or one turn of its loop leaves in `turned`."""
        self._waiting.append(state)
        try:
            while self._waiting:
                self._advance(self._next_state())
        finally:
            self.recorder.path = self.entry
        return self._result() if self.head is None else None

    def _next_state(self) -> State:
        at = min(self._waiting, key=lambda state: state.rank).at
        ready = [state for state in self._waiting if state.at == at]
        self._waiting = [state for state in self._waiting if state.at != at]
        *others, first = ready if all(state.has_met for state in ready) else self.join(ready)
        self._waiting += others
        first.has_met = False
        for state in others:
            state.rank, state.has_met = at, True
        if len(others) >= MAX_STATES:
            raise UnmergeableError(f"has more than {MAX_STATES} paths that cannot be merged")
        return first

    def join(self, states: list[State]) -> list[State]:
        """Merges what it can, the latest first, since those are the nearest kin."""
        done: list[State] = []
        for state in reversed(states):
            if not any(self._absorb(other, state) for other in done):
                done.append(state)
        return done

    def _absorb(self, state: State, other: State) -> bool:
        names = sorted(self.listing.live[state.at])
        pairs = (
            (s.path, (*s.stack, *(s.names.get(name, NOTHING) for name in names)))
            for s in (state, other)
        )
        if (found := merged(next(pairs), next(pairs), self.heap)) is None:
            return False
        (state.path, values), depth = found, len(state.stack)
        state.stack, state.names = (
            list(values[:depth]),
            dict(zip(names, values[depth:], strict=True)),
        )
        return True

    def _advance(self, state: State) -> None:
        """Runs a state until it ends, or may meet another."""
        machine, listing, steps = self.machine, self.listing, self.listing.steps
        while True:
            step, start = steps[state.at], state.at
            self.recorder.path, self.callee = state.path, None
            state.at += 1
            try:
                if start not in listing.hopeful:
                    raise DeadEnd
                machine.count_step()
                if step.name == "RETURN_VALUE":
                    return self._ended.append((state.path, state.stack.pop()))
                machine.steps[step.name](self, state, step)
                if state.at != start + 1 or state.at in listing.targets:
                    return self.queue(state, start)
            except BaseException as error:
                if is_real_failure(error):
                    return self._fail(state.path)
                failure = explained(error, self.recorder, self.function, step.line, self.callee)
                if not machine.may_skip(failure, state.path):
                    raise failure from None
                return self._fail(state.path)

    def _fail(self, path: Path) -> None:
        self.recorder.path = path
        self.recorder.may_fail(lambda: self.recorder.graph.constant(1.0))
        self._ended.append((path, NOTHING))

    def queue(self, state: State, origin: int) -> None:
        is_back = state.at <= origin
        state.rank = self.listing.loops[state.at] + 0.5 if is_back else state.at
        if self.head is not None and state.at == self.head:
            self.turned.append(state)
        elif self.head is not None and not self.head < state.at <= self.listing.loops[self.head]:
            if state.at in self.listing.hopeful:
                raise UnmergeableError("leaves a long loop early")
            self._fail(state.path)
        elif is_back and self._is_spent(state):
            self._fail(state.path)
        else:
            if not is_back:
                self._loops.pop(state.at, None)
            self._waiting.append(state)

    def _is_spent(self, state: State) -> bool:
        """Whether a loop that points leave has gone on well past the last of the samples.

        A point that needs more turns gets a nan, and the function itself is then asked.
        """
        loop = self._loops.setdefault(state.at, _Loop(self.entry))
        if not any(other.rank > state.rank for other in self._waiting) and not self._ended:
            return False
        if state.path.depth > loop.path.depth:
            loop.path, loop.turns = state.path, loop.turns + 1
            if loop.turns > MAX_TURNS:
                raise TooLargeError(
                    f"has a loop that points leave over more than {MAX_TURNS:,} turns"
                )
            is_due = (
                loop.turns % (_TURNS_BETWEEN_LOOKS * (1 + loop.turns // 32)) == 0
                and loop.most == np.inf
            )
            if is_due and not self.machine.choices.is_reached(state.path):
                is_bounded = any(s.name == "FOR_ITER" for s in self.listing.steps[state.at :][:2])
                loop.most = (4 if is_bounded else 1.5) * loop.turns + 4
        return loop.turns > loop.most and not self.machine.choices.is_reached(state.path)

    def truth(self, value: Any) -> Any:
        """A bool, or a node if that depends on the point."""
        value = count_of(value) if self.heap.has_gaps(value) else value
        if type(value) is not Traced:
            return bool(value)
        if value.mask is not None or value.size != 1 or value.constant() is not None:
            return bool(value)
        node = cast(value, "b").ids.item()
        fact = next((is_true for own, is_true in self.recorder.path.facts() if own == node), None)
        return node if fact is None else fact

    def branch(
        self, state: State, value: Any, jumps_if: bool, target: int, jumper: list[Any]
    ) -> bool:
        """Sends the points at which `value` is as true as `jumps_if` to `target`, with `jumper` on
        their stack. Says whether `state` itself goes on to the next step."""
        outcome, hopeful = self.truth(value), self.listing.hopeful
        if type(outcome) is int and (target in hopeful) != (state.at in hopeful):
            # A guard: one side can only raise.
            condition, outcome = self.recorder.node(outcome, "b"), jumps_if == (target in hopeful)
            self.recorder.fails_if(~condition if outcome else condition)  # type: ignore[operator]
        if type(outcome) is int and not self.machine.choices.merges:
            outcome = bool(value)
        if type(outcome) is int:
            yes, no = state.path.fork(outcome)
            path, state.path = (yes, no) if jumps_if else (no, yes)
            self.queue(State(target, state.stack + jumper, dict(state.names), path), state.at - 1)
        elif outcome == jumps_if:
            state.at, state.stack = target, state.stack + jumper
            return False
        return True

    def _result(self) -> Any:
        """A path that falls off the end, where others give numbers, may be taken by no point."""
        if any(value is not None and value is not NOTHING for _, value in self._ended):
            for k, (path, value) in enumerate(self._ended):
                if value is None and not self.machine.choices.is_reached(path):
                    self._fail(path)
                    self._ended[k] = self._ended.pop()
            self.recorder.path = self.entry
        path, value = self._ended.pop()
        for other_path, other in reversed(self._ended):
            if other is NOTHING or value is NOTHING:
                path, value = path.union(other_path), other if value is NOTHING else value
            elif (found := merged((path, value), (other_path, other), self.heap)) is not None:
                path, value = found
            else:
                raise UnmergeableError("returns values of different kinds from its branches")
        if value is NOTHING:
            raise DeadEnd
        return value

    @property
    def has_returned(self) -> bool:
        return any(value is not NOTHING for _, value in self._ended)
