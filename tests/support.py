"""Helpers that several test files share."""

import csv
import json
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
import pandas as pd
import yaml

from rotcop_cli.cli import terminal
from rotcop_cli.config import load
from rotcop_cli.copulas import corners, density
from rotcop_cli.data.formats.frames import from_frame
from rotcop_cli.mcmc import chain
from rotcop_cli.models.rotations.draws import MixtureDraws
from rotcop_cli.store.checkpoint import Checkpoint
from rotcop_cli.workflows import plan, sampling

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests/fixtures/cases"
QUICK = {"chains": 2, "warmup": 20, "draws": 40}


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def records(self):
        return json.loads(self.out)


def mixture(family, weights, theta):
    """One draw, from dicts by corner."""
    thetas = [theta[c] if isinstance(theta, dict) else theta for c in weights]
    pi = np.array([list(weights.values())], float)
    return MixtureDraws(family, tuple(weights), pi, np.array([thetas], float))


def sample(draws, n, seed=0):
    return draws.sample(np.random.default_rng(seed), np.zeros(n, int))


def densities(family, names, excess, u):
    """(corners, values of excess, rows)."""
    rows = density.prepare(family, u, len(u))
    codes = corners.codes(names)
    return np.exp([density.log_densities(rows, code, 0, len(u), excess) for code in codes])


def panel_rows(steps=6, units=40, m=2):
    """month, station and m measurements: dependent positively at first, then negatively."""
    rows = []
    for t in range(steps):
        corner = "0" * m if t < steps / 2 else "0" * (m - 1) + "1"
        u = sample(mixture("clayton", {corner: 1}, 3), units, seed=t)
        month = f"{2017 + t // 12}-{t % 12 + 1:02}"
        rows += [[month, f"s{i}", *np.round(10 + 80 * x**2, 4).tolist()] for i, x in enumerate(u)]
    return rows


def write_panel(path, names=("pm25", "o3"), **sizes):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(
            [["month", "station", *names], *panel_rows(m=len(names), **sizes)]
        )
    return path


def panel_of(path, kind="mixture", **data):
    source = load.from_mapping({"data": {"path": path} | data, "model": {"kind": kind}})
    return plan.read_panel(source.validate(), source)


def panel_from(frame, model=(), **data):
    """The panel of a frame, whose columns are the variables unless a key names them otherwise."""
    others = [data.get("time"), data.get("unit"), *dict(model).get("covariates", ())]
    data = {"columns": [name for name in frame if name not in others]} | data
    source = load.from_mapping({"data": data, "model": dict(model)})
    return plan.read_panel(source.validate(), source, from_frame(frame, "rows"))


def write_config(path, columns=("pm25", "o3"), **sections):
    data = {"path": "panel.csv", "time": "month", "columns": list(columns)}
    sections["model"] = {"kind": "mixture"} | sections.get("model", {})
    path.write_text(yaml.safe_dump({"data": data, "sampler": QUICK} | sections), "utf-8")
    return path


def posterior(run):
    with h5py.File(Path(run) / "run.h5", "r") as file:
        return {
            f"{group.removeprefix('posterior')}{name}": item[()]
            for group in file
            if group.startswith("posterior")
            for name, item in file[group].items()
            if not item.is_scale
        }


def assert_same_draws(one, other):
    np.testing.assert_equal(posterior(one), posterior(other))


def start(*arguments, **options):
    """The command, as a process of its own."""
    command = [sys.executable, "-m", "rotcop_cli", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, **pipes | options)


def finish(process, status=0):
    out, err = process.communicate(timeout=600)
    assert status is None or process.returncode == status, err
    assert "Traceback" not in err
    return Result(process.returncode, out, err)


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def interrupt(cli, monkeypatch, saves, *arguments):
    """Stop a fit, as Ctrl-C would, at its `saves`-th checkpoint. It pauses at every iteration."""
    real, count = Checkpoint.save, []

    def save(*given):
        count.append(None)
        if len(count) >= saves or len(count) % 20 == 0:
            real(*given)
        if len(count) >= saves:
            terminal.STOP.set()

    with monkeypatch.context() as patch:
        patch.setattr(sampling, "CHECKPOINT_SECONDS", 0)
        patch.setattr(chain, "_CALL_SECONDS", 0)
        patch.setattr(Checkpoint, "save", save)
        try:
            cli("fit", *arguments, status=130)
        finally:
            terminal.STOP.clear()


def table(cli, run, name, *more):
    return pd.DataFrame(cli("report", run, "--table", name, "--format", "json", *more).records)


def through_init(cli, *arguments):
    """The settings that `init` writes for some files, and the panel that they give."""
    cli("init", *arguments, "-o", "guessed.yaml", "--force")
    source = load.read(Path("guessed.yaml"))
    return source.validate().data, plan.read_panel(source.validate(), source)


def size(panel):
    return len(panel.u), panel.timeline.count
