"""Which sampler serves which model."""

from rotcop_cli.mcmc.dense import DenseSampler
from rotcop_cli.mcmc.gaussian import GaussianSampler
from rotcop_cli.mcmc.gibbs import GibbsSampler
from rotcop_cli.mcmc.persistent import PersistentSampler
from rotcop_cli.mcmc.sampler import Sampler
from rotcop_cli.mcmc.sparse import SparseSampler
from rotcop_cli.model.spec import GaussianPrior, Model, PersistentPrior

MOST_DENSE_CORNERS = 32


def sampler_for(model: Model, method: str) -> type[Sampler]:
    if isinstance(model.prior, GaussianPrior):
        return GaussianSampler
    if isinstance(model.prior, PersistentPrior):
        return PersistentSampler
    if method == "gibbs":
        return GibbsSampler
    return DenseSampler if len(model.corners) <= MOST_DENSE_CORNERS else SparseSampler
