"""Can it be trusted? A verdict, and then its reasons."""

from typing import NamedTuple

from rotcop_cli.answers import tables
from rotcop_cli.answers.analysis import Analysis
from rotcop_cli.report import summary


class Trust(NamedTuple):
    sound: bool
    lines: list[str]


def trust(of: Analysis) -> Trust:
    run, faults = of.run, []
    if not run.finished:
        faults.append("the fit is unfinished")
    elif not run.sampling["converged"]:
        faults.append("the chains have not converged")
    if not of.check.passed:
        faults.append("the model fails its predictive check")
    faults += of.rows.faults()
    verdict = (
        f"No: {', and '.join(faults)}."
        if faults
        else "Yes: the chains have converged, and the model passes its predictive check."
    )
    reasons = [summary.convergence_line(run), tables.check_verdict(of)]
    return Trust(
        not faults,
        [verdict, *reasons, *summary.warnings(run), *of.rows.warnings(), *of.rows.remarks()],
    )
