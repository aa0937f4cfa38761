"""What a seasonal margin's level, spread and skew are regressed on. Stored runs rely on this."""

import functools
import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rotcop_cli.data.times.timeline import DAY, YEAR
from rotcop_cli.margins.scaling import Occasions, Sample
from rotcop_cli.numerics import Array

LEVEL, SPREAD, SKEW = range(3)
_PRIOR_SD = (1.0, 0.25, 0.15)  # of a term in each, for a variable with a standard deviation of 1
_CROSSED = 0.2  # the factor on that, for a term that is the product of two
_MOST_HARMONICS, _ROWS_A_HARMONIC = (6, 4, 2), (40, 80, 500)
_YEARS_A_BEND, _ROWS_A_BEND, _MOST_BENDS = 22, 150, 3  # in the level's trend
_FEWEST_ROWS, _PLENTY_OF_ROWS = 5, 24  # for a unit to get a level; and its own season and trend


class Design(NamedTuple):
    matrix: Any  # (occasions, terms) sparse. The first term is the constant.
    prior_sd: Array  # (terms,)


@dataclass(frozen=True)
class Terms:
    cycles: Array  # (cycles,) their lengths in time; the season comes first
    harmonics: Array  # (3, cycles) how many of each act on the level, the spread and the skew
    knots: Array  # of the trend, in time. It has none if all rows have one time.
    units: Array  # those with a level and a spread of their own, sorted
    crossed: Array  # whether those also have a season and a trend of their own
    covariates: Array  # (2, covariates) their means and standard deviations

    def designs(self, at: Occasions) -> list[Design]:
        """The terms of the level, of the spread's log, and of the skew."""
        line = _spline(self.knots[:: max(len(self.knots) - 1, 1)], at.time)
        covariates = at.covariates
        covariates = np.nan_to_num((covariates - self.covariates[0]) / self.covariates[1])
        yearly = _waves(self.cycles[:1], self.harmonics[LEVEL, :1].clip(max=1), at.time)[0]
        drift, one = line[:, -1:] - line[:, :1], np.ones((len(at), 1))
        own = sparse.csr_array((len(at), 0))
        if len(self.units):
            place = np.searchsorted(self.units, at.unit).clip(max=len(self.units) - 1)
            known = (self.units[place] == at.unit) * 1.0, (np.arange(len(at)), place)
            own = sparse.csr_array(known, shape=(len(at), len(self.units)))

        crossed = [own * x[:, None] for x in (*yearly.T, *drift.T)] if self.crossed else []
        further: list[list[tuple[Any, Any]]] = [
            [(_spline(self.knots, at.time), 1), (covariates, 1), (own, 1)]
            + [(x, _CROSSED) for x in (yearly * drift if drift.size else drift, *crossed)],
            [(line, 1), (covariates, 1), (own, 1)],
            [],
        ]
        found = []
        for part, sd in enumerate(_PRIOR_SD):
            terms: list[tuple[Any, Any]] = [
                (one, 5),
                _waves(self.cycles, self.harmonics[part], at.time),
                *further[part],
            ]
            matrix = _side_by_side([x for x, _ in terms if x.shape[1]])
            factors = np.concatenate([np.broadcast_to(f, x.shape[1]) for x, f in terms])
            found.append(Design(matrix, sd * factors))
        return found

    def words(self) -> list[str]:
        """What the level follows."""
        names = {YEAR: "the time of year", 7 * DAY: "the day of the week", DAY: "the time of day"}
        found = ["the unit"] * bool(len(self.units))
        found += [names.get(int(length), "the season") for length in self.cycles]
        found += ["a slow trend" if len(self.knots) > 2 else "a trend"] * bool(len(self.knots))
        return found + ["the covariates"] * bool(self.covariates.size)


def terms_for(sample: Sample) -> Terms:
    """As many terms as the sample's rows and times can bear."""
    at, timeline, rows = sample.at, sample.timeline, len(sample.at)
    times = np.unique(at.time)
    apart, span = np.median(np.diff(times)) if len(times) > 1 else np.inf, np.ptp(times)
    if timeline.dated:
        cycles = [(YEAR, 6)] * bool(apart < YEAR / 2)
        cycles += [(7 * DAY, 3)] * bool(apart <= DAY and span > 200 * DAY)
        cycles += [(DAY, 4)] * bool(apart < DAY / 2)
    else:
        cycles = [(sample.cycle * timeline.stride, 6)] * (sample.cycle > 1)
    lengths, most = np.array(cycles, int).reshape(-1, 2).T
    borne = np.clip(len(times) // np.array(_ROWS_A_HARMONIC), [1, 0, 0], _MOST_HARMONICS)
    harmonics = np.minimum(borne[:, None], np.minimum(most, np.rint(lengths / apart) // 2))
    harmonics[SPREAD:, lengths == 7 * DAY] = 0

    years = timeline.years(times)
    bends = 0 if years is None else int(np.ptp(years) // _YEARS_A_BEND)
    count = 2 + min(bends, len(times) // _ROWS_A_BEND, _MOST_BENDS)
    units, sizes = np.unique(at.unit, return_counts=True)
    spread = at.covariates.std(axis=0) if rows else np.zeros(0)
    return Terms(
        lengths,
        harmonics.astype(int),
        np.linspace(times[0], times[-1], count if span else 0),
        units[(sizes >= _FEWEST_ROWS) & (len(units) > 1)],
        np.array(np.median(sizes) >= _PLENTY_OF_ROWS),
        np.array([at.covariates.mean(axis=0), np.where(spread > 0, spread, np.inf)]),
    )


def _side_by_side(blocks: list[Any]) -> Any:
    """Dense and sparse blocks as one sparse matrix. Each conversion takes long, so few are made."""
    runs = itertools.groupby(blocks, sparse.issparse)
    parts = [
        x for kept, run in runs for x in (run if kept else [sparse.csr_array(np.hstack([*run]))])
    ]
    return sparse.hstack(parts, "csr") if len(parts) > 1 else parts[0]


def _waves(cycles: Array, counts: Array, time: Array) -> tuple[Array, Array]:
    """(occasions, waves) cosines and sines, and the factor on each one's prior, which falls."""
    lengths = np.repeat(cycles, counts)
    orders = np.concatenate([np.zeros(0), *(np.arange(1, count + 1) for count in counts)])
    angles = 2 * np.pi * orders * (time[:, None] % lengths) / lengths
    return np.hstack([np.cos(angles), np.sin(angles)]), np.tile(1 / orders, 2)


@functools.cache
def _unit_splines(count: int) -> Any:
    from scipy.interpolate import CubicSpline

    return CubicSpline(np.linspace(0, 1, count), np.eye(count), 0, "natural")


def _spline(knots: Array, time: Array) -> Array:
    """(occasions, knots) natural cubic splines, each 1 at its knot. They go on straight."""
    if not len(knots):
        return np.zeros((len(time), 0))
    place, spline = (time - knots[0]) / np.ptp(knots), _unit_splines(len(knots))
    within = place.clip(0, 1)
    return np.asarray(spline(within) + spline(within, 1) * (place - within)[:, None])
