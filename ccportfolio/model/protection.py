"""Who protects whom. A *protector* is a guarantor or a hedge's seller, and pays on a *covered* obligor's default."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from ccportfolio.model.distributions import Distributions
from ccportfolio.model.merging import selected, stacked
from ccportfolio.model.portfolio import NOBODY, Basel, Exposures, Portfolio, Segmentation, Steps

NO_SEGMENT = "(none)"


def has_protection(portfolio: Portfolio) -> bool:
    return len(pairs(portfolio)[0]) > 0


def pairs(portfolio: Portfolio) -> tuple[np.ndarray, np.ndarray]:
    """Return the covered obligor and the protector of each guarantee, and then of each hedge."""
    covered = protector = np.zeros(0, np.int32)
    if guarantees := portfolio.guarantees:
        exposures = guarantees.exposures
        covered = portfolio.exposures.obligor[exposures]
        protector = guarantees.guarantor[exposures]
    if hedges := portfolio.hedges:
        covered = np.append(covered, hedges.obligor)
        protector = np.append(protector, hedges.seller)
    return covered, protector


def parties(portfolio: Portfolio) -> np.ndarray:
    """Mark the obligors that are covered or that protect."""
    covered, protector = pairs(portfolio)
    marked = np.zeros(len(portfolio.obligors), bool)
    marked[covered] = True
    marked[protector[protector != NOBODY]] = True
    return marked


def with_their_groups(portfolio: Portfolio, obligors: np.ndarray) -> np.ndarray:
    """Mark these obligors, and the rest of their groups."""
    if portfolio.groups is None or not obligors.any():
        return obligors
    group = portfolio.groups.group
    return np.asarray(obligors | (group >= 0) & np.isin(group, group[obligors]))


def with_those_they_protect(portfolio: Portfolio, obligors: np.ndarray) -> np.ndarray:
    """Mark these obligors, and those whose net loss depends on their default."""
    covered, protector = pairs(portfolio)
    marked = obligors.copy()
    marked[covered[(protector != NOBODY) & obligors[protector]]] = True
    return marked


def share_a_group(portfolio: Portfolio, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    if portfolio.groups is None:
        return np.zeros(len(first), bool)
    group = portfolio.groups.group
    return np.asarray((group[first] >= 0) & (group[first] == group[second]))


def asset_correlations(portfolio: Portfolio, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the correlation of the latent variables of each pair of different obligors, with their group's part."""
    factors = portfolio.factors
    if factors is None:
        sector = portfolio.obligors.sector
        r2 = portfolio.correlation.diagonal()[sector]
        systematic = portfolio.correlation[sector[first], sector[second]]
    else:
        r2 = factors.r2
        one = factors.mix[first]
        other = factors.mix[second]
        between = factors.correlation[factors.factor[one][:, :, None], factors.factor[other][:, None, :]]
        covariance = np.einsum("pi,pij,pj->p", factors.weight[one], between, factors.weight[other])
        variances = factors.variances()
        systematic = covariance * np.sqrt(r2[first] * r2[second] / (variances[one] * variances[other]))
    in_group = portfolio.groups.correlation * share_a_group(portfolio, first, second) if portfolio.groups else 0.0
    return np.asarray(np.clip(systematic + in_group * np.sqrt((1 - r2[first]) * (1 - r2[second])), -1, 1))


def with_exposures_for_hedges(portfolio: Portfolio) -> Portfolio:
    """Losses are booked by exposure. So give each hedged name that has none an empty one, under its own id."""
    if not portfolio.hedges:
        return portfolio
    owner = portfolio.exposures.obligor
    names = np.setdiff1d(portfolio.hedges.obligor, owner)
    if not names.size:
        return portfolio
    owner = np.append(owner, names)
    both = stacked(portfolio, _empty_exposures(portfolio, names))
    larger = selected(both, np.arange(len(portfolio.obligors)), np.arange(len(owner)), owner)
    order = np.argsort(owner, kind="stable")
    return replace(
        larger,
        obligors=portfolio.obligors,
        segmentations={name: _with_segments(portfolio, name, names, order) for name in portfolio.segmentations},
        basel=portfolio.basel and _with_basel_rows(portfolio.basel, len(names), order),
        risk=portfolio.risk,
        stresses=portfolio.stresses,
        deals=portfolio.deals,
    )


def holds_only_hedges(portfolio: Portfolio) -> np.ndarray:
    """Mark the exposures that ``with_exposures_for_hedges`` has made. They are no loans."""
    owner = portfolio.exposures.obligor
    if not portfolio.hedges:
        return np.zeros(len(owner), bool)
    marked = np.isin(owner, portfolio.hedges.obligor) & (portfolio.exposures.maturity == 0)
    marked &= np.asarray(pc.equal(portfolio.exposure_ids, portfolio.obligors.id.take(owner)))
    marked &= np.bincount(portfolio.steps.exposure, portfolio.steps.ead.mean(), len(owner)) == 0
    return np.asarray(marked)


def _empty_exposures(portfolio: Portfolio, names: np.ndarray) -> Portfolio:
    """Return these obligors, each with an exposure of 0 that has matured."""
    size = len(names)
    rows = np.arange(size, dtype=np.int32)
    zeros = np.zeros(size)
    ones = np.ones(size)
    migration = portfolio.migration
    if migration and migration.values is not None:
        horizons, _, states = migration.values.shape
        migration = replace(migration, values=np.zeros((horizons, size, states)))
    return replace(
        selected(portfolio, names, exposures=rows[:0], owner=rows[:0]),
        exposures=Exposures(
            obligor=rows,
            start=zeros,
            maturity=zeros,
            amortisation=np.zeros(size, np.int8),
            rate=zeros,
            frequency=ones,  # a valuation divides by it
            ead_multiplier=ones,
            lgd_multiplier=ones,
            lgd_add=zeros,
        ),
        steps=Steps(
            exposure=rows,
            until=np.full(size, np.inf),
            ead=Distributions.fixed(zeros),
            lgd=Distributions.fixed(zeros),
            lgd_shared=np.zeros(size, bool),
        ),
        exposure_ids=portfolio.obligors.id.take(names),
        migration=migration,
        ledger=None,
        guarantees=None,
        hedges=None,
    )


def _with_segments(portfolio: Portfolio, column: str, names: np.ndarray, order: np.ndarray) -> Segmentation:
    """A hedged name is in the segment of its sector, its rating and its id, and else in none."""
    obligors = portfolio.obligors
    ratings = [*portfolio.ratings, NO_SEGMENT]
    ids = obligors.id.take(names).to_pylist()
    labels = {
        "sector": [portfolio.sectors[sector] for sector in obligors.sector[names]],
        "rating": [ratings[rating] for rating in obligors.rating[names]],
        "obligor": ids,
        "id": ids,
    }.get(column.casefold(), [NO_SEGMENT] * len(names))
    before = portfolio.segmentations[column]
    code = {label: number for number, label in enumerate(dict.fromkeys([*before.labels, *labels]))}
    segment = np.append(before.segment, [code[label] for label in labels])
    return Segmentation(tuple(code), segment[order].astype(np.int32))


def _with_basel_rows(basel: Basel, size: int, order: np.ndarray) -> Basel:
    return replace(
        basel,
        asset_class=np.append(basel.asset_class, np.zeros(size, np.int8))[order],
        sales=np.append(basel.sales, np.full(size, np.nan))[order],
        maturity=np.append(basel.maturity, np.ones(size))[order],
    )
