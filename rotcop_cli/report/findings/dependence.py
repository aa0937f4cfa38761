"""Findings on dependence. A single step is named only if steps clearly differ."""

import calendar

import numpy as np

from rotcop_cli.answers import textbook
from rotcop_cli.answers.analysis import PAIR_CORNERS, Analysis
from rotcop_cli.answers.drivers import Drivers
from rotcop_cli.assess import empirical
from rotcop_cli.data.times.timeline import SEASONS
from rotcop_cli.errors import listing
from rotcop_cli.margins.garch import Garch
from rotcop_cli.numerics import Array
from rotcop_cli.report.findings.levels import among

_FRACTIONS = {0.5: "half", 0.25: "quarter", 0.2: "fifth", 0.1: "tenth", 0.01: "hundredth"}


def sentences(of: Analysis, strongest: list[int]) -> tuple[list[str], list[str]]:
    """The findings on these pairs; and those on the model as a whole."""
    unsafe = [
        p for p in strongest if of.rows.overconfident(p) or of.rows.heavy_ties & {*of.pairs[p]}
    ]
    found = [line for p in strongest if p not in unsafe for line in _of_extremes(of, p)]
    found += [(_of_unsafe if p in unsafe else _of_tau)(of, p).strip() for p in strongest]
    found += [_of_family(of, p) for p in strongest if of.run.timeline.whole]
    corners = [] if of.rows.heavy_ties else _of_corners(of)
    if unsafe or of.rows.heavy_ties:
        withheld = (
            f"Findings on extremes {'and on single steps ' * (not of.run.timeline.whole)}are "
            "withheld where ties or rows that depend on each other could overturn them. See below."
        )
        return found, [*corners, withheld]
    limit = [] if of.check.missed_extremes.any() else _of_limit(of)
    return found, [*corners, *_of_later_trees(of), *limit]


def _of_family(of: Analysis, p: int) -> str:
    best, *others = textbook.nearest(of.panel.spans[..., of.pairs[p]])
    first, second = (of.panel.columns[v] for v in of.pairs[p])
    value = f", with {best.parameter} {best.value:.3g}" if best.parameter else ""
    rivals = f" These fit about as well: {listing(own.name for own in others[:4])}." * bool(others)
    return f"The nearest textbook copula for {first} and {second} is {best.name}{value}.{rivals}"


def _of_unsafe(of: Analysis, p: int) -> str:
    """Findings from the sample values alone, for a pair whose fit is overconfident."""
    tau, (first, second) = of.empirical["tau"][:, p], (of.panel.columns[v] for v in of.pairs[p])
    usual = np.average(np.nan_to_num(tau), weights=of.sizes * np.isfinite(tau) + 1e-12)
    if of.panel.across_steps:
        usual = empirical.taus(of.panel.comparable[None][..., of.pairs[p]])[0, 0]
    return (
        f"In the rows themselves, Kendall's tau of {first} and {second} {_is(of)} {usual:+z.2f}. "
        + _of_drivers(of, of.drivers(p))
    )


def _is(of: Analysis) -> str:
    return "is" if of.run.timeline.whole else "averages"


def _in_season(of: Analysis, place: int) -> str:
    """Words such as `in July`, for a step and all those whole seasons after it."""
    timeline = of.run.timeline
    if timeline.unit == "number":
        return f"in steps {timeline.label(place)}, {timeline.label(place + of.period)} and so on"
    moment = timeline.moment(place)
    return {
        "month": f"in {calendar.month_name[moment.month]}",
        "quarter": f"in quarter {(moment.month + 2) // 3}",
        "season": f"in {SEASONS[(timeline.start + place) % 4]}",
        "week": f"around week {moment.isocalendar().week}",
        "day": f"on {calendar.day_name[moment.weekday()]}s",
    }.get(timeline.unit, f"at {moment:%H:%M}")


def _of_extremes(of: Analysis, p: int) -> list[str]:
    """Findings on joint extremes: over all steps, or at the two ends of a clear season."""
    found, seen = of.drivers(p), np.flatnonzero(of.sizes)
    groups = {"" if of.run.timeline.whole else "over all steps, ": seen}
    if found.cycle is not None and found.effects["season"].clear:
        high, low = np.nanargmax(found.cycle), np.nanargmin(found.cycle)
        ends = (high, low) if found.cycle[high] >= -found.cycle[low] else (low, high)
        by_season = {f"{_in_season(of, int(i))}, ": seen[seen % of.period == i] for i in ends}
        groups = {when: steps for when, steps in by_season.items() if len(steps)} or groups
    lines = (line for when, steps in groups.items() for line in _extreme(of, p, when, steps))
    return [line[0].upper() + line[1:] for line in lines]


