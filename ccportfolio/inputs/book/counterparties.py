"""The table `counterparties`: guarantors, sellers and hedged names that borrow nothing."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ccportfolio.inputs.book.amounts import read_lgd, read_pds, with_default_pd
from ccportfolio.inputs.book.arrays import positions
from ccportfolio.inputs.book.selection import read_sheet
from ccportfolio.inputs.book.sheet import Sheet
from ccportfolio.inputs.config.sources import BookTable
from ccportfolio.inputs.context import Context

COLUMNS = ("id", "sector", "rating", "pd")


class Counterparties(NamedTuple):
    sheet: Sheet
    ids: pa.Array
    pd: np.ndarray


def read_counterparties(context: Context, spec: BookTable, borrowers: pa.Array) -> Counterparties | None:
    """Faults in its cells go to the context."""
    sheet = read_sheet(context, "counterparties", spec, COLUMNS)
    if not len(sheet):
        return None
    if not sheet.has("id"):
        raise sheet.missing("id", ", since guarantees and hedges refer to it")
    ids = sheet.ids()
    twice = "is a borrower too. A borrower can guarantee and sell hedges as it stands, so remove this row."
    sheet.refuse_values(positions(ids, borrowers) >= 0, "id", twice)
    if sheet.source("ead"):
        lends = "is an exposure, and this table is for those who borrow nothing. Move the row to the book."
        sheet.refuse_values(sheet.numbers("ead") > 0, "ead", lends)
    if sheet.source("count"):
        sheet.refuse_values(sheet.numbers("count") > 1, "count", "is above 1. Give each counterparty its own row.")
    return Counterparties(sheet, ids, with_default_pd(sheet, read_pds(sheet, read_lgd(sheet))))
