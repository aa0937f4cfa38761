"""Score a fit on its own rows, and name the rows that sway the scores."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from rotcop_cli import progress
from rotcop_cli.answers.rows import Rows
from rotcop_cli.assess import blocks, scores
from rotcop_cli.config.schema import Sampler
from rotcop_cli.margins.panel import Panel
from rotcop_cli.models.draws import thinned
from rotcop_cli.models.posterior import Posterior
from rotcop_cli.numerics import Array

DOMINANT_P_WAIC = 1.0  # a row that counts for a whole parameter
HARMLESS_PENALTY = 1.0  # of all flagged rows together; no comparison turns on less


def scored_draws(posterior: Posterior, settings: Sampler) -> int:
    """How many draws to score with. Long chains of one slow parameter repeat the others' draws."""
    count = len(posterior.step(0))
    if settings.draws != "auto" or settings.keep_log_likelihood:
        return count
    return min(
        count, settings.chains * math.ceil(4 * max(settings.target_ess, 400) / settings.chains)
    )


def score(posterior: Posterior, panel: Panel, settings: Sampler, threads: int) -> scores.Scores:
    count = scored_draws(posterior, settings)
    width = max(16, min(posterior.step(0).rows_at_once, 2**20 // count))
    reach = Rows(panel, posterior.model).block_reach

    knot = posterior.alike()[1][panel.step]
    order = np.argsort(knot, kind="stable")

    def of_knot(rows: Array) -> scores.Block:
        draws = thinned(posterior.step(int(panel.step[rows[0]])), count)
        when = rows * 0 if reach is None else panel.times[rows]
        (bin_of, in_block), found, sums = blocks.time_bins(when, reach or 0), [], np.zeros(1)
        for places in np.array_split(np.arange(len(rows)), -(-len(rows) // width)):
            part, member = rows[places], np.eye(len(in_block))[bin_of[places]]
            total, powers, own = np.zeros((len(part), len(draws))), [], []
            for power, logs in draws.log_likelihood_parts(panel.u[part], panel.bounds[:, part]):
                total += logs.T
                powers.append(power)
                own.append(logs @ member)
            found.append(scores.score_block(total))
            sums = sums + np.array(own)
        step = scores.join(found)
        if reach is not None:
            step.leave_out_blocks(blocks.penalties(sums, np.array(powers), bin_of, in_block))
        return step

    by_knot = np.split(order, 1 + np.flatnonzero(np.diff(knot[order])))
    with ThreadPoolExecutor(threads) as pool:
        whole = scores.join(progress.track(pool.map(of_knot, by_knot), "Scoring", len(by_knot)))
    in_order = replace(whole, pointwise=whole.pointwise[:, np.argsort(order)])
    scored = scores.summarise(in_order, settings.chains)
    if reach is not None:
        scored.totals["block_reach"] = reach
    return scored


def log_likelihood(posterior: Posterior, panel: Panel, chains: int) -> Array:
    """(chain, draw, row) the matrix that `sampler.keep_log_likelihood` stores."""
    parts = [
        posterior.step(t)
        .log_likelihood(panel.u[panel.rows(t)], panel.bounds[:, panel.rows(t)])
        .astype(np.float32)
        for t in np.unique(panel.step)
    ]
    return np.hstack(parts).reshape(chains, -1, len(panel.u))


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
        row, shown = int(np.argmax(penalty * flagged)), panel.values
        named = zip(panel.columns, shown[row], strict=True)
        cells = ", ".join(f"{name} {x:.4g}" for name, x in named if not math.isnan(x))
        step = f", step {panel.timeline.label(int(panel.step[row]))}" * (not panel.timeline.whole)
        advice = f"Check that row, as {affected} may be optimistic, and compare with `evaluate`."
        warnings.append(
            f"{what} is above {most:.2g} in {flagged.sum():,} of {len(flagged):,} rows. "
            f"The weightiest is row {row + 1}{step}: {cells}. {advice}"
        )
    return warnings
