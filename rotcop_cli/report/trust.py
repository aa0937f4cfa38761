"""Put the verdict beside an answer: as a table's note, or in the log where a format has no room."""

import logging

from rotcop_cli.answers.sheet import Sheet
from rotcop_cli.answers.verdict import QUESTION, Verdict, verdict_on
from rotcop_cli.store.sweep import Entry


def verdict(entries: list[Entry]) -> Verdict:
    """The verdict on one run. Several are trusted only if each is, and their faults are counted."""
    each = [
        verdict_on(entry.run) if entry.run else Verdict((f"the run is {entry.status}",))
        for entry in entries
    ]
    if len(each) == 1:
        return each[0]
    faults = [fault for own in each for fault in own.faults]
    return Verdict(
        tuple(f"in {faults.count(f)} of {len(each)} runs {f}" for f in dict.fromkeys(faults))
    )


def sentence(entries: list[Entry]) -> str:
    """The verdict, and where to read more if it is No."""
    found = verdict(entries)
    if found.trusted:
        return str(found) if len(entries) == 1 else f"{found} That holds for each run."
    more = "`rotcop report` on the run says why." if len(entries) == 1 else ""
    return f"{found} {more or 'In the table of runs, `trusted` says which.'}"


def sheet(entries: list[Entry]) -> Sheet:
    return Sheet(QUESTION, [], [sentence(entries)])


def log(entries: list[Entry]) -> None:
    level = logging.INFO if verdict(entries).trusted else logging.WARNING
    logging.getLogger("rotcop").log(level, f"{QUESTION} {sentence(entries)}")
