"""From a scenario's factors to its losses: find the defaults, time them, price them, and add all else."""

from dataclasses import replace
from itertools import chain

import numpy as np

from ccportfolio.engine.buckets import Buckets
from ccportfolio.engine.default_losses import default_losses_of
from ccportfolio.engine.envelope import Envelope
from ccportfolio.engine.individual import KnownIndividuals, OneByOne, individuals_at
from ccportfolio.engine.layout import EMPTY, Layout
from ccportfolio.engine.migration import rating_outcomes_of
from ccportfolio.engine.protection import Payments, Timer, net_of
from ccportfolio.engine.stages import Columns, Defaults, Rows, Scenarios, Timing
from ccportfolio.engine.totals import Amounts, Periods, accumulate
from ccportfolio.model.columns import compact, plain, take
from ccportfolio.model.factors import FactorDraws, FactorModel
from ccportfolio.model.losses import LossModel

# Rough costs in nanoseconds. Work is budgeted from them, and not from the clock, so that every machine does the same.
_FINDING_A_DEFAULT = 6
_THINNING_A_DEFAULT = 5
_TIMING_A_DEFAULT = 12
_VISITING_A_BUCKET = 8
_DRAWING_AN_OBLIGOR = 4
_BAD_YEAR_DEFAULTS = 6  # as a multiple of the expected number


def _rows(model: FactorModel, losses: LossModel, obligors: np.ndarray) -> Rows:
    return Rows(risk_class=model.risk_class[obligors], threshold=losses.curves.thresholds(model.nu)[obligors])


def envelope_of(model: FactorModel, losses: LossModel, layout: Layout) -> Envelope:
    """Return the bounds of all a layout's buckets."""
    obligors, row_at = layout.rows()
    return Buckets.of(model.loadings, _rows(model, losses, obligors), layout, row_at, base=None).envelope


