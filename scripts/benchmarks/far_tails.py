"""Rare events of three variables, from vines of copulas that are not among the model's forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyvinecopulib as pv
from calibration import copula
from harness import fitted, in_parallel, show_table

STEPS, ROWS, LEVEL = 24, 500, 0.002
# The pairs x:y and y:z, and then x:z given y.
VINES = {
    "BB7 and Joe": [("bb7", 2, 1), ("joe", 2), ("frank", 1.5)],
    "Tawn and Student": [("tawn", 0.4, 0.9, 3), ("student", 0.4, 3), ("gaussian", 0.2)],
    "BB8 and BB1": [("bb8", 5, 0.7), ("bb1", 0.4, 1.3), ("gumbel", 1.2)],
    "Gaussian": [("gaussian", 0.7), ("gaussian", 0.6), ("gaussian", 0.2)],
}


def simulate(pairs: list[pv.Bicop], uniforms: np.ndarray) -> np.ndarray:
    """Rows of x, y and z, where y is the first of the uniforms."""
    (xy, yz, given), (y, a, b) = pairs, uniforms.T
    x = xy.hinv2(np.column_stack([a, y]))
    z = yz.hinv1(np.column_stack([y, given.hinv1(np.column_stack([a, b]))]))
    return np.column_stack([x, y, z])


def once(name: str, seed: int) -> dict[str, object]:
    pairs, rng = [copula(*pair) for pair in VINES[name]], np.random.default_rng(seed)
    frame = pd.DataFrame(simulate(pairs, rng.random((STEPS * ROWS, 3))), columns=["x", "y", "z"])
    near_top = 1 - rng.random((200_000, 3)) * [LEVEL, 1, 1]
    true = LEVEL * np.mean((simulate(pairs, near_top) > 1 - LEVEL).all(axis=1))
    data = {"time": "t", "columns": ["x", "y", "z"], "transform": "none"}
    with fitted(frame.assign(t=frame.index // ROWS), {"data": data}) as run:
        found = run.probability(", ".join(f"{x} > {100 * (1 - LEVEL):g}%" for x in "xyz"))
    return {
        "truth": name,
        "one in": 1 / true,
        "ratio": np.mean(found["mean"] / true),
        "covered": np.mean((found.lower <= true) & (true <= found.upper)),
        "upper over lower": np.median(found.upper / found.lower),
    }


def far_tails(data: Path, seeds: range) -> None:
    """The chance that all three variables lie in their top 0.2%, against the true one."""
    found = pd.DataFrame(in_parallel(once, [(name, seed) for name in VINES for seed in seeds]))
    show_table(found.groupby("truth", sort=False).mean())
