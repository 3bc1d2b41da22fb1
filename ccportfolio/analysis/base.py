"""The simulated base case, from which the later stages of a run start."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccportfolio.analysis.context import RunContext
from ccportfolio.analysis.rows import Rows
from ccportfolio.analysis.simulated import Simulated
from ccportfolio.engine.store import ScenarioStore
from ccportfolio.model import Portfolio
from ccportfolio.risk.contributions.pd_grid import PdGrids
from ccportfolio.risk.sample import Sample

# A breakdown of the tail gets this share of the simulation's work, so that its errors fall in step with the run's.
_BREAKDOWN_SHARE = 0.3
_LEAST_BREAKDOWN_WORK = 2e8  # nanoseconds; less would save nothing that a user notices
_MOST_BREAKDOWN_WORK = 3e10


@dataclass(frozen=True, eq=False)
class BaseRun(Simulated):
    """With the tables and the warnings that the run has gathered so far."""

    store: ScenarioStore
    context: RunContext
    rows: Rows
    warnings: list[str]

    @property
    def portfolio(self) -> Portfolio:
        return self.case.portfolio

    @cached_property
    def pd_grids(self) -> PdGrids:
        return PdGrids(self.case)

    @property
    def work(self) -> float:
        """The rough cost of its scenarios, in nanoseconds."""
        return self.size * self.case.simulator.work

    @property
    def budget(self) -> float:
        """The nanoseconds that a breakdown of the tail may take."""
        return float(np.clip(_BREAKDOWN_SHARE * self.work, _LEAST_BREAKDOWN_WORK, _MOST_BREAKDOWN_WORK))

    def sample(self, index: int, column: int) -> Sample:
        return Sample.from_store(self.store, self.size, self.case.replicates, index, column)
