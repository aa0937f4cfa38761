"""The run file: HDF5 with dimension scales, which makes it netCDF to xarray and ArviZ."""

import contextlib
import io
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from rotcop_cli.config.schema import file_names
from rotcop_cli.copulas.corners import all_corners
from rotcop_cli.data.raw import Account
from rotcop_cli.data.times.timeline import Timeline
from rotcop_cli.errors import InputError
from rotcop_cli.margins.panel import Panel
from rotcop_cli.models.interface import Model
from rotcop_cli.numerics import Array
from rotcop_cli.version import __version__

if TYPE_CHECKING:
    from rotcop_cli.margins.margin import Margin

FORMAT_VERSION = 3
_OWN = {"header", "sampling"}  # the attributes that tell one fit from another
_STAGE_GROUPS = ("posterior", "diagnostics", "sample_stats")


def group_of(name: str, stage: str) -> str:
    """The name of a stage's group.

    Stages stop after unequal numbers of draws, so each has groups of its own.
    """
    return f"{name}_{stage}" if stage else name


class NewerFormat(InputError):
    """The file is from a later rotcop. It is not damaged, and is never overwritten unasked."""


class Damaged(InputError):
    pass


@dataclass(frozen=True)
class Header:
    """What identifies a run: its config, its fingerprint and its model."""

    config: dict[str, Any]
    fingerprint: str
    swept: dict[str, Any] = field(default_factory=dict)
    refits: tuple[str, ...] = ()  # the names of those that `evaluate` asks for
    model: dict[str, Any] = field(default_factory=dict)  # see `Model.definition`

    @property
    def files(self) -> list[Path]:
        """The data files, where they lay when they were read."""
        return [Path(name) for name in file_names(self.config["data"].get("path"))]


@dataclass(frozen=True)
class StageResult:
    variables: dict[str, Array]  # (chain, draw, ...)
    batches: Array  # (chain, batch, 2): acceptance rate and tuning value
    ess: dict[str, Array]
    rhat: dict[str, Array]
    derived: dict[str, Array]  # see `Fit.derived`


@dataclass(frozen=True)
class Result:
    stages: dict[str, StageResult]
    decisions: dict[str, Any]
    sampling: dict[str, Any]  # warmup, thin, seconds, converged, ess_min, rhat_max, warnings...
    totals: dict[str, float]
    pointwise: dict[str, Array]
    log_likelihood: Array | None = None  # (chain, draw, row)


