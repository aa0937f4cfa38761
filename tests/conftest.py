import importlib
import os
import warnings
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from support import Result, write_config, write_panel

from rotcop_cli.cli import process, terminal

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=200,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ["ROTCOP_DEBUG"] = "1"  # a bug shows as a traceback, never as a polite message
terminal.show_log()


@pytest.fixture(scope="session")
def shared():
    if "ROTCOP_SHARED" not in os.environ:
        pytest.skip("ROTCOP_SHARED does not name the folder with the reference data")
    folder = Path(os.environ["ROTCOP_SHARED"]).absolute()
    assert (folder / "data").is_dir(), f"{folder} has no data folder"
    return folder


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        capsys.readouterr()
        result = Result(process.run([str(a) for a in arguments]), *capsys.readouterr())
        assert status in (None, result.status), result.err
        return result

    return run


@pytest.fixture
def config(tmp_path):
    """A config for a small monthly panel in raw units."""
    write_panel(tmp_path / "panel.csv")
    return write_config(tmp_path / "small.yaml")


@pytest.fixture(scope="session")
def fitted(tmp_path_factory):
    """A converged run of that panel, which tests must not change."""
    folder = tmp_path_factory.mktemp("fitted")
    write_panel(folder / "panel.csv")
    path = write_config(folder / "small.yaml", sampler={})
    assert process.run(["fit", str(path), "--out", str(folder / "run")]) == 0
    return folder / "run"


def pytest_configure(config):
    """ArviZ writes a file at its first import of the day. Workers would race for it, and fail."""
    if config.getoption("numprocesses", None) and not hasattr(config, "workerinput"):
        with warnings.catch_warnings(action="ignore"):
            importlib.import_module("arviz")
