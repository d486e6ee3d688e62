"""Watches the generators of random numbers that a function can reach, and those that it makes."""

import contextlib
import functools
import gc
import sys
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ulam._tracer import watching_calls

# The most words that are searched for the place which a generator has come to.
_MOST_WORDS = 2**22

# Of the generators that one call makes, those that are followed.
_MOST_MADE = 8


class Source(NamedTuple):
    """A generator, with the ways to read its state and to set it."""

    owner: Any
    read: Callable[[], Any]
    write: Callable[[Any], None] | None = None


def _of_twister(key: Any, position: int) -> dict[str, Any]:
    return {"bit_generator": "MT19937", "state": {"key": np.array(key, np.uint32), "pos": position}}


def source_of(value: Any) -> Source | None:
    """None if it is no generator, or one with no state."""
    numpy_random, random = sys.modules.get("numpy.random"), sys.modules.get("random")
    # An object may raise when `isinstance` asks for its class.
    bases = type(value).__mro__
    if numpy_random and numpy_random.RandomState in bases:
        return Source(value, lambda: value.get_state(legacy=False), value.set_state)
    if numpy_random and (numpy_random.Generator in bases or numpy_random.BitGenerator in bases):
        bits = getattr(value, "bit_generator", value)
        return Source(bits, lambda: bits.state, functools.partial(setattr, bits, "state"))
    if random and random.Random in bases and random.SystemRandom not in bases:
        return Source(value, value.getstate, value.setstate)
    return None


def _shared_sources() -> Iterator[Source | None]:
    """Those that any code can draw from, with no reference to them."""
    yield source_of(getattr(sys.modules.get("numpy.random.mtrand"), "_rand", None))
    yield source_of(getattr(sys.modules.get("random"), "_inst", None))
    if torch := getattr(sys.modules.get("torch"), "default_generator", None):
        yield Source(torch, lambda: torch.get_state().numpy().tobytes())
    numba = sys.modules.get("numba._helperlib")
    for name in ("rnd_get_np_state_ptr", "rnd_get_py_state_ptr"):
        if numba and hasattr(numba, name):
            read = functools.partial(numba.rnd_get_state, getattr(numba, name)())
            yield Source(name, read)


def _as_numpy(state: Any) -> dict[str, Any] | None:
    """The state of a bit generator of NumPy's that gives the same words."""
    if isinstance(state, tuple) and len(state) == 3:
        return _of_twister(state[1][:-1], state[1][-1])
    if isinstance(state, tuple):
        return _of_twister(state[1], state[0])
    return state if isinstance(state, dict) else None


def is_same(a: Any, b: Any) -> bool:
    """Whether two states are equal."""
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(is_same(a[key], b[key]) for key in a)
    return bool(a.tobytes() == b.tobytes() if isinstance(a, np.ndarray) else a == b)


class Move(NamedTuple):
    """What one call did to a generator. One that the call made has no `source`."""

    source: Source | None
    before: Any
    after: Any

    def words(self) -> float | None:
        """How many words it drew, if that can be counted."""
        before, after = _as_numpy(self.before), _as_numpy(self.after)
        kind = getattr(np.random, str(before and before.get("bit_generator")), None)
        if before is None or after is None or kind is None:
            return None
        copy = kind(0)
        copy.state = after
        mark, count = copy.random_raw(3), 256
        while count <= _MOST_WORDS:
            copy.state = before
            words = copy.random_raw(count + 2)
            is_mark = (words[:-2] == mark[0]) & (words[1:-1] == mark[1]) & (words[2:] == mark[2])
            if is_mark.any():
                # Half of a word may be held back for the next draw.
                held = after.get("has_uint32", 0) - before.get("has_uint32", 0)
                return float(is_mark.argmax() - held / 2)
            count *= 16
        return None


def _under_construction() -> Iterable[Any]:
    """The bit generators of NumPy that have no seed yet. Young objects are searched first."""
    for generation in range(3):
        young = gc.get_objects(generation)
        kind = np.random.BitGenerator
        if found := [x for x in young if issubclass(type(x), kind) and x._seed_seq is None]:
            return found
    return ()


@contextlib.contextmanager
def _noting_new(made: list[Any]) -> Iterator[None]:
    """NumPy's generators are compiled, so the only Python code that a new one runs is the test of
    its seed's type. Those of the module `random` run their own methods."""

    def on_call(frame: types.FrameType, event: str, details: Any) -> None:
        name = frame.f_code.co_name
        if len(made) >= _MOST_MADE:
            return
        if name == "__instancecheck__":
            if getattr(frame.f_locals.get("cls"), "__name__", None) == "ISeedSequence":
                made.extend(_under_construction())
        elif frame.f_globals.get("__name__") == "random" and name in ("__init__", "random"):
            made.append(frame.f_locals.get("self"))

    with watching_calls(on_call):
        yield


def _move_of_new(generator: Any) -> Move | None:
    if (source := source_of(generator)) is None:
        # It reads the system's entropy, and so never repeats.
        return Move(None, None, object())
    seed, after = getattr(generator, "_seed_seq", None), source.read()
    before = None if seed is None else type(generator)(seed).state
    return None if is_same(before, after) else Move(None, before, after)


class Generators:
    """Those that a function can reach, with their states when this was made."""

    def __init__(self, reached: Iterable[Any]) -> None:
        self.sources, self._first = list[Source](), list[Any]()
        self._watch((*_shared_sources(), *map(source_of, reached)))

    def _watch(self, sources: Iterable[Source | None]) -> None:
        known = {id(source.owner) for source in self.sources}
        for key, source in {id(it.owner): it for it in filter(None, sources)}.items():
            if key not in known:
                self.sources.append(source)
                self._first.append(source.read())

    def add(self, reached: Iterable[Any]) -> None:
        """Those that a first call has made and kept."""
        self._watch(map(source_of, reached))

    def _states(self) -> list[Any]:
        return [source.read() for source in self.sources]

    def _moves_since(self, states: list[Any]) -> list[Move]:
        moves = map(Move, self.sources, states, self._states())
        return [move for move in moves if not is_same(move.before, move.after)]

    def moved(self) -> list[Move]:
        return self._moves_since(self._first)

    def moves_of(self, work: Callable[[], object]) -> list[Move]:
        moves, made = list[Move](), list[Any]()
        with self.noting(moves), _noting_new(made):
            work()
        return [*moves, *filter(None, map(_move_of_new, made))]

    @contextlib.contextmanager
    def nudged(self) -> Iterator[None]:
        """Moves the generators on by one draw, and back again if nothing else has moved them."""
        before = self._states()
        for source in self.sources:
            if draw := getattr(source.owner, "random_raw", getattr(source.owner, "random", None)):
                draw()
        nudges = self._moves_since(before)
        yield
        self.rewind(
            [move for move in nudges if move.source and is_same(move.after, move.source.read())]
        )

    @contextlib.contextmanager
    def noting(self, moves: list[Move]) -> Iterator[None]:
        states = self._states()
        yield
        moves += self._moves_since(states)

    @staticmethod
    def rewind(moves: list[Move]) -> None:
        """So that the next call meets the same numbers."""
        for source, before, _ in moves:
            if source is not None and source.write is not None:
                source.write(before)
