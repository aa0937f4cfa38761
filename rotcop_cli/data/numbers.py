"""Text cells as numbers, with missing values and either decimal mark."""

import contextlib
import re
from collections.abc import Callable, Sequence

import numpy as np

from rotcop_cli.errors import InputError
from rotcop_cli.numerics import Array

MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a", "<na>", "nat", "missing"}
MISSING |= {".", "..", "-", "--", "\u2013", "\u2014", "\\n"}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_SPACED = re.compile(r"[-+]?\d{1,3}([ \xa0\u202f\u2009'\u2019]\d{3})+([.,]\d*)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?")
    for mark, other in (".,", ",.")
}
_SIDES = {"<": -1, "\u2264": -1, ">": 1, "\u2265": 1}
_CODES = {-9, -99, -99.9, -99.99, -200, -999, -999.9, -999.99, -9999, -99999, -32768}
_CODES |= {999, 999.9, 9999, 9999.9, 99999, 999999}


def blank_missing(cells: list[str], declared: Sequence[str]) -> list[str]:
    """Replace every spelling of a missing value by an empty cell."""
    missing = MISSING | {word.strip().casefold() for word in declared}
    return ["" if cell.casefold() in missing else cell for cell in cells]


def limits(cells: list[str]) -> tuple[list[str], Array]:
    """The cells without a leading < or >, and for each -1, 0 or 1 as it had one."""
    found = [cell[:1] in _SIDES and _SIDES[cell[0]] for cell in cells]
    bare = [
        cell[1:].lstrip("= ") or cell if s else cell for cell, s in zip(cells, found, strict=True)
    ]
    return bare, np.array(found, np.int8)


def decimal_mark(columns: Sequence[list[str]], source: str, separator: str | None) -> str:
    """The mark that some value proves. 1,234 alone proves nothing."""
    doubtful = {}
    for mark, other in (".,", ",."):
        for cells in columns:
            for cell in cells:
                if mark in cell and cell[-1].isdigit():
                    if not _GROUPED[mark].fullmatch(cell):
                        if other not in cell[cell.rindex(mark) :] and cell.count(mark) == 1:
                            return mark
                    elif other in cell or cell.count(mark) > 1:
                        return other
                    else:
                        doubtful[mark] = cell
    if "," not in doubtful and not (doubtful and separator == ";"):
        return "."
    raise InputError(
        f"{source}: the mark in {doubtful.get(',') or doubtful['.']} could be a decimal mark or a "
        "thousands mark. Set data.decimal to '.' or ','."
    )


def parse(
    cells: list[str], decimal: str, declared: Sequence[str], where: Callable[[int], str]
) -> Array:
    """NaN for empty cells and for declared codes, however those are spelled."""
    values = None
    if decimal == "." and re.fullmatch(r"[-+.\deE]*", "".join(cells), re.ASCII):
        with contextlib.suppress(ValueError):
            values = np.array([float(cell) if cell else np.nan for cell in cells])
    if values is None:
        values = np.array([_number(cell, decimal) for cell in cells])
    for row in np.flatnonzero(np.isinf(values))[:1]:
        limit = " For a detection limit, set data.censored: true." * (cells[row][0] in _SIDES)
        raise InputError(
            f"{where(row)}: {cells[row][:60]!r} is not a number. Correct it, add it to "
            f"data.missing to drop such rows, or set data.decimal.{limit}"
        )
    codes = [_number(word, mark) for word in declared for mark in {".", decimal}]
    values[np.isin(values, codes)] = np.nan
    return values


def _number(cell: str, decimal: str) -> float:
    """Infinity if the cell is no number."""
    if not cell:
        return np.nan
    cell, grouping = cell.replace("\u2212", "-"), "," if decimal == "." else "."
    if _SPACED.fullmatch(cell):
        cell = re.sub(r"[^-+\d.,]", "", cell)
    if grouping in cell:
        if not _GROUPED[grouping].fullmatch(cell):
            return np.inf
        cell = cell.replace(grouping, "")
    cell = cell.replace(",", ".")
    return float(cell) if _PLAIN.fullmatch(cell) else np.inf


def suspected_code(values: Array) -> tuple[float, int] | None:
    """An end value that looks like an undeclared code for missing, and how often it occurs."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) < 3:
        return None
    for end, neighbour in ((0, 1), (-1, -2)):
        value, gap = distinct[end], abs(distinct[end] - distinct[neighbour])
        apart = gap > 5 * np.median(np.diff(distinct))
        alone_below_zero = value < 0 <= distinct[neighbour] and counts[end] > 2 and value % 1 == 0
        if apart and (value in _CODES or alone_below_zero):
            return float(value), int(counts[end])
    return None
