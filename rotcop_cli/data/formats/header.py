"""Find the header among notes, and the data among the rows below it."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from rotcop_cli.data.table import Table, folded
from rotcop_cli.errors import InputError

SEARCHED_LINES = 3000

_NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
_COMMENT = re.compile(r"(#(?!N/A|NUM!|VALUE!|DIV/0!|REF!)+|//)\s*")


def _width(row: Sequence[str]) -> int:
    width = len(row)
    while width and not row[width - 1].strip():
        width -= 1
    return width


def _names(row: Sequence[str]) -> list[str]:
    names = [cell.strip() for cell in row]
    if names and (mark := _COMMENT.match(names[0])):
        names[0] = names[0][mark.end() :].strip('#" ')
    return names


def best_header(rows: list[list[str]], wanted: Sequence[str]) -> tuple[tuple[int, int], int]:
    """The score and the index of the likeliest header.

    That is the first row with the most wanted names; failing that, the one with the most words
    that stands over rows of numbers.
    """
    targets, best, where = {folded(name) for name in wanted}, (0, 0), 0
    filled = [i for i, row in enumerate(rows) if _width(row)]
    numbers = [sum(bool(_NUMERIC.fullmatch(c.strip())) for c in rows[i]) for i in filled]
    for place, index in enumerate(filled):
        if numbers[place] >= 2 and best > (0, 1):
            continue  # a row of data, below a likelier header
        names = _names(rows[index])
        over_numbers = any(
            numbers[later] >= 2 and _width(rows[filled[later]]) <= len(names) + 1
            for later in range(place + 1, min(place + 30, len(filled)))
        )
        words = sum(map(bool, names)) - numbers[place] if over_numbers else 0
        score = (len(targets & {folded(name) for name in names}), words)
        if score > best:
            best, where = score, index
    return best, where


def assemble(source: str, numbered: Iterable[tuple[int, list[str]]], ragged: bool = True) -> Table:
    """From (line, cells), with the header first. `ragged` lets rows omit empty last cells."""
    numbered = iter(numbered)
    _, header = next(numbered, (0, []))
    names, skipped = _names(header), Counter[str]()
    rows, lines = [], []
    for line, row in numbered:
        first = row[0].strip() if row else ""
        if not first and not _width(row):
            continue
        if row == header:
            skipped["repeated header"] += 1
        elif first[:1] in "#/" and _COMMENT.match(first):
            skipped["comment"] += 1
        else:
            rows.append(row)
            lines.append(line)
    while rows and _width(rows[-1]) == 1 and not _NUMERIC.match(rows[-1][0].strip()):
        rows.pop(), lines.pop()
        skipped["note below the data"] += 1
    while len(rows) > 1 and not any(_NUMERIC.match(cell.strip()) for cell in rows[0]):
        rows.pop(0), lines.pop(0)
        skipped["no numbers, just below the header"] += 1
    if not rows:
        raise InputError(f"{source} has no rows below its header. Check the file and data.header.")

    # R writes row names with no heading over them.
    one_more = all(_width(row) == len(names) + 1 for row in rows)
    if one_more and len({row[0] for row in rows}) == len(rows):
        names.insert(0, "")
    width, named = len(names), _width(names)
    for line, row in zip(lines, rows, strict=True):
        if len(row) == width:
            continue
        if _width(row) > width or not (ragged or len(row) >= named):
            raise InputError(
                f"{source}, line {line}: {_width(row)} fields, but the header has {named}. "
                "Quote values that hold the separator, or set data.separator or data.header."
            )
        row += [""] * (width - len(row))
    return Table(
        source, names, lambda i: [row[i].strip() for row in rows], lines, {}, dict(skipped)
    )
