"""Draws of an event's chance, in any piece of time and under any step's copula."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rotcop_cli.answers.prediction import boxes, events, pieces
from rotcop_cli.answers.prediction.events import Event
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.pieces import Piece
from rotcop_cli.answers.prediction.question import Question
from rotcop_cli.answers.prediction.simulation import Simulation
from rotcop_cli.answers.prediction.thresholds import thresholds
from rotcop_cli.answers.sheet import Record
from rotcop_cli.models.draws import Draws
from rotcop_cli.numerics import Array

INTERVAL = [0.025, 0.975]


class Chances(NamedTuple):
    """Chances a row, as (2, draws): of the event with its condition, and of the condition alone."""

    fitted: Array
    independent: Array  # (2,) if the variables had no dependence
    note: str | None = None
    unseen: bool = False  # as in `Shares`

    @property
    def draws(self) -> Array:
        """Of the event's chance given the condition. It is NaN where that is impossible."""
        return np.asarray(self.fitted[0] / np.where(self.fitted[1] > 0, self.fitted[1], np.nan))

    def record(self) -> Record:
        """The fields `mean`, `lower`, `upper` and `independent`, if the condition can hold."""
        if np.isnan(self.draws).all():
            return {}
        lower, upper = np.nanquantile(self.draws, INTERVAL).clip(0, 1)
        mean = min(self.fitted[0].mean() / self.fitted[1].mean(), 1)
        (both, given) = self.independent
        return {
            "mean": mean,
            "lower": lower,
            "upper": upper,
            "independent": both / (given or np.nan),
        }


def pooled(each: Sequence[Chances], sizes: Sequence[int]) -> Chances:
    """The chances a row in several pieces together. Each draw is one state of the whole record."""
    fitted = np.average([own.fitted for own in each], 0, sizes)
    return Chances(fitted, np.average([own.independent for own in each], 0, sizes))


class AskedEvent:
    """A question's event and its condition, with the rows that meet them."""

    def __init__(self, horizon: Horizon, question: Question) -> None:
        self.horizon, self.panel = horizon, horizon.panel
        self.event = events.parse(question.event, self.panel.columns, "--event")
        self.condition = events.parse(question.condition, self.panel.columns, "--if")
        self.both = Event((self.condition, self.event))
        self.thresholds = thresholds(horizon, self.both.clauses, self.condition)
        self._boxes = self.both.boxes, self.condition.boxes
        self.known = ~np.isnan(sum(self.thresholds.met.values()))  # (rows,) they have all variables
        self.met, self.tried = (
            self.known & (own.holds(self.thresholds.met.__getitem__) == 1)
            for own in (self.both, self.condition)
        )

    def words(self) -> str:
        condition = f", if {self.condition.words(self.panel.columns)}" * bool(self.condition.parts)
        return self.event.words(self.panel.columns) + condition

    def size(self, piece: Piece) -> int:
        """The piece's rows that could show the event, or would once they are observed."""
        return int(self.known[piece.rows].sum()) if len(piece.rows) else len(piece.at)

    def observed(self, rows: Array) -> float | None:
        return self.met[rows].sum() / tried if (tried := self.tried[rows].sum()) else None

    def in_each(self, own: Sequence[Piece], copulas_of: Sequence[Piece] = ()) -> list[Chances]:
        """The chances in each piece, under its own copula or under that of another."""
        found = {
            i: self.in_piece(own[i], copula)
            for i, copula in pieces.with_copulas(self.horizon, copulas_of or own)
        }
        return [found[i] for i in range(len(own))]

    def in_piece(self, piece: Piece, copula: Draws) -> Chances:
        if sums := [clause for clause in self.both.clauses if clause.is_sum]:
            return self._simulated(Simulation(self.horizon, piece, copula), sums[0])
        shares, note, unseen = self.thresholds.at(piece)
        each = {box: boxes.chance(copula, box, shares) for own in self._boxes for box in own}
        totals = np.array(
            [sum(k * np.array(each[box]) for box, k in own.items()) for own in self._boxes]
        )
        if unseen and totals[0, 0].any():  # an alternative can still be met
            note, unseen = f"{note}; it counts as impossible", False
        return Chances(totals[:, 0].clip(0, 1), totals[:, 1].mean(axis=1), note, unseen)

    def _simulated(self, simulation: Simulation, along: events.Clause) -> Chances:
        asked = self.both, self.condition
        importances = [simulation.nearness(own) for own in dict.fromkeys([*asked, Event()])]
        points, alone = simulation.draws(importances, along.left), simulation.independent()
        fitted, independent = (
            [x.weights_in(own).sum(-1) for own in asked] for x in (points, alone)
        )
        return Chances(np.array(fitted), np.array(independent), next(iter(simulation.notes), None))
