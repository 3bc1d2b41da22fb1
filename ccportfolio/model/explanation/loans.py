"""The exposures that two books share, part of the way from A's terms to B's."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow.compute as pc

from ccportfolio.model.balances import final_dates, has_schedule
from ccportfolio.model.calendar import DAYS_A_YEAR
from ccportfolio.model.distributions import Distributions
from ccportfolio.model.explanation.matching import UNMATCHED, unmatched
from ccportfolio.model.explanation.models import differ
from ccportfolio.model.ledger import ledger_of, with_ledger
from ccportfolio.model.portfolio import Amortisation, Portfolio
from ccportfolio.model.runs import offsets


def _laws_differ(first: Distributions, second: Distributions) -> np.ndarray:
    return np.asarray((first.family != second.family) | differ(first.a, second.a) | differ(first.b, second.b))


def _sort_keys(exposure: np.ndarray, until: np.ndarray) -> np.ndarray:
    """Complex numbers sort by their real part, and then by the imaginary one."""
    keys = exposure.astype(complex)
    keys.imag = until
    return keys


def _any_step(book: Portfolio, marked: np.ndarray) -> np.ndarray:
    return np.bincount(book.steps.exposure[marked], minlength=len(book.exposures)) > 0


@dataclass(frozen=True, eq=False)
class SharedLoans:
    """The masks are by exposure of B, and mark none that is new."""

    a: Portfolio
    b: Portfolio
    in_a: np.ndarray  # by exposure of B: its row in A, or UNMATCHED
    both_migrate: bool  # payment dates are read only under migration, so that otherwise they belong to the model

    @cached_property
    def kept(self) -> np.ndarray:
        return np.asarray(self.in_a != UNMATCHED)

    @cached_property
    def gone(self) -> np.ndarray:
        """By exposure of A."""
        return unmatched(self.in_a, len(self.a.exposures))

    def _from_b(self, column_of_a: np.ndarray, column_of_b: np.ndarray) -> np.ndarray:
        """Return a column of A, with B's values for the shared exposures."""
        column = np.array(column_of_a)
        column[self.in_a[self.kept]] = column_of_b[self.kept]
        return column

    def _from_a(self, column_of_a: np.ndarray, column_of_b: np.ndarray) -> np.ndarray:
        """Return a column of B, with A's values for the shared exposures."""
        return np.where(self.kept, column_of_a[self.in_a], column_of_b)

    @cached_property
    def later(self) -> Portfolio:
        """A's book on B's date, with B's starts and maturities."""
        a = self.a
        b = self.b
        newly_scheduled = has_schedule(b) & ~has_schedule(a)[self.in_a]
        maturity = self._from_b(a.exposures.maturity, np.where(newly_scheduled, final_dates(b), b.exposures.maturity))
        exposures = replace(
            a.exposures,
            start=self._from_b(a.exposures.start, b.exposures.start),
            maturity=maturity,
            amortisation=np.where(np.isfinite(maturity), a.exposures.amortisation, np.int8(Amortisation.BULLET)),
        )
        return replace(
            a, as_of=b.as_of or a.as_of, exposures=exposures, steps=replace(a.steps, until=self._later_until())
        )

    def _later_until(self) -> np.ndarray:
        """A schedule's dates draw nearer, unless B has the same terms. It ends where B's does."""
        old = self.a.steps
        new = self.b.steps
        if np.isinf(old.until).all():
            return old.until
        first = offsets(old.exposure, len(self.a.exposures))
        first_in_b = offsets(new.exposure, len(self.b.exposures))
        in_b = self._from_b(np.zeros(len(self.a.exposures), int), np.arange(len(self.in_a)))[old.exposure]
        last_in_b = first_in_b[in_b + 1] - 1
        same_rank = np.minimum(first_in_b[in_b] + np.arange(len(old)) - first[old.exposure], last_in_b)
        is_dated = _any_step(self.a, differ(old.until, new.until[same_rank]))[old.exposure]
        elapsed = (self.b.as_of - self.a.as_of).days / DAYS_A_YEAR if self.a.as_of and self.b.as_of else 0.0
        end = new.until[last_in_b]
        until = np.minimum(old.until - elapsed * is_dated, end)
        is_last = np.diff(old.exposure, append=-1) != 0
        return np.where(is_last & np.isfinite(old.until), end, until)

    @cached_property
    def _step_in_a(self) -> np.ndarray:
        """By step of B: the step of ``later`` that holds when it ends."""
        old = self.later.steps
        new = self.b.steps
        exposure = np.maximum(self.in_a[new.exposure], 0)
        if len(old) == len(self.a.exposures):
            return np.asarray(exposure)
        just_before = np.where(np.isfinite(new.until), new.until - 0.5 / DAYS_A_YEAR, new.until)
        step = np.searchsorted(_sort_keys(old.exposure, old.until), _sort_keys(exposure, just_before))
        return np.asarray(np.minimum(step, offsets(old.exposure, len(self.a.exposures))[exposure + 1] - 1))

    @cached_property
    def _old_rate(self) -> np.ndarray:
        """By exposure of B: A's rate for its currency. For a currency that A lacks, B's."""
        old = ledger_of(self.a).columns
        new = ledger_of(self.b).columns
        example = np.asarray(pc.index_in(new.currency, old.currency.cast(new.currency.type)).fill_null(UNMATCHED))
        return np.where(self.kept & (example != UNMATCHED), old.fx_rate[example], new.fx_rate)

    @cached_property
    def _old_collateral(self) -> np.ndarray:
        """By exposure of B: A's collateral, in the currency that the exposure has in B."""
        old = ledger_of(self.a).columns
        converted = old.collateral[self.in_a] * (old.fx_rate[self.in_a] / self._old_rate)
        return np.where(self.kept, converted, ledger_of(self.b).columns.collateral)

    @cached_property
    def _frequency(self) -> np.ndarray:
        if self.both_migrate:
            return self.b.exposures.frequency
        return self._from_a(self.a.exposures.frequency, self.b.exposures.frequency)

    def with_balances(self, fx: bool, security: bool) -> Portfolio:
        """Return B's book with A's exchange rates unless ``fx``, and A's LGDs and collateral unless ``security``."""
        book = replace(self.b, exposures=replace(self.b.exposures, frequency=self._frequency))
        ledger = ledger_of(book)
        columns = ledger.columns if fx else replace(ledger.columns, fx_rate=self._old_rate)
        if not security:
            kept = self.kept[book.steps.exposure]
            old = self.a.steps.lgd[self._step_in_a]
            new = book.steps.lgd
            lgd = Distributions(*(np.where(kept, vars(old)[name], column) for name, column in vars(new).items()))
            shared = np.where(kept, self.a.steps.lgd_shared[self._step_in_a], book.steps.lgd_shared)
            book = replace(book, steps=replace(book.steps, lgd=lgd, lgd_shared=shared))
            collateral_lgd = self._from_a(ledger_of(self.a).columns.collateral_lgd, columns.collateral_lgd)
            columns = replace(columns, collateral=self._old_collateral, collateral_lgd=collateral_lgd)
        return with_ledger(book, replace(ledger, columns=columns)) if self.a.ledger or self.b.ledger else book

    def times_differ(self) -> np.ndarray:
        old = self.a.exposures
        new = self.later.exposures
        marked = differ(np.maximum(old.start, 0), np.maximum(new.start, 0)) | differ(old.maturity, new.maturity)
        marked |= _any_step(self.a, differ(self.a.steps.until, self.later.steps.until))
        return np.asarray(marked[self.in_a] & self.kept)

    def balances_differ(self) -> np.ndarray:
        a = self.later
        b = self.b
        old = ledger_of(a)
        new = ledger_of(b)
        by_step = _laws_differ(old.drawn[self._step_in_a], new.drawn)
        by_step |= differ(a.steps.until[self._step_in_a], b.steps.until)
        marked = _any_step(b, by_step & (b.steps.until >= 0))
        old_steps, new_steps = (np.bincount(book.steps.exposure, book.steps.until >= 0) for book in (a, b))
        for before, after in (
            (old_steps, new_steps),
            (old.columns.undrawn, new.columns.undrawn),
            (old.columns.undrawn * old.columns.ccf, new.columns.undrawn * new.columns.ccf),
            (old.columns.fx_rate, self._old_rate),
            (a.exposures.amortisation, b.exposures.amortisation),
            (a.exposures.rate, b.exposures.rate),
            (a.exposures.frequency, self._frequency),
        ):
            marked |= differ(before[self.in_a], after)
        if a.migration and b.migration and a.migration.values is not None:
            marked |= differ(a.migration.values[:, self.in_a], b.migration.values).any(axis=(0, 2))
        return np.asarray(marked & self.kept)

    def rates_differ(self) -> np.ndarray:
        return differ(self._old_rate, ledger_of(self.b).columns.fx_rate)

    def lgds_differ(self) -> np.ndarray:
        old = self.a.steps
        new = self.b.steps
        by_step = _laws_differ(old.lgd[self._step_in_a], new.lgd) | (old.lgd_shared[self._step_in_a] != new.lgd_shared)
        return np.asarray(_any_step(self.b, by_step) & self.kept)

    def collateral_differs(self) -> np.ndarray:
        new = ledger_of(self.b).columns
        other_type = differ(ledger_of(self.a).columns.collateral_lgd[self.in_a], new.collateral_lgd)
        return np.asarray(
            (differ(self._old_collateral, new.collateral) | other_type & (new.collateral > 0)) & self.kept
        )
