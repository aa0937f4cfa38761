"""The chance that several clauses hold at once, which is that of a box on the unit scale."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from rotcop_cli.answers.prediction.events import Clause
from rotcop_cli.models.draws import Draws, spread_out
from rotcop_cli.numerics import Array

MOST_STRATA = 32
_ALIKE = 0.04  # the variance, within groups, of the logs of a box's sides


class Chance(NamedTuple):
    """Draws of a chance a row, as the mean over a step's occasions."""

    fitted: Array
    independent: Array  # if the variables had no dependence


def chance(copula: Draws, clauses: Collection[Clause], shares: Mapping[Clause, Array]) -> Chance:
    """`shares` holds the chance (draws, occasions) of each clause alone."""
    shape = next(iter(shares.values())).shape
    lower, upper, count = np.zeros((*shape, copula.m)), np.ones((*shape, copula.m)), shape[0]
    for clause in clauses:
        share = shares[clause]
        v = clause.variable
        if clause.above:
            lower[..., v] = np.maximum(lower[..., v], 1 - share)
        else:
            upper[..., v] = np.minimum(upper[..., v], share)
    upper = np.where(upper - lower < 1e-12, lower, upper)
    volumes = np.prod(upper - lower, axis=-1)
    if len({clause.variable for clause in clauses}) < 2 or not volumes.any():
        return Chance(volumes.mean(axis=1), volumes.mean(axis=1))

    members = _strata((upper - lower).mean(axis=0))
    means = (members / members.sum(axis=1, keepdims=True) @ end for end in (lower, upper))
    lower, upper = (end.reshape(-1, copula.m).clip(0, 1) for end in means)
    draw = np.resize(spread_out(len(copula), count), count).repeat(len(members))
    found = copula.probability(draw, lower, upper) * (upper > lower).all(axis=1)
    return Chance(found.reshape(count, -1) @ members.mean(axis=1), volumes.mean(axis=1))


def _strata(sides: Array) -> Array:
    """(strata, occasions) groups of occasions whose boxes are so alike that their mean serves.

    `sides` (occasions, m) are the boxes' sizes. The group that varies most is split until none
    does. Where extremes coincide, a box's chance goes with the root of its volume, so that is each
    occasion's weight.
    """
    weights = np.sqrt(sides.prod(axis=1)) + 1e-300
    logs, weights = np.log(sides.clip(1e-4 * sides.max(axis=0) + 1e-300)), weights / weights.sum()

    def centred(group: Array) -> Array:
        return np.asarray(logs[group] - np.average(logs[group], 0, weights[group]))

    groups = [np.arange(len(sides))]
    variances = [weights @ centred(groups[0]) ** 2]
    while len(groups) < MOST_STRATA and np.sum(variances) > _ALIKE:
        worst, v = np.unravel_index(np.argmax(variances), (len(groups), sides.shape[1]))
        group, _ = groups.pop(worst), variances.pop(worst)
        above = centred(group)[:, v] > 0
        groups += [group[above], group[~above]]
        variances += [weights[own] @ centred(own) ** 2 for own in groups[-2:]]
    members = np.zeros((len(groups), len(sides)))
    for line, group in zip(members, groups, strict=True):
        line[group] = 1
    return members
