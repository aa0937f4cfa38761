"""The density kernel against the same formula with the C library's scalar functions."""

import math
import time
from collections.abc import Callable

import numba
import numpy as np

from rotcop_cli.copulas.density import Rows, density, prepare
from rotcop_cli.numerics import Array

ROWS, CALLS = 1024, 300


@numba.njit
def vectorised(rows: Rows, out: Array, calls: int) -> None:
    for call in range(calls):
        density(rows, 0 * call, 0 * call, 0.5 + 0.01 * call, out)


@numba.njit(error_model="numpy")
def scalar(rows: Rows, out: Array, calls: int) -> None:
    x, y = rows.x[0], rows.x[2]
    for call in range(calls):
        theta = 0.5 + 0.01 * call
        constant, power = math.log1p(theta), 2 + 1 / theta
        for i in range(out.size):
            inside = math.expm1(theta * x[i]) + math.expm1(theta * y[i])
            out[i] = math.exp(constant + (1 + theta) * (x[i] + y[i]) - power * math.log1p(inside))


@numba.njit(error_model="numpy")
def plain_scalar(rows: Rows, out: Array, calls: int) -> None:
    """With exp and log alone: quicker, but it loses digits as theta nears 0."""
    x, y = rows.x[0], rows.x[2]
    for call in range(calls):
        theta = 0.5 + 0.01 * call
        constant, power = math.log1p(theta), 2 + 1 / theta
        for i in range(out.size):
            inside = math.exp(theta * x[i]) + math.exp(theta * y[i]) - 1
            out[i] = math.exp(constant + (1 + theta) * (x[i] + y[i]) - power * math.log(inside))


@numba.njit(fastmath={"contract"})
def multiply_adds(rows: Rows, out: Array, calls: int) -> None:
    """Sixteen independent fused multiply-adds a row: about the most that the processor can do."""
    x = rows.x[0]
    for _ in range(calls):
        for i in range(out.size):
            a, b, c, d = x[i], 1.0, 2.0, 3.0
            for _step in range(4):
                a, b, c, d = a * x[i] + 0.5, b * x[i] + 0.25, c * x[i] + 0.125, d * x[i] + 0.75
            out[i] = (a + b) + (c + d)


def measure() -> dict[str, float]:
    rows = prepare("clayton", np.random.default_rng(0).uniform(0.001, 0.999, (ROWS, 2)), ROWS)
    loops: list[Callable[..., None]] = [vectorised, scalar, plain_scalar, multiply_adds]
    outs, times = np.zeros((len(loops), ROWS)), np.zeros((41, len(loops)))
    for line in times:  # in turns, so that the machine's moods touch all alike
        for i, loop in enumerate(loops):
            started = time.perf_counter()
            loop(rows, outs[i], CALLS)
            line[i] = (time.perf_counter() - started) / (ROWS * CALLS) * 1e9
    ratios = np.median(times / times[:, :1], axis=0)
    assembly = next(iter(vectorised.inspect_asm().values()))
    return {
        "ns per density": float(np.median(times[:, 0])),
        "times faster than scalar expm1, log1p and exp": ratios[1],
        "times faster than scalar exp and log": ratios[2],
        "largest relative difference": float(np.max(abs(outs[0] / outs[1] - 1))),
        "time of one density, in multiply-adds at full rate": 19 / ratios[3],
        "packed multiply-adds in its assembly": sum(
            "fm" in line and ("pd\t" in line or ".2d" in line) for line in assembly.splitlines()
        ),
    }
