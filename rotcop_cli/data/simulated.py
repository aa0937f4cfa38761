"""Panels drawn from a mixture whose truth is known."""

from dataclasses import replace

import numpy as np

from rotcop_cli import copulas, limits
from rotcop_cli.config.load import Source
from rotcop_cli.config.schema import Config, Growth, Simulate
from rotcop_cli.copulas.corners import all_corners
from rotcop_cli.data.raw import Account, RawPanel
from rotcop_cli.data.rows import assemble
from rotcop_cli.data.rows.readings import Readings
from rotcop_cli.data.times import steps
from rotcop_cli.models.rotations.draws import MixtureDraws
from rotcop_cli.numerics import Array


def data_seed(config: Config) -> int:
    """The seed of all that is random in the rows: a simulation, and the order of random ties."""
    design = config.data.simulate
    return config.seed if design is None or design.seed is None else design.seed


def simulate(config: Config, source: Source) -> RawPanel:
    design = config.data.simulate
    assert design is not None
    corners = tuple(sorted(design.weights))
    m = len(corners[0])
    if {len(corner) for corner in corners} != {m} or m > limits.VARIABLES:
        message = f"every corner needs the same number of digits, at most {limits.VARIABLES}."
        raise source.error("data.simulate.weights", message)
    names = config.data.columns or [f"u{v + 1}" for v in range(m)]
    if len(names) != m:
        raise source.error("data.columns", f"give {m} names, one per digit of a simulated corner.")
    sizes = _by_step(design.rows, design, source, "rows").astype(int)
    limits.require(sizes.sum(), limits.ROWS, "simulated rows", "Lower data.simulate.rows.")
    limits.require(design.steps * 2**m, 10 * limits.ROWS, "steps x corners", "Use fewer steps.")
    pi, theta = _weights(design, corners, source), _theta(design, corners, source)

    seed = data_seed(config)
    step = np.repeat(np.arange(design.steps), sizes)
    u = MixtureDraws(design.family, corners, pi, theta).sample(np.random.default_rng(seed), step)
    place, timeline, *_ = steps.assign([str(t + 1) for t in range(design.steps)], config.data, str)
    account = Account("the simulation", len(u), warnings=assemble.idle_settings(config.data, None))
    keep = account.drop("outside data.start and data.end", place[step] < 0)
    rows = Readings(place[step], u, np.zeros(u.shape, np.int8), step, 0 * step, step)[keep]
    panel = assemble.raw_panel(names, timeline, rows, config.data, account)

    truth = {"pi": np.zeros((design.steps, 2**m)), "theta": np.full((design.steps, 2**m), np.nan)}
    used = [all_corners(m).index(corner) for corner in corners]
    truth["pi"][:, used], truth["theta"][:, used] = pi, theta
    return replace(panel, truth={name: values[place >= 0] for name, values in truth.items()})


def _by_step(value: object, design: Simulate, source: Source, key: str) -> Array:
    if isinstance(value, Growth):
        with np.errstate(over="ignore", invalid="ignore"):
            return value.start * value.factor ** np.arange(design.steps)
    if isinstance(value, list) and len(value) != design.steps:
        message = f"give one number, or {design.steps}, one per step; found {len(value)}."
        raise source.error(f"data.simulate.{key}", message)
    return np.broadcast_to(np.array(value, float), design.steps)


def _weights(design: Simulate, corners: tuple[str, ...], source: Source) -> Array:
    given = [design.weights[corner] for corner in corners]
    pi = np.column_stack(
        [_by_step(0 if w == "rest" else w, design, source, "weights") for w in given]
    )
    rest = np.array([weight == "rest" for weight in given])
    if rest.any():
        pi[:, rest] = np.maximum(1 - pi.sum(axis=1, keepdims=True), 0) / rest.sum()
    totals = pi.sum(axis=1)
    for t in np.flatnonzero(~(abs(totals - 1) < 1e-3))[:1]:
        message = f"these sum to {totals[t]:.4g} at step {t + 1}. Make that 1, or use `rest`."
        raise source.error("data.simulate.weights", message)
    return pi / totals[:, None]


def _theta(design: Simulate, corners: tuple[str, ...], source: Source) -> Array:
    given = design.theta if isinstance(design.theta, dict) else dict.fromkeys(corners, design.theta)
    if not set(given) >= set(corners):
        raise source.error("data.simulate.theta", f"give one for each of {', '.join(corners)}.")
    theta = np.column_stack([_by_step(given[c], design, source, "theta") for c in corners])
    least = copulas.family(design.family).INDEPENDENCE
    if not np.all((theta >= least) & (theta <= 1e4)):
        message = f"for {design.family}, keep theta between {least:g} and 10000."
        raise source.error("data.simulate.theta", message)
    return theta
