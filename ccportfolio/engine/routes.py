"""What the engine and the risk code ask of a route. This is the factor route; cholesky.py has the other."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ccportfolio.engine.layout import Layout
from ccportfolio.engine.sampling import Drawn
from ccportfolio.model.factors import FactorDraws, FactorModel


@dataclass(frozen=True, eq=False)
class FactorRoute:
    independent: ClassVar[bool] = True  # names default independently given the draws, so E[L | draws] is known

    model: FactorModel

    @classmethod
    def of(cls, model: FactorModel, layout: Layout) -> "FactorRoute":
        return cls(model)

    def draws(self, drawn: Drawn) -> FactorDraws:
        """Return the W and F from which the latent variables are made."""
        return drawn.draws

    def conditional_pds(self, obligors: np.ndarray, thresholds: np.ndarray, drawn: Drawn, turn: int = 0) -> np.ndarray:
        """Return P(X <= threshold) given all that the other names' losses depend on, by obligor and scenario."""
        return self.model.loadings.conditional_pds(self.model.risk_class[obligors], thresholds, drawn.draws)
