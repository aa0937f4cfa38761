"""What a run shows, in plain sentences. A single step is named only if steps clearly differ."""

import calendar

import numpy as np

from rotcop_cli.answers.analysis import PAIR_CORNERS, Analysis
from rotcop_cli.answers.drivers import Drivers
from rotcop_cli.errors import listing
from rotcop_cli.numerics import Array

MOST_PAIRS = 3
_FRACTIONS = {0.5: "half", 0.25: "quarter", 0.2: "fifth", 0.1: "tenth", 0.01: "hundredth"}


def findings(of: Analysis) -> list[str]:
    # A V or a ring has no tau to speak of, but its extremes may still coincide.
    beyond_chance = np.nan_to_num(of.extremes.mean - of.choice.level).max(axis=2)
    strength = np.maximum(abs(of.concordance["tau"].mean), beyond_chance).mean(axis=0)[
        of.chosen_pairs
    ]
    strongest = [of.chosen_pairs[i] for i in np.argsort(-strength)[:MOST_PAIRS]]
    unsafe = [
        p for p in strongest if of.rows.overconfident(p) or of.rows.heavy_ties & {*of.pairs[p]}
    ]
    sentences = [line for p in strongest if p not in unsafe for line in _of_extremes(of, p)]
    sentences += [(_of_unsafe if p in unsafe else _of_tau)(of, p).strip() for p in strongest]
    if not of.rows.heavy_ties:
        sentences += _of_corners(of)
    if unsafe or of.rows.heavy_ties:
        withheld = "Findings on extremes and on single steps are withheld where ties or rows that "
        return [*sentences, withheld + "depend on each other could overturn them. See below."]
    sentences += _of_later_trees(of)
    return sentences + ([] if of.check.missed_extremes.any() else _of_limit(of))


def _of_unsafe(of: Analysis, p: int) -> str:
    """Findings from the sample values alone, for a pair whose fit is overconfident."""
    tau, (first, second) = of.empirical["tau"][:, p], (of.panel.columns[v] for v in of.pairs[p])
    usual = np.average(np.nan_to_num(tau), weights=of.sizes * np.isfinite(tau) + 1e-12)
    return (
        f"In the rows themselves, Kendall's tau of {first} and {second} averages {usual:+z.2f}. "
        + _of_drivers(of, of.drivers(p))
    )


def _in_season(of: Analysis, place: int) -> str:
    """Words such as `in July`, for a step and all those whole seasons after it."""
    timeline = of.run.timeline
    if timeline.unit == "number":
        return f"in steps {timeline.label(place)}, {timeline.label(place + of.period)} and so on"
    moment = timeline.moment(place)
    return {
        "month": f"in {calendar.month_name[moment.month]}",
        "quarter": f"in quarter {(moment.month + 2) // 3}",
        "week": f"around week {moment.isocalendar().week}",
        "day": f"on {calendar.day_name[moment.weekday()]}s",
    }.get(timeline.unit, f"at {moment:%H:%M}")


def _pooled(of: Analysis, draws: Array, steps: Array) -> Array:
    return np.average(draws[steps], axis=0, weights=of.sizes[steps])


def _of_extremes(of: Analysis, p: int) -> list[str]:
    """Findings on joint extremes: over all steps, or at the two ends of a clear season."""
    found, seen = of.drivers(p), np.flatnonzero(of.sizes)
    groups = {"Over all steps": seen}
    if found.cycle is not None and found.effects["season"].clear:
        high, low = found.cycle.argmax(), found.cycle.argmin()
        ends = (high, low) if found.cycle[high] >= -found.cycle[low] else (low, high)
        by_season = {_in_season(of, int(i)): seen[seen % of.period == i] for i in ends}
        groups = {f"{k[0].upper()}{k[1:]}": v for k, v in by_season.items() if len(v)} or groups
    return [sentence for when, steps in groups.items() for sentence in _extreme(of, p, when, steps)]


