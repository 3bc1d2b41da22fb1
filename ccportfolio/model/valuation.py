"""What each exposure is worth in each rating (Gupton, Finger and Bhatia, CreditMetrics, 1997).

Amounts are for one obligor of the row, at the mean EAD. docs/user/migration.md gives the formulas.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.model.balances import final_dates
from ccportfolio.model.curves import Discount
from ccportfolio.model.flows import CashFlows
from ccportfolio.model.portfolio import Migration, Portfolio

_SHORTEST_WAIT = 1e-6  # years: the forward rate for no wait is 0 / 0


@dataclass(frozen=True, eq=False)
class Revaluation:
    """For S ratings other than default. Amounts include ``ead_multiplier``, and are 0 where not live."""

    states: tuple[str, ...]  # best first
    state: np.ndarray  # int32 by obligor, into `states`; -1 for one that only defaults
    probabilities: np.ndarray  # [horizon, from, S + 1], with default last
    live: np.ndarray  # [horizon, exposure]: its obligor migrates, and it has started and not matured before then
    values: np.ndarray  # [horizon, exposure, S], at the horizon, with the flow due that day
    owed: np.ndarray  # [horizon, exposure]: the balance just before that day's payment
    discount: np.ndarray  # [horizon]: the factor to today


def revalue(portfolio: Portfolio) -> Revaluation:
    migration = portfolio.migration
    assert migration
    horizons = portfolio.horizons
    live = np.array([live_at(portfolio, horizon) for horizon in horizons])
    scale = live * portfolio.exposures.ead_multiplier
    values = migration.values
    if values is None:
        values = np.array([present_values(portfolio, migration, *each) for each in zip(horizons, live, strict=True)])
    cash_flows = CashFlows(portfolio)
    owed = np.array([cash_flows.owed(*each) for each in zip(live, horizons, strict=True)])
    powers = [np.linalg.matrix_power(migration.matrix, round(horizon / migration.period)) for horizon in horizons]
    return Revaluation(
        states=migration.states,
        state=current_states(portfolio),
        probabilities=np.array(powers)[:, :-1],
        live=live,
        values=values * scale[..., None],
        owed=owed * scale,
        discount=portfolio.discount.factors(np.array(horizons)),
    )


def present_values(portfolio: Portfolio, prices: Migration, time: float, chosen: np.ndarray) -> np.ndarray:
    """Return [exposure, state]: each flow due from that day on, over (1 + the state's zero rate) ** its wait."""
    return _discounted(CashFlows(portfolio), portfolio.discount, prices, prices.rates, time, chosen)


def _discounted(
    cash_flows: CashFlows,
    discount: Discount,
    prices: Migration,
    curves: Sequence[Discount],
    time: float,
    chosen: np.ndarray,
) -> np.ndarray:
    values = np.zeros((len(chosen), len(curves)))
    for flows in cash_flows.flows(chosen, time):
        waits = np.maximum(flows.time - time, 0)
        riskless = forward_rates(discount, time, waits) if prices.over_discount else 0.0
        first = flows.exposure[0]
        for column, curve in enumerate(curves):
            worth = flows.amount * np.exp(-waits * np.log1p(riskless + curve.zero_rates(waits)))
            values[first : flows.exposure[-1] + 1, column] += np.bincount(flows.exposure - first, worth)
    return values


def unchanged_values(portfolio: Portfolio, index: int) -> np.ndarray:
    """Return each live exposure's value at a horizon in today's rating alone, before any multiplier."""
    migration = portfolio.migration
    assert migration
    horizon = portfolio.horizons[index]
    live = live_at(portfolio, horizon)
    state = current_states(portfolio)[portfolio.exposures.obligor]
    if migration.values is not None:
        return np.asarray(migration.values[index, np.arange(len(state)), state] * live)
    cash_flows = CashFlows(portfolio)
    values = np.zeros(len(state))
    for each in np.unique(state[live]):
        curve = [migration.rates[each]]
        values += _discounted(cash_flows, portfolio.discount, migration, curve, horizon, live & (state == each))[:, 0]
    return values


def immediate_loss(base: Portfolio, stressed: Portfolio) -> float:
    """Return the fall in today's value of the base book when it takes the stress's ratings and spreads.

    Curves and tables give values only at a horizon: then it is the discounted fall at the first. An obligor that the
    stress puts in default is left out, since the simulation counts that loss.
    """
    before = base.migration
    after = stressed.migration
    if before is None or after is None:
        return 0.0
    owner = base.exposures.obligor
    old_state = current_states(base)[owner]
    new_state = np.append(current_states(stressed), -1)[_positions(base.obligors.id, stressed.obligors.id)][owner]
    time = 0.0 if before.over_discount and after.over_discount else base.horizons[0]
    held = live_at(base, time) & (new_state >= 0)
    if after.values is None:
        held &= np.isfinite(final_dates(base))
        new_values = present_values(base, after, time, held)
    else:
        same = _positions(base.exposure_ids, stressed.exposure_ids)
        held &= (same >= 0) & live_at(stressed, time)[same]
        new_values = after.values[0, same]
    old_values = present_values(base, before, time, held) if before.values is None else before.values[0]
    rows = np.flatnonzero(held)
    fall = old_values[rows, old_state[rows]] - new_values[rows, new_state[rows]]
    return float((fall * base.obligors.count[owner[rows]]).sum() * base.discount.factors(time))


def _positions(ids: pa.Array, among: pa.Array) -> np.ndarray:
    return np.arange(len(ids)) if ids is among else np.asarray(pc.fill_null(pc.index_in(ids, among), -1))


def current_states(portfolio: Portfolio) -> np.ndarray:
    """Return each obligor's state in the transition matrix, or -1 if it can only default, or has."""
    assert portfolio.migration
    states = portfolio.migration.states
    obligors = portfolio.obligors
    by_rating = np.array(
        [states.index(name) if name in states else -1 for name in (*portfolio.ratings, None)], np.int32
    )
    migrates = np.isnan(obligors.pd)
    if portfolio.migration.own_pd_migrates:
        migrates |= obligors.pd < 1
    return np.where(migrates, by_rating[obligors.rating], np.int32(-1))


def started_by(portfolio: Portfolio, time: float) -> np.ndarray:
    """Mark the exposures of obligors that migrate, if they run today or start before that time."""
    exposures = portfolio.exposures
    migrates = current_states(portfolio)[exposures.obligor] >= 0
    return np.asarray(migrates & ((exposures.start <= 0) | (exposures.start < time)))


def live_at(portfolio: Portfolio, time: float) -> np.ndarray:
    """Mark the exposures whose value at that time depends on a rating."""
    return np.asarray(started_by(portfolio, time) & (final_dates(portfolio) >= time))


def forward_rates(discount: Discount, time: float, waits: np.ndarray) -> np.ndarray:
    """Return the zero rates from ``time`` for each wait, compounded yearly."""
    waits = np.maximum(waits, _SHORTEST_WAIT)
    return np.asarray((discount.factors(time) / discount.factors(time + waits)) ** (1 / waits) - 1)
