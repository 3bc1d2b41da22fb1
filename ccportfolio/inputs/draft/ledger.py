"""The keys of a drafted config that read the ledger: currencies, commitments, collateral, provisions and the like."""

import re
from collections.abc import Iterator

import numpy as np

from ccportfolio.errors import counted, quote
from ccportfolio.inputs.book.arrays import in_natural_order
from ccportfolio.inputs.book.columns import bare_header
from ccportfolio.inputs.book.roles import LIMIT
from ccportfolio.inputs.config.validate import FILL_IN
from ccportfolio.inputs.context import listed
from ccportfolio.inputs.draft.choices import Choices
from ccportfolio.inputs.draft.lines import as_yaml, noted
from ccportfolio.inputs.margins import likely_unit
from ccportfolio.inputs.values.units import unit_in

# The haircut and the LGD of Basel's foundation approach (CRE32.11), by the words for each type.
_FOUNDATION_TYPES = {
    r"cash|deposits?": ("0", "0"),
    r"property|real estate|mortgage|residential|receivables?": ("40%", "20%"),
    r"equipment|machinery|vehicles?|physical": ("40%", "25%"),
}


class LedgerSections:
    def __init__(self, choices: Choices) -> None:
        self.choices = choices
        self.header = choices.header

    def column_settings(self) -> Iterator[str]:
        """Yield the lines under the table's `columns` that these keys need."""
        for header in filter(None, map(self.header, ("undrawn", "collateral"))):
            if negative := int((self.choices.contents(header).numbers < 0).sum()):
                yield noted(f"  {as_yaml(header)}: {{negative: zero}}", f"GUESS: {counted(negative, 'cell')} below 0")
        for header in filter(None, map(self.header, ("ccf", "cover"))):
            if self.choices.contents(header).bare_numbers.max(initial=0) > 1:
                yield noted(f"  {as_yaml(header)}: {{unit: percent}}", "GUESS: it has cells above 1")

    def lines(self) -> Iterator[str]:
        lines = [
            *self._names(),
            *self._fx(),
            *self._commitments(),
            *self._collateral(),
            *self._guarantees(),
            *self._defaulted(),
            *self._returns(),
        ]
        yield from [*lines, ""] if lines else []

    def _names(self) -> Iterator[str]:
        if header := self.header("borrower_name"):
            yield noted(f"names: {{column: {as_yaml(header)}}}", "GUESS: shown beside the ids")

    def _fx(self) -> Iterator[str]:
        if not (header := self.header("currency")):
            return
        labels = self.choices.contents(header).labels
        own = labels.names[np.bincount(labels.codes + 1)[1:].argmax()]
        yield noted(f"currency: {as_yaml(own)}", "GUESS: that of most loans")
        yield noted("fx:", "GUESS. Remove it if the amounts are converted already")
        yield f"  column: {as_yaml(header)}"
        yield noted("  rates:", "or a file with the columns currency and rate")
        for name in in_natural_order([name for name in labels.names if name != own]):
            yield noted(f"    {as_yaml(name)}: {FILL_IN}", f"{FILL_IN} the {own} for one {name}")

    def _commitments(self) -> Iterator[str]:
        if not (header := self.header("undrawn")):
            return
        key = "limit" if re.fullmatch(LIMIT, bare_header(header, "ead")) else "undrawn"
        yield noted("commitments:", "GUESS. Remove it if the ead allows for what may still be drawn")
        yield f"  {key}: {as_yaml(header)}"
        if ccf := self.header("ccf"):
            yield noted(f"  ccf: {{column: {as_yaml(ccf)}}}", "GUESS")
        else:
            yield noted("  ccf: 75%", "ASSUMED share of the undrawn amount that is drawn before a default")

    def _collateral(self) -> Iterator[str]:
        if not (header := self.header("collateral")):
            return
        kinds = self.header("collateral_type")
        own_lgd = self.header("lgd") or self.header("recovery")
        if own_lgd and "unsecured" in own_lgd.casefold():
            own_lgd = None
        allowed = f". Remove it if {quote(own_lgd)} allows for the collateral" if own_lgd else ""
        yield noted("collateral:", f"GUESS{allowed}")
        yield f"  value: {as_yaml(header)}"
        names = [bare_header(header, "ead").removesuffix(" value")]
        if kinds:
            yield f"  type: {as_yaml(kinds)}"
            labels = self.choices.contents(kinds).labels
            valued = np.unique(labels.codes[self.choices.contents(header).numbers > 0])
            names = in_natural_order([labels.names[code] for code in valued if code >= 0])
        yield "  types:"
        for name in names:
            usual = [terms for words, terms in _FOUNDATION_TYPES.items() if re.search(rf"(?i)\b(?:{words})\b", name)]
            if (
                usual and not own_lgd
            ):  # an LGD of the lender's own may count the collateral already, so the user must say
                haircut, lgd = usual[0]
                remark = "ASSUMED, as in Basel's foundation approach"
            else:
                haircut = lgd = FILL_IN
                example = "; Basel's foundation approach has {} and {}".format(*usual[0]) if usual else ""
                remark = f"{FILL_IN} the haircut, and the LGD of the secured part{example}"
            yield noted(f"    {as_yaml(name)}: {{haircut: {haircut}, lgd: {lgd}}}", remark)

    def _guarantees(self) -> Iterator[str]:
        header = self.header("guarantor")
        borrower = self.header("obligor")
        if not (header and borrower):
            return
        yield noted("guarantees:", "GUESS. Remove it if the pd or the lgd allows for them")
        yield f"  guarantor: {as_yaml(header)}"
        if cover := self.header("cover"):
            yield noted(f"  share: {{column: {as_yaml(cover)}}}", "GUESS")
        else:
            yield noted("  share: 100%", "ASSUMED share of the loss that the guarantor pays")
        borrowers = set(self.choices.contents(borrower).labels.names)
        if outside := [name for name in self.choices.contents(header).labels.names if name not in borrowers]:
            remark = (
                f"{FILL_IN} a file with the id, sector and rating or pd of {listed(outside)}, not among the borrowers"
            )
            yield noted(f"counterparties: {FILL_IN}", remark)

    def _defaulted(self) -> Iterator[str]:
        if header := self.header("provision"):
            remark = "GUESS: borrowers with a PD of 1 are set against it, and not simulated"
            yield noted(f"defaulted: {{provision: {as_yaml(header)}}}", remark)

    def _returns(self) -> Iterator[str]:
        if not (header := self.header("margin")):
            return
        column = self.choices.contents(header)
        largest = np.abs(column.bare_numbers).max(initial=0)
        unit = unit_in(header, "share")
        remark = "GUESS: over the cost of funding"
        if unit is None and (unit := likely_unit(column.bare_numbers)):
            remark += f"; in {unit}, as it has cells up to {largest:g}"
        setting = f"returns: {{margin: {{column: {as_yaml(header)}{f', unit: {unit}' if unit else ''}}}}}"
        if empty := len(self.choices.table) - column.filled:
            yield noted(f"# {setting}", f"to use it, fill its {counted(empty, 'empty cell')}, or give a default")
        else:
            yield noted(setting, f"{remark}. Add cost: 0.3%, or your own")
