"""What a column holds, as far as that tells what it is for. Looking at a column here reports nothing."""

import re
from datetime import date
from functools import cached_property

import numpy as np
import pyarrow.compute as pc

from ccportfolio import limits
from ccportfolio.errors import Faults
from ccportfolio.inputs.book.arrays import Labels
from ccportfolio.inputs.tables import Table

_ANY_DAY = date(2000, 1, 1)
_ORDERS = ("dmy", "mdy")
_MOST_RATINGS = 100
_MOST_STATUSES = 20
_MOST_BASIS_POINTS = 10_000
_MOST_LOSS_PERCENT = 150  # costs can take a loss above 100%
_CALENDAR_YEARS = (1950, 2150)
_YES = {"1", "y", "yes", "true", "t"}
_NO = {"0", "n", "no", "false", "f"}
_NOT_PERFORMING = re.compile(
    r"(?i)^(?:in )?default|writ\w+.?off|charged?.?off|chgoff|closed|sold|non.?(?:perf|accr)|^np[el]$|stage.?3"
)
_CURRENCIES = re.compile(
    "USD|EUR|GBP|JPY|CHF|CNY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|RON|TRY|RUB|INR|HKD|SGD|KRW|IDR|THB|MYR|ZAR|BRL|MXN|"
    "CLP|COP|AED|SAR|ILS|NGN|KES|EGP"
)


class Contents:
    """One column of a table. Each public method that returns a bool is a test that a role can ask for."""

    def __init__(self, table: Table, header: str) -> None:
        self.table = table.aside()
        self.header = header

    @cached_property
    def filled(self) -> int:
        return int(self.table.filled(self.header).sum())

    @cached_property
    def distinct(self) -> int:
        return int(pc.count_distinct(self.table.text(self.header)).as_py())

    @cached_property
    def labels(self) -> Labels:
        return Labels.of(self.table.text(self.header))

    @cached_property
    def numbers(self) -> np.ndarray:
        """NaN where a cell is no number. A distribution counts as its first parameter."""
        return self.table.laws(self.header, Faults()).a

    @cached_property
    def bare_numbers(self) -> np.ndarray:
        """The numbers that have no percent sign."""
        return np.asarray(self.numbers[np.isfinite(self.numbers) & ~self.table.percent_signs(self.header)])

    def _years(self, as_of: date | None) -> np.ndarray:
        """A date that reads two ways is still a date, so any order will do here."""
        readings = (self.table.aside(date_format=order).times(self.header, as_of, Faults()) for order in _ORDERS)
        return np.asarray(np.fmax(*readings))

    @cached_property
    def dated(self) -> np.ndarray:
        """A mark for each cell that is a date, and not a term."""
        return np.asarray(np.isnan(self._years(None)) & np.isfinite(self._years(_ANY_DAY)))

    def last_day(self) -> tuple[np.datetime64, list[str]] | None:
        """Return the latest date and the cells that say it, unless some cell is no date, or reads two ways."""
        days = self.table.dates(self.header, Faults())
        known = ~np.isnat(days)
        if not known.any() or known.sum() < self.filled:
            return None
        last = days[known].max()
        return last, [self.labels.names[code] for code in np.unique(self.labels.codes[days == last])]

    def pairs_with(self, other: "Contents") -> int:
        """Count the distinct pairs of a cell here and the cell of the same row there."""
        joined = self.labels.codes.astype(np.int64) * (other.distinct + 1) + other.labels.codes
        return len(np.unique(joined))

    def _mostly(self, marked: np.ndarray) -> bool:
        return bool(marked.any() and 2 * marked.sum() >= self.filled)

    def _words(self) -> set[str]:
        return {name.casefold() for name in self.labels.names} if self.distinct <= _MOST_STATUSES else set()

    def is_filled(self) -> bool:
        return self.filled > 0

    def is_unique(self) -> bool:
        return self.distinct == len(self.table)

    def repeats(self) -> bool:
        return self.distinct < self.filled

    def varies(self) -> bool:
        return self.distinct > 1

    def has_several_words(self) -> bool:
        """Numeric codes count as words, if they are few."""
        return self.varies() and (not self.has_amounts() or (self.repeats() and self.has_statuses()))

    def is_flag(self) -> bool:
        words = self._words()
        return bool(words and words <= _YES | _NO and words != {"1"})

    def has_names(self) -> bool:
        return 2 * self.filled > len(self.table) and not self.is_flag()

    def has_some_names(self) -> bool:
        return self.is_filled() and not self.is_flag()

    def has_shared_names(self) -> bool:
        return self.repeats() and not self.is_flag()

    def has_sectors(self) -> bool:
        return 0 < self.distinct <= limits.SECTORS

    def has_ratings(self) -> bool:
        return 0 < self.distinct <= _MOST_RATINGS

    def has_amounts(self) -> bool:
        """Words, or zeros throughout, are not what is sought."""
        return self._mostly(np.isfinite(self.numbers)) and bool((self.numbers > 0).any())

    def has_rates(self) -> bool:
        return self.has_amounts() and bool(np.nanmedian(self.numbers) <= _MOST_BASIS_POINTS)

    def has_loss_rates(self) -> bool:
        return self.has_amounts() and bool(np.nanmedian(self.numbers) <= _MOST_LOSS_PERCENT)

    def has_counts(self) -> bool:
        numbers = self.bare_numbers
        if np.array_equal(numbers, np.arange(1, len(numbers) + 1)):  # the rows' numbers
            return False
        return self.has_amounts() and bool((numbers == np.round(numbers)).all() and (numbers > 1).any())

    def has_times(self) -> bool:
        """Terms, dates, or numbers of days. Calendar years are none of these."""
        numbers = self.numbers
        if self._mostly((numbers >= _CALENDAR_YEARS[0]) & (numbers <= _CALENDAR_YEARS[1])):
            return False
        return self._mostly(np.isfinite(self._years(_ANY_DAY)) | np.isfinite(numbers))

    def has_dates(self) -> bool:
        return self._mostly(self.dated)

    def has_statuses(self) -> bool:
        return 0 < self.distinct <= _MOST_STATUSES

    def has_kinds(self) -> bool:
        return self.has_statuses() and not (self.has_amounts() or self.is_flag())

    def marks_bad_loans(self) -> bool:
        """A word for a loan that is closed or in default, or a flag under a header that is such a word."""
        if self.is_flag():
            return bool(_NOT_PERFORMING.search(self.header) and self._words() & _YES)
        return any(map(_NOT_PERFORMING.search, self._words()))

    def has_currency_codes(self) -> bool:
        """The first cell spares a long column of anything else from being read."""
        if not _CURRENCIES.fullmatch(self.table.cell(self.header, 0) or ""):
            return False
        return 2 * sum(bool(_CURRENCIES.fullmatch(name)) for name in self.labels.names) > self.distinct
