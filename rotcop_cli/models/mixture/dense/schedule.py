"""How often a sweep tries each move: most where the warm-up mixed worst."""

from typing import NamedTuple

import numpy as np

from rotcop_cli.copulas.corners import digits
from rotcop_cli.models.mixture.dense.history import Window
from rotcop_cli.models.mixture.dense.independence import MOST_TRIES
from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.numerics import Array

FEWEST_SWEEPS, MOST_SWEEPS = 3, 24  # in an iteration; the warm-up has the fewest
PAIR_MOVES, PAIR_MOVES_BESIDE_INDEPENDENCE = 0.8, 0.18
INDEPENDENCE_ACCEPTED = 0.85  # in a step and sweep


class Schedule(NamedTuple):
    """How often each move is tried.

    `sweeps` is for an iteration, and the rest are means for one sweep.
    """

    sweeps: Array  # (1,)
    independence: Array  # (T,) independence proposals
    pair_moves: Array  # (T,) pair updates per corner
    rescales: Array  # (K,) the chance of a `rescale`
    transfers: Array  # (1,) pairs that `transfer_trials` tries
    counted: Array  # (1,) the chance that eta is drawn given allocation counts, and not given pi
    partners: Array  # (T, K) the relative chance of being a pair's second corner
    overall: Array  # (K,) the relative chance of being in a `transfer_trials`
    overlap: Array  # (K, K) the mean over pairs of variables of +1 or -1, as two corners agree


def initial_schedule(prior: MixturePrior, corners: tuple[str, ...], rows: int) -> Schedule:
    steps, components, m = len(prior.a), len(corners), len(corners[0])
    signs, has_trials = 2 * digits(corners) - 1, components > 1 and (prior.a.any() or prior.learn_a)
    # Counts cost a random number a row, and free eta the more, the fewer rows a step has.
    counted = 1.0 if prior.learn_a else min(12 * steps / max(rows, 1), 1.0)
    return Schedule(
        sweeps=np.array([FEWEST_SWEEPS]),
        independence=np.zeros(steps),
        pair_moves=np.full(steps, PAIR_MOVES),
        rescales=np.full(components, min(0.3, 3 / components)),
        transfers=np.array([0.25 * components * has_trials]),
        counted=np.array([counted * has_trials]),
        partners=np.ones((steps, components)),
        overall=np.ones(components),
        overlap=((signs @ signs.T) ** 2 - m) / (m * (m - 1)),
    )


def start_independence_moves(schedule: Schedule) -> None:
    schedule.independence[:], schedule.pair_moves[:] = 1.5, 0.2
    schedule.sweeps[0] = FEWEST_SWEEPS


def _autocorrelation_time(x: Array) -> Array:
    """The autocorrelation time in draws, were x (chain, draw, ...) an autoregression of order 1."""
    jumps = (np.diff(x, axis=1) ** 2).mean(axis=(0, 1))
    return np.clip(4 * x.var(axis=(0, 1)) / (jumps + 1e-12) - 1, 1, 100)


def allocate(schedule: Schedule, window: Window, acceptance: Array) -> None:
    """Share the effort among the moves, by how slowly each parameter mixed.

    It uses the draws since `start_independence_moves`, and the share (T,) of those moves that were
    accepted.
    """
    by_cell = np.hstack(
        [_autocorrelation_time(np.sqrt(window.pi)), _autocorrelation_time(np.log(window.excess))]
    )
    by_step = np.sort(by_cell)[:, -2:].mean(axis=1)
    of_beta, of_omega = (
        _autocorrelation_time(np.log(window.beta))[0],
        _autocorrelation_time(np.sqrt(window.omega))[0],
    )
    typical = np.quantile(by_step, 0.75)

    need, reliable = np.clip(by_step / typical, 0.6, 3), np.clip((acceptance - 0.05) / 0.2, 0, 1)
    tries = need * reliable * INDEPENDENCE_ACCEPTED / np.maximum(acceptance, 0.05)
    schedule.independence[:] = np.minimum(tries, MOST_TRIES)
    # The pair moves rescue a chain from wherever the fitted proposal gives too little weight.
    beside = max(PAIR_MOVES_BESIDE_INDEPENDENCE, 0.5 / len(of_beta))
    schedule.pair_moves[:] = need * (reliable * beside + (1 - reliable) * PAIR_MOVES)
    schedule.partners[:] = window.pi.mean(axis=(0, 1)) + 0.5 / len(of_beta)
    schedule.overall[:] = np.sqrt(schedule.partners.mean(axis=0)) * of_omega
    schedule.rescales[:] = np.clip(0.33 * (of_beta / typical) ** 1.5, 0.02, 1)
    if schedule.transfers[0]:
        behind = np.clip(of_omega.max() / typical, 0.3, 2.5)
        schedule.transfers[0] = 0.26 * len(of_omega) * behind**1.5

    # Most of an autocorrelation time loses little, and spares tests, draws and their scoring.
    shared = np.sqrt(typical * of_omega.max())
    slowest = FEWEST_SWEEPS * max(np.quantile(by_step, 0.9), shared)
    schedule.sweeps[0] = np.clip(round(0.7 * slowest), FEWEST_SWEEPS, MOST_SWEEPS)
