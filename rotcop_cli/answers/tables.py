"""Tables of one run, mostly with a record for each step and corner or pair."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from rotcop_cli import models
from rotcop_cli.answers.analysis import PAIR_CORNERS, Analysis
from rotcop_cli.answers.bands import Bands
from rotcop_cli.answers.check import LEVELS
from rotcop_cli.answers.convergence import diagnosis, parameter_name
from rotcop_cli.answers.sheet import Record, Sheet
from rotcop_cli.copulas.corners import all_corners
from rotcop_cli.errors import InputError, listing
from rotcop_cli.margins.check import counts as margin_counts
from rotcop_cli.models.draws import Component

_INTERVAL = "lower and upper bound the central 95% credible interval."


def _band(bands: Bands, *place: int) -> Record:
    return {name: getattr(bands, name)[place] for name in ("mean", "lower", "upper")}


def _named(of: Analysis, component: Component) -> Record:
    scope = {} if of.is_whole(component) else {"pair": "", "given": None} | of.scope(component)
    return scope | {"component": component.name, "corner": of.words(component)}


def _by_component(
    of: Analysis, among: Sequence[Component], fields: Callable[[int, int], Record]
) -> list[Record]:
    named = {k: _named(of, among[k]) for k in of.chosen(among)}
    return [
        {"time": of.labels[t]} | named[k] | fields(t, k) for t in of.chosen_steps for k in named
    ]


def _truth(of: Analysis, name: str, *place: int) -> Record:
    return {"truth": of.truth[name][place]} if name in of.truth else {}


def _blanks(of: Analysis, bands: Bands) -> list[str]:
    note = "A blank: the level lies inside a tie, such as the dry days of rainfall, and is unknown."
    return [note] if np.isnan(bands.mean[of.chosen_steps]).any() else []


def _of_mixture_alone(of: Analysis) -> list[str]:
    if not of.corrections:
        return []
    large = [of.pair_names[of.pairs.index(pair)] for pair in of.much_corrected]
    note = "This describes the mixture alone, without the correction to its shape."
    return [
        note + f" That is large for {listing(large, 8)}, so see --table extremes." * bool(large)
    ]


def extremes(of: Analysis) -> Sheet:
    level = of.choice.level
    observed = of.observed_extremes(level) if of.fitted else np.full(of.extremes.mean.shape, np.nan)
    corners = [Component(corner, of.pairs[p]) for p in of.chosen_pairs for corner in PAIR_CORNERS]
    places = [(of.chosen_pairs[k // 4], k % 4, of.words(corners[k])) for k in of.chosen(corners)]
    records = [
        {"time": of.labels[t], "pair": of.pair_names[p], "component": PAIR_CORNERS[k]}
        | {"corner": words, "level": level}
        | _band(of.extremes, t, p, k)
        | {"empirical": observed[t, p, k]}
        | _truth(of, "extremes", t, p, k)
        for t in of.chosen_steps
        for p, k, words in places
    ]
    note = (
        "The chance that one variable is within `level` of its end, given that the other is. "
        "Independence gives the level itself. empirical is that share of the rows, given the "
        "pair's first variable."
    )
    if not (of.panel.across_steps or of.run.timeline.whole):
        note += " Where it lies on one side in most steps, the model's shape is off."
    return Sheet("Joint extremes", records, [note, _INTERVAL, *_blanks(of, of.extremes)])


def weights(of: Analysis) -> Sheet:
    bands = of.weights
    records = _by_component(
        of, of.components, lambda t, k: _band(bands, t, k) | _truth(of, "weights", t, k)
    )
    return Sheet("Weights", records, [_INTERVAL, *_of_mixture_alone(of)])


def theta(of: Analysis) -> Sheet:
    bands = of.theta

    def fields(t: int, k: int) -> Record:
        return _band(bands, t, k) | {"median": bands.median[t, k]} | _truth(of, "theta", t, k)

    note = "Where a corner has little weight, its theta is mostly the prior's. "
    note += of.run.model.theta_note
    return Sheet("Theta", _by_component(of, of.components, fields), [_INTERVAL, note.strip()])


def tail(of: Analysis) -> Sheet:
    given, whole = of.conditional_tail, of.is_whole(of.tails[0])
    names = [] if given is None else [f"conditional_{name}" for name in of.panel.columns]

    def fields(t: int, k: int) -> Record:
        conditional = {} if given is None else dict(zip(names, given[t, k], strict=True))
        return _band(of.tail, t, k) | conditional | _truth(of, "tail", t, k)

    records = _by_component(of, of.tails, fields)
    outside = set(all_corners(of.panel.m)) - {corner.name for corner in of.tails}
    nothing = dict.fromkeys(["mean", "lower", "upper", *names], 0.0)
    records += [
        {"time": of.labels[t]} | _named(of, Component(corner, of.tails[0].variables)) | nothing
        for t in of.chosen_steps
        for corner in (sorted(outside) if whole and not of.choice.corners else ())
    ]
    place = {label: t for t, label in enumerate(of.labels)}
    records.sort(key=lambda record: place[record["time"]])
    notes = [
        "The limit, as v falls to 0, of P(every variable is within v of the corner) / v. It is an "
        "extrapolation, which follows the model more than the data: see --table extremes.",
        _INTERVAL,
    ]
    if names:
        notes.append("conditional_X: the mean chance that X is in the corner when the others are.")
    if not whole:
        notes.append("Only the pairs that the model joins directly have a known limit.")
    return Sheet("Tail dependence", records, notes + _of_mixture_alone(of) + _blanks(of, of.tail))


def _by_pair(of: Analysis, name: str) -> list[Record]:
    linear = of.concordance.get(f"{name}_linear")
    return [
        {"time": of.labels[t], "pair": of.pair_names[p]}
        | _band(of.concordance[name], t, p)
        | ({"empirical": of.empirical[name][t, p]} if of.fitted else {})
        | ({"paper_linear": linear.mean[t, p]} if linear else {})
        | _truth(of, name, t, p)
        for t in of.chosen_steps
        for p in of.chosen_pairs
    ]


def tau(of: Analysis) -> Sheet:
    note = "paper_linear is the paper's weighted sum of the corners' taus, which is not exact."
    notes = [_INTERVAL, note] if "tau_linear" in of.concordance else [_INTERVAL]
    return Sheet("Kendall's tau", _by_pair(of, "tau"), notes)


def rho(of: Analysis) -> Sheet:
    return Sheet("Spearman's rho", _by_pair(of, "rho"), [_INTERVAL])


def drivers(of: Analysis) -> Sheet:
    if of.run.timeline.whole:
        raise InputError(f"{of.run.path} fitted its rows as one, so it has no drivers. See tau.")

    def date(p: int, name: str) -> object:
        abrupt = of.drivers(p).abrupt
        return of.labels[abrupt.step] if abrupt and name == "break" else None

    records = [
        {"pair": of.pair_names[p], "effect": name} | effect._asdict() | {"time": date(p, name)}
        for p in of.chosen_pairs
        for name, effect in of.drivers(p).effects.items()
    ]
    note = (
        "Effects on Kendall's tau, each with the others held still. trend: from the first step to "
        "the last, along a straight line. season: the highest less the lowest. A covariate: for "
        "one standard deviation more. break: an abrupt change, whose time is the likeliest first "
        "step after it. A blank: too few steps to tell."
    )
    return Sheet("What moves the dependence", records, [note, _INTERVAL])


def corners(of: Analysis) -> Sheet:
    overall, peaks = Bands.of([of.overall_weights]), of.weights.mean.T
    records = [
        _named(of, of.components[k])
        | {"probability": of.matters[k], "share": of.share}
        | _band(overall, 0, k)
        | {"peak": peaks[k].max(), "peak_time": of.labels[peaks[k].argmax()]}
        for k in sorted(of.chosen(of.components), key=of.by_importance.index)
    ]
    note = (
        f"probability: that the corner carries more than {100 * of.share:g}% of the weight, over "
        "all rows. mean, lower and upper: that weight."
    )
    note += " peak: its largest mean in one step." * (not of.run.timeline.whole)
    hidden = ("share", "peak", "peak_time")[: 3 if of.run.timeline.whole else 1]
    layout = [{key: v for key, v in record.items() if key not in hidden} for record in records]
    return Sheet("Which corners matter", records, [note, *_of_mixture_alone(of)], layout)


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
        {"time": of.labels[t], "statistic": statistic, "of": item}
        | {name: values[t, i] for name, values in result.by_step._asdict().items()}
        | {"missed": missed[t, i]}
        for t in of.chosen_steps
        for i, (statistic, item) in enumerate(items)
        if np.isfinite(result.by_step.p[t, i])
    ]
    records += [
        {"time": "all", "statistic": f"extremes at {LEVELS[i]:g}"}
        | {"of": f"{of.pair_names[p]} {PAIR_CORNERS[k]}"}
        | {name: values[i, p, k] for name, values in result.extremes._asdict().items()}
        | {"missed": flagged}
        for (i, p, k), flagged in np.ndenumerate(result.missed_extremes)
        if not of.choice.steps and np.isfinite(result.extremes.p[i, p, k])
    ]
    note = (
        "share: of rows on a corner's side of 0.5 in every variable. extremes: the rows that near "
        "a pair's corner. mean, lower and upper are of data replicated from the fit; missed allows "
        "for the number of statistics."
    )
    return Sheet("Posterior predictive check", records, [check_verdict(of), note])


def check_verdict(of: Analysis) -> str:
    result, faults = of.check, []
    steps = [of.labels[t] for t in np.flatnonzero(result.missed.any(axis=1))]
    if result.passed:
        chance = f", but for {listing(steps, 8)}, which chance can explain" if steps else ""
        more = ", corner shares and tau" * bool(np.isfinite(result.by_step.p).any())
        return f"Data simulated from the fit match in joint extremes{more}{chance}."
    if result.missed_extremes.any():
        i, p, k = map(
            int, np.unravel_index(np.nanargmin(result.extremes.p), result.extremes.p.shape)
        )
        seen, _, lower, upper, _ = (values[i, p, k] for values in result.extremes)
        faults.append(
            f"The model gets joint extremes wrong: {seen:,.0f} rows lie within {LEVELS[i]:.0%} of "
            f"the corner {of.words(Component(PAIR_CORNERS[k], of.pairs[p]))}, where it expects "
            f"{lower:,.0f} to {upper:,.0f}."
        )
    if result.too_many_steps:
        faults.append(
            "The model misses the corner shares or tau."
            if of.run.timeline.whole
            else f"The model misses {len(steps)} of {len(of.labels)} steps in corner shares or "
            f"tau: {listing(steps, 8)}."
        )
    if of.run.config.model.kind == models.DEFAULT:
        return " ".join([*faults, "There, trust the observed values over the model's."])
    return " ".join([*faults, f"Try model.kind: {models.DEFAULT}."])


def margins(of: Analysis) -> Sheet:
    if not of.panel.margins:
        raise InputError(
            f"{of.run.path} has no fitted margins, since it takes its values as ranks."
        )
    note = (
        "observed and expected count the rows that lie within `level` of an end of their own "
        "distribution. A count is missed if it is far off, and by more than chance explains."
    )
    records = [count._asdict() for count in margin_counts(of.panel)]
    return Sheet("The check of the margins", records, [note])


def convergence(of: Analysis) -> Sheet:
    run, found = of.run, diagnosis(of.run)
    records = [
        {"parameter": parameter_name(run.model, run.panel, name, index)}
        | {"ess": found.ess[name][index], "rhat": found.rhat[name][index]}
        for name, index in found.worst(20, run.config.sampler.target_ess)
    ]
    return Sheet("The parameters that mixed worst", records)


TABLES: dict[str, Callable[[Analysis], Sheet]] = {
    **{
        table.__name__: table
        for table in (extremes, tau, drivers, rho, weights, theta, tail, corners)
    },
    **{name: partial(_of_step_parameter, name) for name in models.STEP_PARAMETERS},
    **{table.__name__: table for table in (check, margins, convergence)},
}
