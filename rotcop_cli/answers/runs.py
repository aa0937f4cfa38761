"""Tables with a record for each run: scores, forecasts and the ranking."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from rotcop_cli.answers.sheet import Marked, Record, Sheet, setting
from rotcop_cli.answers.verdict import verdict_on
from rotcop_cli.assess.comparison import distinguishable, paired_difference
from rotcop_cli.assess.dependent_rows import RowOrder
from rotcop_cli.config import grid, kinds
from rotcop_cli.errors import InputError
from rotcop_cli.numerics import Array
from rotcop_cli.store.run import StoredRun
from rotcop_cli.store.sweep import STALE, Entry

_SCORES = ("lpml", "lpml_mcse", "waic", "dic", "elpd_loo")
_NAMING = ("model.", "prior.", "sampler.method", "data.columns", "data.transform")
_SAMPLING = ("rhat_max", "ess_min", "converged", "seconds")


def finished(entries: Iterable[Entry]) -> list[tuple[Entry, StoredRun]]:
    return [(entry, entry.run) for entry in entries if entry.run and entry.run.finished]


def by_data(entries: Iterable[Entry]) -> list[list[tuple[Entry, StoredRun]]]:
    """Finished runs, in groups that were fitted to the same rows, whatever their columns' order."""
    groups: dict[tuple[str, bool], list[tuple[Entry, StoredRun]]] = {}
    for entry, run in finished(entries):
        # On dependent rows, runs of format 1 and 2 have an LPML that leaves out single rows.
        groups.setdefault((run.data_hash, "block_reach" in run.totals), []).append((entry, run))
    if len(groups) < 2:
        return list(groups.values())
    merged: dict[tuple[str, bool], list[tuple[Entry, StoredRun]]] = {}
    for (_, by_block), own in groups.items():
        merged.setdefault((own[0][1].panel.in_any_order[0], by_block), []).extend(own)
    return list(merged.values())


def _aligned(run: StoredRun, like: StoredRun, values: Array) -> Array:
    """Reorder the scores of a run's last rows to match `like`, whose columns are reordered."""
    if run.data_hash == like.data_hash:
        return values
    theirs = run.panel.in_any_order[1][np.argsort(like.panel.in_any_order[1])]
    return values[theirs[len(theirs) - len(values) :] - (len(theirs) - len(values))]


def varied_settings(entries: list[Entry]) -> list[dict[str, Any]]:
    """For each entry: the swept settings, and the others in which the runs' models differ."""
    keys = dict.fromkeys(key for entry in entries for cell in entry.cells for key in cell)
    flat = [kinds.flatten(entry.run.header.config) for entry in entries if entry.run]
    for key in dict.fromkeys(key for one in flat for key in one):
        differs = len({str(one[key]) for one in flat if key in one}) > 1
        covered = any(key.startswith(f"{swept}.") for swept in keys)
        if differs and not covered and key.startswith(_NAMING):
            keys[key] = None
    return [
        {key: grid.lookup(entry.run.header.config if entry.run else {}, key) for key in keys}
        | next(iter(entry.cells), {})
        for entry in entries
    ]


def model_names(entries: list[Entry]) -> dict[int, str]:
    """A short name for each entry, by its id."""
    names = {}
    for entry, settings in zip(entries, varied_settings(entries), strict=True):
        # Where several cells are one model, the settings that they disagree on do not matter.
        idle = {
            k for k in settings for cell in entry.cells if cell.get(k, settings[k]) != settings[k]
        }
        words = [
            setting(value)
            if key in ("model.kind", "model.family")
            else f"{short(key)}={setting(value)}"
            for key, value in settings.items()
            if value is not None and key not in idle
        ]
        names[id(entry)] = (" ".join(words) or entry.path.name) + entry.mark
    return names


def short(key: str) -> str:
    return key.rpartition(".")[2]


def held_out_rows(run: StoredRun, kind: str) -> Array:
    return np.array([value for score in run.evaluated(kind) for value in score["rows"]])


def _joint_scores(run: StoredRun) -> Array | None:
    """Each forecast row's log density in its own units, if the run has fitted margins."""
    scores = run.evaluated("forecast")
    if not scores or "margins" not in scores[0]:
        return None
    return held_out_rows(run, "forecast") + np.concatenate([own["margins"] for own in scores])


def out_of_sample(run: StoredRun) -> Record:
    record: Record = {}
    if run.evaluated("forecast"):
        record["lps"] = held_out_rows(run, "forecast").sum()
        if (joint := _joint_scores(run)) is not None:
            record["joint_lps"] = joint.sum()
    if folds := run.evaluated("holdout"):
        record["mse"] = held_out_rows(run, "holdout").mean()
        record["refit_lpml"] = np.mean([fold["lpml"] for fold in folds])
    if run.scores and run.complete:
        record["refits_converged"] = all(
            score and score["converged"] for score in run.scores.values()
        )
    return record


