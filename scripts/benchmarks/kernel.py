"""The hottest kernels against the processor's limit, and against the C library's functions."""

import math
import time
from collections.abc import Callable

import numba
import numpy as np

from rotcop_cli.copulas.density import Rows, density, prepare
from rotcop_cli.models.flexible import likelihood, table
from rotcop_cli.models.flexible.prior import PART, FlexiblePrior
from rotcop_cli.models.persistent.gradient import Tape, make_tape
from rotcop_cli.numerics import Array, lanes, vector
from rotcop_cli.numerics.pointers import pointer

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


@numba.njit
def gradients(terms: likelihood.Terms, tape: Tape, calls: int) -> None:
    to_terms, to_tape = pointer(terms), pointer(tape)
    for call in range(calls):
        likelihood.slopes(to_terms, to_tape, call >= 0)


@numba.njit
def single_multiply_adds(x: Array, count: int) -> None:
    """Three wide vectors at a time, which are enough to hide the latency and fit the registers."""
    vector.use_widest()
    a, b, c, factor = lanes.load(x, 0), lanes.load(x, 1), lanes.load(x, 2), x[3]
    for _ in range(count // (3 * lanes.WIDTH)):
        a, b, c = a * factor + factor, b * factor + factor, c * factor + factor
    lanes.store(a + b + c, x, 4)


def measure_pair() -> dict[str, float]:
    """A gradient needs two multiply-adds for each row and each of the 38 basis copulas in use."""
    prior, found, x = FlexiblePrior(12), {}, np.full(64, 0.5, np.float32)
    for rows in (table.BLOCK, 256):
        densities = table.empty(np.full(36, rows))
        densities.values[:] = 1
        terms, tape = likelihood.make_terms(prior, densities, 1.0), make_tape(prior.series(36))
        tape.value[:] = np.random.default_rng(0).normal(size=tape.value.size)
        times = np.zeros((41, 2))
        for line in times:
            started = time.perf_counter()
            gradients(terms, tape, CALLS)
            line[0] = time.perf_counter() - started
            single_multiply_adds(x, CALLS * 36 * rows * 4 * len(PART))
            line[1] = time.perf_counter() - started - line[0]
        name = f"a pair's gradient, {rows} rows a step"
        found[f"{name}: ns a row"] = np.median(times[:, 0]) / (CALLS * 36 * rows) * 1e9
        found[f"{name}: share of the limit"] = np.median(times[:, 1] / times[:, 0])
    return found
