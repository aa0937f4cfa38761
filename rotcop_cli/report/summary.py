"""A run in a few lines: what was fitted, how well, and whether to trust it."""

import numpy as np

from rotcop_cli.copulas.corners import in_words
from rotcop_cli.report import runs
from rotcop_cli.report.sheet import Sheet, setting
from rotcop_cli.store.run import StoredRun


def describe_model(run: StoredRun) -> str:
    model, a = run.config.model, run.config.prior.a
    family, count = model.family.capitalize(), len(run.header.corners)
    if model.kind == "gaussian":
        season = (
            f" with a seasonal mean of period {model.lags.period}" if model.seasonal_mean else ""
        )
        return f"Dynamic Gaussian copula{season}"
    if model.kind == "single":
        return f"Single {family} copula"
    if model.kind == "persistent":
        return f"Persistent mixture of {count} {family} rotations, period {model.lags.period}"
    lags = f"ma = {model.lags.ma}, seasonal = {model.lags.seasonal}"
    lags += f" (period {model.lags.period})" if model.lags.seasonal else ""
    lags = f"lags = {setting(model.lags.offsets)}" if model.lags.offsets else lags
    trials = "a by step" if isinstance(a, list) else "a learned" if a == "learn" else f"a = {a}"
    return f"Mixture of {count} {family} rotations: {trials}, {lags}"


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


def score_lines(run: StoredRun) -> list[str]:
    if not run.finished:
        return []
    total, held = run.totals, runs.out_of_sample(run)
    lines = [
        f"LPML {total['lpml']:.1f} (Monte Carlo error {total['lpml_mcse']:.2f}), "
        f"WAIC {total['waic']:.1f}, DIC {total['dic']:.1f}, PSIS-LOO {total['elpd_loo']:.1f} "
        f"(standard error {total['elpd_loo_se']:.1f}). Independence scores 0."
    ]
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
    if "pi" not in run.posterior.variables or len(run.header.corners) < 2:
        return []
    by_step = run.posterior.pooled("pi").mean(axis=0, dtype=float)
    overall = np.average(by_step, axis=0, weights=np.diff(run.panel.starts))
    return [
        f"{overall[k]:4.0%} of the weight is on {run.header.corners[k]} "
        f"({in_words(run.header.corners[k], run.panel.columns)}), peaking at "
        f"{by_step[:, k].max():.0%} in {run.timeline.label(int(by_step[:, k].argmax()))}."
        for k in np.argsort(-overall)[:most]
    ]


def after_fit(run: StoredRun) -> list[Sheet]:
    fit = [convergence_line(run), *score_lines(run), *heaviest_corners(run)]
    return [Sheet(describe_model(run), [], fit)]
