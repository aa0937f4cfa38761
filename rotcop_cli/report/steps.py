"""Tables of one run, mostly with a record for each step and corner or pair."""

from collections.abc import Callable

import numpy as np

from rotcop_cli.assess.convergence import Diagnosis
from rotcop_cli.copulas.corners import all_corners
from rotcop_cli.errors import InputError, listing
from rotcop_cli.report.analysis import Analysis, Bands
from rotcop_cli.report.sheet import Record, Sheet
from rotcop_cli.store.hdf import parameter_name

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
    names = [f"conditional_{name}" for name in of.panel.columns] if of.panel.m > 2 else []

    def fields(t: int, k: int) -> Record:
        conditional = {name: of.conditional_tail[t, k, v] for v, name in enumerate(names)}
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


def trials(of: Analysis) -> Bands:
    if "a" not in of.run.posterior.variables:
        raise InputError(f"{of.run.path} did not learn a. Fit with prior.a: learn.")
    return Bands.of(of.run.posterior.pooled("a").T[..., None])


def a(of: Analysis) -> Sheet:
    bands = trials(of)
    records = [{"time": of.labels[t]} | _band(bands, t, 0) for t in of.chosen_steps]
    return Sheet(
        "Learned a", records, ["More trials tie a step's neighbours more tightly.", _INTERVAL]
    )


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
    run, found = of.run, diagnosis(of)
    records = [
        {"parameter": parameter_name(name, index, run.timeline, run.header.corners)}
        | {"ess": found.ess[name][index], "rhat": found.rhat[name][index]}
        for name, index in found.worst(20, run.config.sampler.target_ess)
    ]
    return Sheet("The parameters that mixed worst", records)


def diagnosis(of: Analysis) -> Diagnosis:
    file = of.run.file
    if not of.run.finished:
        raise InputError(f"{of.run.path} is partial, so it has no diagnostics yet. Resume it.")
    read = [{n: file.read(f"diagnostics/{k}_{n}") for n in file.monitored} for k in ("ess", "rhat")]
    return Diagnosis(*read)


TABLES = {t.__name__: t for t in (weights, theta, tail, tau, rho, corners, a, check, convergence)}
