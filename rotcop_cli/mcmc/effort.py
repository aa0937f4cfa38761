"""Spend the dense sweep's time on the moves that pay, and where the warm-up mixed worst."""

from typing import NamedTuple

import numpy as np

from rotcop_cli.copulas.corners import digits
from rotcop_cli.mcmc.moves.redraw import MOST_TRIES
from rotcop_cli.mcmc.pilot import Looks
from rotcop_cli.model.spec import MixturePrior
from rotcop_cli.numerics import Array

FEWEST_SWEEPS, MOST_SWEEPS = 3, 24  # in an iteration; the warm-up has the fewest
VISITS, VISITS_BESIDE_REDRAWS = 0.8, 0.18
REDRAWS_ACCEPTED = 0.85  # in a step and sweep


class Effort(NamedTuple):
    """Only `sweeps` is for an iteration. The other amounts are for one sweep, on average."""

    sweeps: Array  # (1,)
    redraws: Array  # (T,) proposals from the guide
    visits: Array  # (T,) pair updates per corner
    rescales: Array  # (K,) the chance of a `rescale`
    handovers: Array  # (1,) pairs that `hand_over` visits
    counted: Array  # (1,) the chance that eta is drawn given allocation counts, and not given pi
    partners: Array  # (T, K) the relative chance of being a pair's second corner
    overall: Array  # (K,) the relative chance of being in a `hand_over`
    overlap: Array  # (K, K) the mean over pairs of variables of +1 or -1, as two corners agree


def unguided_effort(prior: MixturePrior, corners: tuple[str, ...], rows: int) -> Effort:
    steps, components, m = len(prior.a), len(corners), len(corners[0])
    signs, has_trials = 2 * digits(corners) - 1, components > 1 and (prior.a.any() or prior.learn_a)
    # Counts cost a random number a row, and free eta the more, the fewer rows a step has.
    counted = 1.0 if prior.learn_a else min(12 * steps / max(rows, 1), 1.0)
    return Effort(
        sweeps=np.array([FEWEST_SWEEPS]),
        redraws=np.zeros(steps),
        visits=np.full(steps, VISITS),
        rescales=np.full(components, min(0.3, 3 / components)),
        handovers=np.array([0.25 * components * has_trials]),
        counted=np.array([counted * has_trials]),
        partners=np.ones((steps, components)),
        overall=np.ones(components),
        overlap=((signs @ signs.T) ** 2 - m) / (m * (m - 1)),
    )


def try_the_guide(effort: Effort) -> None:
    effort.redraws[:], effort.visits[:] = 1.5, 0.2


def _slowness(x: Array) -> Array:
    """The autocorrelation time in looks, were x (chain, look, ...) an autoregression of order 1."""
    jumps = (np.diff(x, axis=1) ** 2).mean(axis=(0, 1))
    return np.clip(4 * x.var(axis=(0, 1)) / (jumps + 1e-12) - 1, 1, 100)


def allocate(effort: Effort, looks: Looks, acceptance: Array) -> None:
    """From looks taken after `try_the_guide`, and the share (T,) of its proposals accepted."""
    by_cell = np.hstack([_slowness(np.sqrt(looks.pi)), _slowness(np.log(looks.excess))])
    by_step = np.sort(by_cell)[:, -2:].mean(axis=1)
    of_beta, of_omega = _slowness(np.log(looks.beta))[0], _slowness(np.sqrt(looks.omega))[0]
    typical = np.quantile(by_step, 0.75)

    need, guided = np.clip(by_step / typical, 0.6, 3), np.clip((acceptance - 0.05) / 0.2, 0, 1)
    tries = need * guided * REDRAWS_ACCEPTED / np.maximum(acceptance, 0.05)
    effort.redraws[:] = np.minimum(tries, MOST_TRIES)
    # The pair moves rescue a chain from wherever the guide gives too little weight.
    beside = max(VISITS_BESIDE_REDRAWS, 0.5 / len(of_beta))
    effort.visits[:] = need * (guided * beside + (1 - guided) * VISITS)
    effort.partners[:] = looks.pi.mean(axis=(0, 1)) + 0.5 / len(of_beta)
    effort.overall[:] = np.sqrt(effort.partners.mean(axis=0)) * of_omega
    effort.rescales[:] = np.clip(0.33 * (of_beta / typical) ** 1.5, 0.02, 1)
    if effort.handovers[0]:
        behind = np.clip(of_omega.max() / typical, 0.3, 2.5)
        effort.handovers[0] = 0.26 * len(of_omega) * behind**1.5

    # Most of an autocorrelation time loses little, and spares tests, draws and their scoring.
    shared = np.sqrt(typical * of_omega.max())
    slowest = FEWEST_SWEEPS * max(np.quantile(by_step, 0.9), shared)
    effort.sweeps[0] = np.clip(round(0.7 * slowest), FEWEST_SWEEPS, MOST_SWEEPS)
