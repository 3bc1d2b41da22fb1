"""A case's pools. Each standalone segment has its own, since its loss is drawn apart from the others'."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ccportfolio.engine.pooling.bias import Allowances, Bias, Pilot, bias_of
from ccportfolio.engine.pooling.choice import GREATEST_PD, Candidates, RoughModel, can_pool, name_sizes, worth_a_grid
from ccportfolio.engine.pooling.cumulants import is_thick
from ccportfolio.engine.pooling.moments import Moments, MomentWeights, Reference, weights_on_grid
from ccportfolio.engine.sampling import Sampler
from ccportfolio.model.columns import sums
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.floors import TINY
from ccportfolio.model.losses import LossModel
from ccportfolio.model.threshold_grid import ThresholdGrid

NO_POOL = -1
_MOST_POOLS = 64  # the names of further standalone segments are drawn
_PILOT_SCENARIOS = 1024
# The choice is made on a rough model, and a stress keeps the base case's. So the true strain may be somewhat above 1.
_MOST_STRAIN = 2.0
_TRIES = 3  # at a pool, each with names half as large as the last
_MOST_GROWTH = 2.0  # of a name under a stress, beyond the pool's largest, before it leaves the pool
_FINEST_LATTICE = 1e-3  # of the mean loss on default. Rounding to a finer one would change nothing that matters.
_LATTICE_ROUNDING = 1e-9  # relative


@dataclass(frozen=True, eq=False)
class Pool:
    """What a scenario needs to draw a pool's total. It holds nothing by obligor."""

    number: int  # addresses its random numbers
    unit: float  # the amount in which its moments are
    weights: MomentWeights
    lattice: float  # every loss is a multiple of this many units; or 0
    only_rises: bool  # from one horizon to the next
    thin_share: float  # of the scenarios: those in which its names are drawn
    change: MomentWeights | None = None  # what a stress adds to the weights, which still decide where it is thick


class _Planned(NamedTuple):
    """A pool, with what is needed to change it."""

    pool: Pool
    largest: float  # the limit on a name's size, in units
    share: float  # of the expected loss of its part of the book
    reference: Reference
    in_pilot: np.ndarray  # its moments in the pilot's scenarios
    bias: Bias


def _lattice(losses: LossModel, members: np.ndarray) -> float:
    """Return the largest amount of which each loss is a multiple, by Euclid's algorithm; or 0."""
    spans = losses.spans
    steps = losses.portfolio.steps
    rows = members[losses.owner[spans.exposure]]
    if losses.depends_on_horizon or not rows.any() or losses.smooth[spans.exposure[rows]].any():
        return 0.0
    if steps.ead.family[spans.step[rows]].any() or steps.lgd.family[spans.step[rows]].any():
        return 0.0
    amounts = spans.mean[rows]
    divisor = amounts.min()
    while divisor > _FINEST_LATTICE * amounts.mean():
        remainder = np.abs(amounts - np.rint(amounts / divisor) * divisor)
        left = remainder[remainder > _LATTICE_ROUNDING * amounts]
        if not left.size:
            return float(divisor)
        divisor = left.min()
    return 0.0


def _segment_cells(losses: LossModel, columns: np.ndarray) -> np.ndarray:
    """By obligor: a number shared by those whose losses go to the same columns. NO_POOL if its exposures differ."""
    cell = np.zeros(len(losses.count), np.int64)
    mixed = np.bincount(losses.owner, minlength=len(cell)) == 0
    for column in columns[1:]:  # the first is the whole book's
        of_obligor = np.zeros(len(cell), np.int64)
        of_obligor[losses.owner] = column
        mixed[losses.owner[of_obligor[losses.owner] != column]] = True
        cell = np.unique(cell * (column.max() + 1) + of_obligor, return_inverse=True)[1]
    return np.where(mixed, NO_POOL, cell)


def _risky_losses(losses: LossModel) -> np.ndarray:
    """By obligor: its expected loss from defaults, unless it is all but certain."""
    expected = np.abs(sums(losses.owner, losses.default_losses[-1], len(losses.count)))
    return np.where(losses.curves.pds[-1] <= GREATEST_PD, expected, 0)


