"""What a panel's rows cannot bear, whatever is fitted to them."""

import numpy as np

from rotcop_cli.config import kinds
from rotcop_cli.config.schema import Data
from rotcop_cli.copulas.corners import pairs
from rotcop_cli.data import ranks
from rotcop_cli.data.panel import Panel
from rotcop_cli.data.readings import Readings, keys, order_of
from rotcop_cli.data.table import Table
from rotcop_cli.data.timeline import Timeline
from rotcop_cli.errors import InputError, listing
from rotcop_cli.numerics import Array

HEAVY_TIES = 0.05  # the chance that two rows of a step tie
FEWEST_ROWS = 8  # in a usual step, to rank
ENOUGH_ROWS = 20  # for a period to be proposed
DEEPEST_CORNER = 550.0  # a row's log density can reach its depth, and must stay below 700
WANDERING, _UNITS_LOOKED_AT = 0.25, 20
_R_FILES = (".rds", ".rda", ".rdata")
_DAYS = {"second": 1 / 86_400, "day": 1, "week": 7, "month": 30.4, "quarter": 91.3, "year": 365.3}


def longer_steps(timeline: Timeline, sizes: Array) -> str:
    """The fix for steps with too few rows."""
    days = _DAYS.get(timeline.unit, np.inf) * timeline.stride
    longer = [period for period, length in _DAYS.items() if length > days]
    if not longer:
        return "Give data.time as dates and set data.period, or put several times in each step."
    usual = np.median(sizes[sizes > 0])
    period = next((p for p in longer if usual * _DAYS[p] / days >= ENOUGH_ROWS), longer[-1])
    return f"Set data.period: {period} for longer steps."


def too_small(panel: Panel) -> bool:
    sizes = np.diff(panel.starts)
    return bool(np.median(sizes[sizes > 0]) < (2 if panel.raw is None else FEWEST_ROWS))


def heavy_ties(panel: Panel) -> dict[str, float]:
    """The columns that have them, and do not treat them as ranges; with the share of pairs tied."""
    if panel.ranges is not None:
        return {}
    shares = dict(zip(panel.columns, map(ranks.unordered_share, panel.tie_sizes), strict=True))
    return {n: share for n, share in shares.items() if share > HEAVY_TIES}


def inspect(panel: Panel) -> None:
    """Refuse the panel, or add to its account."""
    _of_columns(panel)
    warnings, sizes = panel.account.warnings, np.diff(panel.starts)
    for name, share in heavy_ties(panel).items():
        remedy = f"model.kind: {listing(kinds.takers('data.ties'))} with data.ties: interval"
        warnings.append(
            f"{name} has heavy ties: {share:.0%} of pairs within a step have no order, and this "
            f"fit takes values as continuous. So tau can be off by up to {share:.2f}, and a tail "
            f"can land in the wrong corner. Use {remedy}."
        )
    for a, b in pairs(panel.m):
        x, y = panel.u[:, a], panel.u[:, b]
        if _alike(x[:1000], y[:1000]) and _alike(x, y) and np.isfinite(x + y).sum() >= ENOUGH_ROWS:
            warnings.append(
                f"{panel.columns[a]} and {panel.columns[b]} rank alike in every step, so one is a "
                "function of the other. No copula here can fit that, and it distorts the other "
                "pairs. Remove one from data.columns."
            )
    if panel.raw is None:
        depth = np.nan_to_num(-np.log(np.minimum(panel.u, 1 - panel.u)))
        if (depth.sum(axis=1) - depth.max(axis=1)).max() > DEEPEST_CORNER:
            raise InputError(
                "A row lies so near a corner that its density overflows. Set data.transform: rank."
            )
    if np.mean(sizes == 0) > 0.5:
        warnings.append(
            f"{np.sum(sizes == 0):,} of {len(sizes):,} steps are empty. "
            "Check data.time, or group dates with data.period."
        )
    if too_small(panel):
        usual = f"{np.median(sizes[sizes > 0]):.0f} rows".replace("1 rows", "1 row")
        reason = (
            "say little" if panel.raw is None else "are too small to rank, and invent dependence"
        )
        warnings.append(f"Steps of about {usual} {reason}. {longer_steps(panel.timeline, sizes)}")
    if panel.account.censored and panel.account.averaged_into:
        warnings.append(
            f"In the averages of {listing(panel.account.censored)}, a value beyond a limit counts "
            "as that limit. Without data.aggregate it would not."
        )


