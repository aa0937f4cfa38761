"""A file's bytes, and those of a zip's members, within the limits on size."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from rotcop_cli import limits
from rotcop_cli.data.formats.frames import FEWER
from rotcop_cli.errors import InputError

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}


def content(path: Path) -> bytes:
    try:
        limits.require(path.stat().st_size, limits.FILE_BYTES, f"bytes in {path}", FEWER)
        return unpacked(path.read_bytes(), str(path))
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read {path}: {getattr(error, 'strerror', error)}. "
            "data.path is relative to the config file."
        ) from None


def unpacked(raw: bytes, source: str) -> bytes:
    packer = next((module for mark, module in _PACKERS.items() if raw.startswith(mark)), None)
    return _drain(partial(packer.open, io.BytesIO(raw)), source) if packer else raw


def _drain(open_it: Callable[[], Any], source: str) -> bytes:
    parts, size, lines = [], 0, 0
    try:
        with open_it() as file:
            while part := file.read(2**22):
                parts.append(part)
                size, lines = size + len(part), lines + part.count(b"\n")
                limits.require(size, limits.FILE_BYTES, f"bytes in {source}", FEWER)
                limits.require(lines, limits.ROWS, f"lines in {source}", FEWER)
    except InputError:
        raise
    except Exception as error:  # each packer has its own
        raise InputError(f"{source} is damaged or cut short ({error}). Copy it again.") from None
    return b"".join(parts)


def members(raw: bytes, source: str) -> dict[str, Callable[[], bytes]]:
    """A function that reads each file of a zip, by the file's name, with the largest first."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
    except Exception as error:  # a damaged directory raises all sorts of things
        raise InputError(
            f"{source} cannot be read as xlsx or zip ({error}). Copy it again."
        ) from None
    files = sorted(archive.infolist(), key=lambda info: -info.file_size)
    limits.require(sum(i.file_size for i in files), limits.FILE_BYTES, f"bytes in {source}", FEWER)
    return {
        info.filename: partial(_drain, partial(archive.open, info), f"{source}/{info.filename}")
        for info in files
        if not (
            info.is_dir()
            or info.filename.startswith("__MACOSX")
            or Path(info.filename).name[:1] == "."
        )
    }
