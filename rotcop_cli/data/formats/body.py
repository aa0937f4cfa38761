"""Tell the data from what else lies below a header: notes, totals, titles and further tables."""

import itertools
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from rotcop_cli.data import cells
from rotcop_cli.data.cells import Cells
from rotcop_cli.data.formats import header
from rotcop_cli.data.table import Table
from rotcop_cli.data.values import numbers
from rotcop_cli.errors import InputError
from rotcop_cli.numerics import Array

BLOCK = "block"  # the column that holds each block's title
_EDGE_ROWS = 50  # at most so many rows of words lie just below a header
_WIDEST = 50  # beyond the header's width, cells are only counted


@dataclass(frozen=True)
class Body:
    columns: list[Cells]
    lines: Array
    lengths: Array  # each row's number of fields
    widths: Array  # the same, without empty ones at its end

    @classmethod
    def of_columns(cls, columns: list[Cells], lines: Array) -> "Body":
        columns, widths = (
            list(map(cells.trimmed, columns)),
            np.zeros(len(lines), int),
        )
        for count, column in enumerate(columns, 1):
            widths[cells.filled(column)] = count
        return cls(columns, lines, np.full(len(lines), len(columns)), widths)

    @classmethod
    def of_rows(cls, numbered: Iterable[tuple[int, list[str]]], width: int) -> "Body":
        parts, numbered = [], iter(numbered)
        while block := list(itertools.islice(numbered, 20_000)):
            lines, rows = zip(*block, strict=True)
            columns = itertools.islice(itertools.zip_longest(*rows, fillvalue=""), width + _WIDEST)
            part = cls.of_columns([cells.of(column) for column in columns], np.array(lines))
            parts.append(replace(part, lengths=np.array(list(map(len, rows)))))
        return cls.join(parts)

    @classmethod
    def join(cls, parts: list["Body"]) -> "Body":
        parts = [cls([cells.of([])], *np.zeros((3, 0), int)), *parts]
        columns = [
            cells.stacked(
                p.columns[i] if i < len(p.columns) else cells.repeated("", len(p.lines))
                for p in parts
            )
            for i in range(max(len(part.columns) for part in parts))
        ]
        counts = (
            np.concatenate([getattr(p, n) for p in parts]) for n in ("lines", "lengths", "widths")
        )
        return cls(columns, *counts)

    def row(self, i: int) -> list[str]:
        return [column[int(i)].as_py() for column in self.columns]


def _title(row: list[str]) -> str:
    """The text of a row that holds nothing else."""
    texts = [cell for cell in row if cell.strip()]
    return texts[0].strip() if len(texts) == 1 and header.is_words(texts) else ""


