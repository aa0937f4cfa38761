"""Sample a model's stages, each group after those that it depends on."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from rotcop_cli.config import schema
from rotcop_cli.mcmc.sampler import WarmStarting
from rotcop_cli.models.fit import Fit
from rotcop_cli.models.interface import Model, Observations, Stage
from rotcop_cli.store.checkpoint import Checkpoint
from rotcop_cli.store.warm_start import FinalStates
from rotcop_cli.workflows.sampling import Control, Sampled, Sampling, start_chains

# Chains that carry on from converged ones have no start to forget, and a forecast's score is a
# mean over all parameters. So they stop at a fifth of the usual length.
WARM_SHORTENING = 5


class WarmStart(NamedTuple):
    """The chains that a fit starts from, and room for those that it leaves to the next fit."""

    received: FinalStates
    left: FinalStates


def sample(
    model: Model,
    rows: Observations,
    settings: schema.Sampler,
    entropy: list[int],
    control: Control,
    checkpoint: Checkpoint,
    header: Callable[[], memoryview],
    warm: WarmStart | None = None,
) -> tuple[Fit, dict[str, Sampled]]:
    fit = Fit(rows.steps, covariates=rows.covariates)
    done: dict[str, Sampled] = {}

    def run(share: Control, stage: Stage) -> Sampled:
        chains = start_chains(stage, settings, entropy)
        key, own = stage.name + stage.given, checkpoint.of_stage(stage.name)
        states = warm.received.get(key, []) if warm else []
        for chain, state in zip(chains, states, strict=False):
            chain.warm_start(state)
        if stage.name:
            share = replace(share, name=f"{share.name}, stage {stage.name},")
        sampling = Sampling(chains, settings, share, own, header, WARM_SHORTENING if states else 1)
        sampled = sampling.run()
        if stage.name:  # so that a stop in a later stage does not lose it
            sampling.save()
        if warm and issubclass(stage.sampler, WarmStarting):
            warm.left[key] = stage.sampler.final_states([chain.sampler for chain in chains])
        return sampled

    for group in model.stages(rows, fit):
        # Stages side by side take a CPU each. Those left over share the CPUs by chain.
        whole = len(group) - len(group) % control.threads
        with ThreadPoolExecutor(control.threads) as pool:
            results = list(pool.map(partial(run, replace(control, threads=1)), group[:whole]))
        results += [run(control, stage) for stage in group[whole:]]
        for stage, sampled in zip(group, results, strict=True):
            done[stage.name], fit.stages[stage.name] = sampled, sampled.variables
    return fit, done