class _Builder:
    """Makes the pools of one case."""

    def __init__(self, model: FactorModel, losses: LossModel, sampler: Sampler, candidates: np.ndarray) -> None:
        self.model = model
        self.losses = losses
        self.size = name_sizes(losses)
        self.expected = _risky_losses(losses)
        has_candidate = np.bincount(model.risk_class[candidates], minlength=len(model.loadings.sd)) > 0
        self.grid = ThresholdGrid.of(model, least_pd=np.zeros(len(has_candidate)), greatest_pd=has_candidate * 1.0)
        drawn = sampler.draw(np.arange(_PILOT_SCENARIOS))
        weight = drawn.weights()
        self.pilot = Pilot(drawn.draws, weight / weight.sum(), np.random.default_rng(0).standard_normal(len(weight)))
        self.rough = RoughModel(model, losses, self.grid, self.pilot)

    def candidates(self, obligors: np.ndarray, expected_loss: float) -> Candidates:
        """The unit is the mean size of their defaults, so that scaling all amounts changes no choice."""
        defaults = self.losses.curves.pds[-1][obligors] * self.losses.count[obligors]
        unit = float(defaults @ self.size[obligors] / max(defaults.sum(), TINY)) or 1.0
        return Candidates(obligors, self.size[obligors] / unit, unit, expected_loss)

    def build(
        self, number: int, candidates: Candidates, largest: float, in_tail: np.ndarray
    ) -> tuple[_Planned, np.ndarray] | None:
        """Return a pool of the candidates up to the ``largest``, or of smaller ones, and its members."""
        losses = self.losses
        draws = self.pilot.draws
        reference = Reference.of(self.model, float(draws.scale @ in_tail), draws.factors @ in_tail)
        for _ in range(_TRIES):
            members = candidates.obligors[candidates.size <= largest]
            if not members.size:
                return None
            dense = weights_on_grid(self.model, losses, members, self.grid, reference, candidates.unit)
            weights = MomentWeights.of(self.grid, dense)
            in_pilot = weights.at(draws)
            moments = Moments(*in_pilot)
            share = float(np.clip(self.expected[members].sum() / max(candidates.expected_loss, TINY), 1e-3, 1))
            bias = bias_of(moments, self.pilot, losses.portfolio.risk.levels, Allowances.of(losses), largest, share)
            if bias.strain.max() <= _MOST_STRAIN:
                marked = np.zeros(len(losses.count), bool)
                marked[members] = True
                pool = Pool(
                    number=number,
                    unit=candidates.unit,
                    weights=weights,
                    lattice=_lattice(losses, marked) / candidates.unit,
                    only_rises=not losses.depends_on_horizon,
                    thin_share=1 - float(is_thick(moments).all(axis=0).mean()),
                )
                return _Planned(pool, largest, share, reference, in_pilot, bias), members
            largest /= 2
        return None

    def pooling(self, built: list[tuple[_Planned, np.ndarray] | None]) -> "Pooling | None":
        kept = [each for each in built if each is not None]
        if not kept:
            return None
        pool_of = np.full(len(self.losses.count), NO_POOL, np.int8)
        for planned, members in kept:
            pool_of[members] = planned.pool.number
        return Pooling(self.model, self.losses, pool_of, [planned for planned, _ in kept], self.grid, self.pilot)


