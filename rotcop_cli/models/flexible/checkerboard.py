"""Pair copulas on a grid, where simulation and Kendall's tau are cheap.

The cells narrow towards the ends. A copula's cdf is exact at the nodes, and bilinear between.
"""

import functools

import numpy as np

from rotcop_cli.copulas.basis import Basis
from rotcop_cli.copulas.basis_densities import FLOOR, NEGLIGIBLE, densities
from rotcop_cli.copulas.ranges import up_to
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import inline, kernel

CELLS = 128  # coarser grids have a half or a quarter as many
TAIL_CELLS = 160  # the same grid, but its outermost 1% is cut geometrically, for rare events
ROUGH_TAIL_CELLS = 50  # some of those nodes, for the differences between draws
COARSE_CELLS = 36  # a quarter as many, but with the outermost cells cut twice more
_LEAST_DENSITY = 1e-8  # in a cell; differences of a cdf resolve no less
_LEAST_EIGENVALUE = 2e-5  # of tau's quadratic form. Those left out move no tau by as much.
_PARTS = 4096  # of a guide table, which finds a cell without a search
_NEAREST = 1.2e-5  # the first node of the grid for rare events


@functools.cache
def nodes(cells: int) -> Array:
    """(cells + 1,) the nodes of the grid with so many cells. Stored runs rely on these."""
    if cells == COARSE_CELLS:
        return nodes(CELLS)[np.r_[0:3, 4:125:4, 126:129]]
    if cells == ROUGH_TAIL_CELLS:
        low = np.array([0, 1, 3, 5, 8, 10, 13, 15, 18, 20, 22])
        return nodes(TAIL_CELLS)[np.r_[low, 24:137:4, TAIL_CELLS - low[::-1]]]
    if cells == TAIL_CELLS:
        x = nodes(CELLS)
        ends = [(_NEAREST, x[1], 7), (x[1], x[2], 5), (x[2], x[4], 5), (x[4], x[8], 6)]
        low = np.concatenate([[0], *(np.geomspace(*own, endpoint=False) for own in ends)])
        return np.r_[low, x[8:-8], 1 - low[::-1]]
    return np.sin(np.linspace(0, np.pi / 2, cells + 1)) ** 2


def cell_of(u: Array, cells: int) -> Array:
    if cells in (COARSE_CELLS, ROUGH_TAIL_CELLS, TAIL_CELLS):
        return np.searchsorted(nodes(cells)[1:-1], u, "right")
    return np.minimum((np.arcsin(np.sqrt(u)) * (2 * cells / np.pi)).astype(np.int64), cells - 1)


@functools.cache
def _basis_cdfs(basis: Basis, cells: int) -> Array:
    """(basis copulas, cells + 1, cells + 1) each basis copula's cdf at the grid's nodes."""
    if cells < CELLS:
        finer = TAIL_CELLS if cells == ROUGH_TAIL_CELLS else CELLS
        kept = np.searchsorted(nodes(finer), nodes(cells) - 1e-12)
        return _basis_cdfs(basis, finer).take(kept, axis=1).take(kept, axis=2)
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


@functools.cache
def _basis_masses(basis: Basis, cells: int) -> Array:
    """(basis copulas, cells x cells) each one's masses, in single precision and never 0."""
    least = _LEAST_DENSITY * np.outer(*[np.diff(nodes(cells))] * 2)
    found = [np.maximum(masses(cdf), least).ravel() for cdf in _basis_cdfs(basis, cells)]
    return np.array(found, np.float32)


def positive_masses(basis: Basis, weights: Array, cells: int) -> Array:
    """(draws, cells, cells) the masses of mixtures, laid out in memory as a tilt needs them."""
    weights = np.where(weights > NEGLIGIBLE, weights, 0).astype(np.float32)
    return (_basis_masses(basis, cells).T @ weights.T).T.reshape(-1, cells, cells)


def log_density(cdf: Array, u: Array, v: Array) -> Array:
    widths = np.diff(nodes(len(cdf) - 1))
    logs = np.log(np.maximum(masses(cdf) / np.outer(widths, widths), FLOOR))
    return logs[cell_of(u, len(widths)), cell_of(v, len(widths))]


