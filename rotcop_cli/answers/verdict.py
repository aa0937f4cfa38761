"""The verdict: whether a run's answers can be trusted, and if not, why not."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rotcop_cli.config.schema import Data
from rotcop_cli.store.run import StoredRun

if TYPE_CHECKING:
    from rotcop_cli.answers.check import Check
    from rotcop_cli.answers.rows import Rows

# A fit stores its verdict, since the predictive check takes time. Raise this number whenever the
# rules or the check change, so that runs which were judged by the old ones are judged anew.
RULES = 2
QUESTION = "Can it be trusted?"


@dataclass(frozen=True)
class Verdict:
    """Whether a run's answers can be trusted. As a truth value, it is true only if they can."""

    faults: tuple[str, ...] = ()  # each in a few words

    @property
    def trusted(self) -> bool:
        return not self.faults

    def __bool__(self) -> bool:
        return self.trusted

    def __str__(self) -> str:
        if self.faults:
            return f"No: {', and '.join(self.faults)}."
        return "Yes: the chains have converged, and the model passes its predictive check."


def judge(rows: "Rows", spec: Data, check: "Check", converged: bool) -> dict[str, Any]:
    """The verdict on a finished fit, as the run stores it."""
    from rotcop_cli.margins import cautions

    found = {
        "the chains have not converged": not converged,
        "the model fails its predictive check": not check.passed,
        "the rows depend on each other": any(map(rows.overconfident, range(len(rows.effects)))),
    }
    found |= {fault.summary: True for fault in cautions.faults(rows.panel, spec)}
    return {"rules": RULES, "faults": [fault for fault, present in found.items() if present]}


def verdict_on(run: StoredRun) -> Verdict:
    if not run.finished:
        return Verdict(("the fit is unfinished",))
    stored: Mapping[str, Any] = run.sampling.get("verdict", {})
    if stored.get("rules") != RULES:
        from rotcop_cli.answers.check import check_of
        from rotcop_cli.answers.rows import Rows

        whole = run.unread()  # so that the draws of a large sweep are not all held at once
        rows = Rows(whole.panel, whole.model)
        stored = judge(rows, whole.config.data, check_of(whole), run.sampling["converged"])
        run.sampling["verdict"] = stored
    return Verdict(tuple(stored["faults"]))
