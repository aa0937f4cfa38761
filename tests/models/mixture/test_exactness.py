"""Every sampler of the paper's model is exact, and the test can tell when one is not."""

from itertools import pairwise

import numpy as np
import pytest
from joint import LIMIT, STARTS, STEP, Model, draw_rows, fit_statistics, flat, worst_z

from rotcop_cli.copulas import corners
from rotcop_cli.models.mixture.dense.sampler import DenseSampler
from rotcop_cli.models.mixture.gibbs.sampler import GibbsSampler
from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.models.mixture.sparse.sampler import SparseSampler
from rotcop_cli.models.rotations.problem import Problem


def mixture_model(m, family="clayton", chosen=None, learn_a=False):
    """With seasonal lags, unequal a_t, unequal priors, and a bound that rejects most draws."""
    names = tuple(chosen or corners.all_corners(m))
    uneven = np.linspace(0.7, 1.6, len(names))
    prior = MixturePrior(
        base=1.3 * uneven / uneven.sum(),
        a=np.array([2, 0, 3, 1, 4]) * (len(names) > 1),
        lags=np.array([0, 1, 3]),
        d=uneven,
        e=2 + uneven[::-1],
        g=2 * uneven[::-1],
        excess_max=3.0,
        learn_a=learn_a,
        mu_shape=2.0,
        mu_rate=0.8,
    )
    return Model(prior, family, names)


def draw_mixture_prior(rng, prior):
    steps, components = len(prior.a), len(prior.base)
    beta, excess = np.zeros(components), np.full((steps, components), np.inf)
    while (again := (excess > prior.excess_max).any(axis=0)).any():
        beta[again] = rng.gamma(prior.e, 1 / prior.g)[again]
        excess[:, again] = rng.gamma(prior.d, 1 / beta, excess.shape)[:, again]
    omega, mu = (
        np.maximum(rng.dirichlet(prior.base), 1e-300),
        rng.gamma(prior.mu_shape, 1 / prior.mu_rate, 1),
    )
    eta = rng.multinomial(rng.poisson(mu, steps) if prior.learn_a else prior.a, omega)
    lagged = np.array([sum(eta[t - lag] for lag in prior.lags if lag <= t) for t in range(steps)])
    pi = np.array([rng.dirichlet(prior.base + own) for own in lagged])
    return {
        "pi": pi, "excess": excess, "beta": beta, "log_omega": np.log(omega), "eta": eta,
        "lagged": lagged, "pooled": eta.sum(axis=0), "mu": mu,
    }  # fmt: skip


def mixture_replicate(kind, model, iterations, prepare=None, **problem):
    def statistics(state, u):
        omega, pi, eta = np.exp(state.log_omega), state.pi, state.eta
        return flat(
            *fit_statistics(model, pi, state.excess, u), np.log(state.beta), omega,
            (omega**2).sum(), (eta**2).sum(),
            state.beta * state.excess.mean(axis=0), eta.sum(axis=0), eta.sum(axis=1),
            (eta * pi).sum(), (eta[:-3] * pi[3:]).sum(), (eta * omega).sum(), (pi * omega).sum(),
            state.mu, state.mu * eta.sum(),
        )  # fmt: skip

    def replicate(rng):
        truth = draw_mixture_prior(rng, model.prior)
        z, u = draw_rows(rng, model, truth["pi"], truth["excess"])
        sampler = kind(Problem(*model, u, STARTS, **problem), rng)
        truth |= {"z": z, "counts": np.zeros_like(truth["eta"])}
        np.add.at(truth["counts"], (STEP, z), 1)
        for name, array in sampler.arrays().items():
            array[...] = truth.get(name, array)
        if prepare:
            prepare(sampler)
        before = statistics(sampler.state, u)
        sampler.advance(iterations)
        sampler.draw()
        return statistics(sampler.state, u) - before

    return replicate


def odd_proposal(sampler):
    """Any proposal must do, so this one ignores the rows, and differs in each cell."""
    rng, (counts, rates, curves) = np.random.default_rng(0), sampler.proposal
    counts[:] = rng.choice([0, 0.5, 2], counts.shape)
    rates[:] = np.exp(rng.uniform(-1, 1, rates.shape))
    curves[..., 0] = rng.uniform(-0.8, 0.2, curves.shape[:-1])
    curves[..., 1] = rng.uniform(0.7, 1, curves.shape[:-1]) * np.geomspace(1, 0.3, curves.shape[2])
    curves[..., 2] = rng.uniform(0.7, 1, curves.shape[:-1]) * np.geomspace(1, 0.2, curves.shape[2])


