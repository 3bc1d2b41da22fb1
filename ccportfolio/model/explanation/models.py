"""Two books' models: B's rows in A's terms, and where the models differ."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ccportfolio.copula import BlockMatrix
from ccportfolio.model.balances import final_dates, has_schedule
from ccportfolio.model.basel import corporate_correlation
from ccportfolio.model.curves import Curve
from ccportfolio.model.explanation.matching import UNMATCHED, Match
from ccportfolio.model.marginals import DefaultCurves
from ccportfolio.model.portfolio import Factors, Migration, Portfolio
from ccportfolio.model.routes import needs_cholesky
from ccportfolio.model.valuation import current_states

_ROUNDING = 1e-12  # relative: a smaller difference is no change


class Translated(NamedTuple):
    book: Portfolio  # B's rows, whose codes are A's. Its ratings are A's, and then those that only B has
    has_place: np.ndarray  # bool by obligor: A's model has its sector, or its factors
    has_values: bool  # whether A's model can value a new exposure


def differ(first: Any, second: Any) -> np.ndarray:
    return np.asarray(~np.isclose(first, second, rtol=_ROUNDING, atol=0, equal_nan=True))


def _codes(names: Sequence[str], among: Sequence[str]) -> np.ndarray:
    """Return each name's index, or UNMATCHED. One more at the end serves the code -1, for none."""
    index = {name: code for code, name in enumerate(among)}
    return np.array([*(index.get(name, UNMATCHED) for name in names), UNMATCHED], np.int32)


def _translated_factors(a: Factors, b: Portfolio) -> tuple[Factors, np.ndarray]:
    size = len(b.obligors)
    if b.factors is None:
        return replace(a, mix=np.zeros(size, np.int32), r2=np.zeros(size)), np.zeros(size, bool)
    factor = _codes(b.factors.names, a.names)[b.factors.factor]
    known = ((factor != UNMATCHED) | (b.factors.weight == 0)).all(axis=1)
    # A mix that A cannot hold is never used, but must still be a valid one.
    weight = np.where(known[:, None], b.factors.weight, 1.0)
    factors = replace(
        a, factor=np.maximum(factor, 0) * known[:, None], weight=weight, mix=b.factors.mix, r2=b.factors.r2
    )
    return factors, known[b.factors.mix]


def _translated_migration(a: Migration, b: Portfolio, match: Match) -> tuple[Migration, bool]:
    if a.values is None:
        return a, True
    if b.migration and b.migration.values is not None and b.migration.states == a.states:
        return replace(a, values=b.migration.values), True
    return replace(a, values=a.values[:, match.exposure]), False


def translated(a: Portfolio, b: Portfolio, match: Match) -> Translated:
    ratings = a.ratings | {name: curve for name, curve in b.ratings.items() if name not in a.ratings}
    sector = _codes(b.sectors, a.sectors)[b.obligors.sector]
    rating = _codes(list(b.ratings), list(ratings))[b.obligors.rating]
    factors, has_place = _translated_factors(a.factors, b) if a.factors else (None, sector != UNMATCHED)
    migration, has_values = _translated_migration(a.migration, b, match) if a.migration else (None, True)
    groups = a.groups
    if groups:
        theirs = b.groups.labels if b.groups else ()
        labels = tuple(dict.fromkeys([*groups.labels, *theirs]))
        group = b.groups.group if b.groups else np.full(len(b.obligors), -1)
        groups = replace(groups, labels=labels, group=_codes(theirs, labels)[group])
    book = replace(
        b,
        obligors=replace(b.obligors, sector=np.maximum(sector, 0), rating=rating),
        sectors=a.sectors,
        correlation=a.correlation,
        ratings=ratings,
        factors=factors,
        groups=groups,
        migration=migration,
    )
    return Translated(book, has_place, has_values)


def can_be_simulated(book: Portfolio, known_ratings: int) -> bool:
    """Whether rows from two books make a valid one. Migration has values only for the first ``known_ratings``."""
    if book.factors is None and needs_cholesky(book.sector_sizes, book.correlation):
        if book.groups or book.guarantees or book.hedges or book.migration or book.lgd_model != "independent":
            return False
        occupied = book.sector_sizes > 0
        matrix = BlockMatrix(book.sector_sizes[occupied], book.correlation[np.ix_(occupied, occupied)])
        return bool(matrix.is_positive_definite())
    if book.migration is None:
        return True
    by_rating = np.isnan(book.obligors.pd) | book.migration.own_pd_migrates
    if (by_rating & ~book.in_default & (book.obligors.rating >= known_ratings)).any():
        return False
    migrates = current_states(book)[book.exposures.obligor] >= 0
    has_dates = np.isfinite(final_dates(book)) & ((book.exposures.frequency > 0) | has_schedule(book))
    return book.migration.values is not None or bool(has_dates[migrates].all())


