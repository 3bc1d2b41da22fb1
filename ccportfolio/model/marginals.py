"""Every obligor's default-time distribution F(t) = min(1, multiplier (1 - exp(-scale H(t)))), and its inverse."""

import math
from typing import NamedTuple

import numpy as np

from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import at, compact, first_at_least
from ccportfolio.model.curves import Curve, cumulative_hazard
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
    time: np.ndarray
    clock: np.ndarray  # time ** shape
    hazard: np.ndarray


def marginals_of(portfolio: Portfolio) -> Marginals:
    """Pack the ratings' curves. An own PD scales the curve of unit hazard; an own PD of 1 has already defaulted."""
    curves = [*portfolio.ratings.values(), Curve.from_hazard(1.0), Curve.from_hazard(np.inf)]
    obligors = portfolio.obligors
    rated, defaulted = np.isnan(obligors.pd), obligors.pd == 1
    own = np.int32(len(portfolio.ratings)) + defaulted
    return Marginals(
        curve=compact(np.where(rated, obligors.rating, own), np.int32),
        scale=compact(np.where(rated | defaulted, 1.0, cumulative_hazard(obligors.pd))),
        multiplier=compact(obligors.pd_multiplier),
        first_point=np.cumsum([0, *(len(curve.times) for curve in curves)], dtype=np.int64),
        shape=np.array([curve.shape for curve in curves], float),
        time=np.concatenate([curve.times for curve in curves], dtype=float),
        clock=np.concatenate([curve.times**curve.shape for curve in curves], dtype=float),
        hazard=np.concatenate([curve.hazards for curve in curves], dtype=float),
    )


@inline
def pd_by(marginals: Marginals, obligor: int, time: float) -> float:
    """Return F(time)."""
    if time < 0:
        return 0.0
    curve = at(marginals.curve, obligor)
    shape = marginals.shape[curve]
    x = time if shape == 1 else time**shape
    j = first_at_least(marginals.clock, marginals.first_point[curve] + 1, marginals.first_point[curve + 1], x)
    x0, x1, h0, h1 = marginals.clock[j - 1], marginals.clock[j], marginals.hazard[j - 1], marginals.hazard[j]
    hazard = h0 if x == x0 else h1 if x == x1 or h1 == math.inf else h0 + (h1 - h0) * (x - x0) / (x1 - x0)
    return min(1.0, -at(marginals.multiplier, obligor) * math.expm1(-at(marginals.scale, obligor) * hazard))


@inline
def default_time(marginals: Marginals, obligor: int, u: float) -> float:
    """Return the first time at which F reaches u."""
    curve = at(marginals.curve, obligor)
    hazard = -math.log1p(-min(1.0, u / at(marginals.multiplier, obligor))) / at(marginals.scale, obligor)
    j = first_at_least(marginals.hazard, marginals.first_point[curve] + 1, marginals.first_point[curve + 1], hazard)
    x0, x1, h0, h1 = marginals.clock[j - 1], marginals.clock[j], marginals.hazard[j - 1], marginals.hazard[j]
    if hazard <= h0:
        return 0.0
    if h1 == math.inf:  # all that is left defaults just after the previous point
        return marginals.time[j - 1] * (1 + 1e-15)
    x = x0 + (x1 - x0) * (hazard - h0) / (h1 - h0)
    return x if marginals.shape[curve] == 1 else x ** (1 / marginals.shape[curve])


@kernel
def _fill_pds(marginals: Marginals, time: float, out: np.ndarray) -> None:
    for obligor in range(len(out)):
        out[obligor] = pd_by(marginals, obligor, time)


def cumulative_pds(marginals: Marginals, obligors: int, time: float) -> np.ndarray:
    """Return F(time) for each obligor row."""
    pds = np.empty(obligors)
    _fill_pds(marginals, float(time), pds)
    return pds
