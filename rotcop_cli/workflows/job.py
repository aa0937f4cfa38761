"""The unit of work: one fit, one refit or one relay of refits, into its directory."""

import math
import traceback
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rotcop_cli.answers import verdict
from rotcop_cli.assess.convergence import Diagnosis
from rotcop_cli.errors import InputError, Interrupted, RotcopError
from rotcop_cli.models.posterior import Posterior
from rotcop_cli.store import atomic, hdf, relay
from rotcop_cli.store.directory import RunDirectory, make_directory
from rotcop_cli.version import __version__
from rotcop_cli.workflows import rehearsal, scoring, stages
from rotcop_cli.workflows.evaluate import ForecastRefit, Refit
from rotcop_cli.workflows.plan import Plan, digest
from rotcop_cli.workflows.sampling import Control


@dataclass(frozen=True)
class Job:
    plan: Plan
    run: Path
    refit: Refit | None = None
    earlier: tuple[Refit, ...] = ()  # to do first, in turn; each starts the next

    @property
    def name(self) -> str:
        return f"{self.run.name}/{self.refit.name}" if self.refit else self.run.name

    @property
    def directory(self) -> RunDirectory:
        run = RunDirectory(self.run)
        return run.refit(self.plan.fingerprint, self.refit.name) if self.refit else run

    @property
    def fits(self) -> float:
        """Its rough cost, in whole fits."""
        return 1 + len(self.earlier) / 4

    @property
    def legs(self) -> list["Job"]:
        return [replace(self, refit=own, earlier=()) for own in (*self.earlier, self.refit)]

    def is_done(self) -> bool:
        if self.earlier:
            return all(leg.is_done() for leg in self.legs)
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
        """In a directory that the caller has claimed. A failure is recorded there, and raised."""
        if not self.earlier:
            return self._attempt(control, None)
        legs, received, shared = self.legs, relay.Ends(), dict[Any, Any]()
        first = next((i for i, leg in enumerate(legs) if not leg.is_done()), 0)
        while first and not (received := relay.load(legs[first - 1].directory.ends_file)):
            first -= 1
        for i, leg in list(enumerate(legs))[first:]:
            make_directory(leg.directory.path)
            own = stages.Relay(received, shared)
            leg._attempt(control.within(f"Forecast {i + 1} of {len(legs)}"), own)
            legs[i - 1].directory.ends_file.unlink(missing_ok=True)
            received = own.left
        self.directory.ends_file.unlink()

    def _attempt(self, control: Control, baton: stages.Relay | None) -> None:
        directory = self.directory
        try:
            # How BLAS rounds depends on its threads, and so would the draws.
            with threadpool_limits(1), rehearsal.on_idle_cpus(self.plan.sampler, control):
                self._fit(replace(control, name=self.name), baton)
        except Interrupted:
            directory.log("interrupted")
            raise
        except Exception as error:
            directory.log(traceback.format_exc())
            failure = _explain(error, directory)
            directory.fail(str(failure))
            raise failure from error

    def _fit(self, control: Control, baton: stages.Relay | None) -> None:
        plan, directory, header = self.plan, self.directory, self.plan.header
        settings, panel, model, entropy = plan.config.sampler, plan.panel, plan.model, plan.entropy
        directory.log(f"rotcop {__version__} starts {self.name}, seed {plan.config.seed}")
        if self.refit:
            directory.failure_file.unlink(missing_ok=True)
            panel = self.refit.training(panel)
            entropy = [*entropy, int(digest(self.refit.name)[:8], 16)]
        else:
            directory.begin(header)
            directory.log("; ".join(panel.describe()))

        fit, sampled = stages.sample(
            model,
            panel.observations,
            settings,
            entropy,
            control,
            directory.checkpoint(plan.fingerprint),
            lambda: hdf.encode(header, panel, model, None),
            baton,
        )
        control.progress("Scoring", 0, 1)
        posterior = Posterior(model, fit)
        diagnosis = Diagnosis.join({name: own.diagnosis for name, own in sampled.items()})
        summary: dict[str, Any] = {
            "converged": math.isfinite(diagnosis.ess_min)
            and all(own.converged for own in sampled.values()),
            "ess_min": diagnosis.ess_min,
            "rhat_max": diagnosis.rhat_max,
            "seconds": sum(own.seconds for own in sampled.values()),
            "chains": settings.chains,
            "draws": len(posterior.step(0)) // settings.chains,
            "warmup": max(own.warmup for own in sampled.values()),
            "thin": max(own.thin for own in sampled.values()),
        }
        directory.log(f"sampled: {summary}")
        if self.refit:
            score = self.refit.score(plan.panel, posterior, np.random.default_rng([*entropy, 3]))
            if baton:
                relay.save(directory.ends_file, baton.left)
            if not isinstance(self.refit, ForecastRefit):
                score |= scoring.score(posterior, panel, settings, control.threads).totals
            return directory.finish_refit(score | summary)

        scored = scoring.score(posterior, panel, settings, control.threads)
        warnings = model.warnings(fit, panel.timeline.labels)
        warnings += scoring.influence_warnings(
            scored, panel, scoring.scored_draws(posterior, settings)
        )
        if not summary["converged"]:
            warnings.insert(0, scoring.convergence_warning(diagnosis, settings, panel, model))
        stored = {
            name: hdf.StageResult(own.variables, own.batches, own.diagnosis.ess, own.diagnosis.rhat)
            for name, own in sampled.items()
        }
        control.progress("Checking", 0, 1)
        found = verdict.judge(panel, plan.config.data, posterior, summary["converged"])
        summary |= {"warnings": warnings, "verdict": found}
        result = hdf.Result(stored, fit.decisions, summary, scored.totals, scored.pointwise)
        if settings.keep_log_likelihood:
            matrix = scoring.log_likelihood(posterior, panel, settings.chains)
            result = replace(result, log_likelihood=matrix)
        directory.finish(header, hdf.encode(header, panel, model, result))
        directory.log("; ".join(["complete", *warnings]))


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
    if not plan.sampler.relays:
        return [replace(own, refit=refit) for refit in (None, *refits)]
    forecasts = tuple(refit for refit in refits if isinstance(refit, ForecastRefit))
    together = [replace(own, refit=last, earlier=forecasts[:-1]) for last in forecasts[-1:]]
    return [own, *together, *(replace(own, refit=r) for r in refits if r not in forecasts)]


def starts_afresh(jobs: list[Job], force: bool) -> bool:
    """Whether all these jobs are to be redone. A forced command that was interrupted resumes."""
    return force and not any(leg.directory.redo_file.exists() for job in jobs for leg in job.legs)


def mark_to_redo(jobs: list[Job]) -> None:
    """Their results stay, but count as missing until each job has been done again."""
    for leg in (leg for job in jobs for leg in job.legs):
        make_directory(leg.directory.path)
        leg.directory.redo_file.touch()
