"""Sample a model's stages, each group after those that it depends on."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

from rotcop_cli.config import schema
from rotcop_cli.models.fit import Fit
from rotcop_cli.models.interface import Model, Observations, Stage
from rotcop_cli.store.checkpoint import Checkpoint
from rotcop_cli.workflows.sampling import Control, Sampled, Sampling, start_chains


def sample(
    model: Model,
    rows: Observations,
    settings: schema.Sampler,
    entropy: list[int],
    control: Control,
    checkpoint: Checkpoint,
    header: Callable[[], memoryview],
) -> tuple[Fit, dict[str, Sampled]]:
    fit, done = Fit(rows.steps, covariates=rows.covariates), dict[str, Sampled]()

    def run(share: Control, stage: Stage) -> Sampled:
        chains = start_chains(stage, settings, entropy)
        sampling = Sampling(chains, settings, share, checkpoint.of_stage(stage.name), header)
        sampled = sampling.run()
        if stage.name:  # so that a stop in a later stage does not lose it
            sampling.save()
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
