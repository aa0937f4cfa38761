"""The chance that two variables both pass their values, from which all return curves come.

Its grid is even in the logs of their separate chances, and a curve is found along each diagonal.
"""

from typing import NamedTuple

import numpy as np

from rotcop_cli.answers.prediction import pieces
from rotcop_cli.answers.prediction.chances import INTERVAL
from rotcop_cli.answers.prediction.reference import Reference, piece_of_each
from rotcop_cli.errors import InputError
from rotcop_cli.models.draws import Draws, spread_out, thinned
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.ranks import mid_ranks

_SMOOTHING = 2.0  # in points along a curve
GRID, _FURTHER = 40, 300  # the grid reaches so many times beyond the rarest curve
# The copula is tabulated at these minus logs of each variable's chance.
_NODES = np.array([0, 0.35, 0.8, 1.5, 2.4, 3.5, 4.7, 6, 7.4, 8.9, 10.4, 11.4])


def _broad_peak(densities: Array) -> int:
    """The likeliest of a curve's points, once each is averaged with its neighbours.

    A margin's density jumps where its tail begins. That can make one point a little likelier than
    a whole stretch of others, and which of them wins would then depend on the seed.
    """
    places, allowed = np.arange(len(densities)), densities > 0
    near = np.exp(-(((places[:, None] - places) / _SMOOTHING) ** 2) / 2) * allowed
    return int(np.argmax(near @ densities / (near.sum(axis=1) + 1e-300) * allowed))


class Curve(NamedTuple):
    values: Array  # (points, 2) the posterior's median
    lower: Array
    upper: Array
    design: int  # the most likely point


