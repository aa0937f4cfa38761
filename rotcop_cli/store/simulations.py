"""Recognise a simulation that is already stored.

Processors round its last digits differently, and a run's identity covers every digit of its rows.
Taking the stored rows lets a fit or a sweep go on where another machine left it.
"""

import contextlib
import hashlib
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from rotcop_cli.errors import InputError
from rotcop_cli.margins.panel import Panel
from rotcop_cli.store.directory import RunDirectory
from rotcop_cli.store.hdf import RunFile


def _rough_hash(panel: Panel) -> bytes:
    parts = [x for x in (panel.step, panel.u, panel.raw) if x is not None]
    return hashlib.sha256(np.column_stack(parts).astype(np.float32).tobytes()).digest()


class StoredSimulations:
    """The simulated panels in some run directories, which are read only once one is asked for."""

    def __init__(self, runs: Iterable[Path]) -> None:
        self._runs = runs

    @cached_property
    def _panels(self) -> dict[bytes, Panel]:
        panels: dict[bytes, Panel] = {}
        for run in map(RunDirectory, sorted(self._runs)):
            for file in (run.run_file, *(saved.header_path for saved in run.checkpoints())):
                with contextlib.suppress(InputError):
                    panel = RunFile(file).panel()
                    panels.setdefault(_rough_hash(panel), panel)
        return panels

    def adopt(self, panel: Panel) -> Panel:
        """The panel, with the stored rows if it is a simulation that matches them very closely."""
        stored = self._panels.get(_rough_hash(panel)) if panel.truth else None
        return (
            replace(panel, values=stored.values, u=stored.u, ranges=stored.ranges)
            if stored
            else panel
        )
