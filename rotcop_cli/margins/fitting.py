"""Fit a raw panel's margins, and so bring its rows to the unit scale."""

import itertools
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from rotcop_cli.config.schema import Data
from rotcop_cli.data.raw import RawPanel
from rotcop_cli.errors import InputError, listing
from rotcop_cli.margins import cautions, choice
from rotcop_cli.margins.margin import SCALINGS, Margin
from rotcop_cli.margins.panel import Panel, blocks_of, occasions_of
from rotcop_cli.margins.ranks import EmpiricalMargin, Places
from rotcop_cli.margins.scaling import DOUBT, DRAWS, Sample
from rotcop_cli.numerics import Array

# Raise this whenever the same rows would get other margins. A run's identity includes it.
VERSION = 1
FEWEST_VALUES = 10


def fit(raw: RawPanel, spec: Data, seed: int, cycle: int = 0) -> Panel:
    """The panel that a run is fitted to. Its account gains what a user should know of it.

    `cycle` is the number of steps in a season, if they are numbered and the user has given one.
    """
    kinds, raw.account.why_margins = choice.choose(raw, spec)
    if kinds[0] == "rank":
        raw = _without_lone_values(raw)
    for name, count in zip(raw.columns, raw.counts().sum(axis=0), strict=True):
        if not count:
            raise InputError(f"{name} has no values to use. Remove it from data.columns.")
    cautions.require_covariates(raw := raw.trimmed())
    panel = _on_unit_scale(raw, kinds, spec, seed, 0 if raw.timeline.dated else cycle)
    cautions.inspect(panel, spec)
    return panel


def refit(panel: Panel, rows: Array, spec: Data, seed: int) -> Panel:
    """The marked rows, under margins that have seen no others."""
    raw = panel.subset(rows)
    if panel.margins:
        kinds = [margin.scaling.name for margin in panel.margins]
        return _on_unit_scale(raw, kinds, spec, seed, panel.cycle)
    if not panel.ranked:
        ranges = None if panel.ranges is None else panel.ranges[:, rows]
        return replace(raw, u=panel.u[rows], ranges=ranges)
    values, keep = _rankable(raw)
    return _on_unit_scale(replace(raw, values=values).subset(keep), ["rank"], spec, seed)


def extended(fitted: Panel, panel: Panel) -> list[Margin]:
    """The `fitted` margins, for the whole panel. A volatility then sees each row's earlier ones."""
    return [
        own.knowing(x, panel.occasions)
        for own, x in zip(fitted.margins, panel.values.T, strict=True)
    ]


def place(panel: Panel, rows: Array, fitted: Panel) -> Places:
    """The marked rows, on the scale of margins that were `fitted` without them."""
    if panel.margins:
        u, bounds = _placed(panel.subset(rows), extended(fitted, panel))
        return Places(u, np.array([u, u]) if panel.ranges is None else bounds)
    if not panel.ranked:
        return Places(panel.u[rows], panel.bounds[:, rows])
    raw = panel.subset(rows)
    u, bounds = np.empty(raw.values.shape), np.empty((2, *raw.values.shape))
    for t, v in itertools.product(np.unique(raw.step).tolist(), range(panel.m)):
        own, margin = raw.rows(t), fitted.margin([t], v)
        u[own, v], bounds[:, own, v] = margin.cdf(raw.values[own, v], raw.sides[own, v])
    return Places(u, bounds)


def log_densities(panel: Panel, rows: Array, fitted: Panel) -> Array:
    """(marked rows,) the sum of the `fitted` margins' log densities; for a tie, of its chance."""
    total = np.zeros(len(rows))
    for v, margin in enumerate(extended(fitted, panel)):
        own = rows & ~np.isnan(panel.values[:, v])
        on = margin.on(panel.occasions[own], DOUBT)
        found = on.density(panel.values[own, v], panel.sides[own, v]).mean(axis=0)
        total[own] += np.log(found.clip(1e-12 / margin.nudge))
    return total[rows]


def _rankable(raw: RawPanel) -> tuple[Array, Array]:
    """The values, without any that is alone in its step; and the rows that still have two."""
    alone = raw.counts() == 1
    values = np.where(alone[raw.step], np.nan, raw.values) if alone.any() else raw.values
    return values, np.asarray(sum(~np.isnan(column) for column in values.T) >= 2)


def _without_lone_values(raw: RawPanel) -> RawPanel:
    (values, keep), account, timeline = _rankable(raw), raw.account, raw.timeline
    if account.drop("alone in its step", ~keep).all():
        return replace(raw, values=values)
    fix = cautions.longer_steps(timeline, np.diff(raw.starts))
    if not keep.any():
        raise account.nothing_left(f"Each step needs several rows. {fix}")
    if emptied := np.setdiff1d(raw.step, raw.step[keep]).tolist():
        account.warnings.append(
            f"Steps of one row are left empty ({listing(map(timeline.label, emptied), 8)}): "
            f"a lone row always ranks 0.5, which would pass for dependence. {fix}"
        )
    return replace(raw, values=values).subset(keep)


