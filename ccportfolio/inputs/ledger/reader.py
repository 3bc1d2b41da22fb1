"""The sections `fx`, `commitments`, `collateral` and `defaulted`, as the portfolio's ledger."""

from dataclasses import replace

import numpy as np

from ccportfolio.errors import Faults, counted, quote
from ccportfolio.inputs.book.amounts import refuse_outside
from ccportfolio.inputs.book.arrays import constant, slim
from ccportfolio.inputs.book.tags import Tags
from ccportfolio.inputs.config.ledger import CcfColumn, CollateralSettings, CommitmentSettings
from ccportfolio.inputs.context import Context
from ccportfolio.inputs.ledger.cells import Cells
from ccportfolio.inputs.ledger.currencies import read_currencies
from ccportfolio.model import Ledger, Portfolio
from ccportfolio.model.balances import step_means
from ccportfolio.model.ledger import ledger_of, with_ledger

LEDGER_KEYS = ("fx", "commitments", "collateral", "defaulted")


def read_ledger(context: Context, portfolio: Portfolio, tags: Tags) -> Portfolio:
    """Take the portfolio's EADs as the drawn amounts, and return it with the EADs and LGDs that the ledger gives."""
    config = context.config
    if not config.given(*LEDGER_KEYS):
        return portfolio
    cells = Cells(context, portfolio, tags)
    columns = ledger_of(replace(portfolio, ledger=None)).columns
    faults = Faults()  # each section is read though another has faults, so that all are reported at once
    if config.fx:
        with faults.collecting():
            currency, fx_rate = read_currencies(cells, config.fx)
            columns = replace(columns, currency=currency, fx_rate=fx_rate)
    if config.commitments:
        with faults.collecting():
            undrawn = _undrawn(cells, config.commitments, columns.fx_rate)
            columns = replace(columns, undrawn=undrawn, ccf=_ccf(cells, config.commitments.ccf, needed=undrawn > 0))
    if config.collateral:
        with faults.collecting():
            collateral, lgd = _collateral(cells, config.collateral, columns.fx_rate)
            columns = replace(columns, collateral=collateral, collateral_lgd=lgd)
    if config.defaulted and config.defaulted.provision:
        with faults.collecting():
            provision = cells.amounts(config.defaulted.provision, "defaulted", "provision", fx_rate=columns.fx_rate)
            columns = replace(columns, provision=slim(np.nan_to_num(provision)))
    faults.check()
    portfolio = with_ledger(portfolio, Ledger(drawn=portfolio.steps.ead, columns=columns))
    _warn_of_harmful_collateral(context, portfolio)
    return portfolio


def _undrawn(cells: Cells, spec: CommitmentSettings, fx_rate: np.ndarray) -> np.ndarray:
    if spec.undrawn:
        return slim(np.nan_to_num(cells.amounts(spec.undrawn, "commitments", "undrawn", fx_rate=fx_rate)))
    assert spec.limit
    limit = cells.amounts(spec.limit, "commitments", "limit", fx_rate=fx_rate)
    if over := int(((limit > 0) & (cells.drawn > limit)).sum()):
        cells.context.adjustments.append(
            f"The balance of {counted(over, 'exposure')} is above the limit. It counts in full, with nothing undrawn."
        )
    return slim(np.fmax(limit - cells.drawn, 0))


def _ccf(cells: Cells, spec: float | CcfColumn, needed: np.ndarray) -> np.ndarray:
    if not isinstance(spec, CcfColumn):
        return constant(spec, cells.size)
    key = ("commitments", "ccf")
    if spec.values:
        labels = cells.labels(spec.column, *key, "column")
        by_label = {label: ccf for label, ccf in spec.values.items() if ccf is not None}
        return cells.values_of(spec.column, labels, by_label, needed, *key, "values")
    sheets = cells.sheets_with(spec.column, *key, "column")
    faults_before = len(cells.context.faults)
    for sheet in sheets:
        refuse_outside(sheet, spec.column, sheet.numbers(spec.column), 0, "a CCF")
    if len(cells.context.faults) > faults_before:
        return constant(0, cells.size)
    ccf = cells.tags.numbers(spec.column, by="exposure") if sheets else constant(np.nan, cells.size)
    remedy = f"Fill it, or give the table defaults: {{{spec.column}: ...}}."
    cells.refuse(np.isnan(ccf) & needed, spec.column, f"is empty, though there is an undrawn amount. {remedy}")
    return slim(np.nan_to_num(ccf))


def _collateral(cells: Cells, spec: CollateralSettings, fx_rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each exposure's collateral after its haircut, and the LGD of the part that it secures."""
    written = cells.amounts(spec.value, "collateral", "value", fx_rate=fx_rate)
    value = np.nan_to_num(written)
    types = spec.defined
    if spec.type is None:
        (only,) = types.values()
        return slim(value * (1 - only.haircut)), constant(only.lgd, cells.size)

    labels = cells.labels(spec.type, "collateral", "type")
    haircuts = {name: kind.haircut for name, kind in types.items()}
    lgds = {name: kind.lgd for name, kind in types.items()}
    haircut = cells.values_of(spec.type, labels, haircuts, value > 0, "collateral", "types")
    lgd = cells.values_of(spec.type, labels, lgds, value > 0, "collateral", "types")
    unvalued = np.isnan(written) & (labels.recoded(list(types)) >= 0) & (haircut < 1)
    if unvalued.any():
        cells.context.warnings.append(
            f"{cells.place(int(unvalued.argmax()), spec.value)}: the collateral has a type but no value, so it counts "
            f"for nothing ({counted(int(unvalued.sum()), 'exposure')}). Fill the cell, with 0 if that is meant."
        )
    return slim(value * (1 - haircut)), lgd


def _warn_of_harmful_collateral(context: Context, portfolio: Portfolio) -> None:
    """An own LGD below the collateral's has most likely allowed for the collateral already."""
    columns = ledger_of(portfolio).columns
    if not columns.collateral.any():
        return
    own_lgd = step_means(portfolio, portfolio.steps.lgd, 0)
    owing = step_means(portfolio, portfolio.steps.ead, 0) > 0
    harmed = owing & (columns.collateral > 0) & (columns.collateral_lgd > own_lgd)
    if harmed.any():
        row = int(harmed.argmax())
        context.warnings.append(
            f"Collateral raises the LGD of {counted(int(harmed.sum()), 'exposure')}: "
            f"{quote(portfolio.exposure_ids[row])} has its own LGD of {own_lgd[row]:.1%}, and "
            f"{columns.collateral_lgd[row]:.1%} where it is secured. Give the unsecured LGD as `lgd`."
        )
