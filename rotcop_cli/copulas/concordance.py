"""Kendall's tau and Spearman's rho of a pair of variables under a mixture of rotations.

Tau is a quadratic form in the weights: the sum of pi_j pi_k Q(C_j, C_k), with the concordance
Q(C, D) = 1 - 4 int int dC/du dD/dv. Q is smooth in both thetas, so it is found by quadrature at
Chebyshev nodes and interpolated. Rho is linear: it is 3 Q against independence.
"""

import functools

import numpy as np
from numpy.polynomial import chebyshev

from rotcop_cli import copulas
from rotcop_cli.numerics import Array

DEGREE = 15
NODES = 400  # of the quadrature, on each axis
_MIDDLE = 2.0  # the excess that lies at the middle of the interpolation's range


def _place(excess: Array) -> Array:
    return (excess - _MIDDLE) / (excess + _MIDDLE)


@functools.cache
def _concordance(family: str) -> Array:
    """Chebyshev coefficients (4, DEGREE + 1, DEGREE + 1), by which variables the second flips."""
    points = chebyshev.chebpts1(DEGREE + 1)
    angle = np.pi * (np.arange(NODES) + 0.5) / NODES
    u, width = (1 - np.cos(angle)) / 2, np.sin(angle) / np.sin(angle).sum()
    conditional_cdf = copulas.family(family).conditional_cdf
    excesses = _MIDDLE * (1 + points) / (1 - points)
    by_u = np.array([conditional_cdf(u[:, None], u[None, :], excess) for excess in excesses])
    by_v = by_u.transpose(0, 2, 1)
    flipped = (by_v, by_v[:, :, ::-1], 1 - by_v[:, ::-1], 1 - by_v[:, ::-1, ::-1])
    weighted = (by_u * np.outer(width, width)).reshape(len(points), -1)
    values = np.array([1 - 4 * weighted @ other.reshape(len(points), -1).T for other in flipped])
    inverse = np.linalg.inv(chebyshev.chebvander(points, DEGREE))
    return inverse @ values @ inverse.T


def measures(family: str, pi: Array, excess: Array, high: Array) -> dict[str, Array]:
    """`tau`, `tau_linear` and `rho`, each (draws, pairs).

    pi and excess are (draws, K). `high` (pairs, K, 2) holds each corner's digits for each pair.
    """
    q = _concordance(family)
    basis = chebyshev.chebvander(_place(excess.astype(float)), DEGREE)
    member = (2 * high[..., 0] + high[..., 1])[:, None, :] == np.arange(4)[:, None]
    # Summed over the corners that look alike to a pair: (draws, pairs, 4, DEGREE + 1).
    grouped = member.reshape(-1, pi.shape[1]) @ (pi[..., None] * basis)
    grouped = grouped.reshape(len(pi), len(high), 4, -1)
    sign = np.array([1, -1, -1, 1])
    tau = sum(
        sign[j] * np.sum(grouped[:, :, j] @ q[j ^ k] * grouped[:, :, k], axis=-1)
        for j in range(4)
        for k in range(4)
    )
    own_tau = np.sum(basis @ q[0] * basis, axis=-1)
    at_independence = chebyshev.chebvander(-1.0, DEGREE)[0]
    return {
        "tau": np.asarray(tau),
        "tau_linear": (pi * own_tau) @ (sign @ member).T,
        "rho": 3 * (grouped @ (q[0] @ at_independence)) @ sign,
    }
