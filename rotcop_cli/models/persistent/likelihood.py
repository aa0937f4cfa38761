"""The likelihood of the persistent model's series, which are K log weights and then K for theta.

The table of densities is the surrogate. It is cheap, and gives a gradient for any family.
"""

from typing import NamedTuple

from rotcop_cli.copulas import mixture
from rotcop_cli.kernels.theta_table import Cache, refresh, step_slopes
from rotcop_cli.models.rotations.problem import Data
from rotcop_cli.numerics import Array, vector
from rotcop_cli.numerics.jit import inner, interleaved


class Likelihood(NamedTuple):
    data: Data
    cache: Cache
    excess_max: float
    pi: Array  # (T, K) scratch, like the next
    excess: Array
    scratch: Array  # (2, rows in a step)


@interleaved
def _find_parameters(of: Likelihood, values: Array) -> None:
    """Fill pi and the excess, as `PersistentPrior.weights_and_excess` gives them."""
    pi, excess, components = of.pi, of.excess, of.pi.shape[1]
    for t in range(len(pi)):
        for k in range(components):
            pi[t, k], excess[t, k] = values[t, k], values[t, components + k]
    for i in range(pi.size):
        pi.flat[i], power = vector.exp(pi.flat[i]), vector.exp(excess.flat[i])
        excess.flat[i] = power / (1.0 + power / of.excess_max)
    for t in range(len(pi)):
        inverse = 1.0 / vector.total(pi[t])
        for k in range(components):
            pi[t, k] *= inverse


@inner
def log_likelihood(of: Likelihood, values: Array, constants: Array, exact: bool) -> float:
    _find_parameters(of, values)
    if not exact:
        return refresh(of.cache, of.pi, of.excess)
    rows, starts, codes = of.data
    return mixture.log_likelihood(rows, starts, codes, of.pi, of.excess, of.scratch)


@inner
def slopes(
    of: Likelihood, values: Array, constants: Array, exact: bool, out: Array, on_constants: Array
) -> float:
    """The gradient is always the table's, which is close to the true one everywhere."""
    _find_parameters(of, values)
    for t in range(len(values)):
        step_slopes(of.cache, t, of.pi[t], of.excess[t], out[t])
        for k, excess in enumerate(of.excess[t]):
            out[t, of.pi.shape[1] + k] *= excess * (1.0 - excess / of.excess_max)
    return 0.0
