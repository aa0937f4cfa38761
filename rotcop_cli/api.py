"""The Python API, for scripts and notebooks. It calls the same code as the commands."""

import html
import logging
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from rotcop_cli import limits
from rotcop_cli.answers import runs
from rotcop_cli.answers.choice import DEFAULT_LEVEL, DEFAULT_SHARE, Choice
from rotcop_cli.answers.copula import Copula
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.question import Question
from rotcop_cli.answers.sheet import Sheet
from rotcop_cli.answers.verdict import QUESTION, Verdict
from rotcop_cli.config import load as configs
from rotcop_cli.data.formats import files
from rotcop_cli.data.table import Table
from rotcop_cli.errors import InputError
from rotcop_cli.report import catalog, documents, preview, summary, trust
from rotcop_cli.report.formats.data import records_of
from rotcop_cli.store import outputs
from rotcop_cli.store.sweep import survey
from rotcop_cli.workflows import fit as fitting
from rotcop_cli.workflows import grid as sweeping
from rotcop_cli.workflows.executors import pool
from rotcop_cli.workflows.plan import Plan, announcement, make_plan, read_panel
from rotcop_cli.workflows.sampling import Control

PathLike = str | os.PathLike[str]
Config = PathLike | Mapping[str, Any]
Values = Mapping[str, Any] | None
T = TypeVar("T")


def _labels(given: Any) -> list[str]:
    """A list of labels, whether one was given or several."""
    several = isinstance(given, list | tuple | range | np.ndarray | pd.Series | pd.Index)
    return [] if given is None else [str(label) for label in (given if several else [given])]


def _numbers(*given: Any) -> list[float]:
    try:
        return [float(x) for own in given if own is not None for x in np.ravel(own)]
    except (TypeError, ValueError):
        raise InputError("A quantile or a return period is a number, or a list of them.") from None


def _spans(given: Any) -> str | None:
    """Two spans as the shell writes them. Each may also be a pair, such as (1950, 1979)."""
    if given is None or isinstance(given, str):
        return given
    return ",".join(":".join(_labels(span)) for span in given)


class Results:
    """One run, or any mix of runs and sweeps. `fit`, `grid` and `load` make these."""

    def __init__(self, *paths: PathLike) -> None:
        self._entries = survey(map(Path, paths))
        self._paths = [entry.path.absolute() for entry in self._entries]
        catalog.require_readable(self._entries)

    @property
    def paths(self) -> list[Path]:
        """The directory of each run."""
        return list(self._paths)

    @property
    def verdict(self) -> Verdict:
        """Whether the answers can be trusted. For several runs, whether those of each can."""
        return trust.verdict(self._entries)

    def _frame(self, sheets: list[Sheet]) -> pd.DataFrame:
        """An answer, with the verdict in its `attrs` and in the log."""
        trust.log(self._entries)
        frame = pd.DataFrame(records_of(sheets))
        frame.attrs |= {"trusted": self.verdict.trusted, "verdict": str(self.verdict)}
        return frame

    def table(
        self, name: str = "runs", *, share: float = DEFAULT_SHARE, level: float = DEFAULT_LEVEL
    ) -> pd.DataFrame:
        """Any table that `rotcop report --table` gives."""
        choice = Choice(share=share, level=level)
        return self._frame(catalog.table(name, self._entries, choice))

    def summary(self) -> str:
        """What `rotcop report` prints."""
        return documents.document(self._entries, None, Choice(), "text")

    def save(self, path: PathLike) -> None:
        """Write the report, in the format of the suffix: .html, .md, .tex, .txt, .csv or .json."""
        format = documents.format_of(Path(path))
        if format == "text" and Path(path).suffix.lower() not in ("", ".txt"):
            raise InputError(f"{path}: choose the suffix .html, .md, .tex, .txt, .csv or .json.")
        file = outputs.Output(Path(path), outputs.data_of(self._entries))
        file.write(documents.document(self._entries, None, Choice(), format))

    def plot(
        self,
        name: str,
        *,
        step: Any = None,
        corner: Any = None,
        pair: Any = None,
        level: float = DEFAULT_LEVEL,
        event: str | None = None,
        condition: str | None = None,
        by: str | None = None,
        return_period: Any = None,
        curve: str | None = None,
    ) -> Any:
        """A matplotlib figure, by the name that `rotcop plot --figure` takes."""
        from rotcop_cli.report import figures

        if (name == "event") != (event is not None):
            raise InputError('An event has the figure plot("event", event="pm25 > 35, o3 > 90%").')
        choice = Choice(_labels(step), _labels(corner), _labels(pair), level=level)
        question = figures.question(
            choice, event, condition, None, by, _numbers(return_period), curve
        )
        figure = figures.draw(figures.available(self._entries, choice, question), name)
        trust.log(self._entries)
        return figure

    def copula(self, step: Any, *, covariates: Values = None) -> Copula:
        """The copula of a fitted or a future step, averaged over the posterior."""
        run = catalog.one_run(self._entries)
        horizon = Horizon(run, 1, covariates or {})
        ((t, draws),) = horizon.copulas([horizon.index(step)])
        trust.log(self._entries)
        return Copula(draws, run.panel.columns, run.timeline.label(t), self.verdict)

    def probability(
        self,
        event: str,
        *,
        condition: str | None = None,
        step: Any = None,
        ahead: int | None = None,
        by: str | None = None,
        compare: Any = None,
        covariates: Values = None,
    ) -> pd.DataFrame:
        """What `rotcop predict --event` prints."""
        options = {"by": by, "compare": compare, "step": step, "covariates": covariates}
        return self.predict(ahead, event=event, condition=condition, **options)

    def predict(
        self,
        ahead: int | None = None,
        *,
        table: str | None = None,
        event: str | None = None,
        condition: str | None = None,
        by: str | None = None,
        compare: Any = None,
        of: str | None = None,
        quantile: Any = None,
        return_period: Any = None,
        curve: str | None = None,
        rows: int | None = None,
        given: PathLike | pd.DataFrame | None = None,
        step: Any = None,
        column: str | None = None,
        quantiles: Sequence[float] = (),
        scale: str | None = None,
        covariates: Values = None,
        corner: Any = None,
        pair: Any = None,
        level: float = DEFAULT_LEVEL,
        seed: int = 1,
    ) -> pd.DataFrame:
        """What `rotcop predict` prints, with its options as arguments."""
        question = Question(
            ahead=ahead,
            table=table,
            choice=Choice(_labels(step), _labels(corner), _labels(pair), level=level),
            event=event,
            condition=condition,
            rows=rows,
            given=given,
            column=column,
            quantiles=_numbers(quantile, quantiles),
            scale=scale,
            covariates=covariates or {},
            seed=seed,
            by=by,
            compare=_spans(compare),
            of=of,
            return_periods=_numbers(return_period),
            curve=curve,
        )
        return self._frame(catalog.prediction(self._entries, question, notes_shown=False))

    def __repr__(self) -> str:
        count = f"{len(self._entries)} run(s), from {self._entries[0].path}"
        return f"<rotcop Results: {count}. {QUESTION} {self.verdict}>"

    def _repr_html_(self) -> str:
        """A notebook shows the findings."""
        sheets = catalog.overview(self._entries, Choice())
        return "".join(
            f"<h4>{html.escape(sheet.title)}</h4>"
            + "".join(f"<p>{html.escape(note)}</p>" for note in sheet.notes)
            for sheet in (
                sheets[:2]
                if len(self._entries) == 1
                else [*runs.ranking(self._entries), sheets[-1]]
            )
        )


