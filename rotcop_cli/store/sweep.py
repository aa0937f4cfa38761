"""Sweep directories, and a survey of any mix of runs and sweeps."""

import json
import logging
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rotcop_cli.errors import InputError
from rotcop_cli.store import atomic
from rotcop_cli.store.directory import MANIFEST, RunDirectory, make_directory
from rotcop_cli.store.hdf import Damaged, NewerFormat
from rotcop_cli.store.run import StoredRun

Settings = dict[str, Any]
STALE = "not in the latest grid"
SLURM_FOLDER = "slurm"  # within a sweep's, for the scheduler's scripts and logs
_DEEPEST = 3  # folders within folders to look through


def write_manifest(folder: Path, cells: dict[str, list[Settings]]) -> None:
    """Store the grid's cells that each run stands for, by the name of the run's folder."""
    make_directory(folder)
    atomic.write(folder / MANIFEST, json.dumps({"cells": cells}, indent=1).encode())


def _cells(file: Path) -> dict[str, list[Settings]] | None:
    """What `write_manifest` stored in this file, or None if it holds anything else."""
    try:
        ((key, cells),) = json.loads(file.read_bytes()).items()
        found = {Path(name).name: [{**cell} for cell in own] for name, own in cells.items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return None
    named = found and all(re.fullmatch(r".+-[0-9a-f]{10}", name) for name in found)
    return found if key == "cells" and named else None


def is_manifest(file: Path) -> bool:
    return _cells(file) is not None


def read_manifest(folder: Path) -> dict[str, list[Settings]]:
    cells = _cells(folder / MANIFEST)
    if cells is None and (folder / MANIFEST).exists():
        logging.getLogger("rotcop").warning(
            f"{folder / MANIFEST} is damaged or not rotcop's, so cells that have not started are "
            "not listed. Once it is moved away, `rotcop grid` writes it again."
        )
    return cells or {}


@dataclass
class Entry:
    path: Path
    status: str  # complete, partial, pending, failed, damaged or unreadable
    note: str = ""
    run: StoredRun | None = None
    cells: list[Settings] = field(default_factory=list)  # the grid's settings that it stands for
    stale: bool = False  # in a sweep's folder, but from earlier data or settings

    @property
    def mark(self) -> str:
        return f" ({STALE})" if self.stale else ""


def inspect(path: Path) -> Entry:
    failure = RunDirectory(path).failure()
    try:
        run = StoredRun(path)
    except Damaged as error:
        return Entry(path, "damaged", str(error))
    except NewerFormat as error:
        return Entry(path, "unreadable", str(error))
    except (InputError, OSError):
        return Entry(path, "failed" if failure else "pending", failure or "no result yet")
    cells = [run.header.swept] if run.header.swept else []
    if run.complete:
        return Entry(path, "complete", "", run, cells)
    waiting = [name for name, score in run.scores.items() if not score]
    for name in waiting:
        failure = failure or run.directory.refit(run.header.fingerprint, name).failure()
    left = f"{len(waiting)} refits are" if run.finished else "sampling is"
    note = failure or f"{left} unfinished; if nothing is running, the same command resumes it"
    return Entry(path, "failed" if failure else "partial", note, run, cells)


def survey(paths: Iterable[Path]) -> list[Entry]:
    """Every run at or below `paths`, whatever its state."""
    entries: dict[Path, Entry] = {}
    for path in paths:
        path = path.parent if path.name in ("run.h5", MANIFEST) else path
        found = list(_walk(path, _DEEPEST)) if path.is_dir() else []
        if not found:
            problem = "holds no runs" if path.exists() else "does not exist"
            raise InputError(f"{path} {problem}. Give a directory that `fit` or `grid` wrote.")
        for entry in found:
            entries.setdefault(entry.path.resolve(), entry)
    # Each shard lists the whole grid; a cell that another shard holds is not pending.
    held = {entry.path.name for entry in entries.values() if entry.status != "pending"}
    listed = []
    for entry in entries.values():
        if entry.status == "pending" and entry.cells:
            if entry.path.name in held:
                continue
            held.add(entry.path.name)
        listed.append(entry)
    return listed


def _walk(path: Path, depth: int) -> Iterator[Entry]:
    if RunDirectory(path).is_run():
        yield inspect(path)
        return
    manifest = read_manifest(path)
    for name, cells in manifest.items():
        entry = inspect(path / name)
        entry.cells = cells
        yield entry
    for child in sorted(path.iterdir()) if depth else ():
        if child.is_dir() and child.name not in manifest and not child.name.startswith("."):
            for entry in _walk(child, depth - 1):
                if manifest and entry.path == child:
                    entry.stale, entry.note = True, entry.note or STALE
                yield entry
