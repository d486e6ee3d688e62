"""Decides whether a function draws random numbers, and whether each point gets its own.

The error bar takes the points of a batch to be independent. That is false if one draw serves them
all, however rarely that draw changes a value. So the draws are counted, and values are compared
only where the generator cannot be seen.
"""

import math
from typing import NamedTuple

import numpy as np

from ulam._functions.detect import Reading
from ulam._functions.generators import Generators, Move, is_same
from ulam._types import Floats

SHARES_DRAWS = (
    "makes a random draw that serves a whole batch; give each draw a size, one for each point"
)

# The points of one comparison of a batch with single calls, and the most comparisons.
_POINTS, _MOST_TRIALS = 4, 16

# The least that one draw takes, in words of its generator.
_LEAST_DRAW = 0.5

# Noise below this share of the values is the rounding of a solver, and no draw.
_FAINT = 1e-6


class Draws(NamedTuple):
    # Whether it draws numbers that differ from call to call.
    are_fresh: bool = False
    # Whether it draws the same numbers at each call.
    are_repeated: bool = False
    # Whether a copy of it in another process would draw the same numbers as this one.
    are_copied: bool = False


def _moves(reading: Reading, generators: Generators, x: Floats) -> list[Move]:
    return generators.moves_of(lambda: reading.call.raw(x.copy()))


def _seeds(moves: list[Move]) -> list[object]:
    """What tells the streams of a call's own generators apart."""
    return [move.before or move.after for move in moves if move.source is None]


def draws_of(reading: Reading, generators: Generators, may_seed: bool) -> Draws:
    """Another thread may draw at any time, so only what each of several calls does is counted.

    A generator that each call seeds ends in one state, and from then on seems not to move.
    """
    x = reading.x[:, : reading.count_first]
    try:
        first = _moves(reading, generators, x[:, : 1 if reading.call.form.pointwise else 2])
        if not (first or may_seed or generators.moved()):
            return Draws()
        trails = []
        for _ in range(2):
            with generators.nudged():
                trails.append(_moves(reading, generators, x))
        again = _moves(reading, generators, x[:, ::-1])
    except Exception:
        # It needs another batch. What it has drawn so far still shows.
        return Draws(bool(generators.moved()))
    if not all(trails):
        return Draws()
    seeds = [_seeds(moves) for moves in (*trails, again)]
    is_repeated = all(
        len(own) == len(seeds[0]) and all(map(is_same, own, seeds[0])) for own in seeds
    )
    ends = [[move.after for move in moves if move.source] for moves in trails]
    is_repeated &= len(ends[0]) == len(ends[1]) and all(map(is_same, *ends))
    if is_repeated and not reading.noise:
        return Draws(are_repeated=True)
    return Draws(bool(again), are_copied=any(move.source for move in again))


def _words(moves: list[Move]) -> float | None:
    counts = [move.words() for move in moves]
    return None if None in counts else sum(filter(None, counts))


def _excess(reading: Reading, generators: Generators) -> float | None:
    """The words that a call draws beyond those for its points. None if none can be counted."""
    x = reading.x[:, :_POINTS]
    moves = _moves(reading, generators, x)
    generators.rewind(moves)
    alone = [_moves(reading, generators, x[:, [k]]) for k in range(_POINTS)]
    together, apart = _words(moves), _words([move for own in alone for move in own])
    return (apart - together) / (_POINTS - 1) if together and apart is not None else None


def _counts_show_sharing(reading: Reading, generators: Generators) -> bool | None:
    """Some laws take a random number of words, so the comparison goes on until it is clear."""
    excesses: list[float] = []
    while len(excesses) < _MOST_TRIALS:
        if (excess := _excess(reading, generators)) is None:
            return None
        excesses.append(excess)
        if len(excesses) > 1:
            mean, error = np.mean(excesses), np.std(excesses, ddof=1) / math.sqrt(len(excesses))
            if error == 0 or (len(excesses) > 3 and mean - 4 * error > 0):
                return bool(mean > 0)
            if len(excesses) > 3 and mean + 4 * error < _LEAST_DRAW:
                return False
    return bool(mean + error > 2 * _LEAST_DRAW)


def _values_show_sharing(reading: Reading) -> bool:
    """Whether copies of a point agree better within a batch than between batches, by an analysis
    of variance. Where no value changes at all, nothing speaks for independence."""
    batches, size = 6, 8
    x = np.repeat(reading.x[:, :1], size, axis=1)
    values = np.array([reading.call.values(x.copy()).copy() for _ in range(batches)])
    within = np.nan_to_num(values.var(axis=2, ddof=1).mean(axis=0))
    between = np.nan_to_num(size * values.mean(axis=2).var(axis=0, ddof=1))
    # By chance, F with 5 and 42 degrees of freedom passes 5 once in 900 times.
    return bool(not within.any() or (between > 5 * within).any())


def shares_draws(reading: Reading, generators: Generators, is_known_to_draw: bool) -> bool:
    """For a function of batches with noise."""
    try:
        if (verdict := _counts_show_sharing(reading, generators)) is not None:
            return verdict
        size = np.max(abs(reading.values), initial=0.0, where=np.isfinite(reading.values))
        return bool(is_known_to_draw or reading.noise > _FAINT * size) and _values_show_sharing(
            reading
        )
    except Exception:
        # It takes no single points, so its values are all that can tell.
        return _values_show_sharing(reading)
