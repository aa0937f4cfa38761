"""Metropolis moves on two corners of one step, with the allocations summed out.

Each move proposes a `Point`, with all of the log Hastings ratio but the likelihood and the prior's
exp(-rate * excess). All keep the pair's total weight, so the other corners' part of the mixture is
summed once for all of them, and never by subtraction.
"""

import math
from typing import NamedTuple

from numpy.random import Generator

from rotcop_cli.copulas.density import Rows, density
from rotcop_cli.mcmc.moves.beta import TINY
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inline, inner
from rotcop_cli.numerics.random import accept, hop, split

NEGLIGIBLE = 0.02  # below this weight a corner has no ridge, and a pair nothing to trade
LIGHT = 0.2  # below this weight a pair is not worth the two densities of a swap


class Side(NamedTuple):
    """What stays fixed for one corner of the pair."""

    index: int
    corner: int
    alpha: float  # its weight's Dirichlet parameter
    shape: float  # its theta's gamma prior
    rate: float


class Pair(NamedTuple):
    j: Side
    k: Side
    lo: int  # the step's rows
    n: int
    excess_max: float


class Point(NamedTuple):
    weight_j: float
    weight_k: float
    excess_j: float
    excess_k: float


class Scratch(NamedTuple):
    rows: Rows
    f: Array  # (K, rows) each corner's density at the current theta
    lines: Array  # (3, rows in a step) the other corners' sum; proposed densities of j and k


Proposal = tuple[Point, float]
NEVER = -math.inf


@inline
def resplit(rng: Generator, pair: Pair, at: Point) -> Proposal:
    """Share the pair's weight as the prior would. This switches corners on and off."""
    j, k = split(rng, at.weight_j + at.weight_k, pair.j.alpha, pair.k.alpha)
    return Point(j, k, at.excess_j, at.excess_k), 0.0


@inline
def rotate(rng: Generator, pair: Pair, at: Point) -> Proposal:
    """Turn (sqrt weight_j, sqrt weight_k) by a small angle, in which information is constant."""
    total = at.weight_j + at.weight_k
    if total < NEGLIGIBLE:
        return at, NEVER
    tangent = (2.0 * rng.random() - 1.0) * min(1.5, 4.0 / math.sqrt(total * (pair.n + 1.0)))
    root_j, root_k, norm = math.sqrt(at.weight_j), math.sqrt(at.weight_k), 1.0 + tangent**2
    j, k = (root_j + tangent * root_k) ** 2 / norm, (root_k - tangent * root_j) ** 2 / norm
    log_ratio = (pair.j.alpha - 0.5) * math.log(j / at.weight_j)
    log_ratio += (pair.k.alpha - 0.5) * math.log(k / at.weight_k)
    return Point(j, k, at.excess_j, at.excess_k), log_ratio


@inline
def renew_theta(rng: Generator, pair: Pair, at: Point) -> Proposal:
    """Corner j's theta from its prior, which is all there is to know of a light corner."""
    excess = max(rng.standard_gamma(pair.j.shape) / pair.j.rate, TINY)
    new = Point(at.weight_j, at.weight_k, excess, at.excess_k)
    return new, pair.j.rate * (excess - at.excess_j)


@inline
def walk_theta(rng: Generator, pair: Pair, at: Point, scale: float) -> Proposal:
    """Corner j's theta by a walk on the log scale, in steps that shrink as its weight grows."""
    step = hop(rng) * 2.0 * scale / math.sqrt(1.0 + 0.1 * pair.n * at.weight_j**2)
    new = Point(at.weight_j, at.weight_k, at.excess_j * math.exp(step), at.excess_k)
    return new, pair.j.shape * step


@inline
def slide(rng: Generator, pair: Pair, at: Point, overlap: float) -> Proposal:
    """Resplit, and let corner j's theta keep the mixture's overall dependence as it was.

    Weak components are seen mostly through weight * tau, which makes a long ridge. `overlap` is
    the share of pairs of variables on which the corners agree in sign, less those that do not.
    """
    if at.weight_j < NEGLIGIBLE:
        return at, NEVER
    j, k = split(rng, at.weight_j + at.weight_k, pair.j.alpha, pair.k.alpha)
    tau_j, tau_k = at.excess_j / (2.0 + at.excess_j), at.excess_k / (2.0 + at.excess_k)
    tau = (at.weight_j * tau_j + overlap * (at.weight_k - k) * tau_k) / j
    if j < NEGLIGIBLE or not 0.0 < tau < 1.0:
        return at, NEVER
    excess = 2.0 * tau / (1.0 - tau)
    log_ratio = math.log(at.weight_j / j * ((1.0 - tau_j) / (1.0 - tau)) ** 2)
    log_ratio += (pair.j.shape - 1.0) * math.log(excess / at.excess_j)
    return Point(j, k, excess, at.excess_k), log_ratio


