"""How many of a step's rows each corner holds, given pi and theta."""

from numpy.random import Generator

from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner


@inner
def draw_counts(rng: Generator, f: Array, lo: int, pi: Array, left: Array, counts: Array) -> None:
    """Allocate the rows from `lo` all at once, keeping only the counts. `left` (n,) is scratch."""
    n = left.size
    vector.fill(left, 0.0)
    for k in range(pi.size):
        vector.add_scaled(pi[k], f[k, lo:], left)
    for i in range(n):
        left[i] *= rng.random()
    unplaced = n
    for k in range(pi.size - 1):
        weight, f_k, remaining = pi[k], f[k, lo:], 0
        for i in range(n):
            left[i] -= weight * f_k[i]
            remaining += left[i] >= 0.0
        counts[k], unplaced = unplaced - remaining, remaining
    counts[pi.size - 1] = unplaced
