"""From the tables that were read to the EAD that was simulated, with every adjustment and warning."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from ccportfolio.charts.numbers import fixed
from ccportfolio.report.blocks import Block, Notes, Section, TableBlock
from ccportfolio.report.tables import Column, Table, counts, names, numbers
from ccportfolio.report.view import RunView
from ccportfolio.results.reconciliation import EadStep, in_cents

RECONCILED = "The amount used is that read, less those dropped and floored. A floored row is still used."
TO_EAD = "A currency's amount is what is drawn in that currency. The undrawn amount is converted, and before the CCF."


class Line(NamedTuple):
    table: str
    source: str
    line: str
    rows: int
    amount: float


def _or_nan(amount: float | None) -> float:
    return math.nan if amount is None else amount


def _parts(table: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    yield "Read", table["read"]
    for part in table["dropped"]:
        yield f"Dropped by {part['cause']}", part
    if table["floored"]["rows"]:
        yield "Negative, floored at 0", table["floored"]
    yield "Used", table["used"]


def reconciliation(view: RunView) -> list[Line]:
    """Account for the rows and the amount of each table of the book."""
    return [
        Line(table["table"], table["source"], line, part["rows"], _or_nan(part["amount"]))
        for table in view.run.get("reconciliation", [])
        for line, part in _parts(table)
    ]


def _in_cents(head: str, amounts: list[float], unit: str) -> Column:
    return numbers(head, amounts, lambda amount: fixed(amount, 2), unit)


def _table_name(line: Line) -> str:
    if line.line != "Read":
        return ""
    return line.table if line.source == line.table else f"{line.table}: {line.source}"


def reconciliation_table(view: RunView) -> Table:
    lines = reconciliation(view)
    unit = "as written" if view.run["config"].get("fx") else view.currency
    columns = [
        names("Table", map(_table_name, lines)),
        names("Rows that were", [line.line for line in lines], "tag"),
        counts("Rows", [line.rows for line in lines]),
        _in_cents("Amount", [line.amount for line in lines], unit),
    ]
    used = [index for index, line in enumerate(lines) if line.line == "Used"]
    all_used = len(lines) == 2 * len(used)
    return Table(columns, "" if all_used else RECONCILED, stressed_rows=used)


def steps_to_ead(view: RunView) -> list[EadStep]:
    return in_cents(view.run.get("ead_reconciliation", []))


def steps_table(view: RunView) -> Table:
    steps = steps_to_ead(view)

    def amounts(head: str, values: list[float | None]) -> Column:
        return numbers(head, map(_or_nan, values), lambda amount: "" if math.isnan(amount) else fixed(amount, 2))

    columns = [
        names("Step", [step.step for step in steps]),
        counts("Exposures", [step.rows for step in steps]),
        amounts("Amount", [step.amount for step in steps]),
        amounts("Change", [step.change for step in steps]),
        amounts("Total", [step.total for step in steps]),
    ]
    return Table(columns, TO_EAD, stressed_rows=[len(steps) - 1])


def _blocks(view: RunView) -> Iterator[Block]:
    if view.run.get("reconciliation"):
        lead = "Each row is counted once. The amount is the exposure as written, in full units."
        yield TableBlock(reconciliation_table(view), "The rows read and used", lead, id="reconciliation")
    if steps_to_ead(view):
        in_currency = f", in {view.currency}" if view.currency else ""
        lead = f"The changes add up to the EAD that was simulated{in_currency}."
        yield TableBlock(steps_table(view), "From the ledger to the EAD", lead, id="ledger")
    if view.run["adjustments"]:
        yield Notes(view.run["adjustments"], "Adjustments made to the input", id="adjustments")


SECTION = Section("input", "Reconciliation", _blocks)
