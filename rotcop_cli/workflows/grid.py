"""`rotcop grid`: a sweep's runs, and the jobs that they still need."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rotcop_cli.config import grid
from rotcop_cli.config.load import Source
from rotcop_cli.config.schema import Slurm
from rotcop_cli.data.table import Table
from rotcop_cli.errors import InputError, RotcopError, listing
from rotcop_cli.margins.panel import Panel
from rotcop_cli.store import sweep
from rotcop_cli.store.directory import MANIFEST, RunDirectory
from rotcop_cli.store.simulations import StoredSimulations
from rotcop_cli.workflows.fit import RUNS, warn_about
from rotcop_cli.workflows.job import Job, jobs_of, mark_to_redo, starts_afresh
from rotcop_cli.workflows.plan import (
    Plan,
    digest,
    make_plan,
    named_season,
    other_columns,
    read_panel,
)


@dataclass(frozen=True)
class Sweep:
    folder: Path
    plans: dict[str, Plan]  # by the name of the run's folder
    cells: dict[str, list[dict[str, Any]]]  # likewise: the cells that are this same model
    panels: list[Panel]
    slurm: Slurm
    kinds: str  # of model, in words

    def share(self, shard: tuple[int, int]) -> list[str]:
        """The runs of shard I of N."""
        return list(self.plans)[shard[0] - 1 :: shard[1]]

    def _every_job(self, names: list[str]) -> list[Job]:
        return [job for name in names for job in jobs_of(self.plans[name], self.folder / name)]

    def jobs(self, names: list[str], force: bool) -> list[Job]:
        """The jobs whose results are missing or failed, or with `force` all jobs."""
        every = self._every_job(names)
        to_do = every if starts_afresh(every, force) else [j for j in every if not j.is_done()]
        for job in to_do:
            RunDirectory(job.run).check_usable(job.plan.header)
        return to_do

    def warn(self) -> None:
        """Log each panel's warnings, as they apply to the least careful of its models."""
        for panel in self.panels:
            models = [plan.model for plan in self.plans.values() if plan.panel is panel]
            for model in sorted(models, key=lambda model: model.allows_for_rows)[:1]:
                warn_about(panel, model)

    def begin(self, names: list[str], force: bool) -> None:
        """Write down the grid's cells, and which of these runs `force` will replace."""
        sweep.write_manifest(self.folder, self.cells)
        if starts_afresh(every := self._every_job(names), force):
            mark_to_redo(every)


def plan_sweep(source: Source, out: Path | None, table: Table | None = None) -> Sweep:
    """Plan a sweep. This validates every cell against its data, and writes nothing."""
    cells = grid.expand(source)
    folder = out or RUNS / cells[0].config.name
    if folder.is_file() or RunDirectory(folder).is_run():
        raise InputError(f"{folder} is a file or holds a single run. Choose another with --out.")
    if (folder / MANIFEST).exists() and not sweep.is_manifest(folder / MANIFEST):
        raise InputError(
            f"{folder / MANIFEST} is damaged or not rotcop's, and a sweep would replace it. "
            "Move it away, or choose another directory with --out."
        )
    panels: dict[str, Panel] = {}
    plans: dict[str, Plan] = {}
    settings: dict[str, list[dict[str, Any]]] = {}
    stored = StoredSimulations(folder.glob("*"))
    for cell in cells:
        data = cell.config.data
        seeded = data.ties == "random" or data.simulate is not None
        key = digest(
            [
                data.model_dump(mode="json"),
                cell.config.seed if seeded else None,
                other_columns(cell.config),
                named_season(cell.source),
            ]
        )
        if key not in panels:
            panels[key] = stored.adopt(read_panel(cell.config, cell.source, table))
        plan = make_plan(cell.config, cell.source, panels[key], cell.settings)
        name = run_name(plan)
        plans.setdefault(name, plan)
        settings.setdefault(name, []).append(cell.settings)
    named = list(dict.fromkeys(cell.config.model.kind for cell in cells))
    kinds = source.kind_in_words if named == [source.kind] else listing(named)
    return Sweep(folder, plans, settings, list(panels.values()), cells[0].config.slurm, kinds)


def run_name(plan: Plan) -> str:
    """The name of a run's folder. It depends on the model and the data alone, never on the grid."""
    return "-".join([plan.config.model.kind, *plan.model.tags(), plan.fingerprint[:10]])


def require_success(failures: dict[str, str]) -> None:
    if failures:
        reasons = "".join(f"\n  {name}: {reason}" for name, reason in failures.items())
        raise RotcopError(f"{len(failures)} fits failed; the same command retries them.{reasons}")


def parse_shard(text: str | None) -> tuple[int, int]:
    index, _, count = (text or "1/1").partition("/")
    if not (index.isdecimal() and count.isdecimal() and 1 <= int(index) <= int(count)):
        raise InputError(f"--shard {text}: write I/N with I from 1 to N, such as 2/8.")
    return int(index), int(count)
