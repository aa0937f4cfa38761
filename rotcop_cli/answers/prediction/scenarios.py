"""Take rows between their own units and the unit scale, under margins that are in doubt.

A row has a few scenarios, which are equally likely. Under fitted margins, each is one draw of the
margins on one of the step's occasions. Under ranks there is only one.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from rotcop_cli.answers.prediction import pieces
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.errors import InputError
from rotcop_cli.margins.ranks import Places
from rotcop_cli.margins.scaling import DOUBT, Occasions
from rotcop_cli.models.draws import spread_out
from rotcop_cli.numerics import Array

_SCENARIOS, _IN_ALL = (4, 32), 4000  # for each given row, and for all of them
_CANDIDATES = 24  # occasions, among which a given row may lie


class Scenarios(ABC):
    scale = "original"
    count = 1  # for each row
    notes: list[str]

    @abstractmethod
    def values(self, u: Array, v: int) -> Array:
        """Variable v in its own units, from places (rows, scenarios, any number)."""

    @abstractmethod
    def places(self, x: Array, v: int) -> Places:
        """Variable v on the unit scale, as (rows, scenarios), from its values (rows,)."""


class UnitScale(Scenarios):
    scale = "unit"

    def __init__(self) -> None:
        self.notes = []

    def values(self, u: Array, v: int) -> Array:
        return u

    def places(self, x: Array, v: int) -> Places:
        return Places(x[:, None], np.array([x, x])[..., None])


class OfRanks(Scenarios):
    """The empirical distributions of a step, or of the steps that it borrows from."""

    def __init__(self, horizon: Horizon, t: int, donors: list[int]) -> None:
        self.margins = [horizon.panel.margin(donors, v) for v in range(horizon.panel.m)]
        self.notes = horizon.borrowing(t, donors)

    def values(self, u: Array, v: int) -> Array:
        return self.margins[v].ppf(u)

    def places(self, x: Array, v: int) -> Places:
        return self.margins[v].cdf(x[:, None])


class OfMargins(Scenarios):
    def __init__(self, horizon: Horizon, at: Occasions, draws: Array, picks: Array) -> None:
        """`picks` (2, rows, scenarios) are places among the `draws` and the occasions."""
        self.ranges, self.count, self.notes = horizon.panel.ranges is not None, picks.shape[2], []
        self.on = [own.on(at, draws).take(*picks[..., None]) for own in horizon.panel.margins]

    def values(self, u: Array, v: int) -> Array:
        return self.on[v].ppf(u)

    def places(self, x: Array, v: int) -> Places:
        u, bounds = self.on[v].margin.places(self.on[v].bounds(x[:, None, None])[..., 0], 1e-7)
        return Places(u, bounds if self.ranges else np.array([u, u]))


def _without_fitted_margins(horizon: Horizon, t: int, scale: str | None) -> Scenarios | None:
    if horizon.panel.margins and scale != "unit":
        return None
    donors = horizon.donors(t, range(horizon.panel.m)) if horizon.panel.ranked else []
    if not donors or scale == "unit" or (scale is None and donors != [t]):
        return UnitScale()
    return OfRanks(horizon, t, donors)


def _occasions(horizon: Horizon, t: int) -> Occasions:
    if not (at := pieces.of_step(horizon, t).some()):
        label = horizon.run.timeline.label(t)
        raise InputError(f"Step {label} is not in data.months. Choose another with --step.")
    return at


def at_random(horizon: Horizon, t: int, scale: str | None, rows: int, rng: Generator) -> Scenarios:
    """One scenario for each of so many rows of step t."""
    if plain := _without_fitted_margins(horizon, t, scale):
        return plain
    at = _occasions(horizon, t)
    picks = np.array([rng.integers(size, size=(rows, 1)) for size in (len(DOUBT), len(at))])
    return OfMargins(horizon, at, DOUBT, picks)


def for_given(
    horizon: Horizon, t: int, scale: str | None, values: Array, own: dict[str, Array]
) -> Scenarios:
    """Scenarios for given rows (rows, m) of step t, which may have their `own` time and unit.

    What is not given of the occasion is inferred from the values: 30 degrees means summer.
    """
    if plain := _without_fitted_margins(horizon, t, scale):
        return plain
    at, rows = _occasions(horizon, t), len(values)
    count = int(np.clip(_IN_ALL // max(rows, 1), *_SCENARIOS))
    shuffled = np.random.default_rng(0).permutation(len(at))
    some = (
        shuffled[:_CANDIDATES]
        if horizon.panel.unit is not None
        else spread_out(len(at), _CANDIDATES)
    )
    at = replace(at[np.tile(some, rows)], **{k: x.repeat(len(some)) for k, x in own.items()})
    logs = np.zeros((count, len(at)))
    for margin, x in zip(horizon.panel.margins, values.repeat(len(some), axis=0).T, strict=True):
        logs += np.nan_to_num(np.log(margin.on(at, DOUBT[:count]).density(x).clip(1e-300)))
    logs = logs.reshape(count, rows, len(some)).transpose(1, 2, 0).reshape(rows, -1)
    totals = np.exp(logs - logs.max(axis=1, keepdims=True)).cumsum(axis=1)
    # Points at uneven distances do not fall in step with the draws, which repeat for each occasion.
    points = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    chosen = np.sum(totals[:, None] < (totals[:, -1:] * points)[..., None], axis=2)
    occasion, draw = np.divmod(chosen, count)
    picks = np.array([draw, occasion + len(some) * np.arange(rows)[:, None]])
    return OfMargins(horizon, at, DOUBT[:count], picks)