def _alike(x: Array, y: Array) -> bool:
    return any(not (abs(x - z) > 1e-9).any() for z in (y, 1 - y))


def _of_columns(panel: Panel) -> None:
    account = panel.account
    for name, counts in zip(panel.columns, panel.tie_sizes, strict=True):
        sizes = np.array([own.sum() for own in counts])
        flat = (np.array(list(map(len, counts))) == 1) & (sizes > 1)
        account.ties[name] = int(sum(own[own > 1].sum() for own in counts))
        if flat.any() and flat.sum() == np.sum(sizes > 1):
            raise InputError(
                f"{name} is constant within every step, so it has no order and no dependence. "
                "Remove it from data.columns."
            )
        if flat.any():
            where = listing(map(panel.timeline.label, np.flatnonzero(flat).tolist()), 8)
            account.warnings.append(
                f"{name} is constant in {where}, so those steps say nothing of its dependence."
            )


def wandering(rows: Readings, least: float = WANDERING) -> list[int]:
    """The variables that move as prices do: far in the long run, compared with their single moves.

    That matters only where a step holds several of a unit's times.
    """
    rows = rows[np.isin(rows.unit, np.flatnonzero(np.bincount(rows.unit))[:_UNITS_LOOKED_AT])]
    rows = rows[order_of(keys(rows.unit, rows.when))]
    same = np.diff(rows.unit) == 0
    if not (same & (np.diff(rows.step) == 0)).any() or (same & (np.diff(rows.when) == 0)).any():
        return []
    found = []
    for v, column in enumerate(rows.values.T):
        ratios = []
        for own in np.split(column, np.flatnonzero(~same) + 1):
            own = own[~np.isnan(own)]
            if len(own) >= 30 and own.min() > 0 and own.min() < own.max():
                logs, lag = np.log(own), len(own) // 3
                far, near = np.mean((logs[lag:] - logs[:-lag]) ** 2), np.mean(np.diff(logs) ** 2)
                ratios.append(far / (lag * near + 1e-300))
        # The ratio is about 1 for a random walk, and 1 / lag for noise about a level.
        found += [v] if ratios and np.median(ratios) > least else []
    return found


def of_levels(rows: Readings, names: list[str]) -> list[str]:
    if not (found := wandering(rows) if len(rows.step) else []):
        return []
    return [
        f"{listing(names[v] for v in found)}: the level trends or wanders, as a price does, so "
        "ranks mostly follow the date and any two such series look dependent. Set data.changes: "
        "log or difference to model their changes."
    ]


def of_settings(spec: Data, table: Table | None) -> list[str]:
    """A key that can do nothing here. It is no error, since stored configs hold such keys."""
    idle = {"boundary": "only with transform: none"} if spec.transform == "rank" else {}
    if table is None:
        reading = ["unit", "aggregate", "missing", "layout", "format", "encoding", "separator"]
        reading += ["decimal", "header", "sheet", "member", "timezone", "date_order"]
        idle |= dict.fromkeys(reading, "only with a data file")
    else:
        of_text = [
            key
            for key in ("encoding", "separator", "header", "sheet", "member")
            if key not in table.reading
        ]
        idle |= dict.fromkeys(of_text, "only with another format of file")
        idle |= (
            {} if table.source.lower().endswith(_R_FILES) else {"timezone": "only with R's files"}
        )
    return [
        f"data.{key} has no effect here: it acts {when}. Remove it."
        for key, when in idle.items()
        if getattr(spec, key) != Data.model_fields[key].default
    ]
