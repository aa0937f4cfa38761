"""Run the paper's studies, and print our tables beside the published ones.

grid.csv and scores.csv hold the published figures, from Pan, Nieto-Barajas and Craiu,
"Multivariate temporal dependence via mixtures of rotated copulas", and reference values from long
runs of a separately written sampler. The exit status is 1 if we miss a reference value.
"""

import argparse
import csv
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import download

import rotcop_cli
from rotcop_cli.answers.sheet import Marked, Record, Sheet
from rotcop_cli.config import load
from rotcop_cli.report.formats.text import as_text
from rotcop_cli.store.sweep import read_manifest

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
CONFIGS = {
    "ozone_pm25": "ozone",
    "simulated": "simulation",
    "three_pollutants_2017": "three_pollutants",
}
GRID_TOLERANCE = 2.5
_KEYS = {"ma": "model.lags.ma", "seasonal": "model.lags.seasonal"}
_MEASURES = {
    "lps of step 20": "lps",
    "lps of steps 31-36": "lps",
    "mean lpml of the fits": "refit_lpml",
}


def reference(name: str) -> list[dict[str, str]]:
    with (HERE / name).open(newline="") as file:
        return list(csv.DictReader(file))


class Studies:
    def __init__(self, out: Path, sample: Path | None, jobs: list[str]) -> None:
        self.out, self.sample, self.jobs = out, sample, jobs

    def comparable(self, data: str) -> bool:
        """The published simulation tables are of one sample, which we may not have."""
        return not data.startswith("simulated") or self.sample is not None

    def run(self, data: str, cells: list[dict[str, Any]], name: str) -> list[Record]:
        """The `runs` record of each cell. Finished cells are not fitted again."""
        config = ROOT / "configs" / f"{CONFIGS[data]}.yaml"
        settings: dict[str, Any] = {"model": {"kind": "mixture"}, "prior": None}
        if data != "simulated":
            settings["data.path"] = str(
                self.out / "data" / Path(load.read(config).tree["data"]["path"]).name
            )
        elif self.sample:
            settings["data"] = {
                "path": str(self.sample),
                "time": "t",
                "columns": ["u1", "u2"],
                "transform": "none",
            }
        settings["grid"] = [{key: [value] for key, value in cell.items()} for cell in cells]
        command = [
            sys.executable,
            "-m",
            "rotcop_cli",
            "grid",
            str(config),
            "--out",
            str(self.out / name),
        ]
        command += [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
        print(f"\n{name}", file=sys.stderr)
        if status := subprocess.call([*command, *self.jobs], stdout=subprocess.DEVNULL):
            sys.exit(status)
        records = {
            Path(r["path"]).name: r
            for r in rotcop_cli.load(self.out / name).table().to_dict("records")
        }
        manifest = read_manifest(self.out / name)
        return [
            next(records[run] for run, own in manifest.items() if cell in own) for cell in cells
        ]

    def grid(self, data: str) -> list[Sheet]:
        rows = [row for row in reference("grid.csv") if row["data"] == data]
        cells = [
            {
                "prior.a": int(r["a"]),
                _KEYS["ma"]: int(r["ma"]),
                _KEYS["seasonal"]: int(r["seasonal"]),
            }
            | dict.fromkeys(["prior.e", "prior.g"], float(r["e_and_g"]))
            for r in rows
        ]
        ours, sheets = self.run(data, cells, CONFIGS[data]), []
        for measure in ("lpml", "waic"):
            lines: dict[tuple[str, ...], Record] = {}
            for row, record in zip(rows, ours, strict=True):
                heading = {"e, g": row["e_and_g"], "p": row["seasonal"], "a": row["a"]}
                cell = Marked(f"{record[measure]:.1f} ({row[f'paper_{measure}']})")
                lines.setdefault(tuple(heading.values()), heading)[f"q={row['ma']}"] = cell
            sheets.append(
                Sheet(
                    f"{CONFIGS[data]}: {measure.upper()}, ours (published)",
                    [],
                    [],
                    list(lines.values()),
                )
            )
        gaps = [record["lpml"] - float(row["lpml"]) for row, record in zip(rows, ours, strict=True)]
        converged, worst = sum(record["converged"] for record in ours), max(map(abs, gaps))
        if self.comparable(data):
            sheets[-1].records.append({"ok": worst <= GRID_TOLERANCE and converged == len(ours)})
            note = f"Largest LPML gap from the reference: {worst:.2f}; allowed: {GRID_TOLERANCE}."
        else:
            note = (
                "This is a fresh sample of the paper's design, so only the pattern can be compared."
            )
        sheets[-1].notes.append(f"{converged} of {len(ours)} cells converged. {note}")
        return sheets

    def scores(self, data: str) -> list[Sheet]:
        rows = [row for row in reference("scores.csv") if row["data"].split(",")[0] == data]
        cells = [cell_of(row) for row in rows]
        records = []
        for row, record in zip(rows, self.run(data, cells, f"{CONFIGS[data]}-scores"), strict=True):
            ours = record[_MEASURES.get(row["measure"], row["measure"])]
            sound = record["converged"] and record.get("refits_converged") is not False
            close = abs(ours - float(row["value"])) <= float(row["tolerance"])
            records.append(
                {name: row[name] for name in ("data", "model", "measure")}
                | {"ours": Marked(f"{ours:.4f}" if row["measure"] == "mse" else f"{ours:.1f}")}
                | {"published": Marked(row["paper"]), "reference": Marked(row["value"])}
                | {
                    "within": Marked(row["tolerance"]),
                    "ok": close and sound if self.comparable(data) else None,
                }
            )
        return [Sheet(f"{CONFIGS[data]}: scores", records)]

    def trivariate(self) -> list[Sheet]:
        cells = [{"prior.a": a, _KEYS["ma"]: q} for a in range(6) for q in range(5 if a else 1)]
        lines: dict[int, Record] = {}
        for cell, record in zip(
            cells, self.run("three_pollutants_2017", cells, "three_pollutants"), strict=True
        ):
            line = lines.setdefault(cell["prior.a"], {"a": cell["prior.a"]})
            line[f"q={cell[_KEYS['ma']]}"] = Marked(f"{record['lpml']:.1f}")
        note = (
            "Only the first of the paper's three years is public, so its table cannot be compared."
        )
        return [Sheet("three_pollutants: LPML for 2017", list(lines.values()), [note])]


def cell_of(row: dict[str, str]) -> dict[str, Any]:
    """The settings behind a row of scores.csv."""
    cell: dict[str, Any] = {}
    for word in row["model"].split():
        key, _, value = word.partition("=")
        cell |= (
            {_KEYS.get(key, f"prior.{key}"): json.loads(value)} if value else {"model.kind": key}
        )
    if row["measure"].startswith("lps"):
        cell["evaluate.forecast.last"] = 6 if "31-36" in row["measure"] else 1
    elif "steps 1-19" in row["data"]:
        cell["data.end"] = "19"
    elif "ten folds" in row["data"]:
        cell |= {"evaluate.holdout.folds": 10, "evaluate.holdout.predict": "o3"}
    return cell


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/reproduce-paper", description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with the authors' files; no download")
    parser.add_argument("--server", default=download.SERVER, help="a mirror to download from")
    parser.add_argument("--out", type=Path, default=ROOT / "runs" / "paper")
    parser.add_argument("--study", choices=CONFIGS.values(), action="append", help="may repeat")
    parser.add_argument("--only", choices=["download", "grids", "scores"])
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    try:
        download.obtain(arguments.out / "data", arguments.data, arguments.server)
    except rotcop_cli.RotcopError as error:
        parser.exit(error.exit_status, f"Error: {error}\n")

    sample = next(arguments.data.absolute().glob("simulated.csv"), None) if arguments.data else None
    studies = Studies(
        arguments.out.absolute(), sample, [f"--jobs={arguments.jobs}"] if arguments.jobs else []
    )
    missed = 0
    for data in (data for data, name in CONFIGS.items() if name in (arguments.study or [name])):
        sheets = []
        if arguments.only in (None, "grids"):
            sheets += studies.trivariate() if data.startswith("three") else studies.grid(data)
        if arguments.only in (None, "scores"):
            sheets += studies.scores(data)
        print(as_text(sheets), flush=True)
        missed += sum(record.get("ok") is False for sheet in sheets for record in sheet.records)
    if missed:
        sys.exit(f"{missed} results miss their reference values or did not converge.")


if __name__ == "__main__":
    main()
