"""A run in a few lines: what was fitted, how well, and whether to trust it."""

import logging

import numpy as np

from rotcop_cli.answers import runs, tables
from rotcop_cli.answers.analysis import Analysis
from rotcop_cli.answers.choice import Choice
from rotcop_cli.answers.rows import Rows
from rotcop_cli.answers.sheet import Sheet
from rotcop_cli.answers.verdict import verdict_on
from rotcop_cli.margins import cautions, check
from rotcop_cli.store.run import StoredRun


def convergence_line(run: StoredRun) -> str:
    if not run.finished:
        return "Partial: sampling has not finished, and these draws are unchecked."
    s = run.sampling
    chains = "1 chain" if s["chains"] == 1 else f"{s['chains']} chains"
    return (
        f"{'Converged' if s['converged'] else 'NOT CONVERGED'}: smallest bulk ESS "
        f"{s['ess_min']:,.0f}, largest R-hat {s['rhat_max']:.3f}. {chains} of "
        f"{s['draws']:,} draws, thinned by {s['thin']}, took {s['seconds']:.1f} CPU seconds."
    )


def warnings(run: StoredRun) -> list[str]:
    return list(run.sampling.get("warnings", []))


def verdict_lines(of: Analysis) -> list[str]:
    """The verdict, and then all that bears on it."""
    run, faults = of.run, cautions.faults(of.panel, of.run.config.data)
    of_data = dict.fromkeys([*of.rows.warnings(), *(fault.warning for fault in faults)])
    checks = [convergence_line(run), tables.check_verdict(of)]
    if of.panel.margins and not any(count.missed for count in check.counts(of.panel)):
        checks.append("The margins pass their own check; see --table margins.")
    return [str(verdict_on(run)), *checks, *warnings(run), *of_data, *of.rows.remarks()]


def log_warnings(run: StoredRun) -> None:
    for warning in warnings(run):
        logging.getLogger("rotcop").warning(warning)


def model_lines(run: StoredRun) -> list[str]:
    return run.model.remarks(run.posterior.fit, run.panel.columns)


def score_lines(run: StoredRun) -> list[str]:
    if not run.finished:
        return []
    total, held = run.totals, runs.out_of_sample(run)
    lines = [
        f"LPML {total['lpml']:.1f} (Monte Carlo error {total['lpml_mcse']:.2f}), "
        f"WAIC {total['waic']:.1f}, DIC {total['dic']:.1f}, PSIS-LOO {total['elpd_loo']:.1f} "
        f"(standard error {total['elpd_loo_se']:.1f}). Independence scores 0."
    ]
    lines += runs.what_is_left_out(run)
    if "lps" in held:
        lines.append(
            f"Forecasts of the last {len(run.evaluated('forecast'))} steps: LPS {held['lps']:.1f}."
        )
    if "mse" in held:
        lines.append(
            f"Held-out rows: MSE {held['mse']:.4f}, against 0.0833 for always guessing 0.5."
        )
    if held.get("refits_converged") is False:
        lines.append("Some refits did not converge, so those scores are not to be trusted.")
    return lines


def heaviest_corners(run: StoredRun, most: int = 4) -> list[str]:
    of = Analysis(run, Choice())
    if not of.is_mixture or len(of.components) < 2 or of.much_corrected:
        return []
    overall, by_step = of.overall_weights.mean(axis=0), of.weights.mean
    return [
        f"{overall[k]:4.0%} of the weight is on {of.components[k].name} "
        f"({of.words(of.components[k])})"
        + (
            "."
            if run.timeline.whole
            else f", peaking at {by_step[:, k].max():.0%} in {of.labels[by_step[:, k].argmax()]}."
        )
        for k in np.argsort(-overall)[:most]
    ]


def after_fit(run: StoredRun) -> list[Sheet]:
    fit = [
        convergence_line(run),
        *score_lines(run),
        *model_lines(run),
        *Rows(run.panel, run.model).remarks(),
        *heaviest_corners(run),
    ]
    return [Sheet(run.model.describe(), [], fit)]
