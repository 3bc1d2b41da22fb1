"""Changed cases, which share as many of a base case's random numbers as they can (common random numbers)."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ccportfolio.engine.case import (
    Case,
    drawn_one_by_one,
    pilot_sampler,
    plain_plan,
    planner_of,
    tilted_obligors,
    total_column,
)
from ccportfolio.engine.conditions import Conditions
from ccportfolio.engine.importance.plan import Plan, Planner
from ccportfolio.engine.importance.tilt import Tilt
from ccportfolio.engine.pooling.pools import NO_POOL
from ccportfolio.engine.sampling import FactorMap
from ccportfolio.engine.simulator import Simulator
from ccportfolio.model import Portfolio
from ccportfolio.model.changes import Change, apply_changes
from ccportfolio.model.cholesky import dependence_of
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.losses import LossModel
from ccportfolio.model.scope import Scope

Given = tuple[tuple[str, float], ...]  # each of these factors lies in this worst share of its range

# A part of the book is simulated twice, before and after the change. Beyond this share of the expected defaults,
# simulating the whole book once is quicker.
MOST_TOUCHED = 0.4


@dataclass(frozen=True, eq=False, kw_only=True)
class ChangedCase(Case):
    """Each obligor keeps its position in the base case, and with it its idiosyncratic draws."""

    base: Case

    @property
    def shares_tilt(self) -> bool:
        return self.plan.tilt is self.base.plan.tilt

    @cached_property
    def tilt(self) -> Tilt | None:
        return self.base.tilt if self.shares_tilt else super().tilt

    @cached_property
    def simulator(self) -> Simulator:
        book = self.book(self.layout, self.columns, base=self.base.envelope)
        return self.simulator_of(book).on_base(self.base.sampler, shares_tilt=self.shares_tilt)


@dataclass(frozen=True, eq=False, kw_only=True)
class PartlyChangedCase(ChangedCase):
    """Its simulator gives only the change in each scenario's loss. The weights are the base case's."""

    touched: np.ndarray  # bool [obligor]

    @cached_property
    def simulator(self) -> Simulator:
        layout = self.layout.only(self.touched)
        before = self.base.book(layout, self.columns, base=self.base.envelope)
        after = self.book(layout, self.columns, base=self.base.envelope)
        return self.simulator_of(after).change_from(before)


def _loss_model(base: Case, portfolio: Portfolio, scope: Scope) -> LossModel:
    """Resolve again only what the change touches."""
    if scope.book:
        return LossModel(portfolio, threads=base.losses.threads)
    touched = np.zeros(len(portfolio.obligors), bool) if scope.obligors is None else scope.obligors
    return LossModel(portfolio, base.losses, touched)


def _plan(base: Case, model: FactorModel, planner: Planner | None) -> Plan:
    """Keep the base case's plan where it serves the changed book's tails."""
    if planner is None or base.planner is None:
        return plain_plan(model)
    return planner.plan_for_stress(base.planner)


def _touches_little(base: Case, scope: Scope) -> bool:
    if scope.book or scope.dependence:
        return False
    defaults = base.losses.curves.pds[-1] * base.losses.count
    return bool(defaults[scope.obligors].sum() <= MOST_TOUCHED * defaults.sum())


def changed_case(base: Case, changes: Iterable[Change], given: Given = (), keep_plan: bool = False) -> Case:
    """Return the case of the changed portfolio. With ``keep_plan`` it is sampled as the base is, however it differs."""
    portfolio, scope = apply_changes(base.portfolio, changes)
    portfolio = replace(portfolio, simulation=base.portfolio.simulation)
    model = dependence_of(portfolio) if scope.dependence else base.model
    losses = _loss_model(base, portfolio, scope)
    factor_map = FactorMap(model, Conditions.of(model, given))
    planner = planner_of(model, losses, factor_map)
    unplanned = Case(
        model=model,
        losses=losses,
        factor_map=factor_map,
        planner=planner,
        plan=plain_plan(model),
        pooling=None,
        layout=base.layout,
        columns=total_column(losses.portfolio),
        seed=base.seed,
    )
    if model.names != base.model.names:  # the same random numbers would stand for other factors
        return _on_its_own(unplanned)

    plan = base.plan if keep_plan else _plan(base, model, planner)
    own_tilt = None if plan.tilt is base.plan.tilt else plan.tilt
    layout = base.layout.for_stress(base.portfolio, portfolio, drawn_one_by_one(model, losses, own_tilt))
    if layout is None:  # too many obligors are new
        return _on_its_own(unplanned)

    fields: dict[str, Any] = vars(unplanned) | {"plan": plan, "layout": layout}
    same_scenarios = plan.mixture is base.plan.mixture and plan.tilt is base.plan.tilt and not given
    if same_scenarios and scope.obligors is not None and _touches_little(base, scope):
        fields["pooling"] = base.pooling.with_change(losses, scope.obligors) if base.pooling else None
        if fields["pooling"] or not base.pooling:
            return PartlyChangedCase(**fields, base=base, touched=scope.obligors)
    if base.pooling:
        fields["pooling"] = base.pooling.for_stress(
            model=model,
            losses=losses,
            sampler=pilot_sampler(factor_map, plan),
            pool_of=layout.carried_from(base.layout, base.pooling.pool_of, missing=NO_POOL),
            tilted=tilted_obligors(losses, own_tilt),
        )
    return ChangedCase(**fields, base=base)


def _on_its_own(case: Case) -> Case:
    return case.with_plan(case.planner.plan) if case.planner else case.with_plan(case.plan)
