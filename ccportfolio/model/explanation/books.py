"""The books that lie between A and B, after each step of an explanation."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.model.changes import ScaleAmounts
from ccportfolio.model.defaulted import set_apart, with_defaulted
from ccportfolio.model.explanation import models
from ccportfolio.model.explanation.cover import Cover, named_in, with_cover, without_empty_exposures
from ccportfolio.model.explanation.loans import SharedLoans
from ccportfolio.model.explanation.matching import UNMATCHED, match
from ccportfolio.model.explanation.models import differ
from ccportfolio.model.merging import selected, stacked
from ccportfolio.model.portfolio import Portfolio
from ccportfolio.model.protection import with_exposures_for_hedges

STEPS = ("exits", "time", "balances", "fx", "ratings", "defaults", "security", "new", "model")


class BooksBetween:
    """Up to the step `model`, every book is under A's model, and its obligors have their rows and ids in A.

    Both portfolios have one horizon. ``a`` and ``b`` are whole: they hold those in default too.
    """

    def __init__(self, earlier: Portfolio, later: Portfolio) -> None:
        self._earlier = earlier
        self._later = later
        self.a = without_empty_exposures(with_defaulted(earlier))
        self.b = without_empty_exposures(with_defaulted(later))
        self.match = match(self.a, self.b)
        self._translated = models.translated(self.a, self.b, self.match)
        self.loans = SharedLoans(
            self.a, self._translated.book, self.match.exposure, both_migrate=bool(self.a.migration and self.b.migration)
        )
        self.continues = self.match.obligor != UNMATCHED  # by obligor of B
        # By obligor of B: its row when B's rows are put after A's. One that continues keeps A's.
        self._row = np.where(self.continues, self.match.obligor, len(self.a.obligors) + np.arange(len(self.continues)))
        self._cover = Cover(self.a, self.b, self.match, self._row)

    def steps(self) -> Iterator[tuple[str, Portfolio]]:
        """Yield each step that changes something, with the book after it.

        A step whose book A's model cannot describe is merged with those that follow, up to one whose book it can.
        """
        waiting = []
        for step in STEPS[:-1]:
            if self._changes_something(step):
                waiting.append(step)
                if book := self._after(step):
                    yield "+".join(waiting), book
                    waiting = []
        if waiting or self.model_changes:
            yield "+".join([*waiting, "model"]), self._last_book()

    def _changes_something(self, step: str) -> bool:
        a = self.a
        b = self.b
        moves_payment_dates = a.migration and a.as_of != b.as_of
        beyond_the_rows_of_b = {
            "exits": self.loans.gone.any(),
            "time": a.horizons != b.horizons or moves_payment_dates or self._cover.dates_differ(),
            "security": len(self._cover.rehedged()),
        }
        return bool(beyond_the_rows_of_b.get(step) or self.touched[step].any())

    def _owners(self, exposures: np.ndarray) -> np.ndarray:
        return np.bincount(self.b.exposures.obligor[exposures], minlength=len(self.b.obligors)) > 0

    @cached_property
    def touched(self) -> dict[str, np.ndarray]:
        """Mark by step the obligors of B whose own rows it changes."""
        loans = self.loans
        old = self.a.obligors
        new = self._translated.book.obligors
        row = self.match.obligor
        loses_a_loan = np.bincount(self.a.exposures.obligor[loans.gone], minlength=len(old)) > 0
        moves = self.a.exposures.obligor[self.match.exposure] != self._row[self.b.exposures.obligor]
        recounted = self.continues & (old.count[row] != new.count)
        rerated = self.continues & ((old.rating[row] != new.rating) | differ(old.pd[row], new.pd))
        newly_in_default = self.b.in_default & ~self.a.in_default[row]
        resecured = self._owners(loans.lgds_differ() | loans.collateral_differs() | self._cover.guarantees_differ())
        return {
            "exits": self.continues & loses_a_loan[row],
            "time": self._owners(loans.times_differ()),
            "balances": self._owners(loans.balances_differ() | (moves & loans.kept)) | recounted,
            "fx": self._owners(loans.rates_differ()) | np.isin(self._row, self._cover.reconverted()),
            "ratings": rerated & ~newly_in_default,
            "defaults": rerated & newly_in_default,
            "security": resecured | np.isin(self._row, self._cover.rehedged()),
            "new": self._owners(~loans.kept),
            "model": np.logical_or.reduce(list(self.remodelled.values())),
        }

    @cached_property
    def _r2_follows_pd(self) -> np.ndarray:
        """By obligor of B: in both books its R² is Basel's function of its PD, so it changes with its rating."""
        if not (self.a.factors and self.b.factors):
            return np.zeros(len(self.b.obligors), bool)
        in_a = ~differ(self.a.factors.r2, models.basel_r2(self.a))
        return np.asarray(in_a[self.match.obligor] & ~differ(self.b.factors.r2, models.basel_r2(self.b)))

    @cached_property
    def remodelled(self) -> dict[str, np.ndarray]:
        return models.remodelled(self.a, self._translated, self.match, self._r2_follows_pd)

    @cached_property
    def model_changes(self) -> list[str]:
        changes = list(models.changed_settings(self.a, self.b))
        changes += [f"some obligors' {name}" for name, marked in self.remodelled.items() if marked.any()]
        if (self._earlier.defaulted is None) != (self._later.defaulted is None):
            changes.append("whether loans in default are set apart")
        return changes

    def _with_obligors(self, book: Portfolio, done: tuple[str, ...]) -> Portfolio:
        """Give A's obligors the counts, ratings and PDs that B has for them, as far as the steps ``done`` go."""
        new = self._translated.book.obligors

        def taken(column: str, marked: np.ndarray) -> np.ndarray:
            values = np.array(getattr(book.obligors, column))
            values[self.match.obligor[marked]] = getattr(new, column)[marked]
            return values

        rerated = self.touched["ratings"] & ("ratings" in done) | self.touched["defaults"] & ("defaults" in done)
        obligors = replace(
            book.obligors,
            count=taken("count", self.continues & ("balances" in done)),
            rating=taken("rating", rerated),
            pd=taken("pd", rerated),
        )
        book = replace(book, obligors=obligors, ratings=self._translated.book.ratings)
        rows = self.match.obligor[rerated & self._r2_follows_pd]
        if book.factors and len(rows):
            r2 = np.array(book.factors.r2)
            r2[rows] = models.basel_r2(book)[rows]
            book = replace(book, factors=replace(book.factors, r2=r2))
        return book

    def _exposures(self, done: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Return B's exposures that are in the book, and the row of each one's obligor, sorted by that."""
        in_a = self.match.exposure
        exposures = np.flatnonzero(self.loans.kept | ("new" in done))
        if "balances" in done:
            owner = self._row[self.b.exposures.obligor[exposures]]
        else:
            owner = self.a.exposures.obligor[in_a[exposures]]
        # An obligor's exposures keep A's order, by which their random LGDs are drawn.
        order = np.lexsort((np.where(self.loans.kept, in_a, len(self.a.exposures))[exposures], owner))
        return exposures[order], owner[order]

    def _after(self, step: str) -> Portfolio | None:
        done = STEPS[: STEPS.index(step) + 1]
        first = self._with_obligors(self.loans.later if "time" in done else self.a, done)
        if "time" in done:
            first = replace(first, horizons=self.b.horizons, risk=self.b.risk)
        exposures, owner = self._exposures(done)
        if not len(exposures):  # the engine needs a row
            return ScaleAmounts(ead_multiplier=0).apply(self._earlier).portfolio
        size = len(first.obligors)
        guarantees, hedges = self._cover.after(done, exposures)
        needed = np.r_[owner, named_in(guarantees, hedges)]
        arrivals = np.unique(needed[needed >= size])
        if not self._translated.has_place[arrivals - size].all() or ("new" in done and not self._translated.has_values):
            return None
        obligors = np.r_[np.arange(size), arrivals]
        if "balances" in done:
            source = stacked(first, self.loans.with_balances(fx="fx" in done, security="security" in done))
            rows = len(first.exposures) + exposures
        else:
            source = first
            rows = self.match.exposure[exposures]
        book = selected(source, obligors, rows, owner=np.searchsorted(obligors, owner))
        book = with_cover(book, guarantees, hedges, obligors)
        if not models.can_be_simulated(book, known_ratings=len(self.a.ratings)):
            return None
        book = with_exposures_for_hedges(book)
        return book if self._earlier.defaulted is None else set_apart(book, book.in_default)

    def _last_book(self) -> Portfolio:
        """Return B. A renamed obligor has its old id, and with it its random numbers."""
        renamed = np.flatnonzero(self.match.renamed)
        obligors = self._later.obligors
        place = pc.index_in(obligors.id, self.b.obligors.id.take(renamed))
        old_ids = self.a.obligors.id.take(self.match.obligor[renamed]).take(place)
        ids = pc.coalesce(old_ids.cast(pa.string()), obligors.id)
        return replace(self._later, obligors=replace(obligors, id=ids))
