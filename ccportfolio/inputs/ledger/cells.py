"""The book's columns by exposure, with each fault traced to its cell."""

from collections.abc import Callable

import numpy as np

from ccportfolio import limits
from ccportfolio.errors import Faults, InputError, counted, quote, suggest
from ccportfolio.inputs.book.arrays import Labels, constant, gathered, slim, take
from ccportfolio.inputs.book.borrowers import Borrowers
from ccportfolio.inputs.book.sheet import Sheet
from ccportfolio.inputs.book.tags import Tags
from ccportfolio.inputs.context import Context, listed
from ccportfolio.inputs.values.units import UNITS, unit_in
from ccportfolio.model import Portfolio
from ccportfolio.model.balances import step_means
from ccportfolio.model.runs import sums


class Cells:
    """``portfolio`` has the book's rows, with the drawn amounts as its EADs. A tape of deals may lack any column."""

    def __init__(self, context: Context, portfolio: Portfolio, tags: Tags) -> None:
        self.context = context
        self.tags = tags
        self.loans = tags.book.loans
        self.size = len(portfolio.exposures)
        self.drawn = step_means(portfolio, portfolio.steps.ead, 0)  # today
        sheets = tags.book.sheets
        self.exposures = sheets["exposures"].within(context) if "exposures" in sheets else None
        self.obligors = None if isinstance(sheets["obligors"], Borrowers) else sheets["obligors"].within(context)
        self.of_deals = self.exposures is not None and self.exposures.key == "deals"

    def sheets_with(self, column: str, *key: str) -> list[Sheet]:
        """Return the tables that have the column, which the config names at ``key``."""
        sheets = [sheet for sheet in (self.exposures, self.obligors) if sheet is not None]
        found = [sheet for sheet in sheets if sheet.has(column)]
        if not (found or self.of_deals):
            names = [name for sheet in sheets for name in sheet.names()]
            problem = f"{quote(column)} is not a column of the obligors or the exposures. {suggest(column, names)}"
            raise self.context.error(key, problem)
        return found

    def labels(self, column: str, *key: str) -> Labels:
        if not self.sheets_with(column, *key):
            return Labels([], constant(-1, self.size, np.int32))
        tag = self.tags.find(column)
        return Labels(tag.labels.names, take(tag.labels.codes, self.loans.obligor if tag.of_obligors else None))

    def amounts(self, column: str, *key: str, fx_rate: np.ndarray) -> np.ndarray:
        """Return an amount for each exposure, in the unit of the EADs. It is NaN where the cell is empty."""
        amounts = np.full(self.size, np.nan)
        for sheet in self.sheets_with(column, *key):
            values = amounts_in(sheet, column)
            if sheet is self.exposures:
                amounts = np.append(values, np.nan)[self.loans.row]
                continue
            shared = self._shared(sheet, column, values, fx_rate)
            problem = f"is given for its obligor in {sheet.table.name} too. Keep one of the two."
            self.refuse((amounts > 0) & (shared > 0), column, problem)
            amounts = np.fmax(amounts, shared)
        return slim(amounts)

    def _shared(self, sheet: Sheet, column: str, by_obligor: np.ndarray, fx_rate: np.ndarray) -> np.ndarray:
        """An obligor's amount goes with the ead in its row. Without one, its exposures share it by their balances."""
        owner = self.loans.obligor
        in_own_row = self.loans.row < 0
        if in_own_row.all():
            return by_obligor[owner]
        has_own_row = np.bincount(owner[in_own_row], minlength=len(sheet)) > 0
        takes_part = in_own_row | ~has_own_row[owner]
        _, other_currency = gathered(fx_rate, takes_part, owner, len(sheet))
        mixed = np.bincount(owner[other_currency], minlength=len(sheet)) > 0
        problem = "cannot be shared among exposures in several currencies. Give it by exposure."
        sheet.refuse_values(mixed & (by_obligor > 0), column, problem)

        weight = self.drawn * takes_part
        weight = np.where(sums(owner, weight, len(sheet))[owner] > 0, weight, takes_part)
        takers = np.bincount(owner[takes_part], minlength=len(sheet))
        sheet.refuse_values((takers == 0) & (by_obligor > 0), column, "has no exposure to go with. Add one with ead 0.")
        if several := int(((takers > 1) & (by_obligor > 0)).sum()):
            sheet.note(
                f"the {column} of {counted(several, 'obligor')} was shared among the exposures by their balances."
            )
        share = weight / sums(owner, weight, len(sheet))[owner]
        return np.where(takes_part, by_obligor[owner] * share, np.nan)

    def values_of(
        self, column: str, labels: Labels, table: dict[str, float], needed: np.ndarray, *key: str
    ) -> np.ndarray:
        """Return the table's value for each exposure's label, or 0. The config has the table at ``key``."""
        values = labels.spread([table.get(name, np.nan) for name in labels.names], np.nan, float)
        lacking = np.flatnonzero(np.isnan(values) & needed)
        codes, first, counts = np.unique(labels.codes[lacking], return_index=True, return_counts=True)

        def fault(index: int) -> tuple[str, str]:
            where = self.place(lacking[first[index]], column)
            rows = f" ({counted(int(counts[index]), 'exposure')})" if counts[index] > 1 else ""
            if codes[index] < 0:
                return where, f"the {column} is empty{rows}. Fill it, or give the table defaults: {{{column}: ...}}."
            label = labels.names[codes[index]]
            remedy = "Add it there, or correct the cell." + f" It has {listed(table, 12)}." * bool(table)
            return where, f"{quote(label)}{rows} has no entry in {'.'.join(key)}. {remedy}"

        faults = Faults()
        faults.add_each(np.arange(len(codes)), fault)
        faults.check()
        return slim(np.nan_to_num(values))

    def _origin(self, exposure: int, column: str) -> tuple[Sheet, int]:
        row = self.loans.row[exposure]
        if self.exposures is not None and row >= 0:
            inherited = self.obligors is not None and self.obligors.has(column) and not self.exposures.cell(column, row)
            if not inherited:
                return self.exposures, row
        assert self.obligors is not None
        return self.obligors, self.loans.obligor[exposure]

    def place(self, exposure: int, column: str) -> str:
        sheet, row = self._origin(exposure, column)
        return sheet.place(row, column)

    def refuse(self, marked: np.ndarray, column: str, problem: str | Callable[[int], str]) -> None:
        """Raise ``InputError`` for the marked exposures, with each message led by the cell."""

        def fault(exposure: int) -> tuple[str, str]:
            sheet, row = self._origin(exposure, column)
            cell = sheet.cell(column, row)
            said = problem(exposure) if callable(problem) else problem
            return sheet.place(row, column), f"{quote(cell) if cell else f'the {column}'} {said}"

        faults = Faults()
        faults.add_each(np.flatnonzero(marked), fault)
        faults.check()