@dataclass(frozen=True, eq=False)
class Pooling:
    """Which obligors are in which pool."""

    model: FactorModel
    losses: LossModel
    pool_of: np.ndarray  # int8 [obligor]: the number of its pool, or NO_POOL
    planned: list[_Planned]
    grid: ThresholdGrid
    pilot: Pilot

    @staticmethod
    def of(
        model: FactorModel, losses: LossModel, sampler: Sampler, columns: np.ndarray, tilted: np.ndarray
    ) -> "Pooling | None":
        """``sampler`` draws the pilot. ``columns`` is ``Columns.default``, and ``tilted`` marks obligors."""
        cell = _segment_cells(losses, columns)
        marked = worth_a_grid(model, losses, can_pool(model, losses) & ~tilted & (cell != NO_POOL))
        if not marked.any():
            return None
        builder = _Builder(model, losses, sampler, marked)
        defaults = np.bincount(cell[marked], (losses.curves.pds[-1] * losses.count)[marked])
        most_first = np.argsort(-defaults, kind="stable")[: min(np.count_nonzero(defaults), _MOST_POOLS)]
        built = []
        for number, code in enumerate(most_first):
            in_cell = cell == code
            candidates = builder.candidates(np.flatnonzero(marked & in_cell), builder.expected[in_cell].sum())
            if choice := builder.rough.best_limit(candidates):
                built.append(builder.build(number, candidates, *choice))
        return builder.pooling(built)

    @property
    def pools(self) -> list[Pool]:
        return [planned.pool for planned in self.planned]

    @property
    def largest_loss(self) -> float:
        return max(planned.largest * planned.pool.unit for planned in self.planned)

    @property
    def bias_bound(self) -> np.ndarray:
        """[level, horizon]: in VaR and ES, in the book's currency."""
        return np.sum([planned.bias.bound * planned.pool.unit for planned in self.planned], axis=0)

    def for_stress(
        self, model: FactorModel, losses: LossModel, sampler: Sampler, pool_of: np.ndarray, tilted: np.ndarray
    ) -> "Pooling | None":
        """Keep each obligor of a changed book in the pool that it was in, as far as its size and the bias allow."""
        marked = worth_a_grid(model, losses, can_pool(model, losses) & ~tilted & (pool_of != NO_POOL))
        if not marked.any():
            return None
        builder = _Builder(model, losses, sampler, marked)
        built = []
        for planned in self.planned:
            obligors = np.flatnonzero(marked & (pool_of == planned.pool.number))
            if not obligors.size:
                continue
            before = name_sizes(self.losses)[self.pool_of == planned.pool.number]
            growth = np.median(builder.size[obligors]) / max(np.median(before), TINY)
            unit = planned.pool.unit * growth or planned.pool.unit
            size = builder.size[obligors] / unit
            candidates = Candidates(obligors, size, unit, builder.expected.sum())
            largest = min(_MOST_GROWTH * planned.largest, size.max())
            built.append(builder.build(planned.pool.number, candidates, largest, builder.rough.tail(candidates)))
        return builder.pooling(built)

    def with_change(self, losses: LossModel, touched: np.ndarray) -> "Pooling | None":
        """Return the pools after a change to some obligors' PDs and amounts. None if they no longer serve."""
        size = name_sizes(losses)
        allowed = can_pool(self.model, losses)
        pool_of = self.pool_of.copy()
        changed = []
        for planned in self.planned:
            pool = planned.pool
            before = np.flatnonzero(touched & (self.pool_of == pool.number))
            stays = allowed[before] & (size[before] <= _MOST_GROWTH * planned.largest * pool.unit)
            after = before[stays]
            pool_of[before[~stays]] = NO_POOL

            arguments = (self.grid, planned.reference, pool.unit)
            added = weights_on_grid(self.model, losses, after, *arguments)
            removed = weights_on_grid(self.model, self.losses, before, *arguments)
            change = MomentWeights.of(self.grid, added - removed)
            moments = Moments(*(planned.in_pilot + change.at(self.pilot.draws)))
            largest = max(planned.largest, size[after].max(initial=0) / pool.unit)
            levels = losses.portfolio.risk.levels
            bias = bias_of(moments, self.pilot, levels, Allowances.of(losses), largest, planned.share)
            if bias.strain.max() > _MOST_GROWTH * _MOST_STRAIN:
                return None
            lattice = _lattice(losses, pool_of == pool.number) / pool.unit if before.size else pool.lattice
            changed.append(planned._replace(pool=replace(pool, change=change, lattice=lattice), bias=bias))
        return replace(self, losses=losses, pool_of=pool_of, planned=changed)
