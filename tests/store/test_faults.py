"""Nothing finished is ever lost, and the same command resumes to the same draws."""

import errno
import fcntl
import os
import resource
import shutil
import signal
from pathlib import Path

import h5py
import psutil
import pytest
from support import (
    assert_same_draws,
    finish,
    interrupt,
    posterior,
    start,
    wait_for,
    write_config,
    write_panel,
)

from rotcop_cli.store.directory import RunDirectory
from rotcop_cli.workflows import sampling

LONG = ("--set", "sampler={chains: 2, draws: 400, thin: 120}")


@pytest.mark.parametrize(
    "setting",
    [
        "prior.a=learn",
        "sampler.method=gibbs",
        "data.columns=[a, b, c, d, e, f]",
    ],
)
def test_every_sampler_of_the_papers_model_resumes_to_the_same_draws(
    cli, tmp_path, monkeypatch, setting
):
    write_panel(tmp_path / "panel.csv", "abcdef")
    sampler = {"chains": 2, "warmup": 70, "draws": 50, "thin": 3}
    arguments = (write_config(tmp_path / "c.yaml", "ab", sampler=sampler), "--set", setting)
    cli("fit", *arguments, "--out", "whole")
    for saves in (28, 17):  # at the dense sampler's first joint adaptation, and after it
        interrupt(cli, monkeypatch, saves, *arguments)
    assert "still in warm-up" in cli("report", "runs/c", "--table", "tau", status=2).err
    interrupt(cli, monkeypatch, 70, *arguments)
    assert cli("report", "runs/c", "--format", "json").records[0]["status"] == "partial"
    assert (
        cli("report", "runs/c", "--table", "tau", "--format", "json").records[0]["status"]
        == "partial"
    )
    assert "Resuming from iteration 1" in cli("fit", *arguments).err
    assert_same_draws("whole", "runs/c")
    assert not list(Path("runs/c").glob("checkpoint-*"))


@pytest.mark.slow
def test_resuming_after_the_thinning_has_doubled(cli, config, monkeypatch):
    monkeypatch.setattr(sampling, "FIRST_DRAWS", 20)
    monkeypatch.setattr(sampling.cost, "most_draws", lambda _: 30)
    arguments = (config, "--set", "sampler={chains: 2, warmup: 10, max_iterations: 200}")
    assert "thinned by 8" in cli("fit", *arguments, "--out", "whole").out
    for saves in (25, 50):
        interrupt(cli, monkeypatch, saves, *arguments)
    for format in ("text", "html"):
        assert "Partial: sampling" in cli("report", "runs/small", "--format", format).out
    cli("fit", *arguments)
    assert_same_draws("whole", "runs/small")


@pytest.mark.slow
def test_real_signals(cli, config):
    cli("fit", config, *LONG, "--set", "sampler.thin=600", "--out", "whole")
    arguments = ("fit", config, *LONG, "--set", "sampler.thin=600", "--out", "broken")
    for number, status in ((signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 130)):
        before = {path: path.stat().st_mtime_ns for path in Path("broken").glob("*/state.npz")}
        process = start(*arguments)
        wait_for(
            lambda b=before: any(
                p.stat().st_mtime_ns != b.get(p) for p in Path("broken").glob("*/state.npz")
            )
        )
        assert "at work" in cli(*arguments, status=1).err
        assert cli("report", "broken", "--table", "weights", "--format", "json").records
        process.send_signal(number)
        finish(process, status)
    cli(*arguments)
    assert_same_draws("whole", "broken")


@pytest.mark.slow
def test_killed_workers_and_a_killed_sweep(cli, config):
    write_config(config, grid={"prior.a": [1, 2, 3]})
    arguments = ("grid", config, *LONG, "--jobs", 2)
    process = start(*arguments)
    wait_for(lambda: len(list(Path("runs/small").glob("*/rotcop.log"))) == 2)
    children = psutil.Process(process.pid).children()
    max(children, key=lambda child: child.cpu_times().user).kill()  # a worker
    wait_for(lambda: len(list(Path("runs/small").glob("*/rotcop.log"))) == 3)
    assert "process died" in cli("report", "runs/small").out
    process.kill()
    finish(process, -9)  # its pipes close only once the workers have gone too
    cli(*arguments)
    cli(*arguments, "--out", "whole")
    for run in Path("whole").glob("mixture-*"):
        assert_same_draws(run, Path("runs/small", run.name))


def test_force_keeps_the_old_run_until_the_new_is_safe(cli, config):
    cli("fit", config, "--set", "evaluate.forecast.last=1")
    old, notes = Path("runs/small/run.h5").read_bytes(), Path("runs/small/refits/mine.txt")
    notes.write_text("mine")
    again = ("fit", config, "--set", "seed=2")
    assert "--force" in cli(*again, status=2).err

    def full_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(old) // 2,) * 2)

    assert "Cannot write" in finish(start(*again, "--force", preexec_fn=full_disk), status=1).err
    assert Path("runs/small/run.h5").read_bytes() == old
    assert "lps" in cli("report", "runs/small", "--format", "json").records[0]
    cli(*again, "--force")
    assert Path("runs/small/run.h5").read_bytes() != old
    assert list(notes.parent.iterdir()) == [notes]


def test_a_users_own_config_is_never_replaced(cli, config):
    shutil.copy(config, "config.yaml")
    assert "not rotcop's" in cli("fit", config, "--out", ".", "--force", status=2).err


def test_one_process_at_a_time_and_file_systems_without_locks(cli, config, monkeypatch):
    with RunDirectory(Path("runs/small")).claim():
        assert "Another rotcop process" in cli("fit", config, status=1).err

    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", no_locks)
    cli("fit", config)
    assert posterior("runs/small")["pi"].shape == (2, 40, 6, 4)


def test_a_damaged_checkpoint_starts_over(cli, config, monkeypatch):
    cli("fit", config, "--out", "whole")
    interrupt(cli, monkeypatch, 40, config)
    next(Path("runs/small").glob("*/draws-*.npz")).write_bytes(b"torn")
    assert "starts over" in cli("fit", config).err
    assert_same_draws("whole", "runs/small")


def test_damage_and_newer_formats_are_explained(cli, fitted):
    for name in ("flipped", "newer"):
        shutil.copytree(fitted, name)
    with h5py.File("newer/run.h5", "r+") as file:
        file.attrs["format_version"] = 99
        offset = file["posterior/pi"].id.get_chunk_info(0).byte_offset
    assert "Upgrade rotcop" in cli("report", "newer", status=2).err
    with Path("flipped/run.h5").open("r+b") as file:
        file.seek(offset + 100)
        file.write(b"oops")
    assert "damaged" in cli("report", "flipped", "--table", "weights", status=2).err


@pytest.mark.slow
@pytest.mark.parametrize(("cache", "kind"), [("shared", "gaussian"), ("read-only", "flexible")])
def test_cold_starts(cli, config, tmp_path, cache, kind):
    Path("file").touch()  # nothing can be made below a file, even by root
    home = str(tmp_path / ("cache" if cache == "shared" else "file/home"))
    env = os.environ | {"ROTCOP_CACHE": home, "HOME": home, "XDG_CACHE_HOME": home}
    count = 4 if cache == "shared" else 1
    processes = [
        start("fit", config, "--set", f"model.kind={kind}", "--jobs", 2, "--out", i, env=env)
        for i in range(count)
    ]
    assert any("Compiling" in said for said in [finish(process).err for process in processes])
    cli("fit", config, "--set", f"model.kind={kind}")
    for i in range(count):
        assert_same_draws(str(i), "runs/small")
