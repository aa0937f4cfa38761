"""How much of each tuned loop's arithmetic is packed, on three kinds of processor.

The code is compiled and read, not run, so any x86 machine can do all three. For ARM it is optimised
for plain 128-bit vectors, and then handed to LLVM's AArch64 code generator.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import llvmlite.binding as llvm
import numba
import numpy as np
import pandas as pd
from harness import show_table

from rotcop_cli.copulas import archimedean
from rotcop_cli.models.flexible import by_draw, sampler, table
from rotcop_cli.models.flexible.prior import FlexiblePrior
from rotcop_cli.models.mixture.prior import MixturePrior
from rotcop_cli.models.mixture.sparse import sampler as sparse
from rotcop_cli.models.rotations.problem import Problem
from rotcop_cli.numerics.jit import specialised

# The processor's name and features, and what marks arithmetic on its widest vectors.
TARGETS = {
    "AVX2": ("haswell", "+avx2,+fma", "ymm"),
    "AVX-512": ("skylake-avx512", "+avx512f,+avx512dq,+avx512vl,+fma", "zmm"),
    "ARM": ("generic", "", r"\.4s|\.2d"),
}
ARITHMETIC = re.compile(
    r"\s(v(fn?m(add|sub)\d+|add|sub|mul|div)[ps][sd]|f(ml[as]|n?m(add|sub)|add|sub|mul|div))\s"
)
LOOPS = (
    "likelihood.slopes",
    "likelihood.log_likelihood",
    "by_draw._add_logs",
    "gradient.forward",
    "gradient.backward",
    "archimedean._frank",
    "archimedean._clayton",
    "archimedean._gumbel",
    "sparse.rough",
    "scan.scan",
    "clayton.log_density_by_row",
)


def kernels() -> list[numba.core.dispatcher.Dispatcher]:
    prior, rng, square = FlexiblePrior(4), np.random.default_rng(0), np.zeros((2, 2))
    problem = sampler.Problem(prior, prior.series(4), table.empty(np.ones(4, int)))
    own = sampler.PairSampler(problem, rng)
    given = own.terms, own.prior, own.series, own.path, own.memory
    specialised(sampler.iterate, rng, given, 1, own.memory[None])
    specialised(archimedean._evaluate, 0, square, square, 1.0, 1.0, square)
    floats = square.astype(np.float32)
    specialised(by_draw._add_logs, floats, square.astype(int), floats[None], floats)
    one = np.ones(1)
    mixture = MixturePrior(one, np.ones(1, int), np.zeros(1, int), one, one, one, 50.0)
    rows = Problem(mixture, "clayton", ("00",), square + 0.5, np.array([0, 2]))
    with mock.patch.object(sparse, "sweep", partial(specialised, sparse.sweep)):
        sparse.SparseSampler(rows, rng).advance(1)
    return [sampler.iterate, by_draw._add_logs, archimedean._evaluate, sparse.sweep]


def for_arm(code: str) -> str:
    """Only numba's reference counts hold anything of x86's own, and they become plain calls."""
    code = code.replace("llvm.x86.atomic", "atomic").replace(" immarg", "")
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    target = llvm.Target.from_triple("aarch64-unknown-linux-gnu")
    machine, module = target.create_target_machine(cpu="neoverse-n1"), llvm.parse_assembly(code)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    return str(machine.emit_assembly(module))


def count(target: str) -> dict[str, str]:
    """Instructions on the widest vectors, of all that do floating-point arithmetic."""
    text = "".join(
        for_arm(k.inspect_llvm(k.signatures[0]))
        if target == "ARM"
        else k.inspect_asm(k.signatures[0])
        for k in kernels()
    )
    _, *labelled = re.split(r"^(_ZN\w+):", text, flags=re.M)
    found = {}
    for loop in LOOPS:
        mangled = r"\d*".join(loop.split("."))  # which also finds a loop that its caller absorbed
        pairs = zip(labelled[::2], labelled[1::2], strict=True)
        lines = "".join(body for name, body in pairs if re.search(mangled, name)).splitlines()
        arithmetic = [line for line in lines if ARITHMETIC.search(line)]
        packed = sum(bool(re.search(TARGETS[target][2], line)) for line in arithmetic)
        found[loop] = f"{packed} of {len(arithmetic)}"
    return found


def assembly(data: Path, seeds: range) -> None:
    found = {}
    for target, (name, features, _) in TARGETS.items():
        with tempfile.TemporaryDirectory() as cache:
            own = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features, "ROTCOP_CACHE": cache}
            said = subprocess.check_output([sys.executable, __file__, target], env=os.environ | own)
        found[target] = json.loads(said)
    show_table(pd.DataFrame(found))


if __name__ == "__main__":
    print(json.dumps(count(sys.argv[1])))
