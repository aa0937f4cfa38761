"""The chance of an event at each step.

A threshold in original units has a place on the unit scale that is itself estimated, from the
step's rows. So each draw of the copula gets its own places, by a Bayesian bootstrap of those rows.
"""

import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rotcop_cli.answers.prediction import events
from rotcop_cli.answers.prediction.events import Clause
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.question import Question
from rotcop_cli.answers.rows import Rows
from rotcop_cli.answers.sheet import Marked, Record, Sheet
from rotcop_cli.assess.dependent_rows import design_effect
from rotcop_cli.errors import InputError, listing
from rotcop_cli.margins.margin import Margin, bootstrap_shares
from rotcop_cli.models.draws import Draws, spread_out
from rotcop_cli.numerics import Array

DRAWS = 600
_HOLDS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_CHANCES = ("mean", "lower", "upper", "independent", "observed")


class _Margins(NamedTuple):
    shares: Array  # (DRAWS, clauses) the chance of each clause alone
    beyond: list[int]  # the clauses that no row meets
    worth: float  # the rows that meet the condition, in independent rows


class _Event:
    def __init__(self, horizon: Horizon, event: list[Clause], condition: list[Clause]) -> None:
        self.horizon, self.panel, self.clauses = horizon, horizon.panel, [*condition, *event]
        self.given, self.variables = len(condition), {clause.variable for clause in self.clauses}
        self.inside_tie = Rows(self.panel, horizon.run.model).inside_tie
        found = [self._meets(clause) for clause in self.clauses]
        self.met = np.column_stack([met for met, _ in found])  # (rows, clauses), NaN for a gap
        self.exact = np.column_stack([exact for _, exact in found])  # (steps, clauses)
        known = ~np.isnan(self.met)
        when = [None if self.panel.when is None else self.panel.when[own] for own in known.T]
        self.effect = max(
            design_effect(met[own], self.panel.step[own], times)
            for met, own, times in zip(self.met.T, known.T, when, strict=True)
        )

    def _meets(self, clause: Clause) -> tuple[Array, Array]:
        """Whether each row meets a clause, and whether each step knows its chance exactly."""
        panel, holds, v = self.panel, _HOLDS[clause.sign], clause.variable
        exact = np.full(panel.timeline.count, clause.percent or panel.raw is None)
        values = panel.u[:, v] if exact[0] or panel.raw is None else panel.raw[:, v]
        met = holds(values, clause.threshold).astype(float)
        if clause.percent and panel.raw is not None:  # a quantile inside a tie is that tie's value
            low = clause.threshold < 0.5
            tied = self.inside_tie(clause.threshold if low else 1 - clause.threshold)[:, v, 1 - low]
            for t in np.flatnonzero(tied).tolist():
                own = panel.raw[panel.rows(t), v]
                met[panel.rows(t)] = holds(own, Margin(own).ppf(np.array(clause.threshold)))
            exact &= ~tied
        elif panel.side is not None:
            side = panel.side[:, v]
            if (hidden := side * (clause.threshold - values) > 0).any():
                limit = values[hidden][np.argmax(abs(values[hidden] - clause.threshold))]
                raise InputError(
                    f"Some values of {panel.columns[v]} are known only to lie beyond {limit:g}, so "
                    f"{clause.words(panel.columns)} cannot be told. Use that limit instead."
                )
            met = np.where(
                (side != 0) & (values == clause.threshold), (side > 0) == clause.above, met
            )
        return np.where(np.isnan(values), np.nan, met), exact

    def _margins(self, donors: list[int]) -> _Margins:
        """Draws of the chance of each clause alone.

        Each draw uses one donor step, so that the differences between donors count as doubt.
        """
        rng, shares = self.horizon.rng, np.zeros((DRAWS, len(self.clauses)))
        places = np.clip([clause.threshold for clause in self.clauses], 0, 1)
        nominal = np.where([clause.above for clause in self.clauses], 1 - places, places)
        for i, t in enumerate(donors):
            own = shares[i :: len(donors)]
            estimate = bootstrap_shares(self.met[self.panel.rows(t)], self.effect, len(own), rng)
            own[:] = np.where(self.exact[t], nominal, estimate)
        met = self.met[self.horizon.rows_of(donors)]
        tried = ~np.isnan(met).any(axis=1) & (met[:, : self.given] == 1).all(axis=1)
        worth = tried.sum() / self.effect
        return _Margins(shares, np.flatnonzero(~shares.any(axis=0)).tolist(), worth)

    def _box(self, shares: Array, count: int) -> tuple[Array, Array]:
        """The bounds, on the unit scale, of the event that the first `count` clauses all hold."""
        lower, upper = np.zeros((DRAWS, self.panel.m)), np.ones((DRAWS, self.panel.m))
        for clause, share in zip(self.clauses[:count], shares.T, strict=False):
            if clause.above:
                lower[:, clause.variable] = np.maximum(lower[:, clause.variable], 1 - share)
            else:
                upper[:, clause.variable] = np.minimum(upper[:, clause.variable], share)
        return lower, np.where(upper - lower < 1e-12, lower, upper)

    def at(self, t: int, draws: Draws) -> Record:
        columns, donors = self.panel.columns, self.horizon.donors(t, self.variables)
        shares, beyond, worth = self._margins(donors)
        record: Record = {"time": self.horizon.run.timeline.label(t)} | dict.fromkeys(_CHANCES)
        met = self.met[self.panel.rows(t)] if t < self.horizon.count else self.met[:0]
        met = met[~np.isnan(met).any(axis=1)]
        counted = met[met[:, : self.given].all(axis=1)]
        record["observed"] = counted.all(axis=1).mean() if len(counted) else None
        record["one_in"], record["note"] = None, None
        if beyond:
            clause = self.clauses[beyond[0]].words(columns)
            note = f"{clause} is beyond the data"
            # By the rule of three, what n trials never show has a chance below about 3 / n.
            if self.panel.raw is not None and worth >= 6:
                note += f", and so rarer than about 1 row in {worth / 3:,.0f}"
                note += " of those that meet the condition" if self.given else ""
            return record | {"note": note}

        draw, chances, volumes = np.resize(spread_out(len(draws), DRAWS), DRAWS), [], []
        for count in (len(self.clauses), self.given):
            lower, upper = self._box(shares, count)
            volume = np.prod(upper - lower, axis=1)
            chances.append(
                draws.probability(draw, lower, upper) * (volume > 0) if count else volume
            )
            volumes.append(volume.mean())
        (both, given), possible = chances, chances[1] > 0
        if not volumes[0] or not possible.any():
            return record | {"note": "no value in the data meets these comparisons together"}
        lower, upper = np.quantile(both[possible] / given[possible], [0.025, 0.975]).clip(0, 1)
        mean = min(both.mean() / given.mean(), 1.0)
        record |= {
            "mean": mean,
            "lower": lower,
            "upper": upper,
            "independent": volumes[0] / volumes[1],
        }
        borrowed = self.horizon.borrowing(t, donors) if not self.exact[donors].all() else []
        return record | {"one_in": 1 / mean if mean else None, "note": next(iter(borrowed), None)}


