"""Quantiles of a weighted sum, and the mean beyond them: value at risk and expected shortfall."""

from collections.abc import Sequence

import numpy as np

from rotcop_cli.answers.prediction import events, pieces
from rotcop_cli.answers.prediction.chances import INTERVAL
from rotcop_cli.answers.prediction.events import Event, Sum
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.question import Question
from rotcop_cli.answers.prediction.simulation import Simulation
from rotcop_cli.answers.rows import Rows
from rotcop_cli.answers.sheet import Marked, Record, Sheet, rounded
from rotcop_cli.errors import InputError
from rotcop_cli.numerics import Array

RAREST = 1e-6
_VALUES = ("mean", "lower", "upper", "beyond", "beyond_lower", "beyond_upper")
_FIELDS = (
    "mean is the quantile, with all doubt taken in; lower and upper bound its 95% interval. "
    "beyond is the mean of the values past it, towards the nearer end."
)


def tail(values: Array, weights: Array, level: float) -> Array:
    """(2, ...) the quantile along the last axis, and the mean between it and the nearer end."""
    sign, share = (1, level) if level <= 0.5 else (-1, 1 - level)
    order = np.argsort(sign * values, axis=-1)
    values, weights = (np.take_along_axis(x, order, -1) for x in (values, weights))
    reached = weights.cumsum(axis=-1) / weights.sum(axis=-1, keepdims=True)
    inside = np.diff(np.minimum(reached, share), prepend=0)
    quantile = np.take_along_axis(values, np.argmax(reached >= share, axis=-1)[..., None], -1)[
        ..., 0
    ]
    return np.array([quantile, np.sum(inside * values, axis=-1) / share])


def simulated(
    simulation: Simulation, total: Sum, condition: Event, levels: Sequence[float]
) -> tuple[Array, Array]:
    """The sum's values (draws, points), and their weights within the condition."""
    near, pool = simulation.nearness(condition), simulation.pool
    importances, within = [near], pool.weights * near / (pool.weights @ near + 1e-300)
    for level in levels:  # most points lie about the quantile, and fewer at each step beyond
        rarity = simulation.rarity(total.of(pool.values), within, level > 0.5) / min(
            level, 1 - level
        )
        importances += [near / np.maximum(rarity, 1e-3) ** 0.6 / (1 + rarity**2)] * 2
    points = simulation.draws(importances, total)
    return total.of(points.values), points.weights_in(condition)


def quantiles(horizon: Horizon, question: Question) -> Sheet:
    panel, levels = horizon.panel, list(question.quantiles)
    total = events.parse_sum(str(question.of), panel.columns, "--of")
    condition = events.parse(question.condition, panel.columns, "--if")
    if min(min(levels), 1 - max(levels)) < RAREST:
        raise InputError(
            f"--quantile: with --of, choose one between {RAREST:g} and 1 - {RAREST:g}."
        )
    chosen = [own for own in pieces.asked(horizon, question) if len(own.at) or not panel.margins]
    records: list[Record] = []
    for i, copula in pieces.with_copulas(horizon, chosen):
        simulation = Simulation(horizon, chosen[i], copula)
        values, weights = simulated(simulation, total, condition, levels)
        possible, note = weights.sum(axis=1) > 0, next(iter(simulation.notes), None)
        for level in levels:
            record = {"time": chosen[i].label, "quantile": level} | dict.fromkeys(_VALUES)
            if np.sum(weights.any(axis=0)) < 20:
                records.append(record | {"note": "the condition is out of reach"})
            elif panel.ranked and min(level, 1 - level) * _rows(horizon, chosen[i].step) < 1:
                records.append(record | {"note": "beyond the data; fitted margins reach further"})
            else:
                each = np.quantile(tail(values[possible], weights[possible], level), INTERVAL, 1).T
                found = np.column_stack(
                    [tail(values.ravel(), weights.ravel(), level), each]
                ).ravel()
                records.append(record | dict(zip(_VALUES, found, strict=True)) | {"note": note})

    title = f"Quantiles of {total.words(panel.columns)}"
    title += f", if {condition.words(panel.columns)}" * bool(condition.parts)
    notes = [_FIELDS]
    if panel.margins and panel.timeline.dated and any(np.ptp(own.at.time) for own in chosen):
        notes.append(
            "These are for any one row of the step. For a single day, give --step its date."
        )
    shown = [own | {name: rounded(own[name], 3) for name in _VALUES} for own in records]
    shown = [own | {"quantile": Marked(f"{own['quantile']:g}")} for own in shown]
    return Sheet(title, records, notes, shown, Rows(panel, horizon.run.model).warnings())


def _rows(horizon: Horizon, t: int) -> int:
    return len(horizon.rows_of(horizon.donors(t, range(horizon.panel.m))))
