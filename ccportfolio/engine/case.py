"""A resolved model with its sampling plan: the base case, or a stress as a change applied to it."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ccportfolio.engine.buckets import Envelope
from ccportfolio.engine.cholesky import route_of
from ccportfolio.engine.conditions import Conditions
from ccportfolio.engine.importance.plan import Plan, Planner
from ccportfolio.engine.importance.tilt import Tilt
from ccportfolio.engine.layout import Layout
from ccportfolio.engine.routes import FactorRoute
from ccportfolio.engine.sampling import REPLICATES, FactorMap, Replicates, Sampler
from ccportfolio.engine.simulator import Columns, Simulator, Subportfolio, individuals_at
from ccportfolio.model import Portfolio
from ccportfolio.model.cholesky import dependence_of
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.losses import LossModel

_DEPENDENCE = ("nu", "sectors", "correlation", "factors", "groups")
_TERMS = ("ratings", "steps", "discount", "lgd_model", "migration")
_ROW_CHANGES = {"rating", "pd_multiplier", "ead_multiplier", "lgd_multiplier", "lgd_add"}
MOST_TOUCHED = 0.4  # of the expected defaults; beyond it, simulating all of a stress is quicker than a part twice


def standalone_segments(portfolio: Portfolio) -> list[tuple[str, str]]:
    """Name the columns of losses after the first. Under migration, the loss from that comes last."""
    return [(name, label) for name in portfolio.risk.standalone for label in portfolio.segmentations[name].labels]


def stored_columns(portfolio: Portfolio) -> int:
    return 1 + len(standalone_segments(portfolio)) + (portfolio.migration is not None)


def _columns(portfolio: Portfolio, parts: bool) -> Columns:
    """Give every loss to the first column; with ``parts``, to those of its standalone segments and of migration too."""
    rows, width = [np.zeros(len(portfolio.exposures), np.int32)], 1
    for name in portfolio.risk.standalone if parts else ():
        rows.append(width + portfolio.segmentations[name].segment)
        width += len(portfolio.segmentations[name].labels)
    return Columns(np.array(rows), np.array(rows), width, migration_apart=parts and portfolio.migration is not None)


def _same(first: object, second: object) -> bool:
    return first is second or (isinstance(first, float | str | tuple) and first == second)


def touched_obligors(base: Portfolio, stressed: Portfolio) -> np.ndarray | None:
    """Mark the obligors whose losses a stress changes. None if it changes more than some rows' PDs and amounts."""
    if not all(_same(getattr(base, name), getattr(stressed, name)) for name in (*_DEPENDENCE, *_TERMS)):
        return None
    touched = np.zeros(len(base.obligors), bool)
    for table, owner in ("obligors", None), ("exposures", base.exposures.obligor):
        for name in (field.name for field in fields(getattr(base, table))):
            before, after = (getattr(getattr(portfolio, table), name) for portfolio in (base, stressed))
            if before is not after:
                if name not in _ROW_CHANGES:
                    return None
                touched[before != after if owner is None else owner[before != after]] = True
    return touched


def _swept(model: FactorModel, losses: LossModel, tilt: Tilt | None) -> np.ndarray:
    swept = model.linked | losses.migrates
    swept[tilt.obligors if tilt else []] = True
    return np.asarray(swept)


def _planner(model: FactorModel, losses: LossModel, factor_map: FactorMap) -> Planner | None:
    auto = losses.portfolio.simulation.variance_reduction == "auto"
    return Planner(model, losses, factor_map, model.conditionally_independent) if auto else None