def runs(entries: list[Entry]) -> list[Sheet]:
    records = []
    for entry, settings in zip(entries, varied_settings(entries), strict=True):
        run = entry.run
        records.append(
            {"path": str(entry.path), "status": entry.status}
            | settings
            | {"n_rows": run and run.file.rows, "n_steps": run and run.timeline.count}
            | {name: run and run.totals.get(name) for name in _SCORES}
            | {name: run and run.sampling.get(name) for name in _SAMPLING}
            | (out_of_sample(run) if run else {})
            | {"data_hash": run and run.data_hash, "note": entry.note}
            | {"trusted": run and verdict_on(run).trusted}
        )
    layout = [{k: v for k, v in record.items() if k != "data_hash"} for record in records]
    return [Sheet("Runs", records, layout=layout)]


def unfinished(entries: list[Entry]) -> list[Sheet]:
    names = model_names(entries)
    records = [
        {
            "path": str(entry.path),
            "model": names[id(entry)],
            "status": entry.status,
            "note": entry.note,
        }
        for entry in entries
        if entry.status != "complete"
    ]
    return (
        [Sheet(f"Not complete: {len(records)} of {len(entries)} runs", records)] if records else []
    )


def forecast(entries: list[Entry]) -> list[Sheet]:
    names, records, layout = model_names(entries), [], []
    for entry, run in finished(entries):
        own = [
            {
                "path": str(entry.path),
                "time": run.timeline.label(score["step"]),
                "lps": float(sum(score["rows"])),
                "n_rows": len(score["rows"]),
                "converged": score["converged"],
                "note": STALE if entry.stale else "",
            }
            for score in run.evaluated("forecast")
        ]
        if own:
            records += own
            steps = {str(record["time"]): Marked(f"{record['lps']:.1f}") for record in own}
            total = {"lps": sum(record["lps"] for record in own)}
            layout.append({"model": names[id(entry)]} | steps | total)
    if not records:
        raise InputError("No run here has forecast scores. Fit with evaluate.forecast: {last: 6}.")
    note = "Each step is forecast from a fit of the steps before it. Higher is better."
    if len(by_data(entries)) > 1:
        note += " Compare only runs that the table `ranking` puts together."
    return [Sheet("Log predictive score by step", records, [note], layout)]


def ranking(entries: list[Entry]) -> list[Sheet]:
    groups, names, sheets = by_data(entries), model_names(entries), []
    for group in groups:
        group.sort(key=lambda pair: -pair[1].totals["lpml"])
        best, records = group[0][1], []
        best_rows = best.file.read("gof/row_log_cpo")
        for rank, (entry, run) in enumerate(group, 1):
            noise = np.hypot(run.totals["lpml_mcse"], best.totals["lpml_mcse"]) * (run is not best)
            difference, error = paired_difference(
                _aligned(run, best, run.file.read("gof/row_log_cpo")),
                best_rows,
                noise,
                best.panel.observations.order,
            )
            verdict = "worse" if distinguishable(difference, error) else "cannot be told apart"
            records.append(
                {"rank": rank, "model": names[id(entry)], "lpml": run.totals["lpml"]}
                | {"difference": difference, "se": error}
                | {"verdict": "best" if run is best else verdict}
                | {"converged": run.sampling["converged"], "path": str(entry.path)}
                | {"data_hash": run.data_hash, "note": STALE if entry.stale else ""}
                | {"trusted": verdict_on(run).trusted}
            )
        notes = _in_words(records) + _on_common_rows([run for _, run in group])
        notes += what_is_left_out(best)
        for kind, name in (("forecast", "lps"), ("holdout", "mse")):
            notes += _compare_held_out([run for _, run in group], records, kind, name)
        title = "Ranking by LPML"
        if len(groups) > 1:
            title += f" on data {best.data_hash[:8]} ({best.file.rows:,} rows)"
            notes.append(
                "Fits of different rows, or that treat margins, ties, gaps or blocks differently, "
                "cannot be compared by LPML. So each set is ranked apart."
            )
        layout = [
            {k: v for k, v in r.items() if k not in ("data_hash", "path", "note")}
            | {"run": Path(str(r["path"])).name}
            for r in records
        ]
        sheets.append(Sheet(title, records, notes, layout))
    return sheets


