"""How a run is carried out. Nothing here changes a digit of its result, unless `max_seconds` ends it."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field

from ccportfolio.engine.simulator import Simulator
from ccportfolio.engine.store import ScenarioStore
from ccportfolio.engine.threads import Runner

Progress = Callable[[str, int, int], None]  # the stage, the steps done, and the steps now planned
LEAST_SCENARIOS = 128  # however late it is


def _temporary_store(case: str, horizons: int, width: int) -> ScenarioStore:
    return ScenarioStore(horizons, width)


@dataclass
class RunContext:
    runner: Runner
    threads: int
    progress: Progress = lambda stage, done, total: None
    # From a case's name, and its numbers of horizons and columns. A store that holds scenarios is carried on.
    open_store: Callable[[str, int, int], ScenarioStore] = _temporary_store
    timings: dict[str, float] = field(default_factory=dict)
    # For `max_seconds`, on the monotonic clock:
    started: float = field(default_factory=time.monotonic)
    writes: bool = False  # the limit covers the writing of a run folder too
    deadline: float = math.inf  # for the last table

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.timings[stage] = round(self.timings.get(stage, 0.0) + time.perf_counter() - start, 4)

    def share_of_time(self, share: float) -> float:
        """Return when this share of the time that is left will have gone."""
        now = time.monotonic()
        return now + share * (self.deadline - now)

    def extend(self, store: ScenarioStore, simulator: Simulator, size: int, stage: str, until: float) -> int:
        """Fill the store up to ``size`` scenarios, or ``until`` that time, and return how many there are to use."""
        start = min(len(store), size)
        self.progress(stage, start, size)
        with self.timing("simulate"), closing(self.runner.chunks(simulator, start, size)) as chunks:
            for chunk in chunks:
                store.append(chunk)
                self.progress(stage, len(store), size)
                if time.monotonic() > until and len(store) >= LEAST_SCENARIOS:
                    break
        return min(len(store), size)
