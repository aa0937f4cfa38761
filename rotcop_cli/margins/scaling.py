"""The part of a fitted margin that moves: where a variable lies, and how widely, on each occasion.

Every estimate has `DRAWS` further versions, which stand for its doubt. Along their axis, place 0
holds the estimate itself.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.random import Generator

from rotcop_cli.data.times.timeline import Timeline
from rotcop_cli.numerics import Array

DRAWS = 200
BEST, DOUBT = np.zeros(1, int), np.arange(1, DRAWS + 1)


@dataclass(frozen=True)
class Occasions:
    """When and where some rows were observed, or will be."""

    time: Array  # (n,) as in `RawPanel.times`
    unit: Array  # (n,) text, which is empty if there are no units
    covariates: Array  # (n, covariates) the means of their steps

    def __getitem__(self, rows: Array | slice) -> "Occasions":
        return Occasions(self.time[rows], self.unit[rows], self.covariates[rows])

    def __len__(self) -> int:
        return len(self.time)

    @staticmethod
    def joined(parts: Sequence["Occasions"]) -> "Occasions":
        return Occasions(*map(np.concatenate, zip(*(vars(x).values() for x in parts), strict=True)))

    def later(self, by: Array | int) -> "Occasions":
        return replace(self, time=self.time + by)


@dataclass(frozen=True)
class Sample:
    """One variable's rows, as a margin is fitted to them."""

    values: Array  # (n,) with each tie spread evenly over the range that it stands for
    side: Array  # (n,) -1 or 1 where the true value lies anywhere below or above that; else 0
    at: Occasions
    block: Array  # (n,) rows of different blocks count as independent
    weights: Array  # (1 + DRAWS, blocks) of a Bayesian bootstrap, which all variables share
    timeline: Timeline
    cycle: int  # the numbered steps in a season, or 0
    extreme: int  # 1 if the values may be maxima, -1 if minima, and otherwise 0
    rng: Generator

    def by_block(self, x: Array, rows: Array) -> Array:
        """(blocks,) the sum of x, which belongs to these rows, over each block."""
        return np.bincount(self.block[rows], x, self.weights.shape[1])


class Frame(NamedTuple):
    """What turns a variable's values into residuals. The arrays broadcast against the values."""

    level: Array
    spread: Array
    skew: Array  # it stretches one tail by its exponential, and shrinks the other alike
    power: float = 1.0  # of a Box-Cox transformation, which comes first

    def residuals(self, x: Array) -> Array:
        scaled = (box_cox(x, self.power) - self.level) / self.spread
        return np.sinh(np.arcsinh(scaled) - self.skew) if self.skew.any() else scaled

    def values(self, residuals: Array) -> Array:
        scaled = np.sinh(np.arcsinh(residuals) + self.skew) if self.skew.any() else residuals
        y = self.level + self.spread * scaled
        if self.power == 1:
            return y
        return np.exp(y.clip(max=700)) if self.power == 0 else y.clip(0) ** (1 / self.power)

    def take(self, draw: Array, occasion: Array) -> "Frame":
        """The entries at these places of arrays (draws, occasions)."""
        level, spread, skew = (x[draw, occasion] for x in np.broadcast_arrays(*self[:3]))
        return Frame(level, spread, skew, self.power)


def box_cox(x: Array, power: float) -> Array:
    """x to this power, or for 0 its log. Unless the power is 1, a negative x lies below all."""
    if power == 1:
        return x
    with np.errstate(divide="ignore"):
        return np.where(x < 0, -np.inf, abs(x) ** power if power else np.log(abs(x)))


class Scaling(ABC):
    """A subclass is one value of `data.transform`: a dataclass of arrays, which runs store."""

    name: ClassVar[str]

    @classmethod
    @abstractmethod
    def fit(cls, sample: Sample) -> Self: ...

    @abstractmethod
    def frame(self, at: Occasions, draws: Array) -> Frame:
        """Arrays (draws, occasions). The draws leave the residuals' overall distribution alone."""

    @abstractmethod
    def describe(self) -> str:
        """What was fitted, in words that follow the variable's name."""

    def knowing(self, values: Array, at: Occasions) -> Self:
        """The same estimates, for a record of these values. Only a volatility looks back at it."""
        return self


def bootstrap_steps(
    sample: Sample, scores: Array, curvature: Array, prior_sd: Array, leverage: float = 1
) -> Array:
    """(1 + DRAWS, parameters) how far an estimate moves if the blocks are weighed anew.

    Each is one step of Newton's method, from the blocks' `scores` (blocks, parameters) and the log
    likelihood's negative Hessian. The prior's mean is drawn anew too. So the steps have the
    sandwich covariance, which holds although the likelihood ignores that rows are dependent.

    Terms that can follow single blocks leave their scores too small. `leverage` is how many blocks'
    means they take up.
    """
    rows, (blocks, count) = len(sample.block), scores.shape
    by_rows = (blocks - 1) * max(1 - count / rows, 1 / 2)
    small_sample = np.sqrt((blocks + 1) / min(by_rows, max(blocks - leverage, blocks / 3)))
    pulls = (sample.weights - 1) @ (scores - scores.mean(axis=0)) * small_sample
    pulls[1:] += sample.rng.standard_normal((DRAWS, count)) / prior_sd
    sizes, axes = np.linalg.eigh(prior_sd[:, None] * (curvature + curvature.T) / 2 * prior_sd)
    return np.asarray((pulls * prior_sd) @ axes / (1 + sizes.clip(0)) @ axes.T * prior_sd)
