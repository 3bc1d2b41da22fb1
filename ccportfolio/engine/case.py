"""A case: a portfolio's two resolved models, with the plan by which its scenarios are sampled."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccportfolio.engine.cholesky import route_of
from ccportfolio.engine.envelope import Envelope
from ccportfolio.engine.importance.plan import Plan, Planner
from ccportfolio.engine.importance.tilt import Tilt
from ccportfolio.engine.individual import individuals_at
from ccportfolio.engine.layout import Layout
from ccportfolio.engine.pooling.book import PooledBook
from ccportfolio.engine.pooling.pools import NO_POOL, Pooling
from ccportfolio.engine.protection import Payments
from ccportfolio.engine.routes import FactorRoute
from ccportfolio.engine.sampling import REPLICATES, FactorMap, Replicates, Sampler
from ccportfolio.engine.simulator import Simulator
from ccportfolio.engine.stages import Book, Columns
from ccportfolio.engine.subportfolio import Subportfolio, envelope_of
from ccportfolio.model import Portfolio
from ccportfolio.model.cholesky import dependence_of
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.losses import LossModel


def standalone_segments(portfolio: Portfolio) -> list[tuple[str, str]]:
    """Name the columns of losses after the first. Under migration, the loss from that comes last."""
    return [(name, label) for name in portfolio.risk.standalone for label in portfolio.segmentations[name].labels]


def stored_columns(portfolio: Portfolio) -> int:
    return 1 + len(standalone_segments(portfolio)) + (portfolio.migration is not None)


def total_column(portfolio: Portfolio) -> Columns:
    """Add every loss to one column."""
    column = np.zeros((1, len(portfolio.exposures)), np.int32)
    return Columns(default=column, migration=column, width=1)


def _stored_columns(portfolio: Portfolio) -> Columns:
    """Add every loss to the first column, and to those of its standalone segments."""
    columns = [np.zeros(len(portfolio.exposures), np.int32)]
    width = 1
    for name in portfolio.risk.standalone:
        segmentation = portfolio.segmentations[name]
        columns.append(width + segmentation.segment)
        width += len(segmentation.labels)
    column = np.array(columns)
    return Columns(default=column, migration=column, width=width, migration_apart=portfolio.migration is not None)


def tilted_obligors(losses: LossModel, tilt: Tilt | None) -> np.ndarray:
    marked = np.zeros(len(losses.count), bool)
    if tilt:
        marked[tilt.obligors] = True
    return marked


def drawn_one_by_one(model: FactorModel, losses: LossModel, tilt: Tilt | None) -> np.ndarray:
    """Mark the obligors whose latent variable is needed in every scenario in which they are drawn."""
    marked = np.asarray(model.linked | losses.migrates | tilted_obligors(losses, tilt))
    if losses.cover:
        marked[losses.cover.protectors] = True
    return marked


def pilot_sampler(factor_map: FactorMap, plan: Plan) -> Sampler:
    """Its seed is fixed, so that what is pooled does not depend on the run's."""
    return Sampler(factor_map, seed=0, antithetic=False, mixture=plan.mixture, axes=plan.axes)


def planner_of(model: FactorModel, losses: LossModel, factor_map: FactorMap) -> Planner | None:
    """Return None unless the run asks for importance sampling."""
    if losses.portfolio.simulation.variance_reduction != "auto":
        return None
    return Planner(model, losses, factor_map, model.conditionally_independent)


