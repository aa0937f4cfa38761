"""A fit that is ready to run: validated, with its data, its model and its identity."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from rotcop_cli import models
from rotcop_cli.config import kinds, resolve
from rotcop_cli.config.load import Source
from rotcop_cli.config.schema import Config, VariableFiles
from rotcop_cli.data import simulated
from rotcop_cli.data.layout import sources
from rotcop_cli.data.raw import RawPanel
from rotcop_cli.data.rows import prepare
from rotcop_cli.data.table import Table
from rotcop_cli.margins import fitting
from rotcop_cli.margins.panel import Panel
from rotcop_cli.mcmc.sampler import Sampler
from rotcop_cli.models.interface import Model
from rotcop_cli.store.hdf import Header
from rotcop_cli.workflows import cost, evaluate


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class Plan:
    config: Config
    panel: Panel
    model: Model
    refits: tuple[evaluate.Refit, ...]
    swept: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def entropy(self) -> list[int]:
        """What seeds the random streams: the seed and the model, so a cell draws as `fit` would."""
        return [self.config.seed, int(digest(self.model.identity())[:16], 16)]

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that the stored result depends on, and of nothing else."""
        settings = self.config.model_dump(include={"sampler", "evaluate"}, exclude_defaults=True)
        more = [r.digest(self.panel) for r in self.refits if isinstance(r, evaluate.HoldoutRefit)]
        if self.model.allows_for_rows and self.panel.when is not None:
            more.append(hashlib.sha256(self.panel.when.tobytes()).hexdigest())
        return digest([self.entropy, self.config.model.kind, settings, self.panel.full_hash, *more])

    @property
    def sampler(self) -> type[Sampler]:
        return self.model.cost(self.panel.observations).sampler

    @property
    def header(self) -> Header:
        names = tuple(refit.name for refit in self.refits)
        config = kinds.resolved(self.config)
        return Header(config, self.fingerprint, self.swept, names, self.model.definition())


def announcement(plan: Plan, source: Source) -> list[str]:
    """Which model will be fitted, for people."""
    return [f"model.kind: {source.kind_in_words}", plan.model.describe()]


def other_columns(config: Config) -> tuple[str, ...]:
    return models.KINDS[config.model.kind].other_columns(kinds.own_settings(config))


def read_panel(config: Config, source: Source, table: Table | None = None) -> Panel:
    """Read the rows, and fit their margins."""
    raw, seed = _read_raw(config, source, table), simulated.data_seed(config)
    return fitting.fit(raw, config.data, seed, named_season(source))


def named_season(source: Source) -> int:
    """The steps in a season, if the config gives their number; otherwise 0."""
    period = source.given.get("model.lags.period")
    return period if isinstance(period, int) else 0


def _read_raw(config: Config, source: Source, table: Table | None) -> RawPanel:
    if table is None and config.data.simulate:
        if other_columns(config):
            raise source.error("model.covariates", "simulated data have none. Remove this key.")
        return simulated.simulate(config, source)
    if table is None and config.data.path is None:
        raise source.error("data", "give `path`, or `simulate` in its place.")
    table, spec = (table, config.data) if table else sources.read(source.folder, config.data)
    return prepare.from_table(table, spec, other_columns(config))


def _absolute(folder: Path, path: Any) -> Any:
    if isinstance(path, dict):
        return {name: _absolute(folder, own) for name, own in path.items()}
    if isinstance(path, VariableFiles):
        return path.model_copy(update={"path": _absolute(folder, path.path)})
    found = [str(file.absolute()) for file in sources.paths(folder, path)]
    return found[0] if len(found) == 1 else found


def make_plan(
    config: Config, source: Source, panel: Panel, swept: dict[str, Any] | None = None
) -> Plan:
    model = resolve.build_model(config, panel.shape, source)
    model.adapt(panel.observations)
    cost.require_memory(model, panel, config.sampler)
    if config.data.path:  # so that the stored config runs from anywhere
        config = config.model_copy(deep=True)
        config.data.path = _absolute(source.folder, config.data.path)
    return Plan(config, panel, model, evaluate.refits(config, panel, source), swept or {})
