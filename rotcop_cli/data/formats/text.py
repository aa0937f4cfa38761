"""Delimited text, in any usual encoding and with any usual separator."""

import codecs
import csv
import re
from collections.abc import Iterator, Sequence

from rotcop_cli import limits
from rotcop_cli.config.schema import Data
from rotcop_cli.data.formats import header
from rotcop_cli.data.table import Table
from rotcop_cli.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NAMED = {"tab": "\t", "space": " "}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp850", "mac-roman")


def _encodings(raw: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return [encoding]
    even, odd = raw[0:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > min(len(raw), 2000) / 8:
        return ["utf-16-be" if even > odd else "utf-16-le"]
    return ["utf-8", *_CODE_PAGES]


def decode(raw: bytes, source: str, encoding: str | None, wanted: Sequence[str]) -> tuple[str, str]:
    """The text and its encoding. Of the code pages, the first that spells the wanted names wins."""
    fallback = None
    for candidate in [encoding] if encoding else _encodings(raw):
        try:
            text = raw.decode(candidate).lstrip("\ufeff").rstrip("\x1a")
        except LookupError:
            raise InputError(
                f"data.encoding: {candidate} is unknown. Try utf-8 or cp1252."
            ) from None
        except ValueError:
            continue
        fallback, start = fallback or (text, candidate), text[:200_000].casefold()
        if candidate == "utf-8" or all(n.isascii() or n.casefold() in start for n in wanted):
            fallback = (text, candidate)
            break
    if fallback is None or "\0" in fallback[0]:
        raise InputError(
            f"{source} is not text{f' in {encoding}' if encoding else ''}. "
            "Set data.encoding, or save it as CSV in UTF-8."
        )
    return fallback


def _split(lines: list[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = [re.sub(r"^#+\s+", "#", line.replace("\t", " ").strip()) for line in lines]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _alone(line: str, separator: str) -> list[str]:
    """Split one line apart from the others, so that a stray quote in a note does no harm."""
    try:
        return next(_split([line], separator), [])
    except csv.Error:
        return []


def _locate(lines: list[str], spec: Data, wanted: Sequence[str]) -> tuple[str, int]:
    """The separator, and the index of the header's line."""
    first = spec.header - 1 if spec.header else 0
    sample = lines[first : first + (50 if spec.header else header.SEARCHED_LINES)]
    given = _NAMED.get(spec.separator or "", spec.separator)
    present = [mark for mark in ",;\t|" if any(mark in line for line in sample)]
    best = ((-1, -1), ",", 0)
    for separator in [given] if given else [*present, " "]:
        if separator == " " and best[0][1] >= 3:
            break
        score, index = header.best_header([_alone(line, separator) for line in sample], wanted)
        if score > best[0]:
            best = (score, separator, index)
    return best[1], first if spec.header else best[2]


def read(raw: bytes, source: str, spec: Data, wanted: Sequence[str]) -> Table:
    count = max(raw.count(b"\n"), raw.count(b"\r"))
    limits.require(count, limits.ROWS, f"lines in {source}", "Average or sample the rows first.")
    text, encoding = decode(raw, source, spec.encoding, wanted)
    lines = re.sub(r"\r\n?", "\n", text).split("\n")
    separator, first = _locate(lines, spec, wanted)
    reader = _split(lines[first:], separator)

    def numbered() -> Iterator[tuple[int, list[str]]]:
        line = first + 1
        try:
            for row in reader:
                end = first + reader.line_num  # type: ignore[attr-defined]
                if end > line and any(cell.count(separator) >= len(row) for cell in row):
                    raise csv.Error("a quote that is opened here swallows the lines below")
                yield line, row
                line = end + 1
        except csv.Error as error:
            raise InputError(f"{source}, line {line}: {error}. Check its quotes.") from None

    table = header.assemble(source, numbered(), ragged=separator != " ")
    spelled = {mark: name for name, mark in _NAMED.items()}.get(separator, separator)
    table.reading = {"encoding": encoding, "separator": spelled, "header": str(first + 1)}
    return table
