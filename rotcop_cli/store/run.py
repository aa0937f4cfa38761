"""A stored run, finished or partial, read as far as it is asked for."""

import contextlib
import copy
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rotcop_cli.config import load, resolve
from rotcop_cli.config.schema import Config
from rotcop_cli.errors import InputError
from rotcop_cli.margins.panel import Panel
from rotcop_cli.models.fit import Fit
from rotcop_cli.models.interface import Model
from rotcop_cli.models.posterior import Posterior
from rotcop_cli.numerics import Array
from rotcop_cli.store.checkpoint import Checkpoint
from rotcop_cli.store.directory import RunDirectory
from rotcop_cli.store.hdf import FORMAT_VERSION, RunFile
from rotcop_cli.store.summaries import Summaries


class _Variables(Mapping[str, Array]):
    def __init__(self, file: RunFile, stage: str) -> None:
        self._file, self._stage, self._names = file, stage, file.variables[stage]
        self._read: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        if name not in self._names:
            raise KeyError(name)
        if name not in self._read:
            self._read[name] = self._file.read(f"posterior/{name}", self._stage)
        return self._read[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class StoredRun:
    def __init__(self, path: Path) -> None:
        # It is read bit by bit, so it must find its files even if the working directory changes.
        self.path, self.directory = path, RunDirectory(path.absolute())
        self.finished = self.directory.run_file.exists()
        if self.finished:
            self.file = RunFile(self.directory.run_file)
        else:
            saved = [c for c in self.directory.checkpoints() if c.saved_at()]
            if not saved:
                raise InputError(f"{path} holds no result yet. Run `rotcop fit` to make one.")
            self._checkpoint = max(saved, key=Checkpoint.saved_at)
            self.file = RunFile(self._checkpoint.header_path)
        self.header, self.timeline = self.file.header, self.file.timeline
        self.sampling, self.totals = self.file.sampling, self.file.totals
        self.data_hash = str(self.file.attributes["data_hash"])

    def unread(self) -> "StoredRun":
        """The same run without what has been read so far, for work whose draws need not be kept."""
        twin = copy.copy(self)
        vars(twin).pop("posterior", None)
        return twin

    @cached_property
    def summaries(self) -> Summaries:
        """A partial run keeps none, and one of an earlier format is left just as it is."""
        stored = self.file.attributes
        if not self.finished or stored["format_version"] < FORMAT_VERSION:
            return Summaries()
        return Summaries(self.directory.summaries_folder, stored["header"] + stored["sampling"])

    @cached_property
    def config(self) -> Config:
        return Config.model_validate(self.header.config)

    @cached_property
    def panel(self) -> Panel:
        return self.file.panel()

    @cached_property
    def scores(self) -> dict[str, dict[str, Any] | None]:
        """Each refit's result by its name, or None where it is still to come."""
        refit, fingerprint = self.directory.refit, self.header.fingerprint
        return {name: refit(fingerprint, name).score() for name in self.header.refits}

    def evaluated(self, kind: str) -> list[dict[str, Any]]:
        """The results of the `forecast` or the `holdout` refits; none until all are there."""
        scores = [score for name, score in self.scores.items() if name.startswith(kind)]
        return [score for score in scores if score] if all(scores) else []

    @property
    def complete(self) -> bool:
        return self.finished and all(self.scores.values())

    @cached_property
    def model(self) -> Model:
        source = load.from_mapping(self.header.config)
        model = resolve.build_model(self.config, self.panel.shape, source)
        model.restore(self.header.model)
        return model

    @property
    def period(self) -> int:
        """The steps in a season, or 1. Numbered steps have one only if the model was given it."""
        return self.timeline.season or (self.model.period if self.timeline.unit == "number" else 1)

    @cached_property
    def posterior(self) -> Posterior:
        fit = Fit(self.timeline.count, {}, self.file.decisions, self.panel.observations.covariates)
        fit.stages.update({stage: _Variables(self.file, stage) for stage in self.file.variables})
        fit.derived.update({stage: self.file.derived(stage) for stage in self.file.variables})
        if not self.finished:
            fit.stages[""] = self._draws_so_far()
        return Posterior(self.model, fit)

    def has_draws(self) -> bool:
        with contextlib.suppress(InputError):
            return bool(self.posterior)
        return False

    def _draws_so_far(self) -> dict[str, Array]:
        saved = self._checkpoint.load()
        chains = [draws for draws in saved.draws if draws] if saved else []
        if not saved and self._checkpoint.saved_at():
            raise InputError(
                f"{self.path} is partial, and has no draws of the whole model until its last stage "
                "is done. Run the same `rotcop fit` command to resume it."
            )
        if not chains:
            raise InputError(
                f"{self.path} is partial and still in warm-up, so it has no draws yet. "
                "Run the same `rotcop fit` command to resume it."
            )
        length = min(len(next(iter(draws.values()))) for draws in chains)
        return {name: np.array([draws[name][:length] for draws in chains]) for name in chains[0]}
