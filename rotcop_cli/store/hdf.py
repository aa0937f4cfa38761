"""The run file: HDF5 with dimension scales, which makes it netCDF to xarray and ArviZ."""

import contextlib
import io
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rotcop_cli.copulas.corners import all_corners
from rotcop_cli.data.panel import Account, Panel
from rotcop_cli.data.timeline import Timeline
from rotcop_cli.errors import InputError
from rotcop_cli.model.persistent import SERIES
from rotcop_cli.numerics import Array
from rotcop_cli.version import __version__

FORMAT_VERSION = 1

DIMENSIONS = {
    **dict.fromkeys(["pi", "theta", "eta"], ("time", "component")),
    **dict.fromkeys(["beta", "omega"], ("component",)),
    **dict.fromkeys(["a", "correlation"], ("time",)),
    **dict.fromkeys(["level", "recent"], ("series", "component")),
    **dict.fromkeys(["season_scale", "recent_scale", "persistence"], ("series",)),
    "season": ("series", "component", "wave"),
    "seasonal_mean": ("season_step",),
}


def parameter_name(
    name: str, index: tuple[int, ...], timeline: Timeline, corners: tuple[str, ...]
) -> str:
    """Such as pi[2017-03, 01]."""
    labels: dict[str, Any] = {
        "time": timeline.label,
        "component": corners.__getitem__,
        "series": SERIES.__getitem__,
    }
    parts = [labels.get(d, str)(i) for d, i in zip(DIMENSIONS.get(name, ()), index, strict=True)]
    return f"{name}[{', '.join(map(str, parts))}]" if parts else name


class NewerFormat(InputError):
    """Written by a later rotcop: not damaged, and never to be overwritten unasked."""


class Damaged(InputError):
    pass


@dataclass(frozen=True)
class Header:
    """What a run is of."""

    config: dict[str, Any]
    fingerprint: str
    corners: tuple[str, ...]
    swept: dict[str, Any] = field(default_factory=dict)
    refits: tuple[str, ...] = ()  # the names of those that `evaluate` asks for


@dataclass(frozen=True)
class Result:
    variables: dict[str, Array]  # (chain, draw, ...)
    batches: Array  # (chain, batch, 2): acceptance rate and tuning value
    sampling: dict[str, Any]  # warmup, thin, seconds, converged, ess_min, rhat_max, warnings...
    ess: dict[str, Array]
    rhat: dict[str, Array]
    totals: dict[str, float]
    pointwise: dict[str, Array]
    log_likelihood: Array | None = None  # (chain, draw, row)


def encode(header: Header, panel: Panel, result: Result | None) -> memoryview:
    """The file's bytes, built in memory because HDF5 does not survive a full disk gracefully."""
    labels = {
        "time": panel.timeline.labels,
        "component": header.corners,
        "corner": all_corners(panel.m),
        "variable": panel.columns,
        "series": SERIES,
    }
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:

        def put(path: str, values: Any, *dimensions: str) -> None:
            name, _, leaf = path.partition("/")
            group = file.require_group(name)
            dataset = _dataset(group, leaf, values)
            for axis, dimension in enumerate(dimensions):
                if dimension not in group:
                    scale = labels.get(dimension, range(dataset.shape[axis]))
                    _dataset(group, dimension, np.array(scale)).make_scale(dimension)
                dataset.dims[axis].attach_scale(group[dimension])

        file.attrs.update(
            format_version=FORMAT_VERSION,
            package_version=__version__,
            seed=header.config["seed"],
            data_hash=panel.data_hash,
            status="complete" if result else "partial",
            header=json.dumps(asdict(header)),
            timeline=json.dumps(asdict(panel.timeline)),
            account=json.dumps(asdict(panel.account)),
        )
        put("observed_data/u", panel.u, "row", "variable")
        put("observed_data/step", panel.step, "row")
        if panel.raw is not None:
            put("observed_data/raw", panel.raw, "row", "variable")
        if panel.unit is not None:
            put("observed_data/unit", panel.unit, "row")
        for name, values in panel.truth.items():
            put(f"constant_data/true_{name}", values, "time", "corner")
        if result:
            file.attrs["sampling"] = json.dumps(result.sampling)
            for name, values in result.variables.items():
                put(f"posterior/{name}", values, "chain", "draw", *DIMENSIONS.get(name, ()))
            for name in result.ess:
                put(f"diagnostics/ess_{name}", result.ess[name], *DIMENSIONS.get(name, ()))
                put(f"diagnostics/rhat_{name}", result.rhat[name], *DIMENSIONS.get(name, ()))
            put("sample_stats/acceptance", result.batches[..., 0], "chain", "batch")
            put("sample_stats/tuning", result.batches[..., 1], "chain", "batch")
            for name, total in result.totals.items():
                put(f"gof/{name}", total)
            for name, values in result.pointwise.items():
                put(f"gof/row_{name}", values, "row")
            if result.log_likelihood is not None:
                put("log_likelihood/u", result.log_likelihood, "chain", "draw", "row")
    return buffer.getbuffer()


