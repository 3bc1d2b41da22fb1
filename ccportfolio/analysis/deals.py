"""The table of proposed deals, each priced alone against the base case.

Most are drawn in the base case's own scenarios. One that can make a tail of its own, or that touches a guarantee or a
hedge, is added to the book, which is simulated again with the sampling fitted to the new tail.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from ccportfolio.analysis.base import BaseRun
from ccportfolio.analysis.capital import allocate
from ccportfolio.analysis.context import RunContext
from ccportfolio.analysis.measures import HorizonMeasures
from ccportfolio.analysis.simulated import Simulated
from ccportfolio.analysis.walk import Step, StepResult, Walk
from ccportfolio.clock import affordable_share
from ccportfolio.engine.deals import DealDraws
from ccportfolio.model import Deals
from ccportfolio.model.bad_year import bad_year_probits
from ccportfolio.model.columns import sums
from ccportfolio.model.deals import AddDeal, required_spread, touch_protection
from ccportfolio.model.floors import TINY
from ccportfolio.model.mitigation import unprotected
from ccportfolio.model.warning_codes import CodedWarning, concerning
from ccportfolio.risk.incremental import Increment, Increments

# A deal is large if its own bad year costs it more than this share of the book's ES less EL, beyond its EL.
# A smaller one cannot reach the tail unless the book has a bad year too, and those are well sampled.
_LARGE = 0.15

# Under `max_seconds`:
_SHARE_OF_TIME = 0.6  # of what is left for the small deals. Part of their cost does not fall with the scenarios.
_TIMED_DEALS = 8
_FEWEST_SCENARIOS = 2**10


class PricedDeals(NamedTuple):
    columns: dict[str, Any]  # of the table `deals`
    warnings: list[str]


def _is_large(base: Simulated, draws: DealDraws) -> np.ndarray:
    """By deal."""
    count = len(draws.deals.names)
    if base.case.planner is None:  # plain sampling serves every tail alike
        return np.zeros(count, bool)
    losses = draws.losses
    pds = losses.curves.pds[-1]
    in_bad_year = ndtr(bad_year_probits(draws.model, np.arange(len(pds)), pds))
    growth = np.maximum(in_bad_year / np.maximum(pds, TINY) - 1, 0)
    unexpected = sums(draws.deals.deal, np.abs(losses.expected[-1]) * growth[losses.owner], count)
    measures = base.at_capital_horizon
    return np.asarray(unexpected > _LARGE * (measures.tails[-1].es.value - measures.bounds.mean))


def _walked_increments(result: StepResult) -> list[Increment]:
    measures = result.simulated.at_capital_horizon
    increments = []
    for tail in measures.tails:
        var = result.find("var", measures.horizon, tail.level)
        es = result.find("es", measures.horizon, tail.level)
        increments.append(
            Increment(
                var_change=var.change,
                var_change_stderr=var.stderr,
                var_smoothed=False,
                es_change=es.change,
                es_change_stderr=es.stderr,
            )
        )
    return increments


def _columns(draws: DealDraws, book: HorizonMeasures, increments: list[Increment], el: np.ndarray) -> dict[str, Any]:
    """The increments are by deal, and within it by level. ``el`` is by deal."""
    deals = draws.deals
    levels = [tail.level for tail in book.tails]

    def by_row(amounts: np.ndarray) -> np.ndarray:
        return np.repeat(sums(deals.deal, amounts, len(deals.names)), len(levels))

    changes = {name: np.array([getattr(each, name) for each in increments]) for name in Increment._fields}
    el = np.repeat(el, len(levels))
    capital = changes["es_change"] - el
    capital_stderr = changes["es_change_stderr"].copy()
    if rule := deals.portfolio.risk.capital:
        for index, level in enumerate(levels):
            rows = slice(index, None, len(levels))
            capital[rows], capital_stderr[rows] = allocate(
                book,
                replace(rule, level=level),
                contribution=changes[f"{rule.allocate_by}_change"][rows],
                stderr=changes[f"{rule.allocate_by}_change_stderr"][rows],
                el=el[rows],
            )
    spread, spread_stderr = required_spread(deals, el, capital, capital_stderr)
    return {
        "deal": [name for name in deals.names for _ in levels],
        "level": levels * len(deals.names),
        "ead": by_row(draws.losses.ead),
        "el": el,
        **changes,
        "capital": capital,
        "capital_stderr": capital_stderr,
        "required_spread": spread,
        "required_spread_stderr": spread_stderr,
    }


def _increments(
    book: HorizonMeasures, draws: DealDraws, deals: list[int], threads: int, until: float, warnings: list[str]
) -> Increments:
    """Return what prices the small deals: in fewer scenarios, and with a warning, if they would not be done in time."""
    increments = Increments(book.sample, book.tails, draws.scenarios_wanted)
    wanted = len(increments.scenarios)
    if len(deals) <= 2 * _TIMED_DEALS or wanted <= _FEWEST_SCENARIOS:  # timing them would cost more than it can save
        return increments

    def trial() -> None:
        list(draws.map(increments.of, deals[:_TIMED_DEALS], increments.scenarios, increments.losses, threads))

    share = affordable_share(until, trial, share_tried=_TIMED_DEALS / len(deals))
    if share == 1:
        return increments
    fewer = max(int(share * wanted), _FEWEST_SCENARIOS)
    text = f"max_seconds left time to price the deals in about {fewer:,} scenarios, and not {wanted:,}."
    warnings.append(CodedWarning(text, "deals.max_seconds"))
    return Increments(book.sample, book.tails, fewer)


def price(base: Simulated, deals: Deals, context: RunContext, later_work: float = 0.0) -> PricedDeals:
    """``later_work`` is what the run has still to do afterwards, in simulations of the base case."""
    measures = base.at_capital_horizon
    found: dict[int, list[Increment]] = {}
    warnings: list[str] = []
    with context.timing("deals"):
        draws = DealDraws(base.case, replace(deals, portfolio=unprotected(deals.portfolio)))
        el = sums(draws.deals.deal, draws.losses.expected[-1], len(deals.names))
        cover = base.case.losses.cover
        protected = touch_protection(deals, base.case.portfolio, cover.involved if cover else None)
        is_large = _is_large(base, draws) | protected
        small = np.flatnonzero(~is_large).tolist()
        if small:
            until = context.share_of_time(_SHARE_OF_TIME / (1 + later_work + is_large.sum()))
            increments = _increments(measures, draws, small, context.threads, until, warnings)
            answers = draws.map(increments.of, small, increments.scenarios, increments.losses, context.threads)
            for number, answer in zip(small, answers, strict=True):
                found[number] = answer
                context.progress("Pricing deals", len(found), len(small))

    large = np.flatnonzero(is_large).tolist()
    steps = [Step(deals.names[number], [AddDeal(deals, number)]) for number in large]
    walk = Walk(base, context, label="Large deal", later_work=later_work)
    for number, result in zip(large, walk.each_alone(steps), strict=True):
        found[number] = _walked_increments(result)
        if protected[number]:
            el[number] = result.find("el_analytic", measures.horizon).change
        warnings += [concerning("deals", f'Deal "{result.name}"', text) for text in result.warnings]

    in_order = [increment for number in sorted(found) for increment in found[number]]
    return PricedDeals(_columns(draws, measures, in_order, el), warnings)


def add_deals(run: BaseRun, deals: Deals, later_work: float) -> None:
    priced = price(run, deals, run.context, later_work)
    run.rows.add_columns("deals", **priced.columns)
    run.warnings.extend(priced.warnings)