def _extreme(of: Analysis, p: int, when: str, steps: Array) -> list[str]:
    """A sentence on the corner with the most joint extremes.

    Each corner is pooled over the steps in which its level lies in no tie, if most steps are such.
    """
    level, known = of.choice.level, ~np.isnan(of.extremes.mean[steps, p])
    returns = _are_returns(of, p)
    order = (0, 1, 2, 3) if returns else (3, 2, 1, 0)
    if not (corners := [k for k in order if known[:, k].mean() >= 0.5]):
        return []
    draws = np.zeros((4, of.extremes_draws.shape[1]))
    for k in corners:
        draws[k] = of.pooled(of.extremes_draws[:, :, p, k], steps[known[:, k]])
    (lower, upper), mean = np.quantile(draws, [0.025, 0.975], axis=1), draws.mean(axis=1)
    first, second = (of.panel.columns[v] for v in of.pairs[p])
    # High ends are what most readers fear, so they go first unless another corner clearly leads.
    # Of returns they fear the losses, which go first if they coincide at all.
    k = next(k for k in corners if upper[k] >= mean.max() or mean[k] == mean.max())
    k = k if lower[k] > level else int(mean.argmax())
    k = 0 if returns and lower[0] > level + 0.01 else k
    when += "losses come together: " * bool(returns and lower[0] > level + 0.01)
    a, b = (("bottom", "top")[int(digit)] for digit in PAIR_CORNERS[k])
    part = _FRACTIONS.get(level, f"{100 * level:g}%")
    figures = f"{100 * lower[k]:.0f} to {100 * upper[k]:.0f}; chance gives {100 * level:g}"
    measure = among(of, of.pairs[p][0])
    its = "the" if measure.startswith(" of ") else "its"
    same = "is too" if a == b else f"is in {its} {b} {part}"
    given = f"{when}when {first} is in {its} {a} {part}{measure}, {second} {same}"
    if of.check.missed_extremes[:, p].any():
        if np.isnan(share := of.pooled_observed_extremes(level, steps)[p, k]):
            return []
        return [
            f"{given} in {share:.0%} of the rows (chance gives {100 * level:g}). That is a plain "
            "count, since the model gets this pair's extremes wrong."
        ]
    if lower[k] <= level + 0.01:
        return [
            f"{when}extremes of {first} and {second} do not clearly coincide: at most "
            f"{mean[k]:.0%} of the time ({figures})."
            + f" Extreme means the outer {part}{measure}."
            * bool(measure)
        ]
    return [f"{given} {mean[k]:.0%} of the time ({figures})."]


def _are_returns(of: Analysis, p: int) -> bool:
    margins = of.panel.margins
    return bool(margins) and all(isinstance(margins[v].scaling, Garch) for v in of.pairs[p])


def _of_tau(of: Analysis, p: int) -> str:
    tau, seen, found = of.concordance["tau"], np.flatnonzero(of.sizes), of.drivers(p)
    first, second = (of.panel.columns[v] for v in of.pairs[p])
    together, apart = np.sum(tau.lower[seen, p] > 0), np.sum(tau.upper[seen, p] < 0)
    overall = of.pooled(of.concordance_draws["tau"][:, :, p], seen)
    lower, upper = np.quantile(overall, [0.025, 0.975])
    ways = {"rise together": together, "move in opposite ways": apart}
    clear = ", and ".join(f"{way} in {n} of {len(seen)} steps" for way, n in ways.items() if n)
    if len(seen) == 1:
        clear = next((way for way, n in ways.items() if n), "")
    how = f"clearly {clear}" if clear else "have no clear direction"
    how += " in any one step" * (not clear and not of.run.timeline.whole)
    return (
        f"{first} and {second} {how}. Kendall's tau {_is(of)} {overall.mean():+z.2f} "
        f"({lower:+z.2f} to {upper:+z.2f}). {_of_drivers(of, found)}"
    )


