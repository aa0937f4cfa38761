"""Advisory file locks, which the operating system frees when their holder dies."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def file_lock(path: Path, wait: bool) -> Iterator[bool]:
    """Hold `path`; yields False if another process has it and `wait` is off.

    Where the file system has no locks this yields True. Callers stay safe there by writing
    atomically; the lock only spares them doing the same work twice.
    """
    with path.open("a") as handle:
        yield _acquire(handle.fileno(), wait)


def _acquire(descriptor: int, wait: bool) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        return False
    except OSError:
        pass
    return True
