"""What a panel's rows cannot bear, whatever is fitted to them."""

import numpy as np

from rotcop_cli.config import kinds
from rotcop_cli.config.schema import Data
from rotcop_cli.data import ranks
from rotcop_cli.data.panel import Panel
from rotcop_cli.data.timeline import Timeline
from rotcop_cli.errors import InputError, listing
from rotcop_cli.numerics import Array

HEAVY_TIES = 0.05  # the chance that two rows of a step tie
FEWEST_ROWS = 8  # in a usual step, to rank
ENOUGH_ROWS = 20  # for a period to be proposed
DEEPEST_CORNER = 550.0  # a row's log density can reach its depth, and must stay below 700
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
    values = panel.u if panel.raw is None else panel.raw
    shares = {
        n: ranks.unordered_share(panel.step, x)
        for n, x in zip(panel.columns, values.T, strict=True)
    }
    return {n: share for n, share in shares.items() if share > HEAVY_TIES and panel.ranges is None}


def inspect(panel: Panel, spec: Data) -> None:
    """Refuse the panel, or add to its account."""
    _of_columns(panel)
    warnings, sizes = panel.account.warnings, np.diff(panel.starts)
    for name, share in heavy_ties(panel).items():
        remedy = f"model.kind: {listing(kinds.takers('data.ties'))} with data.ties: interval"
        warnings.append(
            f"{name} has heavy ties: {share:.0%} of pairs within a step have no order, and this "
            f"fit takes values as continuous. So tau can be off by up to {share:.2f}, and a tail "
            f"can land in the wrong corner. Use {remedy}"
            + (" and data.transform: rank." if spec.transform == "none" else ".")
        )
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


def _of_columns(panel: Panel) -> None:
    account, values = panel.account, panel.u if panel.raw is None else panel.raw
    for name, column in zip(panel.columns, values.T, strict=True):
        step, column = panel.step[~np.isnan(column)], column[~np.isnan(column)]
        distinct, runs = np.unique(step + 1j * column, return_counts=True)
        sizes = np.bincount(step)
        flat = (np.bincount(distinct.real.astype(int)) == 1) & (sizes > 1)
        account.ties[name] = int(runs[runs > 1].sum())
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
