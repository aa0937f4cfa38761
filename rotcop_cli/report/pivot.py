"""Pivot tables of a sweep, with the best cells marked."""

from rotcop_cli.answers import runs
from rotcop_cli.answers.pivot import MEASURES, Block, blocks
from rotcop_cli.answers.sheet import Marked, Record, Sheet
from rotcop_cli.store.sweep import Entry


def pivot(entries: list[Entry]) -> list[Sheet]:
    groups, sheets = runs.by_data(entries), []
    for group in groups:
        found = blocks(group)
        data = f", data {group[0][1].data_hash[:8]}" if len(groups) > 1 else ""
        for measure, sign in MEASURES.items():
            if scores := [sign * v for block in found for v in block.values(measure).values()]:
                sheets += [
                    _sheet(b, measure, sign * max(scores), data) for b in found if b.values(measure)
                ]
    if sheets:
        sheets[-1].notes.append("** the best of all, * the best of its block, ? not converged.")
    return sheets


def _sheet(block: Block, measure: str, overall: float, data: str) -> Sheet:
    values, sign = block.values(measure), MEASURES[measure]
    best = sign * max(sign * value for value in values.values())
    records, layout = [], []
    for row in block.axis(0):
        line: Record = {runs.short(block.row_key): row}
        for column in block.axis(1):
            heading = f"{runs.short(block.column_key)}={column}" if block.column_key else measure
            line[heading] = None
            if (value := values.get((row, column))) is not None:
                cell, run = block.cells[row, column]
                converged = run.sampling["converged"]
                mark = "**" if value == overall else "*" if value == best else ""
                text = f"{value:.4f}" if measure == "mse" else f"{value:.1f}"
                line[heading] = Marked(text, mark + ("" if converged else "?"))
                records.append(
                    {key: v for key, v in cell.items() if key not in MEASURES}
                    | {"measure": measure, "value": value, "converged": converged}
                    | {"best": value == overall, "best_in_block": value == best}
                )
        layout.append(line)
    title = measure.upper() + (f", {block.fixed}" if block.fixed else "") + data
    return Sheet(title, records, layout=layout)
