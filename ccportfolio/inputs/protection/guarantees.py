"""The `guarantees` section: each exposure's guarantor, and the share of the loss that it pays."""

import numpy as np
import pyarrow as pa

from ccportfolio.errors import counted, quote
from ccportfolio.inputs.book.amounts import refuse_outside
from ccportfolio.inputs.book.arrays import Labels, constant, positions, slim
from ccportfolio.inputs.config.protection import GuaranteeSettings, ShareColumn
from ccportfolio.inputs.context import listed
from ccportfolio.inputs.ledger.cells import Cells
from ccportfolio.inputs.protection.names import IS_A_POOL, unknown
from ccportfolio.inputs.values.words import is_null
from ccportfolio.model.portfolio import NOBODY, Guarantees, Obligors


def read_guarantees(cells: Cells, spec: GuaranteeSettings, obligors: Obligors) -> Guarantees:
    """A guarantor may be any of the ``obligors``, whose first rows are the borrowers of the ``cells``."""
    column = spec.guarantor
    labels = _without_null_words(cells, column, cells.labels(column, "guarantees", "guarantor"), obligors.id)
    rows = positions(pa.array(labels.names, pa.string()), obligors.id)
    guarantor = labels.spread(rows.tolist(), NOBODY, np.int32)
    named = labels.codes >= 0

    cells.refuse(
        named & (guarantor == NOBODY), column, lambda row: unknown(labels.names[labels.codes[row]], obligors.id)
    )
    itself = "is the borrower itself, which cannot guarantee its own loan. Empty the cell, or name another obligor."
    cells.refuse(guarantor == cells.loans.obligor, column, itself)
    cells.refuse(named & (obligors.count[guarantor] > 1), column, IS_A_POOL)
    if not (named.any() or cells.of_deals):
        cells.context.warnings.append(
            f"The column {quote(column)} names no guarantor, so `guarantees` changes nothing."
        )
    return Guarantees(guarantor=guarantor, share=_shares(cells, spec, named))


def _without_null_words(cells: Cells, column: str, labels: Labels, ids: pa.Array) -> Labels:
    nulls = [name for name in labels.names if is_null(name) and positions(pa.array([name]), ids)[0] < 0]
    if not nulls:
        return labels
    cells.context.adjustments.append(f"{listed(nulls)} in the column {quote(column)} was read as no guarantor.")
    names = [name for name in labels.names if name not in nulls]
    return Labels(names, labels.recoded(names))


def _shares(cells: Cells, spec: GuaranteeSettings, named: np.ndarray) -> np.ndarray:
    if not isinstance(spec.share, ShareColumn):
        return constant(spec.share, cells.size)
    column = spec.share.column
    sheets = cells.sheets_with(column, "guarantees", "share", "column")
    faults_before = len(cells.context.faults)
    for sheet in sheets:
        refuse_outside(sheet, column, sheet.numbers(column), 0, "a share")
    if len(cells.context.faults) > faults_before:
        return constant(0, cells.size)

    share = cells.tags.numbers(column, by="exposure") if sheets else constant(np.nan, cells.size)
    remedy = f"Fill it, or give the table defaults: {{{column}: 100%}}."
    cells.refuse(named & np.isnan(share), column, f"is empty, though the exposure has a guarantor. {remedy}")
    idle = ~named & (share > 0)
    if idle.any() and np.isnan(share[~named]).any():  # else the column has a share in every row
        cells.context.warnings.append(
            f"{cells.place(int(idle.argmax()), column)}: there is a share but no guarantor, so nobody pays it "
            f"({counted(int(idle.sum()), 'exposure')}). Fill the column {quote(spec.guarantor)}, or empty the share."
        )
    return slim(np.nan_to_num(share))
