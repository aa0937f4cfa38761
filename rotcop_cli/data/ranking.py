"""The last part of making a panel: keep the rows that can be used, and rank them."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from rotcop_cli.config.schema import Data
from rotcop_cli.data import cautions, ranks
from rotcop_cli.data.panel import Account, Panel
from rotcop_cli.data.readings import Readings, keys, order_of
from rotcop_cli.data.times.timeline import Timeline
from rotcop_cli.errors import InputError, listing
from rotcop_cli.numerics import Array


def finish(
    names: list[str], timeline: Timeline, rows: Readings, spec: Data, seed: int, account: Account
) -> Panel:
    """The rows are put in an order that does not depend on the file's."""
    rows, kept = _usable(names, timeline, rows, spec, account)
    if spec.simulate is None:  # a simulation keeps the empty steps that it was asked for
        first, last = int(rows.step.min()), int(rows.step.max())
        rows, timeline = replace(rows, step=rows.step - first), timeline.between(first, last)
    key = keys(rows.step, *rows.values.T[::-1], rows.unit)
    order = order_of(key)
    position, equal = kept[order], np.flatnonzero(np.diff(key[order]) == 0)
    alike = order[places := np.union1d(equal, equal + 1)]
    order[places] = alike[order_of(keys(key[alike], *rows.side[alike].T, rows.when[alike]))]
    rows = rows[order]
    values = np.add(rows.values, 0.0, order="C")  # one spelling of zero, and below of NaN
    values[np.isnan(values)] = np.nan
    timed = (np.diff(rows.when)[np.diff(rows.step) == 0] != 0).any()
    panel = Panel(
        tuple(names),
        timeline,
        rows.step.astype(np.int64),
        values,
        account,
        unit=np.array(rows.units)[rows.unit] if rows.units else None,
        position=position,
        when=rows.when.astype(np.int64) if timed else None,
        side=rows.side if rows.side.any() else None,
    )
    rng = np.random.default_rng([seed, 1]) if spec.ties == "random" else None
    if spec.transform == "none" and (
        rng or (spec.ties == "interval" and cautions.heavy_ties(panel))
    ):
        panel = _spread_ties(panel, rng)
    elif spec.transform == "rank":
        u, ranges = _ranked(panel, rows.side, rng, spec.ties == "interval")
        tied = (ranges[0] < ranges[1]).any()
        panel = replace(panel, u=u, raw=values, ranges=ranges if tied else None)
    cautions.inspect(panel, spec)
    return panel


def _two_or_more(lacking: Array) -> Array:
    return np.asarray(sum(~column for column in lacking.T) >= 2)


def _usable(
    names: list[str], timeline: Timeline, rows: Readings, spec: Data, account: Account
) -> tuple[Readings, Array]:
    keep, lacking = np.ones(len(rows.step), bool), np.isnan(rows.values)
    enough = _two_or_more(lacking) & (spec.gaps == "keep")
    for name, column in zip(names, lacking.T, strict=True):
        keep &= account.drop(f"{name} is missing", keep & column & ~enough)
    if spec.transform == "rank":
        counts = [np.bincount(rows.step[keep & ~x], minlength=timeline.count) for x in lacking.T]
        if (alone := np.transpose(counts) == 1).any():
            lacking = lacking | alone[rows.step]
            rows = replace(rows, values=np.where(lacking, np.nan, rows.values))
        lonely = keep & ~_two_or_more(lacking)
        keep &= account.drop("alone in its step", lonely)
        if lonely.any() and (emptied := np.setdiff1d(rows.step[lonely], rows.step[keep]).tolist()):
            account.warnings.append(
                f"Steps of one row are left empty ({listing(map(timeline.label, emptied), 8)}): "
                "a lone row always ranks 0.5, which would pass for dependence. "
                + cautions.longer_steps(timeline, np.bincount(rows.step[lonely | keep]))
            )
    if not keep.any():
        reasons = "; ".join(f"{n:,} dropped: {reason}" for reason, n in account.dropped.items())
        fix = "Check data.columns and data.missing."
        if "alone in its step" in account.dropped:
            fix = cautions.longer_steps(timeline, np.ones(1))
        raise InputError(
            f"No rows of {account.source} are left ({reasons}). Each step needs several rows. {fix}"
        )
    for name, column in zip(names, lacking.T, strict=True):
        if column[keep].all():
            raise InputError(f"{name} has no values to use. Remove it from data.columns.")
    return rows[keep], np.flatnonzero(keep)


def _ranked(panel: Panel, side: Array, rng: Generator | None, spans: bool) -> tuple[Array, Array]:
    """u, and with `spans` the ranges of `Observations`."""
    u, ranges = np.full(panel.u.shape, np.nan), np.full((2, len(panel.u) * spans, panel.m), np.nan)
    for t in np.flatnonzero(np.diff(panel.starts)).tolist():
        for v in range(panel.m):
            step = panel.rows(t)
            known = ~np.isnan(panel.u[step, v])
            rows = step if known.all() else step.start + np.flatnonzero(known)
            if known.any():
                u[rows, v], tied, span = ranks.of_step(panel.u[rows, v], side[rows, v], rng)
                if spans:
                    ranges[:, rows, v] = np.where(tied, span, u[rows, v])
    return u, ranges


def _spread_ties(panel: Panel, rng: Generator | None) -> Panel:
    """On the unit scale, a tied value is the middle of a range as wide as its share of the step."""
    half = np.zeros(panel.u.shape)
    for t in np.unique(panel.step).tolist():
        for v, column in enumerate(panel.u[panel.rows(t)].T):
            _, group, counts = np.unique(column, return_inverse=True, return_counts=True)
            half[panel.rows(t), v] = np.where(counts > 1, counts / 2 / len(column), 0)[group]
    lower, upper = np.maximum(panel.u - half, 0), np.minimum(panel.u + half, 1)
    if rng is None:
        return replace(panel, ranges=np.array([lower, upper]))
    return replace(panel, u=lower + (upper - lower) * rng.uniform(1e-9, 1 - 1e-9, half.shape))
