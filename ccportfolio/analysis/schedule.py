"""Sharing `max_seconds` among a run's stages."""

from ccportfolio.analysis.context import RunContext
from ccportfolio.engine.case import Case
from ccportfolio.model import Portfolio
from ccportfolio.model.mitigation import mitigants

# Costs, in simulations of the base case:
_BRIDGE_WORK = 1.5
_CASE_WORK = 1.5  # of each case, with its share of the breakdowns
_WRITING_WORK = 0.2

_MEASURING_NANOSECONDS = 600  # for one scenario, horizon and column
# What a further case takes to prepare, unless the base case took less:
_PREPARING_SECONDS = 0.3
_EXPOSURES_PREPARED_A_SECOND = 2e5


def bridge_work(portfolio: Portfolio) -> float:
    return _BRIDGE_WORK if portfolio.basel else 0.0


def base_deadline(case: Case, context: RunContext) -> float:
    """Leave of `max_seconds` what the later stages need: a fixed part, and one that grows with the scenarios."""
    portfolio = case.portfolio
    simulator = case.simulator
    cases = 1 + len(portfolio.stresses) + bridge_work(portfolio) + bool(portfolio.deals) + len(mitigants(portfolio))
    columns = simulator.horizons * (simulator.width + cases)
    measuring = _MEASURING_NANOSECONDS * columns * context.threads / simulator.work  # on one thread
    share = 1 / (_CASE_WORK * cases + _WRITING_WORK + measuring)
    preparing = _PREPARING_SECONDS + len(case.losses.owner) / _EXPOSURES_PREPARED_A_SECOND
    fixed = (cases + 1) * min(context.timings["prepare"], preparing)
    return context.share_of_time(share) - share * fixed
