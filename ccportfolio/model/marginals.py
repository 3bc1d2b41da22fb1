"""Every obligor's default-time distribution F(t) = min(1, multiplier (1 - exp(-scale H(t)))), and its inverse.

A stress's path of PDs (pd_paths.py) acts on 1 - exp(-scale H(t)), before the multiplier.
"""

import math
from typing import NamedTuple

import numpy as np

from ccportfolio.copula import student_quantile
from ccportfolio.jit import kernel
from ccportfolio.model.columns import at, compact, first_at_least, plain, take
from ccportfolio.model.curves import Curve, cumulative_hazard
from ccportfolio.model.functions import exp_less, hazard_of
from ccportfolio.model.pd_paths import PathTables, stressed_pd, usual_pd
from ccportfolio.model.portfolio import NO_PATH, Portfolio

_JUST_AFTER = 1 + 1e-12  # a factor that puts a time past a horizon that it would otherwise equal
_WEIBULL_CUTS = 0.5 ** np.arange(4, 12)  # of the last horizon: such a curve is not smooth at 0


class Marginals(NamedTuple):
    # By obligor, compact:
    curve: np.ndarray  # int32: the ratings' curves, then that for an own PD, then that for an obligor in default
    scale: np.ndarray  # of the hazard: an own PD's -log(1 - PD), and else 1
    multiplier: np.ndarray  # a stress's
    # By curve:
    first_point: np.ndarray  # there is one more for the end
    shape: np.ndarray
    # By point:
    clock: np.ndarray  # time ** shape, in which H is linear between the points
    hazard: np.ndarray  # H
    paths: PathTables

    def of_rows(self, rows: np.ndarray) -> "Marginals":
        return self._replace(
            curve=take(self.curve, rows),
            scale=take(self.scale, rows),
            multiplier=take(self.multiplier, rows),
            paths=self.paths._replace(path=take(self.paths.path, rows)),
        )

    def pds(self, obligors: np.ndarray, times: np.ndarray | float) -> np.ndarray:
        """Return F(time), which is 0 before today."""
        values = np.array(np.broadcast_to(times, len(obligors)), float)
        _to_pds(self, plain(obligors, np.int32), values)
        return values


@kernel
def _to_pds(marginals: Marginals, obligors: np.ndarray, values: np.ndarray) -> None:
    """Turn each time into F(time). Each step is a loop of its own, so that the later ones are vectorised."""
    curves, scale, multiplier, first_point, shape, clock, hazards, paths = marginals
    for row in range(len(values)):
        curve = at(curves, obligors[row])
        time = values[row]
        x = time if shape[curve] == 1 else time ** shape[curve]
        after = np.uint64(first_at_least(clock, first_point[curve] + 1, first_point[curve + 1], x))
        before = after - np.uint64(1)
        if x == clock[before]:
            hazard = hazards[before]
        elif x == clock[after] or hazards[after] == math.inf:
            hazard = hazards[after]
        else:
            rise = hazards[after] - hazards[before]
            hazard = hazards[before] + rise * (x - clock[before]) / (clock[after] - clock[before])
        values[row] = at(scale, obligors[row]) * hazard if time >= 0 else 0.0
    for row in range(len(values)):
        values[row] = 0.0 - exp_less(-values[row], 1.0)  # subtracted from 0.0, so that no PD is -0.0
    if paths.hazards.size:
        for row in range(len(values)):
            obligor = obligors[row]
            path = at(paths.path, obligor)
            if path != NO_PATH:
                values[row] = stressed_pd(
                    paths.multipliers, paths.hazards, path, at(curves, obligor), at(scale, obligor), values[row]
                )
    for row in range(len(values)):
        values[row] = min(1.0, at(multiplier, obligors[row]) * values[row])


@kernel
def to_default_times(marginals: Marginals, obligors: np.ndarray, values: np.ndarray, latest: float) -> None:
    """Turn each u into the first time at which F reaches it, or ``latest`` if that is sooner."""
    curves, scale, multiplier, first_point, shape, clock, hazards, paths = marginals
    if len(multiplier) > 1 or multiplier[0] != 1:
        for row in range(len(values)):
            values[row] /= at(multiplier, obligors[row])
    if paths.hazards.size:
        for row in range(len(values)):
            obligor = obligors[row]
            path = at(paths.path, obligor)
            if path != NO_PATH:
                values[row] = usual_pd(
                    paths.multipliers, paths.hazards, path, at(curves, obligor), at(scale, obligor), values[row]
                )
    for row in range(len(values)):
        values[row] = hazard_of(values[row])
    for row in range(len(values)):
        curve = np.uint64(at(curves, obligors[row]))
        hazard = values[row] / at(scale, obligors[row])
        after = np.uint64(first_at_least(hazards, first_point[curve] + 1, first_point[curve + np.uint64(1)], hazard))
        before = after - np.uint64(1)
        if hazard <= hazards[before]:
            x = 0.0
        elif hazards[after] == math.inf:  # all who are left default just after the previous point
            x = clock[before] * _JUST_AFTER
        else:
            length = clock[after] - clock[before]
            x = clock[before] + length * (hazard - hazards[before]) / (hazards[after] - hazards[before])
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
        self.in_default = in_default  # bool [obligor]
        own_curve = np.int32(len(portfolio.ratings)) + in_default
        self.marginals = Marginals(
            curve=compact(np.where(rated, obligors.rating, own_curve), np.int32),
            scale=compact(np.where(rated | in_default, 1.0, cumulative_hazard(obligors.pd))),
            multiplier=compact(np.where(in_default, 1.0, obligors.pd_multiplier)),
            first_point=np.cumsum([0, *(len(curve.times) for curve in curves)], dtype=np.int64),
            shape=np.array([curve.shape for curve in curves], float),
            clock=np.concatenate([curve.times**curve.shape for curve in curves], dtype=float),
            hazard=np.concatenate([curve.hazards for curve in curves], dtype=float),
            paths=PathTables.of(portfolio, curves),
        )
        kinks = [curve.times[1:-1] for curve in curves]
        if any(curve.shape != 1 for curve in curves):
            kinks.append(portfolio.horizons[-1] * _WEIBULL_CUTS)
        if portfolio.pd_paths:
            kinks.append(portfolio.pd_paths.times)
        self.kinks = np.unique(np.concatenate(kinks))  # the times at which some F bends sharply
        self._obligors = np.arange(len(obligors), dtype=np.int32)
        self.pds = [self.pds_at(horizon) for horizon in portfolio.horizons]  # [horizon][obligor]
        self._thresholds: dict[float, np.ndarray] = {}

    def pds_at(self, time: float) -> np.ndarray:
        return self.marginals.pds(self._obligors, time)

    def thresholds(self, nu: float) -> np.ndarray:
        """Return the latent values below which the obligors default by the last horizon."""
        if nu not in self._thresholds:
            self._thresholds[nu] = student_quantile(self.pds[-1], nu)
        return self._thresholds[nu]
