"""Delimited text, in any usual encoding and with any usual separator."""

import contextlib
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from rotcop_cli import decoding, limits
from rotcop_cli.config.schema import Data
from rotcop_cli.data import cells
from rotcop_cli.data.formats import body, header
from rotcop_cli.data.formats.body import Body
from rotcop_cli.data.table import Table
from rotcop_cli.errors import InputError

_EDGE = 20_000  # characters
_NAMED = {"tab": "\t", "space": " "}


def _decoded(raw: bytes, source: str, encoding: str | None) -> tuple[str, str]:
    """The text and its encoding."""
    try:
        found = (raw.decode(encoding), encoding) if encoding else decoding.decode(raw)
    except LookupError:
        raise InputError(f"data.encoding: {encoding} is unknown. Try utf-8 or cp1252.") from None
    except ValueError:
        found = None
    if found is None or "\0" in found[0]:
        raise InputError(
            f"{source} is not text in {encoding or 'Unicode or cp1252'}. Set data.encoding to its "
            "code page, such as shift-jis, gbk or cp1251, or save it as CSV in UTF-8."
        )
    return found[0].lstrip("\ufeff").rstrip("\x1a"), found[1]


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (re.sub(r"^#+\s+", "#", line.replace("\t", " ").strip()) for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _alone(line: str, separator: str) -> list[str]:
    """Split one line apart from the others, so that a stray quote in a note does no harm."""
    try:
        return next(_split([line], separator), [])
    except csv.Error:
        return []


def _locate(lines: list[str], spec: Data, wanted: Sequence[str]) -> tuple[str, int]:
    """The separator, and the index of the header's line."""
    if spec.header:
        return _best(lines[spec.header - 1 :][:50], spec, wanted)[1], spec.header - 1
    found, separator, index = _best(lines[:100], spec, wanted)
    if not wanted or found < len(set(wanted)):
        found, separator, index = _best(lines[: header.SEARCHED_LINES], spec, wanted)
    return separator, index


def _best(sample: list[str], spec: Data, wanted: Sequence[str]) -> tuple[int, str, int]:
    """How many wanted names the likeliest header has, its separator and its index."""
    given = _NAMED.get(spec.separator or "", spec.separator)
    present = [mark for mark in ",;\t|" if any(mark in line for line in sample)]
    best = ((-1, -1), ",", 0)
    for separator in [given] if given else [*present, " "]:
        if separator == " " and best[0][1] >= 2:  # a title's words would pass for a header
            break
        score, index = header.best_header([_alone(line, separator) for line in sample], wanted)
        if score > best[0]:
            best = (score, separator, index)
    return best[0][0], best[1], best[2]


def _rows(text: str, separator: str, source: str, first: int, width: int) -> Body:
    """Split lines into fields, however irregular they are. The first has the number `first`."""
    reader = _split(io.StringIO(text), separator)

    def numbered() -> Iterator[tuple[int, list[str]]]:
        line = first
        try:
            for row in reader:
                end = first - 1 + reader.line_num  # type: ignore[attr-defined]
                if end > line and any(cell.count(separator) >= len(row) for cell in row):
                    raise csv.Error("a quote that is opened here swallows the lines below")
                yield line, row
                line = end + 1
        except csv.Error as error:
            raise InputError(f"{source}, line {line}: {error}. Check its quotes.") from None

    return Body.of_rows(numbered(), width)


def _count(raw: bytes, mark: bytes) -> int:
    """Count one byte in the data, three times as fast as `bytes.count` does."""
    return int(np.count_nonzero(np.frombuffer(raw, np.uint8) == ord(mark))) if mark in raw else 0


def _regular(text: str, separator: str, first: int) -> Body | None:
    """Split lines as `_rows` does but far faster, or give None if they differ in length."""
    quoted = '"' in text
    if not separator.isascii() or (quoted and (separator == " " or f'{separator} "' in text)):
        return None
    count = _count(raw := text.encode(), b"\n")
    if separator == " ":
        raw = b"\n".join([b" ".join(line.split()) for line in raw.split(b"\n")])
    names = [str(i) for i in range(len(_alone(text[: text.index("\n")], separator)))]
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(raw),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, pa.string())
            ),
        )
    except pa.ArrowException:
        return None
    if table.num_rows != count:
        return None
    return Body.of_columns(list(map(cells.of, table.columns)), first + np.arange(count))


def _body(text: str, separator: str, source: str, first: int, width: int) -> Body:
    """Split the lines below the header.

    Those of a long file are mostly regular, except for notes near its two ends.
    """
    start, stop = text.find("\n", _EDGE) + 1, text.rfind("\n", 0, -_EDGE) + 1
    if 0 < start < stop and not (text.count('"', 0, start) % 2 or text.count('"', stop) % 2):
        middle = first + text.count("\n", 0, start)
        if regular := _regular(text[start:stop], separator, middle):
            top = _rows(text[:start], separator, source, first, width)
            end = _rows(text[stop:], separator, source, middle + len(regular.lines), width)
            return Body.join([top, regular, end])
    return _rows(text, separator, source, first, width)


def read(raw: bytes, source: str, spec: Data, wanted: Sequence[str]) -> Table:
    count = max(_count(raw, b"\n"), _count(raw, b"\r"))
    limits.require(count, limits.ROWS, f"lines in {source}", "Average or sample the rows first.")
    text, encoding = _decoded(raw, source, spec.encoding)
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    lines = text.split("\n", (spec.header or 0) + header.SEARCHED_LINES + 3)
    separator, first = _locate(lines, spec, wanted)
    head = [_alone(line, separator) for line in lines[: first + 3]]
    offset, last = sum(len(line) + 1 for line in lines[: first + 1]), first + 1
    del lines
    # A heading may take two lines.
    if first < len(head) and text.count('"', 0, offset) % 2 and head[first]:
        reader = _split(io.StringIO(text[text.rfind("\n", 0, offset - 1) + 1 :][:_EDGE]), separator)
        with contextlib.suppress(csv.Error):
            head[first] = [" ".join(cell.split()) for cell in next(reader)]
            for _ in range(reader.line_num - 1):  # type: ignore[attr-defined]
                offset, last = text.find("\n", offset) + 1 or len(text), last + 1
    rows = _body(text[offset:], separator, source, last + 1, max(map(len, head), default=0))
    table = body.assemble(source, "line", head, first, rows, ragged=separator != " ")
    spelled = {mark: name for name, mark in _NAMED.items()}.get(separator, separator)
    table.reading = {"encoding": encoding, "separator": spelled, "header": str(first + 1)}
    if encoding == "cp1252" and not (spec.encoding or wanted or "".join(table.names).isascii()):
        table.warnings.append(
            f"{source} is read as cp1252. If its names look wrong, set data.encoding."
        )
    return table
