"""The unit of work: one fit or one refit, into its directory."""

import math
import time
import traceback
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rotcop_cli.errors import InputError, Interrupted, RotcopError
from rotcop_cli.model.posterior import Posterior
from rotcop_cli.store import atomic, hdf
from rotcop_cli.store.directory import RunDirectory
from rotcop_cli.version import __version__
from rotcop_cli.workflows import scoring
from rotcop_cli.workflows.evaluate import Refit
from rotcop_cli.workflows.plan import Plan, digest
from rotcop_cli.workflows.sampling import Control, Sampling, start_chains


@dataclass(frozen=True)
class Job:
    plan: Plan
    run: Path
    refit: Refit | None = None
    not_before: float = 0.0  # a result older than this is redone; --force makes it the present

    @property
    def name(self) -> str:
        return f"{self.run.name}/{self.refit.name}" if self.refit else self.run.name

    @property
    def directory(self) -> RunDirectory:
        run = RunDirectory(self.run)
        return run.refit(self.plan.fingerprint, self.refit.name) if self.refit else run

    def is_done(self) -> bool:
        result = self.directory.score_file if self.refit else self.directory.run_file
        if not result.is_file() or result.stat().st_mtime < self.not_before:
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
        directory = self.directory
        try:
            self._fit(control)
        except Interrupted:
            directory.log("interrupted")
            raise
        except Exception as error:
            directory.log(traceback.format_exc())
            failure = _explain(error, directory)
            directory.fail(str(failure))
            raise failure from error

    def _fit(self, control: Control) -> None:
        plan, directory, header = self.plan, self.directory, self.plan.header
        settings, panel, model, entropy = plan.config.sampler, plan.panel, plan.model, plan.entropy
        directory.log(f"rotcop {__version__} starts {self.name}, seed {plan.config.seed}")
        if self.refit:
            directory.failure_file.unlink(missing_ok=True)
            panel, model = self.refit.training(panel, model)
            entropy = [*entropy, int(digest(self.refit.name)[:8], 16)]
        else:
            directory.begin(header)
            directory.log("; ".join(panel.describe()))

        sampled = Sampling(
            start_chains(model, panel, settings, entropy),
            settings,
            control,
            directory.checkpoint(plan.fingerprint),
            lambda: hdf.encode(header, panel, None),
        ).run()
        control.progress("Scoring", 0, 1)
        posterior, diagnosis = Posterior(plan.model, sampled.variables), sampled.diagnosis
        scored = scoring.score(posterior, panel, settings.chains, control.threads)
        summary = {
            "converged": math.isfinite(diagnosis.ess_min)
            and diagnosis.converged(settings.target_ess),
            "ess_min": diagnosis.ess_min,
            "rhat_max": diagnosis.rhat_max,
            "seconds": sampled.seconds,
            "chains": settings.chains,
            "draws": posterior.shape[0] // settings.chains,
            "warmup": sampled.warmup,
            "thin": sampled.thin,
        }
        directory.log(f"sampled: {summary}")
        if self.refit:
            score = self.refit.score(plan.panel, posterior, np.random.default_rng([*entropy, 3]))
            directory.finish_refit(score | summary | scored.totals)
            return

        warnings = scoring.bound_warnings(posterior, plan.config, panel)
        warnings += scoring.influence_warnings(scored, panel, posterior.shape[0])
        if not summary["converged"]:
            warnings.insert(
                0, scoring.convergence_warning(diagnosis, plan.config, panel, model.corners)
            )
        result = hdf.Result(
            sampled.variables,
            sampled.batches,
            summary | {"warnings": warnings},
            diagnosis.ess,
            diagnosis.rhat,
            scored.totals,
            scored.pointwise,
        )
        if settings.keep_log_likelihood:
            matrix = scoring.log_likelihood(posterior, panel, settings.chains)
            result = replace(result, log_likelihood=matrix)
        directory.finish(header, hdf.encode(header, panel, result))
        directory.log("; ".join(["complete", *warnings]))


def _explain(error: Exception, directory: RunDirectory) -> RotcopError:
    if isinstance(error, RotcopError) and not isinstance(error, InputError):
        return error
    if isinstance(error, OSError):
        return atomic.cannot_write(error.filename or directory.path, error)
    if isinstance(error, MemoryError):
        return RotcopError("Out of memory. Use fewer --jobs, sampler.chains or sampler.draws.")
    return RotcopError(f"The fit failed: {error!r}. The details are in {directory.log_file}.")


def jobs_of(plan: Plan, run: Path, force: bool) -> list[Job]:
    """A run's own fit, then its refits."""
    return [Job(plan, run, refit, time.time() if force else 0.0) for refit in (None, *plan.refits)]
