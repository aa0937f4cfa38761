"""CSV and JSON: the same records, for programs."""

import csv
import io
import json
from typing import Any

from rotcop_cli.answers.sheet import Record, Sheet, columns_of, plain


def records_of(sheets: list[Sheet]) -> list[Record]:
    records = [record for sheet in sheets for record in sheet.records]
    columns = columns_of(records)
    return [{column: plain(record.get(column)) for column in columns} for record in records]


def as_json(sheets: list[Sheet]) -> str:
    lines = (json.dumps(record, ensure_ascii=False) for record in records_of(sheets))
    return "[\n" + ",\n".join(lines) + "\n]\n"


def as_csv(sheets: list[Sheet]) -> str:
    records, out = records_of(sheets), io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_cell, columns_of(records[:1])))
    writer.writerows(map(_cell, record.values()) for record in records)
    return out.getvalue()


def _cell(value: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    if isinstance(value, bool | list | dict):
        return json.dumps(value)
    formula = isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@")
    return f"'{value}" if formula else value
