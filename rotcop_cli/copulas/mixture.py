"""The density of a mixture of rotations, for many draws of its parameters."""

import numpy as np

from rotcop_cli.copulas.density import Rows, add_density, padded, prepare
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner, interleaved, kernel

# Corners lighter than this are skipped. The posterior probability that any row belongs to one
# is of the same order, far below Monte Carlo error.
NEGLIGIBLE_WEIGHT = 1e-12


@interleaved
def _take_logs(x: Array, out: Array) -> None:
    vector.use_widest()
    for i in range(out.size):
        out[i] = vector.log(x[i])


@kernel
def _mix(rows: Rows, codes: Array, pi: Array, excess: Array, scratch: Array, out: Array) -> None:
    mix, line = scratch[0, : padded(out.shape[1])], scratch[1, : padded(out.shape[1])]
    for draw in range(len(pi)):
        vector.fill(mix, 0.0)
        for k in range(codes.size):
            if pi[draw, k] > NEGLIGIBLE_WEIGHT:
                add_density(rows, codes[k], 0 * k, excess[draw, k], pi[draw, k], line, mix)
        _take_logs(mix, out[draw])


def log_density(family: str, codes: Array, pi: Array, excess: Array, u: Array) -> Array:
    """(draws, rows) the mixture's log density, from pi and excess (draws, K) and u (rows, m)."""
    out = np.zeros((len(pi), len(u)))
    pi, excess = (np.array(x, dtype=np.float64, order="C") for x in (pi, excess))
    rows = prepare(family, u, len(u))
    _mix(rows, codes, pi, excess, np.zeros_like(rows.work[:2]), out)
    return out


@inner
def log_likelihood(
    rows: Rows, starts: Array, codes: Array, pi: Array, excess: Array, scratch: Array
) -> float:
    """The log likelihood of all steps, from pi and excess (T, K).

    `scratch` is shaped like `rows.work[:2]`.
    """
    total = 0.0
    for t in range(len(pi)):
        n = starts[t + 1] - starts[t]
        mix, line = scratch[0, : padded(n)], scratch[1, : padded(n)]
        vector.fill(mix, 0.0)
        for k in range(codes.size):
            add_density(rows, codes[k], starts[t], excess[t, k], pi[t, k], line, mix)
        total += vector.sum_log(mix[:n], 0.0, mix, 0.0, mix)
    return total
