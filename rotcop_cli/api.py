"""The Python API, for notebooks."""

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd

from rotcop_cli import limits
from rotcop_cli.answers.choice import DEFAULT_LEVEL, DEFAULT_SHARE, Choice
from rotcop_cli.config import load as configs
from rotcop_cli.data.formats.binary import from_frame
from rotcop_cli.report import catalog
from rotcop_cli.report.formats.data import records_of
from rotcop_cli.store.sweep import survey
from rotcop_cli.workflows import fit as fitting
from rotcop_cli.workflows.plan import make_plan, read_panel
from rotcop_cli.workflows.sampling import Control

PathLike = str | os.PathLike[str]


class Results:
    """One run, or any mix of runs and sweeps. `fit` and `load` make these."""

    def __init__(self, *paths: PathLike) -> None:
        self._entries = survey(map(Path, paths))
        catalog.require_readable(self._entries)

    @property
    def paths(self) -> list[Path]:
        """The directory of each run."""
        return [entry.path for entry in self._entries]

    def table(
        self, name: str = "runs", *, share: float = DEFAULT_SHARE, level: float = DEFAULT_LEVEL
    ) -> pd.DataFrame:
        """Any table that `rotcop report --table` gives."""
        return pd.DataFrame(
            records_of(catalog.table(name, self._entries, Choice(share=share, level=level)))
        )

    def summary(self) -> str:
        """What `rotcop report` prints."""
        return catalog.RENDERERS["text"](catalog.overview(self._entries, Choice()))

    def __repr__(self) -> str:
        return f"<rotcop Results: {len(self._entries)} run(s), from {self.paths[0]}>"


def load(path: PathLike, *more: PathLike) -> Results:
    """Open run or sweep directories."""
    return Results(path, *more)


def fit(
    config: PathLike | Mapping[str, Any],
    data: pd.DataFrame | None = None,
    *,
    out: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    force: bool = False,
) -> Results:
    """Fit a config, given as a file or as a dict. `data` takes the place of its `data.path`.

    `settings` maps dotted keys to values, like `--set`.
    """
    source = (
        configs.from_mapping(config) if isinstance(config, Mapping) else configs.read(Path(config))
    )
    changes = dict(settings or {})
    if data is not None:
        changes |= {"data.path": None, "data.simulate": None}
    source = source.with_settings((key, value, "settings") for key, value in changes.items())
    checked = source.validate()
    panel = read_panel(
        checked, source, None if data is None else from_frame(data, "the data frame")
    )
    plan, control = make_plan(checked, source, panel), Control(jobs or limits.cpus())
    fitting.warn_about(panel, plan.model)
    with ThreadPoolExecutor(1) as pool:
        try:
            run = pool.submit(
                fitting.fit, plan, Path(out) if out else None, force, control
            ).result()
        except KeyboardInterrupt:
            control.stop.set()  # the fit saves itself before the pool lets go
            raise
    return Results(run.path)
