"""The engine's side of the factor route. cholesky.py has that of the other route, and picks between them."""

from dataclasses import dataclass

import numpy as np

from ccportfolio.engine.sampling import Drawn
from ccportfolio.model.factors import FactorDraws, FactorModel


@dataclass(frozen=True, eq=False)
class FactorRoute:
    model: FactorModel

    def draws(self, drawn: Drawn) -> FactorDraws:
        """Return the W and F from which the latent variables are made."""
        return drawn.draws

    def conditional_pds(self, obligors: np.ndarray, thresholds: np.ndarray, drawn: Drawn, turn: int = 0) -> np.ndarray:
        """Return P(X <= threshold) as [obligor, scenario], given all that the other names' losses depend on."""
        return self.model.loadings.conditional_pds(self.model.risk_class[obligors], thresholds, drawn.draws)
