"""The components of a pair copula, and the fixed copulas that they are blended from.

A component has a ladder of fixed copulas, from weak to strong, and at any strength it is the
mixture of the two nearest rungs. So a pair copula is a mixture of the same `SIZE` copulas at every
step and in every draw, and its density, its cdf and its tails are linear in their weights.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import spence, stdtr

from rotcop_cli.copulas import archimedean, elliptical
from rotcop_cli.copulas.corners import all_corners
from rotcop_cli.copulas.ranges import MeanDensity, Ranges, Shape
from rotcop_cli.models.flexible.prior import MEMBERS, PART
from rotcop_cli.numerics import Array

CORNERS = tuple(all_corners(2))
CENTRE_GAP, CENTRE_MOST = 0.2, 4.0  # between rungs, and at the last, in Fisher's z
CORNER_GAP, CORNER_RUNGS = 0.35, 13  # in the log of 1 + Clayton's theta
FLOOR = 1e-12  # of a density
NEGLIGIBLE = 1e-7  # of a weight
ROWS_AT_ONCE = 512

_RHO = np.tanh(np.arange(-CENTRE_MOST, CENTRE_MOST + 0.01, CENTRE_GAP))
_THETA = np.maximum(np.expm1(CORNER_GAP * np.arange(CORNER_RUNGS)), 1e-9)


def _frank_theta(rho: Array) -> Array:
    """Of the same tau as a Gaussian copula. It stays clear of 0, where the formulas cancel."""
    tau = 2 / np.pi * np.arcsin(rho)
    theta = np.geomspace(0.01, 1000, 2000)
    debye = np.pi**2 / 6 - spence(-np.expm1(-theta)) + theta * np.log1p(-np.exp(-theta))
    size = np.interp(abs(tau), 1 - 4 / theta + 4 * debye / theta**2, theta)
    return np.copysign(size, tau)


class Component(NamedTuple):
    shape: Shape
    rungs: Array  # the shape's parameters
    tails: Array  # (rungs, 4) the tail coefficient in each corner
    reflect: tuple[bool, bool] = (False, False)


_LOPSIDED = [archimedean.lopsided(archimedean.clayton, in_v) for in_v in (False, True)]


def _of_corner(k: int) -> list[Component]:
    """A Clayton and a Gumbel copula of the same tau, and two lopsided Claytons with no tail."""
    corner, own, theta = CORNERS[k], np.eye(4)[k], 1 + _THETA / 2
    high = corner[0] == "1", corner[1] == "1"
    low = not high[0], not high[1]
    tails = np.outer(2 ** (-1 / _THETA), own), np.outer(2 - 2 ** (1 / theta), own)
    return [
        Component(archimedean.clayton, _THETA, tails[0], high),
        Component(archimedean.gumbel, theta, tails[1], low),
        *(Component(shape, 2 * _THETA, 0 * tails[0], high) for shape in _LOPSIDED),
    ]


_SIGNED, _NO_TAILS = np.outer(_RHO, [1, -1, -1, 1]), np.zeros((len(_RHO), 4))
_STUDENT_TAILS = 2 * stdtr(5, -np.sqrt(5 * (1 - _SIGNED) / (1 + _SIGNED)))
COMPONENTS = (  # as `prior.COMPONENTS` names them
    Component(elliptical.gaussian, _RHO, _NO_TAILS),
    Component(archimedean.frank, _frank_theta(_RHO), _NO_TAILS),
    Component(elliptical.student, _RHO, _STUDENT_TAILS),
    *(component for k in range(4) for component in _of_corner(k)),
)
TAILS = np.vstack([component.tails for component in COMPONENTS])
FIRST = np.cumsum([0, *(len(component.rungs) for component in COMPONENTS)])  # of each ladder
SIZE = int(FIRST[-1])
_COMPONENT = np.repeat(np.arange(len(PART)), np.diff(FIRST))
PART_OF, RUNG_OF = PART[_COMPONENT], np.arange(SIZE) - FIRST[_COMPONENT]  # each basis copula
FORM_OF = _COMPONENT - MEMBERS[PART_OF]
_LAST_LOWER = np.array([len(_RHO), *[CORNER_RUNGS] * 4]) - 2  # rung, by part
_FORMS = [  # the components that are rotations of each other
    [i for i, c in enumerate(COMPONENTS) if c.shape is shape]
    for shape in dict.fromkeys(c.shape for c in COMPONENTS)
]
_REFLECTIONS = [(a, b) for a in (False, True) for b in (False, True)]


def places(strength: Array) -> Array:
    """The place on the ladders, from the latent strengths (..., 5): the centre's, then corners'."""
    centre = np.clip(strength[..., :1] + CENTRE_MOST, 0, 2 * CENTRE_MOST) / CENTRE_GAP
    corners = np.minimum(
        np.log1p(np.exp(strength[..., 1:].clip(max=9))) / CORNER_GAP, CORNER_RUNGS - 1
    )
    return np.concatenate([centre, corners], axis=-1)


def parameters(strength: Array) -> Array:
    """The same as the centre's correlation, and each corner's Clayton theta."""
    place = places(strength)
    centre = np.tanh(CENTRE_GAP * place[..., :1] - CENTRE_MOST)
    return np.concatenate([centre, np.expm1(CORNER_GAP * place[..., 1:])], axis=-1)


def ladders(strength: Array) -> tuple[Array, Array]:
    """Each part's lower rung, and the share of the one above it: each (draws, 5)."""
    place = places(strength)
    rung = np.minimum(place.astype(int), _LAST_LOWER)
    return rung, place - rung


