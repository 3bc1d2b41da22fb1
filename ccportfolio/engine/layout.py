"""The order in which obligors are simulated, and which of them are skipped in buckets.

A row of the obligor table stands for `count` identical obligors. Each of them has a position, and its random numbers
are addressed by that position. The positions run through the buckets first. A bucket holds obligors with nearly the
same conditional PD, so that a scenario can skip from one default to the next. After the buckets come the obligors that
are drawn one by one: those that migrate, are in a group, or are tilted.

A stress keeps the base case's positions, so an obligor keeps its random numbers when others are added or removed.
"""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import ndtri

from ccportfolio.model.columns import run_starts
from ccportfolio.model.factors import LEAST_SD, FactorModel
from ccportfolio.model.losses import LossModel
from ccportfolio.model.portfolio import Portfolio

EMPTY = -1  # in place of a row, at a position that holds no obligor

# A bucket has a fixed cost in each scenario, and a wider one has more candidates that fail to default. These sizes come
# near the least sum of the two costs. They affect the speed, and never the distribution.
_TRIAL_CELL = 0.3  # the size of a cell of loadings, for a first count of the cells
_CELL_RANGE = (0.1, 0.6)
_WIDTH_RANGE = (0.01, 1.0)  # of a bucket, in Φ⁻¹(PD)
_BUCKET_COST = 0.5  # against that of the failed candidates for each default and unit of width
_LARGEST_PROBIT = 7.0  # PDs within 1e-12 of 0 or 1 share the outermost buckets
_STEEPEST_CELL = 100  # loadings that leave almost no idiosyncratic risk share a cell

# The obligors that a stress adds are drawn one by one. Beyond both of these limits, a new layout is quicker.
_MOST_ADDED = 2**16
_MOST_ADDED_SHARE = 0.1


def _loading_cells(model: FactorModel, size: float) -> np.ndarray:
    """By risk class: a number shared by the classes whose vectors loadings / sd agree to within about ``size``."""
    loadings = model.loadings
    if len(loadings.sd) <= len(model.names):  # so few that each can have its own
        return np.arange(len(loadings.sd))
    length = np.linalg.norm(loadings.weight, axis=1)
    direction = loadings.weight / np.maximum(length, LEAST_SD)[:, None]
    rounded_direction = np.rint(direction / size).astype(np.int64)
    rounded_length = np.minimum(length / loadings.sd / size, _STEEPEST_CELL).astype(np.int64)
    # A fixed random multiplier for each factor hashes a direction into one integer.
    multiplier = np.random.default_rng(0).integers(2**40, size=len(model.names))
    hashed = (rounded_direction * multiplier[loadings.factor]).sum(axis=1) + rounded_length
    return np.unique(hashed, return_inverse=True)[1]


def _bucket_keys(model: FactorModel, pds: np.ndarray, count: np.ndarray, pool_of: np.ndarray | None) -> np.ndarray:
    """By row: a number shared by the rows of one pool, one cell of loadings and one interval of Φ⁻¹(PD).

    A cell with D expected defaults pays c / w for buckets of width w, and D w for failed candidates, so w = √(c / D).
    """
    expected_defaults = pds * count
    cell_of_class = _loading_cells(model, _TRIAL_CELL)
    if len(cell_of_class) > len(model.names):
        cells_per_default = cell_of_class.max() / max(expected_defaults.sum(), 1)
        cell_of_class = _loading_cells(model, np.clip(cells_per_default ** (1 / 3) / 2, *_CELL_RANGE))
    cell = cell_of_class[model.risk_class]
    if pool_of is not None:
        cell = cell + (cell_of_class.max() + 1) * (pool_of.astype(np.int64) - pool_of.min())

    with np.errstate(divide="ignore", over="ignore"):  # a cell with no defaults gets the widest buckets
        width = np.clip(np.sqrt(_BUCKET_COST / np.bincount(cell, expected_defaults)), *_WIDTH_RANGE)
    probit = np.clip(ndtri(pds), -_LARGEST_PROBIT, _LARGEST_PROBIT)
    interval = ((probit + _LARGEST_PROBIT) / width[cell]).astype(int)
    intervals_per_cell = int(2 * _LARGEST_PROBIT / width.min()) + 2
    return np.asarray(cell * intervals_per_cell + interval)


def indices_among(names: pa.Array, among: pa.Array) -> np.ndarray:
    """Return the index of each name in ``among``, or -1."""
    return np.asarray(pc.index_in(names, among.cast(names.type)).fill_null(-1).to_numpy())


def _group_labels(portfolio: Portfolio) -> pa.Array:
    return pa.array(portfolio.groups.labels if portfolio.groups else [], pa.string())


def _shared_group_numbers(base: Portfolio, stressed: Portfolio) -> np.ndarray:
    """By group of the stressed book: its number in the base case, or a new one."""
    known = _group_labels(base)
    number = indices_among(_group_labels(stressed), known)
    return np.where(number < 0, len(known) + np.arange(len(number)), number)


