"""The layers, the walk-through, and the installed package."""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT

from rotcop_cli import limits, models


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def interpreter(version):
    candidates = [
        shutil.which(f"python{version}"),
        *Path.home().glob(f".pyenv/versions/{version}.*/bin/python"),
    ]
    for path in filter(None, candidates):
        if not subprocess.run([path, "-V"], capture_output=True).returncode:
            return path
    return pytest.skip(f"Python {version} is not installed")


def test_the_layers_hold_and_have_no_cycle():
    assert "5 kept, 0 broken" in run(
        Path(sys.executable).with_name("lint-imports"), "--no-cache", cwd=ROOT
    )


def test_only_the_models_know_the_kinds():
    """Elsewhere no file imports a kind's folder, or holds a kind's name as a value."""
    folders = tuple(f"rotcop_cli.models.{name}" for name in models.KINDS)
    found = []
    for file in set((ROOT / "rotcop_cli").rglob("*.py")) - set(ROOT.glob("*/models/**/*.py")):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                found += [file for n in node.names if (start + n.name).startswith(folders)]
            elif isinstance(node, ast.Constant) and node.value in models.KINDS:
                found += [file] * (file.parent.name != "copulas")  # where "gaussian" is a family
    assert found == []


def test_compiled_code_raises_no_variable_to_a_whole_power():
    """Its rounding would depend on the order of compilation; see numerics/jit.py."""
    decorators = {"kernel", "inner", "inline", "pasted", "reduction", "interleaved"}
    powers = [
        node
        for file in (ROOT / "rotcop_cli").rglob("*.py")
        for function in ast.walk(ast.parse(file.read_text("utf-8")))
        if decorators & set(map(ast.unparse, getattr(function, "decorator_list", ())))
        for node in ast.walk(function)
        if isinstance(getattr(node, "op", None), ast.Pow)
        and not isinstance(node.left, ast.Constant)
    ]
    assert len(powers) > 10
    assert [ast.unparse(p) for p in powers if re.fullmatch(r"-?\d+", ast.unparse(p.right))] == []


def test_reading_a_config_compiles_nothing():
    code = "import sys, rotcop_cli.config.resolve, rotcop_cli.report.catalog; print(*sys.modules)"
    assert not {"numba", "scipy"} & set(run(sys.executable, "-c", code).split())


def test_help_loads_nothing_heavy():
    code = (
        "import sys; from rotcop_cli.cli.process import run; run(['--help']); print(*sys.modules)"
    )
    assert not {"numpy", "numba", "pydantic"} & set(run(sys.executable, "-c", code).split())


def test_the_stated_limits_are_the_real_ones():
    page = (ROOT / "docs/limits.md").read_text()
    numbers = [
        value for name, value in vars(limits).items() if name.isupper() and isinstance(value, int)
    ]
    assert [number for number in numbers if f" {number:,} " not in page] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["walkthrough", "studies"])
def test_the_worked_examples(cli, name):
    page = (ROOT / f"docs/{name}.md").read_text()
    shutil.copytree(ROOT / "docs/example", "docs/example")
    commands = [
        line
        for block in re.findall(r"```sh\n(.*?)```", page, re.S)
        for line in block.replace("\\\n", "").splitlines()
    ]
    assert len(commands) > 5
    said = " ".join(" ".join(cli(*shlex.split(command)[1:]).out for command in commands).split())
    for quoted in re.findall(r"^> (.*)", page, re.M):
        assert quoted in said


@pytest.mark.slow
@pytest.mark.parametrize(("version", "route"), [("3.11", "wheel"), ("3.13", "git")])
def test_installed_outside_the_checkout(tmp_path, version, route):
    package = f"git+{ROOT.as_uri()}"
    if route == "wheel":
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    run(interpreter(version), "-m", "venv", tmp_path / "env")
    run(tmp_path / "env/bin/pip", "install", "--no-compile", package)
    here = {"cwd": tmp_path, "env": os.environ | {"ROTCOP_CACHE": str(tmp_path / "cache")}}
    rotcop = tmp_path / "env/bin/rotcop"
    run(rotcop, "init", **here)
    assert "Converged" in run(rotcop, "fit", "simulation.yaml", **here)
    assert "data:image/png" in run(rotcop, "report", "runs/simulation", "--format", "html", **here)
    shutil.rmtree(tmp_path / "env")


@pytest.mark.slow
def test_the_oldest_libraries_that_are_allowed(tmp_path):
    """Every lower bound is installed at once, and must read, fit, forecast, report and predict."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    bounds = [*project["dependencies"], *extras["slurm"], *extras["netcdf"]]
    assert all(">=" in bound for bound in bounds)
    oldest = [bound.replace(">=", "==") for bound in bounds]
    run(interpreter("3.11"), "-m", "venv", tmp_path / "env")
    python = tmp_path / "env/bin/python"
    run(python, "-m", "pip", "install", "--no-compile", ROOT, *oldest, "pytest", "hypothesis")
    env = os.environ | {"ROTCOP_CACHE": str(tmp_path / "cache")}
    tests = [
        "tests/data",
        "tests/margins",
        "tests/report/test_verdict.py",
        "tests/workflows/test_warm_starts.py",
    ]
    run(python, "-m", "pytest", "-p", "no:cacheprovider", *tests, cwd=ROOT, env=env)
    misused = subprocess.run([python.with_name("rotcop"), "fit"], capture_output=True, text=True)
    assert (misused.returncode, "Missing argument" in misused.stderr) == (2, True)
    shutil.rmtree(tmp_path / "env")


@pytest.mark.slow
def test_the_python_example(config, monkeypatch):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)
    monkeypatch.chdir(config.parent)
    names = {"frame": pd.read_csv("panel.csv")}
    exec(code, names)
    assert (len(names["chances"]), names["rows"].shape) == (6, (1000, 2))
    assert Path("extremes.pdf").read_bytes().startswith(b"%PDF")
