"""The Cholesky route in the engine. Every obligor is swept, and the factors take up the centring of the e_i."""

from dataclasses import dataclass, replace

import numpy as np

from ccportfolio.engine import streams
from ccportfolio.engine.layout import Layout
from ccportfolio.engine.routes import FactorRoute
from ccportfolio.engine.sampling import Drawn
from ccportfolio.model.cholesky import CholeskyModel
from ccportfolio.model.columns import add_rows, run_starts
from ccportfolio.model.factors import FactorDraws, FactorModel, conditional_probit
from ccportfolio.model.functions import to_normal_cdf


@dataclass(frozen=True, eq=False)
class CholeskyRoute(FactorRoute):
    independent = False

    model: CholeskyModel
    seats: np.ndarray
    sector: np.ndarray  # by seat
    first: np.ndarray  # by obligor, among the seats; and the end of the last

    @classmethod
    def of(cls, model: CholeskyModel, layout: Layout) -> "CholeskyRoute":
        seats = layout.positions_of(np.arange(len(model.risk_class)))
        obligor = layout.obligor[seats]
        return cls(model, seats, model.risk_class[obligor].astype(np.int64), np.r_[run_starts(obligor), len(seats)])

    def draws(self, drawn: Drawn) -> FactorDraws:
        """Y_i = F_r + sd_r (e_i - mean of e_r): take the last term from F."""
        totals, size = np.zeros(drawn.draws.factors.shape), max(1, 2**16 // len(drawn.keys))
        for first in range(0, len(self.seats), size):
            rows = slice(first, first + size)
            add_rows(streams.keyed_normals(drawn.keys, self.seats[rows]), self.sector[rows], totals)
        centring = totals * (self.model.loadings.sd / np.maximum(self.model.sizes, 1))[:, None]
        return FactorDraws(drawn.draws.scale, drawn.draws.factors - centring)

    def conditional_pds(self, obligors: np.ndarray, thresholds: np.ndarray, drawn: Drawn, turn: int = 0) -> np.ndarray:
        """Condition on all other obligors' variables. The one whose turn it is stands for a row's `count`."""
        seats = self.seats[self.first[obligors] + turn % np.diff(self.first)[obligors]]
        sector, own = self.model.risk_class[obligors], streams.keyed_normals(drawn.keys, seats)
        x = self.draws(drawn).factors[sector] + self.model.loadings.sd[sector, None] * own
        mean, sd = self.model.given_the_others(sector, x, drawn.draws.factors)
        pds = conditional_probit.py_func(thresholds[:, None], drawn.draws.scale, mean, sd)  # type: ignore[attr-defined]
        to_normal_cdf(pds.reshape(-1))
        return np.asarray(pds)


_ROUTES = {"factor": FactorRoute, "cholesky": CholeskyRoute}


def route_of(model: FactorModel, layout: Layout) -> FactorRoute:
    """Return the engine's side of the model's route, without the user's text, which is not sent to workers."""
    return _ROUTES[model.route].of(replace(model, names=(), groups=None), layout)
