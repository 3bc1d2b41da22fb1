"""Capital: a measure of the tail less EL, for the book and for its parts.

With M the measure by which it is allocated, a part that contributes m to M and has the expected loss el gets

    (m - el) × capital / (M - EL).
"""

import numpy as np

from ccportfolio.analysis.measures import HorizonMeasures
from ccportfolio.analysis.simulated import Simulated
from ccportfolio.model import CapitalRule
from ccportfolio.results.record import Capital
from ccportfolio.risk.measures import Figure
from ccportfolio.risk.sample import Estimate


def capital_of(simulated: Simulated) -> Figure:
    rule = simulated.case.portfolio.capital
    return simulated.at_capital_horizon.less_el(rule.measure, rule.level)


def describe_capital(simulated: Simulated) -> Capital:
    portfolio = simulated.case.portfolio
    rule = portfolio.capital
    capital = capital_of(simulated)
    return Capital(
        stated=portfolio.risk.capital is not None,
        measure=rule.measure,
        level=rule.level,
        horizon=rule.horizon,
        allocate_by=rule.allocate_by,
        available=rule.available,
        value=capital.value,
        stderr=capital.stderr,
        ci_low=capital.low,
        ci_high=capital.high,
    )


def _ratio(book: HorizonMeasures, rule: CapitalRule) -> Estimate:
    """Return capital / (M - EL). By the delta method, its deviations are (d(capital) - ratio d(M)) / (M - EL)."""
    if rule.measure == rule.allocate_by:
        return Estimate(1.0, np.zeros(1))
    capital = book.less_el(rule.measure, rule.level)
    whole = book.less_el(rule.allocate_by, rule.level)
    if whole.value == 0:  # the loss is certain, so there is nothing to split
        return Estimate(0.0, np.zeros(1))
    ratio = capital.value / whole.value
    deviations = (capital.estimate.deviations - ratio * whole.estimate.deviations) / whole.value
    # Where VaR may be either of two atoms, its error is more than its deviations show.
    jumps = max(capital.stderr**2 - capital.estimate.stderr**2, 0.0)
    jumps += ratio**2 * max(whole.stderr**2 - whole.estimate.stderr**2, 0.0)
    return Estimate(ratio, deviations, unseen=float(np.sqrt(jumps) / whole.value) ** 2)


def allocate(
    book: HorizonMeasures, rule: CapitalRule, contribution: np.ndarray, stderr: np.ndarray, el: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the capital of parts with these contributions to ``rule.allocate_by``, and its errors.

    The errors of the contribution and of the ratio are taken as independent.
    """
    ratio = _ratio(book, rule)
    unexpected = contribution - el
    errors = abs(ratio.value) * stderr
    if ratio.stderr:  # it has none where the capital is allocated by its own measure
        errors = np.hypot(errors, ratio.stderr * unexpected)
    return ratio.value * unexpected, errors
