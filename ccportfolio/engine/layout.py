"""Seating the obligors. Each of a row's `count` obligors has a *seat*, whose number is the key of its random draws.

Seats lie in *buckets* of obligors with nearly one conditional PD, of which only the defaults are visited. The obligors
that need their latent variable in every scenario are *one_by_one* instead: those that migrate, are in a group, or are
tilted. A stress keeps the base case's seats, so an obligor keeps its draws when others are added or removed.
"""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import ndtri

from ccportfolio.model.columns import run_starts
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.losses import LossModel
from ccportfolio.model.portfolio import Portfolio

_PROBIT_RANGE = 7.0
_MOST_ADDED = 2**16  # or a tenth of the book. Obligors that a stress adds are one_by_one, which is too slow for more


def _cohorts(model: FactorModel, step: float) -> np.ndarray:
    """Number the risk classes so that those whose loadings over their SD agree within the step share a number."""
    factor, weight, sd = model.loadings
    if len(sd) <= len(model.names):
        return np.arange(len(sd))
    length = np.linalg.norm(weight, axis=1)
    cells = np.rint(weight / np.maximum(length, 1e-100)[:, None] / step).astype(np.int64)
    hashes = np.random.default_rng(0).integers(2**40, size=len(model.names))
    steepness = np.minimum(length / sd / step, 100).astype(np.int64)
    return np.unique((cells * hashes[factor]).sum(axis=1) + steepness, return_inverse=True)[1]


def _bucket_keys(model: FactorModel, pds: np.ndarray, count: np.ndarray) -> np.ndarray:
    # A bucket costs about as much as a candidate that fails to default, and the share that do so grows with its width.
    # The sum of the two costs is least near these widths.
    defaults, cohort = pds * count, _cohorts(model, 0.3)
    if len(cohort) > len(model.names):
        step = np.clip((cohort.max() / max(defaults.sum(), 1)) ** (1 / 3) / 2, 0.1, 0.6)
        cohort = _cohorts(model, step)
    cohort = cohort[model.risk_class]
    width = np.clip(np.sqrt(0.5 / np.maximum(np.bincount(cohort, defaults), 1e-9)), 0.01, 1.0)
    band = (np.clip(ndtri(pds), -_PROBIT_RANGE, _PROBIT_RANGE) + _PROBIT_RANGE) / width[cohort]
    return np.asarray(cohort * (int(2 * _PROBIT_RANGE / width.min()) + 2) + band.astype(int))


def indices_among(names: pa.Array, among: pa.Array) -> np.ndarray:
    return np.asarray(pc.index_in(names, among.cast(names.type)).fill_null(-1).to_numpy())


@dataclass(frozen=True, eq=False)
class Layout:
    obligor: np.ndarray  # int32 by seat: its row, or -1 if it is empty
    one_by_one: np.ndarray  # by seat
    bucket_start: np.ndarray  # of each bucket, and the end of the last
    group_number: np.ndarray  # by group: the key of its shared draw

    @classmethod
    def of(cls, model: FactorModel, losses: LossModel, one_by_one: np.ndarray) -> "Layout":
        """Seat the obligors, of which those marked are ``one_by_one``."""
        key = _bucket_keys(model, losses.curves.pds[-1], losses.count)
        key[one_by_one] = key.max() + 1
        key = key.astype(np.min_scalar_type(key.max()))  # 16 bits are sorted by radix
        order = np.argsort(key, kind="stable").astype(np.int32)
        count, bucketed = losses.count[order], len(order) - np.count_nonzero(one_by_one)
        bucket_start = np.r_[0, np.cumsum(count)][np.r_[run_starts(key[order[:bucketed]]), bucketed]]
        groups = np.arange(len(model.groups.labels) if model.groups else 0)
        return cls(np.repeat(order, count), np.repeat(one_by_one[order], count), bucket_start, groups)

    def for_stress(self, base: Portfolio, stressed: Portfolio, one_by_one: np.ndarray) -> "Layout | None":
        """Give the stressed book's obligors the seats that their ids have. None if too many have none."""
        obligor, before, after = self.obligor, base.obligors, stressed.obligors
        if after.id is not before.id or after.count is not before.count:
            obligor, first = indices_among(before.id, after.id)[obligor].astype(np.int32), run_starts(obligor)
            rank = np.arange(len(obligor)) - np.repeat(first, np.diff(first, append=len(obligor)))
            obligor[rank >= after.count[obligor]] = -1
            added = after.count - np.bincount(obligor + 1, minlength=len(after) + 1)[1:]
            if added.sum() > max(_MOST_ADDED, len(obligor) / 10):
                return None
            obligor = np.r_[obligor, np.repeat(np.arange(len(after), dtype=np.int32), added)]
        known, named = (pa.array(each.groups.labels if each.groups else [], pa.string()) for each in (base, stressed))
        groups = indices_among(named, known)
        groups = np.where(groups < 0, len(known) + np.arange(len(named)), groups)
        kept = np.r_[self.one_by_one, np.ones(len(obligor) - len(self.one_by_one), bool)]
        return Layout(obligor, kept | one_by_one[obligor], self.bucket_start, groups)

    def only(self, obligors: np.ndarray) -> "Layout":
        """Empty the seats of all but the marked obligors."""
        return replace(self, obligor=np.where(obligors[self.obligor], self.obligor, np.int32(-1)))

    def one_of_each(self, obligors: np.ndarray, turn: int) -> "Layout":
        """Leave each of the marked rows one seat: another for each turn, as far as it has them."""
        seats, obligor = self.positions_of(np.flatnonzero(obligors)), self.obligor.copy()
        first = run_starts(obligor[seats])
        obligor[np.delete(seats, first + turn % np.diff(first, append=len(seats)))] = -1
        return replace(self, obligor=obligor)

    def positions_of(self, obligors: np.ndarray) -> np.ndarray:
        """Return all the seats of these different rows, in their order."""
        place = np.full(max(self.obligor.max(), obligors.max(initial=0)) + 2, -1, np.int32)
        place[obligors] = np.arange(len(obligors))
        seats = np.flatnonzero(place[self.obligor] >= 0)
        return seats[np.argsort(place[self.obligor[seats]], kind="stable")]

    def rows(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the obligors in the order of their seats, and for each seat its place among them, or -1."""
        first = run_starts(self.obligor)
        taken = self.obligor[first] >= 0
        place = np.where(taken, np.cumsum(taken) - 1, -1).astype(np.int32)
        return self.obligor[first[taken]], np.repeat(place, np.diff(first, append=len(self.obligor)))
