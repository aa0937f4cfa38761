"""Simulated rows of one piece of time, for questions about sums. They reach far into the tails.

A large pool of points is cheap under the mean copula, and half of it is spread wider than that. The
few points that matter to the question are then kept. Each draw of the posterior gives those its own
values, by its margins, and its own weights, by its copula. So noise hardly widens an interval.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from rotcop_cli.answers.prediction.events import Clause, Event, Sum
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.pieces import Piece
from rotcop_cli.answers.prediction.thresholds import HOLDS
from rotcop_cli.margins.scaling import DOUBT
from rotcop_cli.models.draws import Draws, spread_out
from rotcop_cli.numerics import Array

DRAWS, POOL, KEPT = 100, 2**14, 1500
WIDER = 2.2  # the factor on the normal scores of the pool's second half
_NEARNESS = 3  # a point that is twice as common as a clause asks for matters 2^-3 times as much

Values = Callable[[Array, Array, Array], Array]  # from places (n, m), occasions (n,) and draws


class Points(NamedTuple):
    u: Array  # (n, m)
    values: Array  # (..., n, m) in the variables' own units
    weights: Array  # (..., n) which sum to 1

    def meet(self, clause: Clause) -> Array:
        left = self.u[:, clause.variable] if clause.percent else clause.left.of(self.values)
        return np.asarray(HOLDS[clause.sign](left, clause.threshold), float)

    def weights_in(self, event: Event) -> Array:
        return np.asarray(self.weights * event.holds(self.meet))


@functools.cache
def _normals(m: int) -> Array:
    from scipy.stats import qmc

    return np.asarray(ndtri(qmc.Sobol(m, seed=0).random(POOL).clip(1e-12, 1 - 1e-12)))


class Simulation:
    def __init__(self, horizon: Horizon, piece: Piece, copula: Draws) -> None:
        self.copula, self.rng = copula, np.random.default_rng([horizon.seed, piece.step])
        self.notes, occasions, self._values = _margins(horizon, piece)
        mean = copula.mean()
        plain = mean.sample(self.rng, self.rng.integers(len(mean), size=POOL)).clip(
            1e-12, 1 - 1e-12
        )
        root = WIDER * np.linalg.cholesky(np.cov(ndtri(plain.T)) + 0.02 * np.eye(copula.m))
        u = np.vstack([plain, ndtr((_normals(copula.m) @ root.T).clip(-7, 7))])
        z = ndtri(u)
        wide = (np.sum(z * z, 1) - np.sum(np.linalg.solve(root, z.T) ** 2, 0)) / 2 - np.log(
            root.diagonal()
        ).sum()
        own = mean.quick_log_density(u)
        self._log_proposal = np.logaddexp(own, wide)
        self._occasion = self.rng.integers(occasions, size=len(u))
        self._draw = self.rng.integers(DRAWS, size=len(u))
        weights = np.exp(own - self._log_proposal)
        self.pool = Points(u, self._values(u, self._occasion, self._draw), weights / weights.sum())

    def independent(self) -> Points:
        """The pool, if the variables had no dependence."""
        z = self.rng.standard_normal(self.pool.u.shape)
        z *= np.where(self.rng.random(z.shape) < 0.5, 1, WIDER)
        weights = np.prod(1 / (1 + np.exp(z * z * (1 - WIDER**-2) / 2) / WIDER), axis=1)
        return Points(
            ndtr(z), self._values(ndtr(z), self._occasion, self._draw), weights / weights.sum()
        )

    def rarity(self, left: Array, weights: Array, high: bool) -> Array:
        """For each point of the pool, the weight of those that are at least as extreme."""
        order, found = np.argsort(-left if high else left), np.empty(len(left))
        found[order] = weights[order].cumsum()
        return found + 1e-300

    def nearness(self, event: Event) -> Array:
        """1 for the points of the pool that meet an event, falling off for those that come near."""

        def of_clause(clause: Clause) -> Array:
            pool = self.pool
            left = pool.u[:, clause.variable] if clause.percent else clause.left.of(pool.values)
            rarity = self.rarity(left, pool.weights, clause.above)
            chance = max(pool.weights @ pool.meet(clause), np.partition(rarity, 10)[10])
            return np.asarray(np.minimum(chance / rarity, 1) ** _NEARNESS)

        return np.broadcast_to(event.holds(of_clause), self.pool.weights.shape)

    def draws(self, importances: list[Array], along: Sum) -> Points:
        """Points under each draw. Each of the `importances` gets an equal share of them."""
        pool, order = self.pool, np.argsort(along.of(self.pool.values))
        shares = sum(own * pool.weights / (own @ pool.weights + 1e-300) for own in importances)
        chance = np.minimum(shares * KEPT / len(importances), 1)[order]
        # Systematic sampling along the sum keeps its distribution almost exactly.
        taken = np.diff(np.floor(chance.cumsum() + 0.5), prepend=0) > 0
        kept, which = order[taken], np.resize(spread_out(len(self.copula), DRAWS), DRAWS)
        logs = self.copula.take(which).log_density(pool.u[kept]) - self._log_proposal[kept]
        weights = np.exp(logs) / chance[taken]
        values = self._values(pool.u[kept], self._occasion[kept], np.arange(DRAWS)[:, None])
        return Points(pool.u[kept], values, weights / weights.sum(axis=1, keepdims=True))


def _margins(horizon: Horizon, piece: Piece) -> tuple[list[str], int, Values]:
    """Notes on the piece's margins, its number of occasions, and the function that applies them."""
    panel = horizon.panel
    if panel.margins:
        at = piece.some()
        on = [margin.on(at, DOUBT[:DRAWS]) for margin in panel.margins]

        def fitted(u: Array, occasion: Array, draw: Array) -> Array:
            each = (own.take(draw, occasion).ppf(x) for own, x in zip(on, u.T, strict=True))
            return np.stack(list(each), axis=-1)

        return [], len(at), fitted
    if not panel.ranked:
        return (
            [],
            1,
            lambda u, _, draw: np.broadcast_to(u, (*np.broadcast(u[:, 0], draw).shape, panel.m)),
        )

    donors = horizon.donors(piece.step, range(panel.m))
    margins = [panel.margin(donors, v) for v in range(panel.m)]
    warps = [margin.bootstrap(DRAWS, horizon.rng) for margin in margins]

    def ranked(u: Array, occasion: Array, draw: Array) -> Array:
        each = zip(margins, warps, u.T, strict=True)
        return np.stack([margin.ppf(warp(x, draw)) for margin, warp, x in each], axis=-1)

    return horizon.borrowing(piece.step, donors), 1, ranked
