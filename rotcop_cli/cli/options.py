"""The arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Executor = StrEnum("Executor", "local slurm")
Format = StrEnum("Format", "text markdown csv latex json html")
ImageFormat = StrEnum("ImageFormat", "png svg pdf")

Config = Annotated[Path, Argument(metavar="CONFIG", help="A YAML config.")]
Run = Annotated[Path, Argument(metavar="RUN", help="A run directory.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="The directory; runs/<name> by default.")]
Settings = Annotated[list[str], Option("--set", metavar="KEY=VALUE", help="Override a config key.")]
Jobs = Annotated[
    int | None, Option(min=1, max=4096, metavar="N", help="CPUs; all granted by default.")
]
Force = Annotated[bool, Option("--force", help="Replace what is already there.")]
Output = Annotated[Path | None, Option("-o", "--output", metavar="FILE", help="Write to a file.")]
Steps = Annotated[list[str], Option("--step", metavar="TIME", help="Only this step; may repeat.")]
Corners = Annotated[
    list[str], Option("--corner", metavar="01", help="Only this corner; may repeat.")
]
Pairs = Annotated[list[str], Option("--pair", metavar="A:B", help="Only this pair; may repeat.")]
Share = Annotated[float, Option(min=0, max=1, help="The weight above which a corner matters.")]
Level = Annotated[float, Option(metavar="P", help="How near to its end a value is extreme.")]
Event = Annotated[
    str | None, Option(metavar="TEXT", help='An event, such as "pm25 > 35, o3 > 90%".')
]
Condition = Annotated[
    str | None, Option("--if", metavar="TEXT", help="A condition on --event or --of.")
]
Ahead = Annotated[
    int | None, Option("--ahead", "--steps", min=1, metavar="H", help="The next H steps.")
]
Covariates = Annotated[
    list[str],
    Option("--covariate", metavar="NAME=V,...", help="Its future values; may repeat."),
]
By = Annotated[
    str | None,
    Option(metavar="GROUP", help="Pool --event over all, or by year, decade, season or month."),
]
ReturnPeriods = Annotated[
    list[float],
    Option("--return-period", metavar="YEARS", help="For --of or --curve; may repeat."),
]
Curve = Annotated[
    str | None, Option(metavar="KIND", help="The return curve of a pair: and, or, kendall.")
]
