"""Score a fit on its own rows, and say what a reader should beware of."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from rotcop_cli.answers.convergence import parameter_name
from rotcop_cli.assess import scores
from rotcop_cli.assess.convergence import RHAT_LIMIT, Diagnosis
from rotcop_cli.config.schema import Sampler
from rotcop_cli.data.panel import Panel
from rotcop_cli.models.draws import thinned
from rotcop_cli.models.interface import Model
from rotcop_cli.models.posterior import Posterior
from rotcop_cli.numerics import Array

DOMINANT_P_WAIC = 1.0  # a row that counts for a whole parameter
HARMLESS_PENALTY = 1.0  # of all flagged rows together; no comparison turns on less


def scored_draws(posterior: Posterior, settings: Sampler) -> int:
    """Where chains ran long for the sake of one slow parameter, their draws repeat each other."""
    count = len(posterior.step(0))
    if settings.draws != "auto" or settings.keep_log_likelihood:
        return count
    return min(
        count, settings.chains * math.ceil(4 * max(settings.target_ess, 400) / settings.chains)
    )


def score(posterior: Posterior, panel: Panel, settings: Sampler, threads: int) -> scores.Scores:
    count = scored_draws(posterior, settings)
    width = max(16, min(posterior.step(0).rows_at_once, 2**20 // count))

    def of_step(t: int) -> scores.Block:
        draws, rows = (
            thinned(posterior.step(t), count),
            np.arange(panel.starts[t], panel.starts[t + 1]),
        )
        parts = np.array_split(rows, -(-len(rows) // width))
        logs = (draws.log_likelihood(panel.u[part], panel.bounds[:, part]) for part in parts)
        return scores.join(scores.score_block(part.T) for part in logs)

    with ThreadPoolExecutor(threads) as pool:
        blocks = pool.map(of_step, np.unique(panel.step))
        return scores.summarise(scores.join(blocks), settings.chains)


def log_likelihood(posterior: Posterior, panel: Panel, chains: int) -> Array:
    parts = [
        posterior.step(t)
        .log_likelihood(panel.u[panel.rows(t)], panel.bounds[:, panel.rows(t)])
        .astype(np.float32)
        for t in np.unique(panel.step)
    ]
    return np.hstack(parts).reshape(chains, -1, len(panel.u))


def convergence_warning(diagnosis: Diagnosis, settings: Sampler, panel: Panel, model: Model) -> str:
    worst = "; ".join(
        f"{parameter_name(model, panel, name, index)} (ESS "
        f"{diagnosis.ess[name][index]:.0f}, R-hat {diagnosis.rhat[name][index]:.3f})"
        for name, index in diagnosis.worst(3, settings.target_ess)
    )
    usual = (
        "raise sampler.max_iterations" if settings.draws == "auto" else "set sampler.draws: auto"
    )
    return (
        f"Not converged: every parameter needs a bulk ESS of {settings.target_ess} and an "
        f"R-hat of at most {RHAT_LIMIT}. Worst: {worst}. Before you rely on this fit, "
        f"{model.convergence_advice(usual)}."
    )


def influence_warnings(scored: scores.Scores, panel: Panel, draws: int) -> list[str]:
    limit = min(0.7, 1 - 1 / math.log10(draws))
    checks = (
        ("pareto_k", limit, "Pareto k", "LOO and LPML"),
        ("p_waic", DOMINANT_P_WAIC, "The variance of the log density", "WAIC"),
    )
    warnings, penalty = [], scored.pointwise["lppd"] - scored.pointwise["elpd_loo"]
    for name, most, what, affected in checks:
        flagged = scored.pointwise[name] > most
        if penalty[flagged].sum() <= HARMLESS_PENALTY:
            continue
        row, shown = int(np.argmax(penalty * flagged)), panel.u if panel.raw is None else panel.raw
        named = zip(panel.columns, shown[row], strict=True)
        cells = ", ".join(f"{name} {x:.4g}" for name, x in named if not math.isnan(x))
        advice = f"Check that row, as {affected} may be optimistic, and compare with `evaluate`."
        warnings.append(
            f"{what} is above {most:.2g} in {flagged.sum():,} of {len(flagged):,} rows. "
            f"The weightiest is row {row + 1}, step {panel.timeline.label(int(panel.step[row]))}: "
            f"{cells}. {advice}"
        )
    return warnings
