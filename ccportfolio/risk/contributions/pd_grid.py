"""Conditional PDs for a whole book, through *nodes*: a fine grid of PDs in each risk class.

Between two nodes, the ratio of the conditional PD to the PD is interpolated linearly in the probit of the PD.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ccportfolio.engine.case import Case
from ccportfolio.engine.sampling import Drawn
from ccportfolio.jit import kernel
from ccportfolio.model.columns import at, compact
from ccportfolio.model.events import CreditEvents, credit_events, events_differ_by_horizon
from ccportfolio.model.functions import normal_quantile
from ccportfolio.risk.contributions.conditional_pds import ConditionalPds

_GRID_STEP = 0.025  # in units of the class's idiosyncratic standard deviation
_UNUSED = 127  # a period after all horizons


class Places(NamedTuple):
    """By band: where its two PDs lie among the nodes. A PD of 0 lies at -1."""

    since: np.ndarray
    until: np.ndarray


@kernel
def _locate(pds: np.ndarray, exposure: np.ndarray, owner: np.ndarray, grid: np.ndarray, out: np.ndarray) -> None:
    """Find the PDs on the grids, and widen each class's range. ``grid``: points per unit, lowest, highest."""
    for j in range(len(pds)):
        out[j] = min(max(normal_quantile(pds[j]), -8.0), 6.0) + 8
    for j in range(len(pds)):
        row = grid[owner[exposure[j]]]
        out[j] = out[j] * row[0] if pds[j] > 1e-290 else -1.0
        if out[j] >= 0:
            row[1], row[2] = min(row[1], out[j]), max(row[2], out[j])


@kernel
def _mark(bands: CreditEvents, owner: np.ndarray, offset: np.ndarray, places: np.ndarray, periods: np.ndarray) -> None:
    """Number the places across all classes, and note the first period in which each point is used."""
    for j in range(len(places)):
        if places[j] >= 0:
            places[j] += offset[owner[bands.exposure[j]]]
            for point in range(int(places[j]), int(places[j]) + 2):
                periods[point] = min(periods[point], bands.period[j])


@kernel
def _renumber(places: np.ndarray, number: np.ndarray) -> None:
    for j in range(len(places)):
        if places[j] >= 0:
            places[j] += number[int(places[j])] - int(places[j])


@kernel
def _spread(bands: CreditEvents, places: Places, holders: np.ndarray, index: int, out: np.ndarray) -> None:
    for j in range(len(bands.mean)):
        if bands.period[j] <= index:
            amount = bands.mean[j] * at(holders, bands.exposure[j])
            for place, pd in (places.until[j], bands.pd_until[j]), (places.since[j], -bands.pd_since[j]):
                if place >= 0:
                    out[int(place)] += amount * pd * (int(place) + 1 - place)
                    out[int(place) + 1] += amount * pd * (place - int(place))


@dataclass(frozen=True, eq=False)
class PdGrid:
    events: CreditEvents
    places: Places
    pds: ConditionalPds
    period: np.ndarray  # by node: the first in which a band uses it

    @classmethod
    def of(cls, case: Case, bands: CreditEvents) -> "PdGrid":
        model, places = case.model, Places(*np.empty((2, len(bands.mean))))
        owner, classes = model.risk_class[case.losses.owner], len(model.loadings.sd)
        grid = np.c_[1 / (_GRID_STEP * np.maximum(model.loadings.sd, 0.05)), np.full(classes, 1e9), np.zeros(classes)]
        for pds, out in zip((bands.pd_since, bands.pd_until), places, strict=True):
            _locate(pds, bands.exposure, owner, grid, out)
        lowest, highest = grid[:, 1:].T.astype(np.int64)
        first = np.r_[0, np.cumsum(np.where(highest >= lowest, highest - lowest + 3, 0))]
        offset, periods = first[:-1] - lowest, np.full(first[-1], _UNUSED, np.int8)
        for out in places:
            _mark(bands, owner, offset, out, periods)
        used, number = np.flatnonzero(periods < _UNUSED), np.cumsum(periods < _UNUSED) - 1
        for out in places:
            _renumber(out, number)
        risk_class, obligor = np.searchsorted(first, used, side="right") - 1, np.zeros(classes, np.int32)
        obligor[model.risk_class] = np.arange(len(model.risk_class))
        pds = ndtr((used - offset[risk_class]) / grid[risk_class, 0] - 8)
        return cls(bands, places, ConditionalPds.of(case, obligor[risk_class], pds), periods[used])

    @property
    def case(self) -> Case:
        return self.pds.case

    def conditional_expected_loss(self, index: int, drawn: Drawn) -> np.ndarray:
        """Return E[L | W, F] at a horizon by scenario: the loss of the same book made infinitely granular."""
        weights, total = np.zeros(len(self.period)), np.zeros(len(drawn.keys))
        _spread(self.events, self.places, compact(self.pds.case.losses.holders), index, weights)
        used = np.flatnonzero(weights)
        for rows in np.array_split(used, 1 + len(used) * len(total) // 2**17):
            total += weights[rows] / self.pds.pd[rows] @ self.pds.only(rows).at(drawn)
        return total


class PdGrids:
    """A case's bands and nodes by horizon, made once where the horizons share them."""

    def __init__(self, case: Case) -> None:
        self.case, self._bands, self._nodes = case, dict[int, CreditEvents](), dict[int, PdGrid]()

    def _key(self, index: int) -> int:
        return index if events_differ_by_horizon(self.case.losses) else len(self.case.losses.horizons) - 1

    def events(self, index: int) -> CreditEvents:
        if (key := self._key(index)) not in self._bands:
            self._bands = {key: credit_events(self.case.model, self.case.losses, key)}
        return self._bands[key]

    def grid(self, index: int) -> PdGrid:
        if (key := self._key(index)) not in self._nodes:
            self._nodes = {key: PdGrid.of(self.case, self.events(key))}
        return self._nodes[key]