def uneven_schedule(sampler):
    odd_proposal(sampler)
    schedule = sampler.schedule
    schedule.pair_moves[:], schedule.independence[:] = [0.5, 1, 1.7, 0.6, 0], [1.5, 1, 0, 4, 0.4]
    schedule.partners[:] = schedule.overall[:] = np.linspace(1, 3, len(schedule.overall))
    schedule.rescales[:], schedule.transfers[:] = 0.7, 2.5 * schedule.transfers
    schedule.counted[:] = 0.5


def only(**amounts):
    """One move, so that no other can mend its error. The draws of beta and eta remain."""

    def prepare(sampler):
        odd_proposal(sampler)
        for name in ("independence", "pair_moves", "rescales", "transfers", "counted"):
            getattr(sampler.schedule, name)[:] = amounts.get(name, 0)

    return prepare


def bad_table(sampler):
    """Each corner's densities are too high by a factor of its own, which grows with theta."""
    uneven_schedule(sampler)
    table = sampler.workspace.cache.table
    tilt = 1 + 0.3 * np.outer(np.arange(table.components), np.linspace(0, 1, table.nodes))
    for (lo, hi), n in zip(pairwise(table.starts * tilt.size), table.sizes, strict=True):
        table.values[lo:hi].reshape(*tilt.shape, (hi - lo) // tilt.size)[..., :n] *= tilt[..., None]


def short_list(sampler):
    short = sampler.allocations.short._replace(chance=0.3)
    sampler.allocations = sampler.allocations._replace(short=short)


def as_for_many_corners(sampler):
    short_list(sampler)
    sampler.scans = 1


CASES = {
    "dense m=2": (DenseSampler, mixture_model(2), 3, uneven_schedule),
    "dense m=3": (DenseSampler, mixture_model(3), 3, uneven_schedule),
    "dense, independence": (DenseSampler, mixture_model(2), 4, only(independence=4)),
    "dense, pairs": (DenseSampler, mixture_model(2), 3, only(pair_moves=1)),
    "dense, rescales": (DenseSampler, mixture_model(2), 4, only(rescales=1)),
    "dense, transfers": (DenseSampler, mixture_model(2), 4, only(transfers=8)),
    "dense, counts": (DenseSampler, mixture_model(2), 4, only(counted=1)),
    "dense, a bad table": (DenseSampler, mixture_model(2), 8, bad_table),
    "dense, learned a": (DenseSampler, mixture_model(2, learn_a=True), 3, uneven_schedule),
    "dense gumbel": (DenseSampler, mixture_model(2, "gumbel"), 3, uneven_schedule),
    "dense joe, some corners": (
        DenseSampler,
        mixture_model(3, "joe", ["000", "011", "100"]),
        3,
        uneven_schedule,
    ),
    "single": (DenseSampler, mixture_model(2, chosen=["00"]), 3, uneven_schedule),
    "sparse m=2": (SparseSampler, mixture_model(2), 15, as_for_many_corners),
    "sparse, whole lists": (SparseSampler, mixture_model(3), 8, lambda sampler: None),
    "sparse m=3, learned a": (SparseSampler, mixture_model(3, learn_a=True), 15, short_list),
    "sparse m=4, four groups": (SparseSampler, mixture_model(4), 15, short_list),
    "sparse joe, some corners": (
        SparseSampler,
        mixture_model(3, "joe", ["000", "011", "100"]),
        15,
        None,
    ),
    "gibbs m=2": (GibbsSampler, mixture_model(2), 25, None),
    "gibbs m=3": (GibbsSampler, mixture_model(3), 25, None),
}


@pytest.mark.parametrize(
    ("case", "count"),
    [
        *((case, 1000) for case in ("dense m=2", "dense, learned a", "dense, a bad table")),
        *(pytest.param(case, 15_000, marks=pytest.mark.slow) for case in CASES),
    ],
)
def test_mixture_samplers(case, count):
    assert worst_z(mixture_replicate(*CASES[case]), count) < LIMIT


class WrongShape(GibbsSampler):
    """Adds a draw of beta that counts one step too many."""

    def advance(self, iterations):
        prior, state = self.prior, self.state
        for _ in range(iterations):
            super().advance(1)
            rate = prior.g + state.excess.sum(axis=0)
            state.beta[:] = self.rng.gamma(prior.e + (len(prior.a) + 1) * prior.d, 1 / rate)


class Uncorrected(DenseSampler):
    """Trusts the table."""

    def advance(self, iterations):
        for _ in range(iterations):
            self.rollback.gap[0] = -np.inf
            super().advance(1)


@pytest.mark.slow
def test_a_wrong_move_is_caught():
    assert worst_z(mixture_replicate(WrongShape, mixture_model(2), 5), 1000) > 2 * LIMIT


@pytest.mark.slow
def test_an_uncorrected_table_is_caught():
    assert worst_z(mixture_replicate(Uncorrected, mixture_model(2), 8, bad_table), 1000) > LIMIT
