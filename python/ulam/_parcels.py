"""A user's functions and their data on the way to a worker, which unpacks each of them once."""

import pickle
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any, NamedTuple

from ulam import _core
from ulam._functions import quietly

# A worker that is not told when a call has ended keeps the objects of so many.
_MAX_CALLS = 2

# In a worker: for each call, its objects by their numbers. Those not yet unpacked are bytes.
HELD: OrderedDict[str, dict[int, Any]] = OrderedDict()


class Parcel(NamedTuple):
    """An object, and where a worker finds it: here, in a file, or else in `HELD`."""

    call: str
    number: int
    contents: bytes | None = None
    path: str | None = None


class _Tape(NamedTuple):
    contents: bytes
    objects: list[Any]


def packed(item: Any) -> bytes:
    try:
        import cloudpickle

        dumps, mend = cloudpickle.dumps, "keep files, locks and connections out of it"
    except ImportError:
        dumps, mend = pickle.dumps, "for a lambda or a notebook's function, pip install cloudpickle"
    try:
        return dumps(_Tape(*item.pack()) if isinstance(item, _core.Function) else item)  # type: ignore[no-any-return]
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(f"a function cannot be sent to the workers ({error}); {mend}") from error


def _unpacked(contents: bytes) -> Any:
    item = pickle.loads(contents)
    return _core.Function.unpack(*item) if isinstance(item, _Tape) else item


def _opened(parcel: Parcel) -> Any:
    """None if this worker cannot find it."""
    if parcel.contents is not None:
        return _unpacked(parcel.contents)
    held = HELD.setdefault(parcel.call, {})
    item = held.get(parcel.number)
    if parcel.path is not None:
        HELD.move_to_end(parcel.call)
        while len(HELD) > _MAX_CALLS:
            HELD.popitem(last=False)
    if item is None and parcel.path is not None:
        try:
            with open(parcel.path, "rb") as file:
                item = file.read()
        except OSError:
            return None
    if isinstance(item, bytes):
        item = held[parcel.number] = _unpacked(item)
    return item


def task(work: bytes, objects: Sequence[Any], first: int, end: int) -> bytes | None:
    """The result of some chunks, or None if an object is missing."""
    found = [_opened(item) if isinstance(item, Parcel) else item for item in objects]
    if any(item is None for item in found):
        return None
    with quietly():
        return _core.run_task(work, found, first, end)
