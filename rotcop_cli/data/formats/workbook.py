"""Excel workbooks."""

import io
import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from rotcop_cli import limits
from rotcop_cli.config.schema import Data
from rotcop_cli.data.cells import as_text
from rotcop_cli.data.formats import body, header
from rotcop_cli.data.formats.frames import FEWER
from rotcop_cli.data.table import Table, folded
from rotcop_cli.errors import InputError, listing, no_such


def read(raw: bytes, source: str, spec: Data, wanted: Sequence[str]) -> Table:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    sheets = [s for s in book.worksheets if not spec.sheet or folded(s.title) == folded(spec.sheet)]
    if not sheets:
        raise no_such("data.sheet", spec.sheet, book.sheetnames)

    def rows(sheet: Any) -> Iterator[list[str]]:
        sheet.reset_dimensions()
        for count, row in enumerate(sheet.iter_rows(values_only=True)):
            limits.require(count, limits.ROWS, f"rows in {source}", FEWER)
            yield [as_text(cell) for cell in row]

    samples = [list(itertools.islice(rows(sheet), header.SEARCHED_LINES)) for sheet in sheets]
    found = [header.best_header(sample, wanted) for sample in samples]
    best = max(score for score, _ in found)
    rivals = [i for i, (score, _) in enumerate(found) if score[0] == best[0] and score[1]]
    if len(rivals) > 1 and wanted:
        titles = listing(sheets[i].title for i in rivals)
        raise InputError(f"{source}: the sheets {titles} could each be the data. Set data.sheet.")
    chosen = [score for score, _ in found].index(best)
    first = spec.header - 1 if spec.header else found[chosen][1]
    head = list(itertools.islice(rows(sheets[chosen]), first + 3))
    numbered = itertools.islice(enumerate(rows(sheets[chosen]), 1), first + 1, None)
    below = body.Body.of_rows(numbered, max(map(len, head), default=0))
    table = body.assemble(source, "row", head, first, below)
    table.reading = {"sheet": sheets[chosen].title, "header": str(first + 1)}
    return table