@dataclass(frozen=True, eq=False)
class Case:
    model: FactorModel
    losses: LossModel
    factor_map: FactorMap
    planner: Planner | None
    plan: Plan
    layout: Layout
    seed: int
    base: "Case | None" = None  # whose seats and random numbers it shares
    touched: np.ndarray | None = None  # if only the changes in these obligors' losses are simulated
    is_stress: bool = False

    @classmethod
    def of(cls, portfolio: Portfolio, seed: int) -> "Case":
        model, losses = dependence_of(portfolio), LossModel(portfolio)
        factor_map = FactorMap(model, None)
        planner = _planner(model, losses, factor_map)
        plan = planner.plan if planner else Plan(None, np.eye(1 + len(model.root)))
        layout = Layout.of(model, losses, _swept(model, losses, plan.tilt))
        return cls(model, losses, factor_map, planner, plan, layout, seed)

    def stressed(self, portfolio: Portfolio, given: tuple[tuple[str, float], ...] = ()) -> "Case":
        """Return the case of a changed portfolio, which shares as many of this one's random numbers as it can."""
        before, portfolio = self.portfolio, replace(portfolio, simulation=self.portfolio.simulation)
        touched = touched_obligors(before, portfolio)
        model = dependence_of(portfolio) if touched is None else self.model
        if touched is not None and not touched.any():
            losses = self.losses
        else:  # under conditions EL comes from the slices, which only a model that is resolved afresh has
            losses = LossModel(portfolio, None if given else self.losses, touched)
        factor_map = FactorMap(model, Conditions.of(model, given))
        planner, related = _planner(model, losses, factor_map), model.names == self.model.names
        plan = Plan(None, np.eye(1 + len(model.root)))
        if planner and self.planner:
            plan = planner.plan_for_stress(self.planner) if related else planner.plan
        swept = _swept(model, losses, None if plan.tilt is self.plan.tilt else plan.tilt)  # the base's stay swept
        layout = self.layout.for_stress(before, portfolio, swept) if related else None
        if layout is None:
            plan = planner.plan if planner and plan.tilt else plan
            layout, related = Layout.of(model, losses, _swept(model, losses, plan.tilt)), False
        defaults = self.losses.curves.pds[-1] * losses.count if touched is not None else np.zeros(0)
        same_draws = plan.mixture is self.plan.mixture and plan.tilt is self.plan.tilt and not given
        partial = touched is not None and same_draws and defaults[touched].sum() <= MOST_TOUCHED * defaults.sum()
        return Case(
            model,
            losses,
            factor_map,
            planner,
            plan,
            layout,
            self.seed,
            self if related else None,
            touched if partial else None,
            True,
        )

    @property
    def portfolio(self) -> Portfolio:
        return self.losses.portfolio

    @property
    def replicates(self) -> Replicates:
        return REPLICATES[self.portfolio.simulation.variance_reduction]

    @cached_property
    def sampler(self) -> Sampler:
        antithetic = self.portfolio.simulation.variance_reduction == "antithetic"
        return Sampler(self.factor_map, self.seed, antithetic, self.plan.mixture, self.plan.axes)

    @cached_property
    def route(self) -> FactorRoute:
        return route_of(self.model, self.layout)

    @property
    def _has_base_tilt(self) -> bool:
        return self.base is not None and self.plan.tilt is self.base.plan.tilt

    @cached_property
    def _tilt(self) -> Tilt | None:
        if self.base and self._has_base_tilt:
            return self.base._tilt
        tilt = self.plan.tilt
        return tilt and replace(
            tilt, seats=individuals_at(self.model, self.layout, self.layout.positions_of(tilt.obligors))
        )

    def _book(self, layout: Layout, columns: Columns, base: Envelope | None = None) -> Subportfolio:
        tilted = np.zeros(len(self.losses.count) + 1, bool)  # the last is for empty seats
        tilted[self.layout.obligor[self._tilt.seats.position] if self._tilt else []] = True
        return Subportfolio(self.model, self.losses, layout, columns, tilted[:-1], base)

    @cached_property
    def simulator(self) -> Simulator:
        """For the whole book; but for a case with ``touched``, for the change from the base case."""
        base, columns = self.base, _columns(self.portfolio, not self.is_stress)
        layout = self.layout if self.touched is None else self.layout.only(self.touched)
        book = self._book(layout, columns, base.simulator.book.buckets.envelope if base else None)
        whole = Simulator(self.sampler, self.route, self._tilt, book, self.plan.mixture is not None)
        if base is None:
            return whole
        if self.touched is None:
            return whole.on_base(base.sampler, shares_tilt=self._has_base_tilt)
        return whole.change_from(base.replay(layout, columns).book)

    def replay(self, layout: Layout, columns: Columns) -> Simulator:
        """Return what simulates some of the base case's seats again, into other columns."""
        book = self._book(layout, columns, self.simulator.book.buckets.envelope)
        return self.simulator.replay(book)
