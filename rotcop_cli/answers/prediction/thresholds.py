"""Where an event's thresholds lie on the unit scale, with the doubt that the margins leave."""

import operator
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from rotcop_cli.answers.prediction.events import Clause, Event
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.pieces import Piece
from rotcop_cli.answers.rows import Rows
from rotcop_cli.assess.dependent_rows import design_effect
from rotcop_cli.errors import InputError
from rotcop_cli.margins.margin import Distribution
from rotcop_cli.margins.ranks import EmpiricalMargin, bootstrap_shares
from rotcop_cli.margins.scaling import DOUBT
from rotcop_cli.numerics import Array

HOLDS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
BOOTSTRAPS = 600
_LARGE_TIE = 0.02  # on the unit scale


class Shares(NamedTuple):
    chances: dict[Clause, Array]  # (draws, occasions) of each clause alone
    note: str | None = None
    unseen: bool = (
        False  # whether no row meets some clause, so that its chance of 0 is only a bound
    )


class Thresholds(ABC):
    def __init__(self, horizon: Horizon, clauses: list[Clause], condition: Event) -> None:
        self.horizon, self.panel = horizon, horizon.panel
        self.clauses, self.condition = clauses, condition
        self.met = {own: self._meets(own) for own in clauses}  # (rows,) 1, 0, or NaN for a gap

    def _meets(self, clause: Clause) -> Array:
        panel, v = self.panel, clause.variable
        values, side = clause.left.of(panel.values), panel.sides[:, v]
        if clause.is_sum and panel.sides[:, clause.left.variables].any():
            raise InputError(
                f"Some values in {clause.left.words(panel.columns)} are only limits, so the sum "
                "cannot be told. Compare each variable by itself."
            )
        if clause.percent:
            met = self._meets_quantile(clause)
        elif (hidden := side * (clause.threshold - values) > 0).any():
            limit = values[hidden][np.argmax(abs(values[hidden] - clause.threshold))]
            raise InputError(
                f"Some values of {panel.columns[v]} are known only to lie beyond {limit:g}, so "
                f"{clause.words(panel.columns)} cannot be told. Use that limit instead."
            )
        else:
            met = HOLDS[clause.sign](values, clause.threshold)
            at_limit = (side != 0) & (values == clause.threshold)
            met = np.where(at_limit, (side > 0) == clause.above, met)
        return np.where(np.isnan(values), np.nan, met)

    @abstractmethod
    def _meets_quantile(self, clause: Clause) -> Array:
        """Whether each row meets a clause in percent. A quantile in a tie is that tie's value."""

    @abstractmethod
    def at(self, piece: Piece) -> Shares: ...


class OfRanks(Thresholds):
    """A threshold's place is estimated from the step's rows, so each draw bootstraps them."""

    def __init__(self, horizon: Horizon, clauses: list[Clause], condition: Event) -> None:
        self.inside_tie = Rows(horizon.panel, horizon.run.model).inside_tie
        super().__init__(horizon, clauses, condition)
        self.variables, panel = {v for own in clauses for v in own.left.variables}, self.panel
        if not horizon.donors(0, self.variables):
            raise InputError("No step has values of all these variables. Ask about fewer.")
        # (steps, clauses) whether a chance is known without error
        self.exact = np.column_stack(
            [(c.percent or not panel.ranked) & ~self._tied(c) for c in clauses]
        )
        self.table = np.column_stack(list(self.met.values()))
        known = ~np.isnan(self.table)
        when = [None if panel.when is None else panel.when[own] for own in known.T]
        self.effect = max(
            design_effect(met[own], panel.step[own], times)
            for met, own, times in zip(self.table.T, known.T, when, strict=True)
        )

    def _tied(self, clause: Clause) -> Array:
        """(steps,) whether a clause's quantile lies inside a tie."""
        if not (clause.percent and self.panel.ranked):
            return np.zeros(self.horizon.count, bool)
        high = int(clause.threshold >= 0.5)
        return self.inside_tie(min(clause.threshold, 1 - clause.threshold))[
            :, clause.variable, high
        ]

    def _meets_quantile(self, clause: Clause) -> Array:
        panel, holds = self.panel, HOLDS[clause.sign]
        met = holds(panel.u[:, clause.variable], clause.threshold)
        for t in np.flatnonzero(self._tied(clause)).tolist():
            own = panel.values[panel.rows(t), clause.variable]
            met[panel.rows(t)] = holds(own, EmpiricalMargin(own).ppf(np.array(clause.threshold)))
        return np.asarray(met)

    def at(self, piece: Piece) -> Shares:
        """Each draw uses one donor step, so that the differences between donors count as doubt."""
        t, horizon, shares = piece.step, self.horizon, np.zeros((BOOTSTRAPS, len(self.clauses)))
        donors = horizon.donors(t, self.variables)
        places = np.clip([c.threshold for c in self.clauses], 0, 1)
        nominal = np.where([clause.above for clause in self.clauses], 1 - places, places)
        for i, donor in enumerate(donors):
            own, met = shares[i :: len(donors)], self.table[self.panel.rows(donor)]
            estimate = bootstrap_shares(met, self.effect, len(own), horizon.rng)
            own[:] = np.where(self.exact[donor], nominal, estimate)
        borrowed = [] if self.exact[donors].all() else horizon.borrowing(t, donors)
        never = np.flatnonzero(~shares.any(axis=0))
        beyond = self._beyond(self.clauses[never[0]], donors) if len(never) else None
        return Shares(
            dict(zip(self.clauses, shares.T[..., None], strict=True)),
            beyond or next(iter(borrowed), None),
            bool(beyond),
        )

    def _beyond(self, clause: Clause, donors: list[int]) -> str:
        rows = self.horizon.rows_of(donors)
        note = f"{clause.words(self.panel.columns)} is beyond the data"
        tried = ~np.isnan(self.table[rows]).any(axis=1)
        tried &= self.condition.holds(lambda own: self.met[own][rows]) == 1
        # By the rule of three, what n trials never show has a chance below about 3 / n.
        if self.panel.ranked and (worth := tried.sum() / self.effect) >= 6:
            note += f", and so rarer than about 1 row in {worth / 3:,.0f}"
            note += " of those that meet the condition" if self.condition.parts else ""
        return note


class OfMargins(Thresholds):
    """A threshold has its own place on each occasion, under each draw of its margin."""

    def _meets_quantile(self, clause: Clause) -> Array:
        on = self.panel.margins[clause.variable].on(self.panel.occasions)
        quantiles = on.ppf(np.array(clause.threshold))[0]
        return np.asarray(HOLDS[clause.sign](self.panel.values[:, clause.variable], quantiles))

    def at(self, piece: Piece) -> Shares:
        at, variables = piece.some(), {clause.variable for clause in self.clauses}
        on = {v: self.panel.margins[v].on(at, DOUBT) for v in variables}
        return Shares({clause: _chances(on[clause.variable], clause) for clause in self.clauses})


def _chances(on: Distribution, clause: Clause) -> Array:
    threshold, inclusive = np.array(clause.threshold), clause.sign in ("<=", ">")
    if clause.percent:
        bounds = on.bounds(on.ppf(threshold))
        below = np.where(bounds[1] - bounds[0] > _LARGE_TIE, bounds[int(inclusive)], threshold)
    else:
        below = on.cdf(threshold, inclusive)
    return 1 - below if clause.above else below


def thresholds(horizon: Horizon, clauses: list[Clause], condition: Event) -> Thresholds:
    return (OfMargins if horizon.panel.margins else OfRanks)(horizon, clauses, condition)
