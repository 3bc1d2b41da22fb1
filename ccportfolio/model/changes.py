"""Every "what if" is a list of changes. A change takes a portfolio, and returns another with what it touched.

The new portfolio shares every column that the change leaves alone.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ccportfolio.model.ledger import with_collateral
from ccportfolio.model.portfolio import NO_PATH, PdPaths, Portfolio
from ccportfolio.model.protection import with_those_they_protect
from ccportfolio.model.scope import EVERYTHING, Scope


class Changed(NamedTuple):
    portfolio: Portfolio
    scope: Scope


class Change(Protocol):
    def apply(self, portfolio: Portfolio) -> Changed: ...


def apply_changes(portfolio: Portfolio, changes: Iterable[Change]) -> Changed:
    """Apply the changes in order. A change to a guarantor or seller touches those whom it protects."""
    scope = Scope()
    for change in changes:
        portfolio, touched = change.apply(portfolio)
        scope = scope.joined(touched)
    if scope.obligors is not None and (portfolio.guarantees or portfolio.hedges):
        scope = replace(scope, obligors=with_those_they_protect(portfolio, scope.obligors))
    return Changed(portfolio, scope)


def _where(selected: np.ndarray | None, column: np.ndarray, multiplier: float, add: float = 0.0) -> np.ndarray:
    """Return multiplier × column + add in the selected rows. A column of one value stays one, which saves memory."""
    if multiplier == 1 and add == 0:
        return column
    if selected is not None and not selected.all():
        return np.where(selected, column * multiplier + add, column)
    if column.strides == (0,):
        return np.broadcast_to(column[0] * multiplier + add, column.shape)
    return column * multiplier + add


@dataclass(frozen=True, eq=False)
class ScalePds:
    """Multiply cumulative PDs, which are capped at 1."""

    multiplier: float
    obligors: np.ndarray | None = None  # bool [obligor]; None for all

    def apply(self, portfolio: Portfolio) -> Changed:
        before = portfolio.obligors.pd_multiplier
        after = _where(self.obligors, before, self.multiplier)
        obligors = replace(portfolio.obligors, pd_multiplier=after)
        return Changed(replace(portfolio, obligors=obligors), Scope(obligors=after != before))


@dataclass(frozen=True, eq=False)
class FollowPdPaths:
    """Give obligors these paths of PDs, in place of any that they have. A path of ones is none."""

    paths: PdPaths
    path: np.ndarray  # int32 [obligor], into `paths`; or NO_PATH

    def apply(self, portfolio: Portfolio) -> Changed:
        moves_pds = np.append((self.paths.multipliers != 1).any(axis=1), False)  # NO_PATH reads the last element
        follows = moves_pds[self.path] & ~portfolio.in_default
        earlier = portfolio.obligors.pd_path
        touched = follows if earlier is None else follows | (earlier != NO_PATH)
        if touched.any():
            obligors = replace(portfolio.obligors, pd_path=np.where(follows, self.path, np.int32(NO_PATH)))
            portfolio = replace(portfolio, obligors=obligors, pd_paths=self.paths)
        return Changed(portfolio, Scope(obligors=touched))


@dataclass(frozen=True, eq=False)
class SetRatings:
    rating: np.ndarray  # int32 [obligor], into Portfolio.ratings

    def apply(self, portfolio: Portfolio) -> Changed:
        moved = self.rating != portfolio.obligors.rating
        obligors = replace(portfolio.obligors, rating=self.rating)
        return Changed(replace(portfolio, obligors=obligors), Scope(obligors=moved))


@dataclass(frozen=True, eq=False)
class ScaleAmounts:
    """Multiply each EAD, and make each LGD that is drawn clip(lgd_multiplier × LGD + lgd_add, 0, 1)."""

    ead_multiplier: float = 1.0
    lgd_multiplier: float = 1.0
    lgd_add: float = 0.0
    exposures: np.ndarray | None = None  # bool [exposure]; None for all

    def apply(self, portfolio: Portfolio) -> Changed:
        before = portfolio.exposures
        after = replace(
            before,
            ead_multiplier=_where(self.exposures, before.ead_multiplier, self.ead_multiplier),
            lgd_multiplier=_where(self.exposures, before.lgd_multiplier, self.lgd_multiplier),
            lgd_add=_where(self.exposures, before.lgd_add, self.lgd_multiplier, self.lgd_add),
        )
        return _with_other_amounts(portfolio, replace(portfolio, exposures=after))


@dataclass(frozen=True, eq=False)
class ScaleCollateral:
    """Multiply the collateral's value; 0 takes it off. The LGDs are made anew, so any change to them must follow."""

    multiplier: float
    exposures: np.ndarray | None = None  # bool [exposure]; None for all

    def apply(self, portfolio: Portfolio) -> Changed:
        if portfolio.ledger is None:
            return Changed(portfolio, Scope())
        collateral = _where(self.exposures, portfolio.ledger.columns.collateral, self.multiplier)
        return _with_other_amounts(portfolio, with_collateral(portfolio, collateral))


def _with_other_amounts(portfolio: Portfolio, changed: Portfolio) -> Changed:
    """Mark the obligors whose exposures have other multipliers in the changed portfolio."""
    before = portfolio.exposures
    after = changed.exposures
    differs = after.ead_multiplier != before.ead_multiplier
    differs |= after.lgd_multiplier != before.lgd_multiplier
    differs |= after.lgd_add != before.lgd_add
    touched = np.zeros(len(portfolio.obligors), bool)
    touched[before.obligor[differs]] = True
    return Changed(changed, Scope(obligors=touched))


@dataclass(frozen=True, eq=False)
class SetDependence:
    """Take ν, the correlations, the factors and the groups of another portfolio with the same obligors."""

    source: Portfolio

    def apply(self, portfolio: Portfolio) -> Changed:
        changed = replace(
            portfolio,
            nu=self.source.nu,
            correlation=self.source.correlation,
            factors=self.source.factors,
            groups=self.source.groups,
        )
        return Changed(changed, Scope(dependence=True))


@dataclass(frozen=True, eq=False)
class Replace:
    """Take another portfolio whole. Its obligors are matched to the earlier ones by id."""

    portfolio: Portfolio
    scope: Scope = EVERYTHING  # narrower where it is known how the other was made from this one

    def apply(self, portfolio: Portfolio) -> Changed:
        return Changed(self.portfolio, self.scope)
