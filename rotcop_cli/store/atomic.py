"""Writes that are whole or absent, whenever the process dies."""

import contextlib
import os
import secrets
import time
from pathlib import Path

from rotcop_cli.errors import RotcopError

TEMPORARY = ".rotcop-*.tmp"


def write(path: Path, content: bytes | memoryview) -> None:
    temporary = path.with_name(TEMPORARY.replace("*", secrets.token_hex(8)))
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        _replace(temporary, path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        temporary.unlink(missing_ok=True)


def _replace(new: Path, old: Path) -> None:
    """Windows refuses while another process reads the old file, which it soon stops doing."""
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


def write_output(path: Path, content: bytes) -> None:
    """For a file that the user named, which may be a link or a device."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and not path.is_file():
            path.write_bytes(content)
        else:
            write(path.resolve(), content)
    except OSError as error:
        raise cannot_write(path, error) from None