def encode(header: Header, panel: Panel, model: Model, result: Result | None) -> memoryview:
    """The file's bytes, built in memory because HDF5 does not survive a full disk gracefully."""
    labels = {
        "time": panel.timeline.labels,
        "corner": all_corners(panel.m),
        "variable": panel.columns,
        **model.labels,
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
        if panel.ranges is not None:
            put("observed_data/lower", panel.ranges[0], "row", "variable")
            put("observed_data/upper", panel.ranges[1], "row", "variable")
        if panel.side is not None:
            put("observed_data/side", panel.side, "row", "variable")
        if panel.covariates:
            put("constant_data/covariates", panel.observations.covariates, "time", "covariate")
        if panel.when is not None:
            put("observed_data/when", panel.when, "row")
        if panel.unit is not None:
            put("observed_data/unit", panel.unit, "row")
        if panel.margins:
            file.attrs["margins"] = json.dumps({"cycle": panel.cycle, "recipe": panel.recipe})
        for v, margin in enumerate(panel.margins, 1):
            for name, values in margin.stored().items():
                put(f"margin_{v}/{name}", values)
        for name, values in panel.truth.items():
            put(f"constant_data/true_{name}", values, "time", "corner")
        if result:
            file.attrs["sampling"] = json.dumps(result.sampling)
            file.attrs["stages"] = json.dumps(list(result.stages))
            file.attrs["decisions"] = json.dumps(result.decisions)
            for stage, own in result.stages.items():
                posterior, diagnostics, stats = (group_of(name, stage) for name in _STAGE_GROUPS)
                for name, values in own.variables.items():
                    dimensions = model.dimensions.get(name, ())
                    put(f"{posterior}/{name}", values, "chain", "draw", *dimensions)
                    if name in own.ess:
                        put(f"{diagnostics}/ess_{name}", own.ess[name], *dimensions)
                        put(f"{diagnostics}/rhat_{name}", own.rhat[name], *dimensions)
                for name, values in own.derived.items():
                    put(f"{group_of('derived', stage)}/{name}", values)
                put(f"{stats}/acceptance", own.batches[..., 0], "chain", "batch")
                put(f"{stats}/tuning", own.batches[..., 1], "chain", "batch")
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


def _margin(group: Any) -> "Margin":
    from rotcop_cli.margins.margin import Margin

    return Margin.restore(
        {
            name: np.asarray(x.asstr()[()], str) if x.dtype.kind == "O" else np.asarray(x[()])
            for name, x in group.items()
        }
    )


class RunFile:
    """A run file. It is read a part at a time, and held open only meanwhile."""

    def __init__(self, path: Path) -> None:
        self.path, self.attributes = path, dict[str, Any]()
        with self._open() as file:
            self.attributes = dict(file.attrs)
            if (found := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise NewerFormat(
                    f"{path} has format version {found}, from a newer rotcop; this one reads up to "
                    f"{FORMAT_VERSION}. Upgrade rotcop to open it."
                )
            stored = json.loads(file.attrs["header"])
            self.header = Header(
                stored["config"],
                stored["fingerprint"],
                stored["swept"],
                tuple(stored["refits"]),
                stored.get("model", {}),
            )
            self.timeline = Timeline(**json.loads(file.attrs["timeline"]))
            self.rows = len(file["observed_data/step"])
            self.sampling, self.totals, self.variables, self.monitored = {}, {}, {}, {}
            self.decisions = json.loads(file.attrs.get("decisions", "{}"))
            if file.attrs["status"] == "complete":
                self.sampling = json.loads(file.attrs["sampling"])
                self.totals = {k: float(v[()]) for k, v in file["gof"].items() if not v.shape}
                for stage in json.loads(file.attrs.get("stages", '[""]')):
                    posterior, diagnostics = (file[group_of(n, stage)] for n in _STAGE_GROUPS[:2])
                    names = [name for name, item in posterior.items() if not item.is_scale]
                    self.variables[stage] = names
                    self.monitored[stage] = [n for n in names if f"ess_{n}" in diagnostics]

    @contextlib.contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            try:
                opened = h5py.File(self.path, "r", locking=False)
            except OSError:  # HDF5 insists on the same locking as another reader in this process
                opened = h5py.File(self.path, "r")
            with opened as file:
                if any(
                    file.attrs[key] != self.attributes[key] for key in _OWN & {*self.attributes}
                ):
                    raise InputError(
                        f"{self.path} has been replaced by another fit since it was opened. Load "
                        "it again. To keep both, give each fit its own `out`."
                    )
                yield file
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            reason = str(error).splitlines()[0]
            raise Damaged(f"{self.path} is damaged ({reason}). Copy or fit it again.") from None

    def read(self, path: str, stage: str = "") -> Array:
        group, _, name = path.partition("/")
        with self._open() as file:
            return np.asarray(file[group_of(group, stage)][name][()])

    def derived(self, stage: str) -> dict[str, Array]:
        with self._open() as file:
            return {name: x[()] for name, x in file.get(group_of("derived", stage), {}).items()}

    def panel(self) -> Panel:
        with self._open() as file:
            data = file["observed_data"]
            constant = file.get("constant_data", {})
            names = constant["covariate"].asstr()[()] if "covariate" in constant else []
            fitted = json.loads(file.attrs.get("margins", "{}"))
            numbers = range(1, len(data["variable"]) + 1) if fitted else ()
            return Panel(
                **fitted,
                margins=tuple(_margin(file[f"margin_{v}"]) for v in numbers),
                columns=tuple(data["variable"].asstr()[()]),
                timeline=self.timeline,
                step=data["step"][()],
                u=data["u"][()],
                account=Account(**json.loads(file.attrs["account"])),
                values=data["raw" if "raw" in data else "u"][()],
                ranked="raw" in data and not fitted,
                unit=data["unit"].asstr()[()].astype(str) if "unit" in data else None,
                ranges=np.array([data["lower"], data["upper"]]) if "lower" in data else None,
                when=data["when"][()] if "when" in data else None,
                side=data["side"][()] if "side" in data else None,
                covariates=dict(
                    zip(names, np.transpose(constant.get("covariates", [])), strict=True)
                ),
                truth={k[5:]: v[()] for k, v in constant.items() if k.startswith("true_")},
            )
