"""A case with its scenarios, and their measures at every horizon."""

import math
from dataclasses import dataclass

import numpy as np

from ccportfolio.analysis.context import RunContext
from ccportfolio.analysis.measures import HorizonMeasures
from ccportfolio.engine.case import Case
from ccportfolio.engine.changed import PartlyChangedCase
from ccportfolio.engine.simulator import rounded
from ccportfolio.engine.store import ScenarioStore
from ccportfolio.risk.bounds import bounds_of
from ccportfolio.risk.conditional_el import conditional_el
from ccportfolio.risk.contributions.pd_grid import PdGrids
from ccportfolio.risk.sample import Sample


@dataclass(frozen=True, eq=False)
class Simulated:
    case: Case
    measures: list[HorizonMeasures]  # by horizon
    store: ScenarioStore | None  # that their samples read, unless those are in memory

    @property
    def size(self) -> int:
        return self.measures[0].sample.size

    @property
    def at_capital_horizon(self) -> HorizonMeasures:
        return self.measures[self.case.portfolio.capital_index]

    def close(self) -> None:
        if self.store is not None:
            self.store.close()


def _base_plus_change(base: Simulated, changes: ScenarioStore, size: int, index: int) -> Sample:
    def read(start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        assert base.store is not None
        before = base.store.losses(index, 0, start, stop)
        after = before + changes.losses(index, 0, start, stop)
        # Only the digits that the base case kept mean anything.
        scale = np.maximum(np.abs(before), np.abs(after))
        return rounded(after, scale), base.store.weights(start, stop)

    return Sample(read, size, base.case.replicates)


def measure_horizons(case: Case, samples: list[Sample], threads: int) -> list[HorizonMeasures]:
    grids = PdGrids(case)
    measures = []
    for index, (horizon, sample) in enumerate(zip(case.portfolio.horizons, samples, strict=True)):
        bounds = bounds_of(case, index)
        el = None
        if case.factor_map.given:  # EL then has no closed form
            el = conditional_el(grids.grid(index), index, bounds, threads)
            bounds = bounds._replace(mean=el.value)
        measures.append(HorizonMeasures.of(case.portfolio.risk, horizon, sample, bounds, el))
    return measures


def simulate_case(
    case: Case, size: int, context: RunContext, stage: str, until: float = math.inf, base: Simulated | None = None
) -> Simulated:
    """Simulate ``size`` scenarios, or as many as there is time for. A changed case needs its ``base``.

    ``stage`` names the progress and the checkpoint, so no two cases of a run have the same.
    """
    with context.timing("prepare"):
        simulator = case.simulator
    store = context.open_store(stage, simulator.horizons, simulator.width)
    size = context.extend(store, simulator, size, stage, until)
    horizons = range(simulator.horizons)
    if isinstance(case, PartlyChangedCase):
        assert base
        samples = [_base_plus_change(base, store, size, index) for index in horizons]
    else:
        samples = [Sample.from_store(store, size, case.replicates, index) for index in horizons]
    with context.timing("measures"):
        return Simulated(case=case, measures=measure_horizons(case, samples, context.threads), store=store)
