"""Workbooks, Parquet, R's .rds files and data frames."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Sequence
from typing import Any

import numpy as np

from rotcop_cli import limits
from rotcop_cli.config.schema import Data
from rotcop_cli.data.formats import header
from rotcop_cli.data.table import Table, as_text, folded
from rotcop_cli.errors import InputError, listing, no_such

MATRIX_TIME = "(step)"  # the time column of a list of matrices
INDEX_TIME = "(index)"  # that of a frame whose index is of dates, and has no name
_FEWER = "Average or sample the rows first."


def from_frame(frame: Any, source: str) -> Table:
    limits.require(len(frame), limits.ROWS, f"rows in {source}", _FEWER)
    if frame.index.name is None and frame.index.inferred_type in ("datetime64", "period", "date"):
        frame = frame.rename_axis(INDEX_TIME)
    if levels := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(levels)

    def cells(i: int) -> list[str]:
        column = frame.iloc[:, i]
        return ["" if gap else as_text(v) for v, gap in zip(column, column.isna(), strict=True)]

    names = [as_text(name) for name in frame.columns]
    return Table(source, names, cells, range(1, len(frame) + 1), line_word="row")


def from_anything(data: Any, spec: Data) -> Table:
    import pandas as pd

    try:
        frame = data.to_pandas() if hasattr(data, "to_pandas") else pd.DataFrame(data)
    except (TypeError, ValueError):
        frame = None
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise InputError("The data hold no rows. Give a data frame with named columns, or a file.")
    return from_frame(frame, "the data frame")


def read_parquet(raw: bytes, source: str, spec: Data, wanted: Sequence[str]) -> Table:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(raw))
    limits.require(file.metadata.num_rows, limits.ROWS, f"rows in {source}", _FEWER)
    return from_frame(file.read(use_threads=False).to_pandas(), source)


def read_xlsx(raw: bytes, source: str, spec: Data, wanted: Sequence[str]) -> Table:
    import openpyxl

    unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist())
    limits.require(unpacked, limits.FILE_BYTES, f"bytes in {source}", _FEWER)
    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    sheets = [s for s in book.worksheets if not spec.sheet or folded(s.title) == folded(spec.sheet)]
    if not sheets:
        raise no_such("data.sheet", spec.sheet, book.sheetnames)

    def rows(sheet: Any) -> Any:
        sheet.reset_dimensions()
        return ([as_text(cell) for cell in row] for row in sheet.iter_rows(values_only=True))

    samples = [list(itertools.islice(rows(sheet), header.SEARCHED_LINES)) for sheet in sheets]
    found = [header.best_header(sample, wanted) for sample in samples]
    best = max(score for score, _ in found)
    rivals = [i for i, (score, _) in enumerate(found) if score[0] == best[0] and score[1]]
    if len(rivals) > 1 and wanted:
        titles = listing(sheets[i].title for i in rivals)
        raise InputError(f"{source}: the sheets {titles} could each be the data. Set data.sheet.")
    chosen = [score for score, _ in found].index(best)
    first = spec.header - 1 if spec.header else found[chosen][1]
    numbered = itertools.islice(enumerate(rows(sheets[chosen]), 1), first, None)
    table = header.assemble(source, numbered)
    table.reading, table.line_word = (
        {"sheet": sheets[chosen].title, "header": str(first + 1)},
        "row",
    )
    return table


def read_rds(raw: bytes, source: str, spec: Data, wanted: Sequence[str]) -> Table:
    import pandas as pd
    import rdata

    def moments(values: Any, attributes: Any) -> Any:
        zone = next(iter(attributes.get("tzone", [])), "") or "UTC"
        return pd.to_datetime(values, unit="s", utc=True).tz_convert(zone).tz_localize(None)

    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP) | {
        "Date": lambda values, _: pd.to_datetime(np.ma.filled(values * 1.0, np.nan), unit="D"),
        "POSIXct": moments,
    }
    with warnings.catch_warnings(action="ignore"):
        content = rdata.conversion.convert(rdata.parser.parse_data(raw, extension=".rds"), classes)
    if isinstance(content, pd.DataFrame):
        return from_frame(content, source)
    return from_frame(_stack_matrices(content, source, spec), source)


def _stack_matrices(content: Any, source: str, spec: Data) -> Any:
    import pandas as pd

    steps = content if isinstance(content, dict) else None
    if isinstance(content, list):
        steps = dict(enumerate(content, 1))
    if not steps or len({np.shape(matrix)[1:] for matrix in steps.values()}) != 1:
        raise InputError(
            f"{source} should hold a data frame, or a list with one matrix per step, each with "
            "the same columns. Save one of those with saveRDS."
        )
    frames = []
    for matrix in steps.values():
        frame = matrix.to_pandas() if hasattr(matrix, "to_pandas") else pd.DataFrame(matrix)
        if not all(isinstance(name, str) and name for name in frame.columns):
            unnamed = [f"u{i + 1}" for i in range(frame.shape[1])]
            frame.columns = spec.columns if len(spec.columns or ()) == len(unnamed) else unnamed
        frames.append(frame.reset_index(drop=True).rename_axis(columns=None))
    labels = np.repeat([str(label) for label in steps], [len(frame) for frame in frames])
    return pd.concat(frames, ignore_index=True).assign(**{MATRIX_TIME: labels})
