"""Hands the core's tasks to a `concurrent.futures.Executor`, or by `_dask` to a Dask client."""

import concurrent.futures
import contextlib
import os
import tempfile
import uuid
from collections import deque
from typing import Any

from ulam import _core
from ulam._parcels import Parcel, packed, task

# Seconds to wait for a result before the core gets its turn again. Each waking costs CPU time.
PATIENCE = 0.2

# An object of more bytes than this goes to each worker once, and not with each task.
_LARGE = 2**15


class Tasks:
    """The tasks in flight, oldest first."""

    def __init__(self, executor: Any) -> None:
        self.executor, self.call = executor, uuid.uuid4().hex
        self.size: int = getattr(executor, "_max_workers", 0) or _core.available_threads()
        self.futures: deque[tuple[Any, int, int]] = deque()
        self.work, self.objects = b"", list[Any]()
        # By their ids: the objects, which keeps those ids in use, and how each travels.
        self.parcels: dict[int, tuple[Any, Parcel]] = {}
        self.folder: tempfile.TemporaryDirectory[str] | None = None
        self.has_lost_parcels = False

    def workers(self) -> int:
        return self.size

    def _send_ahead(self, parcel: Parcel) -> Parcel:
        """Through a file that only this user can read, since most pools run on this machine."""
        try:
            self.folder = self.folder or tempfile.TemporaryDirectory(prefix="ulam-")
            with open(path := os.path.join(self.folder.name, str(parcel.number)), "wb") as file:
                file.write(parcel.contents or b"")
        except OSError:
            return parcel
        return parcel._replace(contents=None, path=path)

    def _parcel(self, item: Any) -> Parcel:
        if id(item) not in self.parcels:
            parcel = Parcel(self.call, len(self.parcels), contents := packed(item))
            is_large = len(contents) > _LARGE and not self.has_lost_parcels
            self.parcels[id(item)] = item, self._send_ahead(parcel) if is_large else parcel
        return self.parcels[id(item)][1]

    def begin(self, work: bytes, objects: list[Any]) -> None:
        self._cancel()
        is_local = isinstance(self.executor, concurrent.futures.ThreadPoolExecutor)
        self.work, self.objects = work, objects if is_local else list(map(self._parcel, objects))

    def _start(self, first: int, end: int) -> Any:
        return self.executor.submit(task, self.work, self.objects, first, end)

    def submit(self, first: int, end: int) -> None:
        self.futures.append((self._start(first, end), first, end))

    def _wait(self, future: Any) -> bool:
        with contextlib.suppress(concurrent.futures.TimeoutError):
            future.exception(PATIENCE)
        return bool(future.done())

    def _has_failed(self, future: Any) -> bool:
        return bool(future.done() and (future.cancelled() or future.exception()))

    def _drop(self, future: Any) -> None:
        future.cancel()

    def _send_with_tasks(self) -> None:
        """For workers that could not find what was sent ahead."""
        if not self.has_lost_parcels:
            items = {parcel.number: item for item, parcel in self.parcels.values()}
            self.has_lost_parcels, self.parcels = True, {}
            self.objects = [self._parcel(items[parcel.number]) for parcel in self.objects]

    def collect(self) -> bytes | None:
        future, first, end = self.futures[0]
        if not self._wait(future):
            # A later task's failure need not wait for its turn.
            for other, _, _ in self.futures:
                if self._has_failed(other):
                    other.result()
            return None
        result: bytes | None = future.result()
        self.futures.popleft()
        if result is None:
            self._send_with_tasks()
            self.futures.appendleft((self._start(first, end), first, end))
        return result

    def _cancel(self) -> None:
        while self.futures:
            self._drop(self.futures.pop()[0])

    def close(self) -> None:
        self._cancel()
        if self.folder is not None:
            self.folder.cleanup()


def tasks_for(workers: Any) -> Tasks:
    if not hasattr(workers, "get_executor"):
        return Tasks(workers)
    from ulam._dask import DaskTasks

    return DaskTasks(workers)
