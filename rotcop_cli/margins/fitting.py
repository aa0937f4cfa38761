"""Fit a raw panel's margins, and so bring its rows to the unit scale."""

from dataclasses import fields, replace

import numpy as np
from numpy.random import Generator

from rotcop_cli.config.schema import Data
from rotcop_cli.data.raw import RawPanel
from rotcop_cli.errors import InputError, listing
from rotcop_cli.margins import cautions
from rotcop_cli.margins.margin import Margin, Places
from rotcop_cli.margins.panel import Panel
from rotcop_cli.numerics import Array


def fit(raw: RawPanel, spec: Data, seed: int) -> Panel:
    """The panel that a run is fitted to. Its account gains what a user should know of it."""
    if spec.transform == "rank":
        raw = _without_lone_values(raw)
    for name, count in zip(raw.columns, raw.counts().sum(axis=0), strict=True):
        if not count:
            raise InputError(f"{name} has no values to use. Remove it from data.columns.")
    panel = _on_unit_scale(raw.trimmed(), spec, seed)
    cautions.inspect(panel, spec)
    return panel


def refit(panel: Panel, rows: Array, spec: Data, seed: int) -> Panel:
    """The marked rows, under margins that have seen no others."""
    if not panel.ranked:
        ranges = None if panel.ranges is None else panel.ranges[:, rows]
        return replace(panel.subset(rows), u=panel.u[rows], ranges=ranges)
    values, keep = _rankable(raw := panel.subset(rows))
    return _on_unit_scale(replace(raw, values=values).subset(keep), spec, seed)


def place(panel: Panel, rows: Array, fitted: Panel, t: int) -> Places:
    """The marked rows of step t, on the scale of margins that were `fitted` without them."""
    if not panel.ranked:
        return Places(panel.u[rows], panel.bounds[:, rows])
    side = np.zeros(panel.u.shape) if panel.side is None else panel.side
    each = [fitted.margin([t], v).cdf(panel.values[rows, v], side[rows, v]) for v in range(panel.m)]
    return Places(*(np.stack(part, axis=-1) for part in zip(*each, strict=True)))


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


def _on_unit_scale(raw: RawPanel, spec: Data, seed: int) -> Panel:
    rng = np.random.default_rng([seed, 1]) if spec.ties == "random" else None
    given = {field.name: getattr(raw, field.name) for field in fields(RawPanel)}
    if spec.transform == "rank":
        u, ranges = _ranked(raw, rng, spec.ties == "interval")
        return Panel(
            **given, u=u, ranges=ranges if (ranges[0] < ranges[1]).any() else None, ranked=True
        )
    panel = Panel(**given, u=raw.values)
    spread = rng or (spec.ties == "interval" and cautions.heavy_ties(panel))
    return _with_ties_spread(panel, rng) if spread else panel


def _ranked(raw: RawPanel, rng: Generator | None, ranges: bool) -> tuple[Array, Array]:
    """Each value's place under its own step's margin, and its bounds."""
    u, bounds = np.full(raw.values.shape, np.nan), np.full((2, *raw.values.shape), np.nan)
    for t, v in np.argwhere(raw.counts()).tolist():
        step = raw.rows(t)
        sample, side = raw.values[step, v], None if raw.side is None else raw.side[step, v]
        known = ~np.isnan(sample)
        rows = step if known.all() else step.start + np.flatnonzero(known)
        u[rows, v], bounds[:, rows, v] = Margin(sample, side, ranges).ranks(rng)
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
