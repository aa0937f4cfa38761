"""What a panel's rows cannot bear, whatever is fitted to them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rotcop_cli.config import kinds
from rotcop_cli.config.schema import Data
from rotcop_cli.copulas.corners import pairs
from rotcop_cli.data.raw import RawPanel
from rotcop_cli.data.rows.wandering import wandering
from rotcop_cli.data.times.steps import ENOUGH_ROWS, FEWEST_RANKED
from rotcop_cli.data.times.timeline import Timeline
from rotcop_cli.data.values import codes
from rotcop_cli.errors import InputError, listing
from rotcop_cli.margins import check
from rotcop_cli.margins.choice import FEWEST_FITTED, autocorrelations
from rotcop_cli.margins.panel import Panel
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.ranks import mid_ranks

HEAVY_TIES = 0.05  # the chance that two rows of a step tie
_SMALL_SHARE = 0.1  # of the steps may have fewer
_STICKY = 0.6  # the autocorrelation of residuals that still wander
DEEPEST_CORNER = 550.0  # a row's log density can reach its depth, and must stay below 700
_DAYS = {"second": 1 / 86_400, "day": 1, "week": 7, "month": 30.4, "quarter": 91.3, "year": 365.3}


def longer_steps(timeline: Timeline, sizes: Array) -> str:
    """The fix for steps with too few rows."""
    unit = {"weekday": "day", "season": "quarter"}.get(timeline.unit, timeline.unit)
    days = _DAYS.get(unit, np.inf) * timeline.stride
    longer = [period for period, length in _DAYS.items() if length > days]
    if not longer:
        return "Put several times in each step with data.period, or set data.transform: seasonal."
    usual = np.median(sizes[sizes > 0])
    period = next((p for p in longer if usual * _DAYS[p] / days >= ENOUGH_ROWS), longer[-1])
    return f"Set data.period: {period} for longer steps, or data.transform: seasonal."


def heavy_ties(panel: Panel) -> dict[str, float]:
    """The share of tied pairs in each column whose ties are heavy, and are not taken as ranges."""
    if panel.ranges is not None:
        return {}
    shares = dict(zip(panel.columns, panel.tied_shares, strict=True))
    return {n: share for n, share in shares.items() if share > HEAVY_TIES}


def require_covariates(raw: RawPanel) -> None:
    for name, means in raw.covariates.items():
        if lacking := np.flatnonzero(np.isnan(means) & (np.diff(raw.starts) > 0)).tolist():
            where = listing(map(raw.timeline.label, lacking), 8)
            raise InputError(
                f"model.covariates: {name} has no value in {where}. "
                "Fill those in, or leave them out with data.start and data.end."
            )


def inspect(panel: Panel, spec: Data) -> None:
    """Refuse a panel that cannot be fitted, or else add its ties and faults to its account."""
    _of_columns(panel)
    if panel.raw is None:
        depth = np.nan_to_num(-np.log(np.minimum(panel.u, 1 - panel.u)))
        if (depth.sum(axis=1) - depth.max(axis=1)).max() > DEEPEST_CORNER:
            raise InputError(
                "A row lies so near a corner that its density overflows. Set data.transform: rank."
            )
    panel.account.warnings += [fault.warning for fault in faults(panel, spec)]
    if np.mean(empty := np.diff(panel.starts) == 0) > 0.5 and not spec.months:
        panel.account.warnings.append(
            f"{empty.sum():,} of {len(empty):,} steps are empty. "
            "Check data.time, or group dates with data.period."
        )


class Fault(NamedTuple):
    """Something in the rows that makes any fit to them misleading."""

    summary: str  # a few words, for the verdict
    warning: str  # the cause and the fix


def faults(panel: Panel, spec: Data) -> Iterator[Fault]:
    """These are found from the panel alone, so they apply to the runs of every release."""
    yield from _of_codes(panel, spec)
    yield from _of_levels(panel)
    for name, share in heavy_ties(panel).items():
        remedy = f"model.kind: {listing(kinds.takers('data.ties'))} with data.ties: interval"
        yield Fault(
            "ties distort the fit",
            f"{name} has heavy ties: {share:.0%} of the pairs of rows have no order, and this "
            f"fit takes values as continuous. So tau can be off by up to {share:.2f}, and a tail "
            f"can land in the wrong corner. Use {remedy}.",
        )
    for a, b in pairs(panel.m):
        x, y = panel.u[:, a], panel.u[:, b]
        if panel.margins:
            both = panel.values[~np.isnan(x + y)][:, [a, b]].T
            x, y = (mid_ranks(own) / (len(own) + 1) for own in both)
        if _alike(x[:1000], y[:1000]) and _alike(x, y) and np.isfinite(x + y).sum() >= ENOUGH_ROWS:
            yield Fault(
                "one variable is a function of another",
                f"{panel.columns[a]} and {panel.columns[b]} rank alike throughout, so one is a "
                "function of the other. No copula here can fit that, and it distorts the other "
                "pairs. Remove one from data.columns.",
            )
    yield from _of_small_steps(panel) if panel.ranked else ()
    yield from _of_margins(panel) if panel.margins else ()


def _of_margins(panel: Panel) -> Iterator[Fault]:
    missed = [count for count in check.counts(panel) if count.missed]
    for name, margin in zip(panel.columns, panel.margins, strict=True):
        if own := [count for count in missed if count.variable == name]:
            yield Fault("a margin does not fit", check.in_words(own, panel))
        if margin.rows < FEWEST_FITTED:
            yield Fault(
                "the rows are too few",
                f"{name} has {margin.rows} values, which say little of its distribution and "
                f"nothing of its tails. Use at least {FEWEST_FITTED}.",
            )


def _of_codes(panel: Panel, spec: Data) -> Iterator[Fault]:
    """Reading stops at a code that it can see. Earlier releases fitted it."""
    if panel.raw is None or spec.aggregate or spec.window or spec.changes != "none":
        return
    for name, column in zip(panel.columns, panel.raw.T, strict=True):
        suspect = codes.undeclared(column, name, spec)
        if suspect and suspect.evidence is codes.Evidence.CLEAR:
            yield Fault("a code for no reading was fitted as a value", suspect.words(name))


def _of_small_steps(panel: Panel) -> Iterator[Fault]:
    sizes = np.diff(panel.starts)
    usual, fix = np.median(sizes[sizes > 0]), longer_steps(panel.timeline, sizes)
    if usual < FEWEST_RANKED:
        rows = f"{usual:.0f} rows".replace("1 rows", "1 row")
        yield Fault(
            "the steps are too small",
            f"Steps of about {rows} are too small to rank, and invent dependence. {fix}",
        )
    elif (among := panel.observations.ranked_among) is not None:
        small = np.unique(panel.step[((among < FEWEST_RANKED) & ~np.isnan(panel.u)).any(axis=1)])
        # A record's first and last steps are often short, and so few do no harm.
        if len(small) > max(2, _SMALL_SHARE * np.count_nonzero(sizes)):
            where = listing(map(panel.timeline.label, small.tolist()), 8)
            yield Fault(
                "many steps are too small",
                f"{len(small):,} steps have under {FEWEST_RANKED} values of a variable ({where}). "
                f"So few ranks invent dependence. {longer_steps(panel.timeline, sizes[small])}",
            )


def _alike(x: Array, y: Array) -> bool:
    return any(not (abs(x - z) > 1e-9).any() for z in (y, 1 - y))


def _of_columns(panel: Panel) -> None:
    account = panel.account
    for name, counts in zip(panel.columns, panel.tie_sizes, strict=True):
        sizes = np.array([own.sum() for own in counts])
        flat = (np.array(list(map(len, counts))) == 1) & (sizes > 1)
        account.ties[name] = int(sum(own[own > 1].sum() for own in counts))
        if panel.margins:  # under which fine rounding makes no ties
            account.ties[name] = int(np.sum(np.less(*panel.spans[..., panel.columns.index(name)])))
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


def _of_levels(panel: Panel) -> Iterator[Fault]:
    if panel.raw is None or (panel.when is None and not panel.margins):
        return
    steps = 0 * panel.step if panel.margins else panel.step
    found = wandering(panel.raw, steps, panel.times, panel.unit_numbers)
    if panel.margins:  # which may have taken a trend out
        found = [v for v in found if autocorrelations(panel, panel.u[:, v], 1)[0][0] > _STICKY]
    if found:
        yield Fault(
            "the levels trend or wander",
            f"{listing(panel.columns[v] for v in found)}: the level trends or wanders, as a price "
            "does, so its values follow the date and any two such series look dependent. Set "
            "data.changes: log or difference to model their changes.",
        )
