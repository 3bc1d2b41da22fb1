"""The EL of a case with conditions on its factors: the mean of E[L | W, F] over draws that meet them.

Its noise is a few parts in a million, so two biases would show: that of interpolating conditional PDs, and that of
taking a loss as constant over an interval of default times. Each is avoided or counted in the error.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ccportfolio.copula import student_quantile
from ccportfolio.engine.case import Case
from ccportfolio.engine.sampling import Drawn, Sampler
from ccportfolio.model.events import CreditEvents
from ccportfolio.model.floors import TINY
from ccportfolio.risk.anatomy import granular_loss, granular_scenarios, sample_of_draws, scenarios_within
from ccportfolio.risk.contributions.pd_grid import PdGrid
from ccportfolio.risk.expected_payments import ExpectedPayments, net_of_protection
from ccportfolio.risk.measures import Bounds, Figure, figure_of, mean_and_sd

# A tenth of a second gives an error far below that of the simulated EL.
_NANOSECONDS = 1e8
_SCENARIOS = (2**12, 2**17)

_MOST_EXACT_EVENTS = 1000  # about as many as a grid has points, so that they take no longer
_GRID_ACCURACY = 5e-6  # relative: a bound on the bias of an EL from interpolated conditional PDs

# The bias of the intervals enters only the error, so a rough size will do.
_PAIRS_FOR_BIAS = 500
_SCENARIOS_FOR_BIAS = 512
# The bias falls nearly as the square of an interval's length. So joining two adds two or three times what they had.
_JOINED_OVER_BIAS = 3


def conditional_el(grid: PdGrid, index: int, bounds: Bounds, threads: int) -> Figure:
    case = grid.case
    events = grid.events.of_rows(np.flatnonzero(grid.events.period <= index))
    if len(events.mean) <= _MOST_EXACT_EVENTS:
        scenarios = scenarios_within(_NANOSECONDS, case, 2 * len(events.mean), _SCENARIOS)
        loss = net_of_protection(_expected_loss_given_draws(case, events), case, index)
        accuracy = 0.0
    else:
        scenarios = granular_scenarios(grid, index, _NANOSECONDS, _SCENARIOS)
        loss = granular_loss(grid, index)
        accuracy = _GRID_ACCURACY
    sample = sample_of_draws(loss, case, _untilted_sampler(case), scenarios, threads)
    el, _ = mean_and_sd(sample, bounds.without_names())
    squared_bias = (accuracy * el.value) ** 2 + _bias_of_intervals(case, events) ** 2
    if case.losses.cover:
        squared_bias += ExpectedPayments(case, index).bias(accuracy) ** 2
    return figure_of(replace(el.estimate, unseen=squared_bias), sample.t, bounds.floor, bounds.ceiling)


def _untilted_sampler(case: Case) -> Sampler:
    """No name is drawn here, so the shifts alone must reach the bad years."""
    if case.planner is None:
        return case.sampler
    mixture = case.planner.mixture_without_tilt
    return Sampler(case.factor_map, case.seed, antithetic=False, mixture=mixture, axes=case.plan.axes)


def _expected_loss_given_draws(case: Case, events: CreditEvents) -> Callable[[Drawn], np.ndarray]:
    """Return Σ x (p(PD until) - p(PD since)) over the events, for their mean losses x and the conditional PDs p."""
    amounts = events.mean * case.losses.holders[events.exposure]  # [event]
    pds = np.append(events.pd_until, events.pd_since)  # [term], as are those below
    used = pds > 0
    signed_amounts = np.append(amounts, -amounts)[used]
    obligors = np.tile(case.losses.owner[events.exposure], 2)[used]
    thresholds = student_quantile(pds[used], case.model.nu)

    def loss(drawn: Drawn) -> np.ndarray:
        return np.asarray(signed_amounts @ case.route.conditional_pds(obligors, thresholds, drawn))

    return loss


def _bias_of_intervals(case: Case, events: CreditEvents) -> float:
    """Estimate the bias from losses that amortise or are discounted, by what joining neighbouring intervals would add.

    Two with the mean losses x1 and x2 and the probabilities q1 and q2 would both get (x1 q1 + x2 q2) / (q1 + q2).
    """
    varies = case.losses.smooth[events.exposure] & ~events.moved & (events.pd_until > events.pd_since)
    adjoins_next = (np.diff(events.exposure) == 0) & (events.pd_until[:-1] == events.pd_since[1:])
    first = np.flatnonzero(varies[:-1] & varies[1:] & adjoins_next & (np.diff(events.mean) != 0))
    if not first.size:
        return 0.0
    rows = np.array([first, first + 1])  # [first or second, pair], as are the next three
    probabilities = events.pd_until[rows] - events.pd_since[rows]
    means = events.mean[rows]
    changes = np.average(means, axis=0, weights=probabilities) - means

    # A random choice of pairs stands for all, in proportion to the expected loss that joining them moves.
    loss_moved = np.abs(changes[0]) * probabilities[0] * case.losses.holders[events.exposure[first]]  # [pair]
    chosen = np.random.default_rng(0).choice(len(first), min(len(first), _PAIRS_FOR_BIAS), replace=False)
    scale = loss_moved.sum() / max(loss_moved[chosen].sum(), TINY)
    joined = events.of_rows(rows[:, chosen].ravel())._replace(mean=changes[:, chosen].ravel())
    drawn = case.sampler.draw(np.arange(_SCENARIOS_FOR_BIAS))
    change_of_el = np.average(_expected_loss_given_draws(case, joined)(drawn), weights=drawn.weights())
    return float(scale * change_of_el / _JOINED_OVER_BIAS)
