"""`rotcop fit`: one run, with its refits."""

import logging
from dataclasses import replace
from pathlib import Path

from rotcop_cli.answers.analysis import Analysis
from rotcop_cli.answers.choice import Choice
from rotcop_cli.answers.measures import is_large
from rotcop_cli.answers.rows import Rows
from rotcop_cli.errors import InputError, RotcopError
from rotcop_cli.margins.panel import Panel
from rotcop_cli.models.interface import Model
from rotcop_cli.store import hdf
from rotcop_cli.store.run import StoredRun
from rotcop_cli.store.simulations import StoredSimulations
from rotcop_cli.workflows.executors import pool
from rotcop_cli.workflows.job import Job, jobs_of, mark_to_redo, starts_afresh
from rotcop_cli.workflows.plan import Plan
from rotcop_cli.workflows.sampling import Control

RUNS = Path("runs")


def warn_about(panel: Panel, model: Model) -> None:
    for warning in Rows(panel, model).warnings():
        logging.getLogger("rotcop").warning(warning)


def fit(plan: Plan, out: Path | None, force: bool, control: Control) -> StoredRun:
    out = out or RUNS / plan.config.name
    plan = replace(plan, panel=StoredSimulations([out]).adopt(plan.panel))
    own, *refits = jobs = jobs_of(plan, out)
    own.directory.check_usable(plan.header)
    with own.directory.claim():
        finished = own.directory.run_file.exists() and not force
        if finished:
            _refuse_unless_resuming(own, refits)
        if starts_afresh(jobs, force):
            mark_to_redo(jobs)
        # Refits come first, so that --force keeps the old run whole until all the new is there.
        failures = pool.run_jobs([job for job in refits if not job.is_done()], control)
        if failures:
            raise RotcopError("\n".join(f"{name}: {reason}" for name, reason in failures.items()))
        if finished:
            own.directory.tidy(plan.header)
        else:
            own.work(control)
    run = StoredRun(own.run)
    if is_large(whole := run.unread()):  # the user is waiting anyway, and need not wait again
        Analysis(whole, Choice()).prepare()
    return run


def _refuse_unless_resuming(own: Job, refits: list[Job]) -> None:
    try:
        same = hdf.RunFile(own.directory.run_file).header.fingerprint == own.plan.fingerprint
    except InputError as error:
        raise InputError(f"{error} --force replaces it.") from None
    loose_ends = own.directory.checkpoint(own.plan.fingerprint).folder.exists()
    if not same or not (loose_ends or not all(job.is_done() for job in refits)):
        whose = (
            "this very config and data" if same else "another config, data or version of the model"
        )
        raise InputError(
            f"{own.run} already holds a finished run, of {whose}. "
            "`rotcop report` shows it; --force replaces it; --out keeps both."
        )
