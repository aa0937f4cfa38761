"""Open a data file: unpack it, tell its format from its first bytes, and hand it to a reader."""

import fnmatch
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rotcop_cli import limits
from rotcop_cli.config.schema import Data
from rotcop_cli.data.formats import frames, netcdf, r, stata, text, unpack, workbook
from rotcop_cli.data.table import Table, stack
from rotcop_cli.errors import InputError, TooLarge, listing, no_such

_MOST_MEMBERS = 100  # of a zip, to look through
_FORMATS = {
    rb"PK(\x03\x04|\x05\x06)": "zip",
    rb"PAR1": "parquet",
    rb"X\n\0\0\0": "rds",
    rb"RD[XA][23]\n": "rda",
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": "stata",
    rb"CDF[\x01\x02]|\x89HDF": "netcdf",
}
_READERS = {
    "xlsx": workbook.read,
    "parquet": frames.read_parquet,
    "rds": r.read,
    "rda": r.read,
    "stata": stata.read,
    "netcdf": netcdf.read,
}
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook",
    rb"PK.{28}mimetypeapplication/vnd.oasis": "an OpenDocument file",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*": "a SAS file",
    rb"\$FL[23]": "an SPSS file",
    rb"SQLite format 3": "an SQLite database",
    rb"ARROW1|FEA1": "a Feather file",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"GRIB..[\0-\x20]": "a GRIB file",
    rb"CDF\x05": "NetCDF's CDF-5 variant",
    rb"\x0e\x03\x13\x01": "an HDF4 file",
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*": "an image",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar": "a 7z, RAR, Zstandard or tar archive",
    rb"(\xef\xbb\xbf)?\s*(\[\s*)*(\{\s*\"|\[\s*\[)": "JSON",
    rb"(\xef\xbb\xbf)?\s*<(\?xml|!DOCTYPE|!doctype|html|HTML)": "XML or a web page",
}


def _known_as(raw: bytes, patterns: dict[bytes, str]) -> str | None:
    return next((name for mark, name in patterns.items() if re.match(mark, raw[:400], re.S)), None)


def wanted_names(spec: Data) -> list[str]:
    """The headings that the config names."""
    variables = [spec.variable] if spec.variable else spec.columns or []
    return [*(spec.time or ()), *variables, *filter(None, [spec.value, spec.unit]), *spec.where]


def open_table(data: Any, spec: Data) -> Table:
    """The table in a file, or in anything that pandas takes for a data frame."""
    if isinstance(data, str | os.PathLike):
        return read_table(Path(data), spec)
    return frames.from_anything(data)


def read_table(path: Path, spec: Data, wanted: Sequence[str] | None = None) -> Table:
    return _read(
        unpack.content(path), str(path), spec, wanted_names(spec) if wanted is None else wanted
    )


def _read(raw: bytes, source: str, spec: Data, wanted: Sequence[str], inner: bool = False) -> Table:
    kind = _known_as(raw, _FORMATS)
    if (unread := _known_as(raw, _UNREAD)) and not spec.format:
        raise InputError(f"{source} is {unread}, which rotcop does not read. Save the data as CSV.")
    if kind == "zip":
        names = unpack.members(raw, source)
        if "xl/workbook.bin" in names or (inner and "[Content_Types].xml" not in names):
            raise InputError(
                f"{source} is an .xlsb workbook or a zip in a zip. Save the data as CSV."
            )
        if "[Content_Types].xml" not in names:
            return _from_zip(raw, source, spec, wanted)
    kind = spec.format or ("xlsx" if kind == "zip" else kind) or "text"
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


def _from_zip(raw: bytes, source: str, spec: Data, wanted: Sequence[str]) -> Table:
    """Stack the members of a zip that `data.member` names, or read the one that has the columns."""
    members, size = unpack.members(raw, source), 0

    def member(name: str) -> Table:
        nonlocal size
        content = unpack.unpacked(members[name](), f"{source}/{name}")
        size += len(content)
        limits.require(size, limits.FILE_BYTES, f"bytes in {source}", frames.FEWER)
        inside = spec.model_copy(update={"member": None})
        return _read(content, f"{source}/{name}", inside, wanted, inner=True)

    if spec.member is not None:
        chosen = [spec.member] if spec.member in members else fnmatch.filter(members, spec.member)
        if not chosen:
            raise no_such("data.member", spec.member, members)
        table = stack([member(name) for name in sorted(chosen)], source)
        table.reading["member"] = spec.member
        return table
    tables, errors = {}, [InputError(f"{source} is an empty zip. Copy it again.")]
    for name in list(members)[:_MOST_MEMBERS]:
        try:
            tables[name] = member(name)
        except TooLarge:
            raise
        except InputError as error:
            errors.append(error)
    if not tables:
        raise errors[min(1, len(errors) - 1)]
    best = max(tables, key=lambda name: sum(map(bool, map(tables[name].matches, wanted))))
    if len(alike := [name for name in tables if tables[name].names == tables[best].names]) > 1:
        raise InputError(
            f"{source}: {listing(alike, 6)} could each be the data. Set data.member to one of "
            "them, or to a pattern such as '*.csv' to stack them."
        )
    tables[best].reading["member"] = best
    return tables[best]
