"""Text cells as numbers, with missing values and either decimal mark."""

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rotcop_cli.data import cells
from rotcop_cli.data.cells import Cells
from rotcop_cli.data.values import marks
from rotcop_cli.errors import InputError
from rotcop_cli.numerics import Array

MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a", "<na>", "nat", "missing"}
MISSING |= {".", "..", ":", "-", "--", "---", "\u2013", "\u2014", "\\n"}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_SPACED = re.compile(r"[-+]?\d{1,3}([ \xa0\u202f\u2009'\u2019]\d{3})+([.,]\d*)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?")
    for mark, other in (".,", ",.")
}


def blank_missing(column: Cells, declared: Sequence[str]) -> Cells:
    """Replace every spelling of a missing value by an empty cell."""
    last = cells.end_bytes(column)[1]
    if not declared and ((last >= ord("0")) & (last <= ord("9"))).all():
        return column
    missing = MISSING | {word.strip().lower() for word in declared}
    return cells.blanked(column, cells.among(pc.utf8_lower(column), missing - {""}))


def canonical(text: str) -> str:
    return repr(float(text)) if _PLAIN.fullmatch(text) else text


def looks_numeric(column: Cells) -> Array:
    """Which cells are numbers, with or without marks. Among numbers, a trace is one too."""
    found = cells.matching(column, f"^{marks.VALUE}$")
    return found | cells.matching(column, f"^{marks.TRACE}$") if found.any() else found


def numeric_share(column: Cells) -> float:
    """The share of numbers among the cells that are not missing."""
    column = blank_missing(column, ())
    return float(looks_numeric(column).sum() / max(cells.filled(column).sum(), 1))


def _with_mark(column: Cells, mark: str) -> Iterator[str]:
    marked = column.filter(pc.match_substring(column, mark))
    for first in range(0, len(marked), 1000):
        yield from marked[first : first + 1000].to_pylist()


def decimal_mark(columns: Sequence[Cells], source: str, separator: str | None) -> str:
    """The decimal mark, if some value proves it. 1,234 alone proves nothing."""
    doubtful = {}
    for mark, other in (".,", ",."):
        for column in columns:
            for cell in _with_mark(column, mark):
                if cell[-1].isdigit():
                    if not _GROUPED[mark].fullmatch(cell):
                        if other not in cell[cell.rindex(mark) :] and cell.count(mark) == 1:
                            return mark
                    elif other in cell or cell.count(mark) > 1:
                        return other
                    else:
                        doubtful[mark] = cell
    if "," not in doubtful and not (doubtful and separator == ";"):
        return "."
    # Nobody writes thousands in every cell of a column, and if they did the ranks would stand.
    mark, marked = (
        next(iter(doubtful)),
        (cells.matching(c, "[.,]")[cells.filled(c)] for c in columns),
    )
    if separator == ";" and len(doubtful) == 1 and all(x.all() or not x.any() for x in marked):
        return mark
    raise InputError(
        f"{source}: the mark in {doubtful.get(',') or doubtful['.']} could be a decimal mark or a "
        "thousands mark. Set data.decimal to '.' or ','."
    )


def parse(
    column: Cells, decimal: str, declared: Sequence[str], where: Callable[[int], str]
) -> Array:
    """Read cells as numbers, with NaN for empty ones and for declared codes in any spelling."""
    values, plain = None, pc.replace_substring(column, ",", ".") if decimal == "," else column
    if decimal == "." or not cells.mask(pc.match_substring(column, ".")).any():
        with contextlib.suppress(pa.ArrowInvalid):
            numbers = pc.if_else(pc.equal(plain, ""), None, plain).cast(pa.float64())
            values = np.array(numbers.to_numpy(zero_copy_only=False))
    if values is None:
        texts, which = cells.encoded(column)
        values = np.array([_number(text, decimal) for text in texts.to_pylist()])[which]
    for row in np.flatnonzero(np.isinf(values))[:1].tolist():
        cell = column[row].as_py()
        limit = " For a detection limit, set data.censored: true." * (cell[0] in marks.SIDES)
        raise InputError(
            f"{where(row)}: {cell[:60]!r} is not a number. Correct it, add it to "
            f"data.missing to drop such rows, or set data.decimal.{limit}"
        )
    values = _as_typed(values)
    values[np.isin(values, of_words(declared, decimal))] = np.nan
    return values


def of_words(words: Sequence[str], decimal: str) -> list[float]:
    """The numbers among a config's words, written with a point or with the file's own mark."""
    return [_number(word, mark) for word in words for mark in {".", decimal}]


def _as_typed(values: Array) -> Array:
    """Undo a passage through single precision, which turns 0.1 into 0.10000000149.

    Every value must be the single-precision neighbour of a decimal with few digits.
    """
    known = ~np.isnan(values)
    for some in (values[known][:100], values[known]):
        distinct, which = np.unique(some, return_inverse=True)
        with np.errstate(over="ignore"):
            single = distinct.astype(np.float32)
        if not np.allclose(single, distinct, rtol=6e-9, atol=0):  # as if printed to nine digits
            return values
        typed = np.array([float(f"{value:.7g}") for value in single])
        if (typed.astype(np.float32) != single).any():
            return values
    values[known] = np.where(distinct % 1 == 0, distinct, typed)[which]
    return values


def _number(cell: str, decimal: str) -> float:
    """A cell's number, or infinity if it holds none."""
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
