"""NetCDF files that follow the CF conventions."""

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from rotcop_cli import limits
from rotcop_cli.config.schema import Data
from rotcop_cli.data.formats.frames import FEWER, from_frame
from rotcop_cli.data.table import Table, folded
from rotcop_cli.errors import InputError

# What the NetCDF library leaves where nothing was written, by type. Bytes have no such value.
_DEFAULT_FILLS = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36}
_DEFAULT_FILLS |= {"i2": -(2**15) + 1, "i4": -(2**31) + 1, "i8": -(2**63) + 2}
_DEFAULT_FILLS |= {"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2}


def read(raw: bytes, source: str, spec: Data, wanted: Sequence[str]) -> Table:
    """Read a NetCDF file, with a row for each point of the wanted variables' dimensions.

    If none is wanted, the dimensions are those that most variables lie on.
    """
    try:
        import cftime  # noqa: F401
        import h5netcdf  # noqa: F401
        import xarray as xr
    except ImportError:
        raise InputError(
            f'{source} is NetCDF, which needs an extra. In the checkout: pip install ".[netcdf]"'
        ) from None
    options = {"decode_cf": False, "create_default_indexes": False}
    engine = "scipy" if raw.startswith(b"CDF") else "h5netcdf"
    with (
        warnings.catch_warnings(action="ignore"),
        xr.open_dataset(io.BytesIO(raw), engine=engine, **options) as stored,
    ):
        for size in stored.sizes.values():  # decoding reads the coordinates
            limits.require(size, limits.ROWS, f"rows in {source}", FEWER)
        outline = _narrowed(
            xr.decode_cf(stored, decode_times=False, decode_timedelta=False), wanted
        )
        rows = math.prod(outline.sizes.values())
        limits.require(rows, limits.ROWS, f"rows in {source}", FEWER)
        size = rows * sum(variable.dtype.itemsize for variable in outline.variables.values())
        limits.require(size, limits.FILE_BYTES, f"bytes in {source}", FEWER)

        variables = {name: _unpacked(stored.variables[name]) for name in outline.variables}
        data = xr.decode_cf(xr.Dataset(variables), decode_timedelta=False)
        return from_frame(data.to_dataframe().reset_index(), source)


def _narrowed(data: Any, wanted: Sequence[str]) -> Any:
    """The data set without other dimensions, and without the measurements that are not wanted."""
    asked = [name for name in data.data_vars if folded(str(name)) in map(folded, wanted)]
    shapes = [frozenset(data[name].dims) for name in asked or data.data_vars]
    usual = max(shapes, key=lambda shape: len(shape) * shapes.count(shape))
    dims = frozenset().union(*shapes) if asked else usual
    data = data.drop_dims(set(data.dims) - dims)
    others = [name for name in data.data_vars if name not in asked and set(data[name].dims) == dims]
    return data.drop_vars(others if asked else [])


def _unpacked(variable: Any) -> Any:
    """A variable in its own units, with NaN for every value that the conventions call missing.

    xarray knows neither the default fill nor the valid range, and its scaling leaves rounding
    errors that would put a stored 0.3 above 0.3.
    """
    stored, attributes = variable.values, dict(variable.attrs)
    if stored.dtype.kind not in "iuf":
        return variable
    scale, offset = (
        float(str(np.ravel(attributes.pop(name, neutral))[0]))
        for name, neutral in (("scale_factor", 1), ("add_offset", 0))
    )
    fill = attributes.pop("_FillValue", _DEFAULT_FILLS.get(stored.dtype.str[1:], []))
    codes = np.r_[fill, attributes.pop("missing_value", [])]
    missing = np.isin(stored, codes.astype(stored.dtype) if stored.dtype.kind == "f" else codes)
    if str(attributes.pop("_Unsigned", "")).lower() == "true":
        stored = stored.astype(stored.dtype.str.replace("i", "u"))

    values = stored
    if (scale, offset) != (1, 0):
        digits = max(len(np.format_float_positional(x).split(".")[1]) for x in (scale, offset))
        values = stored.astype(str).astype(float) if stored.dtype.kind == "f" else stored
        values = np.round(values * scale + offset, digits + 9 * (stored.dtype.kind == "f"))
    ends = attributes.get("valid_range", [attributes.get(f"valid_{n}") for n in ("min", "max")])
    for end, is_beyond in zip(ends, (np.less, np.greater), strict=True):
        if isinstance(end, np.number):
            # A limit is in the stored units, unless it is a float and those are whole numbers.
            unpacked = end.dtype.kind == "f" and stored.dtype.kind != "f"
            limit = float(str(end)) if unpacked else end.astype(stored.dtype)
            missing |= is_beyond(values if unpacked else stored, limit)
    values = np.where(missing, np.nan, values) if missing.any() else values
    return type(variable)(variable.dims, values, attributes)
