"""The unit of work: one fit, one refit, or a chain of forecasts, each into its directory."""

import traceback
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from rotcop_cli.answers import check
from rotcop_cli.errors import InputError, Interrupted, RotcopError
from rotcop_cli.margins.panel import Panel
from rotcop_cli.mcmc.sampler import WarmStarting
from rotcop_cli.models.posterior import Posterior
from rotcop_cli.store import atomic, hdf, warm_start
from rotcop_cli.store.directory import RunDirectory, make_directory
from rotcop_cli.store.run import StoredRun
from rotcop_cli.version import __version__
from rotcop_cli.workflows import results, scoring, stages
from rotcop_cli.workflows.evaluate import ForecastRefit, Refit
from rotcop_cli.workflows.plan import Plan, digest
from rotcop_cli.workflows.sampling import Control, Sampled
from rotcop_cli.workflows.stages import WarmStart


@dataclass(frozen=True)
class Job:
    plan: Plan
    run: Path
    refit: Refit | None = None
    earlier: tuple[Refit, ...] = ()  # forecasts to do first; each gives the next a warm start

    @property
    def name(self) -> str:
        return f"{self.run.name}/{self.refit.name}" if self.refit else self.run.name

    @property
    def directory(self) -> RunDirectory:
        run = RunDirectory(self.run)
        return run.refit(self.plan.fingerprint, self.refit.name) if self.refit else run

    @property
    def fits(self) -> float:
        """The job's rough cost, in whole fits."""
        return 1 + len(self.earlier) / 4

    @property
    def parts(self) -> list["Job"]:
        """One job for each of this job's fits, in order."""
        return [replace(self, refit=own, earlier=()) for own in (*self.earlier, self.refit)]

    def is_done(self) -> bool:
        if self.earlier:
            return all(part.is_done() for part in self.parts)
        result = self.directory.score_file if self.refit else self.directory.run_file
        if not result.is_file() or self.directory.redo_file.exists():
            return False
        if self.refit:
            return self.directory.score() is not None
        try:
            return hdf.RunFile(self.directory.run_file).header.fingerprint == self.plan.fingerprint
        except hdf.Damaged:
            return False

    def execute(self, control: Control) -> None:
        """Claim the directory and do the work, unless another process has done it meanwhile."""
        with self.directory.claim():
            if not self.is_done():
                self.work(control)

    def work(self, control: Control) -> None:
        """Do the work in a directory that is claimed. A failure is recorded there, and raised."""
        if not self.earlier:
            return self._attempt(control, None)
        parts, received = self.parts, warm_start.FinalStates()
        first = next((i for i, part in enumerate(parts) if not part.is_done()), 0)
        while first and not (received := warm_start.load(parts[first - 1].directory.states_file)):
            first -= 1
        for i, part in list(enumerate(parts))[first:]:
            make_directory(part.directory.path)
            warm = WarmStart(received, {})
            part._attempt(control.within(f"Forecast {i + 1} of {len(parts)}"), warm)
            parts[i - 1].directory.states_file.unlink(missing_ok=True)
            received = warm.left
        self.directory.states_file.unlink()

    def _attempt(self, control: Control, warm: WarmStart | None) -> None:
        directory, control = self.directory, replace(control, name=self.name)
        directory.log(f"rotcop {__version__} starts {self.name}, seed {self.plan.config.seed}")
        try:
            # How BLAS rounds depends on its threads, and so would the draws.
            with threadpool_limits(1):
                if self.refit:
                    self._refit(self.refit, control, warm)
                else:
                    self._fit(control)
        except Interrupted:
            directory.log("interrupted")
            raise
        except Exception as error:
            directory.log(traceback.format_exc())
            failure = _explain(error, directory)
            directory.fail(str(failure))
            raise failure from error

    def _sample(
        self, panel: Panel, entropy: list[int], control: Control, warm: WarmStart | None
    ) -> tuple[Posterior, dict[str, Sampled]]:
        plan = self.plan
        fit, sampled = stages.sample(
            plan.model,
            panel.observations,
            plan.config.sampler,
            entropy,
            control,
            self.directory.checkpoint(plan.fingerprint),
            lambda: hdf.encode(plan.header, panel, plan.model, None),
            warm,
        )
        self.directory.log(f"sampled: {results.sampling_summary(sampled)}")
        return Posterior(plan.model, fit), sampled

    def _fit(self, control: Control) -> None:
        plan, directory = self.plan, self.directory
        directory.begin(plan.header)
        directory.log("; ".join(plan.panel.describe()))
        posterior, sampled = self._sample(plan.panel, plan.entropy, control, None)
        result, checked = results.result(plan, posterior, sampled, control)
        directory.finish(plan.header, hdf.encode(plan.header, plan.panel, plan.model, result))
        StoredRun(directory.path).summaries.save(check.SUMMARY, checked.arrays())
        directory.log("; ".join(["complete", *result.sampling["warnings"]]))

    def _refit(self, refit: Refit, control: Control, warm: WarmStart | None) -> None:
        plan, directory = self.plan, self.directory
        directory.failure_file.unlink(missing_ok=True)
        training, entropy = (
            refit.training(plan.panel, plan.config),
            [*plan.entropy, int(digest(refit.name)[:8], 16)],
        )
        posterior, sampled = self._sample(training, entropy, control, warm)
        score = refit.score(plan.panel, training, posterior, np.random.default_rng([*entropy, 3]))
        if warm:
            warm_start.save(directory.states_file, warm.left)
        if not isinstance(refit, ForecastRefit):
            score |= scoring.score(posterior, training, plan.config.sampler, control.threads).totals
        directory.finish_refit(score | results.sampling_summary(sampled))


def _explain(error: Exception, directory: RunDirectory) -> RotcopError:
    if isinstance(error, RotcopError) and not isinstance(error, InputError):
        return error
    if isinstance(error, OSError):
        return atomic.cannot_write(error.filename or directory.path, error)
    if isinstance(error, MemoryError):
        return RotcopError("Out of memory. Use fewer --jobs, sampler.chains or sampler.draws.")
    return RotcopError(f"The fit failed: {error!r}. The details are in {directory.log_file}.")


def jobs_of(plan: Plan, run: Path) -> list[Job]:
    """A run's own fit, then its refits. Forecasts are one job where each can start the next."""
    own, refits = Job(plan, run), plan.refits
    if not issubclass(plan.sampler, WarmStarting):
        return [replace(own, refit=refit) for refit in (None, *refits)]
    forecasts = tuple(refit for refit in refits if isinstance(refit, ForecastRefit))
    together = [replace(own, refit=last, earlier=forecasts[:-1]) for last in forecasts[-1:]]
    return [own, *together, *(replace(own, refit=r) for r in refits if r not in forecasts)]


def starts_afresh(jobs: list[Job], force: bool) -> bool:
    """Whether all these jobs are to be redone. A forced command that was interrupted resumes."""
    return force and not any(
        part.directory.redo_file.exists() for job in jobs for part in job.parts
    )


def mark_to_redo(jobs: list[Job]) -> None:
    """The jobs' results stay, but count as missing until each job has been done again."""
    for part in (part for job in jobs for part in job.parts):
        make_directory(part.directory.path)
        part.directory.redo_file.touch()
