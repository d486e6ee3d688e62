"""Checks of single arguments."""

import contextlib
import numbers
import os
import sys
from functools import cache
from typing import Any

import numpy as np

from ulam import _core
from ulam._errors import brief
from ulam._types import Floats, Rng

MAX_COUNT = 2**50
MAX_WORKERS = 1024


def real_number(name: str, value: Any) -> float:
    if (isinstance(value, (int, float)) or np.ndim(value) == 0) and not isinstance(
        value, (str, bytes, complex, np.complexfloating)
    ):
        try:
            return float(value)
        except (TypeError, ValueError, OverflowError):
            pass
    raise TypeError(f"{name} must be a real number, and got {brief(value)}")


def real_array(name: str, value: Any) -> Floats:
    """An array of doubles, with no copy if `value` is one."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biufO" and value is not None:
            return array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise TypeError(f"{name} must hold real numbers in a regular array, and got {brief(value)}")


def whole_number(name: str, value: Any, least: int, most: int = MAX_COUNT) -> int:
    """An int, from anything that is whole in value, such as 1e6."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, and got {brief(value)}")
    number: Any = value
    if abs(number) == np.inf or number % 1 != 0:
        raise ValueError(f"{name} must be a whole number, and got {value}; round it")
    if not least <= number <= most:
        bound = f"at least {least}" if number < least else f"at most {most}"
        raise ValueError(f"{name} must be {bound}, and got {value}")
    return int(number)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be True or False, and got {brief(value)}")
    return bool(value)


def choice(name: str, value: Any, *options: str) -> str:
    if not (isinstance(value, str) and value in options):
        raise ValueError(
            f"{name} must be one of {', '.join(map(repr, options))}, and got {brief(value)}"
        )
    return value


def positive(name: str, value: Any, most: float = 1.7e308) -> float:
    number = real_number(name, value)
    if not 0 < number <= most:
        raise ValueError(f"{name} must be a positive number, and got {value}")
    return number


def probability(name: str, value: Any) -> float:
    number = real_number(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie between 0 and 1, as 0.95 does, and got {value}")
    return number


def tolerance(name: str, value: Any) -> Floats:
    array = real_array(name, 0.0 if value is None else value)
    if not (np.isfinite(array) & (array >= 0)).all():
        raise ValueError(f"{name} must be finite and not negative, and got {brief(value)}")
    return array


def _hashed(sequence: "np.random.SeedSequence") -> int:
    return int.from_bytes(sequence.generate_state(4).astype("<u4").tobytes(), "little")


def _seed_of_sequence(sequence: "np.random.SeedSequence") -> int:
    """The int that it was made from, if it is that int's own sequence."""
    entropy = np.ravel(np.asarray(sequence.entropy, object))
    is_plain = len(entropy) == 1 and not sequence.spawn_key and sequence.pool_size == 4
    return int(entropy[0]) if is_plain else _hashed(sequence)


def seed_of(rng: Rng) -> int:
    """The int that repeats a run. Drawing it moves a Generator on."""
    return seeds_of(rng)[0]


def seeds_of(rng: Rng) -> tuple[int, ...]:
    """The seed, and then the one that checkpoints of format 2 and earlier have for the same `rng`.

    As SPEC 7 asks, s, ``SeedSequence(s)`` and a new ``default_rng(s)`` give one stream.
    """
    if rng is None:
        return (int.from_bytes(os.urandom(16), "little"),)
    if isinstance(rng, (int, np.integer)) and not isinstance(rng, bool):
        if rng < 0:
            raise ValueError(f"rng must not be negative, and got {rng}")
        return (int(rng),)
    source: Any = rng
    if isinstance(source, np.random.BitGenerator):
        source = np.random.Generator(source)
    if isinstance(source, (np.random.Generator, np.random.RandomState)):
        bits: Any = getattr(source, "bit_generator", None)
        sequence = getattr(bits, "_seed_seq", None)
        is_default = type(bits) is np.random.PCG64 and type(sequence) is np.random.SeedSequence
        is_new = is_default and bits.state == np.random.PCG64(sequence).state
        drawn = int.from_bytes(source.bytes(16), "little")
        return (_seed_of_sequence(sequence), drawn) if is_new else (drawn,)  # type: ignore[arg-type]
    if isinstance(source, (list, tuple, range, np.ndarray)):
        with contextlib.suppress(TypeError, ValueError):
            source = np.random.SeedSequence(np.asarray(source, object).ravel().tolist())
    if isinstance(source, np.random.SeedSequence):
        return _seed_of_sequence(source), _hashed(source)
    raise TypeError(
        "rng must be an int or a sequence of ints that are not negative, a SeedSequence, a "
        f"Generator or None, and got {brief(rng)}"
    )


def seed_digits(seed: int) -> list[int]:
    return [seed >> shift & (2**64 - 1) for shift in range(0, max(seed.bit_length(), 1), 64)]


@cache
def _available_threads(affinity: int) -> int:
    """Reading the container's quota is slow, so it is done again only if the affinity changes."""
    return _core.available_threads()


_OPENMP_AT_IMPORT = os.environ.get("OMP_NUM_THREADS", "")


def _thread_limit() -> int:
    """The limit that a scheduler or joblib has set in the environment."""
    openmp = os.environ.get("OMP_NUM_THREADS", "")
    # Dask sets both for its workers, and leaves them in the process that started those.
    if openmp == "1" and "MALLOC_TRIM_THRESHOLD_" in os.environ and "distributed" in sys.modules:
        openmp = _OPENMP_AT_IMPORT
    for limit in (os.environ.get("RAYON_NUM_THREADS", ""), openmp):
        # OpenMP allows a list, with a number for each level of nesting.
        first = limit.partition(",")[0].strip()
        if first.isdecimal() and len(first) < 10 and int(first) > 0:
            return int(first)
    return MAX_WORKERS


def thread_count(workers: Any) -> int:
    if workers is None or (isinstance(workers, (int, np.integer)) and workers == -1):
        cores = _available_threads(
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 0
        )
        return min(cores, _thread_limit()) if workers is None else cores
    return whole_number("workers (or None, for all cores)", workers, 1, MAX_WORKERS)
