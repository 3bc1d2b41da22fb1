"""How many scenarios to simulate: as many as asked, or enough for a precision.

docs/validator/errors.md gives the stopping rule.
"""

import math
import time
from typing import NamedTuple

from ccportfolio.analysis.context import RunContext
from ccportfolio.analysis.measures import figure_named
from ccportfolio.engine.case import Case
from ccportfolio.engine.store import ScenarioStore
from ccportfolio.model import CapitalRule
from ccportfolio.results.record import Precision
from ccportfolio.risk.measures import Bounds, Figure, Tail, tails
from ccportfolio.risk.sample import Sample

DEFAULT_PRECISION = 0.002
DEFAULT_MAX_SCENARIOS = 100_000_000
SMALLEST_BATCH = 512  # 16 scenarios for each replicate

# An error is trusted once the tail holds this many scenarios, and this many make its variance.
TAIL_SCENARIOS = 100
ERROR_SCENARIOS = 20
# An error that fewer make may be half of the true one. That does not matter below this share of the target.
_FAR_INSIDE_TARGET = 0.2

# Sobol points make the error fall faster than 1 / √n, by an amount that only the next look shows. So the scenarios
# needed are taken to grow as a lower power of the error than 2, and as a still lower one while the run is short.
_PLAIN_POWER = 2.0
_SOBOL_POWER = 1.7
_SHORT_SOBOL_POWER = 1.0
_SHORT_RUN = 4096
_MARGIN = 1.05  # so that a long run does not stop just short, and need another look
_LEAST_GROWTH = 1.1
_MOST_PLAIN_GROWTH = 32
_MOST_SOBOL_GROWTH = 8
_FINELY_ROUNDED = 2**13  # from this size a run length has three significant binary digits, and before it two


class _Work(NamedTuple):
    """A number of scenarios, given as the time that they take, within limits."""

    nanoseconds: float
    least: int
    most: int


_FIRST_BATCH = _Work(5e8, SMALLEST_BATCH, _SHORT_RUN)
# With no precision set, the run takes some seconds at most.
_DEFAULT_FIRST_BATCH = _Work(1e9, SMALLEST_BATCH, 2**15)
_DEFAULT_LIMIT = _Work(8e9, 2**12, 2**21)


def scenarios_for(nanoseconds: float, case: Case, least: int, most: int) -> int:
    """Return how many scenarios make about that much work. It does not depend on the machine."""
    return _round_up(min(max(nanoseconds / case.simulator.work, least), most))


def _round_up(size: float) -> int:
    """Round up to a few significant binary digits, at which Sobol points are still well balanced."""
    digits = 2 if size < _FINELY_ROUNDED else 3
    unit = 2 ** max(int(math.log2(size)) + 1 - digits, 0)
    return int(math.ceil(size / unit) * unit)


def _target_figure(tail: Tail, el: float, stated: CapitalRule | None) -> Figure:
    """Return the figure whose relative error `precision` bounds: the capital if the config states one, or else ES."""
    if stated is None:
        return tail.es
    return figure_named(tail, stated.measure).less(Figure.exact(el))


def _relative_error(figure: Figure) -> float:
    if figure.value == 0:
        return 1.0 if figure.stderr else 0.0
    return figure.stderr / abs(figure.value)


def _growth_for_trust(tail: Tail, achieved: float, target: float) -> float:
    """Return by what factor the run must grow for its error to be trusted. At 1 or less it is."""
    if tail.es.stderr == 0:  # the tail is at the book's greatest loss
        return 0.0
    growth = TAIL_SCENARIOS / tail.scenarios
    if tail.error_scenarios and achieved > _FAR_INSIDE_TARGET * target:
        growth = max(growth, ERROR_SCENARIOS / tail.error_scenarios)
    return growth


def _next_size(size: int, error_over_target: float, growth_for_trust: float, has_sobol_points: bool) -> int:
    if size < _SHORT_RUN:
        growth = error_over_target ** (_SHORT_SOBOL_POWER if has_sobol_points else _PLAIN_POWER)
    else:
        growth = _MARGIN * error_over_target ** (_SOBOL_POWER if has_sobol_points else _PLAIN_POWER)
    growth = max(growth, growth_for_trust, _LEAST_GROWTH)
    growth = min(growth, _MOST_SOBOL_GROWTH if has_sobol_points else _MOST_PLAIN_GROWTH)
    return _round_up(size * growth)


def _scenarios(work: _Work, case: Case) -> int:
    return scenarios_for(work.nanoseconds, case, work.least, work.most)


def simulate_base(
    case: Case, store: ScenarioStore, bounds: Bounds, context: RunContext, until: float
) -> tuple[int, Precision | None]:
    """Return the number of scenarios, and the record of a precision run. ``bounds`` are at the capital's horizon.

    The run lengths tried depend only on the losses before them, so a resumed run stops where an unbroken one does.
    """
    portfolio = case.portfolio
    settings = portfolio.simulation
    simulator = case.simulator
    if settings.scenarios is not None:
        return context.extend(store, simulator, settings.scenarios, "Simulating", math.inf), None
    if settings.precision is None:
        target = DEFAULT_PRECISION
        planned = _scenarios(_DEFAULT_FIRST_BATCH, case)
        most = settings.max_scenarios or _scenarios(_DEFAULT_LIMIT, case)
    else:
        target = settings.precision
        planned = _scenarios(_FIRST_BATCH, case)
        most = settings.max_scenarios or DEFAULT_MAX_SCENARIOS

    while True:
        size = context.extend(store, simulator, min(planned, most), "Simulating", until)
        with context.timing("measures"):
            sample = Sample.from_store(store, size, case.replicates, horizon=portfolio.capital_index)
            (tail,) = tails(sample, [portfolio.capital.level], bounds)
        achieved = _relative_error(_target_figure(tail, bounds.mean, portfolio.risk.capital))
        growth_for_trust = _growth_for_trust(tail, achieved, target)
        if achieved <= target and growth_for_trust <= 1:
            return size, Precision(target=target, achieved=achieved, met=True, stopped_by="precision")
        if size >= most:
            return size, Precision(target=target, achieved=achieved, met=False, stopped_by="max_scenarios")
        if time.monotonic() > until:
            return size, Precision(target=target, achieved=achieved, met=False, stopped_by="max_seconds")
        planned = _next_size(size, achieved / target, growth_for_trust, has_sobol_points=case.plan.mixture is not None)
