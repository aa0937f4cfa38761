"""Every config key, with its type, default and meaning. The kinds of model add their own."""

import re
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    create_model,
    model_validator,
)

from rotcop_cli import limits, models
from rotcop_cli.settings import (
    Conflict,
    Corner,
    Family,
    Steps,
    Text,
    Texts,
    Theta,
    listed,
    number,
    whole,
)


def _one_line(value: Any) -> Any:
    if isinstance(value, str) and re.search(r"[\x00-\x1f\x7f]", value):
        raise ValueError("this should be one line of text, with no control characters")
    return value


def _folder_name(value: Any) -> Any:
    if isinstance(value, str) and (
        re.search(r"[/\\]|^[A-Za-z]:", value) or not value.strip(". ") or len(value.encode()) > 200
    ):
        raise ValueError("this should be a plain folder name; use --out to choose another place")
    return _one_line(value)


def _period(value: Any) -> Any:
    if years := re.fullmatch(r"([1-9]\d{0,2}) ?years?", str(value).strip()):
        return "year" if years[1] == "1" else f"{years[1]} years"
    if value not in PERIODS:
        raise ValueError(f"this should be {', '.join(PERIODS)}, or some years, such as `5 years`")
    return value


PERIODS = ("day", "week", "month", "quarter", "season", "year", "all")
Period = Annotated[
    str,
    Field(json_schema_extra={"pattern": rf"^({'|'.join(PERIODS)}|[1-9]\d* ?years?)$"}),
    BeforeValidator(_period),
]
Month = Annotated[int, Field(ge=1, le=12), BeforeValidator(whole)]
Months = Annotated[
    list[Month],
    Field(min_length=1),
    BeforeValidator(listed, json_schema_input_type=list[Month] | Month),
]
Summary = Literal["mean", "median", "max", "min", "sum"]
Lag = Annotated[int, Field(ge=-10_000, le=10_000), BeforeValidator(whole)]
Length = Annotated[int, Field(ge=1, le=10_000), BeforeValidator(whole)]
Window = Annotated[
    dict[Literal["sum", "mean", "max", "min"], Length], Field(min_length=1, max_length=1)
]
Line = Annotated[str, Field(min_length=1), BeforeValidator(_one_line)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(number)]
RowCount = Annotated[int, Field(ge=0, le=limits.ROWS), BeforeValidator(whole)]
Iterations = Annotated[int, Field(ge=0, le=limits.ITERATIONS), BeforeValidator(whole)]
Count = Annotated[int, Field(ge=1, le=limits.ITERATIONS), BeforeValidator(whole)]
SeveralIterations = Annotated[int, Field(ge=4, le=limits.ITERATIONS), BeforeValidator(whole)]
Seed = Annotated[int, Field(ge=0, le=2**63 - 1), BeforeValidator(whole)]


def key(default: Any, meaning: str, **constraints: Any) -> Any:
    return Field(default, description=meaning, **constraints)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False)


class Growth(Section):
    """A value that is multiplied by `factor` at every step."""

    start: Annotated[float, Field(ge=0)]
    factor: Annotated[float, Field(gt=0)]


Files = Line | Annotated[list[Line], Field(min_length=1)]


class VariableFiles(Section):
    """One variable's files, where their columns are not named as the others' are."""

    path: Files = key(..., "A file, or a list or a pattern to stack.")
    time: Texts | None = key(None, "In place of data.time.")
    unit: Text | None = key(None, "In place of data.unit.")
    value: Text | None = key(None, "In place of data.value.")


def file_names(path: Any) -> list[str]:
    """Every name in a value of `data.path`, given as plain lists and dicts."""
    if not isinstance(path, dict):
        return listed(path or [])
    files = (own["path"] if isinstance(own, dict) else own for own in path.values())
    return [name for own in files for name in listed(own)]


class Simulate(Section):
    steps: Steps = key(..., "The number of time steps.")
    rows: RowCount | list[RowCount] = key(..., "Rows in every step, or one number per step.")
    weights: dict[Corner, Share | list[Share] | Growth | Literal["rest"]] = key(
        ...,
        "Per corner: a number, one per step, {start, factor}, or `rest` for what the others leave.",
        min_length=1,
    )
    theta: Theta | dict[Corner, Theta | list[Theta] | Growth] = key(
        ..., "One number, or per corner: a number, one per step, or {start, factor}."
    )
    family: Family = key("clayton", "The family to draw from.")
    seed: Seed | None = key(None, "The data's own seed; the config's seed by default.")