def _of_drivers(of: Analysis, found: Drivers) -> str:
    sentences = []
    for name, effect in found.effects.items():
        least, most = sorted([abs(effect.lower), abs(effect.upper)])
        size = f"{abs(effect.mean):.2f} ({least:.2f} to {most:.2f})"
        moves = "rises" if effect.mean > 0 else "falls"
        if effect.clear and name == "trend":
            sentences.append(f"From the first step to the last it {moves} by {size}.")
        elif effect.clear and name == "break" and (abrupt := found.abrupt):
            first, last = of.labels[abrupt.earliest], of.labels[abrupt.latest]
            dates = f" ({first} to {last})" * (first != last)
            sentences.append(f"It {moves} abruptly in {of.labels[abrupt.step]}{dates}, by {size}.")
        elif effect.clear and name == "season" and found.cycle is not None:
            cycle = found.cycle
            every = of.run.timeline.unit in ("month", "quarter", "season", "week")
            high, low = (_in_season(of, int(i)) for i in (np.nanargmax(cycle), np.nanargmin(cycle)))
            sentences.append(
                f"The pattern repeats each {'year' if every else 'cycle'}, highest {high} (about "
                f"{np.nanmax(cycle):+z.2f}) and lowest {low} ({np.nanmin(cycle):+z.2f})."
            )
        elif effect.clear:
            sentences.append(f"With one standard deviation more of {name}, it {moves} by {size}.")
    absent = [
        name if name in ("trend", "season") else f"effect of {name}"
        for name, effect in found.effects.items()
        if not effect.clear and np.isfinite(effect.mean) and name != "break"
    ]
    lacking = f"no clear {' or '.join(absent)}"
    if sentences:
        return " ".join(sentences) + (f" There is {lacking}." if absent else "")
    if found.varies is None:
        return ""
    if found.varies:
        return "It varies by more than noise" + (f", with {lacking}." if absent else ".")
    return "Its changes are no more than noise" + (f": there is {lacking}." if absent else ".")


def _of_later_trees(of: Analysis) -> list[str]:
    """A sentence on the strongest pair of each tree of a vine, after the first."""
    wanted, seen = [of.pairs[p] for p in of.chosen_pairs], np.flatnonzero(of.sizes)
    taus = {c: draws for c, draws in of.conditional_taus.items() if c.variables in wanted}
    by_step = {c: of.bands(draws).mean[seen] for c, draws in taus.items()}
    by_strength = sorted(taus, key=lambda c: abs(by_step[c]).mean())
    sentences = []
    for _, pair in sorted({len(c.given): c for c in by_strength}.items()):
        overall, means = of.pooled(taus[pair]), by_step[pair]
        lower, upper = np.quantile(overall, [0.025, 0.975])
        first, second, *given = (of.panel.columns[v] for v in (*pair.variables, *pair.given))
        steps = f", with steps from {means.min():+z.2f} to {means.max():+z.2f}" * (len(seen) > 1)
        sentences.append(
            f"Given {listing(given)}, Kendall's tau of {first} and {second} {_is(of)} "
            f"{overall.mean():+z.2f} ({lower:+z.2f} to {upper:+z.2f}){steps}."
        )
    return sentences


def _of_corners(of: Analysis) -> list[str]:
    if not of.is_mixture or len(of.components) < 2:
        return []
    if of.much_corrected:
        return [
            "No mixture of simple copulas has this shape, so weights and limiting tails are left "
            "out. The figure `density` shows it."
        ]
    overall = of.overall_weights.mean(axis=0)
    heaviest = [(of.components[k], overall[k]) for k in np.argsort(-overall)[:2]]
    named = [f"{c.name} ({of.words(c)}: {weight:.0%})" for c, weight in heaviest]
    sentence = f"The components with the most weight are {' and '.join(named)}."
    if len(of.components) > 8:
        clear = [of.components[k].name for k in of.by_importance if of.matters[k] > 0.9]
        sentence += (
            f" {len(clear)} of the {len(of.components)} very probably carry more than "
            f"{100 * of.share:g}%" + (f": {listing(clear, 10)}." if clear else ".")
        )
    return [sentence]


def _of_limit(of: Analysis) -> list[str]:
    draws = of.overall_tails
    if not draws.any():
        return ["This model assumes that the very rarest extremes never coincide."]
    known = of.unknown_tails.mean(axis=0) < 0.5
    known &= [corner.variables not in of.much_corrected for corner in of.tails]
    if not known.any():
        return []
    k = int((draws.mean(axis=0) + known).argmax())
    lower, upper = np.quantile(draws[:, k], [0.025, 0.975])
    steps = " over all steps" * (not of.run.timeline.whole)
    return [
        f"The limiting tail coefficient is largest with {of.words(of.tails[k])}: "
        f"{draws[:, k].mean():.2f}{steps} ({lower:.2f} to {upper:.2f}). That is an "
        "extrapolation beyond the data, which follows the model assumed."
    ]
