"""One-step forecasts of the last 12 months, beside pyvinecopulib's vines refitted on a window."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyvinecopulib as pv
from harness import SHORT, fitted, in_parallel, show_table

from rotcop_cli.answers.runs import held_out_rows
from rotcop_cli.assess.comparison import paired_difference
from rotcop_cli.assess.dependent_rows import RowOrder
from rotcop_cli.store.run import StoredRun

LAST = 12
PANELS = {
    "ozone": ("ozone_pm25.csv", "month", ["pm25", "o3"]),
    "Beijing": ("beijing_12sites_daily.csv", "date", ["PM2.5", "NO2", "SO2"]),
    "Bruche": ("bruche_daily.csv", "date", ["Ptot", "Temp", "Qmmd"]),
}
FAMILIES = {"parametric vine": pv.families.parametric, "kernel vine": [pv.families.tll]}


def ours(data: Path, name: str) -> tuple[np.ndarray, ...]:
    """Each held-out row's score; and all rows, with their steps and times. On mid-ranks."""
    file, time, columns = PANELS[name]
    spec = {"time": time, "columns": columns, "period": "month", "ties": "mid", "gaps": "drop"}
    spec |= {"transform": "rank"}
    with fitted(
        pd.read_csv(data / file), {"data": spec, "evaluate.forecast.last": LAST}
    ) as results:
        run = StoredRun(results.paths[0])
        return held_out_rows(run, "forecast"), run.panel.u, run.panel.step, run.panel.when


def rival(u: np.ndarray, step: np.ndarray, t: int, families: str) -> np.ndarray:
    """The window is the same month and its two neighbours in every earlier year."""
    window = (step < t) & np.isin((step - t) % 12, [11, 0, 1])
    controls = pv.FitControlsVinecop(family_set=FAMILIES[families])
    return np.log(pv.Vinecop.from_data(u[window], controls=controls).pdf(u[step == t]))


def on_simulated(data: Path, kind: str) -> np.ndarray:
    spec = {"time": "t", "columns": ["u1", "u2"], "transform": "none", "boundary": "drop"}
    settings = {"data": spec, "model.kind": kind, "evaluate.forecast.last": 5}
    with fitted(
        pd.read_csv(data / "simulated.csv"), settings | {"sampler": SHORT | {"draws": 400}}
    ) as run:
        return held_out_rows(StoredRun(run.paths[0]), "forecast")


def vines(data: Path, seeds: range) -> None:
    lines = []
    for name, (scores, u, step, when) in zip(
        PANELS, in_parallel(ours, [(data, name) for name in PANELS]), strict=True
    ):
        held = step > step.max() - LAST
        for families in FAMILIES:
            cases = [(u, step, t, families) for t in np.unique(step[held]).tolist()]
            theirs = np.concatenate(in_parallel(rival, cases))
            order = None if when is None else RowOrder(step, when)[held]
            gap = paired_difference(scores, theirs, 0.0, order)
            lines.append((name, families, scores.sum(), theirs.sum(), *gap))
    scores, theirs = in_parallel(on_simulated, [(data, "flexible"), (data, "persistent")])
    gap = paired_difference(scores, theirs)
    lines.append(("simulated", "persistent", scores.sum(), theirs.sum(), *gap))
    columns = ["panel", "rival", "flexible", "its LPS", "difference", "se"]
    show_table(pd.DataFrame(lines, columns=columns), 1)
