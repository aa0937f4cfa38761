"""Check fitted margins: in any group of rows, each quantile should have its share below it."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, ndtri

from rotcop_cli.assess.dependent_rows import RowOrder
from rotcop_cli.data.times.timeline import SEASONS, month_of
from rotcop_cli.margins import choice
from rotcop_cli.margins.garch import Garch
from rotcop_cli.margins.panel import Panel
from rotcop_cli.margins.pooled import Pooled
from rotcop_cli.margins.scaling import BEST, DOUBT
from rotcop_cli.numerics import Array

# A long record shows up any misfit, however slight. So a count is missed only if it is also off
# by more than this factor on the odds, for the share of the distribution that it covers.
TOLERATED = {0.01: 3.0, 0.05: 2.0, 0.5: 2.0}
_ENDS = list(itertools.product(TOLERATED, ("lowest", "highest")))[:-1]
FALSE_ALARM = 3e-5  # of a count, on either side; a variable has about fifty
UNLIKELY_RECORD = 1e-3  # the rows expected beyond the most extreme one, below which it is missed
LONG_MEMORY = 2.0  # the most that years differ by, as a factor on the design effect within months
RECORD = "the most extreme row"
_RECENT = 10  # readings, whose size tells a calm spell from a wild one


class Count(NamedTuple):
    variable: str
    among: str  # which rows
    end: str  # `lowest` or `highest`
    level: float
    rows: int
    observed: float  # a tie that straddles the level counts in part
    expected: float
    missed: bool


def counts(panel: Panel) -> list[Count]:
    found, blocks, order = [], panel.blocks, panel.spells
    for v, name in enumerate(panel.columns):
        known = ~np.isnan(panel.u[:, v])
        lower, upper = panel.spans[:, known, v]
        for (names, group), (level, end) in itertools.product(_groupings(panel, v), _ENDS):
            near = lower if end == "lowest" else 1 - upper
            inside = ((level - near) / (upper - lower).clip(1e-300)).clip(0, 1)
            sizes, sums = (np.bincount(group[known], x, len(names)) for x in (None, inside))
            missed = _missed(inside, group[known], blocks[known], order and order[known], level)
            found += [
                Count(
                    name, names[g], end, level, int(sizes[g]), sums[g], sizes[g] * level, missed[g]
                )
                for g in np.flatnonzero(sizes * level >= 2).tolist()
            ]
        found += _of_records(panel, v, known)
    return found


def _of_records(panel: Panel, v: int, known: Array) -> Iterator[Count]:
    """For each end, how many rows the fitted tail expects beyond the most extreme residual."""
    margin, values = panel.margins[v], panel.values[known, v]
    ends = margin.rounding.ranges(values, panel.sides[known, v])
    lower, upper = margin.scaling.frame(panel.occasions[known], BEST).residuals(ends)
    lowest, highest = margin.residuals.cdf(np.array([[upper.min()], [lower.max()]]), DOUBT).mean(1)
    for end, chance in (("lowest", lowest), ("highest", 1 - highest)):
        expected, name = float(chance * len(values)), panel.columns[v]
        yield Count(name, RECORD, end, chance, len(values), 1, expected, expected < UNLIKELY_RECORD)


def _missed(
    inside: Array, group: Array, blocks: Array, order: RowOrder | None, level: float
) -> list[bool]:
    """For each group, whether its share of rows `inside` is clearly and far off the level."""
    sizes = np.bincount(group).clip(1)
    shares = np.bincount(group, inside) / sizes
    errors = inside - shares[group]
    clustered = np.sum(np.bincount(blocks * len(sizes) + group, errors) ** 2)
    effect = max(clustered / (errors @ errors + 1e-300), 1)
    odds = shares * (1 - level) / (level * (1 - shares) + 1e-300)
    material = (odds > TOLERATED[level]) | (odds < 1 / TOLERATED[level])
    if order and material.any():
        # A break makes whole blocks differ too, and must not pass for the memory of the weather.
        effect = min(effect, LONG_MEMORY * order.design_effect(errors))
    rows, hits = sizes / effect, (sizes * shares / effect).clip(1e-9)
    misses = (rows - hits).clip(1e-9)
    chance = np.minimum(betainc(hits, misses + 1, level), betainc(misses, hits + 1, 1 - level))
    return list(map(bool, material & (chance < FALSE_ALARM)))


def _groupings(panel: Panel, v: int) -> Iterator[tuple[Sequence[str], Array]]:
    """Ways to group the rows so that variable v's margin claims to hold in each group.

    Each gives the groups' names, and every row's place among them.
    """
    timeline, times = panel.timeline, panel.times
    moves = not isinstance(panel.margins[v].scaling, Pooled)
    yield ["all rows"], 0 * panel.step
    if not np.ptp(times) or (timeline.whole and not moves):
        return
    if timeline.dated and (moves or timeline.unit != "year") and np.ptp(month_of(times)):
        yield SEASONS, month_of(times) % 12 // 3
    thirds = [f"the record's {name} third" for name in ("first", "middle", "last")]
    yield thirds, np.searchsorted(np.quantile(times, [1 / 3, 2 / 3]), times)
    if choice.like_returns(panel, v):
        order = np.lexsort([times, panel.unit_numbers])
        sizes = np.nan_to_num(abs(ndtri(panel.u[order, v])), nan=0.8)
        recent = np.convolve(np.r_[0, sizes], np.ones(_RECENT))[: len(order)][np.argsort(order)]
        spells = [f"{name} spells" for name in ("calm", "usual", "wild")]
        yield spells, np.searchsorted(np.quantile(recent, [0.3, 0.8]), recent)


def in_words(missed: list[Count], panel: Panel) -> str:
    """The worst of one variable's missed counts, and what may help."""
    worst = max(missed, key=lambda c: abs(np.sqrt(c.observed) - np.sqrt(c.expected)))
    scaling = panel.margins[panel.columns.index(worst.variable)].scaling
    found = (
        f"in {worst.among}, {worst.observed:,.0f} values lie in its {worst.end} "
        f"{worst.level:.0%}, where {worst.expected:,.0f} should"
    )
    fix = "Look for a break in the record, and cut it with data.start or data.end."
    if worst.among == RECORD:
        found = f"its {worst.end} value lies far beyond its fitted tail"
        fix = "If that value is an error, add it to data.missing."
    elif worst.among.endswith("spells") and not isinstance(scaling, Garch):
        fix = "Set data.transform: garch."
    elif isinstance(scaling, Pooled) and np.ptp(panel.times):
        fix = "Set data.transform: seasonal."
    elif worst.among in SEASONS:
        fix = "Fit the months that matter alone, with data.months."
    return f"The margin of {worst.variable} does not fit: {found}. See the figure `margins`. {fix}"
