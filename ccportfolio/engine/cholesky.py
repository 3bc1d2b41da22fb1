"""The engine's side of the Cholesky route: Y_i = F_r + sd_r (e_i - the mean of e in sector r).

Every obligor is drawn one by one. The term with the mean is taken from F_r beforehand, so that the rest of the scenario
loop is that of the factor route.
"""

from dataclasses import dataclass, replace

import numpy as np

from ccportfolio.engine import streams
from ccportfolio.engine.layout import Layout
from ccportfolio.engine.routes import FactorRoute
from ccportfolio.engine.sampling import Drawn
from ccportfolio.model.cholesky import CholeskyModel
from ccportfolio.model.columns import add_rows, run_starts
from ccportfolio.model.factors import FactorDraws, FactorModel
from ccportfolio.model.functions import to_normal_cdf

_BLOCK = 2**16  # normals that are drawn together: half a megabyte, which stays in the cache


@dataclass(frozen=True, eq=False)
class CholeskyRoute(FactorRoute):
    model: CholeskyModel
    position: np.ndarray  # [obligor], row after row of the obligor table
    sector: np.ndarray  # [obligor]
    first: np.ndarray  # [row + 1]: each row's first obligor

    @classmethod
    def of(cls, model: CholeskyModel, layout: Layout) -> "CholeskyRoute":
        position = layout.positions_of(np.arange(len(model.risk_class)))
        row = layout.obligor[position]
        return cls(
            model=model,
            position=position,
            sector=model.risk_class[row].astype(np.int64),
            first=np.r_[run_starts(row), len(position)],
        )

    def draws(self, drawn: Drawn) -> FactorDraws:
        """Return W, and F_r - sd_r (the mean of e in sector r)."""
        sums = np.zeros(drawn.draws.factors.shape)
        size = max(1, _BLOCK // len(drawn.keys))
        for first in range(0, len(self.position), size):
            block = slice(first, first + size)
            add_rows(streams.keyed_normals(drawn.keys, self.position[block]), self.sector[block], sums)
        sd_over_size = self.model.loadings.sd / np.maximum(self.model.sizes, 1)
        return FactorDraws(drawn.draws.scale, drawn.draws.factors - sums * sd_over_size[:, None])

    def conditional_pds(self, obligors: np.ndarray, thresholds: np.ndarray, drawn: Drawn, turn: int = 0) -> np.ndarray:
        """Condition on all other obligors. Of a row's `count`, the one whose turn it is stands for all."""
        count = np.diff(self.first)[obligors]
        position = self.position[self.first[obligors] + turn % count]
        sector = self.model.risk_class[obligors]
        e = streams.keyed_normals(drawn.keys, position)
        y = self.draws(drawn).factors[sector] + self.model.loadings.sd[sector, None] * e
        mean, sd = self.model.given_the_others(sector, y, drawn.draws.factors)
        pds = (thresholds[:, None] * drawn.draws.scale - mean) / sd
        to_normal_cdf(pds.reshape(-1))
        return np.asarray(pds)


def route_of(model: FactorModel, layout: Layout) -> FactorRoute:
    """Return the engine's side of the model's route, without the user's text, which is not sent to workers."""
    model = replace(model, names=(), groups=None)
    return CholeskyRoute.of(model, layout) if isinstance(model, CholeskyModel) else FactorRoute(model)