def _dataset(group: Any, name: str, values: Any) -> Any:
    values = np.asarray(values)
    if values.dtype.kind == "U":
        return group.create_dataset(name, data=values.astype(object), dtype=h5py.string_dtype())
    if values.size < 1000:
        return group.create_dataset(name, data=values)
    packed = {"compression": "gzip", "compression_opts": 1} if values.dtype.kind == "i" else {}
    # A chunk holds whole draws, and a checksum that shows up later damage.
    chunks = list(values.shape)
    if values.ndim > 2:
        pieces = -(-values[0].nbytes // 2**20)
        chunks[:2] = 1, -(-values.shape[1] // pieces)
    return group.create_dataset(name, data=values, chunks=tuple(chunks), fletcher32=True, **packed)


class RunFile:
    """Reads a part at a time, and holds the file open only while it does."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._open() as file:
            self.attributes = dict(file.attrs)
            if (found := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise NewerFormat(
                    f"{path} has format version {found}, from a newer rotcop; this one reads up to "
                    f"{FORMAT_VERSION}. Upgrade rotcop to open it."
                )
            stored = json.loads(file.attrs["header"])
            self.header = Header(**stored | {k: tuple(stored[k]) for k in ("corners", "refits")})
            self.timeline = Timeline(**json.loads(file.attrs["timeline"]))
            self.rows = len(file["observed_data/step"])
            self.sampling, self.totals, self.variables, self.monitored = {}, {}, [], []
            if file.attrs["status"] == "complete":
                self.sampling = json.loads(file.attrs["sampling"])
                self.totals = {k: float(v[()]) for k, v in file["gof"].items() if not v.shape}
                self.variables = [k for k, v in file["posterior"].items() if not v.is_scale]
                self.monitored = [k for k in self.variables if f"ess_{k}" in file["diagnostics"]]

    @contextlib.contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            with h5py.File(self.path, "r", locking=False) as file:
                yield file
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            reason = str(error).splitlines()[0]
            raise Damaged(f"{self.path} is damaged ({reason}). Copy or fit it again.") from None

    def read(self, name: str) -> Array:
        with self._open() as file:
            return np.asarray(file[name][()])

    def panel(self) -> Panel:
        with self._open() as file:
            data = file["observed_data"]
            truth = file.get("constant_data", {})
            return Panel(
                columns=tuple(data["variable"].asstr()[()]),
                timeline=self.timeline,
                step=data["step"][()],
                u=data["u"][()],
                account=Account(**json.loads(file.attrs["account"])),
                raw=data["raw"][()] if "raw" in data else None,
                unit=data["unit"].asstr()[()].astype(str) if "unit" in data else None,
                truth={k[5:]: v[()] for k, v in truth.items() if k.startswith("true_")},
            )
