"""Posterior means and intervals."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rotcop_cli.numerics import Array


@dataclass(frozen=True)
class Bands:
    """Posterior summaries, each (steps, items). The interval is the central 95%."""

    mean: Array
    lower: Array
    median: Array
    upper: Array

    @classmethod
    def of(cls, by_step: Iterable[Array]) -> "Bands":
        """Summarise each step's draws (draws, items). The items may have several axes."""
        lines = [
            [x.mean(0, dtype=float), *np.quantile(x, [0.025, 0.5, 0.975], axis=0)] for x in by_step
        ]
        return cls(*np.moveaxis(np.array(lines), 1, 0))

    def without(self, unknown: Array) -> "Bands":
        return Bands(*(np.where(unknown, np.nan, x) for x in vars(self).values()))
