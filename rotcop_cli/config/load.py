"""From a file and `--set` overrides to a validated config, or an error with file, line and fix."""

import contextlib
import copy
import datetime
import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from operator import attrgetter
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from rotcop_cli import decoding, limits, models
from rotcop_cli.config import kinds, yaml_reader
from rotcop_cli.config.schema import Config
from rotcop_cli.config.yaml_reader import KeyPath
from rotcop_cli.errors import InputError, listing, suggestion
from rotcop_cli.settings import Conflict, listed

# The keys of these blocks may hold dots.
_OF_FREE_KEYS = (
    "grid",
    *(f"data.{key}" for key in ("where", "missing", "not_missing", "path", "aggregate", "lag")),
)


@dataclass(frozen=True)
class Source:
    """A config as the user wrote it, and where each key came from."""

    tree: dict[str, Any]
    name: str = "config"
    folder: Path = Path()  # what a relative `data.path` starts from
    origins: dict[KeyPath, str] = field(default_factory=dict)
    overridden: frozenset[str] = frozenset()  # the dotted keys set since it was read

    def with_settings(self, settings: Iterable[tuple[str, Any, str]]) -> "Source":
        """A copy with each (dotted key, value, origin) set. A value of None removes the key."""
        tree, origins = copy.deepcopy(self.tree), dict(self.origins)
        overridden = set(self.overridden)
        for key, value, origin in settings:
            overridden.add(key)
            *parents, last = path = tuple(key.split("."))
            limits.require(len(path), limits.CONFIG_DEPTH, f"dots in {origin}", "Check the key.")
            for block in _OF_FREE_KEYS:
                if key.startswith(f"{block}."):
                    parents, last = block.split("."), key.removeprefix(f"{block}.")
            if parents == ["grid"] and isinstance(tree.get("grid"), list):
                blocks = [block for block in tree["grid"] if isinstance(block, dict)]
                for product in [block for block in blocks if last in block] or blocks:
                    product[last] = _plain(value)
                continue
            branch = tree
            for depth, parent in enumerate(parents, 1):
                if not isinstance(branch.get(parent), dict):
                    branch[parent] = {}
                    origins[path[:depth]] = origin
                branch = branch[parent]
            branch[last] = _plain(value)
            origins = {at: text for at, text in origins.items() if at[: len(path)] != path}
            origins[*parents, last] = origin
        return replace(self, tree=tree, origins=origins, overridden=frozenset(overridden))

    def origin(self, path: KeyPath) -> str:
        while path and path not in self.origins:
            path = path[:-1]
        return self.origins.get(path, self.name)

    def error(self, key: str, message: str) -> InputError:
        """An error about a dotted key, which points at the line that set it."""
        return InputError(f"{self.origin(tuple(key.split('.')))}: {key}: {message}")

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Point a model's complaint about a setting at the line that set it."""
        try:
            yield
        except Conflict as conflict:
            raise self.error(conflict.key, f"{conflict}.") from None

    @property
    def given_tree(self) -> dict[str, Any]:
        return _without_nulls(self.tree)

    @property
    def given(self) -> dict[str, Any]:
        """Every setting that has a value, by its dotted key."""
        return kinds.flatten(self.given_tree)

    @property
    def papers_keys(self) -> list[str]:
        """The keys, set or swept, that the paper's model takes and the default model does not."""
        grid, keys = self.given_tree.get("grid"), list(self.given)
        for product in listed(grid):
            for key, values in product.items() if isinstance(product, dict) else ():
                keys += [k for value in listed(values) for k in kinds.flatten({key: value})]
        return [
            key
            for key in kinds.named_in(keys)
            if kinds.applies(models.PAPERS, key) and not kinds.applies(models.DEFAULT, key)
        ]

    @property
    def kind(self) -> str:
        implied = models.PAPERS if self.papers_keys else models.DEFAULT
        return str(self.given.get("model.kind", implied))

    @property
    def kind_in_words(self) -> str:
        """The kind of model, and why it was chosen if the config does not name it."""
        if "model.kind" in self.given:
            return self.kind
        if self.papers_keys:
            return f"{self.kind}, the paper's, since the config has {listing(self.papers_keys)}"
        return f"{self.kind}, the default"

    def settled(self) -> "Source":
        """A copy that names its kind of model, and has that kind's defaults for the open keys."""
        given, kind = self.given, self.kind
        defaults = {"model.kind": kind, **getattr(models.KINDS.get(kind), "defaults", {})}
        return self.with_settings(
            (key, value, self.name) for key, value in defaults.items() if _is_open(given, key)
        )

    def validate(self) -> Config:
        tree = _without_nulls(self.settled().tree)
        try:
            config = Config.model_validate(tree)
        except ValidationError as error:
            raise InputError(_describe(self, tree, error)) from None
        for key in kinds.misplaced(config):
            raise self.error(key, kinds.why_misplaced(config, key))
        for key, (special, usual) in kinds.SPECIAL_ROWS.items():
            if attrgetter(key)(config) == special and config.model.kind not in kinds.takers(key):
                message = (
                    f"{special} needs model.kind: {listing(kinds.takers(key))}. Or set {usual}."
                )
                raise self.error(key, message)
        with self.blamed():
            models.KINDS[config.model.kind].validate(kinds.own_settings(config))
        return config


