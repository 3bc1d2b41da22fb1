"""The stage of the scenario loop that adds the pools to the names that are drawn."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccportfolio.engine.layout import Layout
from ccportfolio.engine.pooling.choice import POINT_WORK
from ccportfolio.engine.pooling.cumulants import draw_totals, is_thick
from ccportfolio.engine.pooling.moments import Moments
from ccportfolio.engine.pooling.pools import NO_POOL, Pool, Pooling
from ccportfolio.engine.stages import Columns, Scenarios
from ccportfolio.engine.subportfolio import Subportfolio

# Rough costs in nanoseconds.
_ADDING_A_WEIGHT = 0.15
_DRAWING_A_TOTAL = 150  # at one horizon
_ARRAYS_A_HORIZON = 16  # that drawing a total holds at once


class _Part(NamedTuple):
    pool: Pool
    columns: np.ndarray  # those to which its loss is added
    members: Subportfolio | None  # they are drawn where the pool is thin


@dataclass(frozen=True, eq=False)
class PooledBook:
    """It can be pickled, and holds no text of the user's."""

    drawn: Subportfolio | None  # the obligors that are in no pool
    parts: list[_Part]
    horizons: np.ndarray
    width: int
    migration_apart: bool
    count_width: int = 1

    @classmethod
    def of(
        cls, pooling: Pooling, layout: Layout, columns: Columns, prepare: Callable[[Layout], Subportfolio]
    ) -> "PooledBook":
        """Of the obligors that are drawn, this holds those in the ``layout``. The pools' totals are always whole."""

        def obligors_in(pool: int) -> Subportfolio | None:
            part = layout.only(pooling.pool_of == pool)
            return None if part.is_empty else prepare(part)

        pool_of_exposure = pooling.pool_of[pooling.losses.owner]
        parts = []
        for pool in pooling.pools:
            an_exposure = np.argmax(pool_of_exposure == pool.number)
            parts.append(_Part(pool, columns=columns.default[:, an_exposure], members=obligors_in(pool.number)))
        return cls(
            drawn=obligors_in(NO_POOL),
            parts=parts,
            horizons=np.array(pooling.losses.horizons, float),
            width=columns.width + columns.migration_apart,
            migration_apart=columns.migration_apart,
        )

    @property
    def may_be_tilted(self) -> bool:
        return self.drawn is not None and self.drawn.may_be_tilted

    @property
    def values_per_scenario(self) -> int:
        """The members' are left out, since few scenarios need them."""
        return _ARRAYS_A_HORIZON * len(self.horizons) + (self.drawn.values_per_scenario if self.drawn else 0)

    def work(self, bad_years: bool) -> float:
        """Return a scenario's rough cost, in nanoseconds."""
        work = self.drawn.work(bad_years) if self.drawn else 0.0
        for pool, _, members in self.parts:
            weights = pool.weights.weights
            work += POINT_WORK * weights.shape[-1] + _ADDING_A_WEIGHT * weights.size
            work += _DRAWING_A_TOTAL * len(self.horizons)
            work += pool.thin_share * members.work(bad_years=False) if members else 0.0
        return work

    def losses(self, scenarios: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        """Return the losses and the numbers of defaults by each horizon, both as [horizon, column, scenario]."""
        if self.drawn:
            losses, counts = self.drawn.losses(scenarios)
        else:
            losses = np.zeros((len(self.horizons), self.width, len(scenarios.keys)))
            counts = np.zeros((len(self.horizons), 1, len(scenarios.keys)), np.int32)
        for part in self.parts:
            self._add(part, scenarios, losses, counts)
        return losses, counts

    def _add(self, part: _Part, scenarios: Scenarios, losses: np.ndarray, counts: np.ndarray) -> None:
        pool = part.pool
        fields = pool.weights.at(scenarios.draws)
        thick = is_thick(Moments(*fields)).all(axis=0)
        if pool.change:
            fields = fields + pool.change.at(scenarios.draws)

        totals = draw_totals(Moments(*fields), scenarios.keys, pool.number, pool.lattice, pool.only_rises)
        for column in part.columns:
            losses[:, column] += np.where(thick, totals.loss * pool.unit, 0)
        counts[:, 0] += np.where(thick, totals.defaults, 0).astype(np.int32)
        if self.migration_apart and totals.migration is not None:
            losses[:, -1] += np.where(thick, totals.migration * pool.unit, 0)

        thin = np.flatnonzero(~thick)
        if part.members and thin.size:
            drawn_losses, drawn_counts = part.members.losses(scenarios.untilted(thin))
            losses[:, :, thin] += drawn_losses
            counts[:, :, thin] += drawn_counts