def rungs(pi: Array, strength: Array) -> tuple[Array, Array]:
    """The basis copulas that each draw uses, and their weights: each (draws, 2 components)."""
    rung, up = (x.take(PART, axis=1) for x in ladders(strength))
    lower = FIRST[:-1] + rung
    return np.hstack([lower, lower + 1]), np.hstack([pi * (1 - up), pi * up])


def weights(pi: Array, strength: Array) -> Array:
    """(draws, SIZE), from the components' weights and the latent strengths, each (draws, ...)."""
    index, weight = rungs(pi, strength)
    out = np.zeros((len(pi), SIZE))
    out.ravel()[index + SIZE * np.arange(len(pi))[:, None]] = weight
    return out


def densities(u: Ranges, v: Ranges, wanted: Array | None = None, dtype: type = float) -> Array:
    """(SIZE, rows) mean densities; or only of the basis copulas that are `wanted` (SIZE,)."""
    keep = np.ones(SIZE, bool) if wanted is None else wanted
    first = np.r_[0, keep.cumsum()][FIRST]
    out: Array = np.empty((first[-1], len(u.lower)), dtype)
    # A call costs as much as a few hundred rows do, so all four corners share one.
    turned = zip(*((u.reflected(a), v.reflected(b)) for a, b in _REFLECTIONS), strict=True)
    means = {1: MeanDensity(u, v), 4: MeanDensity(*map(Ranges.joined, turned))}
    for members in _FORMS:
        form, kept = (
            COMPONENTS[members[0]],
            np.array([keep[FIRST[i] : FIRST[i + 1]] for i in members]),
        )
        needed = kept.any(axis=0)
        found = means[len(members)](form.shape, form.rungs[needed])
        found = found.reshape(len(found), len(members), len(u.lower))
        for i, own in zip(members, kept[:, needed], strict=True):
            out[first[i] : first[i + 1]] = found[own, _REFLECTIONS.index(COMPONENTS[i].reflect)]
    return np.maximum(out, FLOOR, out=out)


def mixed(weight: Array, u: Ranges, v: Ranges) -> Array:
    """(rows,) the mean density of one mixture, (SIZE,)."""
    wanted, out = weight > NEGLIGIBLE, np.empty(len(u.lower))
    for first in range(0, len(out), ROWS_AT_ONCE):
        rows = slice(first, first + ROWS_AT_ONCE)
        out[rows] = weight[wanted] @ densities(u[rows], v[rows], wanted)
    return out / weight[wanted].sum()


def blended(pi: Array, strength: Array, u: Ranges, v: Ranges) -> Array:
    """(rows,) the mean density where each row has weights and strengths of its own."""
    index, weight = (x.T.reshape(2, len(COMPONENTS), -1) for x in rungs(pi, strength))
    total = np.zeros(len(pi))
    means = {(a, b): MeanDensity(u.reflected(a), v.reflected(b)) for a, b in _REFLECTIONS}
    for i, c in enumerate(COMPONENTS):
        found = means[c.reflect](c.shape, c.rungs[index[:, i] - FIRST[i]])
        total += np.sum(weight[:, i] * np.maximum(found, FLOOR), axis=0)
    return total
