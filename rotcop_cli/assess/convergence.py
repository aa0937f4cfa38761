"""Rank-normalised bulk ESS and split R-hat, as ArviZ defines them.

They are compiled here because `draws: auto` needs them for every parameter, again and again, and
a library that takes parameters one at a time would cost more than the sampling.
"""

import functools
import math
import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner, kernel

RHAT_LIMIT = 1.01
_VALUES_AT_ONCE = 2**17


class Rule(NamedTuple):
    """The effective sample size and the R-hat that every parameter must reach."""

    ess: float
    rhat: float = RHAT_LIMIT

    def eased(self, times: float) -> "Rule":
        """The looser rule that chains can reach if they are so many times shorter."""
        return Rule(self.ess / times, 1 + (self.rhat - 1) * times)

    def shortfall(self, ess: Array | float, rhat: Array | float) -> Array:
        """About how many times as long the chains must be. R-hat's excess falls as ESS grows."""
        return np.maximum(self.ess / ess, (rhat - 1) / (self.rhat - 1))


@dataclass(frozen=True)
class Diagnosis:
    """The ESS and R-hat of each variable, in arrays of its own shape. NaN marks a constant."""

    ess: dict[str, Array]
    rhat: dict[str, Array]

    @classmethod
    def join(cls, stages: dict[str, "Diagnosis"]) -> "Diagnosis":
        """Merge the stages' diagnoses, with each variable under the name `stage/variable`."""
        ess = {f"{s}/{name}": x for s, own in stages.items() for name, x in own.ess.items()}
        rhat = {f"{s}/{name}": x for s, own in stages.items() for name, x in own.rhat.items()}
        return cls(ess, rhat)

    @property
    def ess_min(self) -> float:
        return min(float(np.nanmin(ess, initial=np.inf)) for ess in self.ess.values())

    @property
    def rhat_max(self) -> float:
        return max(float(np.nanmax(rhat, initial=0.0)) for rhat in self.rhat.values())

    def meets(self, rule: Rule) -> bool:
        return self.ess_min >= rule.ess and self.rhat_max <= rule.rhat

    def shortfall(self, rule: Rule) -> float:
        return float(rule.shortfall(self.ess_min, self.rhat_max))

    @property
    def ess_median(self) -> float:
        return float(np.nanmedian(np.concatenate([ess.ravel() for ess in self.ess.values()])))

    def worst(self, count: int, target_ess: float) -> list[tuple[str, tuple[int, ...]]]:
        """The (variable, index) of the parameters that are furthest from the rule."""
        found = []
        for name, ess in self.ess.items():
            short = np.nan_to_num(Rule(target_ess).shortfall(ess, self.rhat[name]))
            for flat in np.argsort(-short, axis=None)[:count]:
                index = tuple(map(int, np.unravel_index(flat, short.shape)))
                found += [(-short[index], name, index)] if short[index] else []
        return [(name, index) for _, name, index in sorted(found)[:count]]


@dataclass
class Screen:
    """A rule, and the parameters that have missed it. They are the likeliest to miss it again."""

    rule: Rule
    suspects: list[tuple[str, slice]] = field(default_factory=list)

    def catches(self, name: str, first: int, ess: Array, rhat: Array) -> bool:
        """Whether a variable's flat parameters miss the rule. They count from `first`."""
        if not np.any((ess < self.rule.ess) | (rhat > self.rule.rhat)):
            return False
        worst = first + int(np.nanargmax(self.rule.shortfall(ess, rhat)))
        if (suspect := (name, slice(worst, worst + 1))) not in self.suspects:
            self.suspects.append(suspect)
        return True