class Subportfolio:
    """The obligors that a layout holds, ready to simulate. It can be pickled, and holds no text of the user's.

    ``tilted`` marks the obligor rows that importance sampling tilts. ``base`` is the envelope of the base case's
    buckets, if these are to keep its candidates. ``payments`` are those of the guarantees and hedges on its rows.
    """

    def __init__(
        self,
        model: FactorModel,
        losses: LossModel,
        layout: Layout,
        columns: Columns,
        tilted: np.ndarray,
        base: Envelope | None,
        payments: Payments | None = None,
    ) -> None:
        obligors, row_at = layout.rows()
        occupied = layout.obligor != EMPTY
        rows = _rows(model, losses, obligors)

        # The two ways in which defaults are found. Each obligor is in one.
        self.buckets = Buckets.of(model.loadings, rows, layout, row_at, base)
        positions = np.flatnonzero(layout.one_by_one & occupied)
        self.one_by_one = OneByOne(
            loadings=model.loadings,
            rows=rows,
            individuals=individuals_at(model, layout, positions),
            row=row_at[positions],
            rating_losses=rating_outcomes_of(losses, model.nu, obligors, columns),
        )

        self._timer = Timer.of(model.nu, losses, obligors)
        self._default_losses = default_losses_of(model, losses, obligors, columns.default, tilted)
        self._payments = payments if payments and len(payments.claims) and len(columns.default) else None
        self._claim_columns = self._payments.by_claim(columns.default) if self._payments else []
        self._needs_protectors = bool(payments and len(payments.claims))

        self.horizons = np.array(losses.horizons, float)
        self._periods = Periods.of(self.horizons)
        self.width = columns.width + columns.migration_apart
        self._migration_apart = columns.migration_apart
        self.count_width = int(columns.count_column.max()) + 1
        self._count_column = compact(take(columns.count_column, obligors), np.int32)

        self._obligors = int(np.count_nonzero(occupied))
        self._expected_defaults = float(losses.curves.pds[-1][layout.obligor[occupied]].sum())

    @property
    def may_be_tilted(self) -> bool:
        return self.one_by_one.count > 0 or self._needs_protectors  # a tilted name is never in a bucket

    @property
    def values_per_scenario(self) -> int:
        return self.buckets.count + (len(self._payments.protectors.obligors) if self._payments else 0)

    def work(self, bad_years: bool) -> float:
        """Return a scenario's rough cost, in nanoseconds."""
        defaults = self._expected_defaults
        if bad_years:
            half_way_to_all = (self._obligors + defaults) / 2
            defaults = min(_BAD_YEAR_DEFAULTS * defaults, half_way_to_all)
        per_default = (
            _FINDING_A_DEFAULT
            + _THINNING_A_DEFAULT * self.buckets.thinned
            + _TIMING_A_DEFAULT * (self._default_losses.timing is Timing.TIME)
            + self._default_losses.work
        )
        return (
            defaults * per_default
            + _VISITING_A_BUCKET * self.buckets.count
            + _DRAWING_AN_OBLIGOR * self.one_by_one.count
            + (self._payments.work(bad_years) if self._payments else 0.0)
        )

    def losses(self, scenarios: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        """Return the losses and the numbers of defaults by each horizon, both as [horizon, column, scenario]."""
        return self._simulate(scenarios, self.one_by_one)

    def losses_given(
        self, rows: np.ndarray, first_position: int, e: np.ndarray, keys: np.ndarray, draws: FactorDraws
    ) -> np.ndarray:
        """Return what obligors of these rows lose together, as [horizon, scenario], given e[obligor, scenario].

        The layout must have no buckets. The obligors' random amounts are those of the positions from the first on.
        """
        individuals = KnownIndividuals(position=first_position + np.arange(len(rows)), e=e)
        one_by_one = replace(self.one_by_one, individuals=individuals, row=plain(rows, np.int32))
        losses, _ = self._simulate(Scenarios(keys=keys, draws=draws, base_draws=draws), one_by_one)
        return np.asarray(losses[:, 0])

    def to_default_times(self, row: np.ndarray, x: np.ndarray) -> None:
        """Turn the latent variables of obligors that default into their default times, in place: PD⁻¹(t_ν(X))."""
        self._timer.to_times(row, x)

    def _time(self, defaults: Defaults) -> None:
        if self._default_losses.timing is Timing.TIME:
            self.to_default_times(defaults.row, defaults.value)
        elif self._default_losses.timing is Timing.NONE:
            defaults.value[:] = self.horizons[0]

    def _simulate(self, scenarios: Scenarios, one_by_one: OneByOne) -> tuple[np.ndarray, np.ndarray]:
        shape = (len(self.horizons), self.width, len(scenarios.keys))
        losses = np.zeros(shape)
        migration_losses = np.zeros(shape if one_by_one.rating_losses else 0)
        counts = np.zeros((len(self.horizons), self.count_width, len(scenarios.keys)))

        payments = self._payments
        paid = np.zeros(shape if payments else 0)
        protector_times = payments.protectors.default_times(scenarios) if payments else paid

        for defaults in chain(
            self.buckets.defaults(scenarios, Timing.TIME if payments else self._default_losses.timing),
            one_by_one.defaults(scenarios, migration_losses),
        ):
            if payments:
                for due in payments.due(defaults, scenarios):
                    payments.add(due, protector_times, self._claim_columns, paid)
            self._time(defaults)
            ones = Amounts(defaults.scenario, time=defaults.value, item=defaults.row, column=self._count_column)
            self._periods.add(ones, counts)
            self._default_losses.add(defaults, scenarios, losses)

        accumulate(counts)
        self._default_losses.finish(losses)
        if payments:
            losses = net_of(paid, losses)
        if migration_losses.size:
            if self._migration_apart:
                migration_losses[:, -1] = migration_losses[:, 0]
            losses += migration_losses
        return losses, counts.astype(np.int32)