def amounts_in(sheet: Sheet, column: str) -> np.ndarray:
    values = sheet.numbers(column) * _unit_factor(sheet, column)
    negative = values < 0
    if sheet.counts_negatives_as_zero(column) and negative.any():
        count = counted(int(negative.sum()), "negative cell")
        sheet.note(f"{count} of {quote(column)}, {values[negative].sum():,.10g} in all, counted as 0.")
    else:
        floor = sheet.with_key(column, "negative", "zero")
        sheet.refuse_values(negative, column, f"is negative. Write the amount without a sign, or add {floor}.")
    sheet.refuse_values(values > limits.AMOUNT, column, f"is above the limit of {limits.AMOUNT:g}.")
    return np.clip(values, 0, limits.AMOUNT)


def _unit_factor(sheet: Sheet, column: str) -> float:
    """Return what turns the numbers that the sheet gives into the EADs' unit.

    A column is in the unit of the table's ead, unless its own setting or header says otherwise. The EADs are converted
    only by a setting: a unit in their header alone leaves the results in that unit.
    """
    in_ead_header = unit_in(sheet.source("ead") or "", "amount")
    of_results = UNITS[in_ead_header if in_ead_header and not sheet.unit("ead") else "ones"]
    if own := sheet.unit(column):
        if UNITS[own].measures != "amount":
            raise InputError(f"{sheet.setting('columns', column)}: an amount cannot be in {own}. Remove `unit`.")
        return 1 / of_results.times  # the sheet has converted it to ones
    unit = unit_in(sheet.source(column) or "", "amount") or sheet.unit("ead") or in_ead_header or "ones"
    factor = UNITS[unit].times / of_results.times
    if factor != 1:
        setting = sheet.with_key(column, "unit", "ones")
        sheet.note(f"the column {quote(column)} was read in {unit}. If that is wrong, add {setting}, or its unit.")
    return factor
