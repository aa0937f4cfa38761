"""The yardsticks: two of the models in NumPyro, sampled by NUTS on one CPU.

Both are non-centred. The mixture, with a = 0, has its allocations summed out and the same stable
density as here. The flexible model reads the same table of densities, in single precision.
"""

import json
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import NUTS

from rotcop_cli.assess.convergence import ess_and_rhat
from rotcop_cli.copulas.basis import PARTS
from rotcop_cli.copulas.standard_basis import STANDARD
from rotcop_cli.latent.series import PERSISTENCE_MEAN, PERSISTENCE_SD
from rotcop_cli.models.fit import Fit
from rotcop_cli.models.flexible.posterior import PairPosterior
from rotcop_cli.models.flexible.sampler import PairSampler
from rotcop_cli.store.run import StoredRun

THETA_MAX = 50.0
WARMUP = 500
Model = tuple[Callable[..., None], tuple[Any, ...], tuple[str, ...]]  # its arguments, and monitored


def mixture(x: jax.Array, mask: jax.Array) -> None:
    """x (2, T, 4, n) holds -log u as each corner sees it; steps are padded to one length."""
    steps = len(mask)
    beta = numpyro.sample("beta", dist.Gamma(1.0, 1.0).expand([4]))
    pi = numpyro.sample("pi", dist.Dirichlet(jnp.full(4, 0.25)).expand([steps]))
    share = numpyro.sample("share", dist.Uniform().expand([steps, 4]))
    below = -jnp.expm1(-beta * THETA_MAX)
    numpyro.factor("bound", steps * jnp.log(below).sum())
    theta = numpyro.deterministic("theta", -jnp.log1p(-share * below) / beta)[..., None]
    inside = jnp.expm1(theta * x[0]) + jnp.expm1(theta * x[1])
    log_c = jnp.log1p(theta) + (1 + theta) * (x[0] + x[1]) - (2 + 1 / theta) * jnp.log1p(inside)
    numpyro.factor("rows", (mask * jnp.log((pi[..., None] * jnp.exp(log_c)).sum(axis=1))).sum())


def of_mixture(run: StoredRun) -> Model:
    numpyro.enable_x64()
    u, starts = run.panel.u, run.panel.starts
    sizes = np.diff(starts)
    mask = np.arange(sizes.max()) < sizes[:, None]
    padded = np.full((*mask.shape, 2), 0.5)
    padded[mask] = u
    high = np.array([[0, 0, 1, 1], [0, 1, 0, 1]], bool)[:, None, :, None]
    plain = padded.transpose(2, 0, 1)[:, :, None, :]
    args = (jnp.array(np.where(high, -np.log1p(-plain), -np.log(plain))), jnp.array(mask))
    return mixture, args, ("pi", "theta", "beta")


def flexible(posterior: PairPosterior, table: jax.Array, mask: jax.Array) -> None:
    """`table` is (T, basis copulas, n). There are no covariates."""
    prior, series, steps = posterior.prior, posterior.series_prior, len(mask)
    group, groups = series.group, len(series.scale_sd)

    def normals(name: str, *shape: int) -> jax.Array:
        return numpyro.sample(name, dist.Normal().expand(shape))

    season_scale, recent_scale = (
        numpyro.sample(name, dist.HalfNormal(sd))[group, None]
        for name, sd in zip(("season_scale", "recent_scale"), series.scale_sd.T, strict=True)
    )
    phi = jax.nn.sigmoid(PERSISTENCE_MEAN + PERSISTENCE_SD * normals("persistence", groups))
    lag = np.subtract.outer(np.arange(steps), np.arange(steps))
    fresh = jnp.where(np.arange(steps) > 0, jnp.sqrt(1 - phi**2)[:, None], 1)
    memory = (lag >= 0) * jnp.exp(jnp.log(phi)[:, None, None] * lag.clip(0)) * fresh[:, None]
    recent = jnp.einsum("stu,su->st", memory[group], normals("recent", len(group), steps))
    waves = series.waves[np.arange(steps) % len(series.waves)].T
    season = normals("season", len(group), len(waves)) @ waves
    level = series.level_mean + series.regressor_sd[0, group] * normals("level", len(group))
    log_pi, own = jnp.split(
        (level[:, None] + season_scale * season + recent_scale * recent).T, 2, 1
    )
    pi = numpyro.deterministic("pi", jax.nn.softmax(log_pi))
    part, first, last = STANDARD.part, STANDARD.first_copula[:-1], STANDARD.last_point
    strength = numpyro.deterministic("strength", STANDARD.strengths(own))
    odds = jnp.exp(np.array(prior.log_shares) + prior.share_sd * normals("forms", len(part)))
    share = numpyro.deterministic("share", odds / (odds @ np.eye(len(PARTS))[part])[part])

    centre = strength[:, :1] / STANDARD.centre_spacing + last[0] / 2
    corners = jax.nn.softplus(strength[:, 1:]) / STANDARD.corner_spacing
    place = jnp.hstack([centre, corners]).clip(0, last)[:, part]
    below = jnp.minimum(place.astype(int), last[part] - 1)
    index = jnp.hstack([first + below, first + below + 1])
    weight = jnp.tile(pi[:, part] * share, 2) * jnp.hstack([1 + below - place, place - below])
    density = jnp.einsum("tk,tkn->tn", weight, table[np.arange(steps)[:, None], index])
    numpyro.factor("rows", posterior.worth * (mask * jnp.log(density)).sum())


def of_flexible(run: StoredRun) -> Model:
    rows = run.panel.observations
    (stage,) = next(run.model.stages(rows, Fit(rows.steps)))
    problem = stage.problem()
    sizes = problem.table.sizes
    table = np.ones((len(sizes), STANDARD.size, sizes.max()), np.float32)
    for t, size in enumerate(sizes):
        table[t, :, :size] = problem.table.read(t)
    mask = np.arange(sizes.max()) < sizes[:, None]
    arguments = jnp.array(table), jnp.array(mask)
    return partial(flexible, problem.posterior), arguments, PairSampler.monitored


def main(folder: str, draws: int, seed: int) -> None:
    """The model and the data are those of a stored run."""
    ours = StoredRun(Path(folder))
    model, args, monitored = (of_flexible if ours.posterior.fit.has("share") else of_mixture)(ours)
    kernel = NUTS(model)
    start = kernel.init(jax.random.PRNGKey(seed), WARMUP, model_args=args)

    def step(state: object, _: None) -> tuple[object, object]:
        state = kernel.sample(state, args, {})
        return state, state.z

    chain = jax.jit(lambda state: jax.lax.scan(step, state, length=WARMUP + draws)[1])
    run = chain.lower(start).compile()  # outside the timing
    started = time.process_time()
    path = jax.block_until_ready(run(start))
    seconds = time.process_time() - started
    kept = jax.vmap(kernel.postprocess_fn(args, {}))({k: v[WARMUP:] for k, v in path.items()})
    flat = np.hstack([np.reshape(kept[name], (draws, -1)) for name in monitored])
    ess = float(np.nanmin(ess_and_rhat(flat[None])[0]))
    gap = abs(kept["pi"].mean(axis=0) - ours.posterior.fit.pooled("pi").mean(axis=0))
    print(json.dumps({"ess": ess, "seconds": seconds, "gap": float(gap.mean())}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
