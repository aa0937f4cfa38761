"""Every sampler is exact, and the test can tell when one is not."""

from itertools import pairwise

import joint
import numpy as np
import pytest
from joint import LIMIT, mixture_model, mixture_replicate, worst_z

from rotcop_cli.copulas.corners import all_corners
from rotcop_cli.mcmc.dense import DenseSampler
from rotcop_cli.mcmc.gaussian import GaussianSampler
from rotcop_cli.mcmc.gibbs import GibbsSampler
from rotcop_cli.mcmc.persistent import PersistentSampler
from rotcop_cli.mcmc.sparse import SparseSampler
from rotcop_cli.model.spec import GaussianPrior, Model, PersistentPrior

replicates = pytest.mark.parametrize("count", [1000, pytest.param(15_000, marks=pytest.mark.slow)])


def odd_guide(sampler):
    """Any guide must do, so this one is the same whatever the rows, and different in each cell."""
    rng, (counts, rates, curves) = np.random.default_rng(0), sampler.guide
    counts[:] = rng.choice([0, 0.5, 2], counts.shape)
    rates[:] = np.exp(rng.uniform(-1, 1, rates.shape))
    curves[..., 0] = rng.uniform(-0.8, 0.2, curves.shape[:-1])
    curves[..., 1] = rng.uniform(0.7, 1, curves.shape[:-1]) * np.geomspace(1, 0.3, curves.shape[2])
    curves[..., 2] = rng.uniform(0.7, 1, curves.shape[:-1]) * np.geomspace(1, 0.2, curves.shape[2])


def uneven_effort(sampler):
    odd_guide(sampler)
    effort = sampler.effort
    effort.visits[:], effort.redraws[:] = [0.5, 1, 1.7, 0.6, 0], [1.5, 1, 0, 4, 0.4]
    effort.partners[:] = effort.overall[:] = np.linspace(1, 3, len(effort.overall))
    effort.rescales[:], effort.handovers[:] = 0.7, 2.5 * effort.handovers
    effort.counted[:] = 0.5


def only(**amounts):
    """One move, so that no other can mend its error. The draws of beta and eta remain."""

    def prepare(sampler):
        odd_guide(sampler)
        for name in ("redraws", "visits", "rescales", "handovers", "counted"):
            getattr(sampler.effort, name)[:] = amounts.get(name, 0)

    return prepare


def bad_table(sampler):
    """Each corner's densities are too high by a factor of its own, which grows with theta."""
    uneven_effort(sampler)
    table = sampler.kit.cache.table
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
    "dense m=2": (DenseSampler, mixture_model(2), 3, uneven_effort),
    "dense m=3": (DenseSampler, mixture_model(3), 3, uneven_effort),
    "dense, redraws": (DenseSampler, mixture_model(2), 4, only(redraws=4)),
    "dense, pairs": (DenseSampler, mixture_model(2), 3, only(visits=1)),
    "dense, rescales": (DenseSampler, mixture_model(2), 4, only(rescales=1)),
    "dense, handovers": (DenseSampler, mixture_model(2), 4, only(handovers=8)),
    "dense, counts": (DenseSampler, mixture_model(2), 4, only(counted=1)),
    "dense, a bad table": (DenseSampler, mixture_model(2), 8, bad_table),
    "dense, learned a": (DenseSampler, mixture_model(2, learn_a=True), 3, uneven_effort),
    "dense gumbel": (DenseSampler, mixture_model(2, "gumbel"), 3, uneven_effort),
    "dense joe, some corners": (
        DenseSampler,
        mixture_model(3, "joe", ["000", "011", "100"]),
        3,
        uneven_effort,
    ),
    "single": (DenseSampler, mixture_model(2, chosen=["00"]), 3, uneven_effort),
    "sparse m=2": (SparseSampler, mixture_model(2), 15, as_for_many_corners),
    "sparse m=3, learned a": (SparseSampler, mixture_model(3, learn_a=True), 15, short_list),
    "sparse joe, some corners": (
        SparseSampler,
        mixture_model(3, "joe", ["000", "011", "100"]),
        15,
        None,
    ),
    "gibbs m=2": (GibbsSampler, mixture_model(2), 25, None),
    "gibbs m=3": (GibbsSampler, mixture_model(3), 25, None),
}


@replicates
@pytest.mark.parametrize("case", CASES)
def test_mixture_samplers(case, count):
    assert worst_z(mixture_replicate(*CASES[case]), count) < LIMIT


@replicates
@pytest.mark.parametrize(("m", "family", "per_octave"), [(2, "clayton", 6), (3, "gumbel", 1)])
def test_persistent_sampler(m, family, per_octave, count):
    model = Model(PersistentPrior(3, 6.0), family, tuple(all_corners(m)))
    replicate = joint.persistent_replicate(PersistentSampler, model, 3, per_octave=per_octave)
    assert worst_z(replicate, count) < LIMIT


@replicates
@pytest.mark.parametrize("period", [0, 1, 2])
def test_gaussian_sampler(period, count):
    prior = GaussianPrior(
        period, coefficient_precision=12.0, precision_shape=4.0, precision_rate=0.5
    )
    assert worst_z(joint.gaussian_replicate(GaussianSampler, prior, 20), count) < LIMIT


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
            self.record.gap[0] = -np.inf
            super().advance(1)


def test_a_wrong_move_is_caught():
    assert worst_z(mixture_replicate(WrongShape, mixture_model(2), 5), 1000) > 2 * LIMIT


def test_an_uncorrected_table_is_caught():
    assert worst_z(mixture_replicate(Uncorrected, mixture_model(2), 8, bad_table), 1000) > LIMIT
