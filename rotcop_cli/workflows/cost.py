"""What a fit will cost, roughly, before it runs."""

import math

from rotcop_cli import limits
from rotcop_cli.config.schema import Sampler
from rotcop_cli.data.panel import Panel
from rotcop_cli.errors import InputError
from rotcop_cli.mcmc.choose import MOST_DENSE_CORNERS
from rotcop_cli.model.spec import GaussianPrior, Model, PersistentPrior

_PROGRAM_BYTES = 300e6
_TYPICAL_ITERATIONS = {"gaussian": 5000, "persistent": 1200, "dense": 5000, "sparse": 25_000}


def most_draws(settings: Sampler) -> int:
    """Per chain. `thin: auto` halves the draws whenever they would pass this."""
    if settings.draws != "auto":
        return settings.draws
    if settings.thin != "auto":
        return max(settings.max_iterations // settings.thin, 4)
    return max(1000, math.ceil(6 * settings.target_ess / settings.chains))


def _method(model: Model) -> str:
    if isinstance(model.prior, GaussianPrior):
        return "gaussian"
    if isinstance(model.prior, PersistentPrior):
        return "persistent"
    return "dense" if len(model.corners) <= MOST_DENSE_CORNERS else "sparse"


def memory(model: Model, panel: Panel, settings: Sampler) -> float:
    """Peak bytes. Draws are held twice over while they are checked and written."""
    rows, components = len(panel.u), max(len(model.corners), 1)
    draws = settings.chains * most_draws(settings)
    per_draw = 10 * panel.timeline.count * components + 400
    per_draw += 4 * rows if settings.keep_log_likelihood else 0
    per_density = {"gaussian": 0, "persistent": 200, "dense": 8, "sparse": 0}[_method(model)]
    per_chain = rows * (40 * panel.m + per_density * components)
    return _PROGRAM_BYTES + 2.5 * draws * per_draw + settings.chains * per_chain + 200 * rows


def require_memory(model: Model, panel: Panel, settings: Sampler) -> None:
    needed, allowed = memory(model, panel, settings), limits.memory_bytes()
    if needed > allowed:
        raise InputError(
            f"This fit would need about {needed / 1e9:,.1f} GB of memory, and the limit here is "
            f"{allowed / 1e9:,.1f} GB. Use fewer columns, model.components, steps, sampler.chains "
            "or sampler.draws; or leave sampler.thin at auto."
        )


def cpu_seconds(model: Model, panel: Panel, settings: Sampler) -> float:
    """Good to a factor of about three: how soon chains converge cannot be known beforehand."""
    method, rows, components = _method(model), len(panel.u), len(model.corners)
    cells = panel.timeline.count * max(components, 1)
    nanoseconds = {
        "gaussian": 300 * cells,
        "persistent": 90 * rows * components + 10_000 * cells,
        "dense": (6 + 3 * panel.m) * rows * components + 1000 * cells,
        "sparse": 3 * panel.m * rows * min(components, 64) + 100 * cells,
    }[method]
    if settings.draws != "auto":
        iterations = 500 + settings.draws * (4 if settings.thin == "auto" else settings.thin)
    elif settings.method == "gibbs":
        iterations = settings.max_iterations // 3
    else:
        iterations = _TYPICAL_ITERATIONS[method] * max(400, settings.target_ess // 2) // 400
    return 1 + settings.chains * iterations * nanoseconds / 1e9