def probability(horizon: Horizon, question: Question) -> Sheet:
    columns, count = horizon.panel.columns, horizon.count
    event = events.parse(str(question.event), columns, "--event")
    condition = (
        [] if question.condition is None else events.parse(question.condition, columns, "--if")
    )
    steps: Sequence[int] = list(map(horizon.index, question.choice.steps)) or range(count)
    steps = range(count, count + question.ahead) if question.ahead else steps
    asked = _Event(horizon, event, condition)
    if not horizon.donors(0, asked.variables):
        raise InputError("No step has values of all these variables. Ask about fewer.")
    records = [asked.at(t, draws) for t, draws in horizon.copulas(steps)]

    title = f"The chance that {listing(clause.words(columns) for clause in event)}"
    title += f", if {listing(clause.words(columns) for clause in condition)}" * bool(condition)
    notes = [
        "lower and upper bound the 95% interval, which includes the margins' sampling error. "
        "independent: the chance without any dependence. observed: the share of the step's rows.",
        *Rows(horizon.panel, horizon.run.model).warnings(),
    ]
    return Sheet(title, records, notes, [_for_people(record) for record in records])


def _for_people(record: Record) -> Record:
    """A chance as text with three significant digits, however small it is."""
    shown: Record = {"time": record["time"]}
    for name in _CHANCES:
        value = record[name]
        shown[name] = None if value is None else Marked(f"{value:#.3g}" if value else "0")
    one_in = record["one_in"]
    shown["1 row in"] = one_in and Marked(
        f"{one_in:.1f}" if one_in < 10 else f"{float(f'{one_in:.2g}'):,.0f}"
    )
    return shown | {"note": record["note"]}
