"""Other libraries, other processes and the limits of a machine."""

import os
import re
import resource
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import arviz
import h5py
import matplotlib as mpl
import pytest
from support import QUICK, ROOT, finish, start, table, write_config, write_panel

import rotcop_cli
from rotcop_cli import limits
from rotcop_cli.locks import file_lock
from rotcop_cli.report.formats import latex
from rotcop_cli.store import atomic


def test_a_run_opens_while_another_library_has_it_open(fitted):
    with h5py.File(fitted / "run.h5", "r"):
        held = arviz.from_netcdf(fitted / "run.h5")
        assert len(rotcop_cli.load(fitted).table("tau")) == 6 == held.posterior.pi.shape[2]


def test_superscripts_and_ticks_stay_as_written(fitted):
    assert latex.escaped("10³ NO₂") == r"10\textsuperscript{3} NO\textsubscript{2}"
    with mpl.rc_context({"axes.formatter.use_mathtext": True}):
        figure = rotcop_cli.load(fitted).plot("tau")
        figure.canvas.draw()
        ticks = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert ticks
    assert not any("$" in tick for tick in ticks)


def test_replacing_a_file_that_is_being_read_is_tried_again(tmp_path, monkeypatch):
    real, refusals = Path.replace, [PermissionError(13, "in use")] * 2

    def replace(*paths):
        if refusals:
            raise refusals.pop()
        return real(*paths)

    monkeypatch.setattr(Path, "replace", replace)
    atomic.write(tmp_path / "file", b"whole")
    assert (tmp_path / "file").read_bytes() == b"whole"


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_control_groups_of_both_versions(tmp_path, line, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("4096\n")
    (tmp_path / "own").write_text(f"{line}\n")
    assert limits.control_group(Path(file).name, tmp_path, tmp_path / "own") == ["4096"]


def test_memory_is_known_where_there_is_no_sysconf(monkeypatch):
    """As on Windows."""
    monkeypatch.delattr("os.sysconf")
    monkeypatch.setattr(limits, "control_group", lambda _: [])
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=8e9))
    assert limits.memory_bytes() == 8e9 * limits.MEMORY_SHARE


def test_a_cpu_quota_of_version_1_is_read(monkeypatch):
    quota = {"cpu.cfs_quota_us": ["-1", "300000"], "cpu.cfs_period_us": ["100000", "100000"]}
    monkeypatch.setattr("loky.cpu_count", lambda: 64)
    monkeypatch.setattr(limits, "control_group", lambda name: quota.get(name, []))
    assert limits.cpus() == 3


def test_every_linear_algebra_library_gets_one_thread():
    """They read these variables as they load. Accelerate, on macOS, can be limited no other way."""
    code = (
        "import atexit, os; from rotcop_cli.cli import main\n"
        "atexit.register(lambda: print(*(f'{k}={v}' for k, v in os.environ.items()))); main()"
    )
    env = {name: value for name, value in os.environ.items() if "THREADS" not in name}
    said = subprocess.check_output([sys.executable, "-c", code, "--version"], env=env, text=True)
    assert {"VECLIB_MAXIMUM_THREADS=1", "OPENBLAS_NUM_THREADS=1"} <= set(said.split())


def test_a_fit_without_compilation_is_refused(cli, config):
    said = finish(start("fit", config, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}), 2).err
    assert "Unset NUMBA_DISABLE_JIT" in said


def test_the_arviz_recipe(cli, config):
    write_panel(Path("panel.csv"), "abc")
    sampler = QUICK | {"keep_log_likelihood": True}
    write_config(config, "abc", model={"kind": "flexible"}, sampler=sampler)
    cli("fit", config, "--out", "runs/mine")
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/runs.md").read_text(), re.S)
    exec(code, names := {})
    run = rotcop_cli.load("runs/mine").table().iloc[0]
    assert names["loo"].elpd_loo == pytest.approx(run.elpd_loo, abs=0.01)
    assert len(names["rhats"]) == len(names["summaries"]) > 1
    assert "pi[2017-01, centre]" in names["summaries"]["posterior_1_2"].index
    assert 1 < max(own.pi.max() for own in names["rhats"].values()) <= run.rhat_max + 1e-3


def test_a_limit_on_address_space_is_met_before_anything_runs(cli, config):
    write_config(config, sampler={"draws": 1_000_000, "thin": 1})
    process = start(
        "fit", config, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
    )
    assert "ulimit -v" in finish(process, 2).err
    assert not Path("runs").exists()


def test_kernels_wait_for_no_other_and_outlive_a_damaged_cache(tmp_path):
    (tmp_path / "own.py").write_text(
        "from rotcop_cli.numerics.jit import kernel\n"
        "@kernel\ndef double(x): return 2 * x\n"
        "@kernel\ndef triple(x): return 3 * x\n"
    )

    def run(call):
        env = os.environ | {"ROTCOP_CACHE": str(tmp_path / "cache")}
        command = [sys.executable, "-c", f"from own import *; print({call})"]
        return subprocess.check_output(command, cwd=tmp_path, env=env, timeout=200).strip()

    assert run("double(2) + triple(1)") == b"7"
    for file in tmp_path.glob("cache/**/*double*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    (lock,) = tmp_path.glob("cache/**/*triple.lock")
    with file_lock(lock, wait=True):  # as a process would that compiles the other
        assert run("double(4)") == b"8"


@pytest.mark.slow
def test_nothing_is_compiled_twice(cli, config, tmp_path):
    """A second command finds all that the first compiled."""
    env = os.environ | {"ROTCOP_CACHE": str(tmp_path / "cache")}
    write_panel(tmp_path / "panel.csv", "abc")
    write_config(config, "abc", model={"kind": "flexible"})
    assert "Compiling" in finish(start("fit", config, env=env)).err
    assert (
        "Compiling" not in finish(start("fit", config, "--force", "--set", "seed=2", env=env)).err
    )
    for command in (["check", config], ["report", "runs/small", "-o", "page.html"]):
        finish(start(*command, env=env))
        assert "Compiling" not in finish(start(*command, env=env)).err


@pytest.mark.slow
def test_a_fit_works_if_numba_drops_its_private_option(cli, config, tmp_path):
    code = (
        "from numba.core import cpu\n"
        "cpu.CPUTargetOptions, own = type('Without', (), {}), cpu.CPUTargetOptions\n"
        "from rotcop_cli.numerics import jit; cpu.CPUTargetOptions = own\n"
        "assert '_nrt' not in jit._HELPER\n"
        "from rotcop_cli.cli import main; main()"
    )
    write_config(config, model={"kind": "flexible"})
    env = os.environ | {"ROTCOP_CACHE": str(tmp_path / "cache")}
    subprocess.run([sys.executable, "-c", code, "fit", config, "--out", "run"], env=env, check=True)
    assert table(cli, "run", "tau")["mean"][0] == pytest.approx(0.6, abs=0.15)
