"""The `names` section: what each borrower is called."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.errors import counted, quote
from ccportfolio.inputs.book.arrays import gathered
from ccportfolio.inputs.book.tags import Tags
from ccportfolio.inputs.context import Context
from ccportfolio.inputs.ledger.cells import Cells
from ccportfolio.model import Portfolio


def with_names(context: Context, column: str, portfolio: Portfolio, tags: Tags) -> Portfolio:
    """A name changes no figure, so a borrower whose loans spell it in two ways takes the first."""
    cells = Cells(context, portfolio, tags)
    sheet = cells.sheets_with(column, "names", "column")[-1]
    names = sheet.text(column)
    if sheet is cells.exposures:
        encoded = pc.dictionary_encode(names)
        codes = np.append(pc.fill_null(encoded.indices, -1).to_numpy(), -1)[cells.loans.row]
        first, differs = gathered(codes, codes >= 0, cells.loans.obligor, len(portfolio.obligors))
        names = encoded.dictionary.take(pa.array(codes[first], mask=first < 0))
        if differs.any():
            torn = np.unique(cells.loans.obligor[differs])
            sheet.warn(
                f"the column {quote(column)} has several names for {counted(len(torn), 'borrower')}, such as "
                f"{quote(portfolio.obligors.id[torn[0]])}. The first is shown. Check that the ids are right."
            )
    parts = [names[: tags.book.borrowers]]
    if counterparties := tags.book.sheets.get("counterparties"):
        parts.append(counterparties.text(column).cast(names.type))
    names = pa.concat_arrays(parts)  # a copy, since a frame's own would outlive the loading
    return replace(portfolio, obligors=replace(portfolio.obligors, name=names))
