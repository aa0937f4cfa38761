"""Whether to trust the chains, and whether to trust the model."""

from typing import Any

import numpy as np

from rotcop_cli.answers.analysis import PAIR_CORNERS, Analysis
from rotcop_cli.answers.check import LEVELS
from rotcop_cli.answers.convergence import diagnosis, parameter_name
from rotcop_cli.copulas.corners import all_corners
from rotcop_cli.mcmc.sampler import BATCH
from rotcop_cli.models.draws import Component
from rotcop_cli.numerics.ranks import mid_ranks
from rotcop_cli.report.figures import style
from rotcop_cli.report.figures.over_time import mark_unknown

_RANK_BINS = 10


def _colour(chain: int) -> str:
    return style.PALETTE[chain % len(style.PALETTE)]


def _chain_legend(figure: Any, lines: list[Any]) -> None:
    style.legend(
        figure, {f"chain {i + 1}": line for i, line in enumerate(lines[: len(style.PALETTE)])}
    )


def traces(of: Analysis) -> Any:
    run, found = of.run, diagnosis(of.run)
    worst = found.worst(4, run.config.sampler.target_ess)
    title = "The parameters that mixed worst: traces, and ranks, which should be flat"
    figure, axes = style.panels(2 * len(worst), 2, 1.25, title, width_ratios=(3, 1.3), sharex="col")
    for (name, index), trace, ranks in zip(worst, axes[::2], axes[1::2], strict=True):
        stage, _, variable = name.partition("/")
        draws = np.moveaxis(run.posterior.fit.stages[stage][variable], (0, 1), (-2, -1))[index]
        lines = []
        shares = mid_ranks(draws.ravel()).reshape(draws.shape) / draws.size
        for chain, (own, own_shares) in enumerate(zip(draws, shares, strict=True)):
            trace.plot(own, lw=0.35, alpha=0.75, color=_colour(chain))
            heights, edges = np.histogram(own_shares, _RANK_BINS, (0, 1), density=True)
            lines.append(ranks.stairs(heights, edges, baseline=None, color=_colour(chain)))
        ranks.axhline(1, color="0.4", ls="--", lw=0.6)
        ranks.set_ylim(0, max(2, ranks.get_ylim()[1]))
        label = parameter_name(run.model, run.panel, name, index)
        trace.set_title(
            f"{label}: ESS {found.ess[name][index]:,.0f}, R-hat {found.rhat[name][index]:.3f}"
        )
    axes[-2].set_xlabel("draw")
    axes[-1].set_xlabel("rank among all chains")
    _chain_legend(figure, lines)
    return figure


def tuning(of: Analysis) -> Any:
    run, title = of.run, "Acceptance and tuning; warm-up is shaded"
    ((worst, _),) = diagnosis(run).worst(1, run.config.sampler.target_ess) or [("", ())]
    if stage := worst.partition("/")[0]:
        title += f". Of {run.model.stage_title(stage, run.panel.columns)}, which mixed worst"
    figure, axes = style.panels(2, 2, 1.9, title, sharex=True)
    for axis, name, label in zip(
        axes, ("acceptance", "tuning"), ("acceptance rate", run.model.tuned), strict=True
    ):
        values = run.file.read(f"sample_stats/{name}", stage)
        batches = np.arange(values.shape[1]) + 1
        lines = [
            axis.plot(batches, own, lw=0.8, color=_colour(i))[0] for i, own in enumerate(values)
        ]
        axis.axvspan(0, run.sampling["warmup"] / BATCH, color="0.9", lw=0)
        axis.set(title=label, xlabel=f"batch of {BATCH} iterations")
    axes[0].set_ylim(0, 1)
    _chain_legend(figure, lines)
    return figure


def _counts_of_extremes(of: Analysis) -> Any:
    """The check where there are no steps to show: the rows near each corner, against the level."""
    result, title = of.check.extremes, "Predictive check: the rows near each corner"
    p = min(of.chosen_pairs, key=lambda p: np.nan_to_num(result.p[:, p], nan=1).min())
    title += ", in the pair that fits worst" * (len(of.chosen_pairs) > 1)
    figure, axes = style.panels(4, 2, 1.4, title, sharex=True)
    for k, axis in enumerate(axes):
        x = np.flatnonzero(np.isfinite(result.p[:, p, k]))
        missed = of.check.missed_extremes[:, p, k]
        observed, lower, upper = (y[:, p, k] for y in (result.observed, result.lower, result.upper))
        handles = {
            "95% of simulated data": axis.vlines(
                x, lower[x], upper[x], style.BLUE, alpha=0.3, lw=8
            ),
            "observed": axis.plot(x, observed[x], "o", ms=3, color="black")[0],
            "missed": axis.plot(*np.nonzero(missed), observed[missed], "X", color=style.VERMILION)[
                0
            ],
        }
        mark_unknown(axis, result.p[:, p, k])
        axis.set_xticks(range(len(LEVELS)), [f"within {level:.0%}" for level in LEVELS])
        axis.set_title(style.wrap(of.words(Component(PAIR_CORNERS[k], of.pairs[p])), 52))
    style.legend(figure, handles)
    return figure


def check(of: Analysis) -> Any:
    if of.run.timeline.whole or not np.isfinite(of.check.by_step.p).any():
        return _counts_of_extremes(of)
    result, m = of.check.by_step, of.panel.m
    names = [f"share of rows in {corner}" for corner in all_corners(m)]
    names += [f"tau of {pair}" for pair in of.pair_names]
    shown = list(range(len(names)))
    title = "Predictive check: the data against data simulated from the fit"
    if len(shown) > 6:
        shown = sorted(np.argsort(np.nan_to_num(result.p, nan=1).min(axis=0))[:6])
        title += f". These 6 of {len(names)} statistics fit worst"
    figure, axes = style.panels(len(shown), 2, 1.4, title, sharex=True)
    for axis, i in zip(axes, shown, strict=True):
        x, missed = style.time_axis(axis, of.run.timeline), of.check.missed[:, i]
        handles = {
            "95% of simulated data": axis.fill_between(
                x, result.lower[:, i], result.upper[:, i], color=style.BLUE, alpha=0.2, lw=0
            ),
            "observed": axis.plot(x, result.observed[:, i], "o", ms=2.5, color="black")[0],
            "missed": axis.plot(
                x[missed], result.observed[missed, i], "X", ms=7, color=style.VERMILION
            )[0],
        }
        axis.set_title(style.wrap(names[i], 52))
    style.legend(figure, handles)
    return figure
