"""Choosing the names to pool: those up to the size that saves most work, of the sizes that keep the bias small."""

from typing import NamedTuple

import numpy as np

from ccportfolio.engine.falling_layers import falls_from_today
from ccportfolio.engine.pooling.bias import Allowances, Pilot, bias_of
from ccportfolio.engine.pooling.cumulants import is_thick
from ccportfolio.engine.pooling.moments import Moments
from ccportfolio.model.columns import sums
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.floors import TINY
from ccportfolio.model.losses import LossModel
from ccportfolio.model.threshold_grid import ThresholdGrid, directions_of, scores_of

# Beyond these, p is too near a step or a constant for the grid and the quadrature.
_LEAST_SD = 0.3
GREATEST_PD = 0.9
_MOST_EXPOSURES = 32  # of an obligor. Cutting each at the dates of all the others takes the square of their number.

# Rough costs in nanoseconds.
_DRAWING_A_DEFAULT = 15
_DRAWING_A_RATING = 8  # of one obligor, at one horizon
POINT_WORK = 4  # the conditional PD at a point of the grid
_LEAST_SAVING = 3000  # in a scenario. For less, the exact method is kept.
_BAD_YEAR_DEFAULTS = 6  # as a multiple of the expected number
_POINTS_A_ROW = 80  # of the grid, that have any weight
_USUAL_ROWS = 12  # of a table whose classes have many R²

_LEAST_SHARE_OF_EL = 1e-3  # the book's ES is guessed as the pool's over its share, so that is kept from 0
_OBLIGORS_AT_ONCE = 2**14  # their arrays then stay in the cache
_SIZES = 2.0 ** np.arange(-4, 10.5, 0.5)  # the limits on a name's size that are tried, as multiples of the mean size


def can_pool(model: FactorModel, losses: LossModel) -> np.ndarray:
    """Mark the obligors that are independent of all others given the factors, and whose moments the grid can hold."""
    marked = ~model.linked
    marked &= (model.loadings.sd >= _LEAST_SD)[model.risk_class]
    marked &= losses.curves.pds[-1] <= GREATEST_PD
    marked &= np.bincount(losses.owner, minlength=len(marked)) <= _MOST_EXPOSURES
    if losses.cover:
        marked &= ~losses.cover.involved
    if losses.frye_jacobs:  # any other exposure's LGD has a cap, and so is not linear in the conditional PDs
        marked[losses.owner[~falls_from_today(losses)]] = False
    return np.asarray(marked)


def _rating_work(losses: LossModel) -> np.ndarray:
    """By obligor: the cost of drawing its changes of rating in a scenario."""
    return np.asarray(_DRAWING_A_RATING * len(losses.horizons) * losses.migrates * losses.count)


def worth_a_grid(model: FactorModel, losses: LossModel, candidates: np.ndarray) -> np.ndarray:
    """Keep the candidates in those directions of the loadings in which drawing costs more than a table of the grid."""
    defaults = _BAD_YEAR_DEFAULTS * losses.curves.pds[-1] * losses.count
    work = (_DRAWING_A_DEFAULT * defaults + _rating_work(losses)) * candidates
    if work.sum() < _LEAST_SAVING:
        return np.zeros(len(candidates), bool)
    direction = directions_of(model.loadings)
    rows = np.minimum(np.bincount(direction), _USUAL_ROWS)
    pays = sums(direction[model.risk_class], work, len(rows)) > POINT_WORK * _POINTS_A_ROW * rows
    return np.asarray(candidates & pays[direction][model.risk_class])


def name_sizes(losses: LossModel) -> np.ndarray:
    """By obligor: its loss on default. A random loss counts as E[x³] / E[x²], so that a heavy tail makes it large."""
    _, sizes = losses.default_sizes(-1)
    return np.asarray(sizes * losses.severity.third / losses.severity.second)


class Candidates(NamedTuple):
    """The obligors from which one pool is chosen."""

    obligors: np.ndarray  # [candidate]: its row of the obligor table
    size: np.ndarray  # [candidate]: from name_sizes, in the pool's unit
    unit: float
    expected_loss: float  # of the part of the book whose VaR and ES this pool is in, at the last horizon


