"""What a run shows, in plain sentences."""

import calendar

import numpy as np

from rotcop_cli.answers import tables
from rotcop_cli.answers.analysis import Analysis
from rotcop_cli.errors import listing
from rotcop_cli.numerics import Array
from rotcop_cli.report import summary

MOST_PAIRS = 3
SEASONAL_FROM = 0.5  # the share of tau's variance that the season explains, adjusted


def findings(of: Analysis) -> list[str]:
    tau = of.concordance["tau"]
    strongest = sorted(np.argsort(-abs(tau.mean).mean(axis=0))[:MOST_PAIRS])
    return [*(_of_pair(of, p) for p in strongest), *_of_corners(of)]


def _of_pair(of: Analysis, p: int) -> str:
    tau, seen = of.concordance["tau"], np.flatnonzero(np.diff(of.panel.starts))
    mean, (first, second) = tau.mean[seen, p], (of.panel.columns[v] for v in of.pairs[p])
    low, high = seen[mean.argmin()], seen[mean.argmax()]
    together, apart = np.sum(tau.lower[seen, p] > 0), np.sum(tau.upper[seen, p] < 0)
    return (
        f"{first} and {second} clearly rise together in {together} of {len(seen)} steps, and move "
        f"in opposite ways in {apart}. Kendall's tau runs from {mean.min():+.2f} "
        f"({of.labels[low]}) to {mean.max():+.2f} ({of.labels[high]})."
        + (_season(of, seen, p) or _trend(mean))
    )


def _season(of: Analysis, seen: Array, p: int) -> str:
    """Judged on the sample values, which no seasonal prior has smoothed."""
    timeline, values = of.run.timeline, of.empirical["tau"][seen, p]
    if timeline.unit != "month" or timeline.stride != 1 or len(seen) < 24 or not values.std() > 0:
        return ""
    month = (timeline.start + seen) % 12
    usual = np.bincount(month, values, 12) / np.maximum(np.bincount(month, minlength=12), 1)
    unexplained = np.sum((values - usual[month]) ** 2) / (len(seen) - 12) / values.var(ddof=1)
    if 1 - unexplained < SEASONAL_FROM:
        return ""
    high, low = (calendar.month_name[int(i) + 1] for i in (usual.argmax(), usual.argmin()))
    return (
        f" The pattern repeats each year, highest in {high} (about {usual.max():+.2f}) "
        f"and lowest in {low} ({usual.min():+.2f})."
    )


def _trend(mean: Array) -> str:
    third = len(mean) // 3
    if third < 3:
        return ""
    early, late = mean[:third], mean[-third:]
    error = np.sqrt((early.var(ddof=1) + late.var(ddof=1)) / third)
    if abs(late.mean() - early.mean()) < max(0.1, 3 * error):
        return ""
    return (
        f" It goes from {early.mean():+.2f} in the first third to {late.mean():+.2f} in the last."
    )


def _of_corners(of: Analysis) -> list[str]:
    if not of.is_mixture:
        return ["This model has no tail dependence, so this fit says nothing of extremes."]
    overall, sentences = of.overall_weights.mean(axis=0), []
    if len(of.corners) > 1:
        heaviest = np.argsort(-overall)[:2]
        named = [f"{of.words(of.corners[k])} ({overall[k]:.0%})" for k in heaviest]
        sentences.append(f"The corners with the most weight are {' and '.join(named)}.")
    if len(of.corners) > 8:
        clear = [of.corners[k] for k in of.by_importance if of.matters[k] > 0.9]
        sentences[-1] += (
            f" {len(clear)} of the {len(of.corners)} very probably carry more than "
            f"{100 * of.share:g}%" + (f": {listing(clear, 10)}." if clear else ".")
        )
    t, k = np.unravel_index(of.tail.mean.argmax(), of.tail.mean.shape)
    sentences.append(
        f"Extremes coincide most in {of.labels[t]}, with {of.words(of.corners[k])}: tail "
        f"dependence {of.tail.mean[t, k]:.2f} (95% interval {of.tail.lower[t, k]:.2f} to "
        f"{of.tail.upper[t, k]:.2f})."
    )
    return sentences


def trust(of: Analysis) -> list[str]:
    run = of.run
    warnings = [*run.sampling.get("warnings", []), *of.panel.account.warnings]
    return [summary.convergence_line(run), tables.check_verdict(of), *warnings]
