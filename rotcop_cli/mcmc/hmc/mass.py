"""The mass matrix, which is dense in the first coordinates and diagonal in the rest."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner, reduction

_SHRINKAGE = 0.3  # correlations are shrunk as if by so many uncorrelated draws a coordinate


class Mass(NamedTuple):
    """The inverse mass is `block` on the first n coordinates, and `diagonal` on the others."""

    diagonal: Array  # (coordinates,) of which the first n are not used
    block: Array  # (n, n) symmetric
    root: Array  # (n, n) the symmetric square root of the block's inverse


def unit_mass(coordinates: int, dense: int) -> Mass:
    return Mass(np.ones(coordinates), np.eye(dense), np.eye(dense))


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    result = vectors * np.maximum(values, 1e-14) ** exponent @ vectors.T
    return (result + result.T) / 2


def mass_from_inverse(diagonal: Array, block: Array) -> Mass:
    root = _power(block, -0.5)
    return Mass(diagonal, _power(root, -2), root)


def estimate_mass(points: Array, gradients: Array, dense: int, settled: bool) -> Mass:
    """From draws and the log density's gradients at them, each (chains, draws, coordinates).

    The mass is the geometric mean of two matrices. One is the draws' inverse covariance, under
    which all directions would mix alike. The other is the gradients' covariance, under which all
    would allow the same step size. Until the chains have `settled` in one region, each is measured
    about its own mean, and correlations are ignored.
    """
    both = np.array([points, gradients])
    both -= both.mean(axis=(1, 2) if settled else 2, keepdims=True)
    both = both.reshape(2, -1, both.shape[-1])
    of_points, of_gradients = np.maximum(np.mean(both**2, axis=1), 1e-9)
    diagonal, draws = np.minimum(np.sqrt(of_points / of_gradients), 1), both.shape[1]
    if not settled:
        return mass_from_inverse(diagonal, np.diag(diagonal[:dense]))
    scale = np.sqrt(diagonal[:dense])
    scaled = both[..., :dense] * np.array([1 / scale, scale])[:, None]
    covariance = scaled.transpose(0, 2, 1) @ scaled / draws + 1e-9 * np.eye(dense)
    covariance *= np.where(np.eye(dense), 1, draws / (draws + _SHRINKAGE * dense))
    root = _power(covariance[0], 0.5)
    block = root @ _power(root @ covariance[1] @ root, -0.5) @ root
    return mass_from_inverse(diagonal, block * np.outer(scale, scale))


@reduction
def _multiply(matrix: Array, x: Array, out: Array) -> None:
    vector.use_widest()
    for i in range(len(matrix)):
        total = 0.0
        for j in range(len(matrix)):
            total += matrix[i, j] * x[j]
        out[i] = total


@inner
def draw_momentum(rng: Generator, mass: Mass, momentum: Array, normals: Array) -> float:
    """Fill `momentum`, and return its kinetic energy. `normals` is scratch of the same size."""
    for i in range(momentum.size):
        normals[i] = rng.standard_normal()
    for i in range(momentum.size):
        momentum[i] = normals[i] / np.sqrt(mass.diagonal[i])
    _multiply(mass.root, normals, momentum)
    return 0.5 * vector.dot(normals, normals)


@inner
def find_velocity(mass: Mass, momentum: Array, velocity: Array) -> None:
    """Fill `velocity` with the inverse mass times the momentum."""
    for i in range(momentum.size):
        velocity[i] = mass.diagonal[i] * momentum[i]
    _multiply(mass.block, momentum, velocity)
