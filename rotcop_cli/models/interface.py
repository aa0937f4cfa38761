"""What a kind of model provides. The rest of the package knows a kind only through this.

Reading a config imports every kind's `model.py`. So that this stays quick, those files import
their compiled code inside the methods that need it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from rotcop_cli.assess.dependent_rows import RowOrder
from rotcop_cli.mcmc.sampler import Sampler
from rotcop_cli.models.draws import Draws
from rotcop_cli.models.fit import Fit
from rotcop_cli.numerics import Array
from rotcop_cli.settings import Setting, Steps

Settings = Mapping[str, Any]  # by dotted key

# A kind sees `auto` as the season of its data's steps, if they have one.
PERIOD = {
    "model.lags.period": Setting(
        Steps | Literal["auto"], 12, "s: the number of steps in a season; auto follows the steps."
    )
}


class Shape(NamedTuple):
    """The size of the data, against which a model's settings are resolved."""

    m: int
    steps: int
    season: int | None = None  # the steps in the natural cycle of such data


@dataclass(frozen=True)
class Observations:
    """The rows to fit. Those of a forecast's refit cover only the first steps."""

    u: Array  # (rows, m)
    starts: Array  # (T + 1,) step t holds rows starts[t] up to starts[t + 1]
    ranges: Array | None = None  # (2, rows, m) around u, where some values are tied
    ranked_among: Array | None = None  # (rows, m) the number of values that each was ranked among
    order: RowOrder | None = None  # in time, if the rows have one that makes them dependent
    covariates: Array | None = None  # (T, covariates) each step's mean
    fitted_margins: bool = False  # whether u comes from margins that were fitted to these rows

    @property
    def bounds(self) -> Array:
        """(2, rows, m) each value's two ends. Both are u if it is untied, and NaN if missing."""
        return np.stack([self.u, self.u]) if self.ranges is None else self.ranges

    @property
    def steps(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def step(self) -> Array:
        return np.repeat(np.arange(self.steps), np.diff(self.starts))


class Stage(NamedTuple):
    """One posterior to sample. The only stage of a fit has an empty name."""

    name: str
    sampler: type[Sampler]
    problem: Callable[[], Any]  # makes what the stage's chains share, once its turn has come
    given: str = ""  # with the name, tells which stage of another fit is of the same quantity


class Cost(NamedTuple):
    """A rough estimate of what a fit costs, summed over its stages."""

    sampler: type[Sampler]
    iterations: int  # that a chain usually needs after warm-up
    nanoseconds: float  # of an iteration
    draw_bytes: float
    table_bytes: float = 0.0
    other_seconds: float = 0.0  # of its own work besides sampling, on one CPU


class StepParameter(NamedTuple):
    """A stored variable with one value a step, which gets a table and a figure of its name."""

    title: str
    note: str
    if_absent: str  # follows the run's path


class Model(ABC):
    """A subclass is a kind; an instance is that kind with its settings resolved."""

    settings: ClassVar[Mapping[str, Setting]]  # the keys that it takes, beside those of all kinds
    defaults: ClassVar[Settings] = {}  # its own, for keys that other kinds take too
    dimensions: Mapping[str, tuple[str, ...]]  # of its variables, after chain and draw
    period_without_season: ClassVar[int] = 12  # what `auto` then means
    step_parameters: ClassVar[Mapping[str, StepParameter]] = {}

    labels: Mapping[str, Sequence[str]] = {}  # along those dimensions; `time` has the steps' own
    allows_for_rows = False  # that depend on each other; its fit then depends on their `order`
    covariates: tuple[str, ...] = ()  # the columns whose means it reads
    period = 1  # the steps in its season
    tuned = "proposal scale"  # what the second value of `Sampler.end_batch` is
    theta_note = ""  # what its components' theta means, if that needs saying

    @classmethod  # noqa: B027
    def validate(cls, settings: Settings) -> None:
        """Raise `Conflict` for settings that no data could suit."""

    @classmethod
    def other_columns(cls, settings: Settings) -> tuple[str, ...]:
        """The names of the model's covariates, which must be known before the data are read."""
        return ()

    @abstractmethod
    def __init__(self, settings: Settings, shape: Shape) -> None:
        """Raise `Conflict` for settings that do not suit the shape."""

    def adapt(self, rows: Observations) -> None:  # noqa: B027
        """Settle what depends on the rows, before any fit. `definition` must then hold it."""

    def knots(self, steps: Array) -> Array:
        """A number for each of these steps. Those with the same one have the same copula."""
        return steps

    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """JSON that is equal exactly for equal models. Names of stored runs depend on it."""

    def definition(self) -> dict[str, Any]:
        """JSON that a run stores, for whatever gives its draws their meaning but is no setting."""
        return {}

    def restore(self, definition: dict[str, Any]) -> None:  # noqa: B027
        """Take on a stored run's `definition`, which is empty before format 3."""

    @abstractmethod
    def stages(self, rows: Observations, fit: Fit) -> Iterator[list[Stage]]:
        """Groups of stages that can run side by side. Each group is in `fit` before the next."""

    @abstractmethod
    def step(self, fit: Fit, t: int) -> Draws:
        """The copula of a fitted step."""

    @abstractmethod
    def future(self, fit: Fit, rng: Generator, paths: int, for_density: bool) -> Iterator[Draws]:
        """Yield the steps after the last, without end, along about `paths` simulated paths.

        With `for_density`, only their mean density matters, so noise may be averaged out.
        """

    @abstractmethod
    def cost(self, rows: Observations) -> Cost: ...

    @abstractmethod
    def describe(self) -> str:
        """A title for reports."""

    def tags(self) -> list[str]:
        """Words for the name of a sweep's folder, after the kind's own."""
        return []

    def stage_title(self, name: str, columns: Sequence[str]) -> str:
        return name

    def remarks(self, fit: Fit, columns: Sequence[str]) -> list[str]:
        """Sentences on what the fit chose."""
        return []

    def warnings(self, fit: Fit, steps: Sequence[object]) -> list[str]:
        """What a reader of this fit should beware of. `steps` holds their labels."""
        return []

    def convergence_advice(self, usual: str) -> str:
        """What to do about a fit that has not converged."""
        return usual


def prior_identity(family: str, corners: Sequence[str], prior: Any) -> dict[str, Any]:
    """A model's `identity`, from a prior that is a named tuple."""
    values = {k: v.tolist() if hasattr(v, "tolist") else v for k, v in prior._asdict().items()}
    return {"family": family, "corners": corners} | values
