"""What the parts of the benchmark share."""

import logging
import multiprocessing
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from statistics import median
from typing import Any

import pandas as pd

import rotcop_cli
from rotcop_cli import limits
from rotcop_cli.processes import ONE_THREAD

# For studies of many fits. Averages over them need no more, though single fits may not converge.
SHORT = {"chains": 2, "draws": 150}


def show(what: str, *values: float) -> None:
    """Of several values, the median and then each."""
    middle, *each = (f"{x:,.0f}" if x >= 100 else f"{x:.3g}" for x in (median(values), *values))
    print(f"  {what}: {middle}" + (f" ({', '.join(each)})" if len(each) > 1 else ""), flush=True)


def show_all(by_seed: list[dict[str, float]]) -> None:
    for what in by_seed[0]:
        show(what, *(float(figures[what]) for figures in by_seed))


def show_table(frame: pd.DataFrame, places: int = 2) -> None:
    print(
        "\n".join(f"  {line}" for line in frame.round(places).to_string().splitlines()), flush=True
    )


def in_parallel(function: Callable[..., Any], cases: Iterable[tuple[Any, ...]]) -> list[Any]:
    os.environ.update(ONE_THREAD)
    with ProcessPoolExecutor(limits.cpus(), multiprocessing.get_context("spawn")) as pool:
        return [job.result() for job in [pool.submit(function, *case) for case in cases]]


@contextmanager
def fitted(frame: pd.DataFrame, settings: dict[str, Any]) -> Iterator[rotcop_cli.Results]:
    """On one core. By default the flexible model, of x and y by `month`, with short chains."""
    logging.getLogger("rotcop").setLevel(logging.ERROR)
    config = {
        "data": {"time": "month", "columns": ["x", "y"]},
        "model": {"kind": "flexible"},
        "sampler": SHORT,
    }
    with tempfile.TemporaryDirectory() as out:
        yield rotcop_cli.fit(config, frame, out=out, settings=settings, jobs=1)


def month(t: int) -> str:
    return f"{2017 + t // 12}-{t % 12 + 1:02}"


def covers(table: pd.DataFrame, truth: Any) -> float:
    """The share of intervals that hold the truth, allowing 0.02 for a truth within 0.02 of 0."""
    slack = 0.02 * (abs(truth) < 0.02)
    return float(((table.lower - slack <= truth) & (truth <= table.upper + slack)).mean())