class RoughModel:
    """Gives each obligor one PD and one loss at a horizon, and leaves out Frye-Jacobs and changes of rating."""

    def __init__(self, model: FactorModel, losses: LossModel, grid: ThresholdGrid, pilot: Pilot) -> None:
        self._model = model
        self._losses = losses
        self._grid = grid
        self._pilot = pilot
        first_and_last = sorted({0, len(losses.horizons) - 1})
        self._defaults = [losses.default_sizes(index) for index in first_and_last]

    def _by_limit(self, candidates: Candidates, limit: np.ndarray) -> tuple[list[Moments], np.ndarray]:
        """Return, for each horizon, Moments by [limit on the size, scenario]; and by limit, the points in use."""
        losses = self._losses
        weights = np.zeros((len(self._defaults), self._grid.size, len(_SIZES) + 1, 5))
        for first in range(0, len(limit), _OBLIGORS_AT_ONCE):
            block = slice(first, first + _OBLIGORS_AT_ONCE)
            obligors = candidates.obligors[block]
            second = losses.severity.second[obligors]
            third = losses.severity.third[obligors]
            for (pds, sizes), out in zip(self._defaults, weights, strict=True):
                x = sizes[obligors] / candidates.unit
                amounts = np.stack([x * x, x, x * x * second, x * x * x * third, np.ones(len(x))], axis=1)
                amounts *= (losses.count[obligors] * (pds[obligors] > 0))[:, None]
                self._grid.spread(
                    self._model.risk_class[obligors], scores_of(pds[obligors]), limit[block], amounts, out
                )

        used = np.flatnonzero(weights.any(axis=(0, 2, 3)))
        weights = weights[:, used, :-1].cumsum(axis=2).transpose(0, 3, 2, 1)  # [horizon, field, limit, point]
        pds = self._grid.points.only(used).conditional_pds(self._pilot.draws)
        weights = np.ascontiguousarray(weights)
        moments = [Moments(each[0] @ np.square(pds), *(each[1:] @ pds)) for each in weights]
        return moments, np.count_nonzero(weights.any(axis=(0, 1)), axis=1)

    def tail(self, candidates: Candidates) -> np.ndarray:
        """Return the pilot's weights in the tail of a pool of all the candidates."""
        by_horizon, _ = self._by_limit(candidates, np.zeros(len(candidates.obligors), np.int32))
        return np.asarray(self._pilot.tail(by_horizon[-1], self._losses.portfolio.risk.levels[-1])[0][0])

    def best_limit(self, candidates: Candidates) -> tuple[float, np.ndarray] | None:
        """Return the size of the largest name to pool, and the pilot's weights in that pool's tail; or None."""
        losses = self._losses
        obligors = candidates.obligors
        limit = np.searchsorted(_SIZES, candidates.size)  # the first that lets each name in

        def up_to_limit(values: np.ndarray) -> np.ndarray:
            return sums(limit, values[obligors], len(_SIZES) + 1)[:-1].cumsum()

        by_horizon, points = self._by_limit(candidates, limit)
        pds, sizes = self._defaults[-1]
        pooled_el = up_to_limit(pds * sizes * losses.count)
        share = np.clip(pooled_el / max(candidates.expected_loss, TINY), _LEAST_SHARE_OF_EL, 1)
        largest = np.minimum(_SIZES, candidates.size.max())
        levels = losses.portfolio.risk.levels
        allowances = Allowances.of(losses)
        strain = np.max(
            [bias_of(m, self._pilot, levels, allowances, largest, share).strain for m in by_horizon], axis=0
        )

        last = by_horizon[-1]
        thick = np.all([is_thick(moments) for moments in by_horizon], axis=0)
        drawing = _DRAWING_A_DEFAULT * last.defaults + up_to_limit(_rating_work(losses))[:, None]
        saving = (drawing * thick).mean(axis=1) - POINT_WORK * points
        best = int(np.argmax(np.where(strain <= 1, saving, -np.inf)))
        if strain[best] > 1 or saving[best] < _LEAST_SAVING:
            return None
        in_tail, _ = self._pilot.tail(last, levels[-1])
        return float(largest[best]), in_tail[best]