def plain_plan(model: FactorModel) -> Plan:
    return Plan(mixture=None, axes=np.eye(1 + len(model.root)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Case:
    """A case with random numbers of its own. changed.py has those that share a base case's."""

    model: FactorModel
    losses: LossModel
    factor_map: FactorMap
    planner: Planner | None
    plan: Plan
    pooling: Pooling | None
    layout: Layout
    columns: Columns  # of the losses that its scenarios keep
    seed: int

    @staticmethod
    def of(portfolio: Portfolio, seed: int, threads: int = 1) -> "Case":
        model = dependence_of(portfolio)
        losses = LossModel(portfolio, threads=threads)
        factor_map = FactorMap(model, None)
        planner = planner_of(model, losses, factor_map)
        plan = planner.plan if planner else plain_plan(model)
        columns = _stored_columns(losses.portfolio)
        return Case._laid_out(model, losses, factor_map, planner, plan=plan, columns=columns, seed=seed)

    def with_plan(self, plan: Plan) -> "Case":
        """Return the same book sampled by another plan, as a base case that keeps only the total loss."""
        columns = total_column(self.portfolio)
        return Case._laid_out(
            self.model, self.losses, self.factor_map, self.planner, plan=plan, columns=columns, seed=self.seed
        )

    @staticmethod
    def _laid_out(
        model: FactorModel,
        losses: LossModel,
        factor_map: FactorMap,
        planner: Planner | None,
        *,
        plan: Plan,
        columns: Columns,
        seed: int,
    ) -> "Case":
        """Decide how each obligor is simulated: in a pool, in a bucket or one by one."""
        pooling = None
        if planner and losses.portfolio.simulation.pooling == "auto":
            pilot = pilot_sampler(factor_map, plan)
            pooling = Pooling.of(model, losses, pilot, columns.default, tilted_obligors(losses, plan.tilt))
        one_by_one = drawn_one_by_one(model, losses, plan.tilt)
        return Case(
            model=model,
            losses=losses,
            factor_map=factor_map,
            planner=planner,
            plan=plan,
            pooling=pooling,
            layout=Layout.of(model, losses, one_by_one, pooling.pool_of if pooling else None),
            columns=columns,
            seed=seed,
        )

    @property
    def portfolio(self) -> Portfolio:
        return self.losses.portfolio

    @property
    def pooled(self) -> np.ndarray:
        """Mark the obligors whose defaults some scenarios do not draw. A replay cannot say what those lost."""
        return self.pooling.pool_of != NO_POOL if self.pooling else np.zeros(len(self.losses.count), bool)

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

    @cached_property
    def tilt(self) -> Tilt | None:
        """The plan's tilt, with its obligors at their positions in the layout."""
        tilt = self.plan.tilt
        if tilt is None:
            return None
        positions = self.layout.positions_of(tilt.obligors)
        return replace(tilt, members=individuals_at(self.model, self.layout, positions))

    @cached_property
    def _tilted(self) -> np.ndarray:
        """By obligor."""
        tilted = np.zeros(len(self.losses.count), bool)
        if self.tilt:
            rows = self.layout.obligor[self.tilt.members.position]
            tilted[rows[rows >= 0]] = True
        return tilted

    def payments(self, obligors: np.ndarray) -> Payments:
        """Make ready the guarantees and hedges on these rows, in this order. The book must have some."""
        assert self.losses.cover
        positions = self.layout.positions_of(self.losses.cover.protectors)
        protectors = individuals_at(self.model, self.layout, positions)
        return Payments(self.model, self.losses, obligors, protectors, self._tilted)

    def subportfolio(self, layout: Layout, columns: Columns, base: Envelope | None) -> Subportfolio:
        """Make the obligors of a layout ready to simulate. ``base`` bounds the PDs whose candidates they start from."""
        payments = self.payments(layout.rows()[0]) if self.losses.cover else None
        return Subportfolio(self.model, self.losses, layout, columns, tilted=self._tilted, base=base, payments=payments)

    def book(self, layout: Layout, columns: Columns, base: Envelope | None) -> Book:
        """Like ``subportfolio``, but with the case's pools."""
        if self.pooling is None:
            return self.subportfolio(layout, columns, base)
        return PooledBook.of(self.pooling, layout, columns, lambda part: self.subportfolio(part, columns, base))

    def simulator_of(self, book: Book) -> Simulator:
        return Simulator(self.sampler, self.route, self.tilt, book, bad_years=self.plan.mixture is not None)

    @cached_property
    def simulator(self) -> Simulator:
        return self.simulator_of(self.book(self.layout, self.columns, base=None))

    @cached_property
    def envelope(self) -> Envelope:
        return envelope_of(self.model, self.losses, self.layout)

    def replay(self, layout: Layout, columns: Columns) -> Simulator:
        """Return what simulates some of a base case's obligors again, into other columns."""
        return self.simulator.replay(self.subportfolio(layout, columns, base=self.envelope))
