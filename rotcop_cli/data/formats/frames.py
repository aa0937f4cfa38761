"""Data frames, and the formats that hold one: Parquet, Stata and NetCDF."""

import io
import json
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rotcop_cli import limits
from rotcop_cli.config.schema import Data
from rotcop_cli.data import cells
from rotcop_cli.data.cells import Cells, as_text
from rotcop_cli.data.table import Table, folded
from rotcop_cli.errors import InputError

INDEX_TIME = "(index)"  # the time column of a frame whose index is of dates, and has no name
FEWER = "Keep only the columns and rows that you need."


def _cells(column: Any) -> Cells:
    """Of a pandas series."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        values = column.to_numpy().astype(float if column.dtype.kind == "f" else column.dtype.name)
        return cells.of(pa.array(values, from_pandas=True))
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        return cells.of(pa.array(column.to_numpy().astype("datetime64[s]"), from_pandas=True))
    try:
        which, distinct = column.factorize()
    except TypeError:  # of lists or the like
        which, distinct = column.astype(str).factorize()
    return cells.of([*map(as_text, distinct), ""]).take(which % (len(distinct) + 1))


def from_frame(frame: Any, source: str) -> Table:
    limits.require(len(frame), limits.ROWS, f"rows in {source}", FEWER)
    if frame.index.name is None and frame.index.inferred_type in ("datetime64", "period", "date"):
        frame = frame.rename_axis(INDEX_TIME)
    if levels := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(levels)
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
    """A column is unpacked only when it is asked for, and once its size is known."""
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
    return Table(source, names, column, file.metadata.num_rows, lambda r: f"{source}, row {r + 1}")


def read_stata(raw: bytes, source: str, spec: Data, wanted: Sequence[str]) -> Table:
    """Labelled values stay numbers, since only those have an order."""
    import pandas as pd

    reader = pd.read_stata(io.BytesIO(raw), convert_categoricals=False, iterator=True)
    with warnings.catch_warnings(action="ignore"), reader:
        return from_frame(reader.read(limits.ROWS + 1), source)


def read_netcdf(raw: bytes, source: str, spec: Data, wanted: Sequence[str]) -> Table:
    """A row for each point of the dimensions that the wanted variables, or the most, lie on."""
    try:
        import h5netcdf  # noqa: F401
        import xarray as xr
    except ImportError:
        raise InputError(
            f'{source} is NetCDF, which needs an extra. In the checkout: pip install ".[netcdf]"'
        ) from None
    engine = "scipy" if raw.startswith(b"CDF") else "h5netcdf"
    options = {"engine": engine, "decode_timedelta": False}
    with warnings.catch_warnings(action="ignore"):
        with xr.open_dataset(
            io.BytesIO(raw), decode_cf=False, create_default_indexes=False, **options
        ) as bare:
            for size in bare.sizes.values():  # opening it in full reads the coordinates
                limits.require(size, limits.ROWS, f"rows in {source}", FEWER)
        with xr.open_dataset(io.BytesIO(raw), **options) as data:
            asked = [name for name in data.data_vars if folded(str(name)) in map(folded, wanted)]
            shapes = [frozenset(data[name].dims) for name in asked or data.data_vars]
            dims = (
                frozenset().union(*shapes)
                if asked
                else max(shapes, key=lambda s: len(s) * shapes.count(s))
            )
            data = data.drop_dims(set(data.dims) - dims)
            data = data.drop_vars(
                [
                    n
                    for n in data.data_vars
                    if asked and n not in asked and set(data[n].dims) == dims
                ]
            )
            rows = math.prod(data.sizes.values())
            limits.require(rows, limits.ROWS, f"rows in {source}", FEWER)
            size = rows * sum(variable.dtype.itemsize for variable in data.variables.values())
            limits.require(size, limits.FILE_BYTES, f"bytes in {source}", FEWER)
            return from_frame(data.to_dataframe().reset_index(), source)
