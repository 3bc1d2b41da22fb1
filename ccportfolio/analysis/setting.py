"""How a run is carried out. Nothing here changes a digit of its result."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ccportfolio.engine.store import ScenarioStore
from ccportfolio.engine.threads import Runner

Progress = Callable[[str, int, int], None]  # the stage, the steps done, and the steps now planned


def _temporary_store(case: int, horizons: int, width: int) -> ScenarioStore:
    return ScenarioStore(horizons, width)


@dataclass
class Setting:
    runner: Runner
    threads: int
    progress: Progress = lambda stage, done, total: None
    # Case 0 is the base and the stresses follow. A store that already holds scenarios is carried on.
    open_store: Callable[[int, int, int], ScenarioStore] = _temporary_store
    timings: dict[str, float] = field(default_factory=dict)

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.timings[stage] = round(self.timings.get(stage, 0.0) + time.perf_counter() - start, 4)
