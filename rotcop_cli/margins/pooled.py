"""`transform: pooled`: one distribution for the whole sample."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rotcop_cli.margins.scaling import Frame, Occasions, Sample, Scaling
from rotcop_cli.numerics import Array


@dataclass(frozen=True)
class Pooled(Scaling):
    """Nothing moves, so the residuals are the values themselves."""

    name = "pooled"

    @classmethod
    def fit(cls, sample: Sample) -> Self:
        return cls()

    def frame(self, at: Occasions, draws: Array) -> Frame:
        zero = np.zeros((len(draws), len(at)))
        return Frame(zero, zero + 1, zero)

    def describe(self) -> str:
        return "one distribution for all rows"
