"""Open a data file: unpack it, tell its format from its first bytes, and hand it to a reader."""

import bz2
import gzip
import io
import lzma
import os
from pathlib import Path
from typing import Any

from rotcop_cli import limits
from rotcop_cli.config.schema import Data
from rotcop_cli.data.formats import binary, text
from rotcop_cli.data.table import Table
from rotcop_cli.errors import InputError

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_FORMATS = {b"PK\x03\x04": "xlsx", b"PAR1": "parquet", b"X\n\0\0\0": "rds"}
_READERS = {"xlsx": binary.read_xlsx, "parquet": binary.read_parquet, "rds": binary.read_rds}
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook. Save it as .xlsx or CSV",
    b"RDX": "an .RData workspace. Save the one object with saveRDS",
}


def open_table(data: Any, spec: Data) -> Table:
    """Of a file, or of anything that pandas takes for a data frame."""
    if isinstance(data, str | os.PathLike):
        return read_table(Path(data), spec)
    return binary.from_anything(data, spec)


def read_table(path: Path, spec: Data) -> Table:
    raw, source = _content(path), str(path)
    wanted = [*(spec.time or ()), *(spec.columns or ())]
    for start, what in _REFUSED.items():
        if raw.startswith(start) and b"\0" in raw[:64]:
            raise InputError(f"{source} is {what}.")
    detected = next((name for mark, name in _FORMATS.items() if raw.startswith(mark)), "text")
    kind = spec.format or detected
    if kind == "text":
        return text.read(raw, source, spec, wanted)
    try:
        return _READERS[kind](raw, source, spec, wanted)
    except InputError:
        raise
    except Exception as error:  # the libraries raise all sorts of things on a damaged file
        raise InputError(
            f"{source} cannot be read as {kind} ({error}). Export it again, or set data.format."
        ) from None


def _content(path: Path) -> bytes:
    what, fix = f"bytes in {path}", "Keep only the columns and rows that you need."
    try:
        limits.require(path.stat().st_size, limits.FILE_BYTES, what, fix)
        raw = path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read {path}: {getattr(error, 'strerror', error)}. "
            "data.path is relative to the config file."
        ) from None
    packer = next((module for mark, module in _PACKERS.items() if raw.startswith(mark)), None)
    if packer is None:
        return raw
    parts, size, lines = [], 0, 0
    try:
        with packer.open(io.BytesIO(raw)) as file:
            while part := file.read(2**22):
                parts.append(part)
                size, lines = size + len(part), lines + part.count(b"\n")
                limits.require(size, limits.FILE_BYTES, what, fix)
                limits.require(lines, limits.ROWS, f"lines in {path}", fix)
    except InputError:
        raise
    except Exception as error:  # each packer has its own
        raise InputError(f"{path} is damaged or cut short ({error}). Copy it again.") from None
    return b"".join(parts)
