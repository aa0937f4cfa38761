"""Every sampler is exact, and the test can tell when one is not."""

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

COARSE = 1.6  # a spacing at which the table is badly wrong
replicates = pytest.mark.parametrize("count", [1000, pytest.param(15_000, marks=pytest.mark.slow)])


def uneven_effort(sampler):
    effort = sampler.effort
    effort.visits[:] = [0.5, 1, 1.7, 0.6, 1]
    effort.partners[:] = effort.overall[:] = np.linspace(1, 3, len(effort.overall))
    effort.rescales[:], effort.transfers[:] = 1.5, 4 * effort.transfers


def global_moves_only(sampler):
    effort = sampler.effort
    effort.visits[:], effort.rescales[:], effort.transfers[:] = 0, 6, 12


def short_list(sampler):
    short = sampler.allocations.short._replace(chance=0.3)
    sampler.allocations = sampler.allocations._replace(short=short)


CASES = {
    "dense m=2": (DenseSampler, mixture_model(2), 3, uneven_effort),
    "dense m=3": (DenseSampler, mixture_model(3), 3, uneven_effort),
    "dense, global moves": (DenseSampler, mixture_model(2), 3, global_moves_only),
    "dense, learned a": (DenseSampler, mixture_model(2, learn_a=True), 3, uneven_effort),
    "dense gumbel": (DenseSampler, mixture_model(2, "gumbel"), 3, None),
    "dense joe, some corners": (
        DenseSampler,
        mixture_model(3, "joe", ["000", "011", "100"]),
        3,
        None,
    ),
    "single": (DenseSampler, mixture_model(2, chosen=["00"]), 3, None),
    "sparse m=2": (SparseSampler, mixture_model(2), 15, short_list),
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
def test_a_bad_table_is_corrected(count):
    assert (
        worst_z(mixture_replicate(DenseSampler, mixture_model(2), 8, spacing=COARSE), count) < LIMIT
    )


@replicates
@pytest.mark.parametrize(("m", "family", "spacing"), [(2, "clayton", 0.3), (3, "gumbel", 2.0)])
def test_persistent_sampler(m, family, spacing, count):
    model = Model(PersistentPrior(3, 6.0), family, tuple(all_corners(m)))
    replicate = joint.persistent_replicate(PersistentSampler, model, 3, spacing=spacing)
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
        self._sweep(0)
        self._sweep(3 * iterations)


def test_a_wrong_move_is_caught():
    assert worst_z(mixture_replicate(WrongShape, mixture_model(2), 5), 1000) > 2 * LIMIT


def test_an_uncorrected_table_is_caught():
    assert (
        worst_z(mixture_replicate(Uncorrected, mixture_model(2), 8, spacing=COARSE), 3000) > LIMIT
    )
