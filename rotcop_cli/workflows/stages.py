"""Sample a model's stages, each group after those that it depends on."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from rotcop_cli.config import schema
from rotcop_cli.models.fit import Fit
from rotcop_cli.models.interface import Model, Observations, Stage
from rotcop_cli.store.checkpoint import Checkpoint
from rotcop_cli.store.relay import Ends
from rotcop_cli.workflows.sampling import Control, Sampled, Sampling, start_chains

# Chains that carry on from converged ones have no start to forget, and a forecast's score is a
# mean over all parameters. They stop at a fifth of the usual length.
EASE = 5


@dataclass(frozen=True)
class Relay:
    """The chains that a fit starts from, and those that it leaves to the next."""

    received: Ends
    shared: dict[Any, Any]  # see `Fit.shared`
    left: Ends = field(default_factory=dict)


def sample(
    model: Model,
    rows: Observations,
    settings: schema.Sampler,
    entropy: list[int],
    control: Control,
    checkpoint: Checkpoint,
    header: Callable[[], memoryview],
    relay: Relay | None = None,
) -> tuple[Fit, dict[str, Sampled]]:
    fit = Fit(rows.steps, covariates=rows.covariates, shared=relay.shared if relay else None)
    done: dict[str, Sampled] = {}

    def run(share: Control, stage: Stage) -> Sampled:
        chains = start_chains(stage, settings, entropy)
        key, own = stage.name + stage.given, checkpoint.of_stage(stage.name)
        ends = relay.received.get(key, []) if relay else []
        for chain, end in zip(chains, ends, strict=False):
            chain.inherit(end)
        if stage.name:
            share = replace(share, name=f"{share.name}, stage {stage.name},")
        sampling = Sampling(chains, settings, share, own, header, EASE if ends else 1)
        sampled = sampling.run()
        if stage.name:  # so that a stop in a later stage does not lose it
            sampling.save()
        if relay:
            relay.left[key] = stage.sampler.hand_on([chain.sampler for chain in chains])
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