def basel_r2(book: Portfolio) -> np.ndarray:
    """Return the R² that `r2: basel` gives each obligor."""
    return np.asarray(corporate_correlation(DefaultCurves(book).pds_at(1.0)))


def _same(first: Any, second: Any) -> bool:
    return bool(np.shape(first) == np.shape(second) and not differ(first, second).any())


def _same_curve(first: Curve, second: Curve) -> bool:
    return first.shape == second.shape and _same(first.times, second.times) and _same(first.hazards, second.hazards)


def _same_migration(a: Migration | None, b: Migration | None) -> bool:
    if a is None or b is None:
        return a is b
    settings = ("states", "period", "recovery_on", "rates", "over_discount", "own_pd_migrates")
    return all(getattr(a, name) == getattr(b, name) for name in settings) and _same(a.matrix, b.matrix)


def _same_matrix(a_names: Sequence[str], a: np.ndarray, b_names: Sequence[str], b: np.ndarray) -> bool:
    """Compare the rows and columns whose names both have."""
    in_a = _codes(b_names, a_names)[:-1]
    in_b = np.flatnonzero(in_a != UNMATCHED)
    return _same(a[np.ix_(in_a[in_b], in_a[in_b])], b[np.ix_(in_b, in_b)])


def changed_settings(a: Portfolio, b: Portfolio) -> Iterator[str]:
    """Name what differs in the parts of the model that are not by obligor."""
    in_use = np.unique(b.obligors.rating[np.isnan(b.obligors.pd)])
    names = [name for code, name in enumerate(b.ratings) if code in in_use and name in a.ratings]
    if not all(_same_curve(a.ratings[name], b.ratings[name]) for name in names):
        yield "the ratings' PDs"
    if a.nu != b.nu:
        yield "the copula"
    if a.factors and b.factors:
        if not _same_matrix(a.factors.names, a.factors.correlation, b.factors.names, b.factors.correlation):
            yield "the factors' correlations"
    elif a.factors or b.factors or not _same_matrix(a.sectors, a.correlation, b.sectors, b.correlation):
        yield "the correlations"
    if (a.groups and a.groups.correlation) != (b.groups and b.groups.correlation):
        yield "the correlation within groups"
    if a.lgd_model != b.lgd_model:
        yield "the LGD model"
    if a.discount != b.discount:
        yield "the discount rates"
    if not _same_migration(a.migration, b.migration):
        yield "migration"


def _mix_codes(first: Factors, second: Factors) -> tuple[np.ndarray, np.ndarray]:
    """Number the mixes of both, so that those with the same weights have the same number."""
    known: dict[frozenset, int] = {}

    def numbered(factors: Factors) -> np.ndarray:
        mixes = zip(factors.factor.tolist(), factors.weight.tolist(), strict=True)
        terms = (frozenset(term for term in zip(*mix, strict=True) if term[1]) for mix in mixes)
        return np.array([known.setdefault(each, len(known)) for each in terms])

    return numbered(first), numbered(second)


def remodelled(a: Portfolio, later: Translated, match: Match, r2_follows_pd: np.ndarray) -> dict[str, np.ndarray]:
    """Mark B's continuing obligors whose place in the model has changed, by what has."""
    b = later.book
    row = match.obligor
    found = {}
    if a.factors and b.factors:
        old_mix, new_mix = _mix_codes(a.factors, b.factors)
        found["factor weights"] = (old_mix[a.factors.mix[row]] != new_mix[b.factors.mix]) | ~later.has_place
        found["R²"] = differ(a.factors.r2[row], b.factors.r2) & ~r2_follows_pd
    else:
        found["sector"] = (a.obligors.sector[row] != b.obligors.sector) | ~later.has_place
    if a.groups and b.groups:
        found["group"] = a.groups.group[row] != b.groups.group
    return {name: marked & (row != UNMATCHED) for name, marked in found.items()}
