"""What a fit will cost, roughly, before it runs."""

import math
from typing import NamedTuple

from rotcop_cli import limits
from rotcop_cli.config.schema import Sampler
from rotcop_cli.copulas.table import nodes, per_octave_for
from rotcop_cli.data.panel import Panel
from rotcop_cli.errors import InputError
from rotcop_cli.mcmc import choose
from rotcop_cli.model.spec import Model
from rotcop_cli.numerics.lanes import WIDTH

_PROGRAM_BYTES = 230e6


class _Rates(NamedTuple):
    """A density is one row under one corner; a cell is one step's corner."""

    iterations: int  # that a chain usually needs after warm-up
    density_ns: float  # in an iteration
    cell_ns: float
    tabled: bool
    most_corners: float = math.inf  # that a row pays for


_RATES = {
    choose.DenseSampler: _Rates(400, 20, 3500, True),
    choose.SparseSampler: _Rates(20_000, 8, 200, False, most_corners=64),
    choose.GibbsSampler: _Rates(60_000, 12, 300, False),
    choose.PersistentSampler: _Rates(600, 35, 3000, True),
    choose.GaussianSampler: _Rates(4000, 0, 500, False),
}


def most_draws(settings: Sampler) -> int:
    """Per chain. `thin: auto` halves the draws whenever they would pass this."""
    if settings.draws != "auto":
        return settings.draws
    if settings.thin != "auto":
        return max(settings.max_iterations // settings.thin, 4)
    return max(1000, math.ceil(6 * settings.target_ess / settings.chains))


def memory(model: Model, panel: Panel, settings: Sampler) -> float:
    """Peak bytes. Draws are held more than twice over while they are checked and written."""
    rates = _RATES[choose.sampler_for(model, settings.method)]
    steps, rows, components = panel.timeline.count, len(panel.u), max(len(model.corners), 1)
    per_draw = 10 * steps * components + 400 + 4 * rows * settings.keep_log_likelihood
    draws = 2.7 * settings.chains * most_draws(settings) * per_draw
    lines = len(nodes(getattr(model.prior, "excess_max", 1.0), per_octave_for(rows, components)))
    table = rates.tabled * 4 * (lines * components + settings.chains) * (rows + WIDTH * steps)
    return _PROGRAM_BYTES + draws + table + rows * (300 + 100 * panel.m + 30 * settings.chains)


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
    kind, components = choose.sampler_for(model, settings.method), max(len(model.corners), 1)
    rates = _RATES[kind]
    nanoseconds = rates.density_ns * len(panel.u) * min(components, rates.most_corners)
    nanoseconds += rates.cell_ns * panel.timeline.count * components
    if settings.draws == "auto":
        kept = min(rates.iterations * max(1, settings.target_ess / 600), settings.max_iterations)
    else:
        kept = settings.draws * (kind.thin if settings.thin == "auto" else settings.thin)
    warmup = kind.warmup if settings.warmup == "auto" else settings.warmup
    return 1 + settings.chains * (warmup + kept) * nanoseconds / 1e9
