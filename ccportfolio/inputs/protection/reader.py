"""Reading the book's guarantees and hedges, and warning of protection that is worth less than it seems."""

from dataclasses import replace

import numpy as np

from ccportfolio.errors import counted, quote
from ccportfolio.inputs.book.tags import Tags
from ccportfolio.inputs.context import Context
from ccportfolio.inputs.ledger.cells import Cells
from ccportfolio.inputs.protection.guarantees import read_guarantees
from ccportfolio.inputs.protection.hedges import read_hedges
from ccportfolio.model.portfolio import NOBODY, Portfolio
from ccportfolio.model.protection import pairs, parties, share_a_group
from ccportfolio.model.warning_codes import CodedWarning


def with_protection(context: Context, portfolio: Portfolio, tags: Tags) -> Portfolio:
    """The portfolio must have its groups. Faults go to the context."""
    config = context.config
    faults_before = len(context.faults)
    if config.guarantees:
        with context.faults.collecting():
            guarantees = read_guarantees(Cells(context, portfolio, tags), config.guarantees, portfolio.obligors)
            portfolio = replace(portfolio, guarantees=guarantees)
    if config.hedges:
        with context.faults.collecting():
            hedges = read_hedges(context, config.hedges, portfolio.obligors, portfolio.horizons[-1])
            portfolio = replace(portfolio, hedges=hedges)
    if config.given("guarantees", "hedges", "counterparties") and len(context.faults) == faults_before:
        warn_of_weak_protection(context, portfolio)
        _note_idle_counterparties(context, portfolio, tags)
    return portfolio


def warn_of_weak_protection(context: Context, portfolio: Portfolio) -> None:
    covered, protector = pairs(portfolio)
    ids = portfolio.obligors.id
    in_default = portfolio.in_default
    named = protector != NOBODY

    def warn(marked: np.ndarray, code: str, problem: str) -> None:
        if marked.any():
            first = int(marked.argmax())
            count = counted(len(np.unique(covered[marked])), "obligor")
            example = f"{quote(ids[protector[first]])} for {quote(ids[covered[first]])}"
            text = f"The guarantor or seller of {count}, such as {example}, {problem}"
            context.warnings.append(CodedWarning(text, code))

    in_its_group = "is in the borrower's own group. It tends to default with the borrower, and then pays nothing."
    warn(named & share_a_group(portfolio, covered, protector), "protector_in_group", in_its_group)
    warn(named & in_default[protector], "protector_in_default", "is in default, and pays nothing.")
    if context.config.defaulted is not None and (apart := np.unique(covered[in_default[covered]])).size:
        context.adjustments.append(
            f"The loss of the obligors in default is stated before the guarantees or hedges of {len(apart):,} of them."
        )


def _note_idle_counterparties(context: Context, portfolio: Portfolio, tags: Tags) -> None:
    sheet = tags.book.sheets.get("counterparties")
    if sheet is None:
        return
    idle = ~parties(portfolio)[len(portfolio.obligors) - len(sheet) :]
    if idle.any():
        sheet.within(context).note(f"no guarantee or hedge of the book names {int(idle.sum()):,} of its rows.")
