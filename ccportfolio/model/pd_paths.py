"""A stress's path of PDs: in each period, the chance of default given survival to its start is m times as large.

With F the usual distribution of the default time and G the stressed one, a time t in the period from s has

    (G(t) - G(s)) / (1 - G(s)) = min(1, m (F(t) - F(s)) / (1 - F(s))).

So G is piecewise linear in F. After the last period m is 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ccportfolio.jit import inline
from ccportfolio.model.columns import compact
from ccportfolio.model.curves import Curve
from ccportfolio.model.functions import exp_less
from ccportfolio.model.portfolio import NO_PATH, Portfolio

_ROUNDING = 1 + 1e-14  # two ways of working out F at a period's end may differ by this factor


class PathTables(NamedTuple):
    """The paths as kernels read them. There is one more period than the paths have, which never ends."""

    path: np.ndarray  # int32 by obligor, compact; or NO_PATH
    multipliers: np.ndarray  # [path, period]
    hazards: np.ndarray  # [curve, period]: H at its end, for all but the last

    @classmethod
    def of(cls, portfolio: Portfolio, curves: Sequence[Curve]) -> "PathTables":
        paths = portfolio.pd_paths
        path = portfolio.obligors.pd_path
        if paths is None or path is None:
            return cls(np.full(1, NO_PATH, np.int32), multipliers=np.ones((1, 1)), hazards=np.zeros((len(curves), 0)))
        return cls(
            path=compact(np.where(portfolio.in_default, NO_PATH, path), np.int32),
            multipliers=np.pad(paths.multipliers, [(0, 0), (0, 1)], constant_values=1.0),
            hazards=np.array([[curve.hazard(time) for time in paths.times] for curve in curves]),
        )


@inline
def _usual_at_end(hazards: np.ndarray, curve: int, scale: float, period: int) -> float:
    """Return F at the end of a period."""
    if period == hazards.shape[1]:
        return 1.0
    return 0.0 - exp_less(-scale * hazards[curve, period], 1.0)


@inline
def stressed_pd(multipliers: np.ndarray, hazards: np.ndarray, path: int, curve: int, scale: float, pd: float) -> float:
    """Return G where F is ``pd``."""
    usual = 0.0  # F at the start of the period
    stressed = 0.0  # and G
    for period in range(multipliers.shape[1]):
        end = _usual_at_end(hazards, curve, scale, period)
        given_survival = (min(pd, end) - usual) / (1 - usual)
        stressed += (1 - stressed) * min(1.0, multipliers[path, period] * given_survival)
        if pd <= end * _ROUNDING:
            break
        usual = end
    return stressed


@inline
def usual_pd(multipliers: np.ndarray, hazards: np.ndarray, path: int, curve: int, scale: float, pd: float) -> float:
    """Return the least F at which G reaches ``pd``, or 1 if it never does."""
    usual = 0.0
    stressed = 0.0
    found = 1.0
    for period in range(multipliers.shape[1]):
        end = _usual_at_end(hazards, curve, scale, period)
        slope = multipliers[path, period] * (1 - stressed) / (1 - usual)  # of G against F, until G reaches 1
        stressed_at_end = min(1.0, stressed + slope * (end - usual))
        if slope > 0 and pd <= stressed_at_end * _ROUNDING:
            found = min(end, usual + (pd - stressed) / slope)
            break
        if end >= 1:
            break
        usual = end
        stressed = stressed_at_end
    return found
