"""Drawing a few obligors given the factors, with at least one borrower among them at or below its threshold.

Borrower j is picked with a probability in proportion to its conditional probability p_j, and its idiosyncratic
variable is drawn below its threshold. With n borrowers then below theirs, the draw has the weight Σ p_j / n
(Karp and Luby's estimator for a union of events).
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.engine import streams
from ccportfolio.engine.individual import Individuals
from ccportfolio.model.functions import to_normal_cdf, to_normal_quantile


class ForcedDraw(NamedTuple):
    e: np.ndarray  # [obligor, scenario]: the idiosyncratic variables
    weight: np.ndarray  # [scenario]


def force_one(obligors: Individuals, borrowers: np.ndarray, probits: np.ndarray, keys: np.ndarray) -> ForcedDraw:
    """``borrowers`` index the obligors. A borrower's event is e <= its probit, given as [borrower, scenario]."""
    probabilities = probits.copy()
    to_normal_cdf(probabilities.reshape(-1))
    uniform = streams.keyed_uniforms(keys, np.array([streams.FORCING]))[0]
    if len(obligors.position) == 1:  # the usual deal, for which the rest comes to the same
        e = uniform * probabilities
        to_normal_quantile(e[0])
        return ForcedDraw(e=e, weight=probabilities[0])

    # One uniform picks the borrower, and what is left of it places that borrower below its threshold.
    scenario = np.arange(len(keys))
    cumulative = probabilities.cumsum(axis=0)
    total = cumulative[-1]
    picked = np.minimum((cumulative < uniform * total).sum(axis=0), len(borrowers) - 1)
    forced = np.clip(cumulative[picked, scenario] - uniform * total, 0, 1)
    to_normal_quantile(forced)

    # The rest of its group follows by regression: e_i moves by g times the move of the forced variable.
    e = obligors.idiosyncratic(keys)
    row = borrowers[picked]
    group = obligors.group[:, None]
    in_its_group = (group == obligors.group[row]) & (group >= 0)
    e += obligors.correlation * in_its_group * (forced - e[row, scenario])
    e[row, scenario] = forced

    below = (e[borrowers] <= probits).sum(axis=0)
    return ForcedDraw(e=e, weight=total / np.maximum(below, 1))
