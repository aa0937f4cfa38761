"""A mixture of rotations with its rows: what all chains of a fit share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rotcop_cli.copulas import corners, density
from rotcop_cli.copulas.density import Rows
from rotcop_cli.kernels import theta_table
from rotcop_cli.numerics import Array


class Data(NamedTuple):
    rows: Rows
    starts: Array  # (T + 1,) step t holds rows starts[t] up to starts[t + 1]
    corners: Array  # (K,) codes


@dataclass(frozen=True)
class Problem:
    prior: Any  # a named tuple with `excess_max`
    family: str
    corners: tuple[str, ...]
    u: Array  # (rows, m)
    starts: Array
    per_octave: int | None = None  # the table's nodes; by default to suit the rows

    @cached_property
    def _rows(self) -> Rows:
        return density.prepare(self.family, self.u, int(np.diff(self.starts).max()))

    def data(self) -> Data:
        """The rows as kernels read them, with scratch for one chain."""
        rows = self._rows._replace(work=np.zeros_like(self._rows.work))
        return Data(rows, self.starts.astype(np.int64), corners.codes(self.corners))

    @cached_property
    def table(self) -> theta_table.ThetaTable:
        per_octave = self.per_octave or theta_table.per_octave_for(len(self.u), len(self.corners))
        return theta_table.tabulate(*self.data(), self.prior.excess_max, per_octave)
