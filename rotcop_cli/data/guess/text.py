"""Write a starter config, with its comments."""

import json
import re
from typing import Any

from rotcop_cli import models
from rotcop_cli.config import kinds
from rotcop_cli.config.schema import Data
from rotcop_cli.data.raw import RawPanel

_RESERVED = ("null", "no", "yes", "on", "off", "true", "false", "y", "n")
_MOST_OTHERS = 12


def _yaml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(key)}: {_yaml(own)}" for key, own in value.items()) + "}"
    if isinstance(value, str) and re.fullmatch(r"[A-Za-z_][\w./-]*", value, re.ASCII):
        return json.dumps(value) if value.lower() in _RESERVED else value
    text = json.dumps(value, ensure_ascii=False)
    return re.sub(
        r"[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]", lambda m: f"\\u{ord(m[0]):04x}", text
    )


def _line(text: str, comment: str | None) -> str:
    return f"{text:34}  # {comment}"


def _data(data: dict[str, Any], others: dict[str, list[str]], panel: RawPanel) -> list[str]:
    notes = {key: field.description for key, field in Data.model_fields.items()}
    listed = {
        key: _yaml(own[:_MOST_OTHERS]) + " and more" * (len(own) > _MOST_OTHERS)
        for key, own in others.items()
        if own
    }
    notes |= {key: f"{notes[key]} Others: {own}" for key, own in listed.items() if key in notes}
    if of_where := [f"{_yaml(key[6:])} {own}" for key, own in listed.items() if key not in notes]:
        notes["where"] = f"Keep these rows. Others: {'; '.join(of_where)}"
    optional: dict[str, Any] = {"transform": "auto", "missing": [-999]}
    if not panel.timeline.whole:
        first = panel.timeline.label(0)
        optional["start"] = panel.timeline.start if panel.timeline.grouped else first
    optional |= {"aggregate": "mean"} if panel.unit is not None else {}
    return [
        _line(f"  {'' if key in data else '# '}{key}: {_yaml((optional | data)[key])}", notes[key])
        for key in Data.model_fields
        if key in optional | data
    ]


def config(
    data: dict[str, Any],
    others: dict[str, list[str]],
    panel: RawPanel,
    kind: str,
    given: dict[str, Any],
) -> str:
    """The text of a starter config.

    `given` holds the user's own settings, which are written too.
    """
    model = {"kind": kind} | given.get("model", {})
    if kinds.applies(kind, "model.lags.period") and not panel.timeline.whole:
        model["lags"] = {"period": panel.timeline.season or "auto"} | model.get("lags", {})
    notes = {
        "kind": f"or {', '.join(name for name in models.KINDS if name != kind)}",
        "lags": "period: the steps in a season",
    }
    rest = {key: value for key, value in given.items() if key not in ("data", "model")}
    examples = {
        "evaluate": _line("#   forecast: {last: 3}", "score forecasts of the last steps"),
        "grid": _line(
            f"#   model.kind: {_yaml([models.DEFAULT, models.PAPERS])}", "for `rotcop grid`"
        ),
    }
    if panel.timeline.whole:
        examples["evaluate"] = _line(
            "#   holdout: {folds: 5, shuffle: true}", "score held-out rows"
        )
    lines = [
        "# Try `rotcop check` on this file, then `rotcop fit`.",
        "data:",
        *_data(data, others, panel),
        "model:",
        *(_line(f"  {k}: {_yaml(v)}", notes.get(k, "as you set it")) for k, v in model.items()),
        *(f"{key}: {_yaml(value)}" for key, value in rest.items()),
        *(f"# {key}:\n{line}" for key, line in examples.items() if key not in rest),
    ]
    return "\n".join([*lines, ""])
