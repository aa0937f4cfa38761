"""Tables of one run, mostly with a record for each step and corner or pair."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rotcop_cli import models
from rotcop_cli.answers.analysis import Analysis, Bands
from rotcop_cli.answers.convergence import diagnosis, parameter_name
from rotcop_cli.answers.sheet import Record, Sheet
from rotcop_cli.copulas.corners import all_corners
from rotcop_cli.errors import InputError, listing

_INTERVAL = "lower and upper bound the central 95% credible interval."


def _band(bands: Bands, t: int, item: int) -> Record:
    return {name: getattr(bands, name)[t, item] for name in ("mean", "lower", "upper")}


def _by_corner(of: Analysis, fields: Callable[[int, int], Record]) -> list[Record]:
    return [
        {"time": of.labels[t], "component": of.corners[k], "corner": of.words(of.corners[k])}
        | fields(t, k)
        for t in of.chosen_steps
        for k in of.chosen_corners
    ]


def _truth(of: Analysis, name: str, t: int, item: int) -> Record:
    return {"truth": of.truth[name][t, item]} if name in of.truth else {}


def weights(of: Analysis) -> Sheet:
    records = _by_corner(of, lambda t, k: _band(of.weights, t, k) | _truth(of, "weights", t, k))
    return Sheet("Weights", records, [_INTERVAL])


def theta(of: Analysis) -> Sheet:
    def fields(t: int, k: int) -> Record:
        return _band(of.theta, t, k) | {"median": of.theta.median[t, k]} | _truth(of, "theta", t, k)

    note = "Where a corner has little weight, its theta is mostly the prior's."
    return Sheet("Theta", _by_corner(of, fields), [_INTERVAL, note])


def tail(of: Analysis) -> Sheet:
    given = of.conditional_tail
    names = [] if given is None else [f"conditional_{name}" for name in of.panel.columns]

    def fields(t: int, k: int) -> Record:
        conditional = {} if given is None else dict(zip(names, given[t, k], strict=True))
        return _band(of.tail, t, k) | conditional | _truth(of, "tail", t, k)

    records = _by_corner(of, fields)
    outside = [] if of.choice.corners else sorted(set(all_corners(of.panel.m)) - set(of.corners))
    nothing = dict.fromkeys(["mean", "lower", "upper", *names], 0.0)
    records += [
        {"time": of.labels[t], "component": corner, "corner": of.words(corner)} | nothing
        for t in of.chosen_steps
        for corner in outside
    ]
    place = {label: t for t, label in enumerate(of.labels)}
    records.sort(key=lambda record: place[record["time"]])
    notes = [
        "The limit, as v falls to 0, of P(every variable is within v of the corner) / v.",
        _INTERVAL,
    ]
    if names:
        notes.append("conditional_X: the mean chance that X is in the corner when the others are.")
    return Sheet("Tail dependence", records, notes)


def _by_pair(of: Analysis, name: str) -> list[Record]:
    return [
        {"time": of.labels[t], "pair": of.pair_names[p]}
        | _band(of.concordance[name], t, p)
        | ({"empirical": of.empirical[name][t, p]} if of.fitted else {})
        | ({"paper_linear": of.concordance["tau_linear"].mean[t, p]} if name == "tau" else {})
        | _truth(of, name, t, p)
        for t in of.chosen_steps
        for p in of.chosen_pairs
    ]


def tau(of: Analysis) -> Sheet:
    note = "paper_linear is the paper's weighted sum of the corners' taus, which is not exact."
    return Sheet("Kendall's tau", _by_pair(of, "tau"), [_INTERVAL, note])


def rho(of: Analysis) -> Sheet:
    return Sheet("Spearman's rho", _by_pair(of, "rho"), [_INTERVAL])


def corners(of: Analysis) -> Sheet:
    overall = Bands.of([of.overall_weights])
    records = [
        {"component": of.corners[k], "corner": of.words(of.corners[k])}
        | {"probability": of.matters[k], "share": of.share}
        | _band(overall, 0, k)
        | {
            "peak": of.weights.mean[:, k].max(),
            "peak_time": of.labels[of.weights.mean[:, k].argmax()],
        }
        for k in (of.chosen_corners if of.choice.corners else of.by_importance)
    ]
    note = (
        f"probability: that the corner carries more than {100 * of.share:g}% of the weight, over "
        "all rows. mean, lower and upper: that weight. peak: its largest mean in one step."
    )
    layout = [{key: v for key, v in record.items() if key != "share"} for record in records]
    return Sheet("Which corners matter", records, [note], layout)


def step_parameter(name: str, of: Analysis) -> Bands:
    if not of.run.posterior.fit.has(name):
        raise InputError(f"{of.run.path} {models.STEP_PARAMETERS[name].if_absent}")
    return Bands.of(of.run.posterior.fit.pooled(name).T[..., None])


def _of_step_parameter(name: str, of: Analysis) -> Sheet:
    bands, words = step_parameter(name, of), models.STEP_PARAMETERS[name]
    records = [{"time": of.labels[t]} | _band(bands, t, 0) for t in of.chosen_steps]
    return Sheet(words.title, records, [words.note, _INTERVAL])


def check(of: Analysis) -> Sheet:
    result, missed = of.check, of.check.missed
    items = [("share", corner) for corner in all_corners(of.panel.m)]
    items += [("tau", name) for name in of.pair_names]
    records = [
        {
            "time": of.labels[t],
            "statistic": statistic,
            "of": item,
            "observed": result.observed[t, i],
        }
        | {name: getattr(result, name)[t, i] for name in ("mean", "lower", "upper", "p")}
        | {"missed": missed[t, i]}
        for t in of.chosen_steps
        for i, (statistic, item) in enumerate(items)
        if np.isfinite(result.p[t, i])
    ]
    note = (
        "share: of rows on a corner's side of 0.5 in every variable. mean, lower and upper are of "
        "data replicated from the fit; missed allows for the number of statistics in a step."
    )
    return Sheet("Posterior predictive check", records, [check_verdict(of), note])


def check_verdict(of: Analysis) -> str:
    steps = [of.labels[t] for t in np.flatnonzero(of.check.missed.any(axis=1))]
    if not steps:
        return "Data simulated from the fit match every step in corner shares and tau."
    return (
        f"The model misses {len(steps)} of {len(of.labels)} steps in corner shares or tau: "
        f"{listing(steps, 8)}."
    )


def convergence(of: Analysis) -> Sheet:
    run, found = of.run, diagnosis(of.run)
    records = [
        {"parameter": parameter_name(run.model, run.panel, name, index)}
        | {"ess": found.ess[name][index], "rhat": found.rhat[name][index]}
        for name, index in found.worst(20, run.config.sampler.target_ess)
    ]
    return Sheet("The parameters that mixed worst", records)


TABLES: dict[str, Callable[[Analysis], Sheet]] = {
    **{table.__name__: table for table in (weights, theta, tail, tau, rho, corners)},
    **{name: partial(_of_step_parameter, name) for name in models.STEP_PARAMETERS},
    **{table.__name__: table for table in (check, convergence)},
}
