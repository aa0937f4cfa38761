"""The time that a return period holds for, and the chance a row that it stands for there."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from rotcop_cli.answers.prediction import episodes, pieces
from rotcop_cli.answers.prediction.episodes import Episodes
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.pieces import Piece
from rotcop_cli.data.rows import study
from rotcop_cli.data.times.timeline import YEAR
from rotcop_cli.errors import InputError
from rotcop_cli.margins.margin import Distribution
from rotcop_cli.margins.residuals import ExtremeValue
from rotcop_cli.margins.scaling import DOUBT, Occasions
from rotcop_cli.margins.seasonal import Seasonal
from rotcop_cli.numerics import Array

PIECES = 12
_OCCASIONS, _OF_RECORD = 15, 200  # that stand for a month; and for a twelfth of the whole record
_FAR = 10.0  # in the search for a level, the log of a ratio of chances is cut off here
_MOST_ROUNDS, _CLOSE = 40, 1e-5  # of a search for a level; and its error in the log of a chance


class Reference:
    """One year, if the margins have a trend or `step` names one; otherwise the whole record."""

    def __init__(self, horizon: Horizon, step: str | None, draws: int = len(DOUBT)) -> None:
        self.horizon, self.panel, self.draws = horizon, horizon.panel, DOUBT[:draws]
        if not self.panel.margins:
            raise InputError(
                f"Return levels lie beyond the data, and {horizon.run.path} has no fitted margins "
                "to reach there. Fit it with data.transform: seasonal, or pooled."
            )
        self.per_year = episodes.rows_a_year(self.panel)
        moving = any(isinstance(margin.scaling, Seasonal) for margin in self.panel.margins)
        self.year = self._year(step) if self.per_year and (moving or step) else None
        if self.year is not None:
            self.pieces = pieces.of_year(horizon, self.year)
        elif step or (moving and not self.panel.timeline.whole):
            last = horizon.count - 1 if step is None else horizon.index(step)
            cycle = range(max(last + 1 - (self.panel.cycle or 1), 0), last + 1)
            self.pieces = [pieces.of_step(horizon, t) for t in cycle]
        else:
            self.pieces = pieces.of_record(horizon, PIECES)
        most = (
            _OF_RECORD
            if self.year is None
            else _OCCASIONS * (1 + 3 * bool(self.panel.unit_numbers.any()))
        )
        self.some = [piece.some(most) for piece in self.pieces]
        sizes = [
            np.full(len(at), len(own.at) / len(at))
            for own, at in zip(self.pieces, self.some, strict=True)
        ]
        self.weights = np.concatenate(sizes) / sum(len(piece.at) for piece in self.pieces)
        self.at = Occasions.joined(self.some)

    def _year(self, step: str | None) -> int:
        if step is None:
            return pieces.latest_full_year(self.horizon)
        if step.strip().isdecimal() and len(step.strip()) == 4:
            return int(step)
        times = pieces.named(self.horizon, step).at.time
        return int(pieces.calendar_years(self.panel.timeline, times, "--step").max(initial=0))

    @property
    def label(self) -> str | int:
        return self.pieces[-1].label

    @property
    def unit(self) -> str:
        return "year" if self.per_year else "row"

    @property
    def length(self) -> float:
        """Of the record, in years or else in rows."""
        panel = self.panel
        times = (
            len(panel.u)
            if panel.when is None and panel.timeline.whole
            else len(np.unique(panel.times))
        )
        return times / (self.per_year or 1)

    def moved_values(self) -> Array:
        """The record's values (rows, m) with their trends taken to the year that this holds for."""
        panel, values = self.panel, self.panel.values.copy()
        if self.year is None:
            return values
        apart = self.year - pieces.calendar_years(panel.timeline, panel.times, "")
        there = panel.occasions.later(apart * (YEAR if panel.timeline.dated else 1))
        for v, margin in enumerate(panel.margins):
            if isinstance(margin.scaling, Seasonal):
                own, new = (margin.on(at).frame for at in (panel.occasions, there))
                values[:, v] = new.values(own.residuals(values[:, v]))[0]
        return values

    def is_low(self, v: int) -> bool:
        """Whether a variable holds minima, so that its low end is the extreme one."""
        law, config = self.panel.margins[v].residuals, self.horizon.run.config.data
        if isinstance(law, ExtremeValue):
            return bool(law.sign < 0)
        return study.summaries(config, self.panel.columns)[v] == "min"

    def chances(self, period: float, spells: Episodes) -> Array:
        """(draws,) the chance a row of an event that has one episode in so many years."""
        chance = 1 / (period * (self.per_year or 1))
        if chance >= 0.9:
            raise InputError(
                f"--return-period: {period:g} is no longer than the time between rows."
            )
        return np.minimum(chance / spells.index(chance / spells.index(chance).mean()), 0.95)

    def episodes(self, severity: Array) -> Episodes:
        return Episodes(self.panel, severity, len(self.draws))

    @cached_property
    def on(self) -> list[Distribution]:
        return [margin.on(self.at, self.draws) for margin in self.panel.margins]

    def beyond(self, v: int, x: Array, low: bool) -> Array:
        """(..., draws, occasions) the chance that variable v passes x (..., draws or 1)."""
        below = self.on[v].beneath(x[..., None])
        return below if low else 1 - below

    def levels(self, v: int, chances: Array, low: bool, predictive: bool = False) -> Array:
        """The values that variable v passes with these chances a row, (..., draws or 1).

        With `predictive` it is the mean over the draws that has each chance, and not every draw.
        """
        on, axes = self.on[v], (-2, -1) if predictive else -1
        places = (chances if low else 1 - chances)[..., None]
        each = on.frame.values(on.margin.residuals.ppf(places, on.draw))
        least, most = (
            end(each, axis=axes).reshape(*chances.shape[:-1], -1) for end in (np.min, np.max)
        )
        if predictive:  # a wild draw would leave the bracket too wide to search
            most = np.minimum(
                most, least + 1e4 * (np.median(each, axis=(-2, -1))[..., None] - least + 1e-9)
            )

        def excess(x: Array) -> Array:
            """The log of the chance beyond x over the one wanted, signed so that it rises."""
            found = self.beyond(v, x, low) @ self.weights
            found = found.mean(-1, keepdims=True) if predictive else found
            return np.asarray(np.log(found.clip(1e-300) / chances) * (1 if low else -1))

        return _root(excess, least, most)

    def notes(self, longest: float) -> list[str]:
        """What the answer holds for, and how far beyond the record it lies."""
        found, length = [], self.length
        if not self.per_year:
            found.append("These rows have no dates, so a return period counts rows, and not years.")
        if self.label != "all":
            found.append(
                f"These hold for {self.label}, since the margins move; --step chooses another time."
            )
        ratio = f"{longest / length:,.1f} times as long as" if longest > length else "within"
        found.append(
            f"{longest:,g} {self.unit}s is {ratio} the record, of {length:,.0f} {self.unit}s."
        )
        found[-1] += " The answer rests on the fitted tails." * (longest > length / 3)
        return found


def _root(f: Callable[[Array], Array], least: Array, most: Array) -> Array:
    """Where a rising function crosses 0 between two bounds, by false position (Illinois)."""
    below, above, side = f(least).clip(-_FAR, 0), f(most).clip(0, _FAR), np.zeros(1)
    for _ in range(_MOST_ROUNDS):
        x = least + (most - least) * below / (below - above - 1e-300)
        rising = (found := f(x).clip(-_FAR, _FAR)) < 0
        if np.all((abs(found) < _CLOSE) | (below * above == 0)):
            break
        # An end that is kept twice running counts half, so that the next try lands beyond the root.
        factor, side = np.where(side == 2 * rising - 1, 0.5, 1), 2 * rising - 1
        least, below = np.where(rising, x, least), np.where(rising, found, below * factor)
        most, above = np.where(rising, most, x), np.where(rising, above * factor, found)
    return np.asarray(x)


def piece_of_each(reference: Reference) -> list[tuple[Piece, slice]]:
    """Each piece, with its part of the reference's occasions."""
    ends = np.cumsum([0, *map(len, reference.some)])
    return [(piece, slice(*ends[i : i + 2])) for i, piece in enumerate(reference.pieces)]
