"""Rating migration as losses: one for each exposure, horizon and end rating, with its copula values.

A default at t, of an obligor that migrates, loses

    D(s) × (V - accrued - owed + coupon + B(t) × LGD)

where s is the horizon, or the maturity if that is sooner. V, accrued and owed are the value at the unchanged rating,
the interest earned and the balance, all at the horizon, and 0 after the maturity. B(t) is the balance at the default,
and `coupon` is the interest of the period in which it falls, as a mean over t. So the loss does not jump when a payment
date crosses the horizon. For a bond with a coupon due at the horizon it is D(h) × (V - (1 - LGD) × EAD), as in
CreditMetrics.
"""

from dataclasses import dataclass

import numpy as np

from ccportfolio.model.balances import balances, final_dates
from ccportfolio.model.columns import sums
from ccportfolio.model.floors import TINY
from ccportfolio.model.flows import CashFlows
from ccportfolio.model.marginals import DefaultCurves
from ccportfolio.model.portfolio import Portfolio
from ccportfolio.model.valuation import Revaluation, revalue, started_by


@dataclass(frozen=True, eq=False)
class MigrationLosses:
    """Amounts are for one holder, discounted to today. An obligor ends in rating k if cuts[k + 1] < u <= cuts[k]."""

    revaluation: Revaluation
    owner: np.ndarray  # by exposure: its obligor
    cuts: np.ndarray  # [horizon, obligor, rating + 1]: they fall from 1 to the PD
    losses: np.ndarray  # [horizon, exposure, rating]
    # By horizon and exposure. A default at t loses premium + B(t) × LGD × (default_weight if settled, else D(t)).
    settled: np.ndarray  # a default is valued at the horizon or the maturity, and not at its own time
    default_weight: np.ndarray  # D(s), times the share of the balance to which the recovery applies
    premium: np.ndarray  # D(s) × (V - accrued - owed + coupon); never negative under `recovery_on: lower`

    @classmethod
    def of(cls, portfolio: Portfolio, curves: DefaultCurves) -> "MigrationLosses":
        assert portfolio.migration
        found = revalue(portfolio)
        owner = portfolio.exposures.obligor
        horizons = np.array(portfolio.horizons)
        unchanged = found.values[:, np.arange(len(owner)), found.state[owner]]
        losses = (unchanged[..., None] - found.values) * found.discount[:, None, None]

        settled = found.live
        premium = unchanged - found.owed
        if portfolio.migration.values is None:  # the user's own values come with no flows
            settled = np.array([started_by(portfolio, horizon) for horizon in horizons])
            premium += _coupon_less_accrued(portfolio, curves, settled, found.live)
        recovering = np.ones(1)
        if portfolio.migration.recovery_on == "lower":
            below_par = np.maximum(-premium, 0)
            at_default = np.array([_mean_balance(portfolio, curves, horizon) for horizon in horizons])
            recovering = 1 - np.minimum(below_par, at_default) / np.maximum(at_default, TINY)
            premium += below_par
        discount = portfolio.discount.factors(np.clip(final_dates(portfolio), 0, horizons[:, None]))
        return cls(
            revaluation=found,
            owner=owner,
            cuts=_cuts(found, np.array(curves.pds)),
            losses=losses,
            settled=settled,
            default_weight=discount * recovering,
            premium=discount * premium,
        )

    @property
    def live(self) -> np.ndarray:
        return self.revaluation.live

    @property
    def discount(self) -> np.ndarray:
        return self.revaluation.discount

    @property
    def migrates(self) -> np.ndarray:
        return self.revaluation.state >= 0

    def probabilities(self) -> np.ndarray:
        """By horizon, obligor and end rating."""
        return np.asarray(self.cuts[..., :-1] - self.cuts[..., 1:])

    def expected(self) -> np.ndarray:
        """By horizon and exposure."""
        return np.asarray((self.probabilities()[:, self.owner] * self.losses).sum(axis=-1))


def _cuts(found: Revaluation, pds: np.ndarray) -> np.ndarray:
    """Return the chance of each end rating or a worse one. A stressed PD takes from all the ratings pro rata."""
    or_worse = np.cumsum(found.probabilities[..., ::-1], axis=-1)[..., ::-1][:, found.state]
    usual_pd = or_worse[..., -1:]
    pd = pds[..., None]
    cuts = np.clip(pd + (or_worse - usual_pd) * (1 - pd) / np.maximum(1 - usual_pd, TINY), pd, 1)
    none_better = found.probabilities.cumsum(axis=-1) == found.probabilities
    cuts = np.where(none_better[:, found.state], 1, cuts)
    cuts[..., -1] = pds
    return cuts


def _default_chance(
    portfolio: Portfolio, curves: DefaultCurves, exposure: np.ndarray, since: np.ndarray, until: np.ndarray
) -> np.ndarray:
    obligor = portfolio.exposures.obligor[exposure]
    return np.asarray(np.maximum(curves.marginals.pds(obligor, until) - curves.marginals.pds(obligor, since), 0))


def _coupon_less_accrued(
    portfolio: Portfolio, curves: DefaultCurves, settled: np.ndarray, live: np.ndarray
) -> np.ndarray:
    """By horizon and exposure: the mean coupon that a default misses, less the interest accrued at the horizon."""
    cash_flows = CashFlows(portfolio)
    missed = np.zeros(live.shape)
    chances = np.zeros(live.shape)
    for coupons in cash_flows.coupons(settled[-1], 0, portfolio.horizons[-1]):
        for index, horizon in enumerate(portfolio.horizons):
            until = np.minimum(coupons.due, horizon)
            chance = _default_chance(portfolio, curves, coupons.exposure, coupons.opened, until)
            chance *= coupons.amount != 0  # with nothing drawn, a default loses nothing
            missed[index] += sums(coupons.exposure, chance * coupons.amount, live.shape[1])
            chances[index] += sums(coupons.exposure, chance, live.shape[1])
    accrued = np.array([cash_flows.accrued(*each) for each in zip(live, portfolio.horizons, strict=True)])
    difference = np.where(chances > 0, missed / np.maximum(chances, TINY) - accrued, 0)
    return np.asarray(difference * portfolio.exposures.ead_multiplier)


def _mean_balance(portfolio: Portfolio, curves: DefaultCurves, horizon: float) -> np.ndarray:
    """By exposure: the mean of B(t), given a default by the horizon that finds something owed."""
    found = balances(portfolio, horizon)
    exposure = portfolio.steps.exposure[found.step]
    balance = portfolio.steps.ead[found.step].mean() * found.share * portfolio.exposures.ead_multiplier[exposure]
    chance = _default_chance(portfolio, curves, exposure, found.since, found.until) * (balance > 0)
    size = len(portfolio.exposures)
    return np.asarray(sums(exposure, chance * balance, size) / np.maximum(sums(exposure, chance, size), TINY))
