"""Breaches, failed checks and warnings."""

from collections.abc import Iterator

from ccportfolio.report import annex, checks
from ccportfolio.report.blocks import Block, Notes, Section, Text
from ccportfolio.report.view import RunView, counted

_MOST_BREACHES = 3
_MOST_WARNINGS = 3


def breaches(view: RunView) -> list[str]:
    found = []
    available = view.rule.available
    if available and view.capital.value > available:
        excess = view.money(view.capital.value - available, view.capital.stderr)
        found.append(f"Capital exceeds the {view.money(available, 0)} that is available, by {excess}.")
    found += [f"A gate failed: {gate['text']}" for gate in view.run.get("gates", []) if not gate["passed"]]
    return [*found, *annex.breaches(view)]


def _cautions(view: RunView) -> list[str]:
    """The warnings about the book's own figures come before those about a stress or a deal."""
    failed = [f"{check.name}: {check.finding}" for check in checks.checks(view) if check.passed is False]
    return failed + [warning for warnings in checks.warnings(view).values() for warning in warnings]


def _title(title: str, count: int, shown: int) -> str:
    return title if count <= shown else f"{title}: {shown} of {count:,}. The annex has them all."


def _all_clear(view: RunView, any_breach: bool, any_caution: bool) -> Iterator[str]:
    gates = view.run.get("gates", [])
    if view.has("limits") and not any_breach:
        yield "No limit is breached."
    if gates and all(gate["passed"] for gate in gates):
        yield "The run passed every gate."
    if not any_caution:
        yield "The run raised no warning."
    if adjustments := view.run["adjustments"]:
        yield f"The annex lists {counted(len(adjustments), 'adjustment')} made to the input."


def _blocks(view: RunView) -> Iterator[Block]:
    breached = breaches(view)
    cautions = _cautions(view)
    if breached:
        title = _title("Breaches", len(breached), _MOST_BREACHES)
        yield Notes(breached[:_MOST_BREACHES], title, style="alert breach")
    if cautions:
        title = _title("Before you rely on these figures", len(cautions), _MOST_WARNINGS)
        yield Notes(cautions[:_MOST_WARNINGS], title, style="alert")
    if rest := " ".join(_all_clear(view, bool(breached), bool(cautions))):
        yield Text(rest, "highlight")


SECTION = Section("attention", "Breaches and warnings", _blocks)
