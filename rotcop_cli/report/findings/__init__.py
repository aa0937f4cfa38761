"""What a run shows, in plain sentences."""

import numpy as np

from rotcop_cli.answers.analysis import Analysis
from rotcop_cli.report.findings import dependence, levels

MOST_PAIRS = 3


def findings(of: Analysis) -> list[str]:
    # A V or a ring has no tau to speak of, but its extremes may still coincide.
    beyond_chance = np.nan_to_num(of.extremes.mean - of.choice.level).max(axis=2)
    strength = np.maximum(abs(of.concordance["tau"].mean), beyond_chance).mean(axis=0)
    order = np.argsort(-strength[of.chosen_pairs])[:MOST_PAIRS]
    strongest = [of.chosen_pairs[i] for i in order]
    of_pairs, of_model = dependence.sentences(of, strongest)
    return [*of_pairs, *levels.sentences(of, strongest), *of_model]
