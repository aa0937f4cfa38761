"""Score each row with its whole block left out: all rows of the same and of neighbouring times.

Where rows depend on each other, leaving out one row leaves its likes in, which rewards a fit that
follows their noise. Leaving out a block multiplies the posterior by exp(-the block's log
likelihood). To first order, that lowers a row's log predictive density by the posterior covariance
of its log density with the block's. Importance sampling would be exact, but its weights fail for
just the overconfident fits that this score must expose.
"""

import numpy as np

from rotcop_cli.numerics import Array

MOST_BINS = 64  # in a step; more times than this share a bin with their neighbours
_MOST_SHARE = 0.5  # of a step's times, in one block


def time_bins(when: Array, reach: int) -> tuple[Array, Array]:
    """Each of a step's rows' bin, and (bins, bins) whether one bin lies in another's block.

    A block reaches so many distinct times to either side.
    """
    times, place = np.unique(when, return_inverse=True)
    bins = np.arange(min(len(times), MOST_BINS))
    reach = min(round(reach * len(bins) / len(times)), int(_MOST_SHARE * len(bins) - 1) // 2)
    return place * len(bins) // len(times), abs(bins[:, None] - bins) <= max(reach, 0)


def penalties(sums: Array, powers: Array, bin_of: Array, in_block: Array) -> Array:
    """(rows,) by how much each row's log predictive density falls without its block.

    The log likelihood is a sum of terms, which are independent in the posterior and have these
    `powers` in it. `sums` (terms, draws, bins) holds each term's sum over each bin's rows.
    """
    centred, sizes = sums - sums.mean(axis=1, keepdims=True), np.bincount(bin_of)
    covariance = powers @ np.sum(centred * (centred @ in_block), axis=1) / max(sums.shape[1] - 1, 1)
    # A large block moves its step's posterior further than first order says. This factor is exact
    # for a normal mean that rests on the step's rows alone, and errs on the safe side otherwise.
    share = np.minimum(sizes @ in_block / sizes.sum(), _MOST_SHARE)
    return np.asarray(covariance * (1 - share / 2) / (1 - share) ** 2 / sizes)[bin_of]
