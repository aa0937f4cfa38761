"""The last part of making a panel: keep the rows that can be used, and rank them."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from rotcop_cli.config.schema import Data
from rotcop_cli.data import cautions, ranks
from rotcop_cli.data.panel import Account, Panel
from rotcop_cli.data.readings import Readings
from rotcop_cli.data.timeline import Timeline
from rotcop_cli.errors import InputError, listing
from rotcop_cli.numerics import Array


def finish(
    names: list[str], timeline: Timeline, rows: Readings, spec: Data, seed: int, account: Account
) -> Panel:
    """The rows are put in an order that does not depend on the file's."""
    rows, kept = _usable(names, timeline, rows, spec, account)
    keys = [*([] if rows.unit is None else [rows.unit]), *rows.values.T, rows.step]
    position, rows = kept[np.lexsort(keys)], rows[np.lexsort([rows.when, *rows.side.T, *keys])]
    values = np.ascontiguousarray(np.where(np.isnan(rows.values), np.nan, rows.values + 0.0))
    timed = len(np.unique(rows.when)) > len(np.unique(rows.step))
    panel = Panel(
        tuple(names),
        timeline,
        rows.step.astype(np.int64),
        values,
        account,
        unit=rows.unit,
        position=position,
        when=rows.when.astype(np.int64) if timed else None,
        side=rows.side if rows.side.any() else None,
    )
    if spec.transform == "rank":
        rng = np.random.default_rng([seed, 1]) if spec.ties == "random" else None
        u, ranges = _ranked(panel, rows.side, rng)
        tied = spec.ties == "interval" and (ranges[0] < ranges[1]).any()
        panel = replace(panel, u=u, raw=values, ranges=ranges if tied else None)
    cautions.inspect(panel, spec)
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
                spans = ranks.spans(values, side[rows, v])
                _, group, counts = np.unique(values + 1j * censored, False, True, True)
                tied = censored | (counts[group] > 1)
                if censored.any():
                    within = np.where(tied, rng.random(n), 0.5) if rng else 0.5
                    u[rows, v] = (n * (spans[0] + within * (spans[1] - spans[0])) + 0.5) / (n + 1)
                else:
                    u[rows, v] = ranks.to_unit_scale(values, rng)
                ranges[:, rows, v] = np.where(tied, spans, u[rows, v])
    return u, ranges