def assemble(
    source: str, word: str, head: list[list[str]], index: int, body: Body, ragged: bool = True
) -> Table:
    """Make a table from the header `head[index]` and the `body` of rows below it.

    With `ragged`, a row may omit its empty last cells.
    """
    (names, top, last), skipped = header.headings(head, index), Counter[str]()
    keep, first = (body.widths > 0) & (np.arange(len(body.lines)) >= last - index), body.columns[0]
    own = [cell.strip() for cell in head[index]] if index < len(head) else []
    again = keep & (body.widths == header.width(own))
    for column, name in zip(body.columns, own, strict=False):
        again &= cells.among(column, [name]) if again.any() else False

    def skip(reason: str, rows: Array) -> None:
        skipped[reason] += int(keep[rows].sum())
        keep[rows] = False

    skip("repeated header", again)
    marked = np.flatnonzero(
        cells.mask(pc.or_(pc.starts_with(first, "#"), pc.starts_with(first, "//")))
    )
    skip("comment", marked[[bool(header.COMMENT.match(t)) for t in first.take(marked).to_pylist()]])
    filled, warnings = sum(map(cells.filled, body.columns), np.zeros(1, np.int32)), []
    titles: dict[int, str] = {}
    rows = np.flatnonzero(keep | again)
    for place in np.flatnonzero(filled[rows[:-1]] == 1).tolist():
        i, below = rows[place : place + 2]
        if again[below] and (title := _title(body.row(i))):
            titles[i] = title
        elif _begins_table(body, rows[place : place + 3], filled) and place > 2:
            warnings.append(
                f"{source} is read up to {word} {body.lines[i]}, where another table begins. "
                f"To read that one instead, set data.header: {body.lines[below]}."
            )
            skip("of another table", np.arange(i, len(keep)))
            break
    skip("title of a block", np.array(list(titles), int))

    rows = np.flatnonzero(keep)
    start, stop = 0, len(rows)
    while stop and body.widths[rows[stop - 1]] == 1 and header.is_words(body.row(rows[stop - 1])):
        stop -= 1
    while start < min(stop - 1, _EDGE_ROWS) and header.is_words(body.row(rows[start])):
        start += 1
    skip("note below the data", rows[stop:])
    skip("no numbers, just below the header", rows[:start])
    if not len(rows := rows[start:stop]):
        raise InputError(f"{source} has no rows below its header. Check the file and data.header.")

    # R writes row names with no heading over them.
    one_more = (body.widths[rows] == len(names) + 1).all()
    if one_more and len(pc.unique(first.take(rows))) == len(rows):
        names.insert(0, "")
    short = (body.lengths[rows] < header.width(names)) & (not ragged)
    for i in rows[_overflows(body, rows, len(names)) | short][:1]:
        raise InputError(
            f"{source}, {word} {body.lines[i]}: {body.widths[i]} fields, but the header has "
            f"{header.width(names)}. Quote values that hold the separator, or set data.separator "
            "or data.header."
        )
    columns = [*body.columns, *[cells.repeated("", len(keep))] * len(names)]
    table = Table(
        source,
        names,
        lambda i: columns[i] if keep.all() else columns[i].take(rows),
        len(rows),
        lambda row: f"{source}, {word} {body.lines[rows[row]]}",
        skipped={reason: count for reason, count in skipped.items() if count},
        warnings=warnings,
        index=["column 1"] if names[:1] == [""] else [],
    )
    above = next((_title(row) for row in reversed(head[:top]) if header.width(row)), "")
    if len({above, *titles.values()} - {""}) > 1 and not table.matches(BLOCK):
        which = np.searchsorted(list(titles), rows)
        table = table.having(BLOCK, cells.of([above or "first", *titles.values()]).take(which))
        table.blocks = f"{source}, {word} {body.lines[min(titles)]}"
    return _with_keys_apart(table)


def _overflows(body: Body, rows: Array, count: int) -> Array:
    """Which rows have more than `count` fields. Words after a row's last number are a remark."""
    long = body.widths[rows] > count
    if count and long.any():
        last, *more = (column.take(rows[long]) for column in body.columns[count - 1 :])
        words = cells.filled(numbers.blank_missing(more[0], ()))
        words &= ~np.any([numbers.looks_numeric(column) for column in more], axis=0)
        long[long] = ~(numbers.looks_numeric(last) & words)
    return long


def _begins_table(body: Body, rows: Array, filled: Array) -> bool:
    """Whether three rows are a title, a header and data."""
    if len(rows) < 3 or filled[rows[1]] < 3 or not _title(body.row(rows[0])):
        return False
    return header.is_words(body.row(rows[1])) and not header.is_words(body.row(rows[2]))


def _with_keys_apart(table: Table) -> Table:
    """Split Eurostat's first column into its keys, and take the flags off its values."""
    if not (keys := header.split_key(table.names[0] if table.names else "")):
        return table

    def column(i: int) -> Cells:
        if i < len(keys):
            return cells.mapped(
                table.cells(0), lambda text: [*text.split(","), *[""] * i][i].strip()
            )
        return pc.replace_substring_regex(table.cells(i - len(keys) + 1), r"^(\S+) +[a-z]+$", r"\1")

    return replace(table, names=[*keys, *table.names[1:]], cells=column)
