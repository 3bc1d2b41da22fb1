"""Any obligor or exposure column as labels: for segments, and for a stress's `where`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.errors import Faults, InputError, quote, suggest
from ccportfolio.inputs.book.arrays import Labels, gathered, in_natural_order, take
from ccportfolio.inputs.book.borrowers import Borrowers
from ccportfolio.inputs.book.doubts import warn_of_odd_values, warn_of_spellings
from ccportfolio.inputs.book.reader import Book
from ccportfolio.inputs.book.selection import NO_LABEL as NO_LABEL
from ccportfolio.inputs.book.sheet import Sheet
from ccportfolio.inputs.tables.grid import fold
from ccportfolio.inputs.values.numbers import mask
from ccportfolio.model import Segmentation


@dataclass(frozen=True)
class Tag:
    labels: Labels
    of_obligors: bool  # else there is a label for each exposure
    of_counterparties: np.ndarray | None = None  # beside labels by exposure: the codes of those, who have none


def _numbers(sheet: Sheet, column: str) -> np.ndarray:
    if sheet.meaning(column) != "maturity":
        return sheet.numbers(column)
    years = sheet.times(column)
    if sheet.source(column) != sheet.source("maturity"):  # which has had its warning
        warn_of_odd_values(sheet, column, years)
    return years


@dataclass(frozen=True)
class Tags:
    book: Book
    sector: Labels  # in the order of the matrix
    ratings: Sequence[str]

    def find(self, column: str) -> Tag:
        """Return a column. If both tables have it, an exposure's own cell comes before its obligor's."""
        obligors, exposures, loans = self.book.sheets["obligors"], self.book.sheets.get("exposures"), self.book.loans
        match fold(column):
            case "sector":
                return Tag(self.sector, True)
            case "rating":
                return Tag(self.book.rating, True)
            case "id" | "obligor" if (
                fold(column) == "id" or isinstance(obligors, Borrowers) or not obligors.has(column)
            ):
                return Tag(Labels.of(self.book.ids), True)
            case "exposure" if not any(sheet and sheet.has(column) for sheet in (obligors, exposures)):
                return Tag(Labels.of(loans.ids), False)
        if exposures and exposures.has(column):
            text = exposures.text(column).take(pa.array(loans.row, mask=loans.row < 0))
            if self._inherited(column):
                text = pc.coalesce(text, obligors.text(column).take(loans.obligor))
            if self._describes_borrowers(column) and text.null_count:
                text = text.take(self._filled(mask(text.is_valid())))
            return self._with_counterparties(column, Tag(Labels.of(text), False))
        if obligors.has(column) or self._counterparties_have(column):
            return self._with_counterparties(column, Tag(obligors.labels(column), True))
        raise self._unknown(column)

    def _counterparties_have(self, column: str) -> bool:
        return "counterparties" in self.book.sheets and self.book.sheets["counterparties"].has(column)

    def _with_counterparties(self, column: str, tag: Tag) -> Tag:
        counterparties = self.book.sheets.get("counterparties")
        if counterparties is None:
            return tag
        both = tag.labels.followed_by(counterparties.labels(column))
        if tag.of_obligors:
            return Tag(both, True)
        exposures = len(tag.labels.codes)
        return Tag(Labels(both.names, both.codes[:exposures]), False, of_counterparties=both.codes[exposures:])

    def of_obligors(self, column: str) -> Labels:
        """Return a label for each obligor. One whose exposures disagree raises ``InputError``."""
        tag = self.find(column)
        if tag.of_obligors:
            return tag.labels
        codes = tag.labels.codes
        by_obligor = np.append(codes, np.int32(-1))[self._agreed(column, codes, codes >= 0)]
        if tag.of_counterparties is not None:
            by_obligor[self.book.borrowers :] = tag.of_counterparties
        return Labels(tag.labels.names, by_obligor)

    def numbers(self, column: str, by: Literal["obligor", "exposure"] = "obligor") -> np.ndarray:
        """Return a number for each obligor or exposure, NaN where it is empty. Bad cells go to the sheet's faults."""
        values = self._borrowers_numbers(column, by)
        counterparties = self.book.sheets.get("counterparties")
        if counterparties is None or by == "exposure":
            return values
        return np.append(values[: self.book.borrowers], _numbers(counterparties, column))

    def _borrowers_numbers(self, column: str, by: Literal["obligor", "exposure"]) -> np.ndarray:
        obligors, exposures, loans = self.book.sheets["obligors"], self.book.sheets.get("exposures"), self.book.loans
        if not (exposures and exposures.has(column)):
            if not (obligors.has(column) or self._counterparties_have(column)):
                raise self._unknown(column)
            return take(_numbers(obligors, column), None if by == "obligor" else loans.obligor)
        values = np.append(_numbers(exposures, column), np.nan)[loans.row]
        if self._inherited(column):
            values = np.where(np.isnan(values), _numbers(obligors, column)[loans.obligor], values)
        if by == "exposure":
            return values[self._filled(~np.isnan(values))] if self._describes_borrowers(column) else values
        return np.asarray(np.append(values, np.nan)[self._agreed(column, values, ~np.isnan(values))])

    def _describes_borrowers(self, column: str) -> bool:
        sheet = self.book.sheets["exposures"]
        groups, factors = sheet.context.config.groups, sheet.context.config.factors
        named = [*([groups.column] if groups else ()), *(factors.by if factors else ())]
        return fold(column) in map(fold, named) or sheet.role(column) in ("sales", "r2")

    def _filled(self, filled: np.ndarray) -> np.ndarray:
        """Return for each exposure itself or, if its cell is empty, one of its obligor's whose cell is not."""
        owner = self.book.loans.obligor
        first = gathered(filled, filled, owner, len(self.book.ids))[0][owner]
        return np.where(filled | (first < 0), np.arange(len(owner)), first)

    def _inherited(self, column: str) -> bool:
        """Whether an exposure's empty cell has another to fall back on. A tape's borrowers have only their loans'."""
        obligors = self.book.sheets["obligors"]
        return obligors.has(column) and not isinstance(obligors, Borrowers)

    def _agreed(self, column: str, values: np.ndarray, filled: np.ndarray) -> np.ndarray:
        """Return for each obligor an exposure that has its value, or -1."""
        book, faults = self.book, Faults()
        first, differs = gathered(values, filled, book.loans.obligor, len(book.ids))

        def origin(loan: int) -> tuple[str, str]:
            sheet, row = book.sheets["exposures"], book.loans.row[loan]
            if row < 0 or not sheet.cell(column, row):
                sheet, row = book.sheets["obligors"], book.loans.obligor[loan]
            return sheet.place(row), quote(sheet.cell(column, row))

        def conflict(loan: int) -> tuple[str, str]:
            owner = book.loans.obligor[loan]
            (here, value), (there, other) = origin(loan), origin(first[owner])
            return here, (
                f"the borrower {quote(book.ids[owner])} has the {column} {value} here, but {other} in {there}. "
                "Give each borrower one."
            )

        faults.add_each(np.flatnonzero(differs), conflict)
        faults.check()
        return first

    def _unknown(self, column: str) -> InputError:
        names = dict.fromkeys(
            name for key, sheet in self.book.sheets.items() if key != "schedules" for name in sheet.names()
        )
        return InputError(f"{quote(column)} is not a column of the obligors or the exposures. {suggest(column, names)}")

    def defined(self, column: str) -> Sequence[str] | None:
        """Return the values that the config defines for a column, in order, if it does."""
        return {"sector": self.sector.names, "rating": self.ratings}.get(fold(column))

    def segmentation(self, column: str) -> Segmentation:
        tag = self.find(column)
        if fold(column) not in ("sector", "rating", "id", "obligor", "exposure"):
            warn_of_spellings(self.book.sheets["obligors"].context, tag.labels.names, "segments", column)
        one_each = self.book.sheets.get("exposures") is None and not self.book.parts
        codes = take(tag.labels.codes, None if one_each or not tag.of_obligors else self.book.loans.obligor)
        seen = np.zeros(len(tag.labels.names) + 1, bool)
        seen[codes] = True
        names = [*tag.labels.names, NO_LABEL]
        used = {names[code] for code in np.flatnonzero(seen)}
        first = [name for name in self.defined(column) or () if name in used and name != NO_LABEL]
        order = [*first, *in_natural_order(list(used - {*first, NO_LABEL})), *used & {NO_LABEL}]
        position = {name: index for index, name in enumerate(order)}
        if order == names[: len(order)] and not seen[-1]:
            return Segmentation(tuple(order), codes)
        places = [position.get(name, 0) for name in names]
        return Segmentation(tuple(order), Labels(names[:-1], codes).spread(places[:-1], places[-1], np.int32))