def _extreme(of: Analysis, p: int, when: str, steps: Array) -> list[str]:
    """A sentence on the corner with the most joint extremes.

    Each corner is pooled over the steps in which its level lies in no tie, if most steps are such.
    """
    level, known = of.choice.level, ~np.isnan(of.extremes.mean[steps, p])
    if not (corners := [k for k in (3, 2, 1, 0) if known[:, k].mean() >= 0.5]):
        return []
    draws = np.zeros((4, of.extremes_draws.shape[1]))
    for k in corners:
        draws[k] = _pooled(of, of.extremes_draws[:, :, p, k], steps[known[:, k]])
    (lower, upper), mean = np.quantile(draws, [0.025, 0.975], axis=1), draws.mean(axis=1)
    first, second = (of.panel.columns[v] for v in of.pairs[p])
    # High ends are what most readers fear, so they go first unless another corner clearly leads.
    k = next(k for k in corners if upper[k] >= mean.max() or mean[k] == mean.max())
    k = k if lower[k] > level else int(mean.argmax())
    a, b = (("bottom", "top")[int(digit)] for digit in PAIR_CORNERS[k])
    part = _FRACTIONS.get(level, f"{100 * level:g}%")
    figures = f"{100 * lower[k]:.0f} to {100 * upper[k]:.0f}; chance gives {100 * level:g}"
    same = "is too" if a == b else f"is in its {b} {part}"
    if of.check.missed_extremes[:, p].any():
        shares = of.observed_extremes(level)[:, p, k]
        if not len(steps := steps[known[:, k] & np.isfinite(shares[steps])]):
            return []
        return [
            f"{when}, when {first} is in its {a} {part}, {second} {same} in "
            f"{_pooled(of, shares, steps):.0%} of the rows (chance gives {100 * level:g}). That is "
            "a plain count, since the model gets this pair's extremes wrong."
        ]
    if lower[k] <= level + 0.01:
        return [
            f"{when}, extremes of {first} and {second} do not clearly coincide: at "
            f"most {mean[k]:.0%} of the time ({figures})."
        ]
    return [
        f"{when}, when {first} is in its {a} {part}, {second} {same} {mean[k]:.0%} of the time "
        f"({figures})."
    ]


def _of_tau(of: Analysis, p: int) -> str:
    tau, seen, found = of.concordance["tau"], np.flatnonzero(of.sizes), of.drivers(p)
    first, second = (of.panel.columns[v] for v in of.pairs[p])
    together, apart = np.sum(tau.lower[seen, p] > 0), np.sum(tau.upper[seen, p] < 0)
    overall = _pooled(of, of.concordance_draws["tau"][:, :, p], seen)
    lower, upper = np.quantile(overall, [0.025, 0.975])
    ways = {"rise together": together, "move in opposite ways": apart}
    clear = ", and ".join(f"{way} in {n} of {len(seen)} steps" for way, n in ways.items() if n)
    if len(seen) == 1:
        clear = next((way for way, n in ways.items() if n), "")
    how = f"clearly {clear}" if clear else "have no clear direction in any one step"
    return (
        f"{first} and {second} {how}. Kendall's tau averages {overall.mean():+z.2f} "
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
        elif effect.clear and name == "season" and found.cycle is not None:
            cycle, every = found.cycle, of.run.timeline.unit in ("month", "quarter", "week")
            high, low = (_in_season(of, int(i)) for i in (cycle.argmax(), cycle.argmin()))
            sentences.append(
                f"The pattern repeats each {'year' if every else 'cycle'}, highest {high} (about "
                f"{cycle.max():+z.2f}) and lowest {low} ({cycle.min():+z.2f})."
            )
        elif effect.clear:
            sentences.append(f"With one standard deviation more of {name}, it {moves} by {size}.")
    absent = [
        name if name in ("trend", "season") else f"effect of {name}"
        for name, effect in found.effects.items()
        if not effect.clear and np.isfinite(effect.mean)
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
    by_step, seen = of.each_step(lambda draws: draws.conditional_taus()), np.flatnonzero(of.sizes)
    wanted = [of.pairs[p] for p in of.chosen_pairs]
    taus = {c: np.array([own[c] for own in by_step]) for c in by_step[0] if c.variables in wanted}
    by_strength = sorted(taus, key=lambda c: abs(taus[c][seen].mean(axis=1)).mean())
    sentences = []
    for _, pair in sorted({len(c.given): c for c in by_strength}.items()):
        overall, means = _pooled(of, taus[pair], seen), taus[pair][seen].mean(axis=1)
        lower, upper = np.quantile(overall, [0.025, 0.975])
        first, second, *given = (of.panel.columns[v] for v in (*pair.variables, *pair.given))
        sentences.append(
            f"Given {listing(given)}, Kendall's tau of {first} and {second} averages "
            f"{overall.mean():+z.2f} ({lower:+z.2f} to {upper:+z.2f}), with steps from "
            f"{means.min():+z.2f} to {means.max():+z.2f}."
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
    shares = zip(of.steps, of.sizes / of.sizes.sum(), strict=True)
    draws = sum((share * step.tail() for step, share in shares), np.zeros(1))
    if not draws.any():
        return ["This model assumes that the very rarest extremes never coincide."]
    known = of.unknown_tails.mean(axis=0) < 0.5
    known &= [corner.variables not in of.much_corrected for corner in of.tails]
    if not known.any():
        return []
    k = int((draws.mean(axis=0) + known).argmax())
    lower, upper = np.quantile(draws[:, k], [0.025, 0.975])
    return [
        f"The limiting tail coefficient is largest with {of.words(of.tails[k])}: "
        f"{draws[:, k].mean():.2f} over all steps ({lower:.2f} to {upper:.2f}). That is an "
        "extrapolation beyond the data, which follows the model assumed."
    ]
