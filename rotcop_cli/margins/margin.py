"""A fitted margin: a variable's distribution on any occasion, past or future, with its doubt."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from rotcop_cli.margins import residuals
from rotcop_cli.margins.garch import Garch
from rotcop_cli.margins.pooled import Pooled
from rotcop_cli.margins.ranks import Places
from rotcop_cli.margins.residuals import ExtremeValue, Residuals, Spliced
from rotcop_cli.margins.rounding import Rounding
from rotcop_cli.margins.scaling import BEST, Frame, Occasions, Sample, Scaling
from rotcop_cli.margins.seasonal import Seasonal
from rotcop_cli.numerics import Array

SCALINGS: dict[str, type[Scaling]] = {kind.name: kind for kind in (Pooled, Seasonal, Garch)}
FINE = 0.1  # in normal scores. A range that is narrower counts as its middle.
_IMPUTATIONS = 30


class Distribution(NamedTuple):
    """A margin under some draws, on some occasions. Arguments broadcast against its frame."""

    margin: "Margin"
    frame: Frame
    draw: Array

    def beneath(self, x: Array) -> Array:
        """The cdf of the continuous variable that lies beneath the recorded values."""
        return self.margin.residuals.cdf(self.frame.residuals(x), self.draw)

    def cdf(self, x: Array, inclusive: bool = True) -> Array:
        """The chance of a recorded value up to x."""
        return self.beneath(self.margin.rounding.edge(np.asarray(x, float), inclusive))

    def ppf(self, u: Array) -> Array:
        """The recorded values at these places on the unit scale."""
        e = self.margin.residuals.ppf(np.asarray(u, float), self.draw)
        return self.margin.rounding.recorded(self.frame.values(e))

    def bounds(self, x: Array, side: Array | int = 0) -> Array:
        """(2, ...) the range on the unit scale that each value stands for."""
        return np.array([self.beneath(end) for end in self.margin.rounding.ranges(x, side)])

    def density(self, x: Array, side: Array | int = 0) -> Array:
        """The density at each value; or its chance, if it stands for a range. A gap gives NaN."""
        lower, upper = self.margin.rounding.ranges(np.nan_to_num(x), side)
        h = (lower == upper) * self.margin.nudge
        chance = self.beneath(upper + h) - self.beneath(lower - h)
        return np.where(np.isnan(x), np.nan, chance / np.where(h > 0, 2 * h, 1))

    def take(self, draw: Array, occasion: Array) -> "Distribution":
        """The entries at these places of a distribution (draws, occasions)."""
        return Distribution(self.margin, self.frame.take(draw, occasion), self.draw[draw, 0])


@dataclass(frozen=True)
class Margin:
    rounding: Rounding
    scaling: Scaling
    residuals: Residuals
    rows: int  # that it was fitted to
    nudge: float  # a difference between values that is too small to matter

    @classmethod
    def fit(
        cls, kind: str, x: Array, side: Array, at: Occasions, sample_of: Callable[..., Sample]
    ) -> Self:
        """Fit values without gaps. `sample_of` completes a `Sample`, given its first fields."""
        rounding = Rounding.of(x, side)
        lower, upper = ranges = rounding.ranges(x, side)
        side = np.isinf(upper) * 1 - np.isinf(lower)
        # Multiples of the golden ratio spread each tie's rows evenly, in no relation to time.
        within = (np.argsort(np.lexsort([at.unit, at.time, x])) * 0.6180339887498949 + 0.5) % 1
        ends = np.where(np.isinf(ranges), ranges[::-1], ranges)
        sample = sample_of(ends[0] + within * (ends[1] - ends[0]), side, at)
        scaling = SCALINGS[kind].fit(sample)
        frame = scaling.frame(at, BEST)
        e = _imputed(frame.residuals(sample.values)[0], side, within)
        edges = frame.residuals(ends)[:, lower < upper]
        law = residuals.fit(e, edges, sample, frame.power)
        return cls(rounding, scaling, law, len(x), 1e-5 * float(x.std()))

    def on(self, at: Occasions, draws: Array = BEST) -> Distribution:
        """The distributions (draws, occasions)."""
        return Distribution(self, self.scaling.frame(at, draws), draws[:, None])

    def knowing(self, x: Array, at: Occasions) -> Self:
        """The same margin, for a record of these values. It may have gaps."""
        known = ~np.isnan(x)
        return replace(self, scaling=self.scaling.knowing(x[known], at[known]))

    def places(self, bounds: Array, near: float = 0) -> Places:
        """Values on the unit scale, as a copula takes them, from `Distribution.bounds`.

        No value lies nearer to an end than `near`. By default that is about as near as the sample
        could show, so an outlier's weight is limited as a rank's is.
        """
        near = near or 0.5 / self.rows
        lower, upper = bounds[0].clip(max=1 - 2 * near), bounds[1].clip(2 * near)
        wide = (
            ndtri(bounds[1].clip(near, 1 - near)) - ndtri(bounds[0].clip(near, 1 - near))
        ) > FINE
        u = np.where(wide, (lower + upper) / 2, bounds.mean(axis=0).clip(near, 1 - near))
        return Places(u, np.where(wide, [lower, upper], u))

    def describe(self) -> str:
        return f"{self.scaling.describe()}; {self.residuals.describe(self.rounding.bounded)}"

    def stored(self) -> dict[str, Array]:
        """Arrays from which `restore` makes this margin again."""
        found = {"rows": np.array(self.rows), "nudge": np.array(self.nudge)}
        found["kinds"] = np.array([self.scaling.name, self.residuals.name])
        for name in ("rounding", "scaling", "residuals"):
            part = getattr(self, name)
            found |= {f"{name}_{own.name}": getattr(part, own.name) for own in fields(part)}
        return found

    @classmethod
    def restore(cls, stored: Mapping[str, Array]) -> Self:
        def part(name: str, kind: Any) -> Any:
            return kind(**{own.name: stored[f"{name}_{own.name}"] for own in fields(kind)})

        scaling, law = stored["kinds"].tolist()
        return cls(
            part("rounding", Rounding),
            part("scaling", SCALINGS[scaling]),
            part("residuals", ExtremeValue if law == ExtremeValue.name else Spliced),
            int(stored["rows"]),
            float(stored["nudge"]),
        )


def _imputed(e: Array, side: Array, within: Array) -> Array:
    """Give each censored residual a place beyond its limit, by the distribution of all of them.

    Repeating that leads towards Turnbull's estimate. Where no row can tell, the start remains,
    which is an exponential tail.
    """
    censored, places = np.flatnonzero(side), (np.arange(len(e)) + 0.5) / len(e)
    limit, far, share, e = e[censored], side[censored] > 0, within[censored], e.copy()
    e[censored] -= side[censored] * e.std() * np.log(share.clip(1e-9))
    for _ in range(_IMPUTATIONS if len(np.unique(limit)) > len(np.unique(far)) else 0):
        ordered = np.sort(e)
        at_limit = np.interp(limit, ordered, places)
        e[censored] = np.interp(far + share * (at_limit - far), places, ordered)
    return e
