"""How many scenarios to simulate: as many as asked, or enough for a precision."""

import math
import time
from contextlib import closing
from typing import Any

from ccportfolio.analysis.setting import Setting
from ccportfolio.engine.case import Case
from ccportfolio.engine.store import ScenarioStore
from ccportfolio.model import Portfolio
from ccportfolio.risk.measures import Bounds, tails
from ccportfolio.risk.sample import Sample

DEFAULT_PRECISION = 0.002
DEFAULT_MAX_SCENARIOS = 100_000_000
FIRST_LOOK = 4096
TAIL_SCENARIOS = 100  # fewer than this say too little about their own error to stop on


def extend(
    store: ScenarioStore, case: Case, size: int, setting: Setting, stage: str, deadline: float = math.inf
) -> int:
    """Fill the store up to ``size`` scenarios, or until the deadline, and return how many there are to use."""
    setting.progress(stage, min(len(store), size), size)
    with setting.timing("simulate"), closing(setting.runner.chunks(case, min(len(store), size), size)) as chunks:
        for chunk in chunks:
            store.append(chunk)
            setting.progress(stage, len(store), size)
            if time.monotonic() > deadline and len(store) >= 128:
                break
    return min(len(store), size)


def _round_up(size: float) -> int:
    """Round up to three leading binary digits, at which Sobol points are still well balanced."""
    unit = 2 ** max(int(math.log2(size)) - 2, 0)
    return math.ceil(size / unit) * unit


def _default_sizes(case: Case) -> tuple[int, int]:
    """Return the least and the most scenarios of a run that names neither a number nor a precision."""
    least, most = (_round_up(min(max(ns / case.work, FIRST_LOOK), cap)) for ns, cap in ((1e9, 2**15), (8e9, 2**21)))
    return least, most


def simulate_base(
    portfolio: Portfolio, case: Case, store: ScenarioStore, bounds: Bounds, setting: Setting
) -> tuple[int, dict[str, Any] | None]:
    """Return the number of scenarios, and the record of a precision run.

    The run lengths tried depend only on the losses before them, so a resumed run stops where an unbroken one does.
    """
    wanted = portfolio.simulation
    deadline = time.monotonic() + (wanted.max_seconds or math.inf)
    if wanted.scenarios is not None:
        return extend(store, case, wanted.scenarios, setting, "Simulating"), None
    planned, most = _default_sizes(case) if wanted.precision is None else (FIRST_LOOK, DEFAULT_MAX_SCENARIOS)
    target, most = wanted.precision or DEFAULT_PRECISION, wanted.max_scenarios or most
    # Sobol points make the error fall faster than 1 / sqrt(n), by an amount that only a next look shows.
    power, longest_step = (2.0, 32) if case.mixture is None else (1.7, 8)
    while True:
        size = extend(store, case, min(planned, most), setting, "Simulating", deadline)
        with setting.timing("measures"):
            sample = Sample.from_store(store, size, case.replicates, len(portfolio.horizons) - 1)
            (tail,) = tails(sample, portfolio.risk.levels[-1:], bounds)
        achieved = tail.es.stderr / tail.es.value if tail.es.value else 1.0 if tail.es.stderr else 0.0
        met = achieved <= target and (tail.scenarios >= TAIL_SCENARIOS or tail.es.stderr == 0)
        if met or size >= most or time.monotonic() > deadline:
            stopped_by = "precision" if met else "max_scenarios" if size >= most else "max_seconds"
            return size, {"target": target, "achieved": achieved, "met": met, "stopped_by": stopped_by}
        growth = max(1.05 * (achieved / target) ** power, TAIL_SCENARIOS / tail.scenarios, 1.2)
        planned = _round_up(size * min(growth, longest_step))
