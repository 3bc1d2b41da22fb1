"""The `returns` section: each exposure's margin less its cost."""

from dataclasses import replace

import numpy as np

from ccportfolio.errors import Faults, quote
from ccportfolio.inputs.book.arrays import constant, slim
from ccportfolio.inputs.book.sheet import Sheet
from ccportfolio.inputs.book.tags import Tags
from ccportfolio.inputs.config.decisions import LARGEST_BARE_RATE, LARGEST_PERCENTAGE, RateColumn, ReturnSettings
from ccportfolio.inputs.context import Context
from ccportfolio.inputs.ledger.cells import Cells
from ccportfolio.inputs.values.units import UNITS, unit_in
from ccportfolio.model import Portfolio
from ccportfolio.model.income import earning_years

_LEAST_LIKELY_MARGIN = 0.001  # where none is above 10 bp, the column's unit has most likely been applied twice
_LARGEST_BARE_CELL = 0.5  # a few weak borrowers may pay more than LARGEST_BARE_RATE, but hardly this much


def likely_unit(bare_numbers: np.ndarray) -> str | None:
    """Return the unit of a column of yearly rates that is too large to hold fractions."""
    sizes = np.abs(bare_numbers[bare_numbers != 0])
    if not sizes.size or (sizes.max() <= _LARGEST_BARE_CELL and np.median(sizes) <= LARGEST_BARE_RATE):
        return None
    return "percent" if sizes.max() <= LARGEST_PERCENTAGE else "bp"


def with_margins(context: Context, spec: ReturnSettings, portfolio: Portfolio, tags: Tags) -> Portfolio:
    cells = Cells(context, portfolio, tags)
    rates = {}
    faults = Faults()
    for key in ("margin", "cost"):
        with faults.collecting():
            rates[key] = _rates(cells, portfolio, key, getattr(spec, key))
    faults.check()
    net_margin = slim(rates["margin"] - rates["cost"])
    if rates["cost"].any() and rates["margin"].any() and (net_margin < 0).all():
        context.warnings.append(f"{context.place('returns', 'cost')}: it is above every margin. Check their units.")
    return replace(portfolio, exposures=replace(portfolio.exposures, net_margin=net_margin))


def _rates(cells: Cells, portfolio: Portfolio, key: str, spec: float | RateColumn) -> np.ndarray:
    """Return a rate for each exposure. Its own cell comes before its obligor's."""
    if not isinstance(spec, RateColumn):
        return constant(spec, cells.size)
    faults_before = len(cells.context.faults)
    rates = np.full(cells.size, np.nan)
    for sheet in cells.sheets_with(spec.column, "returns", key, "column"):
        values = _rates_in(sheet, key, spec)
        rows = cells.loans.row if sheet is cells.exposures else cells.loans.obligor
        rates = np.where(np.isnan(rates), np.append(values, np.nan)[rows], rates)
    is_empty = np.isnan(rates)
    if is_empty.any() and len(cells.context.faults) == faults_before:
        earns = earning_years(portfolio, portfolio.capital.horizon) > 0
        earns &= ~portfolio.in_default[portfolio.exposures.obligor]
        remedy = f"Fill it, or give the table defaults: {{{spec.column}: ...}}."
        cells.refuse(is_empty & earns, spec.column, f"is empty, though there is a balance to earn it on. {remedy}")
    return np.nan_to_num(rates)


def _rates_in(sheet: Sheet, key: str, spec: RateColumn) -> np.ndarray:
    """Return a table's column as fractions. A cell with a percent sign has its own unit, and a default too."""
    column = spec.column
    values = sheet.numbers(column)
    source = sheet.source(column)
    is_bare = sheet.typed(column) & ~sheet.signed(column) if source else np.zeros(len(sheet), bool)
    if not sheet.cell(column, int(np.argmin(sheet.typed(column)))).strip().casefold().endswith(("%", "bp", "bps")):
        is_bare = is_bare | ~sheet.typed(column)  # a default with no sign is in the column's unit
    unit = _unit(sheet, key, spec)
    setting = f"returns.{key}"
    if unit and not sheet.unit(column):  # else the sheet has converted them
        values = np.where(is_bare, UNITS[unit].convert(values), values)

    sizes = np.abs(np.nan_to_num(values))
    if unit is None and (likely := likely_unit(sizes[is_bare])):
        row = int(np.argmax(sizes * is_bare))
        sheet.faults.add(
            sheet.place(row, column),
            f"{quote(sheet.cell(column, row))} would be a {key} of {100 * values[row]:,.6g}% a year. If the column is "
            f"in {likely}, add `unit: {likely}` to {setting}. If it is right, add `unit: fraction`.",
        )
        return values
    read_in = f", when read in {unit}" if unit else ""
    sheet.refuse_values(sizes > 1, column, f"is more than 100% a year{read_in}. Correct it, or the unit of {setting}.")
    if key == "margin" and unit in ("percent", "bp") and 0 < sizes.max(initial=0) < _LEAST_LIKELY_MARGIN:
        sheet.warn(f"in {unit}, no margin of {quote(column)} is above {sizes.max():.4%}. Check the unit of {setting}.")
    return values


def _unit(sheet: Sheet, key: str, spec: RateColumn) -> str | None:
    """Return the unit that the config gives, here or among the table's columns, or else the header."""
    of_table = sheet.unit(spec.column)
    if of_table and (UNITS[of_table].measures != "share" or spec.unit not in (None, of_table)):
        problem = f"the table's `columns` has {quote(spec.column)} in {of_table}. Give the unit here alone."
        raise sheet.context.error(["returns", key], problem)
    if stated := of_table or spec.unit:
        return str(stated)
    header = sheet.source(spec.column) or ""
    unit = unit_in(header, "share")
    if unit:
        sheet.note(f"the header {quote(header)} says {unit}, and was read so. If that is wrong, set its `unit`.")
    return unit