@dataclass(frozen=True, eq=False)
class Layout:
    obligor: np.ndarray  # int32 [position]: the row of the obligor table, or EMPTY
    one_by_one: np.ndarray  # bool [position]: it is drawn in every scenario, and skipping passes it over
    bucket_start: np.ndarray  # [bucket + 1]: the first position of each, and the end of the last
    group_number: np.ndarray  # [group]: addresses the random number that its members share

    @classmethod
    def of(
        cls, model: FactorModel, losses: LossModel, one_by_one: np.ndarray, pool_of: np.ndarray | None = None
    ) -> "Layout":
        """Give every obligor a position. ``one_by_one`` marks the rows that stay out of the buckets.

        No bucket mixes the pools, so a scenario that does not draw a pool visits none of its obligors.
        """
        key = _bucket_keys(model, losses.curves.pds[-1], losses.count, pool_of)
        key[one_by_one] = key.max() + 1
        key = key.astype(np.min_scalar_type(key.max()))  # NumPy sorts 16-bit integers in linear time
        order = np.argsort(key, kind="stable").astype(np.int32)
        count = losses.count[order]
        first_position = np.r_[0, np.cumsum(count)]
        rows_in_buckets = len(order) - np.count_nonzero(one_by_one)
        first_row = run_starts(key[order[:rows_in_buckets]])
        return cls(
            obligor=np.repeat(order, count),
            one_by_one=np.repeat(one_by_one[order], count),
            bucket_start=first_position[np.r_[first_row, rows_in_buckets]],
            group_number=np.arange(len(model.groups.labels) if model.groups else 0),
        )

    def for_stress(self, base: Portfolio, stressed: Portfolio, one_by_one: np.ndarray) -> "Layout | None":
        """Give the stressed book's obligors the positions that their ids have. None if too many have none."""
        before = base.obligors
        after = stressed.obligors
        obligor = self.obligor
        if after.id is not before.id or after.count is not before.count:
            obligor = indices_among(before.id, after.id)[obligor].astype(np.int32)
            obligor[self._rank_in_row() >= after.count[obligor]] = EMPTY
            placed = np.bincount(obligor[obligor != EMPTY], minlength=len(after))
            added = after.count - placed
            if added.sum() > max(_MOST_ADDED, _MOST_ADDED_SHARE * len(obligor)):
                return None
            obligor = np.r_[obligor, np.repeat(np.arange(len(after), dtype=np.int32), added)]
        outside_buckets = np.r_[self.one_by_one, np.ones(len(obligor) - len(self.obligor), bool)]
        return Layout(
            obligor=obligor,
            one_by_one=outside_buckets | one_by_one[obligor],
            bucket_start=self.bucket_start,
            group_number=_shared_group_numbers(base, stressed),
        )

    def _rank_in_row(self) -> np.ndarray:
        """By position: 0 for the first of a row's obligors, 1 for the second, and so on."""
        first = run_starts(self.obligor)
        lengths = np.diff(first, append=len(self.obligor))
        return np.asarray(np.arange(len(self.obligor)) - np.repeat(first, lengths))

    @property
    def is_empty(self) -> bool:
        return bool((self.obligor == EMPTY).all())

    def carried_from(self, base: "Layout", values: np.ndarray, missing: int) -> np.ndarray:
        """Return by row the value that its obligors have in the base case's layout; ``missing`` if any is new."""
        at_position = np.full(len(self.obligor), missing, values.dtype)
        at_position[: len(base.obligor)] = values[base.obligor]
        occupied = self.obligor != EMPTY
        carried = np.full(self.obligor.max() + 1, missing, values.dtype)
        carried[self.obligor[occupied]] = at_position[occupied]
        carried[self.obligor[len(base.obligor) :]] = missing
        return carried

    def only(self, obligors: np.ndarray) -> "Layout":
        """Empty the positions of all but the marked rows."""
        return replace(self, obligor=np.where(obligors[self.obligor], self.obligor, np.int32(EMPTY)))

    def one_of_each(self, obligors: np.ndarray, turn: int) -> "Layout":
        """Keep one obligor of each marked row: the one whose rank in the row is ``turn`` modulo the row's count."""
        positions = self.positions_of(np.flatnonzero(obligors))
        first = run_starts(self.obligor[positions])
        count = np.diff(first, append=len(positions))
        obligor = self.obligor.copy()
        obligor[np.delete(positions, first + turn % count)] = EMPTY
        return replace(self, obligor=obligor)

    def positions_of(self, obligors: np.ndarray) -> np.ndarray:
        """Return all the positions of these distinct rows, row after row."""
        rows = max(self.obligor.max(), obligors.max(initial=0)) + 1
        rank = np.full(rows + 1, -1, np.int32)  # EMPTY reads the last element
        rank[obligors] = np.arange(len(obligors))
        positions = np.flatnonzero(rank[self.obligor] >= 0)
        return positions[np.argsort(rank[self.obligor[positions]], kind="stable")]

    def rows(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows in the order of their positions, and each position's index in that list, or EMPTY."""
        first = run_starts(self.obligor)
        occupied = self.obligor[first] != EMPTY
        index = np.where(occupied, np.cumsum(occupied) - 1, EMPTY).astype(np.int32)
        lengths = np.diff(first, append=len(self.obligor))
        return self.obligor[first[occupied]], np.repeat(index, lengths)
