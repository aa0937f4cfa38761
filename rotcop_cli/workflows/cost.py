"""What a fit will cost, roughly, before it runs."""

import math

from rotcop_cli import limits
from rotcop_cli.config.schema import Sampler
from rotcop_cli.errors import InputError
from rotcop_cli.margins.panel import Panel
from rotcop_cli.models.interface import Model

_PROGRAM_BYTES = 230e6
_START_SECONDS, _SECONDS_A_VALUE = 1.5, 4e-5  # the second is for the scores and the check


def most_draws(settings: Sampler) -> int:
    """The most draws that a chain keeps. `thin: auto` halves them whenever they would pass this."""
    if settings.draws != "auto":
        return settings.draws
    if settings.thin != "auto":
        return max(settings.max_iterations // settings.thin, 4)
    return max(1000, math.ceil(6 * settings.target_ess / settings.chains))


def memory(model: Model, panel: Panel, settings: Sampler) -> float:
    """The peak memory in bytes. Draws are held more than twice while being checked and written."""
    cost, rows = model.cost(panel.observations), len(panel.u)
    per_draw = cost.draw_bytes + 400 + 4 * rows * settings.keep_log_likelihood
    draws = 2.7 * settings.chains * most_draws(settings) * per_draw
    per_row = 300 + 100 * panel.m + 34 * settings.chains
    return _PROGRAM_BYTES + draws + cost.table_bytes + rows * per_row


def require_memory(model: Model, panel: Panel, settings: Sampler) -> None:
    needed, allowed = memory(model, panel, settings), limits.memory_bytes()
    if needed > allowed:
        raise InputError(
            f"This fit would need about {needed / 1e9:,.1f} GB of memory, and the limit here is "
            f"{allowed / 1e9:,.1f} GB. Use fewer columns, model.components, steps, sampler.chains "
            "or sampler.draws; or leave sampler.thin at auto. `ulimit -v` and a job's memory "
            "limit count too."
        )


def seconds(model: Model, panel: Panel, settings: Sampler, cpus: int = 1) -> float:
    """The time, to a factor of about three: nobody knows beforehand when chains converge.

    Only the chains share the CPUs.
    """
    kind, iterations, nanoseconds, *_, other_seconds = model.cost(panel.observations)
    if settings.draws == "auto":
        kept = min(iterations * max(1, settings.target_ess / 600), settings.max_iterations)
    else:
        kept = settings.draws * (kind.thin if settings.thin == "auto" else settings.thin)
    warmup = kind.warmup if settings.warmup == "auto" else settings.warmup
    sampling = settings.chains * (warmup + kept) * nanoseconds / 1e9
    besides = _START_SECONDS + other_seconds + _SECONDS_A_VALUE * panel.u.size
    return besides + sampling / min(cpus, settings.chains)


def in_words(duration: float) -> str:
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if duration > 2 * size:
            return f"{duration / size:,.0f} {unit}"
    return f"{max(duration, 2):.0f} seconds"
