"""Pair copulas on a grid, where simulation and Kendall's tau are cheap.

The cells narrow towards the ends. A copula's cdf is exact at the nodes, and bilinear between.
"""

import functools

import numpy as np

from rotcop_cli.copulas.basis import Basis
from rotcop_cli.copulas.basis_densities import FLOOR, densities
from rotcop_cli.copulas.ranges import up_to
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import inline, kernel

CELLS = 128  # coarser grids have a half or a quarter as many


def nodes(cells: int) -> Array:
    return np.sin(np.linspace(0, np.pi / 2, cells + 1)) ** 2


def cell_of(u: Array, cells: int) -> Array:
    return np.minimum((np.arcsin(np.sqrt(u)) * (2 * cells / np.pi)).astype(np.int64), cells - 1)


@functools.cache
def _basis_cdfs(basis: Basis, cells: int) -> Array:
    """(basis copulas, cells + 1, cells + 1) each basis copula's cdf at the grid's nodes."""
    if cells < CELLS:
        return _basis_cdfs(basis, CELLS)[:, :: CELLS // cells, :: CELLS // cells].copy()
    x, out = nodes(cells), np.zeros((basis.size, cells + 1, cells + 1))
    for rows in np.split(np.arange(1, cells + 1), 16):
        u, v = np.repeat(x[rows], cells), np.tile(x[1:], len(rows))
        found = u * v * densities(basis, up_to(u), up_to(v))
        out[:, rows, 1:] = found.reshape(-1, len(rows), cells)
    return out


def cdfs(basis: Basis, weights: Array, cells: int) -> Array:
    """(draws, cells + 1, cells + 1) the cdfs of mixtures with weights (draws, basis copulas)."""
    used = weights.any(axis=0)
    if used.mean() > 0.5:
        return np.tensordot(weights, _basis_cdfs(basis, cells), 1)
    return np.tensordot(weights[:, used], _basis_cdfs(basis, cells)[used], 1)


def masses(cdf: Array) -> Array:
    return np.diff(np.diff(cdf, axis=-1), axis=-2)


def log_density(cdf: Array, u: Array, v: Array) -> Array:
    widths = np.diff(nodes(len(cdf) - 1))
    logs = np.log(np.maximum(masses(cdf) / np.outer(widths, widths), FLOOR))
    return logs[cell_of(u, len(widths)), cell_of(v, len(widths))]


def _at_corners(cdf: Array) -> Array:
    """Four times the mean of the cdf over each cell."""
    sides = cdf[..., 1:] + cdf[..., :-1]
    return sides[..., 1:, :] + sides[..., :-1, :]


def cdf_of(mass: Array) -> Array:
    return np.pad(mass.cumsum(axis=-1).cumsum(axis=-2), ((0, 0), (1, 0), (1, 0)))


def tau_of(mass: Array) -> Array:
    return np.sum(mass * _at_corners(cdf_of(mass)), axis=(-1, -2)) - 1


def rho_of(mass: Array) -> Array:
    x = nodes(mass.shape[-1])
    centred = (x[1:] + x[:-1] - 1) / 2
    return 12 * mass @ centred @ centred


@functools.cache
def concordance(basis: Basis) -> tuple[Array, Array]:
    """Q and r, such that a mixture with weights w has tau = w Q w and rho = w r.

    A grid's error falls with the square of its cells, so two grids extrapolate it away.
    """

    def on_grid(cells: int) -> tuple[Array, Array]:
        mass, corners = masses(_basis_cdfs(basis, cells)), _at_corners(_basis_cdfs(basis, cells))
        return np.tensordot(mass, corners, ((1, 2), (1, 2))) - 1, rho_of(mass)

    (q, r), (rough_q, rough_r) = on_grid(CELLS), on_grid(CELLS // 2)
    return (4 * q - rough_q) / 3, (4 * r - rough_r) / 3


@inline
def _locate(x: Array, u: float) -> int:
    """The cell that holds u, by bisection among the nodes x."""
    cell, half = 0, (x.size - 1) // 2
    while half:
        cell += half * (x[np.uint64(cell + half)] <= u)
        half //= 2
    return cell


@kernel
def _condition(
    cdf: Array, x: Array, draw: Array, given: Array, own: Array, how: tuple[bool, bool], out: Array
) -> None:
    (of_first, inverse), size = how, x.size
    along, across = (size, 1) if of_first else (1, size)
    for row in range(out.size):
        i = _locate(x, given[row])
        low, width = draw[row] * size * size + i * across, x[i + 1] - x[i]
        j, half, target = 0, (size - 1) // 2, own[row] * width
        if inverse:
            while half:
                at = low + (j + half) * along
                j += half * (cdf[np.uint64(at + across)] - cdf[np.uint64(at)] <= target)
                half //= 2
        else:
            j = _locate(x, own[row])
        at = low + j * along
        below = cdf[at + across] - cdf[at]
        mass = max(cdf[at + along + across] - cdf[at + along] - below, 1e-300)
        if inverse:
            found = x[j] + min((target - below) / mass, 1.0) * (x[j + 1] - x[j])
        else:
            found = (below + mass * (own[row] - x[j]) / (x[j + 1] - x[j])) / width
        out[row] = min(max(found, 0.0), 1.0)


def conditional(
    cdf: Array, draw: Array, given: Array, own: Array, of_first: bool, inverse: bool = False
) -> Array:
    """P(one variable <= `own` | the other = `given`) under each row's draw, or its inverse.

    `of_first` says that the first variable is the one whose cdf this is.
    """
    out, x = np.empty(len(draw)), nodes(cdf.shape[-1] - 1)
    given, own = np.array(given, float), np.array(own, float)
    _condition(cdf.reshape(-1), x, draw, given, own, (bool(of_first), inverse), out)
    return out
