"""Scaling positions: holding more or less of a loan, with all that belongs to it.

Its drawn and undrawn amounts, its collateral and its guarantee keep their proportions, and its borrower's hedges
follow. So its net loss in any scenario is multiplied by the scale. What is in default, and a hedge on a name that
borrows nothing, stay as they are.
"""

from dataclasses import dataclass, replace

import numpy as np

from ccportfolio.model.balances import ead_today, mean_lgd
from ccportfolio.model.changes import Changed
from ccportfolio.model.distributions import Distributions, Family
from ccportfolio.model.portfolio import Hedges, Ledger, Portfolio
from ccportfolio.model.runs import sums
from ccportfolio.model.scope import Scope

LARGEST_SCALE = 10  # a larger one is more likely a percentage without its sign


def can_be_scaled(portfolio: Portfolio) -> np.ndarray:
    """By exposure."""
    return np.asarray(~portfolio.in_default[portfolio.exposures.obligor])


@dataclass(frozen=True, eq=False)
class ScalePositions:
    """The amounts themselves change, so Basel's figures and any later stress start from the new ones."""

    scale: np.ndarray  # [exposure]: 0 or more

    def apply(self, portfolio: Portfolio) -> Changed:
        scale = np.where(can_be_scaled(portfolio), self.scale, 1.0)
        steps = portfolio.steps
        by_step = scale[steps.exposure]
        migration = portfolio.migration
        if migration and migration.values is not None:
            migration = replace(migration, values=migration.values * scale[:, None])
        scaled = replace(
            portfolio,
            steps=replace(steps, ead=_scaled_amounts(steps.ead, by_step)),
            ledger=_scaled_ledger(portfolio.ledger, scale, by_step) if portfolio.ledger else None,
            hedges=_scaled_hedges(portfolio, portfolio.hedges, scale) if portfolio.hedges else None,
            migration=migration,
        )
        return Changed(scaled, Scope(book=True))


def _scaled_amounts(amounts: Distributions, scale: np.ndarray) -> Distributions:
    """A random amount that is scaled to nothing is no longer random."""
    is_held = scale > 0
    scaled = amounts.scaled(np.where(is_held, scale, 1.0))
    return Distributions(
        family=np.where(is_held, scaled.family, np.int8(Family.FIXED)),
        a=np.where(is_held, scaled.a, 0.0),
        b=np.where(is_held, scaled.b, 0.0),
    )


def _scaled_ledger(ledger: Ledger, scale: np.ndarray, by_step: np.ndarray) -> Ledger:
    columns = replace(
        ledger.columns,
        undrawn=ledger.columns.undrawn * scale,
        collateral=ledger.columns.collateral * scale,
    )
    return Ledger(drawn=_scaled_amounts(ledger.drawn, by_step), columns=columns)


def _scaled_hedges(portfolio: Portfolio, hedges: Hedges, scale: np.ndarray) -> Hedges:
    """A hedge takes the mean scale of its obligor's exposures, weighted by their losses on default."""
    owner = portfolio.exposures.obligor
    obligors = len(portfolio.obligors)
    weight = ead_today(portfolio) * mean_lgd(portfolio, 0)
    weight[sums(owner, weight, obligors)[owner] == 0] = 1  # where nothing can be lost, they count alike
    total = sums(owner, weight, obligors)
    mean_scale = np.divide(sums(owner, weight * scale, obligors), total, out=np.ones(obligors), where=total > 0)
    return replace(hedges, notional=hedges.notional * mean_scale[hedges.obligor])