def diagnose(
    variables: Mapping[str, Sequence[Array]], pool: Executor, screen: Screen | None = None
) -> Diagnosis | None:
    """Find the ESS and R-hat of variables that have an array (draw, ...) for each chain.

    With a `screen`, it returns None as soon as any parameter misses the rule.
    """
    failed = threading.Event()

    def of_block(name: str, block: slice) -> Array:
        if failed.is_set():
            return np.zeros((2, 0))
        both = ess_and_rhat(np.array([x.reshape(len(x), -1)[:, block] for x in variables[name]]))
        if screen and screen.catches(name, block.start, *both):
            failed.set()
        return np.array(both)

    for suspect in screen.suspects[::-1] if screen else []:
        of_block(*suspect)
    ess, rhat = {}, {}
    for name, chains in sorted(variables.items(), key=lambda item: item[1][0].size):
        if failed.is_set():
            return None
        width = max(_VALUES_AT_ONCE // (len(chains) * len(chains[0])), 1)
        blocks = [slice(first, first + width) for first in range(0, chains[0][0].size, width)]
        both = np.hstack(list(pool.map(functools.partial(of_block, name), blocks)))
        if not failed.is_set():
            ess[name], rhat[name] = (values.reshape(chains[0].shape[1:]) for values in both)
    return None if failed.is_set() else Diagnosis(ess, rhat)


@functools.lru_cache(maxsize=4)
def _normal_scores(size: int) -> Array:
    """The normal score of every rank, indexed by twice the zero-based rank so that ties fit."""
    return ndtri((np.arange(2 * size - 1) / 2 + 0.625) / (size + 0.25))


def _order(values: Array) -> Array:
    """Do what `argsort` does along each line, in half the time.

    Each value's position is written into its lowest bits, which draws in single precision leave
    free, and the values are sorted.
    """
    bits, mask = values.view(np.int64), 2 ** values.shape[1].bit_length() - 1
    keys = bits >> 63  # as integers, negative numbers would run backwards
    keys &= 2**63 - 1
    keys ^= bits
    keys &= ~mask
    keys |= np.arange(values.shape[1])
    keys.sort(axis=1)
    return keys & mask


def ess_and_rhat(draws: Array) -> tuple[Array, Array]:
    """The bulk ESS and the R-hat, each (parameters,), of draws (chain, draw, parameters)."""
    chains, length, parameters = draws.shape
    half, out = length // 2, np.full((2, parameters), np.nan)
    size = 2 * chains * half
    halves = np.concatenate([draws[:, :half], draws[:, length - half :]]).reshape(size, parameters)
    values = np.ascontiguousarray(halves.T, dtype=np.float64)
    work, outwards = np.zeros((2, 2 * chains, half)), np.zeros(size, np.int64)
    _diagnose(values, _order(values), _normal_scores(size), work, outwards, out)
    return out[0], out[1]


@inner
def _normalise(values: Array, order: Array, scores: Array, z: Array) -> None:
    first = 0
    while first < order.size:
        last = first
        while last + 1 < order.size and values[order[last + 1]] == values[order[first]]:
            last += 1
        for place in range(first, last + 1):
            z[order[place]] = scores[first + last]
        first = last + 1


@inner
def _centre(z: Array) -> tuple[float, float]:
    """Centre each chain. Returns the within-chain variance and the pooled estimate."""
    chains, n = z.shape
    means = squares = within = 0.0
    for chain in range(chains):
        line = z[chain]
        mean = vector.total(line) / n
        for i in range(n):
            line[i] -= mean
        means, squares = means + mean, squares + mean * mean
        within += vector.dot(line, line) / ((n - 1) * chains)
    between = (squares - means * means / chains) / (chains - 1)
    return within, within * (n - 1) / n + between


@inner
def _autocorrelation(z: Array, lag: int, within: float, pooled: float) -> float:
    chains, n = z.shape
    covariance = 0.0
    for chain in range(chains):
        covariance += vector.dot(z[chain, lag:], z[chain])
    return 1.0 - (within - covariance / (chains * n)) / pooled


@inner
def _ess(z: Array, within: float, pooled: float) -> float:
    """The effective sample size of centred chains, by Geyer's initial monotone sequence."""
    lag, even, total, smallest = 1, 1.0, 0.0, math.inf
    odd = _autocorrelation(z, lag, within, pooled)
    while lag < z.shape[1] - 3 and even + odd > 0.0:
        smallest = min(smallest, even + odd)
        total += smallest
        even = _autocorrelation(z, lag + 1, within, pooled)
        odd = _autocorrelation(z, lag + 2, within, pooled)
        lag += 2
    last = even if even > 0.0 or even + odd >= 0.0 else 0.0
    return z.size / max(2.0 * total - 1.0 + last, 1.0 / math.log10(z.size))


@kernel
def _diagnose(
    values: Array, order: Array, scores: Array, work: Array, outwards: Array, out: Array
) -> None:
    size = values.shape[1]
    z, distance = work[0], work[1].reshape(size)
    for p in range(len(values)):
        x, ranked = values[p], order[p]
        if x[ranked[0]] == x[ranked[-1]]:
            continue
        _normalise(x, ranked, scores, z.reshape(size))
        within, pooled = _centre(z)
        out[0, p], bulk = _ess(z, within, pooled), pooled / within

        # Distances from the median are already sorted on each side of it, so merge the sides.
        down, up = size // 2 - 1, size // 2
        median = 0.5 * (x[ranked[down]] + x[ranked[up]])
        for i in range(size):
            distance[i] = abs(x[i] - median)
        for place in range(size):
            if up == size or (down >= 0 and distance[ranked[down]] < distance[ranked[up]]):
                outwards[place], down = ranked[down], down - 1
            else:
                outwards[place], up = ranked[up], up + 1
        _normalise(distance, outwards, scores, z.reshape(size))
        within, pooled = _centre(z)
        out[1, p] = math.sqrt(pooled / within if pooled > bulk * within else bulk)
