"""Each obligor's distribution of the default time, F(t) = 1 - exp(-H(t)), and its inverse."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ccportfolio.model.portfolio import Portfolio

_CERTAIN = 1e200  # a cumulative hazard that stands for infinity
_BEYOND = 1e6  # a curve's last slope is carried on for this many times its last interval


class _Hazard(NamedTuple):
    """H is linear in t ** shape between the points."""

    clock: np.ndarray  # t ** shape
    hazard: np.ndarray
    shape: float

    @classmethod
    def through(cls, times: np.ndarray, hazards: np.ndarray, shape: float) -> "_Hazard":
        clock = times**shape
        hazards = np.minimum(hazards, _CERTAIN)
        return cls(
            clock=np.append(clock, clock[-1] + _BEYOND * (clock[-1] - clock[-2])),
            hazard=np.append(hazards, hazards[-1] + _BEYOND * (hazards[-1] - hazards[-2])),
            shape=shape,
        )


class DefaultTimes:
    """An obligor's own PD wins over its rating, and has a constant hazard."""

    def __init__(self, portfolio: Portfolio) -> None:
        ratings = portfolio.ratings.values()
        self._curves = [_Hazard.through(curve.times, curve.hazards, curve.shape) for curve in ratings]
        self._curves.append(_Hazard.through(np.array([0.0, 1.0]), np.array([0.0, 1.0]), 1))
        own_pd = portfolio.obligors.pd
        rated = np.isnan(own_pd)
        self._curve = np.where(rated, portfolio.obligors.rating, len(ratings))
        starts_certain = np.array([curve.hazard[0] > 0 for curve in self._curves])
        self.in_default = starts_certain[self._curve] | (own_pd == 1)  # by obligor
        self._scale = np.ones(len(own_pd))
        own = ~rated & ~self.in_default
        self._scale[own] = -np.log1p(-own_pd[own])

    def _by_curve(self, obligors: np.ndarray) -> Iterator[tuple[_Hazard, np.ndarray]]:
        curve = self._curve[obligors]
        for number in np.flatnonzero(np.bincount(curve)):
            yield self._curves[number], curve == number

    def pds(self, obligors: np.ndarray, times: np.ndarray | float) -> np.ndarray:
        """Return F(t). It is 0 before today, also for an obligor that is in default."""
        times = np.broadcast_to(times, len(obligors))
        hazard = np.empty(len(obligors))
        for curve, rows in self._by_curve(obligors):
            hazard[rows] = np.interp(np.maximum(times[rows], 0) ** curve.shape, curve.clock, curve.hazard)
        pds = np.where(self.in_default[obligors], 1, -np.expm1(-hazard * self._scale[obligors]))
        return np.where(times < 0, 0, pds)

    def times(self, obligors: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return the t at which F(t) = u."""
        with np.errstate(divide="ignore", invalid="ignore"):
            hazard = np.nan_to_num(-np.log1p(-u) / self._scale[obligors])
        times = np.empty(len(obligors))
        for curve, rows in self._by_curve(obligors):
            times[rows] = np.interp(hazard[rows], curve.hazard, curve.clock) ** (1 / curve.shape)
        return np.where(self.in_default[obligors], 0, times)