def _at_corners(cdf: Array) -> Array:
    """Four times the mean of the cdf over each cell."""
    sides = cdf[..., 1:] + cdf[..., :-1]
    return sides[..., 1:, :] + sides[..., :-1, :]


@kernel
def _accumulate(mass: Array, cdf: Array) -> None:
    for i in range(len(mass)):
        for draw in range(len(cdf)):
            in_row = 0.0
            for j in range(len(mass)):
                in_row += mass[i, j, draw]
                cdf[draw, i + 1, j + 1] = cdf[draw, i, j + 1] + in_row


def cdf_of(mass: Array) -> Array:
    """(draws, cells + 1, cells + 1) the cdfs of masses in single precision."""
    cdf = np.zeros((len(mass), mass.shape[1] + 1, mass.shape[1] + 1))
    _accumulate(np.ascontiguousarray(mass.transpose(1, 2, 0), np.float32), cdf)
    return cdf


def tau_of(mass: Array) -> Array:
    """Kendall's tau: the chance that two rows are concordant, less that they are discordant."""
    cell = np.arange(mass.shape[-1])
    signs, mass = np.sign(cell[:, None] - cell).astype(mass.dtype), np.ascontiguousarray(mass)
    return np.einsum("...ij,...ij->...", signs @ mass, mass @ signs)


def rho_of(mass: Array) -> Array:
    x = nodes(mass.shape[-1])
    centred = (x[1:] + x[:-1] - 1) / 2
    return 12 * mass @ centred @ centred


@functools.cache
def concordance(basis: Basis) -> tuple[Array, Array, Array]:
    """V, e and r, such that a mixture with weights w has tau = (w V)^2 e and rho = w r.

    Tau is a quadratic form in w, and these are its main eigenvectors and their eigenvalues. A
    grid's error falls with the square of its cells, so two grids extrapolate it away.
    """

    def on_grid(cells: int) -> tuple[Array, Array]:
        mass, corners = masses(_basis_cdfs(basis, cells)), _at_corners(_basis_cdfs(basis, cells))
        return np.tensordot(mass, corners, ((1, 2), (1, 2))) - 1, rho_of(mass)

    (q, r), (rough_q, rough_r) = on_grid(CELLS), on_grid(CELLS // 2)
    values, vectors = np.linalg.eigh((4 * q - rough_q) / 3)
    main = abs(values) > _LEAST_EIGENVALUE
    return vectors[:, main], values[main], (4 * r - rough_r) / 3


@functools.cache
def _guide(cells: int) -> Array:
    """The first cell that reaches into each of many equal parts of the unit interval."""
    return np.searchsorted(nodes(cells)[1:-1], np.arange(_PARTS + 1) / _PARTS, "right")


@inline
def _locate(x: Array, guide: Array, u: float) -> int:
    """The cell that holds u, among the nodes x."""
    cell = guide[np.uint64(min(u, 1.0) * _PARTS if u > 0 else 0.0)]
    while cell < x.size - 2 and x[np.uint64(cell + 1)] <= u:
        cell += 1
    return int(cell)


@kernel
def _condition(
    cdf: Array,
    grid: tuple[Array, Array],
    draw: Array,
    given: Array,
    own: Array,
    how: tuple[bool, bool],
    out: Array,
) -> None:
    x, guide = grid
    (of_first, inverse), size = how, x.size
    along, across = (size, 1) if of_first else (1, size)
    for row in range(out.size):
        i = _locate(x, guide, given[row])
        low, width = draw[row] * size * size + i * across, x[i + 1] - x[i]
        j, left, target = 0, size - 1, own[row] * width
        if inverse:
            while left > 1:
                half = left // 2
                at = low + (j + half) * along
                j += half * (cdf[np.uint64(at + across)] - cdf[np.uint64(at)] <= target)
                left -= half
        else:
            j = _locate(x, guide, own[row])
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
    out, cells = np.empty(len(draw)), cdf.shape[-1] - 1
    grid = nodes(cells), _guide(cells)
    given, own = np.array(given, float), np.array(own, float)
    _condition(cdf.reshape(-1), grid, draw, given, own, (bool(of_first), inverse), out)
    return out
