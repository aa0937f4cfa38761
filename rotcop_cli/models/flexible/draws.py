"""Draws of one step's vine."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from rotcop_cli.copulas import basis_densities, rotation
from rotcop_cli.copulas.basis import PARTS, Basis
from rotcop_cli.copulas.corners import pairs
from rotcop_cli.copulas.ranges import Ranges
from rotcop_cli.models.draws import Component, Draws, spread_out
from rotcop_cli.models.flexible import checkerboard, vine
from rotcop_cli.models.flexible import simulated_measures as simulated
from rotcop_cli.models.flexible.pair import Pair
from rotcop_cli.models.flexible.simulated_measures import Measures
from rotcop_cli.models.flexible.structure import Edge
from rotcop_cli.numerics import Array

# The components that tables show, and what they mean. The centre's form with tails stands apart.
SHOWN = {"centre": "no tail", "student": "tails at both ends"} | dict.fromkeys(PARTS[1:], "")


@dataclass(frozen=True)
class VineDraws(Draws):
    """Draws of one step's vine.

    Each tree above the first sees the ranks that the posterior mean copulas below it give.
    """

    basis: Basis
    edges: Mapping[Edge, Pair | float]  # a pair taken as independent has its error in tau instead
    which: Array | None  # the pairs' draws; None stands for one draw, the mean of each pair
    rows_at_once = basis_densities.ROWS_AT_ONCE

    @property
    def m(self) -> int:
        return 1 + max(edge.second for edge in self.edges)

    def __len__(self) -> int:
        return 1 if self.which is None else len(self.which)

    def take(self, which: Array) -> "VineDraws":
        return self if self.which is None else replace(self, which=self.which[which])

    def mean(self) -> "VineDraws":
        return self if self.which is None else replace(self, which=None)

    @cached_property
    def _fitted(self) -> dict[Edge, Pair]:
        return {edge: pair for edge, pair in self.edges.items() if isinstance(pair, Pair)}

    def log_density(self, u: Array) -> Array:
        return self.log_likelihood(u, np.stack([u, u]))

    def log_likelihood(self, u: Array, bounds: Array) -> Array:
        parts = (logs for _, logs in self.log_likelihood_parts(u, bounds))
        return functools.reduce(np.add, parts)

    def log_likelihood_parts(self, u: Array, bounds: Array) -> Iterator[tuple[float, Array]]:
        n = bounds.shape[1]
        ranks = vine.ConditionalRanks(bounds, np.array([0, n]), lambda e, _: self._fitted.get(e))
        ranks.extend(self.edges)
        for edge, pair in self._fitted.items():
            rows, *both = ranks.of(edge)
            for worth, known in pair.log_density_terms(self.which, *both):
                logs = known if len(rows) == n else np.zeros((n, len(self))).T
                if len(rows) < n:
                    logs[:, rows] = known
                yield worth, logs

    @cached_property
    def _mean_cdfs(self) -> dict[Edge, Array]:
        return {edge: pair.cdfs(None, checkerboard.CELLS) for edge, pair in self._fitted.items()}

    def quick_log_density(self, u: Array) -> Array:
        return vine.log_density(self.edges, self._mean_cdfs, u)

    def _simulate(
        self, draw: Array, uniforms: Array, cells: int, box: vine.Box
    ) -> tuple[Array, Array]:
        def cdf_of(edge: Edge) -> Array | None:
            return self._fitted[edge].cdfs(self.which, cells) if edge in self._fitted else None

        return vine.simulate(self.edges, cdf_of, draw, uniforms, box)

    def sample(self, rng: Generator, draw: Array) -> Array:
        cells = checkerboard.CELLS // (1 if len(self) == 1 else 2)
        u, _ = self._simulate(draw, rng.random((len(draw), self.m)), cells, {})
        return rotation.reflect(u, np.array(False))

    def _cells(self, points: int, cells: int) -> Array:
        """(m, draws x points) the grid cells of the same quasi-random points under each draw."""
        draw = np.repeat(np.arange(len(self)), points)
        uniforms = np.tile(simulated.sobol(points, self.m), (len(self), 1))
        return checkerboard.cell_of(self._simulate(draw, uniforms, cells, {})[0].T.copy(), cells)

    def pair_density(self, first: int, second: int, cells: int) -> Array:
        if Edge(first, second) in self._fitted:
            edges = {Edge(0, 1): self.edges[Edge(first, second)]}
            return Draws.pair_density(VineDraws(self.basis, edges, None), 0, 1, cells)
        count = 16 * simulated.MEAN_POINTS
        draw, uniforms = np.zeros(count, np.int64), simulated.sobol(count, self.m)
        u, _ = self.mean()._simulate(draw, uniforms, checkerboard.CELLS, {})
        square = [[0, 1], [0, 1]]
        return np.histogram2d(u[:, first], u[:, second], cells, square, density=True)[0]

    @cached_property
    def _simulated(self) -> dict[tuple[int, int], tuple[Measures, Measures]]:
        """For each pair beyond the first tree, its measures under the mean and some draws."""
        hidden = [(edge.first, edge.second) for edge in self.edges if edge.given]
        some, found = self.take(spread_out(len(self), simulated.DRAWS)), []
        for draws, points, cells in [
            (self.mean(), simulated.MEAN_POINTS, checkerboard.CELLS),
            (some, simulated.POINTS, simulated.CELLS),
        ][: 2 * bool(hidden)]:
            at = draws._cells(points, cells)
            masses = (simulated.masses(at[a], at[b], len(draws), cells) for a, b in hidden)
            found.append([Measures.of(mass) for mass in masses])
        return dict(zip(hidden, zip(*found, strict=True), strict=True))

    def _unseen_tau(self) -> Array:
        """(draws, pairs) the tau that a pair taken as independent might have had."""
        errors = {e[:2]: error for e, error in self.edges.items() if not isinstance(error, Pair)}
        if not errors:
            return np.zeros((len(self), len(self.edges)))
        normal = ndtri((np.arange(len(self)) + 0.5) / len(self))
        shuffled = np.random.default_rng(0).permutation(normal)
        return np.outer(shuffled, [errors.get(pair, 0.0) for pair in pairs(self.m)])

    def concordance(self) -> dict[str, Array]:
        tau = self._unseen_tau()
        rho = 1.5 * tau
        for p, pair in enumerate(pairs(self.m)):
            if Edge(*pair) in self._fitted:
                tau[:, p], rho[:, p] = self._fitted[Edge(*pair)].concordance(self.which)
            elif pair in self._simulated:
                mean, draws = self._simulated[pair]
                tau[:, p] += simulated.around(mean.tau, draws.tau, len(self))
                rho[:, p] += simulated.around(mean.rho, draws.rho, len(self))
        return {"tau": tau.clip(-1, 1), "rho": rho.clip(-1, 1)}

    def extremes(self, levels: Array) -> Array:
        # A weak Gaussian dependence adds tau phi(z)^2 / 4 to a corner, with z the level's quantile.
        slope = np.exp(-(ndtri(levels) ** 2)) / (4 * levels)
        out = np.einsum("dp,l,c->dlpc", self._unseen_tau(), slope, [1, -1, -1, 1])
        for p, pair in enumerate(pairs(self.m)):
            if Edge(*pair) in self._fitted:
                out[:, :, p] = self._fitted[Edge(*pair)].extremes(self.which, levels)
            elif pair in self._simulated:
                mean, draws = (measures.extremes(levels) for measures in self._simulated[pair])
                out[:, :, p] += simulated.around(mean, draws, len(self))
            else:
                out[:, :, p] += levels[:, None]
        return out.clip(0, 1)

    def probability(self, draw: Array, lower: Array, upper: Array) -> Array:
        bound = np.flatnonzero((lower > 0).any(axis=0) | (upper < 1).any(axis=0)).tolist()
        volume = np.prod(upper - lower, axis=1)
        if len(bound) < 2:
            return volume
        if len(bound) == 2 and (pair := self._fitted.get(Edge(bound[0], bound[1]))):
            u, v = map(Ranges, lower.T[bound], upper.T[bound])
            if self.which is None:
                return volume * pair.mean_density(u, v)
            return volume * pair.density_by_row(self.which[draw], u, v)
        if self.which is None:
            points = max(simulated.MEAN_POINTS >> int(np.log2(len(draw))), 4096)
            return self._ghk(draw, lower, upper, bound, points, checkerboard.TAIL_CELLS)
        # The mean copula gets a close value, and rough ones give the differences between draws.
        few = spread_out(len(self), simulated.BOX_DRAWS)
        cells = 2 * simulated.CELLS
        if np.median(upper - lower, axis=0).min() < checkerboard.nodes(cells)[2]:
            cells = checkerboard.ROUGH_TAIL_CELLS
        some, rough = self.take(few), (bound, simulated.BOX_POINTS, cells)
        usual = [np.tile(end.mean(axis=0), (len(few), 1)) for end in (lower, upper)]
        close = self.mean().probability(few[:1], usual[0][:1], usual[1][:1])
        factor = close / (
            some._ghk(np.arange(len(few)), usual[0], usual[1], *rough).mean() + 1e-300
        )
        found = some._ghk(draw * len(few) // len(self), lower, upper, *rough) * factor
        # A weak Gaussian dependence multiplies it by 1 + rho E[z] E[z'], with z the normal scores.
        drop = np.exp(-(ndtri(lower) ** 2) / 2) - np.exp(-(ndtri(upper) ** 2) / 2)
        scores = drop / np.sqrt(2 * np.pi) / np.maximum(upper - lower, 1e-300)
        change = np.pi / 2 * self._unseen_tau()[draw] * scores[:, pairs(self.m)].prod(axis=2)
        return found * np.maximum(1 + change.sum(axis=1), 0)

    def _ghk(
        self, draw: Array, lower: Array, upper: Array, bound: list[int], points: int, cells: int
    ) -> Array:
        """Each box's probability by the GHK simulator. Only the variables in `bound` matter."""
        found = []
        for cases in np.array_split(np.arange(len(draw)), 1 + len(draw) * points // 2**18):
            box = {
                v: (lower[cases, v].repeat(points), upper[cases, v].repeat(points)) for v in bound
            }
            uniforms = np.tile(simulated.sobol(points, self.m), (len(cases), 1))
            _, weight = self._simulate(draw[cases].repeat(points), uniforms, cells, box)
            found.append(weight.reshape(len(cases), points).mean(axis=1))
        return np.concatenate(found)

    @property
    def tails(self) -> tuple[Component, ...]:
        first_tree = [edge for edge in self.edges if not edge.given]
        return tuple(Component(c, edge[:2]) for edge in first_tree for c in PARTS[1:])

    def tail(self) -> Array:
        nothing = np.zeros((len(self), 4))
        return np.hstack(
            [
                self._fitted[edge].weights(self.which) @ basis_densities.tails(self.basis)
                if edge in self._fitted
                else nothing
                for edge in self.edges
                if not edge.given
            ]
        )

    @property
    def components(self) -> tuple[Component, ...]:
        return tuple(
            Component(name, edge[:2], edge.given, meaning)
            for edge in self._fitted
            for name, meaning in SHOWN.items()
        )

    def conditional_taus(self) -> dict[Component, Array]:
        return {
            Component("", edge[:2], edge.given): pair.concordance(self.which)[0]
            for edge, pair in self._fitted.items()
            if edge.given
        }

    def corrections(self) -> dict[tuple[int, int], float]:
        found = {edge[:2]: pair.correction for edge, pair in self._fitted.items()}
        return {pair: correction.size() for pair, correction in found.items() if correction}

    def parameters(self) -> dict[str, Array]:
        assert self.which is not None
        pis, strengths = zip(*(pair.at(self.which) for pair in self._fitted.values()), strict=True)
        theta = [self.basis.parameters(strength)[:, [0, 0, 1, 2, 3, 4]] for strength in strengths]
        shown = [f.family if f.family in SHOWN else PARTS[f.part] for f in self.basis.forms]
        members = np.equal.outer(shown, list(SHOWN))
        return {"weights": np.hstack([pi @ members for pi in pis]), "theta": np.hstack(theta)}
