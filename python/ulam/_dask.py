"""Tasks for a Dask client, whose workers may come and go."""

import asyncio
import concurrent.futures
import contextlib
import time
from typing import Any

from distributed import WorkerPlugin, wait

from ulam._executor import PATIENCE, Tasks
from ulam._parcels import HELD, Parcel, task

# Seconds between two counts of the workers.
_RECOUNT = 0.5


class _Delivery(WorkerPlugin):  # type: ignore[misc]
    """The scheduler hands a plugin to each worker, and to each that joins later."""

    def __init__(self, parcel: Parcel) -> None:
        self.parcel = parcel

    def setup(self, worker: Any) -> None:
        HELD.setdefault(self.parcel.call, {}).setdefault(self.parcel.number, self.parcel.contents)

    def teardown(self, worker: Any) -> None:
        HELD.pop(self.parcel.call, None)


class DaskTasks(Tasks):
    def __init__(self, client: Any) -> None:
        super().__init__(client)
        self.plugins: list[str] = []
        self.started = 0
        self.counted = -_RECOUNT

    def workers(self) -> int:
        if time.monotonic() > self.counted + _RECOUNT:
            self.size, self.counted = sum(self.executor.nthreads().values()), time.monotonic()
        return self.size

    def _send_ahead(self, parcel: Parcel) -> Parcel:
        self.plugins.append(f"ulam-{parcel.call}-{parcel.number}")
        self.executor.register_plugin(_Delivery(parcel), name=self.plugins[-1])
        return parcel._replace(contents=None)

    def _start(self, first: int, end: int) -> Any:
        self.started += 1
        key = f"ulam-{self.call}{self.started:x}"
        return self.executor.submit(_Bound(self.work, self.objects), first, end, key=key)

    def _wait(self, future: Any) -> bool:
        if not future.done():
            with contextlib.suppress(
                TimeoutError, asyncio.TimeoutError, concurrent.futures.CancelledError
            ):
                wait([future], PATIENCE)
        return bool(future.done())

    def _has_failed(self, future: Any) -> bool:
        return future.status in ("error", "cancelled")

    def _drop(self, future: Any) -> None:
        # The scheduler forgets a task that no client wants, and has nothing to log.
        future.release()

    def close(self) -> None:
        super().close()
        for name in self.plugins:
            # The cluster may have gone, with the run's own error still to be raised.
            with contextlib.suppress(Exception):
                self.executor.unregister_worker_plugin(name)


class _Bound:
    """Keeps Dask from looking through a task's objects for keys and futures."""

    __name__ = "ulam"

    def __init__(self, work: bytes, objects: list[Any]) -> None:
        self.work, self.objects = work, objects

    def __call__(self, first: int, end: int) -> bytes | None:
        return task(self.work, self.objects, first, end)
