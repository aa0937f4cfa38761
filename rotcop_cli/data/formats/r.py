"""R's files: one object in an .rds, or several in an .rda."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rotcop_cli.config.schema import Data
from rotcop_cli.data.formats.frames import from_frame
from rotcop_cli.data.table import Table, folded
from rotcop_cli.data.times import zones
from rotcop_cli.data.times.timeline import DAY, HOUR
from rotcop_cli.errors import InputError, listing, no_such

MATRIX_TIME = "(step)"  # the time column of a list of matrices


def _numbers(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _moments(seconds: Any, zone: str, doubts: list[str]) -> Any:
    """Convert R's POSIXct times.

    R stores no zone for local times, but dates show by all beginning at one hour, or at two with
    summer time.
    """
    import pandas as pd

    clocks = np.unique(seconds[np.isfinite(seconds)] % DAY)
    offsets = (clocks + DAY / 2) % DAY - DAY / 2
    if not zone and len(clocks) and np.ptp(offsets) <= HOUR and abs(offsets).max() < 10 * HOUR:
        seconds = np.round(seconds / DAY) * DAY
    elif not zone and len(clocks):
        doubts.append(
            "Its times name no zone, and are read as UTC. If they are local, set data.timezone."
        )
    return pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zones.named(zone or "UTC"))


def _broken_down(parts: Any, _: Any) -> Any:
    """Convert R's POSIXlt times, which hold the local time field by field."""
    import pandas as pd

    fields = {"year": "year", "month": "mon", "day": "mday", "hour": "hour", "minute": "min"}
    frame = pd.DataFrame({ours: _numbers(parts[theirs]) for ours, theirs in fields.items()})
    return pd.DatetimeIndex(pd.to_datetime(frame + np.array([1900, 1, 0, 0, 0]), errors="coerce"))


def _frame(columns: Any, attributes: Any) -> Any:
    """An R data frame as pandas holds it.

    A column may be a matrix, as `scale` leaves it. A column of any other make is left out.
    """
    import pandas as pd

    found: dict[str, Any] = {}
    for name, values in columns.items():
        if isinstance(values, list | Mapping | pd.DataFrame):
            continue
        if np.ndim(values) == 2:
            own = np.asarray(values).T
            found |= {f"{name}.{i}" if len(own) > 1 else name: x for i, x in enumerate(own, 1)}
        elif np.ndim(values) == 1:
            masked = np.ma.isMaskedArray(values) and values.dtype.kind in "biuf"
            found[name] = _numbers(values) if masked else _unlabelled(values)
    frame, names = pd.DataFrame(found), np.asarray(attributes.get("row.names", []))
    return frame.set_axis(names) if names.dtype.kind in "UO" and len(names) == len(frame) else frame


def _unlabelled(values: Any) -> Any:
    """A column without the names of its elements. Times keep their zone."""
    return values.array if hasattr(values, "tz") else getattr(values, "values", values)


def read(raw: bytes, source: str, spec: Data, wanted: Sequence[str]) -> Table:
    import pandas as pd
    import rdata

    def moments(values: Any, attributes: Any) -> Any:
        zone = spec.timezone or next(iter(attributes.get("tzone", [])), "")
        return _moments(_numbers(values), zone, doubts)

    doubts: list[str] = []
    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP) | {
        "Date": lambda values, _: pd.to_datetime(_numbers(values), unit="D"),
        "POSIXct": moments,
        "POSIXlt": _broken_down,
        "data.frame": _frame,
    }
    several, reading = raw.startswith(b"RD"), {}
    with warnings.catch_warnings(action="ignore"):
        parsed = rdata.parser.parse_data(raw, extension=".rda" if several else ".rds")
        content = rdata.conversion.convert(parsed, classes)
    if several:
        reading["member"] = name = _choose(content, source, spec, wanted)
        content = content[name]
    frame = content if isinstance(content, pd.DataFrame) else _stack_matrices(content, source, spec)
    table = from_frame(frame, source)
    table.reading, table.warnings = reading, [f"{source}: {doubt}" for doubt in doubts[:1]]
    return table


def _choose(objects: dict[str, Any], source: str, spec: Data, wanted: Sequence[str]) -> str:
    if spec.member is not None:
        if spec.member not in objects:
            raise no_such("data.member", spec.member, objects)
        return spec.member
    names = {
        str(name): {folded(str(column)) for column in found.columns}
        for name, found in objects.items()
        if hasattr(found, "columns")
    }
    fitting = [name for name, own in names.items() if own >= set(map(folded, wanted))]
    if len(choices := fitting or list(names) or list(objects)) != 1:
        raise InputError(f"{source} holds {listing(choices)}. Choose one with data.member.")
    return str(choices[0])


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
