"""The table `hedges`: protection that is bought on an obligor, such as credit default swaps."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from ccportfolio.errors import Faults, counted, quote, suggest
from ccportfolio.inputs.book.amounts import gives_lgd, read_lgd
from ccportfolio.inputs.book.arrays import positions
from ccportfolio.inputs.book.doubts import warn_of_odd_values
from ccportfolio.inputs.book.selection import read_sheet
from ccportfolio.inputs.book.sheet import Sheet
from ccportfolio.inputs.config.sources import BookTable
from ccportfolio.inputs.context import Context
from ccportfolio.inputs.ledger.cells import amounts_in
from ccportfolio.inputs.ledger.currencies import fx_rates
from ccportfolio.inputs.protection.names import IS_A_POOL, unknown
from ccportfolio.model.portfolio import NOBODY, Hedges, Obligors

COLUMNS = ("id", "obligor", "notional", "lgd", "seller", "start", "maturity")
FIXED_LGD = "is a distribution, and a hedge pays a fixed share. Write one number."


def read_hedges(outer: Context, spec: BookTable, obligors: Obligors, last_horizon: float) -> Hedges | None:
    context = replace(outer, faults=Faults())
    sheet = read_sheet(context, "hedges", spec, COLUMNS)
    if not len(sheet):
        return None
    sheet.require("obligor")
    sheet.require("notional")
    sheet.require("lgd", ~gives_lgd(sheet), ", or give defaults: {lgd: ...}")
    context.faults.check()

    lgd = read_lgd(sheet)
    sheet.refuse_values(lgd.family != 0, "lgd", FIXED_LGD)
    obligor = rows_named(sheet, "obligor", obligors.id)
    fx_rate = _fx_rates(sheet)
    hedges = Hedges(
        id=sheet.ids(),
        obligor=obligor,
        seller=sellers(sheet, obligor, obligors),
        notional=amounts_in(sheet, "notional") * fx_rate,
        fx_rate=fx_rate,
        lgd=lgd.a,
        start=sheet.times("start", 0.0),
        maturity=sheet.times("maturity", np.inf),
    )
    warn_of_odd_values(sheet, "maturity", hedges.maturity)
    too_late = sheet.given("start") & (hedges.start > hedges.maturity)
    sheet.refuse_values(too_late, "start", "is after the maturity. Correct one of them.")
    context.faults.check()
    _warn_of_idle_hedges(sheet, hedges, last_horizon)
    _warn_of_doubtful_columns(sheet)
    return hedges


def rows_named(sheet: Sheet, column: str, ids: pa.Array, among: np.ndarray | bool = True) -> np.ndarray:
    """Return the obligor that each of the marked rows names in a column, or NOBODY for an empty cell."""
    rows = np.where(among, positions(sheet.text(column), ids), NOBODY).astype(np.int32)
    sheet.refuse_values(
        (rows < 0) & sheet.given(column) & among, column, lambda row: unknown(sheet.cell(column, row), ids)
    )
    return rows


def sellers(sheet: Sheet, hedged: np.ndarray, obligors: Obligors, among: np.ndarray | bool = True) -> np.ndarray:
    seller = rows_named(sheet, "seller", obligors.id, among)
    named = seller != NOBODY
    itself = "is the hedged name itself, which cannot pay on its own default. Name another obligor."
    sheet.refuse_values(named & (seller == hedged), "seller", itself)
    sheet.refuse_values(named & (obligors.count[seller] > 1), "seller", IS_A_POOL)
    return seller


def _fx_rates(sheet: Sheet) -> np.ndarray:
    """The book's column of currencies serves for hedges too, if their table has it."""
    context = sheet.context
    spec = context.config.fx
    if spec is None:
        return np.ones(len(sheet))
    column = next(filter(sheet.has, (spec.column, "currency")), None)
    if column is None:
        sheet.note(f"it has no column {quote(spec.column)}, so the notionals are in the book's currency.")
        return np.ones(len(sheet))
    rates = fx_rates(context, spec)
    sheet.require(column)
    labels = sheet.labels(column)
    rate = labels.spread([rates.get(name, np.nan) for name in labels.names], 1.0, float)

    def problem(row: int) -> str:
        return f"has no entry in fx.rates. Add it there, or correct the cell. {suggest(sheet.cell(column, row), rates)}"

    sheet.refuse_values(np.isnan(rate), column, problem)
    return rate


def _warn_of_idle_hedges(sheet: Sheet, hedges: Hedges, last_horizon: float) -> None:
    causes = {
        "ended by today": hedges.maturity <= 0,
        "a start at the last horizon or later": hedges.start >= last_horizon,
        "a notional or an lgd of 0": hedges.notional * hedges.lgd == 0,
    }
    for cause, idle in causes.items():
        if idle.any():
            sheet.warn(
                f"{counted(int(idle.sum()), 'hedge')}, such as {quote(hedges.id[int(idle.argmax())])}, "
                f"had {cause}, and can pay nothing."
            )


def _warn_of_doubtful_columns(sheet: Sheet) -> None:
    """An optional column under another name would make every hedge look better than it is."""
    doubts = {
        "seller": (("counterpart", "sell", "dealer", "provider"), "every hedge always pays"),
        "maturity": (("matur", "expir", "end"), "no hedge ever ends"),
    }
    for ours, (stems, cost) in doubts.items():
        if sheet.has(ours) or sheet.maps(ours):
            continue
        for header in sheet.unused():
            if any(word.startswith(stems) for word in header.casefold().replace("_", " ").split()):
                sheet.warn(f"the column {quote(header)} is not read, so {cost}. Add columns: {{{ours}: {header}}}.")