def _on_unit_scale(raw: RawPanel, kinds: list[str], spec: Data, seed: int, cycle: int = 0) -> Panel:
    rng = np.random.default_rng([seed, 1]) if spec.ties == "random" else None
    given: dict[str, Any] = {field.name: getattr(raw, field.name) for field in fields(RawPanel)}
    if kinds[0] == "rank":
        u, ranges = _ranked(raw, rng, spec.ties == "interval")
        return Panel(**given, u=u, ranges=_if_any(ranges), ranked=True)
    if kinds[0] in SCALINGS:
        with threadpool_limits(1):  # how BLAS rounds depends on its threads
            margins = _fitted(raw, kinds, spec, cycle)
        u, bounds = _placed(raw, margins)
        u = (
            bounds[0] + np.diff(bounds, axis=0)[0] * rng.uniform(1e-6, 1 - 1e-6, u.shape)
            if rng
            else u
        )
        kept = _if_any(bounds) if spec.ties == "interval" else None
        ties = "random" + str(seed) if rng else "mid" if kept is None else "interval"
        recipe = f"{VERSION} {ties} {sorted(choice.extremes(raw, spec))}"
        return Panel(**given, u=u, ranges=kept, margins=tuple(margins), cycle=cycle, recipe=recipe)
    panel = Panel(**given, u=raw.values)
    spread = rng or (spec.ties == "interval" and cautions.heavy_ties(panel))
    return _with_ties_spread(panel, rng) if spread else panel


def _if_any(ranges: Array) -> Array | None:
    return ranges if (ranges[0] < ranges[1]).any() else None


def _fitted(raw: RawPanel, kinds: list[str], spec: Data, cycle: int) -> list[Margin]:
    if "garch" in kinds and len(np.unique(raw.times)) < len(raw.times) / (
        raw.unit_numbers.max() + 1
    ):
        raise InputError(
            "data.transform: garch needs one row for each time, to know their order. Set data.time "
            "to dates or to a column that numbers the rows, and data.unit if there are several."
        )
    at, block, margins = occasions_of(raw), blocks_of(raw), []
    weights = np.random.default_rng(1).standard_exponential((1 + DRAWS, block.max() + 1))
    weights[0] = 1
    weights /= weights.mean(axis=1, keepdims=True)
    side = raw.sides
    for v, extreme in enumerate(choice.extremes(raw, spec)):
        name, own = raw.columns[v], ~np.isnan(raw.values[:, v])
        _require_values(raw.values[own, v], name)
        sample_of = partial(
            Sample,
            block=block[own],
            weights=weights,
            timeline=raw.timeline,
            cycle=cycle,
            extreme=extreme,
            rng=np.random.default_rng([2, *name.encode()]),
        )
        margins.append(Margin.fit(kinds[v], raw.values[own, v], side[own, v], at[own], sample_of))
    return margins


def _require_values(x: Array, name: str) -> None:
    if len(x) < FEWEST_VALUES:
        raise InputError(
            f"The data hold only {len(x)} of {name}'s values to fit its distribution to, and that "
            f"takes at least {FEWEST_VALUES}. Use more rows, or a longer range of time."
        )
    if x.min() == x.max():
        raise InputError(
            f"{name} is constant, so it has no dependence. Remove it from data.columns."
        )


def _placed(raw: RawPanel, margins: list[Margin]) -> Places:
    """Each value's place under its own occasion's margin."""
    u, bounds = np.full(raw.values.shape, np.nan), np.full((2, *raw.values.shape), np.nan)
    at, side = occasions_of(raw), raw.sides
    for v, margin in enumerate(margins):
        if (own := ~np.isnan(raw.values[:, v])).any():
            found = margin.on(at[own]).bounds(raw.values[own, v], side[own, v])[:, 0]
            u[own, v], bounds[:, own, v] = margin.places(found)
    return Places(u, bounds)


def _ranked(raw: RawPanel, rng: Generator | None, ranges: bool) -> tuple[Array, Array]:
    """Each value's place under its own step's margin, and its bounds."""
    u, bounds = np.full(raw.values.shape, np.nan), np.full((2, *raw.values.shape), np.nan)
    for t, v in np.argwhere(raw.counts()).tolist():
        step = raw.rows(t)
        sample, side = raw.values[step, v], None if raw.side is None else raw.side[step, v]
        known = ~np.isnan(sample)
        rows = step if known.all() else step.start + np.flatnonzero(known)
        u[rows, v], bounds[:, rows, v] = EmpiricalMargin(sample, side, ranges).ranks(rng)
    return u, bounds


def _with_ties_spread(panel: Panel, rng: Generator | None) -> Panel:
    """On the unit scale, a tied value is the middle of a range as wide as its share of the step."""
    half = np.zeros(panel.u.shape)
    for t in np.unique(panel.step).tolist():
        for v, column in enumerate(panel.u[panel.rows(t)].T):
            _, group, counts = np.unique(column, return_inverse=True, return_counts=True)
            half[panel.rows(t), v] = np.where(counts > 1, counts / 2 / len(column), 0)[group]
    lower, upper = np.maximum(panel.u - half, 0), np.minimum(panel.u + half, 1)
    if rng is None:
        return replace(panel, ranges=np.array([lower, upper]))
    u = lower + (upper - lower) * rng.uniform(1e-9, 1 - 1e-9, half.shape)
    return replace(panel, values=u, u=u)
