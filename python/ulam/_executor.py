"""Hands the core's tasks to a `concurrent.futures.Executor` or a Dask client."""

import concurrent.futures
import pickle
from collections import deque
from typing import Any

from ulam import _core
from ulam._functions import quietly

# Seconds to wait for a result before the core gets its turn again.
PATIENCE = 0.02


def _task(work: bytes, objects: list[Any] | bytes, first: int, end: int) -> bytes:
    with quietly():
        return _core.run_task(
            work, pickle.loads(objects) if isinstance(objects, bytes) else objects, first, end
        )


def _pickled(objects: list[Any]) -> bytes:
    try:
        import cloudpickle

        dumps, mend = cloudpickle.dumps, "keep files, locks and connections out of it"
    except ImportError:
        dumps, mend = pickle.dumps, "for a lambda or a notebook's function, pip install cloudpickle"
    try:
        return dumps(objects)  # type: ignore[no-any-return]
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(f"a function cannot be sent to the workers ({error}); {mend}") from error


class Tasks:
    """The tasks in flight, oldest first."""

    def __init__(self, workers: Any) -> None:
        is_dask = hasattr(workers, "get_executor")
        self.executor = workers.get_executor(pure=False) if is_dask else workers
        size = sum(workers.nthreads().values()) if is_dask else getattr(workers, "_max_workers", 0)
        self.size: int = size or _core.available_threads()
        self.futures: deque[concurrent.futures.Future[bytes]] = deque()
        self.work: tuple[bytes, list[Any] | bytes] = (b"", [])

    def begin(self, work: bytes, objects: list[Any]) -> None:
        self.cancel()
        is_local = isinstance(self.executor, concurrent.futures.ThreadPoolExecutor)
        self.work = work, objects if is_local or not objects else _pickled(objects)

    def submit(self, first: int, end: int) -> None:
        self.futures.append(self.executor.submit(_task, *self.work, first, end))

    def collect(self) -> bytes | None:
        if concurrent.futures.wait([self.futures[0]], PATIENCE).done:
            return self.futures.popleft().result()
        # A later task's failure need not wait for its turn.
        for future in self.futures:
            if future.done():
                future.result()
        return None

    def cancel(self) -> None:
        while self.futures:
            self.futures.pop().cancel()