class Surface:
    def __init__(
        self, reference: Reference, pair: tuple[int, int], lows: list[bool], longest: float
    ) -> None:
        self.reference, self.pair, self.lows = reference, pair, lows
        self.copulas = dict(pieces.with_copulas(reference.horizon, reference.pieces))
        rarest = 1 / (longest * (reference.per_year or 1) * _FURTHER)
        chances = np.geomspace(0.97, min(rarest, 1e-3), GRID)[:, None]
        ends = list(zip(pair, lows, strict=True))
        self.grid = [reference.levels(v, chances, low, predictive=True)[:, 0] for v, low in ends]
        first, second = (
            reference.beyond(v, x[:, None], low)
            for (v, low), x in zip(ends, self.grid, strict=True)
        )
        self.alone = [(x @ reference.weights).T for x in (first, second)]  # each (draws, grid)
        self.both = np.zeros((len(reference.draws), GRID, GRID))
        tables: dict[int, Array] = {}
        for i, (piece, own) in enumerate(piece_of_each(reference)):
            if piece.step not in tables:
                tables[piece.step] = self._tabulate(self.copulas[i])
            for o in range(own.start, own.stop):
                self.both += reference.weights[o] * _interpolate(
                    tables[piece.step], first[..., o].T, second[..., o].T
                )

    def _chance(self, copula: Draws, draw: Array, inner: Array, outer: Array) -> Array:
        """Of the boxes that reach from `outer` to `inner` (2, n), as distances from their ends."""
        lower, upper = np.zeros((len(draw), copula.m)), np.ones((len(draw), copula.m))
        for v, low, near, far in zip(self.pair, self.lows, outer, inner, strict=True):
            lower[:, v], upper[:, v] = (near, far) if low else (1 - far, 1 - near)
        return copula.probability(draw, lower, upper)

    def _tabulate(self, copula: Draws) -> Array:
        """(draws, nodes, nodes) the log chance that both variables lie so near their ends."""
        count, size = len(self.reference.draws), len(_NODES)
        which = np.resize(spread_out(len(copula), count), count)
        table = np.zeros((count, size, size))
        table[:, 0], table[:, :, 0] = -_NODES, -_NODES
        i, j = np.indices((size, size))
        for ring in range(1, size):  # a vine's simulator suits its grid to the boxes of one call
            own = (np.maximum(i, j) == ring) & (np.minimum(i, j) > 0)
            sides = np.tile(np.exp(-_NODES[[i[own], j[own]]]), count)
            found = self._chance(copula, which.repeat(own.sum()), sides, 0 * sides)
            table[:, own] = np.log(found.clip(1e-6 * sides.prod(axis=0))).reshape(count, -1)
        return table

    def _either(self) -> Array:
        return np.asarray(self.alone[0][:, :, None] + self.alone[1][:, None] - self.both)

    def _kendall(self, chances: Array) -> Array:
        """(draws,) the chance of passing either value, on the curve with `chances` beyond it."""
        padded = np.pad(self.both, ((0, 0), (0, 1), (0, 1)))
        masses = np.diff(np.diff(padded, axis=1), axis=2).clip(0)
        either = self._either().clip(1e-300)
        far = np.pad(either, ((0, 0), (0, 1), (0, 1)), "edge")[:, 1:, 1:]
        found = []
        for mass, near, beyond, chance in zip(
            masses, np.log(either), np.log(far), chances, strict=True
        ):
            # Each cell's mass is spread evenly over the logs that its two corners span.
            levels = np.linspace(beyond.min(), near.max(), 120)[:, None, None]
            totals = np.sum(
                mass * ((levels - beyond) / (near - beyond).clip(1e-9)).clip(0, 1), axis=(1, 2)
            )
            found.append(np.interp(np.log(chance), np.log(totals.clip(1e-300)), levels.ravel()))
        return np.exp(found)

    def curve(self, kind: str, period: float) -> Curve:
        panel = self.reference.panel
        signed = (
            np.nan_to_num(panel.values[:, v] * (1 if low else -1), nan=np.inf)
            for v, low in zip(self.pair, self.lows, strict=True)
        )
        ranks = np.array([mid_ranks(x) for x in signed])
        chances = self.reference.chances(
            period, self.reference.episodes(ranks.min(0) if kind == "or" else ranks.max(0))
        )
        surface = self.both if kind == "and" else self._either()
        logs = np.log(
            surface.clip(1e-300)
            / (self._kendall(chances) if kind == "kendall" else chances)[:, None, None]
        )

        places = []
        for offset in range(2 - GRID, GRID - 1):
            # Where a diagonal leaves the grid, its path goes on along the edge.
            steps = np.arange(-abs(offset), GRID - abs(offset))
            shift = [max(-offset, 0), max(offset, 0)]
            lines = np.minimum.accumulate(logs[:, *np.add.outer(shift, steps).clip(0)], axis=1)
            along = np.quantile(
                [np.interp(0, -x, steps, right=GRID) for x in lines], [0.5, *INTERVAL]
            )
            if along[0] >= 0 and along[2] < GRID and (kind == "and" or abs(offset) <= GRID // 5):
                places.append(np.add.outer(along, shift))
        places = [own for own in places if not self._is_past_an_end(own[0])]
        if not places:
            raise InputError(
                f"--return-period: no pair of values has one of {period:g}. Change it, or --corner."
            )
        at, recorded = np.array(places), [panel.margins[v].rounding.recorded for v in self.pair]
        values = np.stack([recorded[k](self._value(at[..., k], k)) for k in range(2)], axis=-1)
        kept = np.sort(np.unique(values[:, 0], axis=0, return_index=True)[1])
        middle, ends = values[kept, 0], values[kept, 1:]
        design = _broad_peak(self._densities(at[kept, 0]))
        return Curve(middle, ends.min(axis=1), ends.max(axis=1), design)

    def _is_past_an_end(self, place: Array) -> bool:
        """Whether a point asks for less than a floor, such as no rain, or more than a ceiling."""
        for k, (v, low) in enumerate(zip(self.pair, self.lows, strict=True)):
            rounding = self.reference.panel.margins[v].rounding
            if np.isinf(rounding.ranges(rounding.recorded(self._value(place[k], k)))[int(not low)]):
                return True
        return False

    def _value(self, place: Array, k: int) -> Array:
        """The value of the pair's variable k at a place on the grid."""
        return np.interp(place, np.arange(GRID), self.grid[k])

    def _densities(self, places: Array) -> Array:
        """The joint density in the variables' own units, at places (points, 2) on the grid.

        It counts as 0 where a variable is not beyond its median, apart from any floor. Otherwise
        the many days of drizzle would make the likeliest flood one with hardly any rain.
        """
        reference, sides, sizes = self.reference, [], np.ones(len(places))
        for k, (v, low) in enumerate(zip(self.pair, self.lows, strict=True)):
            ends = self._value(places[:, k] + [[-0.5], [0.5]], k)
            rounding = reference.panel.margins[v].rounding
            sides.append(reference.beyond(v, ends[..., None], low).mean(axis=-2))
            values = reference.panel.values[:, v]
            values = values[np.isfinite(rounding.ranges(values)).all(axis=0)]
            usual = (ends.mean(axis=0) < np.median(values if len(values) else ends)) != low
            sizes *= np.where(usual, np.inf, abs(ends[1] - ends[0]) + 1e-300)
        (inner, outer), total = np.swapaxes(sides, 0, 1), np.zeros(len(places))
        for i, (_, own) in enumerate(piece_of_each(reference)):
            some = own.start + spread_out(own.stop - own.start, 4 if reference.year else 12)
            mean = thinned(self.copulas[i].mean(), 20)
            box = [x[..., some].reshape(2, -1) for x in (inner, outer)]
            found = sum(
                self._chance(mean, np.full(box[0].shape[1], d), *box) for d in range(len(mean))
            )
            total += (
                np.reshape(found, (len(places), -1)).mean(axis=1) * reference.weights[own].sum()
            )
        return total / sizes


def _interpolate(table: Array, first: Array, second: Array) -> Array:
    """(draws, grid, grid) the joint chance, from the two separate ones (draws, grid).

    Each cell is split along its diagonal, so this is exact for independence and for lockstep alike.
    """
    x, y = (-np.log(own.clip(1e-300)) for own in (first, second))
    i, j = (np.searchsorted(_NODES, own, "right").clip(1, len(_NODES) - 1) - 1 for own in (x, y))
    a, b = ((own - _NODES[k]) / np.diff(_NODES)[k] for own, k in ((x, i), (y, j)))
    a, b, flat = a[:, :, None], b[:, None], table.ravel()
    row = np.arange(len(table))[:, None] * len(_NODES) + i
    corner = row[:, :, None] * len(_NODES) + j[:, None]
    near = flat[corner]
    far = flat[corner + len(_NODES) + 1]
    side = flat[corner + np.where(a > b, len(_NODES), 1)]
    logs = near + np.maximum(a, b) * (side - near) + np.minimum(a, b) * (far - side)
    return np.exp(np.minimum(logs, -np.maximum(x[:, :, None], y[:, None])))
