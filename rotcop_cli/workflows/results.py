"""What a run stores of a finished fit: its draws and scores, and what to beware of in them."""

import math
from collections.abc import Mapping
from typing import Any

from rotcop_cli.answers import verdict
from rotcop_cli.answers.check import Check, predictive_check
from rotcop_cli.answers.convergence import parameter_name
from rotcop_cli.answers.rows import Rows
from rotcop_cli.assess.convergence import RHAT_LIMIT, Diagnosis, Rule
from rotcop_cli.config import schema
from rotcop_cli.models.posterior import Posterior
from rotcop_cli.store import hdf
from rotcop_cli.workflows import scoring
from rotcop_cli.workflows.outlook import APART
from rotcop_cli.workflows.plan import Plan
from rotcop_cli.workflows.sampling import FIRST_DRAWS, Control, Sampled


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
) -> tuple[hdf.Result, Check]:
    """Score the fit, and judge it by its predictive check."""
    panel, settings, summary = plan.panel, plan.config.sampler, sampling_summary(stages)
    scored = scoring.score(posterior, panel, settings, control.threads)
    warnings = [] if summary["converged"] else [_not_converged(stages, plan)]
    warnings += plan.model.warnings(posterior.fit, panel.timeline.labels)
    warnings += scoring.influence_warnings(scored, panel, scoring.scored_draws(posterior, settings))
    rows = Rows(panel, plan.model)
    check = predictive_check(posterior, panel, rows.effects)
    summary["warnings"] = warnings
    summary["verdict"] = verdict.judge(rows, plan.config.data, check, summary["converged"])
    stored = {
        name: hdf.StageResult(
            own.variables,
            own.batches,
            own.diagnosis.ess,
            own.diagnosis.rhat,
            posterior.fit.derived.get(name, {}),
        )
        for name, own in stages.items()
    }
    keep = settings.keep_log_likelihood
    matrix = scoring.log_likelihood(posterior, panel, settings.chains) if keep else None
    decisions = posterior.fit.decisions
    return hdf.Result(stored, decisions, summary, scored.totals, scored.pointwise, matrix), check


def _not_converged(stages: Mapping[str, Sampled], plan: Plan) -> str:
    settings, diagnosis = plan.config.sampler, _diagnosis(stages)
    worst = "; ".join(
        f"{parameter_name(plan.model, plan.panel, name, index)} (ESS "
        f"{diagnosis.ess[name][index]:.0f}, R-hat {diagnosis.rhat[name][index]:.3f})"
        for name, index in diagnosis.worst(3, settings.target_ess)
    )
    return (
        f"Not converged: every parameter needs a bulk ESS of {settings.target_ess} and an "
        f"R-hat of at most {RHAT_LIMIT}. Worst: {worst}. Before you rely on this fit, "
        f"{plan.model.convergence_advice(_remedy(stages, settings))}."
    )


def _remedy(stages: Mapping[str, Sampled], settings: schema.Sampler) -> str:
    """What would help the slowest stage to converge."""
    if settings.draws != "auto":
        return "set sampler.draws: auto"
    rule = Rule(settings.target_ess)
    slowest = max(stages.values(), key=lambda own: own.diagnosis.shortfall(rule))
    draws = next(iter(slowest.variables.values())).shape[1]
    if slowest.diagnosis.rhat_max > APART and draws >= FIRST_DRAWS:
        return (
            "give it rows that have one explanation: its chains have settled on different ones, "
            "which more iterations will not mend. Fit the spans before and after any abrupt change "
            "apart, with data.start and data.end, or make the steps longer with data.period"
        )
    needed = draws * slowest.thin * min(slowest.diagnosis.shortfall(rule), 1e6)
    if not math.isfinite(needed):
        return "raise sampler.max_iterations"
    return f"raise sampler.max_iterations to about {float(f'{1.5 * needed:.2g}'):,.0f}"
