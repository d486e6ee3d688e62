"""A file that one run at a time may use, and that is replaced whole or not at all."""

import contextlib
import errno
import os
import stat
import sys
import threading
from collections.abc import Iterator

# A process does not conflict with its own POSIX locks, so it keeps a list of them.
_held: set[tuple[int, str]] = set()
_guard = threading.Lock()


def _try_to_lock(descriptor: int) -> bool:
    """False if another process has the lock. A file system with no locks counts as free."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            # Unlike those of flock, these locks do not pass to the workers of a forked pool.
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True


def _remove(path: str) -> None:
    with contextlib.suppress(OSError):
        os.remove(path)


@contextlib.contextmanager
def locked(path: str) -> Iterator[bool]:
    """Holds `path`.lock, and says whether it could. The system frees it if the process dies."""
    name, key = f"{path}.lock", (os.getpid(), path)
    with contextlib.ExitStack() as stack:
        with _guard:
            is_free = key not in _held
            _held.add(key)
        if is_free:
            stack.callback(_held.discard, key)
        while is_free:
            descriptor = os.open(name, os.O_RDWR | os.O_CREAT, 0o666)
            stack.callback(os.close, descriptor)
            is_free = _try_to_lock(descriptor)
            # The last holder may have removed the file since it was opened.
            with contextlib.suppress(FileNotFoundError):
                if is_free and os.path.samestat(os.fstat(descriptor), os.stat(name)):
                    stack.callback(_remove, name)
                    break
        yield is_free


def is_special(path: str) -> bool:
    """Whether something other than a regular file is there, such as a device or a pipe."""
    return os.path.exists(path) and not os.path.isfile(path)


def replace(path: str, contents: bytes) -> None:
    """Keeps the file's mode. A failure leaves the file as it was, and nothing beside it."""
    if is_special(path):
        raise OSError(errno.EINVAL, "it is not a regular file", path)
    spare, mode = f"{path}.partial", None
    with contextlib.suppress(FileNotFoundError):
        mode = stat.S_IMODE(os.stat(path).st_mode)
    _remove(spare)
    try:
        first_mode = 0o666 if mode is None else 0o600
        with open(spare, "xb", opener=lambda name, flags: os.open(name, flags, first_mode)) as file:
            file.write(contents)
            file.flush()
            os.fsync(file.fileno())
        if mode is not None:
            # Some file systems have no modes.
            with contextlib.suppress(PermissionError):
                os.chmod(spare, mode)
        os.replace(spare, path)
    except BaseException:
        _remove(spare)
        raise
