"""The loans that are already in default, against their provisions."""

from collections.abc import Iterator

import numpy as np

from ccportfolio.report.blocks import Block, Section, TableBlock, Text
from ccportfolio.report.tables import PERCENT, Scale, Table, names
from ccportfolio.report.view import RunView, counted, ratio

FIGURES = {"ead": "Exposure", "loss": "Expected loss", "provision": "Provisions", "shortfall": "Shortfall"}


def _highlight(view: RunView) -> str:
    defaulted = view.run.get("defaulted")
    if not (defaulted and defaulted["obligors"]):
        return ""
    obligors = counted(defaulted["obligors"], "obligor")
    text = (
        f"Apart from the capital, {view.money(defaulted['ead'], 0)} is owed by {obligors} in default, "
        f"of which {view.money(defaulted['loss'], 0)} is expected to be lost."
    )
    if not defaulted["provision"]:
        return f"{text} No provisions were given."
    gap = view.money(abs(defaulted["shortfall"]), 0)
    if defaulted["shortfall"] > 0:
        return f"{text} Provisions fall {gap} short of that."
    return f"{text} Provisions cover that, with {gap} to spare."


def amounts(view: RunView) -> dict[str, float]:
    """Return the totals by their names, or none if no obligor was set apart."""
    defaulted = dict(view.run.get("defaulted") or {})
    if not defaulted.get("obligors"):
        return {}
    return {name: float(defaulted[key]) for key, name in FIGURES.items()}


def _blocks(view: RunView) -> Iterator[Block]:
    totals = amounts(view)
    if not totals:
        return
    values = np.array(list(totals.values()))
    columns = [
        names("In default", totals, "label"),
        Scale.of(view.currency, values).column("Amount", values),
        PERCENT.column("Of their exposure", ratio(values, totals["Exposure"])),
    ]
    note = "The loss is EAD times the mean LGD, after collateral. A negative shortfall is a surplus."
    yield Text(f"{_highlight(view)} These obligors are in no other figure of this report.")
    yield TableBlock(Table(columns, note, stressed_rows=[len(values) - 1]), id="provisions")


SECTION = Section("defaulted", "In default", _blocks, highlight=_highlight)
