"""A rough posterior of each step, fitted to the warm-up, from which moves make proposals.

The weights are Dirichlet: the prior's parameters, plus `counts` that stand in for the rows. Given
its weight w, a corner's log excess is `centre + spread * log(G)`, where G is a gamma variate of the
prior's shape. Both are piecewise linear in sqrt(w), and at w = 0 they give the prior.
"""

import math
from typing import NamedTuple

import numpy as np

from rotcop_cli.mcmc.pilot import Looks
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import inline

KNOTS = 6  # evenly spaced in the square root of the weight
_WIDER = 1.2  # than the warm-up saw
_VALUES_AT_ONCE = 2**16


class Guide(NamedTuple):
    counts: Array  # (T, K)
    curves: Array  # (T, K, KNOTS, 2) centre, where beta is 1, and spread


def first_guide(sizes: Array, components: int) -> Guide:
    """Until the first fit, only `rescale` reads it: the spread, guessed from the sizes (T,)."""
    weights = np.linspace(0, 1, KNOTS) ** 2
    curves = np.zeros((len(sizes), components, KNOTS, 2))
    curves[..., 1] = (1 + 0.05 * sizes[:, None, None] * weights**2) ** -0.5
    return Guide(np.zeros((len(sizes), components)), curves)


@inline
def locate(curves: Array, t: int, k: int, weight: float, log_beta: float) -> tuple[float, float]:
    """The centre and spread. The less the rows say of theta, the more it follows beta."""
    place = math.sqrt(weight) * (KNOTS - 1)
    knot = min(int(place), KNOTS - 2)
    right = place - knot
    centre = (1.0 - right) * curves[t, k, knot, 0] + right * curves[t, k, knot + 1, 0]
    spread = (1.0 - right) * curves[t, k, knot, 1] + right * curves[t, k, knot + 1, 1]
    return centre - spread * spread * log_beta, spread


def fit(guide: Guide, d: Array, looks: Looks) -> None:
    alpha, pi, excess, beta, _ = (x.reshape(-1, *x.shape[2:]) for x in looks)
    steps_at_once = max(_VALUES_AT_ONCE // pi[:, 0].size, 1)
    for first in range(0, len(guide.counts), steps_at_once):
        part = slice(first, first + steps_at_once)
        guide.counts[part] = _counts(alpha[:, part], pi[:, part])
        guide.curves[part] = _curves(d, pi[:, part], np.log(excess[:, part]), np.log(beta))


def _counts(alpha: Array, pi: Array) -> Array:
    """Those that give the weights their mean, and their variance given alpha."""
    prior_total, total = alpha.sum(axis=2, keepdims=True), np.zeros((pi.shape[1], 1))
    for _ in range(8):
        whole = prior_total + total
        counts = (whole * pi - alpha).mean(axis=0)
        mean = (alpha + counts) / whole
        room = (mean * (1 - mean)).mean(axis=0).sum(axis=1, keepdims=True)
        variance = ((pi - mean) ** 2).mean(axis=0).sum(axis=1, keepdims=True)
        total = np.clip(room / (variance + 1e-12) - 1 - prior_total.mean(axis=0), 0, 1e6)
    return np.where(counts > 0.2, counts, 0)  # tiny counts would weigh weights that underflow


def _curves(d: Array, pi: Array, log_excess: Array, log_beta: Array) -> Array:
    """Those that give the log excess its mean and variance near each knot."""
    # The mean and variance of log G are the first two derivatives of lgamma at d.
    below, at, above = (np.array([math.lgamma(x) for x in d * c]) for c in (0.99, 1, 1.01))
    mean_log_g, var_log_g = (above - below) / (0.02 * d), (above - 2 * at + below) / (0.01 * d) ** 2
    place, shape = np.sqrt(pi) * (KNOTS - 1), (*pi.shape[1:], KNOTS)
    knot = np.minimum(place.astype(int), KNOTS - 2)
    right, index = place - knot, knot + KNOTS * np.arange(pi[0].size).reshape(pi.shape[1:])

    def read(curve: Array) -> Array:
        return (1 - right) * curve.flat[index] + right * curve.flat[index + 1]

    def sums(x: Array) -> Array:
        left = np.bincount(index.ravel(), ((1 - right) * x).ravel(), math.prod(shape))
        both = left + np.bincount(index.ravel() + 1, (right * x).ravel(), left.size)
        return both.reshape(shape)

    def average(x: Array) -> Array:
        """Near each knot, with a little help from the knots beside it."""
        return (sums(x) @ blur) / mass

    blur = 0.03 ** abs(np.subtract.outer(np.arange(KNOTS), np.arange(KNOTS)))
    mass = sums(np.ones_like(pi)) @ blur
    mean = average(log_excess)
    for _ in range(2):
        mean += average(log_excess - read(mean))
    variance = average((log_excess - read(mean)) ** 2) * (1 + 3 / mass)
    spread = np.clip(_WIDER * np.sqrt(variance / var_log_g[:, None]), 1e-3, 1)
    centre = mean - spread * mean_log_g[:, None] + spread**2 * log_beta.mean(axis=0).T
    centre[..., 0], spread[..., 0] = 0, 1
    return np.stack([centre, spread], axis=-1)
