"""Backtest a forecast quantile of a weighted sum: how often did the rows pass it?"""

from collections import Counter

import numpy as np

from rotcop_cli.answers import runs
from rotcop_cli.answers.sheet import Marked, Record, Sheet
from rotcop_cli.answers.verdict import verdict_on
from rotcop_cli.errors import InputError, listing
from rotcop_cli.numerics import Array
from rotcop_cli.store.run import StoredRun
from rotcop_cli.store.sweep import Entry

REJECTED = 0.05


def was_asked(run: StoredRun) -> bool:
    return any("breached" in score for score in run.evaluated("forecast"))


def backtest(entries: list[Entry]) -> list[Sheet]:
    names, records, notes = runs.model_names(entries), [], []
    for entry, run in runs.finished(entries):
        if was_asked(run):
            record, by_year = _of_run(run)
            trusted = {"path": str(entry.path), "trusted": verdict_on(run).trusted}
            records.append({"model": names[id(entry)]} | record | trusted)
            notes += [f"{in_words(record)}{by_year}"]
    if not records:
        raise InputError(
            'No run here has a backtest. Fit with evaluate.forecast: {last: 12, of: "A + B", '
            "quantile: 0.01}."
        )
    note = (
        "Each step is forecast from a fit of those before it. A breach is a row beyond its "
        "quantile. p is the chance of a count this far off, if the forecasts are right."
    )
    shown = [own | {"quantile": Marked(f"{own['quantile']:g}"), "path": None} for own in records]
    return [Sheet("Backtest", records, [*notes[: len(records) == 1], note], shown)]


def _of_run(run: StoredRun) -> tuple[Record, str]:
    """Its record, and a sentence on when the breaches came."""
    from scipy.special import betainc

    asked, order = run.config.evaluate.forecast, runs.order_held_out(run, "forecast")
    assert asked and asked.quantile
    breached = np.array([x for own in run.evaluated("forecast") for x in own["breached"]], float)
    known, share = ~np.isnan(breached), min(asked.quantile, 1 - asked.quantile)
    rows, count = int(known.sum()), int(breached[known].sum())
    # Weather comes in spells, and units share their days. A volatility must allow for its own.
    returns = {own.scaling.name for own in run.panel.margins} == {"garch"}
    effect = order[known].design_effect(breached[known]) if order and not returns else 1
    hits, misses = count / effect, (rows - count) / effect
    at_least = betainc(hits, misses + 1, share) if count else 1
    at_most = betainc(misses, hits + 1, 1 - share) if rows > count else 1
    record = {"of": asked.of, "quantile": asked.quantile, "rows": rows, "breaches": count}
    record |= {"expected": rows * share, "p": min(2 * min(at_least, at_most), 1.0)}
    return record, _when(run, breached)


def _when(run: StoredRun, breached: Array) -> str:
    times = run.panel.times[len(run.panel.times) - len(breached) :]
    if (years := run.timeline.years(times[breached == 1])) is None or not len(years):
        return ""
    counts = sorted(Counter(years.astype(int).tolist()).items())
    return f" By year: {listing((f'{count} in {year}' for year, count in counts), 12)}."


def in_words(record: Record) -> str:
    too = "too often" if record["breaches"] > record["expected"] else "too seldom"
    return (
        f"The forecast {record['quantile']:g} quantile of {record['of']} was passed in "
        f"{record['breaches']:,} of {record['rows']:,} rows, against {record['expected']:,.1f} "
        f"expected. That is {too if record['p'] < REJECTED else 'within chance'}."
    )
