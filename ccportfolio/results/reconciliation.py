"""The steps from the ledger's amounts to the EAD, as `check`, the report and the workbook show them."""

from collections.abc import Iterable
from typing import Any, NamedTuple


class EadStep(NamedTuple):
    step: str
    rows: int
    amount: float | None  # what the change was worked out from
    change: float | None
    total: float


def in_cents(steps: Iterable[dict[str, Any]]) -> list[EadStep]:
    """Round the running totals, and take each change as their difference, so that the changes shown add up."""
    lines = []
    before = 0.0
    for step in steps:
        total = round(step["total"], 2)
        change = None if step["change"] is None else round(total - before, 2)
        lines.append(EadStep(step["step"], step["rows"], step["amount"], change, total))
        before = total
    return lines
