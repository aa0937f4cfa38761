"""From a file of a million rows to a ranked panel, beside `pandas.read_csv` with dates parsed."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import show

from rotcop_cli.config import load
from rotcop_cli.workflows.plan import read_panel

STATIONS = 250
DAILY = {
    "transform": "rank",
    "time": "date",
    "period": "month",
    "unit": "station",
    "columns": ["pm25", "o3"],
}
LAYOUTS = {
    "a column for each variable": DAILY,
    "the same, averaged by station": DAILY | {"aggregate": "mean"},
    "a column that names the variables": DAILY | {"variable": "variable", "value": "value"},
}


def write(path: Path, rows: int, stacked: bool) -> None:
    rng, rows = np.random.default_rng(0), rows // (1 + stacked)
    frame = pd.DataFrame(rng.gamma(3, 10, (rows, 2)).round(1), columns=["pm25", "o3"])
    frame["date"] = pd.date_range("2010-01-01", periods=rows // STATIONS).repeat(STATIONS)
    frame["station"] = [f"site {i % STATIONS}" for i in range(rows)]
    (frame.melt(["date", "station"]) if stacked else frame).to_csv(path, index=False)


def ours(path: str, layout: str) -> None:
    source = load.from_mapping({"data": LAYOUTS[layout] | {"path": path}})
    read_panel(source.validate(), source)


def megabytes(path: Path, layout: str) -> float:
    """The peak of a process of its own."""
    status = subprocess.check_output([sys.executable, __file__, path, layout], text=True)
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def reading(data: Path, seeds: range) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "readings.csv")
        for layout, spec in LAYOUTS.items():
            peaks, ratios = [], []
            for rows in (10_000, 500_000, 1_000_000):
                write(path, rows, "variable" in spec)
                peaks.append(megabytes(path, layout))
            for _ in seeds:
                started = time.process_time()
                pd.read_csv(path, parse_dates=["date"])
                between = time.process_time()
                ours(str(path), layout)
                ratios.append((time.process_time() - between) / (between - started))
            show(f"{layout}, against pandas", *ratios)
            show("  MB for the first and the second half million rows", *np.diff(peaks))


if __name__ == "__main__":
    ours(*sys.argv[1:])
    print(Path("/proc/self/status").read_text())