class Data(Section):
    path: Files | Annotated[dict[Text, Files | VariableFiles], Field(min_length=2)] | None = key(
        None,
        "Relative to the config: a file, a list or a pattern to stack, or some for each variable.",
    )
    simulate: Simulate | None = key(None, "Simulated data, in place of `path`.")
    time: Texts | None = key(
        None, "The time column, or its parts such as [year, month]. With none, one sample."
    )
    columns: list[Text] | None = key(None, "The variables.", min_length=2)
    variable: Text | None = key(
        None, "A column that names the variables; `columns` lists its entries."
    )
    value: Text | None = key(
        None, "Where the numbers then are. Without it, under headings that are times."
    )
    where: dict[Text, Annotated[Texts, Field(min_length=1)]] = key(
        {}, "Keep these rows: a value or a list for each column."
    )
    period: Period | None = key(
        None, "The steps: day, week, month, quarter, season, year, some such as `5 years`, or all."
    )
    months: Months | None = key(None, "Keep these months, such as [6, 7, 8].")
    unit: str | None = key(None, "The column that names the station, country or other unit.")
    aggregate: Summary | dict[Text, Summary] | None = key(
        None, "Keep one row per step and unit: one summary, or one for each column."
    )
    lag: dict[Text, Lag] = key({}, "Pair the others with this column so many readings earlier.")
    window: dict[Text, Window] = key(
        {}, "Summarise a column over its last readings, such as {rain: {sum: 3}}."
    )
    start: Text | None = key(None, "The first step to keep.")
    end: Text | None = key(None, "The last step to keep.")
    missing: dict[Text, Texts] | Texts = key(
        [], "Values that mean missing, beside blanks and NA: one list, or one for each column."
    )
    not_missing: dict[Text, Texts] | Texts = key(
        [], "True values that look like codes for missing: one list, or one for each column."
    )
    angles: Texts | None = key(
        None, "The columns that hold directions, for averages and changes. Detected by default."
    )
    changes: Literal["none", "difference", "log"] = key(
        "none", "Model each unit's change since its previous reading."
    )
    transform: Literal["auto", "rank", "pooled", "seasonal", "garch", "none"] = key(
        "auto", "The margins: auto, rank, pooled, seasonal, garch; or none for values in (0, 1)."
    )
    boundary: Literal["error", "drop"] = key("error", "With `none`, what a 0 or a 1 causes.")
    ties: Literal["mid", "random", "interval"] = key(
        "mid", "Tied values share a rank, get seeded ones, or lie anywhere in their range of ranks."
    )
    gaps: Literal["drop", "keep"] = key("drop", "keep: use a row for the pairs that it has.")
    censored: bool = key(False, "Read <0.5 and >100 as values beyond a limit.")
    layout: Literal["long", "wide"] | None = key(
        None, "wide: one column per variable and step, named like PM25.1. Detected by default."
    )
    format: Literal["text", "xlsx", "parquet", "rds", "rda", "stata", "netcdf"] | None = key(
        None, "Detected by default."
    )
    encoding: Line | None = key(
        None, "Such as cp1250 or shift-jis. Unicode and cp1252 are detected."
    )
    separator: str | None = key(None, "One character, `tab` or `space`. Detected by default.")
    decimal: Literal[".", ","] | None = key(None, "The decimal mark. Detected by default.")
    header: int | None = key(
        None, "The header's line, from 1. Detected by default.", ge=1, le=limits.ROWS
    )
    sheet: Text | None = key(None, "The worksheet. By default, the one with the columns.")
    member: Text | None = key(None, "The file in a zip, or a pattern; or the object in an .rda.")
    timezone: Line | None = key(
        None, "The zone whose calendar makes the steps, such as Europe/Berlin."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = key(None, "How to read 01/02/2024.")
    first_year: int | None = key(
        None, "The earliest year that two digits can mean. Detected by default.", ge=1, le=9900
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.path is not None and self.simulate is not None:
            raise Conflict("simulate", "give `path` or `simulate`, not both")
        if self.simulate is not None and "transform" not in self.model_fields_set:
            self.transform = "none"
        for name in ("variable", "value", "where", "changes", "months", "lag", "window"):
            if self.simulate is not None and getattr(self, name) not in (None, {}, "none"):
                raise Conflict(name, "this needs a data file. Remove it")
        if self.variable and (isinstance(self.path, dict) or self.layout == "wide"):
            raise Conflict("variable", "the files or the headings name the variables already")
        if self.changes != "none" and self.transform == "none":
            raise Conflict("changes", "changes are not on the unit scale; remove `transform`")
        if self.transform == "none" and (self.window or self.aggregate == "sum"):
            raise Conflict("transform", "summaries are not on the unit scale; remove this key")
        if self.columns and len(set(self.columns)) < len(self.columns):
            raise Conflict("columns", "a column is listed twice")
        if self.columns and len(self.columns) > limits.VARIABLES:
            raise Conflict("columns", f"the limit is {limits.VARIABLES} columns; choose fewer")
        if self.separator not in (None, "tab", "space") and (
            len(self.separator or "") != 1 or self.separator in ('"', "\r", "\n")
        ):
            raise Conflict("separator", "this should be one character, `tab` or `space`")
        return self


def _kinds_own(section: str) -> dict[str, Any]:
    """The fields that the kinds of model add to a section."""
    return {
        dotted.rpartition(".")[2]: (setting.type, key(setting.default, setting.meaning))
        for dotted, setting in models.SETTINGS.items()
        if dotted.rpartition(".")[0] == section
    }


def _with_kinds_own(name: str, section: str, base: type[Section] = Section) -> Any:
    return create_model(name, __base__=base, __module__=__name__, **_kinds_own(section))


Lags = _with_kinds_own("Lags", "model.lags")


class _Model(Section):
    kind: Literal[*models.KINDS] = key(  # type: ignore[valid-type]
        models.DEFAULT, "The model. With none named, the paper's lags or priors choose its model."
    )
    m: int | None = key(None, "The number of variables, as a check.", ge=2, le=limits.VARIABLES)
    lags: Lags = key(Lags(), "Which earlier steps a step depends on.")  # type: ignore[valid-type]


class _Sampler(Section):
    chains: int = key(4, "The number of chains.", ge=1, le=limits.CHAINS)
    warmup: Iterations | Literal["auto"] = key("auto", "Iterations that tune and are not kept.")
    draws: SeveralIterations | Literal["auto"] = key(
        "auto", "Kept draws per chain; auto goes on until converged."
    )
    thin: Count | Literal["auto"] = key("auto", "Iterations per kept draw.")
    target_ess: Count = key(400, "The bulk ESS that every parameter must reach.")
    max_iterations: SeveralIterations = key(
        100_000, "Per chain, after warm-up: where `draws: auto` gives up."
    )
    keep_log_likelihood: bool = key(False, "Store the draws x rows matrix too. It is large.")


if TYPE_CHECKING:  # only a kind reads its own settings, and by their dotted keys
    Model = _Model
    Prior = Section
    Sampler = _Sampler
else:
    Model = _with_kinds_own("Model", "model", _Model)
    Prior = _with_kinds_own("Prior", "prior")
    Sampler = _with_kinds_own("Sampler", "sampler", _Sampler)


class Forecast(Section):
    last: Steps = key(..., "Forecast each of this many last steps from those before it.")
    of: Text | None = key(None, "A variable or a weighted sum, whose quantile is backtested.")
    quantile: float | None = key(None, "That quantile, such as 0.01.", ge=1e-4, le=1 - 1e-4)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.of is None) != (self.quantile is None):
            raise Conflict("", "give `of` and `quantile` together, or neither")
        return self


class Holdout(Section):
    folds: int | None = key(None, "The number of folds.", ge=2, le=100)
    train: Count | None = key(None, "Or: the rows per step to fit on.")
    shuffle: bool = key(False, "Without data.unit: split at random, not in the file's order.")
    predict: str | None = key(None, "The column to predict; the last by default.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.folds is None) == (self.train is None):
            raise Conflict("", "give one of `folds` and `train`")
        return self


class Evaluate(Section):
    forecast: Forecast | None = key(None, "Rolling one-step log predictive scores.")
    holdout: Holdout | None = key(None, "The error in predicting one column from the others.")


Option = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_-]*$")]


class Slurm(Section):
    partition: Line | None = key(None, "The partition.")
    account: Line | None = key(None, "The account to charge.")
    qos: Line | None = key(None, "The quality of service.")
    time: Text = key(
        "01:00:00",
        "The limit per task, as Slurm spells it: minutes, H:MM:SS or D-HH:MM:SS.",
        pattern=r"^(\d{1,4}-)?\d{1,6}(:\d\d?){0,2}$",
    )
    memory: Text | None = key(None, "Memory per task, such as 4G.", pattern=r"^\d+[KMGT]?B?$")
    cpus: int = key(1, "CPUs per task.", ge=1, le=1024)
    setup: Texts = key([], "Shell lines to run first, such as `module load`.")
    options: dict[Option, Line | bool] = key(
        {}, "Any other options of sbatch, such as {constraint: avx2}."
    )
    parallel: int = key(256, "The most tasks of an array that run at once.", ge=1)
    fits_per_task: int | None = key(None, "By default, about ten minutes' worth.", ge=1)


Product = dict[str, Annotated[list[Any], Field(min_length=1), BeforeValidator(listed)]]


class Config(Section):
    """A rotcop config."""

    name: Annotated[str, BeforeValidator(_folder_name)] = key(
        "run", "The run goes to runs/<name>. The config file's stem by default."
    )
    seed: Seed = key(1, "The same seed gives the same draws.")
    data: Data = key(..., "What to fit.")
    model: Model = key(Model(), "Which model.")
    prior: Prior = key(Prior(), "Its prior.")
    sampler: Sampler = key(Sampler(), "How to sample.")
    evaluate: Evaluate = key(Evaluate(), "Out-of-sample scores, which add refits.")
    grid: Product | list[Product] | None = key(
        None, "Dotted keys with their values, to sweep as a product; or a list of such products."
    )
    slurm: Slurm = key(Slurm(), "For `rotcop grid --executor slurm`.")
