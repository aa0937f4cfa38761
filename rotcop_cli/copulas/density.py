"""The density of any rotation of any family, for kernels and for Python."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rotcop_cli import copulas
from rotcop_cli.copulas import rotation
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inline, interleaved, kernel, pasted

CLAYTON = copulas.FAMILIES.index("clayton")  # the default, which has some kernels of its own
_WORK_LINES = 5
_STRIDE = 16  # rows in one turn of an interleaved loop


class Rows(NamedTuple):
    """Rows made ready for one family. `work` is scratch, so a thread needs its own."""

    family: int
    m: int
    x: Array  # (2 m features, rows), from `rotation.coordinates`, and a few more for `padded`
    work: Array  # (_WORK_LINES, the most rows in one call, likewise)


def prepare(family: str, u: Array, most: int) -> Rows:
    m = u.shape[1]
    x = rotation.coordinates(copulas.family(family), np.vstack([u, np.full((_STRIDE, m), 0.5)]))
    return Rows(copulas.FAMILIES.index(family), m, x, np.zeros((_WORK_LINES, most + m + _STRIDE)))


@inline
def padded(rows: int) -> int:
    """A count of rows, rounded up: a few too many cost less than a vector loop's remainder."""
    unit = _STRIDE if (rows - 1) % _STRIDE >= 4 and rows > 8 else 4
    return (rows + unit - 1) // unit * unit


def _selector(index: int) -> Callable[[Rows, int, int, float, Array], None]:
    """An if-else chain over the families. Passing functions instead would defeat the cache."""
    this = copulas.family(copulas.FAMILIES[index]).log_density
    later = _selector(index + 1) if index + 1 < len(copulas.FAMILIES) else None

    def only(rows: Rows, corner: int, lo: int, excess: float, out: Array) -> None:
        this(rows.x, rows.m, corner, lo, excess, out, rows.work)

    def select(rows: Rows, corner: int, lo: int, excess: float, out: Array) -> None:
        if rows.family == index:
            this(rows.x, rows.m, corner, lo, excess, out, rows.work)
        else:
            later(rows, corner, lo, excess, out)  # type: ignore[misc]

    chosen = select if later else only
    chosen.__qualname__ = f"log_density_from_{index}"
    return pasted(chosen)


log_density = _selector(0)


@interleaved
def density(rows: Rows, corner: int, lo: int, excess: float, out: Array) -> None:
    """Fill `out` for the rows from `lo`. Densities are floored at exp(-700), never zero."""
    vector.use_widest()
    log_density(rows, corner, lo, excess, out)
    for i in range(out.size):
        out[i] = vector.exp(out[i])


@interleaved
def add_density(
    rows: Rows, corner: int, lo: int, excess: float, weight: float, line: Array, out: Array
) -> None:
    """Add `weight` times the density to `out`. The length of the scratch `line` counts the rows."""
    vector.use_widest()
    log_density(rows, corner, lo, excess, line)
    for i in range(line.size):
        out[i] += weight * vector.exp(line[i])


@kernel
def _log_densities(rows: Rows, corner: int, lo: int, excess: Array, out: Array) -> None:
    for line in range(excess.size):
        log_density(rows, corner, lo, excess[line], out[line])


def log_densities(rows: Rows, corner: int, lo: int, n: int, excess: Array) -> Array:
    """(values of excess, n) for n rows from `lo`, under one rotation."""
    out = np.empty((len(excess), n))
    _log_densities(rows, corner, lo, excess, out)
    return out
