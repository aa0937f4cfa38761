"""The types of config values that the schema and the kinds of model share."""

import re
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field, WithJsonSchema

from rotcop_cli import limits
from rotcop_cli.copulas import FAMILIES


class Setting(NamedTuple):
    """A config key that only some kinds of model take."""

    type: Any
    default: Any
    meaning: str
    asks_nothing: bool = False  # the default then misleads nobody, so any kind accepts it


class Conflict(ValueError):
    """A fault that pydantic's types cannot see. `key` is dotted, from the section if any."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("this should be a number")
    return value


def whole(value: Any) -> Any:
    scientific = isinstance(value, str) and re.fullmatch(r"\d+\.?\d*[eE]\+?\d\d?", value)
    return float(value) if scientific else number(value)


def listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _family(value: Any) -> Any:
    if value not in FAMILIES:
        raise ValueError(f"this should be one of {', '.join(FAMILIES)}")
    return value


def _corner(value: Any) -> Any:
    if not re.fullmatch("[01]{2,}", str(value)):
        raise ValueError("a corner is one digit, 0 or 1, for each column, such as 01")
    return str(value)


Corner = Annotated[str, BeforeValidator(_corner)]
Family = Annotated[str, Field(json_schema_extra={"enum": [*FAMILIES]}), BeforeValidator(_family)]
Positive = Annotated[float, Field(ge=1e-6, le=1e6), BeforeValidator(number)]
Theta = Annotated[float, Field(gt=0, le=1e4), BeforeValidator(number)]
Steps = Annotated[int, Field(ge=1, le=limits.STEPS), BeforeValidator(whole)]
# These say what an editor should accept, which is more than the type that they end up as.
Text = Annotated[str, WithJsonSchema({"type": ["string", "number"]})]
Texts = Annotated[list[Text], BeforeValidator(listed, json_schema_input_type=list[Text] | Text)]
