"""The modelling choices that can be taken away from a portfolio, each leaving a simpler model of the same book."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ccportfolio.model.changes import Changed
from ccportfolio.model.curves import Discount
from ccportfolio.model.distributions import Distributions
from ccportfolio.model.portfolio import Portfolio
from ccportfolio.model.scope import EVERYTHING, Scope


@dataclass(frozen=True, eq=False)
class Choice:
    """As a change, it takes the choice away."""

    key: str  # for tables
    name: str  # for sentences
    is_on: Callable[[Portfolio], object]
    without: Callable[[Portfolio], Portfolio]
    scope: Scope = EVERYTHING

    def apply(self, portfolio: Portfolio) -> Changed:
        return Changed(self.without(portfolio), self.scope)


def _with_mean_amounts(portfolio: Portfolio) -> Portfolio:
    steps = portfolio.steps
    fixed = replace(steps, ead=Distributions.fixed(steps.ead.mean()), lgd=Distributions.fixed(steps.lgd.mean()))
    return replace(portfolio, steps=fixed)


MIGRATION = Choice(
    key="migration",
    name="rating migration",
    is_on=lambda portfolio: portfolio.migration,
    without=lambda portfolio: replace(portfolio, migration=None),
)
DOWNTURN_LGD = Choice(
    key="downturn_lgd",
    name="downturn LGD",
    is_on=lambda portfolio: portfolio.lgd_model != "independent",
    without=lambda portfolio: replace(portfolio, lgd_model="independent"),
)
RANDOM_AMOUNTS = Choice(
    key="random_amounts",
    name="randomness in LGD and EAD",
    is_on=lambda portfolio: portfolio.steps.lgd.family.any() or portfolio.steps.ead.family.any(),
    without=_with_mean_amounts,
)
T_COPULA = Choice(
    key="t_copula",
    name="the t copula",
    is_on=lambda portfolio: np.isfinite(portfolio.nu),
    without=lambda portfolio: replace(portfolio, nu=np.inf),
    scope=Scope(dependence=True),
)
GROUPS = Choice(
    key="groups",
    name="groups",
    is_on=lambda portfolio: portfolio.groups and portfolio.groups.correlation > 0,
    without=lambda portfolio: replace(portfolio, groups=None),
    scope=Scope(dependence=True),
)
DISCOUNTING = Choice(
    key="discounting",
    name="discounting",
    is_on=lambda portfolio: any(portfolio.discount.rates),
    without=lambda portfolio: replace(portfolio, discount=Discount()),
)


def taken_away(portfolio: Portfolio, choices: Iterable[Choice]) -> tuple[Portfolio, list[str]]:
    """Return the portfolio without these choices, and the names of those that were on."""
    names = []
    for choice in choices:
        if choice.is_on(portfolio):
            names.append(choice.name)
            portfolio = choice.without(portfolio)
    return portfolio, names
