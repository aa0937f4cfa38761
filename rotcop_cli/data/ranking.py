"""The last part of making a panel: keep the rows that can be used, and rank them."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from rotcop_cli.config.schema import Data
from rotcop_cli.data import cautions, ranks
from rotcop_cli.data.panel import Account, Panel
from rotcop_cli.data.readings import Readings, keys
from rotcop_cli.data.timeline import Timeline
from rotcop_cli.errors import InputError, listing
from rotcop_cli.numerics import Array


def finish(
    names: list[str], timeline: Timeline, rows: Readings, spec: Data, seed: int, account: Account
) -> Panel:
    """The rows are put in an order that does not depend on the file's."""
    rows, kept = _usable(names, timeline, rows, spec, account)
    key = keys(rows.step, *rows.values.T[::-1], rows.unit)
    order = np.argsort(key, kind="stable")
    position, equal = kept[order], (np.diff(key[order]) == 0).any()
    rows = rows[np.argsort(keys(key, *rows.side.T, rows.when)) if equal else order]
    values = np.ascontiguousarray(np.where(np.isnan(rows.values), np.nan, rows.values + 0.0))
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
        u, ranges = _ranked(panel, rows.side, rng)
        tied = spec.ties == "interval" and (ranges[0] < ranges[1]).any()
        panel = replace(panel, u=u, raw=values, ranges=ranges if tied else None)
    cautions.inspect(panel)
    return panel


def _usable(
    names: list[str], timeline: Timeline, rows: Readings, spec: Data, account: Account
) -> tuple[Readings, Array]:
    keep, lacking = np.ones(len(rows.step), bool), np.isnan(rows.values)
    enough = ((~lacking).sum(axis=1) >= 2) & (spec.gaps == "keep")
    for name, column in zip(names, lacking.T, strict=True):
        keep &= account.drop(f"{name} is missing", keep & column & ~enough)
    if spec.transform == "rank":
        counts = [np.bincount(rows.step[keep & ~x], minlength=timeline.count) for x in lacking.T]
        lacking = lacking | (np.transpose(counts)[rows.step] == 1)
        rows = replace(rows, values=np.where(lacking, np.nan, rows.values))
        lonely = keep & ((~lacking).sum(axis=1) < 2)
        keep &= account.drop("alone in its step", lonely)
        if emptied := np.setdiff1d(rows.step[lonely], rows.step[keep]).tolist():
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
    for name, column in zip(names, lacking[keep].T, strict=True):
        if column.all():
            raise InputError(f"{name} has no values to use. Remove it from data.columns.")
    return rows[keep], np.flatnonzero(keep)


def _ranked(panel: Panel, side: Array, rng: Generator | None) -> tuple[Array, Array]:
    """u, and the ranges of `Observations`."""
    u, ranges = np.full(panel.u.shape, np.nan), np.full((2, *panel.u.shape), np.nan)
    for t in np.unique(panel.step).tolist():
        for v, column in enumerate(panel.u[panel.rows(t)].T):
            rows = panel.starts[t] + np.flatnonzero(~np.isnan(column))
            if n := len(rows):
                values, censored = panel.u[rows, v], side[rows, v] != 0
                _, group, counts = np.unique(values, return_inverse=True, return_counts=True)
                if censored.any():
                    spans = ranks.spans(values, side[rows, v])
                    tied = censored | (np.bincount(group, ~censored)[group] > 1)
                    within = np.where(tied, rng.random(n), 0.5) if rng else 0.5
                    own = (n * (spans[0] + within * (spans[1] - spans[0])) + 0.5) / (n + 1)
                else:
                    last, size = np.cumsum(counts)[group], counts[group]
                    spans, tied = np.array([last - size, last]) / n, size > 1
                    own = (
                        ranks.to_unit_scale(values, rng)
                        if rng
                        else (last - (size - 1) / 2) / (n + 1)
                    )
                u[rows, v], ranges[:, rows, v] = own, np.where(tied, spans, own)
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
