"""Which settings apply to which kind of model."""

from collections.abc import Iterable
from operator import attrgetter
from typing import Any

from rotcop_cli import models
from rotcop_cli.config.schema import Config

APPLIES_TO = {
    key: tuple(name for name, kind in models.KINDS.items() if key in kind.settings)
    for key in models.SETTINGS
}


# Ways to treat rows that only a kind which has them as defaults can fit, and the way of all kinds.
SPECIAL_ROWS = {"data.ties": ("interval", "mid"), "data.gaps": ("keep", "drop")}


def takers(key: str) -> list[str]:
    """The kinds of model that can fit the ties or the gaps which this key keeps."""
    return [n for n, kind in models.KINDS.items() if kind.defaults.get(key) == SPECIAL_ROWS[key][0]]


def applies(kind: str, key: str) -> bool:
    return kind in APPLIES_TO.get(key, (kind,))


def named_in(given: Iterable[str]) -> list[str]:
    """The kind-specific settings that these dotted keys name, or lie within."""
    return [key for key in APPLIES_TO if any(f"{k}.".startswith(f"{key}.") for k in given)]


def _given(config: Config, key: str) -> bool:
    value: Any = config
    for name in key.split("."):
        if name not in value.model_fields_set:
            return False
        value = getattr(value, name)
    return not (models.SETTINGS[key].asks_nothing and value == models.SETTINGS[key].default)


def own_settings(config: Config) -> dict[str, Any]:
    """The value of each setting of the config's kind, by its dotted key."""
    return {key: attrgetter(key)(config) for key in models.KINDS[config.model.kind].settings}


def misplaced(config: Config) -> list[str]:
    """The keys that were given but would have no effect on this kind of model."""
    return [k for k in APPLIES_TO if not applies(config.model.kind, k) and _given(config, k)]


def why_misplaced(config: Config, key: str) -> str:
    return (
        f"this does not apply to model.kind {config.model.kind}, only to "
        f"{', '.join(APPLIES_TO[key])}. Set model.kind: {APPLIES_TO[key][0]} to use it, or remove "
        f"it with --set {key}=null."
    )


def resolved(config: Config) -> dict[str, Any]:
    """Every setting of one fit, defaults included, as a tree that loads again."""
    tree = config.model_dump(mode="json", exclude_none=True, exclude={"grid", "slurm"})
    for key in APPLIES_TO:
        if not applies(config.model.kind, key):
            *parents, last = key.split(".")
            branch = tree
            for parent in parents:
                branch = branch[parent]
            branch.pop(last, None)
    return tree


def flatten(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """A tree of settings under dotted keys."""
    flat: dict[str, Any] = {}
    for name, value in tree.items():
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{name}.")
        else:
            flat[f"{prefix}{name}"] = value
    return flat