def _is_open(given: dict[str, Any], key: str) -> bool:
    """Whether a key is unset, along with everything above and below it."""
    return not any(f"{key}.".startswith(f"{k}.") or k.startswith(f"{key}.") for k in given)


def read(path: Path, overrides: Iterable[str] = ()) -> Source:
    """Read a config file. Each override is `KEY=VALUE`, with the value in YAML."""
    tree, lines = yaml_reader.parse(_text(path), str(path))
    if not isinstance(tree, dict):
        raise InputError(
            f"{path}, line 1: a config is a block of keys with at least `data:`. "
            "`rotcop init DATA` writes one."
        )
    tree.setdefault("name", path.stem)
    origins = {at: f"{path}, line {line}" for at, line in lines.items()}
    return Source(tree, str(path), path.parent, origins).with_settings(map(override, overrides))


def from_mapping(tree: Mapping[str, Any]) -> Source:
    return Source(_plain(tree))


def _plain(value: Any) -> Any:
    """A copy of a value, in the plain types that YAML gives."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(_plain, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return _plain(value.tolist()) if hasattr(value, "tolist") else value


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(limits.CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the config {path}: {error.strerror}.") from None
    if len(raw) > limits.CONFIG_BYTES:
        raise InputError(
            f"{path} passes the limit of {limits.CONFIG_BYTES:,} bytes for a config. "
            "If it is the data, `rotcop init` writes a config for it."
        )
    if not (decoded := decoding.decode(raw)):
        raise InputError(f"{path} is not text in Unicode or cp1252. Save the config as UTF-8.")
    text, encoding = decoded
    if encoding == "cp1252":
        logging.getLogger("rotcop").warning(
            f"{path} is read as cp1252. If its names look wrong, save it as UTF-8."
        )
    return text


def override(text: str) -> tuple[str, Any, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: write KEY=VALUE, such as --set prior.a=3.")
    return key.strip(), yaml_reader.parse(value, f"--set {text}")[0], f"--set {text}"


def _without_nulls(tree: dict[str, Any]) -> dict[str, Any]:
    """A copy of a tree without the keys that have no value."""
    return {
        key: _without_nulls(value) if isinstance(value, dict) else _in_blocks(key, value)
        for key, value in tree.items()
        if value is not None
    }


def _in_blocks(key: str, value: Any) -> Any:
    blocks = key == "grid" and isinstance(value, list)
    return [_without_nulls(x) if isinstance(x, dict) else x for x in value] if blocks else value


def _section(path: KeyPath) -> type[BaseModel] | None:
    section: Any = Config
    for name in path:
        if section is None or name not in section.model_fields:
            return None
        annotation = section.model_fields[name].annotation
        options = (annotation, *get_args(annotation))
        section = next((o for o in options if hasattr(o, "model_fields")), None)
    return section


def _locate(tree: Any, location: KeyPath) -> tuple[KeyPath, Any]:
    """The user's own part of pydantic's location, which also names the members of unions."""
    path: list[str | int] = []
    for part in location:
        if (isinstance(tree, dict) and part in tree) or (
            isinstance(tree, list) and isinstance(part, int)
        ):
            path.append(part)
            tree = tree[part]  # type: ignore[index]
    return tuple(path), tree


def _describe(source: Source, tree: dict[str, Any], failure: ValidationError) -> str:
    complaints: dict[KeyPath, list[str]] = {}
    values = {}
    for error in failure.errors()[:200]:
        path, value = _locate(tree, error["loc"])
        cause = error.get("ctx", {}).get("error")
        message = str(cause or error["msg"]).replace("Input should", "this should")
        if isinstance(cause, Conflict):
            path += (cause.key,) if cause.key else ()
        elif error["type"] == "extra_forbidden":
            known = list(getattr(_section(path[:-1]), "model_fields", ["start", "factor"]))
            hint = suggestion(str(path[-1]), known)
            message = f"unknown key{hint}. The keys here are {listing(known)}"
            message = _RETIRED.get(path, message)
        elif error["type"] == "missing":
            path, message = (*path, error["loc"][-1]), "this key is required; add it"
        else:
            values[path] = value
            message = _PLAIN.get(error["type"], message)
        complaints.setdefault(path, []).append(message)

    lines = []
    for path, messages in complaints.items():
        # A union fails once for each member; the deepest failure is the one the user meant.
        if any(other[: len(path)] == path != other for other in complaints):
            continue
        first, *others = dict.fromkeys(messages)
        text = ", or ".join([first, *(other.removeprefix("this should be ") for other in others)])
        found = f" (found {str(values[path])[:60]})" if path in values else ""
        lines.append(f"{source.origin(path)}: {'.'.join(map(str, path))}: {text}{found}.")
    return "\n".join(lines[:10])


_RETIRED: dict[KeyPath, str] = {
    ("fallback",): "this key is gone. Delete its block; for the paper's model, set model.kind"
}
_PLAIN = {
    "int_parsing": "this should be a whole number",
    "int_type": "this should be a whole number",
    "int_from_float": "this should be a whole number",
    "float_parsing": "this should be a number",
    "float_type": "this should be a number",
    "list_type": "this should be a list like [a, b]",
    "dict_type": "this should be a block of keys",
    "model_type": "this should be a block of keys",
    "string_type": "this should be text",
    "string_pattern_mismatch": "this should be as Slurm spells it, such as 12:00:00 or 4G",
}
