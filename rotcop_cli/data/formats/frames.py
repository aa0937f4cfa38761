"""Data frames, in memory or in a Parquet file."""

import io
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rotcop_cli import limits
from rotcop_cli.config.schema import Data
from rotcop_cli.data import cells
from rotcop_cli.data.cells import Cells, as_text
from rotcop_cli.data.table import Table
from rotcop_cli.data.times.column import unit_of
from rotcop_cli.errors import InputError

INDEX_TIME = "(index)"  # the time column of a frame whose index is of dates, and has no name
FEWER = "Keep only the columns and rows that you need."


def _cells(column: Any) -> Cells:
    """A pandas series as text cells. Single precision gives the decimals that were typed."""
    if column.dtype.kind in "iuf":
        width = getattr(column.dtype, "itemsize", 8)
        kind = f"f{min(max(width, 4), 8)}" if column.dtype.kind == "f" else f"{column.dtype.kind}8"
        return cells.of(pa.array(column.to_numpy(kind, na_value=0), mask=column.isna().to_numpy()))
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        return cells.of(pa.array(column.to_numpy().astype("datetime64[s]"), from_pandas=True))
    if getattr(column.dtype, "tz", None):
        local = column.dt.tz_localize(None)
        minutes = _cells((local - column.dt.tz_convert(None)).dt.total_seconds() // 60)
        return pc.binary_join_element_wise(_cells(local), cells.mapped(minutes, _offset), "")
    try:
        which, distinct = column.factorize()
    except TypeError:  # of lists or the like
        which, distinct = column.astype(str).factorize()
    return cells.of([*map(as_text, distinct), ""]).take(which % (len(distinct) + 1))


def _offset(minutes: str) -> str:
    """An offset from UTC as times are written with it, such as +05:30."""
    hours, rest = divmod(abs(int(minutes or 0)), 60)
    return minutes and f"{'-' if minutes[0] == '-' else '+'}{hours:02}:{rest:02}"


def _is_dated(index: Any, level: int) -> bool:
    """Whether a level of an index holds dates, as such or as text."""
    labels = index.get_level_values(level)[:1000].to_series()
    return labels.dtype.kind not in "iuf" and unit_of(_cells(labels)) not in (None, "number")


def from_frame(frame: Any, source: str) -> Table:
    limits.require(len(frame), limits.ROWS, f"rows in {source}", FEWER)
    index = [
        name if name is not None else INDEX_TIME if _is_dated(frame.index, level) else None
        for level, name in enumerate(frame.index.names)
    ]
    if levels := [name for name in index if name is not None and name not in frame.columns]:
        frame = frame.rename_axis(index).reset_index(levels)
    names = [
        " ".join(map(as_text, name)).strip() if isinstance(name, tuple) else as_text(name)
        for name in frame.columns
    ]
    return Table(
        source,
        names,
        lambda i: _cells(frame.iloc[:, i]),
        len(frame),
        lambda r: f"{source}, row {r + 1}",
        index=[as_text(name) for name in index if name is not None],
    )


def from_anything(data: Any) -> Table:
    import pandas as pd

    try:
        frame = data.to_pandas() if hasattr(data, "to_pandas") else pd.DataFrame(data)
    except (TypeError, ValueError):
        frame = None
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise InputError("The data hold no rows. Give a data frame with named columns, or a file.")
    return from_frame(frame, "the data frame")


def read_parquet(raw: bytes, source: str, spec: Data, wanted: Sequence[str]) -> Table:
    """Open a Parquet file. A column is unpacked only on demand, once its size is checked."""
    import pandas as pd
    from pyarrow import parquet

    fields = parquet.ParquetFile(io.BytesIO(raw)).schema_arrow
    file = parquet.ParquetFile(io.BytesIO(raw), read_dictionary=fields.names)
    groups = [file.metadata.row_group(g) for g in range(file.num_row_groups)]
    parts = [group.column(c) for group in groups for c in range(group.num_columns)]
    limits.require(file.metadata.num_rows, limits.ROWS, f"rows in {source}", FEWER)
    unpacked = 0

    def allow(size: int) -> None:
        nonlocal unpacked
        limits.require(unpacked + size, limits.FILE_BYTES, f"bytes in {source}", FEWER)
        unpacked += size

    def column(i: int) -> Cells:
        name, details = fields.names[i], fields.field(i).metadata or {}
        allow(
            sum(
                p.total_uncompressed_size
                for p in parts
                if f"{p.path_in_schema}.".startswith(f"{name}.")
            )
        )
        try:
            values = file.read([name], use_threads=False).column(0)
            for chunk in values.chunks if pa.types.is_dictionary(values.type) else ():
                allow(pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0)
            if details.get(b"ARROW:extension:name") == b"pandas.period":
                ordinals = values.fill_null(-(2**63)).to_numpy()
                freq = json.loads(details[b"ARROW:extension:metadata"])["freq"]
                return _cells(pd.Series(pd.PeriodIndex.from_ordinals(ordinals, freq=freq)))
            return _cells(values.to_pandas())
        except (pa.ArrowException, OSError, ValueError) as error:
            raise InputError(
                f"{source}: column {name} is damaged ({error}). Export it again."
            ) from None

    def title(field: Any) -> str:
        dated = pa.types.is_temporal(field.type) or "period" in f"{field.type} {field.metadata}"
        return (
            (INDEX_TIME if dated else "") if field.name.startswith("__index_level_") else field.name
        )

    names = list(map(title, fields))
    table = Table(source, names, column, file.metadata.num_rows, lambda r: f"{source}, row {r + 1}")
    index = (fields.pandas_metadata or {}).get("index_columns", [])
    table.index = [table.title(i) for i, name in enumerate(fields.names) if name in index]
    return table
