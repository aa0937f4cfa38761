"""Find the header among notes."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

from rotcop_cli.data.table import folded

SEARCHED_LINES = 3000

_NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d[\d.,]*([eE][-+]?\d+)?[*#]*")
_DATE = re.compile(r"\s*\d{1,4}[-/][\dA-Z]")
_FIELD_FORMAT = re.compile(r"\d+[sdn]")  # of the row below the header in the USGS's files
COMMENT = re.compile(r"(#(?!N/A|NUM!|VALUE!|DIV/0!|REF!)+|//)\s*")


def width(row: Sequence[str]) -> int:
    """The number of a row's cells, without the empty ones at its end."""
    count = len(row)
    while count and not row[count - 1].strip():
        count -= 1
    return count


def _names(row: Sequence[str]) -> list[str]:
    names = [cell.strip() for cell in row]
    if names and (mark := COMMENT.match(names[0])):
        names[0] = names[0][mark.end() :].strip('#" ')
    return names


def split_key(name: str) -> list[str]:
    """The parts of a heading such as Eurostat's `unit,airpol,geo\\time`, or none."""
    keys, slash, _ = name.partition("\\")
    return [key.strip() for key in keys.split(",")] if slash and " " not in keys else []


def _years(row: Sequence[str]) -> int:
    """How many of a row's cells are years such as 2018, or 0 if it has any other number."""
    numbers = [cell.strip() for cell in row if _NUMERIC.fullmatch(cell.strip())]
    if len(numbers) < 2 or not all(
        re.fullmatch(r"(1[6-9]|2[01])\d\d", n, re.ASCII) for n in numbers
    ):
        return 0
    gaps = {int(b) - int(a) for a, b in itertools.pairwise(numbers)}
    return len(numbers) * (0 < min(gaps) <= max(gaps) <= 10 or -10 <= min(gaps) <= max(gaps) < 0)


def best_header(rows: list[list[str]], wanted: Sequence[str]) -> tuple[tuple[int, int], int]:
    """The score and the index of the likeliest header.

    That is the first row with the most wanted names; failing that, the one with the most words
    that stands over rows of numbers. A title, or the header of a few rows of metadata, has none.
    """
    targets, best, where = {folded(name) for name in wanted}, (0, 0), 0
    filled = [i for i, row in enumerate(rows) if width(row)]
    numbers = [sum(bool(_NUMERIC.fullmatch(c.strip())) for c in rows[i]) for i in filled]
    numbers = [count - _years(rows[i]) for count, i in zip(numbers, filled, strict=True)]
    # A row of data has two numbers, or a number and a date.
    is_data = [
        count > 1 or (count == 1 and any(map(_DATE.match, rows[i])))
        for count, i in zip(numbers, filled, strict=True)
    ]
    sizes = _table_sizes(rows, filled, is_data)
    least = max(sizes, default=0) / 4
    for place, index in enumerate(filled):
        if is_data[place] and best > (0, 1):
            continue  # a row of data, below a likelier header
        names = _names(rows[index])
        below = [
            row
            for later in range(place + 1, min(place + 30, len(filled)))
            if is_data[later] and width(row := rows[filled[later]]) <= len(names) + 1
        ]
        words = sum(map(bool, names)) - numbers[place] if below and sizes[place] >= least else 0
        if all(len(row) < width(names) for row in below):  # more likely a sentence than a header
            words = min(words, 2)
        score = (
            len(targets & {folded(n) for name in names for n in (name, *split_key(name))}),
            words,
        )
        if score > best:
            best, where = score, index
    return best, where


def _table_sizes(rows: list[list[str]], filled: list[int], is_data: list[bool]) -> list[int]:
    """For each filled row, the rows of data that it would head, in all places where it stands.

    A table ends where an empty line is followed by another row of names.
    """
    total, count, texts = Counter[tuple[str, ...]](), 0, [tuple(rows[i]) for i in filled]
    for place in reversed(range(len(filled))):
        total[texts[place]] += count
        row, after_gap = rows[filled[place]], filled[place] > filled[place - 1] + 1
        count += is_data[place]
        if after_gap and is_words(row) and sum(map(bool, row)) > 1 and not COMMENT.match(row[0]):
            count = 0
    return [total[text] for text in texts]


def is_words(row: Sequence[str]) -> bool:
    return width(row) > 0 and not any(map(_looks_like_data, row))


def _looks_like_data(cell: str) -> bool:
    return bool(_NUMERIC.match(cell.strip())) and not _FIELD_FORMAT.fullmatch(cell.strip())


def headings(rows: list[list[str]], index: int) -> tuple[list[str], int, int]:
    """The names, and the first and last row of the header that holds row `index`.

    A header has several levels if its top row repeats names, which the rows below tell apart.
    """
    for top in range(max(index - 2, 0), index + 1):
        upper, lower = (_names(row[: width(row)]) for row in [*rows[top : top + 2], [], []][:2])
        joined = [f"{a} {b}".strip() for a, b in zip(upper, lower, strict=False)]
        twice = len(set(filter(None, upper))) < len(list(filter(None, upper)))
        if twice and all(upper[1:]) and is_words(lower) and len(set(joined)) == len(upper):
            corner = [*rows[top + 2 : top + 3], []][0]
            if is_words(corner) and width(corner) == 1:  # the index's own name, as pandas writes it
                return [_names(corner)[0], *joined[1:]], top, top + 2
            if top + 1 >= index and all(lower[1:]) and len(set(upper[1:])) <= len(upper) // 2:
                return [lower[0] or upper[0], *joined[1:]], top, top + 1
    return _names(rows[index]) if index < len(rows) else [], index, index
