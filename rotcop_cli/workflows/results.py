"""What a run stores of a finished fit: its draws and scores, and what to beware of in them."""

import math
from collections.abc import Mapping
from typing import Any

from rotcop_cli.answers import verdict
from rotcop_cli.answers.convergence import parameter_name
from rotcop_cli.assess.convergence import RHAT_LIMIT, Diagnosis
from rotcop_cli.models.posterior import Posterior
from rotcop_cli.store import hdf
from rotcop_cli.workflows import scoring
from rotcop_cli.workflows.plan import Plan
from rotcop_cli.workflows.sampling import Control, Sampled


def _diagnosis(stages: Mapping[str, Sampled]) -> Diagnosis:
    return Diagnosis.join({name: stage.diagnosis for name, stage in stages.items()})


def sampling_summary(stages: Mapping[str, Sampled]) -> dict[str, Any]:
    """How long the chains of all stages ran, and whether they converged."""
    diagnosis, each = _diagnosis(stages), stages.values()
    chains, draws = max(next(iter(own.variables.values())).shape[:2] for own in each)
    return {
        "converged": math.isfinite(diagnosis.ess_min) and all(own.converged for own in each),
        "ess_min": diagnosis.ess_min,
        "rhat_max": diagnosis.rhat_max,
        "seconds": sum(own.seconds for own in each),
        "chains": chains,
        "draws": draws,
        "warmup": max(own.warmup for own in each),
        "thin": max(own.thin for own in each),
    }


def result(
    plan: Plan, posterior: Posterior, stages: Mapping[str, Sampled], control: Control
) -> hdf.Result:
    """Score the fit, and judge it."""
    panel, settings, summary = plan.panel, plan.config.sampler, sampling_summary(stages)
    scored = scoring.score(posterior, panel, settings, control.threads)
    warnings = [] if summary["converged"] else [_not_converged(_diagnosis(stages), plan)]
    warnings += plan.model.warnings(posterior.fit, panel.timeline.labels)
    warnings += scoring.influence_warnings(scored, panel, scoring.scored_draws(posterior, settings))
    control.progress("Checking", 0, 1)
    summary["warnings"] = warnings
    summary["verdict"] = verdict.judge(panel, plan.config.data, posterior, summary["converged"])
    stored = {
        name: hdf.StageResult(own.variables, own.batches, own.diagnosis.ess, own.diagnosis.rhat)
        for name, own in stages.items()
    }
    keep = settings.keep_log_likelihood
    matrix = scoring.log_likelihood(posterior, panel, settings.chains) if keep else None
    return hdf.Result(
        stored, posterior.fit.decisions, summary, scored.totals, scored.pointwise, matrix
    )


def _not_converged(diagnosis: Diagnosis, plan: Plan) -> str:
    settings = plan.config.sampler
    worst = "; ".join(
        f"{parameter_name(plan.model, plan.panel, name, index)} (ESS "
        f"{diagnosis.ess[name][index]:.0f}, R-hat {diagnosis.rhat[name][index]:.3f})"
        for name, index in diagnosis.worst(3, settings.target_ess)
    )
    usual = (
        "raise sampler.max_iterations" if settings.draws == "auto" else "set sampler.draws: auto"
    )
    return (
        f"Not converged: every parameter needs a bulk ESS of {settings.target_ess} and an "
        f"R-hat of at most {RHAT_LIMIT}. Worst: {worst}. Before you rely on this fit, "
        f"{plan.model.convergence_advice(usual)}."
    )
