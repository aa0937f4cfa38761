"""Advisory file locks, which the operating system frees when their holder dies."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock


@contextlib.contextmanager
def file_lock(path: Path, wait: bool) -> Iterator[bool]:
    """Hold a lock on `path`. It yields False if another process has it and `wait` is off.

    Where the file system has no locks, it yields True. Callers stay safe there by writing
    atomically; the lock only spares them doing the same work twice.
    """
    path.touch()  # a place that cannot be written is an error, unlike one without locks
    lock = filelock.FileLock(path, fallback_to_soft=False, preserve_lock_file=True)
    try:
        lock.acquire(blocking=wait)
        held = True
    except OSError as error:
        held = not isinstance(error, filelock.Timeout)
    try:
        yield held
    finally:
        lock.release()
