"""The densities and the tails of a basis's copulas, in double precision."""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from rotcop_cli.copulas import archimedean, elliptical
from rotcop_cli.copulas.basis import Basis
from rotcop_cli.copulas.ranges import MeanDensity, PairCopula, Ranges
from rotcop_cli.numerics import Array

FLOOR = 1e-12  # of a density
NEGLIGIBLE = 1e-7  # of a weight
ROWS_AT_ONCE = 512
_REFLECTIONS = list(itertools.product([False, True], repeat=2))


class PairFamily(NamedTuple):
    copula: PairCopula
    # (parameters, 4) the tail coefficients in the corners 00, 01, 10 and 11, before any reflection
    tails: Callable[[Array], Array] = lambda parameters: np.zeros((len(parameters), 4))


def _student_tails(rho: Array) -> Array:
    signed = np.outer(rho, [1, -1, -1, 1])
    return 2 * stdtr(5, -np.sqrt(5 * (1 - signed) / (1 + signed)))


# Stored runs refer to these by name, so a name must keep its meaning.
FAMILIES = {
    "gaussian": PairFamily(elliptical.gaussian),
    "frank": PairFamily(archimedean.frank),
    "student": PairFamily(elliptical.student, _student_tails),
    "clayton": PairFamily(archimedean.clayton, lambda x: np.outer(2 ** (-1 / x), [1, 0, 0, 0])),
    "gumbel": PairFamily(archimedean.gumbel, lambda x: np.outer(2 - 2 ** (1 / x), [0, 0, 0, 1])),
    "lopsided in first": PairFamily(archimedean.lopsided(archimedean.clayton, in_v=False)),
    "lopsided in second": PairFamily(archimedean.lopsided(archimedean.clayton, in_v=True)),
}


@functools.cache
def tails(basis: Basis) -> Array:
    """(basis copulas, 4) the limiting tail coefficient in each corner."""
    found = []
    for form in basis.forms:
        corners = np.arange(4) ^ _REFLECTIONS.index(form.reflected)
        found.append(FAMILIES[form.family].tails(np.array(form.parameters))[:, corners])
    return np.vstack(found)


@functools.cache
def _rotations(basis: Basis) -> list[list[int]]:
    """The forms, in groups that are rotations of each other."""
    groups: dict[object, list[int]] = {}
    for i, form in enumerate(basis.forms):
        groups.setdefault((form.family, form.parameters), []).append(i)
    return list(groups.values())


def densities(
    basis: Basis, u: Ranges, v: Ranges, wanted: Array | None = None, dtype: type = float
) -> Array:
    """(basis copulas, rows) each row's mean density; only for those `wanted` (size,), if given."""
    keep = np.ones(basis.size, bool) if wanted is None else wanted
    first = np.r_[0, keep.cumsum()][basis.first_copula]
    out: Array = np.empty((first[-1], len(u.lower)), dtype)

    @functools.cache
    def mean_density(*reflections: tuple[bool, bool]) -> MeanDensity:
        """A call costs as much as a few hundred rows do, so all rotations share one."""
        turned = zip(*((u.reflected(a), v.reflected(b)) for a, b in reflections), strict=True)
        return MeanDensity(*map(Ranges.joined, turned))

    for members in _rotations(basis):
        form, kept = basis.forms[members[0]], np.array([keep[basis.form_of == i] for i in members])
        needed, mean = kept.any(axis=0), mean_density(*(basis.forms[i].reflected for i in members))
        found = mean(FAMILIES[form.family].copula, np.array(form.parameters)[needed])
        found = found.reshape(len(found), len(members), len(u.lower))
        for turn, i in enumerate(members):
            out[first[i] : first[i + 1]] = found[kept[turn, needed], turn]
    return np.maximum(out, FLOOR, out=out)


def mixture_density(basis: Basis, weights: Array, u: Ranges, v: Ranges) -> Array:
    """(rows,) each row's mean density under one mixture, whose `weights` are (size,)."""
    wanted, out = weights > NEGLIGIBLE, np.empty(len(u.lower))
    for first in range(0, len(out), ROWS_AT_ONCE):
        rows = slice(first, first + ROWS_AT_ONCE)
        out[rows] = weights[wanted] @ densities(basis, u[rows], v[rows], wanted)
    return out / weights[wanted].sum()


def density_by_row(basis: Basis, weight: Array, strength: Array, u: Ranges, v: Ranges) -> Array:
    """(rows,) the mean density, where each row has its own draw for `Basis.sparse_weights`."""
    index, share = (
        x.T.reshape(2, len(basis.forms), -1) for x in basis.sparse_weights(weight, strength)
    )
    means = {(a, b): MeanDensity(u.reflected(a), v.reflected(b)) for a, b in _REFLECTIONS}
    total = np.zeros(len(weight))
    for i, form in enumerate(basis.forms):
        parameters = np.array(form.parameters)[basis.point_of[index[:, i]]]
        found = means[form.reflected](FAMILIES[form.family].copula, parameters)
        total += np.sum(share[:, i] * np.maximum(found, FLOOR), axis=0)
    return total
