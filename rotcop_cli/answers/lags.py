"""Whether a series would show much stronger dependence at a lag, as rain does with flow."""

import json

import numpy as np
from scipy.special import ndtri

from rotcop_cli.config.schema import Data
from rotcop_cli.copulas.corners import pairs
from rotcop_cli.data.rows import study
from rotcop_cli.data.times import spacing
from rotcop_cli.margins.panel import Panel
from rotcop_cli.numerics import Array

MOST_LAG = 10
GAIN, FACTOR = 0.05, 1.25  # by which a lag's tau must be larger in size, as a sum and as a ratio
WEAKEST, _FEWEST_ROWS = 0.15, 30


def hints(panel: Panel, spec: Data) -> list[str]:
    """A sentence for each such pair. The taus are those that normal scores imply."""
    number, unit = spacing.reading_numbers(panel.times, panel.timeline.dated), panel.unit_numbers
    series = len(np.unique(unit * (number.max() + 1) + number)) == len(number)
    if not series or spec.aggregate or (panel.when is None and not panel.across_steps):
        return []
    z, found = ndtri(panel.u), []
    sources = {lag: spacing.positions(number, unit, lag) for lag in range(MOST_LAG + 1)}
    already = study.by_variable(spec.lag, panel.columns, "lag")
    for pair in pairs(panel.m):
        taus = {
            (early, lag): _tau(z[source[source >= 0], early], z[source >= 0, late])
            for early, late in (pair, pair[::-1])
            for lag, source in sources.items()
        }
        (early, lag), now = max(taus, key=lambda key: abs(taus[key])), taus[pair[0], 0]
        noise = 3 / np.sqrt(len(np.unique(number)))
        if abs(taus[early, lag]) > max(abs(now) + max(GAIN, noise), FACTOR * abs(now), WEAKEST):
            name, other = panel.columns[early], panel.columns[sum(pair) - early]
            key = name if name.isidentifier() else json.dumps(name, ensure_ascii=False)
            found.append(
                f"{other} goes much more closely with {name} of {lag} reading{'s' * (lag > 1)} "
                f"earlier: tau is about {taus[early, lag]:+.2f}, against {now:+z.2f}. To fit that, "
                f"set data.lag: {{{key}: {lag + already.get(early, 0)}}}."
            )
    return found


def _tau(x: Array, y: Array) -> float:
    known = ~np.isnan(x + y)
    if known.sum() < _FEWEST_ROWS or not (np.ptp(x[known]) and np.ptp(y[known])):
        return 0.0
    return float(2 / np.pi * np.arcsin(np.corrcoef(x[known], y[known])[0, 1]))
