"""Figures of several runs: a sweep's scores, and forecasts step by step."""

from typing import Any

import numpy as np
from matplotlib import colors

from rotcop_cli.answers import pivot, runs
from rotcop_cli.report.figures import style
from rotcop_cli.store.run import StoredRun
from rotcop_cli.store.sweep import Entry

Group = list[tuple[Entry, StoredRun]]
MOST_BLOCKS = 12
MOST_MODELS = 6


def sweep(group: Group) -> Any:
    blocks = sorted(pivot.blocks(group), key=lambda block: -max(block.values("lpml").values()))
    title = "LPML of each cell: lighter is better, * is the best, ? did not converge"
    if len(blocks) > MOST_BLOCKS:
        title += f". The best {MOST_BLOCKS} of {len(blocks)} blocks"
    blocks = sorted(blocks[:MOST_BLOCKS], key=lambda block: block.fixed)
    every = [value for block in blocks for value in block.values("lpml").values()]
    norm = colors.Normalize(min(every), max(every) + 1e-9)
    tall, wide = (max(len(block.axis(which)) for block in blocks) for which in (0, 1))
    figure, axes = style.panels(
        len(blocks), max(1, min(3, 16 // wide)), min(0.8 + 0.3 * tall, 12), title
    )
    for axis, block in zip(axes, blocks, strict=True):
        rows, columns, values = block.axis(0), block.axis(1), block.values("lpml")
        matrix = np.array(
            [[values.get((row, column), np.nan) for column in columns] for row in rows]
        )
        image = axis.imshow(matrix, norm=norm, cmap="cividis", aspect="auto")
        for (row, column), value in values.items() if wide <= 16 and tall <= 40 else ():
            mark = "*" * (value == max(every)) + "?" * (
                not block.cells[row, column][1].sampling["converged"]
            )
            ink = "black" if norm(value) > 0.55 else "white"
            place = columns.index(column), rows.index(row)
            axis.text(*place, f"{value:.0f}{mark}", ha="center", va="center", size=7, color=ink)
        axis.set_xticks(range(len(columns)), columns if block.column_key else [""])
        axis.set_yticks(range(len(rows)), rows)
        axis.set(title=style.wrap(block.fixed, 35), xlabel=block.column_key, ylabel=block.row_key)
    figure.colorbar(image, ax=axes, shrink=0.8, label="LPML")
    return figure


def ranking(group: Group) -> Any:
    records = runs.ranking([entry for entry, _ in group])[0].records
    shown = records[:20]
    title = f"LPML less the best, with two standard errors: the top {len(shown)} of {len(records)}"
    figure, (axis,) = style.panels(1, 1, 0.5 + 0.18 * len(shown), title)
    y, gaps = -np.arange(len(shown)), [record["difference"] for record in shown]
    axis.errorbar(
        gaps, y, xerr=[2 * record["se"] for record in shown], fmt="o", ms=4, color=style.BLUE
    )
    axis.axvline(0, color="0.4", lw=0.6)
    axis.set_yticks(
        y, [style.wrap(r["model"] + " (not converged)" * (not r["converged"]), 70) for r in shown]
    )
    return figure


def forecast(group: Group) -> Any:
    names = runs.model_names([entry for entry, _ in group])
    scored = [pair for pair in group if pair[1].evaluated("forecast")]
    scored.sort(key=lambda pair: -runs.held_out_rows(pair[1], "forecast").sum())
    title = "Log predictive score of each step, forecast from those before it: higher is better"
    if len(scored) > MOST_MODELS:
        title += f". The best {MOST_MODELS} of {len(scored)} models"
    figure, (axis,) = style.panels(1, 1, 2.8, title)
    handles = {}
    for (entry, run), colour, marker in zip(
        scored[:MOST_MODELS], style.PALETTE, "osD^vP", strict=False
    ):
        x, scores = style.time_axis(axis, run.timeline, 8), run.evaluated("forecast")
        lps = [sum(score["rows"]) for score in scores]
        (line,) = axis.plot(
            x[[score["step"] for score in scores]], lps, marker=marker, ms=4, color=colour
        )
        handles[f"{names[id(entry)]} (total {sum(lps):.1f})"] = line
    axis.axhline(0, color="0.5", lw=0.6)
    axis.set_ylabel("LPS (0 is independence)")
    style.legend(figure, handles)
    return figure
