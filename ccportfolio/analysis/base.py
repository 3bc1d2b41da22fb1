"""The simulated base case, from which the later stages of a run start."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccportfolio.analysis.context import RunContext
from ccportfolio.analysis.measures import HorizonMeasures
from ccportfolio.analysis.rows import Rows
from ccportfolio.engine.case import Case
from ccportfolio.engine.store import ScenarioStore
from ccportfolio.model import Portfolio
from ccportfolio.risk.contributions.pd_grid import PdGrids
from ccportfolio.risk.sample import Sample


@dataclass(frozen=True, eq=False)
class BaseRun:
    case: Case
    store: ScenarioStore
    measures: list[HorizonMeasures]  # by horizon
    context: RunContext
    rows: Rows
    warnings: list[str]

    @property
    def portfolio(self) -> Portfolio:
        return self.case.portfolio

    @property
    def size(self) -> int:
        return self.measures[0].sample.size

    @cached_property
    def pd_grids(self) -> PdGrids:
        return PdGrids(self.case)

    @property
    def budget(self) -> float:
        """The nanoseconds that a breakdown may take: a share of the simulation's, so its errors fall in step."""
        return float(np.clip(0.3 * self.size * self.case.simulator.work, 2e8, 3e10))

    def sample(self, index: int, column: int) -> Sample:
        return Sample.from_store(self.store, self.size, self.case.replicates, index, column)
