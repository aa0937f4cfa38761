"""The proposal of the independence moves: an approximate posterior of each step.

It is fitted to the draws of the warm-up, and fixed afterwards.

The weights are gamma variates, divided by their sum. Their shapes are the prior's Dirichlet
parameters plus `counts`, which stand in for the rows. Their `rates` can favour a corner and still
let it be empty, which a count cannot. Given its weight w, a corner's log excess is
`centre + spread * log(G) - power * log(beta)`, where G is a gamma variate of the prior's shape.
The three are piecewise linear in sqrt(w), and at w = 0 they give the prior.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, polygamma

from rotcop_cli.models.mixture.dense.history import Window
from rotcop_cli.models.mixture.dense.scaled_dirichlet import counts_and_rates
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.jit import inline

KNOTS = 6  # evenly spaced in the square root of the weight
_WIDER = 1.1  # than the warm-up saw
_VALUES_AT_ONCE = 2**16


class Proposal(NamedTuple):
    counts: Array  # (T, K)
    rates: Array  # (T, K)
    curves: Array  # (T, K, KNOTS, 3) centre, spread and power


def initial_proposal(sizes: Array, components: int) -> Proposal:
    """A proposal for use before the first fit.

    Only `rescale` reads it, for the power, which is guessed from the steps' sizes (T,).
    """
    weights = np.linspace(0, 1, KNOTS) ** 2
    curves = np.zeros((len(sizes), components, KNOTS, 3))
    curves[..., 2] = 1 / (1 + 0.05 * sizes[:, None, None] * weights**2)
    return Proposal(np.zeros(curves.shape[:2]), np.ones(curves.shape[:2]), curves)


@inline
def locate(curves: Array, t: int, k: int, weight: float) -> tuple[float, float, float]:
    """Interpolate the centre, spread and power of a corner's log excess at its weight."""
    place = math.sqrt(weight) * (KNOTS - 1)
    knot = min(int(place), KNOTS - 2)
    right, low, high = place - knot, curves[t, k, knot], curves[t, k, knot + 1]
    return (
        (1.0 - right) * low[0] + right * high[0],
        (1.0 - right) * low[1] + right * high[1],
        (1.0 - right) * low[2] + right * high[2],
    )


def fit_proposal(proposal: Proposal, d: Array, window: Window) -> None:
    alpha, pi, excess, beta, _ = (x.reshape(-1, *x.shape[2:]) for x in window)
    steps_at_once = max(_VALUES_AT_ONCE // pi[:, 0].size, 1)
    for first in range(0, len(proposal.counts), steps_at_once):
        part = slice(first, first + steps_at_once)
        proposal.counts[part], proposal.rates[part] = counts_and_rates(alpha[:, part], pi[:, part])
        proposal.curves[part] = _curves(d, pi[:, part], np.log(excess[:, part]), np.log(beta))


def _curves(d: Array, pi: Array, log_excess: Array, log_beta: Array) -> Array:
    """Fit the curves to the log excess's mean, variance and slope in log beta near each knot."""
    mean_log_g, var_log_g = digamma(d)[:, None], polygamma(1, d)[:, None]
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
        """The mean of x near each knot, shrunk a little towards the knots beside it."""
        return (sums(x) @ blur) / mass

    blur = 0.03 ** abs(np.subtract.outer(np.arange(KNOTS), np.arange(KNOTS)))
    mass = sums(np.ones_like(pi)) @ blur
    mean = average(log_excess)
    for _ in range(2):
        mean += average(log_excess - read(mean))
    variance = average((log_excess - read(mean)) ** 2) * (1 + 3 / mass)
    spread = np.clip(_WIDER * np.sqrt(variance / var_log_g), 1e-3, 1)
    # The power is beta times the covariance of the excess and its log; roughly, this.
    usual, relative = log_beta.mean(axis=0).T, np.log(variance / var_log_g + 1e-30)
    power = np.exp(np.minimum(usual + mean - mean_log_g + relative, 0))
    centre = mean - spread * mean_log_g + power * usual
    curves = np.stack([centre, spread, power], axis=-1)
    curves[:, :, 0] = 0, 1, 1
    return curves
