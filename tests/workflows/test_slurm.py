"""Against the real one-node Slurm that .ci/slurm starts, whose arrays hold three tasks at most."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest
from support import assert_same_draws, wait_for, write_config

from rotcop_cli.workflows.executors import slurm

needs_slurm = pytest.mark.skipif(
    "ROTCOP_TEST_SLURM" not in os.environ, reason="run .ci/slurm first"
)


def ask(*command):
    return subprocess.check_output(command, text=True)


def tasks(sweep):
    return list(json.loads((Path(sweep) / "slurm/submitted.json").read_text()))


def wait_until_idle(sweep):
    wait_for(lambda: not set(tasks(sweep)) & set(ask("squeue", "-hr", "-o%i").split()), 500)


@pytest.mark.parametrize(
    ("time", "minutes"),
    [("90", 90), ("1:30", 2), ("12:00:00", 720), ("2-3", 3060), ("1-0:30", 1470)],
)
def test_time_limits_are_read_as_slurm_reads_them(time, minutes):
    assert slurm.minutes(time) == minutes


@needs_slurm
@pytest.mark.slow
def test_arrays_a_cancelled_task_and_the_rerun(cli, config):
    gate, out = Path("gate").absolute(), "my sweep; $(x) 'q'"
    block = {"fits_per_task": 1, "setup": [f"until [ -e {gate} ]; do sleep 0.2; done"]}
    write_config(config, grid={"prior.a": [0, 1, 2, 3, 4]}, slurm=block)
    submit = ("grid", config, "--executor", "slurm", "--out", out)
    try:
        assert "5 fits in 5 tasks" in cli(*submit).out
        assert len({task.partition("_")[0] for task in tasks(out)}) == 2
        assert "0 fits in 0 tasks; 5 were already queued" in cli(*submit).out
        ask("scancel", tasks(out)[-1])
    finally:
        gate.touch()
    wait_until_idle(out)
    statuses = [r["status"] for r in cli("report", out, "--format", "json").records]
    assert statuses == ["complete"] * 4 + ["pending"]
    assert "1 fits in 1 tasks" in cli(*submit).out
    wait_until_idle(out)

    cli("grid", config, "--jobs", 1)
    local = list(Path("runs/small").glob("mixture-*"))
    assert len(local) == 5
    for run in local:
        assert_same_draws(run, Path(out, run.name))


@needs_slurm
@pytest.mark.slow
@pytest.mark.parametrize("sign", ["USR2", "TERM"])  # before a time limit; at a preemption
def test_a_packed_task_that_is_warned_saves_requeues_and_finishes(cli, config, sign):
    sampler, block = {"chains": 1, "draws": 1000, "thin": 100}, {"cpus": 2}
    write_config(config, grid={"prior.a": [1, 2]}, sampler=sampler, slurm=block)
    assert "2 fits in 1 tasks" in cli("grid", config, "--executor", "slurm", "--out", "far").out
    (task,) = tasks("far")
    wait_for(lambda: any(Path("far").glob("*/checkpoint-*/state.npz")))
    ask("scancel", f"--signal={sign}", task)
    wait_for(lambda: "PENDING" in ask("squeue", "-h", "-j", task, "-o%T"))
    wait_until_idle("far")
    assert any("interrupted" in log.read_text() for log in Path("far").glob("*/rotcop.log"))
    cli("grid", config, "--out", "near")
    for run in Path("near").glob("mixture-*"):
        assert_same_draws(run, Path("far", run.name))


@needs_slurm
@pytest.mark.slow
def test_a_refused_job_is_explained(cli, config):
    write_config(config, grid={"prior.a": [1]}, slurm={"partition": "absent"})
    assert "partition" in cli("grid", config, "--executor", "slurm", status=1).err


@needs_slurm
@pytest.mark.slow
def test_a_task_gets_its_own_settings_and_none_of_the_submitters(cli, config, monkeypatch):
    for name, value in {"SLURM_CPU_BIND": "mask_cpu:0x8000", "SLURM_MEM_PER_CPU": "9"}.items():
        monkeypatch.setenv(name, value)
    seen = Path("seen").absolute()
    block = {"cpus": 2, "options": {"comment": "my own"}}
    block["setup"] = [f"env >{seen}", f"scontrol show job $SLURM_JOB_ID >>{seen}"]
    write_config(config, grid={"prior.a": [1]}, slurm=block)
    cli("grid", config, "--executor", "slurm", "--out", "far")
    wait_until_idle("far")
    assert cli("report", "far", "--format", "json").records[0]["status"] == "complete"
    assert "Comment=my own" in seen.read_text()
    assert "0x8000" not in seen.read_text()
    (script,) = {path.read_text() for path in Path("far/slurm").glob("*.sh")}
    assert "wckey" not in script
    assert re.search(r"^srun .*--cpus-per-task=2", script, re.M)


def test_too_little_memory_is_refused_before_anything_is_submitted(cli, config, monkeypatch):
    monkeypatch.setattr(slurm, "require_slurm", lambda folder: None)
    write_config(config, grid={"prior.a": [1]}, slurm={"memory": "10M"})
    assert "slurm.memory is 10M" in cli("grid", config, "--executor", "slurm", status=2).err
    assert not Path("runs").exists()