def load(path: PathLike, *more: PathLike) -> Results:
    """Open run or sweep directories."""
    return Results(path, *more)


def _source(config: Config, data: Any, settings: Values) -> tuple[configs.Source, Table | None]:
    if not isinstance(config, Mapping | str | os.PathLike):
        raise InputError("The config comes first, as a dict or a path, and then the data.")
    source = (
        configs.from_mapping(config) if isinstance(config, Mapping) else configs.read(Path(config))
    )
    changes, is_file = dict(settings or {}), isinstance(data, str | os.PathLike)
    if data is not None:
        changes |= {"data.path": Path(data).absolute() if is_file else None, "data.simulate": None}
    source = source.with_settings((key, value, "settings") for key, value in changes.items())
    return source, None if data is None or is_file else files.open_table(
        data, source.validate().data
    )


def _plan(config: Config, data: Any, settings: Values) -> Plan:
    source, table = _source(config, data, settings)
    checked = source.validate()
    plan = make_plan(checked, source, read_panel(checked, source, table))
    logging.getLogger("rotcop").info(". ".join(announcement(plan, source)))
    fitting.warn_about(plan.panel, plan.model)
    return plan


def _interruptible(work: Callable[[Control], T], jobs: int | None) -> T:
    control = Control(jobs or limits.cpus())
    with ThreadPoolExecutor(1) as thread:
        try:
            return thread.submit(work, control).result()
        except KeyboardInterrupt:
            control.stop.set()  # the work saves itself before the thread lets go
            raise


def _announced(results: Results) -> Results:
    trust.log(results._entries)
    return results


def read(config: Config, data: Any = None, *, settings: Values = None) -> pd.DataFrame:
    """The rows as they would be fitted: each one's step, its values, and their ranks."""
    plan = _plan(config, data, settings)
    return pd.DataFrame(preview.columns_as_fitted(plan.panel))


def fit(
    config: Config,
    data: Any = None,
    *,
    out: PathLike | None = None,
    settings: Values = None,
    jobs: int | None = None,
    force: bool = False,
) -> Results:
    """Fit a config, given as a file or as a dict. `data`, a frame or a file, replaces `data.path`.

    `settings` maps dotted keys to values, like `--set`.
    """
    plan = _plan(config, data, settings)
    run = _interruptible(lambda c: fitting.fit(plan, Path(out) if out else None, force, c), jobs)
    summary.log_warnings(run)
    return _announced(Results(run.path))


def grid(
    config: Config,
    data: Any = None,
    *,
    out: PathLike | None = None,
    settings: Values = None,
    jobs: int | None = None,
    force: bool = False,
) -> Results:
    """Fit every cell of the config's `grid` that is not yet done.

    The arguments are those of `fit`.
    """
    source, table = _source(config, data, settings)
    sweep = sweeping.plan_sweep(source, Path(out) if out else None, table)
    sweep.warn()
    to_do = sweep.jobs(list(sweep.plans), force)
    sweep.begin(list(sweep.plans), force)
    sweeping.require_success(_interruptible(lambda control: pool.run_jobs(to_do, control), jobs))
    return _announced(Results(sweep.folder))
