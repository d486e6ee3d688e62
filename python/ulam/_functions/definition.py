"""What defines a function, beyond its values: its tape, or its code and the data that it reaches.

The descriptions are JSON. They hold no addresses and no hashes of floats, so they survive a new
process and the last digits of another machine's arithmetic.
"""

import dis
import functools
import hashlib
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ulam import _core
from ulam._digest import describe, in_blocks, is_same
from ulam._functions.state import Snapshot, name_of
from ulam._tracer import is_library, side_effect, trace_formula

# Of a tape's constants, which another machine's libraries may have rounded in their own way.
_TOLERANCE = 1e-10

# Modules by which a function may wait, stop or look outside. Its numbers may then only steer that.
_OUTSIDE = {"time", "os", "sys", "signal", "subprocess", "threading", "pathlib", "datetime"}


def _hash(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode(errors="replace")).hexdigest()[:32]


@functools.cache
def _own_translation() -> str:
    """Changes with the tracer's source, and with how the core lays out a formula."""
    sources = sorted((Path(__file__).parents[1] / "_tracer").rglob("*.py"), key=Path.as_posix)
    sample = trace_formula(
        lambda x: np.where(x[0] < x[1], np.sum((x - 3) ** 2, 0) / 4, x[0] ** 3), 2
    )
    structure = (sample.signature() or [""])[0]
    return _hash(_core.VERSION, structure, *(path.read_text("utf-8") for path in sources))


def translation() -> str:
    """Two tapes, or two pieces of bytecode, can be compared only where this is the same."""
    scipy = getattr(sys.modules.get("scipy"), "__version__", None)
    if scipy is None:
        from importlib import metadata

        scipy = next((it.version for it in metadata.distributions(name="scipy")), "")
    return _hash(_own_translation(), np.__version__, scipy, str(sys.version_info[:2]))


def _of_tape(tape: _core.Function) -> list[Any] | None:
    if (signature := tape.signature()) is None:
        return None
    structure, constants, tables = signature
    return [_hash(structure), in_blocks(constants), *map(in_blocks, tables)]


def _instructions(code: types.CodeType) -> Iterator[str]:
    """With no names of local variables, and no lines."""
    for step in dis.get_instructions(code):
        if isinstance(step.argval, types.CodeType):
            yield from _instructions(step.argval)
        elif isinstance(step.argval, frozenset):
            yield str(sorted(map(repr, step.argval)))
        elif step.opcode in dis.hasconst:
            # Python 3.10 has the path to each inner function among its constants.
            yield "" if "<locals>" in str(step.argval) else repr(step.argval)
        else:
            yield f"{step.opname} {step.argval if step.opcode in dis.hasname else step.arg}"


def _is_pure(state: Snapshot, functions: list[types.FunctionType]) -> bool:
    """Whether all that it reaches serves only to compute its value."""
    for value in state.values.values():
        is_module = isinstance(value, types.ModuleType)
        if (is_module and value.__name__ in _OUTSIDE) or (callable(value) and side_effect(value)):
            return False
    words = {word for f in functions for word in _instructions(f.__code__)}
    return not any(word.startswith(("RAISE_VARARGS", "STORE_GLOBAL")) for word in words)


def _data(value: Any) -> Any:
    """The description of an array, or of the arrays and numbers inside a library's object."""
    if hasattr(type(value), "__array__"):
        return describe(value, is_whole=True) if np.size(value) > 1 else None
    if isinstance(value, list | tuple) and len(value) > 64:
        is_numeric = all(type(item) in (int, float) for item in value)
        return describe(np.array(value, float), is_whole=True) if is_numeric else None
    owner = getattr(value, "__self__", value)
    if not type(owner).__module__.startswith("scipy") or not hasattr(owner, "__dict__"):
        return None
    slots = [name for base in type(owner).__mro__ for name in vars(base).get("__slots__", ())]
    parts = vars(owner) | {name: getattr(owner, name, None) for name in slots}
    wanted = (np.ndarray, tuple) if "args" not in parts else (np.ndarray, tuple, dict)
    own = {key: part for key, part in parts.items() if isinstance(part, wanted)}
    return {key: describe(part, is_whole=True) for key, part in own.items()} or None


def definition_of(tape: _core.Function | None, before: Snapshot, after: Snapshot) -> dict[str, Any]:
    """From the state that the function reaches, `before` and `after` it was first called."""
    changed = before.changed(after)
    fixed = {
        path: value
        for path, value in before.values.items()
        if not any(path[: len(own)] == own for own in changed)
    }
    tables = {name_of(path): _data(value) for path, value in fixed.items()}
    definition: dict[str, Any] = {
        "translation": translation(),
        "tape": None if tape is None else _of_tape(tape),
        "tables": {name: table for name, table in tables.items() if table is not None},
    }
    functions = [f for f in fixed.values() if type(f) is types.FunctionType and not is_library(f)]
    if not changed and _is_pure(before, functions):
        numbers = (float, int, complex, np.number)
        scalars = {name_of(path): x for path, x in fixed.items() if isinstance(x, numbers)}
        definition["numbers"] = {name: describe(x) for name, x in scalars.items()}
        definition["code"] = _hash(*sorted(_hash(*_instructions(f.__code__)) for f in functions))
    return definition


def difference(stored: dict[str, Any], own: dict[str, Any]) -> str | None:
    """How a function differs from the one that a checkpoint was written for, if it is seen to."""
    is_comparable = stored.get("translation") == own.get("translation")
    if is_comparable and stored.get("tape") and own.get("tape"):
        is_equal = is_same(stored["tape"], own["tape"], _TOLERANCE)
        return None if is_equal else "another formula, constant or table"
    for kind in ("tables", "numbers"):
        old, new = stored.get(kind, {}), own.get(kind, {})
        for name in sorted(old.keys() & new.keys()):
            if not is_same(old[name], new[name]):
                return f"another value of {name}"
    codes = stored.get("code"), own.get("code")
    return "other code" if is_comparable and None not in codes and codes[0] != codes[1] else None