@inline
def swap(pair: Pair, at: Point) -> Proposal:
    """Exchange the two corners' weights and thetas. Opposite corners can fit almost alike."""
    if at.weight_j + at.weight_k < LIGHT:
        return at, NEVER
    log_ratio = (pair.j.alpha - pair.k.alpha) * math.log(at.weight_k / at.weight_j)
    log_ratio += (pair.j.shape - pair.k.shape) * math.log(at.excess_k / at.excess_j)
    new = Point(at.weight_k, at.weight_j, at.excess_k, at.excess_j)
    return new, log_ratio


@inline
def sum_others(f: Array, lo: int, pi: Array, j: int, k: int, out: Array) -> None:
    """The mixture density without corners j and k."""
    vector.fill(out, 0.0)
    for other in range(pi.size):
        if other != j and other != k:
            vector.add_scaled(pi[other], f[other, lo:], out)


@inner
def update_pair(
    rng: Generator, scratch: Scratch, pair: Pair, pi: Array, excess: Array, scale: float
) -> tuple[int, int]:
    """Run the moves on a step's `pi` and `excess` (K,); j equals k only where there is no other.

    Returns how many walks of theta were tried, and how many accepted.
    """
    j, k, m, lo, n = pair.j.index, pair.k.index, scratch.rows.m, pair.lo, pair.n
    rest, f_j, f_k = scratch.lines[0, :n], scratch.f[j, lo : lo + n], scratch.f[k, lo : lo + n]
    sum_others(scratch.f, lo, pi, j, k, rest)
    at = Point(pi[j], pi[k] if j != k else 0.0, excess[j], excess[k])
    current = vector.sum_log(rest, at.weight_j, f_j, at.weight_k, f_k)
    differing = 0
    for variable in range(m):
        differing += ((pair.j.corner ^ pair.k.corner) >> variable) & 1

    walks = accepted_walks = 0
    for move in range(1 if j == k else 5 if differing == m else 4):
        information = 0.1 * n * (at.weight_j / min(scale, 1.0)) ** 2
        walking = move == 0 and rng.random() * (information + 1.0) < information
        if walking:
            new, log_ratio = walk_theta(rng, pair, at, scale)
        elif move == 0:
            new, log_ratio = renew_theta(rng, pair, at)
        elif move == 1:
            new, log_ratio = resplit(rng, pair, at)
        elif move == 2:
            new, log_ratio = rotate(rng, pair, at)
        elif move == 3:
            new, log_ratio = slide(rng, pair, at, ((m - 2 * differing) ** 2 - m) / (m * (m - 1)))
        else:
            new, log_ratio = swap(pair, at)
        walks += walking
        if log_ratio == NEVER or not (
            0.0 < new.excess_j <= pair.excess_max and 0.0 < new.excess_k <= pair.excess_max
        ):
            continue

        log_ratio -= pair.j.rate * (new.excess_j - at.excess_j)
        log_ratio -= pair.k.rate * (new.excess_k - at.excess_k)
        new_f_j = f_j if new.excess_j == at.excess_j else scratch.lines[1, :n]
        new_f_k = f_k if new.excess_k == at.excess_k else scratch.lines[2, :n]
        if new.excess_j != at.excess_j:
            density(scratch.rows, pair.j.corner, lo, new.excess_j, new_f_j)
        if new.excess_k != at.excess_k:
            density(scratch.rows, pair.k.corner, lo, new.excess_k, new_f_k)
        proposed = vector.sum_log(rest, new.weight_j, new_f_j, new.weight_k, new_f_k)
        if accept(rng, log_ratio + proposed - current):
            if new.excess_j != at.excess_j:
                vector.copy(new_f_j, f_j)
            if new.excess_k != at.excess_k:
                vector.copy(new_f_k, f_k)
            at, current = new, proposed
            accepted_walks += walking

    pi[k], excess[k] = at.weight_k, at.excess_k
    pi[j], excess[j] = at.weight_j, at.excess_j
    return walks, accepted_walks
