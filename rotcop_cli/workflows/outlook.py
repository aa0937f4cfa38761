"""What the draws of an unconverged fit say about the rest of it."""

import logging
from dataclasses import dataclass

from rotcop_cli.assess.convergence import Diagnosis, Rule
from rotcop_cli.workflows.cost import in_words

WORTH_SAYING = 60.0  # seconds still to go
# A warm-up is worth repeating if the draws lost are a small part of those needed, and a few
# parameters lag far behind the rest. That is the mark of a mode which the tuning did not see.
FAR_SHORT, FAR_BEHIND = 4, 20
APART = 1.2  # an R-hat which says that the chains are in different places


def missed_a_mode(diagnosis: Diagnosis, rule: Rule) -> bool:
    behind = diagnosis.ess_median > FAR_BEHIND * diagnosis.ess_min or diagnosis.rhat_max > APART
    return behind and diagnosis.shortfall(rule) > FAR_SHORT


@dataclass
class Outlook:
    name: str  # of the work
    rule: Rule
    most: int  # iterations
    said: float = 0.0  # the iterations last announced

    def is_hopeless(self, diagnosis: Diagnosis, done: int) -> bool:
        """Whether even twice the most iterations would not do, judged after `done` of them."""
        return done * diagnosis.shortfall(self.rule) > 2 * self.most

    def tell(self, diagnosis: Diagnosis, done: int, seconds_each: float) -> None:
        """Say how long the fit will need, after `done` iterations of each chain.

        It speaks again only when the outlook has become much worse.
        """
        needed = done * min(diagnosis.shortfall(self.rule), 1e6)
        left, hopeless = (needed - done) * seconds_each, needed > self.most
        known = needed < 3 * self.said and hopeless == (self.said > self.most)
        if known or not (hopeless or left > WORTH_SAYING):
            return
        self.said, log = needed, logging.getLogger("rotcop")
        found = (
            f"{self.name} is slow to converge: after {done:,} iterations a chain, the smallest ESS "
            f"is {diagnosis.ess_min:.0f} and the largest R-hat {diagnosis.rhat_max:.2f}. At this "
            f"rate it needs about {float(f'{needed:.2g}'):,.0f}, or {in_words(left)} more."
        )
        if not hopeless:
            return log.info(found)
        log.warning(
            f"{found} It would stop short, at {self.most:,}. To let it finish, interrupt it and "
            "start afresh with a higher sampler.max_iterations."
        )
