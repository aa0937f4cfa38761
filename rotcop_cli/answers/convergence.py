"""A run's diagnostics, and its parameters by name."""

from typing import Any

from rotcop_cli.assess.convergence import Diagnosis
from rotcop_cli.errors import InputError
from rotcop_cli.margins.panel import Panel
from rotcop_cli.models.interface import Model
from rotcop_cli.store.run import StoredRun


def parameter_name(model: Model, panel: Panel, path: str, index: tuple[int, ...]) -> str:
    """A parameter's name for people, such as pi[2017-03, 01]."""
    stage, _, name = path.partition("/")
    labels: dict[str, Any] = {"time": panel.timeline.labels, **model.labels}
    places = zip(model.dimensions.get(name, ()), index, strict=True)
    parts = [str(labels[dimension][i] if dimension in labels else i) for dimension, i in places]
    own = f"{name}[{', '.join(parts)}]" if parts else name
    return f"{own} of {model.stage_title(stage, panel.columns)}" if stage else own


def diagnosis(run: StoredRun) -> Diagnosis:
    if not run.finished:
        raise InputError(f"{run.path} is partial, so it has no diagnostics yet. Resume it.")

    def read(measure: str, stage: str) -> dict[str, Any]:
        names = run.file.monitored[stage]
        return {name: run.file.read(f"diagnostics/{measure}_{name}", stage) for name in names}

    return Diagnosis.join(
        {s: Diagnosis(read("ess", s), read("rhat", s)) for s in run.file.monitored}
    )
