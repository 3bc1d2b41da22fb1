"""Term structures: default-time marginals and discounting. Times are in years."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ccportfolio.model.calendar import SAME_TIME
from ccportfolio.model.floors import TINY

_CERTAIN = 1 / TINY  # stands for an infinite hazard, which cannot be subtracted from another


def cumulative_hazard(pd: np.ndarray | float) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.asarray(-np.log1p(-np.asarray(pd, dtype=float)))


@dataclass(frozen=True, eq=False)
class Curve:
    """A default-time marginal F(t) = 1 - exp(-H(t)).

    H is linear in t ** shape between the points, of which the first is at t = 0, and its last slope goes on.
    """

    times: np.ndarray
    hazards: np.ndarray  # H at `times`; infinite where F is 1
    shape: float = 1.0

    @classmethod
    def from_hazard(cls, hazard: float) -> "Curve":
        """A constant hazard. An infinite one has already defaulted."""
        return cls(np.array([0.0, 1.0]), np.array([np.inf if np.isinf(hazard) else 0.0, hazard]))

    @classmethod
    def from_pd(cls, one_year_pd: float) -> "Curve":
        return cls.from_hazard(float(cumulative_hazard(one_year_pd)))

    @classmethod
    def from_points(cls, times: Sequence[float] | np.ndarray, pds: Sequence[float] | np.ndarray) -> "Curve":
        """Cumulative PDs that do not fall, at rising positive times. PD 1 at the first has already defaulted."""
        hazards = cumulative_hazard(np.asarray(pds, dtype=float))
        if np.isinf(hazards[0]):
            return cls.from_hazard(np.inf)
        return cls(np.r_[0.0, times], np.r_[0.0, hazards])

    @classmethod
    def weibull(cls, shape: float, scale: float) -> "Curve":
        return cls(np.array([0.0, scale]), np.array([0.0, 1.0]), shape)

    @property
    def in_default(self) -> bool:
        return bool(np.isinf(self.hazards[0]))

    def hazard(self, time: float) -> float:
        """Return H(time), with a huge number for infinity."""
        with np.errstate(all="ignore"):
            knots = self.times**self.shape
            point = np.float64(time) ** self.shape
            last = min(int(np.searchsorted(knots, point)), len(knots) - 1)
            share = (point - knots[last - 1]) / (knots[last] - knots[last - 1])
            hazard = self.hazards[last - 1] + share * (self.hazards[last] - self.hazards[last - 1])
        return float(np.nan_to_num(hazard, nan=_CERTAIN, posinf=_CERTAIN))

    def retimed(self, old: np.ndarray, new: np.ndarray) -> "Curve":
        """Return the curve that has at each ``new`` time the PD that this one has at the ``old``. Both start at 0."""
        beyond = max(self.times[-1], old[-1]) + 1  # past the last of them, the curve is only shifted
        new = np.r_[new, new[-1] + beyond - old[-1]]
        old = np.r_[old, beyond]
        moved = np.interp(self.times, old, new)
        is_apart = np.abs(moved[:, None] - new).min(axis=1) > SAME_TIME
        times = np.union1d(new, moved[is_apart])
        hazards = np.array([self.hazard(time) for time in np.interp(times, new, old)])
        return Curve(times, np.where(hazards < _CERTAIN, np.maximum.accumulate(hazards), np.inf))


Compounding = Literal["annual", "continuous", "simple"]


@dataclass(frozen=True)
class Discount:
    """Zero rates at rising times: linear between them and flat outside. One point is a flat rate."""

    times: tuple[float, ...] = (0.0,)
    rates: tuple[float, ...] = (0.0,)
    compounding: Compounding = "annual"

    def zero_rates(self, times: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.interp(times, self.times, self.rates))

    def factors(self, times: np.ndarray | float) -> np.ndarray:
        """Return what 1, paid at each time, is worth today."""
        rates = self.zero_rates(times)
        if self.compounding == "simple":
            return np.asarray(1 / (1 + rates * times))
        return np.asarray(np.exp(-(np.log1p(rates) if self.compounding == "annual" else rates) * times))

    def largest_factor(self, horizon: float) -> float:
        """Return a bound on the factors up to a horizon. It is above 1 only with a negative rate."""
        rate = min(0.0, *self.rates)
        if self.compounding == "simple":
            return 1 / max(1 + rate * horizon, TINY)
        return float((1 + rate) ** -horizon)  # which is above exp(-rate × horizon) too
