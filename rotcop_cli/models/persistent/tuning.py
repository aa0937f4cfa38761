"""What a warm-up's draws say about the posterior's shape: its whitening, mass and time scale."""

import numpy as np

from rotcop_cli.models.persistent import latent
from rotcop_cli.models.persistent.series import SeriesPrior
from rotcop_cli.numerics import Array

MOST_TIED, TIED_HARMONICS = 96, 2
SHRINK = 0.3  # draws for each tied coordinate, of a prior in which they are independent

# Of a trajectory, where the mass has made every direction's spread about 1.
FIRST_DURATION, LONGEST = 3.2, 7.0
_EASY = 1.8  # the slowest autocorrelation time that a duration about right leaves


def _steepest(slopes: Array, unit: Array) -> Array:
    """b (S,), along which the slopes (S, cases) vary most, in steps of `unit` (S,)."""
    scaled = slopes * unit[:, None]
    b = scaled[:, np.argmax(np.sum(scaled**2, axis=0))]
    for _ in range(8):  # the power method
        b = scaled @ (b @ scaled)
        b /= np.linalg.norm(b) + 1e-300
    return b / unit


def whitening(
    prior: SeriesPrior, position: Array, value: Array, slope: Array
) -> tuple[Array, Array]:
    """b (S,), and p and h (lines, 2). `value` and its `slope` are (draws, S, T)."""
    at, group, fixed = latent.normals(prior, position), prior.group, len(prior.regressors)
    unit, some = prior.scale_sd[group], slope[:: 1 + len(slope) // 50]
    b = _steepest(np.hstack(list(some - slope.mean(axis=0))), unit)

    # Levels and waves come first, so what is known of them is their posterior less their prior.
    size = np.empty((len(position), len(group), fixed + len(prior.waves)))
    size[..., :fixed] = prior.regressor_sd[group]
    size[..., fixed:] = (unit * at.shared[:, group, latent.SEASON_SCALE])[..., None]
    pinned = b @ (size * at.own[..., : size.shape[2]])
    after, before = pinned.var(axis=0), np.mean(b**2 @ size**2, axis=0)
    precision = np.maximum(1 / (after + 1e-12) - 1 / (before + 1e-12), 0)
    steady = np.column_stack([precision, precision * pinned.mean(axis=0)])

    # A step's slope along b falls by p for each unit of b times its values.
    y, along = b @ value, (b * unit**2) @ slope
    fall = np.mean(along * (y.mean(axis=0) - y), axis=0) / (y.var(axis=0) + 1e-12)
    precision = np.maximum(fall, 0)
    recent = np.column_stack([precision, along.mean(axis=0) + precision * y.mean(axis=0)])
    return b, np.vstack([steady, recent])


def tied_coordinates(prior: SeriesPrior) -> Array:
    """Those that act on all steps at once, and so get a full mass matrix, while there is room."""
    index = latent.normals(prior, np.arange(latent.dimension(prior)))
    fixed, harmonics = len(prior.regressors), len(prior.waves) // 2
    slow = [
        fixed + h + half * harmonics for h in range(harmonics)[:TIED_HARMONICS] for half in (0, 1)
    ]
    shared = index.flat[index.own.size :]
    columns = [*range(fixed), *slow][: (MOST_TIED - len(shared)) // len(index.own)]
    return np.r_[shared, index.own[:, columns].ravel()]


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-9) ** exponent @ vectors.T


def mass(point: Array, force: Array, tied: Array, settled: bool) -> tuple[Array, Array]:
    """`spread` and `mixing`, from (chains, draws, coordinates).

    The mass lies midway between the inverse covariance of the positions, under which all directions
    would mix alike, and the covariance of the gradients, under which all would take steps alike.
    Until the chains have `settled`, each is measured about its own mean, and nothing is tied.
    """
    both = np.array([point, force], float)
    both = (both - both.mean(axis=(1, 2) if settled else 2, keepdims=True)).reshape(
        2, -1, both.shape[-1]
    )
    of_position, of_gradient = np.maximum(np.mean(both**2, axis=1), 1e-9)
    spread, draws = np.minimum((of_position / of_gradient) ** 0.25, 1), both.shape[1]
    if not settled:
        return spread, np.eye(len(tied))
    scaled = both[..., tied] * np.array([1 / spread[tied], spread[tied]])[:, None]
    covariance = scaled.transpose(0, 2, 1) @ scaled / draws
    covariance *= np.where(np.eye(len(tied)), 1, draws / (draws + SHRINK * len(tied)))
    root = _power(covariance[0], 0.5)
    mixing = _power(root @ _power(root @ covariance[1] @ root, -0.5) @ root, 0.5)
    return spread, (mixing + mixing.T) / 2


def duration(prior: SeriesPrior, position: Array, value: Array, apart: int) -> float:
    """From (chains, draws, ...), that many trajectories of the `FIRST_DURATION` apart.

    The slowest series move as a random walk does, whose time falls with the square of its steps.
    """
    weights, rest = np.split(value, [prior.first[1]], axis=2)
    weights = weights - weights.mean(axis=2, keepdims=True)  # which the softmax ignores
    x = np.concatenate([x.reshape(*x.shape[:2], -1) for x in (weights, rest)], axis=2)
    times = 4 * x.var(axis=(0, 1)) / (np.mean(np.diff(x, axis=1) ** 2, axis=(0, 1)) + 1e-12) - 1
    slowest = max(np.quantile(times, 0.98), 1)
    slowest += (apart - 1) * (slowest - 1)
    return float(np.clip(FIRST_DURATION * np.sqrt(slowest / _EASY), FIRST_DURATION, LONGEST))
