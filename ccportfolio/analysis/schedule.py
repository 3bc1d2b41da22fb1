"""Sharing `max_seconds` among a run's stages.

Each stage has a fixed cost, and one that grows with the scenarios. Time is set aside for the fixed costs, and the base
case takes its share of the rest. A later stage that finds itself short of time uses fewer scenarios, and says so.

Costs are in seconds of one thread on an ordinary server, and lean high.
"""

import time

from ccportfolio.analysis.context import RunContext
from ccportfolio.engine.case import Case
from ccportfolio.model import Portfolio
from ccportfolio.model.mitigation import mitigants
from ccportfolio.model.warning_codes import CodedWarning

OVERRUN = "overrun"  # the code of the warning

# Costs that grow with the scenarios, in simulations of the base case:
_BRIDGE_WORK = 1.5
_REVERSE_WORK = 2  # for each loss, with its trial and its contributions
_CASE_WORK = 1.5  # of each case, with its share of the breakdowns
_WRITING_WORK = 0.2
_MEASURING_NANOSECONDS = 600  # for one scenario, horizon and column

# What a further case takes to prepare, unless the base case took less:
_PREPARING_SECONDS = 0.3
_EXPOSURES_PREPARED_A_SECOND = 2e5

_BREAKDOWN_SECONDS = 0.3
_HORIZON_SECONDS = 0.03  # its curves and its breakdowns
_EVENT_SECONDS = 2e-7  # to make a credit event's terms
_READING_SECONDS = 2e-8  # to read a credit event at one horizon
_CONTRIBUTION_SECONDS = 5e-7  # of one exposure at one horizon and level
_EVENTS_OF_A_SMOOTH_LOAN = 12
_DEALS_SECONDS = 0.5
_DEAL_SECONDS = 1.5e-3  # at one level, with the fewest scenarios
_REPORT_SECONDS = 1.5
_ROW_SECONDS = 3e-7  # to write a row of contributions or valuations

_MOST_FOR_WRITING = 0.5  # of `max_seconds`: a result from too few scenarios is not worth writing on time
_SHARE_FOR_BREAKDOWN = 0.6  # of the time that is the base case's, when its scenarios are done


def bridge_work(portfolio: Portfolio) -> float:
    return _BRIDGE_WORK if portfolio.basel else 0.0


def reverse_work(portfolio: Portfolio) -> float:
    return _REVERSE_WORK * len(portfolio.risk.reverse)


def later_cases(portfolio: Portfolio) -> float:
    walks = len(mitigants(portfolio)) + bool(portfolio.deals) + len(portfolio.stresses) + bridge_work(portfolio)
    return reverse_work(portfolio) + walks


def _tails(portfolio: Portfolio) -> int:
    return len(portfolio.horizons) * len(portfolio.risk.levels)


def _ratings(portfolio: Portfolio) -> int:
    return len(portfolio.migration.states) if portfolio.migration else 0


def deadline(portfolio: Portfolio, context: RunContext) -> float:
    """Return when the last table must be ready, so that there is time to write them all."""
    limit = portfolio.simulation.max_seconds
    if limit is None:
        return float("inf")
    valuations = len(portfolio.exposures) * len(portfolio.horizons) * _ratings(portfolio)
    writing = _REPORT_SECONDS + _ROW_SECONDS * (len(portfolio.obligors) * _tails(portfolio) + valuations)
    return context.started + limit - min(writing * context.writes, _MOST_FOR_WRITING * limit)


def _breakdown_seconds(case: Case, threads: int) -> float:
    portfolio = case.portfolio
    losses = case.losses
    horizons = len(portfolio.horizons)
    events = len(losses.spans.step) + int(losses.smooth.sum()) * (_EVENTS_OF_A_SMOOTH_LOAN + horizons)
    events += len(losses.owner) * _ratings(portfolio)
    making = _EVENT_SECONDS * (horizons if losses.revalues else 1)
    by_exposure = events * (making + _READING_SECONDS * horizons)
    by_exposure += _CONTRIBUTION_SECONDS * len(losses.owner) * _tails(portfolio)
    return _BREAKDOWN_SECONDS + _HORIZON_SECONDS * horizons + by_exposure / threads**0.5  # not all of it is parallel


def _later_seconds(case: Case, context: RunContext) -> float:
    """Return the fixed costs of all that follows the breakdown of the tail."""
    portfolio = case.portfolio
    preparing = _PREPARING_SECONDS + len(case.losses.owner) / _EXPOSURES_PREPARED_A_SECOND
    seconds = later_cases(portfolio) * min(context.timings["prepare"], preparing)
    if portfolio.deals:
        seconds += _DEALS_SECONDS + _DEAL_SECONDS * len(portfolio.deals.names) * len(portfolio.risk.levels)
    return seconds


def base_deadline(case: Case, context: RunContext) -> float:
    """Return when the base case's scenarios must end."""
    simulator = case.simulator
    cases = 1 + later_cases(case.portfolio)
    columns = simulator.horizons * (simulator.width + cases)
    measuring = _MEASURING_NANOSECONDS * columns * context.threads / simulator.work  # on one thread
    share = 1 / (_CASE_WORK * cases + _WRITING_WORK + measuring)
    fixed = _breakdown_seconds(case, context.threads) + _later_seconds(case, context)
    return context.share_of_time(share) - share * fixed


def breakdown_deadline(case: Case, context: RunContext) -> float:
    """Return when the large names' contributions must be done. The small names' follow."""
    share = _SHARE_FOR_BREAKDOWN / (1 + later_cases(case.portfolio))
    fixed = _breakdown_seconds(case, context.threads) + _later_seconds(case, context)
    return context.share_of_time(share) - share * fixed


def overrun_warning(limit: float | None, started: float, timings: dict[str, float]) -> list[str]:
    """Return a warning if the run has taken longer than `max_seconds` by now."""
    seconds = time.monotonic() - started
    if limit is None or seconds <= limit:
        return []
    longest = max(timings, key=timings.__getitem__)
    text = (
        f"The run overran max_seconds: it took at least {seconds:.3g} s, and not {limit:g} s. The longest stage was "
        f"`{longest}`, with {timings[longest]:.2g} s. Raise the limit, or ask for fewer horizons, stresses or deals."
    )
    return [CodedWarning(text, OVERRUN)]
