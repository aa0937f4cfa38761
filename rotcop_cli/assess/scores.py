"""LPML, WAIC, DIC and PSIS-LOO, from a block of rows at a time."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rotcop_cli.assess.convergence import ess_and_rhat
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner, interleaved, kernel

POINTWISE = ("log_cpo", "lppd", "mean_log_density", "p_waic", "elpd_loo", "pareto_k")


@dataclass(frozen=True)
class Block:
    pointwise: Array  # (POINTWISE, rows)
    influence: Array  # (draws,) each draw's first-order effect on these rows' LPML

    def leave_out_blocks(self, penalties: Array) -> None:
        """Replace each row's leave-one-out score by its score in the fit, less a penalty."""
        self.pointwise[POINTWISE.index("log_cpo")] = (
            self.pointwise[POINTWISE.index("lppd")] - penalties
        )


@dataclass(frozen=True)
class Scores:
    totals: dict[str, float]
    pointwise: dict[str, Array]


def score_block(log_density: Array) -> Block:
    """Score a block of rows, from their log densities (rows, draws)."""
    log_density = np.ascontiguousarray(log_density)
    rows, draws = log_density.shape
    tail = min(math.ceil(min(draws / 5, 3 * math.sqrt(draws))), draws - 1)
    lowest = np.sort(np.partition(log_density, tail, axis=1)[:, : tail + 1], axis=1)
    block = Block(np.zeros((len(POINTWISE), rows)), np.zeros(draws))
    work = np.zeros((4, draws + 100))
    _score(log_density, lowest, block.pointwise, block.influence, work)
    return block


def join(blocks: Iterable[Block]) -> Block:
    parts, influence = [], np.zeros(1)
    for block in blocks:
        parts.append(block.pointwise)
        influence = influence + block.influence
    return Block(np.hstack(parts), influence)


def summarise(block: Block, chains: int) -> Scores:
    """Sum a block's scores over its rows. Its draws must run chain by chain."""
    rows, influence = dict(zip(POINTWISE, block.pointwise, strict=True)), block.influence
    total = {name: float(values.sum()) for name, values in rows.items()}
    ess = float(np.nan_to_num(ess_and_rhat(influence.reshape(chains, -1, 1))[0][0], nan=1.0))
    totals = {
        "lpml": total["log_cpo"],
        "lpml_mcse": float(influence.std()) / math.sqrt(ess),
        "waic": -2 * (total["lppd"] - total["p_waic"]),
        "p_waic": total["p_waic"],
        "dic": -4 * total["mean_log_density"] + 2 * total["lppd"],
        "elpd_loo": total["elpd_loo"],
        "elpd_loo_se": math.sqrt(rows["elpd_loo"].size * rows["elpd_loo"].var()),
        "pareto_k_max": float(rows["pareto_k"].max()),
    }
    return Scores(totals, rows)


@interleaved
def _exponentials(x: Array, sign: float, shift: float, out: Array) -> float:
    """Fill `out` with exp(sign (x - shift)), and sum it."""
    vector.use_widest()
    for i in range(out.size):
        out[i] = vector.exp(sign * (x[i] - shift))
    return vector.total(out)


@inner
def _mean_log1p(b: float, x: Array, ones: Array) -> float:
    return vector.sum_log(ones, b, x, 0.0, ones) / ones.size


@inner
def _fit_pareto(excess: Array, ones: Array, profile: Array) -> tuple[float, float]:
    """Shape and scale of descending exceedances, by the empirical Bayes fit that PSIS uses."""
    n = excess.size
    points, quartile = 30 + int(math.sqrt(n)), excess[n - int(n / 4 + 0.5)]
    top, weights, mean = -math.inf, 0.0, 0.0
    for turn in range(2):
        for j in range(points):
            b = (1.0 - math.sqrt(points / (j + 0.5))) / (3.0 * quartile) + 1.0 / excess[0]
            if turn == 0:
                k = _mean_log1p(-b, excess, ones)
                profile[j] = n * (math.log(-b / k) - k - 1.0)
                top = max(top, profile[j])
            else:
                weight = math.exp(profile[j] - top)
                weights, mean = weights + weight, mean + weight * b
    b = mean / weights
    k = _mean_log1p(-b, excess, ones)
    return (n * k + 5.0) / (n + 10.0), -k / b


@kernel
def _score(log_density: Array, lowest: Array, out: Array, influence: Array, work: Array) -> None:
    draws, tail = log_density.shape[1], lowest.shape[1] - 1
    line, log_draws = work[0, :draws], math.log(draws)
    vector.fill(work[2], 1.0)
    for row in range(len(log_density)):
        x, low = log_density[row], lowest[row]
        mean, top = vector.total(x) / draws, x[0]
        for s in range(draws):
            line[s] = x[s] - mean
            top = x[s] if x[s] > top else top
        out[2, row], out[3, row] = mean, vector.dot(line, line) / (draws - 1)
        out[1, row] = top + math.log(_exponentials(x, 1.0, top, line)) - log_draws

        # Importance ratios 1 / density, in units of the largest.
        ratios = _exponentials(x, -1.0, low[0], line)
        out[0, row] = low[0] - math.log(ratios) + log_draws
        vector.add_scaled(draws / ratios, line, influence)

        n, cutoff = tail, math.exp(low[0] - low[tail])
        _exponentials(low, -1.0, low[0], line[:tail])
        while n > 0 and low[n - 1] == low[tail]:
            n -= 1
        weighted, k = float(draws), math.inf if low[0] < top else 0.0
        if n > 4:
            excess = work[1, :n]
            for i in range(n):
                excess[i] = line[i] - cutoff
            k, scale = _fit_pareto(excess, work[2, :n], work[3])
            for i in range(n if math.isfinite(k) else 0):
                quantile = scale * vector.expm1(-k * vector.log((i + 0.5) / n)) / k
                smoothed = min(cutoff + quantile, 1.0)
                ratios += smoothed - line[i]
                weighted += smoothed / line[i] - 1.0
        out[4, row] = low[0] + math.log(weighted / ratios)
        out[5, row] = k if k == k else math.inf