def across_margins(entries: list[Entry]) -> list[Sheet]:
    """Rank runs whose margins differ, by their forecasts of the same rows in their own units."""
    groups: dict[bytes, list[tuple[Entry, StoredRun, Array]]] = {}
    for entry, run in finished(entries):
        if (scores := _joint_scores(run)) is not None:
            rows = (
                repr(len(scores)).encode() + run.panel.values.tobytes() + run.panel.step.tobytes()
            )
            groups.setdefault(rows, []).append((entry, run, scores))
    names, sheets = model_names(entries), []
    for group in (own for own in groups.values() if len({x[1].data_hash for x in own}) > 1):
        group.sort(key=lambda own: -own[2].sum())
        (_, best, best_scores), records = group[0], []
        order = order_held_out(best, "forecast")
        for rank, (entry, run, scores) in enumerate(group, 1):
            difference, error = paired_difference(scores, best_scores, 0.0, order)
            verdict = "worse" if distinguishable(difference, error) else "cannot be told apart"
            records.append(
                {"rank": rank, "model": names[id(entry)], "joint_lps": scores.sum()}
                | {"difference": difference, "se": error}
                | {"verdict": "best" if run is best else verdict, "path": str(entry.path)}
                | {"trusted": verdict_on(run).trusted}
            )
        note = (
            "joint_lps scores the forecasts of the rows in their own units, by margins and copula "
            "together. No other score can compare different margins."
        )
        sheets.append(Sheet("Ranking across margins", records, [note]))
    return sheets


def what_is_left_out(run: StoredRun) -> list[str]:
    """A note on the run's LPML, if it leaves out whole blocks of rows."""
    if (reach := run.totals.get("block_reach")) is None:
        return []
    near = f", and of up to {reach:.0f} times on either side" * bool(reach)
    return [f"Rows depend on each other, so LPML scores each without all rows of its time{near}."]


def _in_words(records: list[Record]) -> list[str]:
    level = sum(record["verdict"] == "cannot be told apart" for record in records)
    notes = [f"The best fit is {records[0]['model']}, with LPML {records[0]['lpml']:.1f}."]
    if level:
        notes[0] += (
            f" {level} of the other {len(records) - 1} cannot be told apart from it: "
            "the paired difference is within two standard errors."
        )
    elif len(records) > 1:
        notes[0] += " Every other is worse by more than two standard errors."
    if doubtful := sum(not record["converged"] for record in records):
        notes.append(f"{doubtful} of these did not converge, so do not trust their places.")
    return notes


def order_held_out(run: StoredRun, kind: str) -> RowOrder | None:
    """The held-out rows' order in time, if they have one and the run stored which they are."""
    panel, order = run.panel, run.panel.observations.order
    if not order or not all("index" in s or "step" in s for s in run.evaluated(kind)):
        return None
    every = np.arange(len(panel.step))
    parts = [
        s["index"] if "index" in s else every[panel.rows(s["step"])] for s in run.evaluated(kind)
    ]
    return order[np.concatenate(parts).astype(int)]


def _on_common_rows(runs: list[StoredRun]) -> list[str]:
    """A note, if a model gave up its usual ties and gaps so that all can be compared."""
    swept = {run.config.model.kind for run in runs}
    able = set(kinds.takers("data.ties")) & swept
    if not able or able == swept:
        return []
    return [
        "So that they can be ranked together, all kinds use complete rows and mid-ranks. Alone, "
        f"{', '.join(sorted(able))} would also use rows with gaps, and take ties as ranges."
    ]


def _compare_held_out(
    runs: list[StoredRun], records: list[Record], kind: str, name: str
) -> list[str]:
    """Add an out-of-sample score to the records, with differences if all met the same test."""
    scored = [
        (run, record) for run, record in zip(runs, records, strict=True) if run.evaluated(kind)
    ]
    rows = [held_out_rows(run, kind) for run, _ in scored]
    rows = [values / len(values) if name == "mse" else values for values in rows]
    for (_, record), values in zip(scored, rows, strict=True):
        record[name] = values.sum()
    tests = {
        str([(s.get("step"), s.get("split")) for s in run.evaluated(kind)]) for run, _ in scored
    }
    apart = kind == "holdout" and len({run.data_hash for run, _ in scored}) > 1
    if len(scored) < 2 or len(tests) > 1 or apart:
        return []
    best = int(np.argmax([values.sum() * (-1 if name == "mse" else 1) for values in rows]))
    level, order = -1, order_held_out(scored[best][0], kind)
    for (run, record), values in zip(scored, rows, strict=True):
        values = _aligned(run, scored[best][0], values)
        difference, error = paired_difference(values, rows[best], 0.0, order)
        record |= {f"{name}_difference": difference, f"{name}_se": error}
        level += not distinguishable(difference, error)
    return [
        f"Out of sample, by {name.upper()}, the best is {scored[best][1]['model']}; "
        f"{level} of the other {len(scored) - 1} cannot be told apart from it."
    ]
