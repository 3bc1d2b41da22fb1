"""Every obligor's default-time distribution F(t) = min(1, multiplier (1 - exp(-scale H(t)))), and its inverse."""

import math
from typing import NamedTuple

import numpy as np

from ccportfolio.copula import student_quantile
from ccportfolio.jit import kernel
from ccportfolio.model.columns import at, compact, first_at_least, plain, take
from ccportfolio.model.curves import Curve, cumulative_hazard
from ccportfolio.model.functions import exp_less, hazard_of
from ccportfolio.model.portfolio import Portfolio


class Marginals(NamedTuple):
    # By obligor, compact:
    curve: np.ndarray
    scale: np.ndarray
    multiplier: np.ndarray
    # By curve:
    first_point: np.ndarray
    shape: np.ndarray
    # By point:
    clock: np.ndarray  # time ** shape
    hazard: np.ndarray

    def of_rows(self, rows: np.ndarray) -> "Marginals":
        curve, scale, multiplier = (take(column, rows) for column in self[:3])
        return self._replace(curve=curve, scale=scale, multiplier=multiplier)

    def pds(self, obligors: np.ndarray, times: np.ndarray | float) -> np.ndarray:
        """Return F(time), which is 0 before today."""
        values = np.array(np.broadcast_to(times, len(obligors)), float)
        _to_pds(self, plain(obligors, np.int32), values)
        return values


@kernel
def _to_pds(marginals: Marginals, obligors: np.ndarray, values: np.ndarray) -> None:
    curves, scale, multiplier, first_point, shape, clock, hazards = marginals
    for row in range(len(values)):
        curve, time = at(curves, obligors[row]), values[row]
        x = time if shape[curve] == 1 else time ** shape[curve]
        j = np.uint64(first_at_least(clock, first_point[curve] + 1, first_point[curve + 1], x) - 1)
        x0, x1, h0, h1 = clock[j], clock[j + np.uint64(1)], hazards[j], hazards[j + np.uint64(1)]
        hazard = h0 if x == x0 else h1 if x == x1 or h1 == math.inf else h0 + (h1 - h0) * (x - x0) / (x1 - x0)
        values[row] = at(scale, obligors[row]) * hazard if time >= 0 else 0.0
    for row in range(len(values)):
        values[row] = 0.0 - exp_less(-values[row], 1.0)
    for row in range(len(values)):
        values[row] = min(1.0, at(multiplier, obligors[row]) * values[row])


@kernel
def to_default_times(marginals: Marginals, obligors: np.ndarray, values: np.ndarray, latest: float) -> None:
    """Turn each u into the first time at which F reaches it, or ``latest`` if that is sooner."""
    curves, scale, multiplier, first_point, shape, clock, hazards = marginals
    if len(multiplier) > 1 or multiplier[0] != 1:
        for row in range(len(values)):
            values[row] /= at(multiplier, obligors[row])
    for row in range(len(values)):
        values[row] = hazard_of(values[row])
    for row in range(len(values)):
        curve, hazard = np.uint64(at(curves, obligors[row])), values[row] / at(scale, obligors[row])
        j = np.uint64(first_at_least(hazards, first_point[curve] + 1, first_point[curve + np.uint64(1)], hazard) - 1)
        x0, x1, h0, h1 = clock[j], clock[j + np.uint64(1)], hazards[j], hazards[j + np.uint64(1)]
        # Where the hazard jumps to infinity, all that is left defaults just after the previous point.
        x = 0.0 if hazard <= h0 else x0 * (1 + 1e-12) if h1 == math.inf else x0 + (x1 - x0) * (hazard - h0) / (h1 - h0)
        time = x if shape[curve] == 1 else x ** (1 / shape[curve])
        values[row] = time if time < latest else latest


class DefaultCurves:
    """The obligors' marginals, with their PDs at the horizons and their default thresholds, each worked out once."""

    def __init__(self, portfolio: Portfolio) -> None:
        # An own PD scales the curve of unit hazard; an own PD of 1 has already defaulted.
        curves = [*portfolio.ratings.values(), Curve.from_hazard(1.0), Curve.from_hazard(np.inf)]
        obligors = portfolio.obligors
        rated = np.isnan(obligors.pd)
        in_default = portfolio.in_default
        own_curve = np.int32(len(portfolio.ratings)) + in_default
        self.marginals = Marginals(
            curve=compact(np.where(rated, obligors.rating, own_curve), np.int32),
            scale=compact(np.where(rated | in_default, 1.0, cumulative_hazard(obligors.pd))),
            multiplier=compact(np.where(in_default, 1.0, obligors.pd_multiplier)),
            first_point=np.cumsum([0, *(len(curve.times) for curve in curves)], dtype=np.int64),
            shape=np.array([curve.shape for curve in curves], float),
            clock=np.concatenate([curve.times**curve.shape for curve in curves], dtype=float),
            hazard=np.concatenate([curve.hazards for curve in curves], dtype=float),
        )
        # A Weibull curve is not smooth at 0, so it is cut ever more finely there.
        early = portfolio.horizons[-1] * 0.5 ** np.arange(4, 12 * any(curve.shape != 1 for curve in curves))
        self.kinks = np.unique(np.concatenate([early, *(curve.times[1:-1] for curve in curves)]))
        self._obligors, self._last = np.arange(len(obligors), dtype=np.int32), portfolio.horizons[-1]
        self.pds = [self.pds_at(horizon) for horizon in portfolio.horizons]
        self._thresholds: dict[float, np.ndarray] = {}

    def pds_at(self, time: float) -> np.ndarray:
        return self.marginals.pds(self._obligors, time)

    def thresholds(self, nu: float) -> np.ndarray:
        """Return the latent values below which the obligors default by the last horizon."""
        if nu not in self._thresholds:
            self._thresholds[nu] = student_quantile(self.pds[-1], nu)
        return self._thresholds[nu]
