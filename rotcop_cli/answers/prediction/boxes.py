"""The chance that several clauses hold at once, which is that of a box on the unit scale."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rotcop_cli.answers.prediction.events import Clause
from rotcop_cli.models.draws import Draws, spread_out
from rotcop_cli.numerics import Array

MOST_STRATA, _STRATA_A_FACTOR_OF_E = 8, 1.5


class Chance(NamedTuple):
    """Draws of a chance a row, as the mean over a step's occasions."""

    fitted: Array
    independent: Array  # if the variables had no dependence


def chance(copula: Draws, clauses: Sequence[Clause], shares: Array) -> Chance:
    """`shares` (draws, occasions, clauses) holds the chance of each clause alone."""
    lower, upper = np.zeros((2, *shares.shape[:2], copula.m)) + np.arange(2)[:, None, None, None]
    for clause, share in zip(clauses, np.moveaxis(shares, -1, 0), strict=True):
        v = clause.variable
        if clause.above:
            lower[..., v] = np.maximum(lower[..., v], 1 - share)
        else:
            upper[..., v] = np.minimum(upper[..., v], share)
    upper = np.where(upper - lower < 1e-12, lower, upper)
    volumes = np.prod(upper - lower, axis=-1)
    if len({clause.variable for clause in clauses}) < 2 or not volumes.any():
        return Chance(volumes.mean(axis=1), volumes.mean(axis=1))

    members = _strata(volumes.mean(axis=0))
    means = (members / members.sum(axis=1, keepdims=True) @ end for end in (lower, upper))
    lower, upper = (end.reshape(-1, copula.m).clip(0, 1) for end in means)
    draw = np.resize(spread_out(len(copula), len(shares)), len(shares)).repeat(len(members))
    found = copula.probability(draw, lower, upper) * (upper > lower).all(axis=1)
    return Chance(found.reshape(len(shares), -1) @ members.mean(axis=1), volumes.mean(axis=1))


def _strata(volumes: Array) -> Array:
    """(strata, occasions) groups of occasions whose boxes are so alike that their mean serves.

    Where extremes coincide, a box's chance goes with the root of its volume. Each group holds an
    equal part of that, so the groups are finest among the occasions that matter most.
    """
    order = np.argsort(volumes, kind="stable")
    roots = np.sqrt(volumes[order])
    place = (roots.cumsum() - roots / 2) / roots.sum()
    span = 2 * np.log(roots[-1] / roots[np.searchsorted(place, 0.02)].clip(1e-100))
    count = int(np.clip(1 + _STRATA_A_FACTOR_OF_E * span, 1, MOST_STRATA))
    stratum = (place * count).astype(int)[np.argsort(order)]
    return np.asarray(np.unique(stratum)[:, None] == stratum, float)
