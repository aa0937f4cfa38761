"""Rows that a file holds more than once, as overlapping exports and careless joins leave them.

A copy would count as further evidence. But rounded values also make equal rows by chance, and
those must stay. So a row is dropped only where chance cannot explain it.
"""

import numpy as np

from rotcop_cli.data.rows.readings import Readings, keys, order_of
from rotcop_cli.numerics import Array

_BEYOND_CHANCE = 12  # distinct rows whose counts have a common factor


def copies(rows: Readings, one_variable_each: bool) -> Array:
    """(rows,) true for each row that only repeats another of the same time and unit."""
    reading = keys(rows.when, rows.unit, *(np.isnan(rows.values).T if one_variable_each else ()))
    if not _may_repeat(reading, rows.values):
        return np.zeros(len(reading), bool)
    content = keys(reading, *rows.values.T, *rows.side.T)
    order = order_of(content)
    starts = np.flatnonzero(np.diff(content[order], prepend=-1))
    counts, first = np.diff(starts, append=len(order)), order[starts]
    kept = _true_counts(counts, reading[first], rows.values[first])
    is_copy = np.empty(len(order), bool)
    is_copy[order] = np.arange(len(order)) >= np.repeat(starts + kept, counts)
    return is_copy


def _may_repeat(reading: Array, values: Array) -> bool:
    """Whether any two rows have the same hash. This spares most files the sorting."""
    digest = reading.astype(np.uint64)
    for column in np.nan_to_num(values + 0.0, nan=-np.pi).T:
        digest = (digest ^ digest >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15)
        digest += column.view(np.uint64)
    return bool((np.diff(np.sort(digest)) == 0).any())


def _true_counts(counts: Array, reading: Array, values: Array) -> Array:
    """How often each distinct row was really observed. They come sorted by time and unit."""
    starts = np.flatnonzero(np.diff(reading, prepend=-1))
    distinct = np.diff(starts, append=len(reading))  # rows of each time and unit
    # A file with one row for each time and unit, such as a series, can have no second.
    if np.median(np.add.reduceat(counts, starts)) == 1 or np.mean(distinct == 1) > 0.99:
        return np.where(np.repeat(distinct, distinct) <= 2, 1, counts)

    # All rows of a time, or of the file, may be there twice or more.
    overall = np.gcd.reduce(counts) if len(counts) >= _BEYOND_CHANCE else 1
    factor = np.where(distinct >= _BEYOND_CHANCE, np.gcd.reduceat(counts, starts), overall)
    counts = counts // np.repeat(factor, distinct)

    # Values that are written so finely that no other row has them do not repeat by chance.
    unique = np.array([_is_unique(column) for column in values.T])
    repeated = counts[unique.all(axis=0)] > 1
    wholesale = repeated.sum() >= _BEYOND_CHANCE and repeated.mean() > 0.05
    return np.where(unique.any(axis=0) & wholesale, 1, counts)


def _is_unique(column: Array) -> Array:
    _, which, counts = np.unique(column, return_inverse=True, return_counts=True)
    return np.asarray(counts[which] == 1)


def revised(rows: Readings) -> int:
    """How many times of a unit have several rows, in a file where most have one; else 0."""
    counts = np.unique(keys(rows.when, rows.unit), return_counts=True)[1]
    several = int(np.sum(counts > 1))
    return several if 2 * several < len(counts) else 0
