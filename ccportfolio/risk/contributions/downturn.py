"""What large obligors lose on default under Frye-Jacobs, where the LGD follows the scenario."""

import numpy as np

from ccportfolio.engine.case import Case
from ccportfolio.engine.sampling import Drawn
from ccportfolio.model.bad_year import frye_jacobs_markup
from ccportfolio.model.columns import sums
from ccportfolio.model.floors import TINY
from ccportfolio.risk.contributions.conditional_pds import ConditionalPds


class Downturn:
    """Credit events hold a name's loss in a bad year. This gives the factor that takes it to a scenario's own.

    The scenario's LGD is p(PD × LGD) / p(PD), for the obligor's mean LGD. Without Frye-Jacobs the factor is 1.
    """

    def __init__(self, case: Case, obligors: np.ndarray, index: int) -> None:
        losses = case.losses
        self._varies = losses.frye_jacobs
        self.greatest = np.ones(len(obligors))  # [obligor]: the factor where the LGD is 1
        if not self._varies:
            return
        spans = losses.spans
        owner = losses.owner[spans.exposure]
        lost = sums(owner, spans.mean * spans.lgd, len(losses.count))[obligors]
        weight = sums(owner, spans.mean, len(losses.count))[obligors]
        pd = losses.curves.pds[index][obligors]
        lgd = np.where((weight > 0) & ~losses.curves.in_default[obligors], lost / np.maximum(weight, TINY), 1.0)
        self._defaulting = ConditionalPds.of(case, obligors, pd)
        self._losing = ConditionalPds.of(case, obligors, pd * lgd)
        markup = frye_jacobs_markup(case.model, obligors, losses.curves.pds[-1][obligors], lgd)  # as in the events
        self.greatest = 1 / np.maximum(lgd * markup, TINY)

    def factors(self, drawn: Drawn) -> np.ndarray:
        """Return [obligor, scenario], or one row that stands for all."""
        if not self._varies:
            return np.ones((1, len(drawn.keys)))
        lgd = self._losing.at(drawn) / np.maximum(self._defaulting.at(drawn), TINY)
        return np.asarray(lgd * self.greatest[:, None])
