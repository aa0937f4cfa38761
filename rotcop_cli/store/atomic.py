"""Writes that are whole or absent, whenever the process dies."""

import contextlib
import os
import secrets
import shutil
import time
from pathlib import Path

from rotcop_cli.errors import RotcopError

TEMPORARY = ".rotcop-*.tmp"


def write(path: Path, content: bytes | memoryview) -> None:
    """Write a file atomically. One that is replaced keeps its mode, where files have modes."""
    temporary = path.with_name(TEMPORARY.replace("*", secrets.token_hex(8)))
    try:
        with temporary.open("xb") as file:
            with contextlib.suppress(OSError):
                shutil.copymode(path, temporary)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        _replace(temporary, path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        temporary.unlink(missing_ok=True)


def _replace(new: Path, old: Path) -> None:
    """Rename over a file. Windows refuses while another process reads it, so this retries."""
    for seconds in (0.01, 0.05, 0.2, 0.5, 1, 2):
        with contextlib.suppress(PermissionError):
            new.replace(old)
            return
        time.sleep(seconds)
    new.replace(old)


def cannot_write(path: Path | str, error: OSError) -> RotcopError:
    return RotcopError(
        f"Cannot write {path}: {error.strerror or error}. Earlier results are intact. "
        "Free some space or choose another place, then run the same command."
    )
