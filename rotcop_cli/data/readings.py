"""Rows on their way to a panel: placed in time, and still in their own units."""

from dataclasses import dataclass, fields, replace

import numpy as np

from rotcop_cli.numerics import Array


@dataclass(frozen=True)
class Readings:
    step: Array  # (rows,)
    values: Array  # (rows, m), with NaN for what is missing
    side: Array  # (rows, m) -1 or 1 where a value is only known to be below or above; else 0
    when: Array  # (rows,) each row's own time
    unit: Array | None = None

    def __getitem__(self, rows: Array) -> "Readings":
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{k: v[rows] for k, v in columns.items() if v is not None})

    def averaged(self, how: str) -> "Readings":
        """One row for each step and unit. Each variable is averaged over the readings that it has.

        A limit counts as a reading, and the average is beyond a limit only if all readings are.
        """
        import pandas as pd

        own = self[np.lexsort(self.values.T)]  # lest rounding depend on the file's order
        values = pd.DataFrame(own.values).groupby([own.step, own.unit]).agg(how)
        sides = pd.DataFrame(np.where(np.isnan(own.values), np.nan, own.side))
        side = np.trunc(sides.groupby([own.step, own.unit]).mean().fillna(0).to_numpy())
        step, unit = (values.index.get_level_values(level).to_numpy() for level in (0, 1))
        return Readings(step, values.to_numpy(), side.astype(np.int8), step, unit.astype(str))
