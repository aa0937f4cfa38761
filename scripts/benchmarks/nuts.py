"""The yardstick: the model with a = 0 in NumPyro, sampled by NUTS on one CPU.

Allocations are summed out, theta and the weights are non-centred where that helps, and the
density is the same stable formula that rotcop uses, on precomputed logs in double precision.
"""

import json
import os
import sys
import time

if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import NUTS

from rotcop_cli.assess.convergence import ess_and_rhat

THETA_MAX = 50.0
WARMUP = 500


def model(x: jax.Array, mask: jax.Array) -> None:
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


def main(panel_file: str, draws: int, seed: int) -> None:
    numpyro.enable_x64()
    with np.load(panel_file) as file:
        u, starts = file["u"], file["starts"]
    sizes = np.diff(starts)
    mask = np.arange(sizes.max()) < sizes[:, None]
    padded = np.full((*mask.shape, 2), 0.5)
    padded[mask] = u
    high = np.array([[0, 0, 1, 1], [0, 1, 0, 1]], bool)[:, None, :, None]
    plain = padded.transpose(2, 0, 1)[:, :, None, :]
    args = (jnp.array(np.where(high, -np.log1p(-plain), -np.log(plain))), jnp.array(mask))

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
    flat = np.hstack([np.reshape(kept[name], (draws, -1)) for name in ("pi", "theta", "beta")])
    ess = float(np.nanmin(ess_and_rhat(flat[None])[0]))
    print(json.dumps({"ess": ess, "seconds": seconds}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
