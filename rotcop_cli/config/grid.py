"""The cells of a grid."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from rotcop_cli import limits, models
from rotcop_cli.config import kinds
from rotcop_cli.config.load import Source
from rotcop_cli.config.schema import Config
from rotcop_cli.errors import InputError

_FIXED = ("name", "grid", "slurm")


@dataclass(frozen=True)
class Cell:
    source: Source
    config: Config
    settings: dict[str, Any]  # the swept keys that apply to it, with validated values


def expand(source: Source) -> list[Cell]:
    """List and validate a grid's cells. Where kinds are swept, each takes its own settings."""
    products = _products(source)
    count = sum(math.prod(map(len, product.values())) for _, product in products)
    limits.require(count, limits.GRID_CELLS, "cells in the grid", "Sweep fewer values.")
    base = source.with_settings(
        [("grid", None, source.name), ("model.kind", source.kind, source.origin(("model", "kind")))]
    )
    drafts = []
    for at, product in products:
        for values in itertools.product(*product.values()):
            settings = [
                (k, v, source.origin((*at, k))) for k, v in zip(product, values, strict=True)
            ]
            drafts.append((base.with_settings(settings).settled(), list(product)))

    swept_kinds = {draft.kind for draft, _ in drafts}
    used = [key for key in kinds.APPLIES_TO if any(kinds.applies(k, key) for k in swept_kinds)]
    cells = []
    for draft, keys in drafts:
        idle = [key for key in used if not kinds.applies(draft.kind, key)]
        unset = [key for key in kinds.named_in(draft.given) if key in idle]
        draft = draft.with_settings((key, None, source.name) for key in unset)
        draft = draft.with_settings(
            (key, value, source.name) for key, value in _common_rows(draft, swept_kinds).items()
        )
        config = draft.validate()
        tree = kinds.resolved(config)
        cells.append(Cell(draft, config, {k: lookup(tree, k) for k in keys if k not in idle}))
    return cells


def _common_rows(draft: Source, swept: set[str]) -> dict[str, Any]:
    """Give all kinds the rows that every one of them can fit, so that they can be ranked."""
    changes: dict[str, Any] = {
        key: usual
        for key, (special, usual) in kinds.SPECIAL_ROWS.items()
        if draft.given.get(key) == special and len(swept) > 1 and swept - set(kinds.takers(key))
    }
    reading = any(models.KINDS[k].defaults.get("data.censored") for k in swept & set(models.KINDS))
    return changes | (
        {"data.censored": True} if reading and "data.censored" not in draft.given else {}
    )


def lookup(tree: Any, key: str) -> Any:
    for name in key.split("."):
        tree = tree.get(name) if isinstance(tree, dict) else None
    return tree


def _products(source: Source) -> list[tuple[tuple[str | int, ...], dict[str, list[Any]]]]:
    """Each Cartesian product of the grid, after its key in the config."""
    if not source.tree.get("grid"):
        raise InputError(
            f"{source.name} has no `grid`. Add one, such as `grid: {{prior.a: [0, 1, 2]}}`, "
            "or use `rotcop fit`."
        )
    try:
        grid = Config.model_validate({"data": {}, "grid": source.given_tree["grid"]}).grid
    except ValidationError:
        message = (
            "this should be dotted keys, each with a list of values; or a list of such blocks."
        )
        raise source.error("grid", message) from None
    products: list[tuple[tuple[str | int, ...], dict[str, list[Any]]]] = (
        [(("grid", i), product) for i, product in enumerate(grid)]
        if isinstance(grid, list)
        else [(("grid",), grid or {})]
    )
    for at, product in products:
        for key in product:
            if key.split(".")[0] in _FIXED:
                raise InputError(
                    f"{source.origin((*at, key))}: `{key}` cannot be swept. Remove it."
                )
            if key in source.overridden and source.given.get(key) is not None:
                if source.overridden & {"grid", f"grid.{key}"}:
                    raise source.error(key, "this is both set and swept. Choose one.")
                product[key] = [source.given[key]]  # the command line has the last word
    return products
