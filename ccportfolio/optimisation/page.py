"""optimisation.html: the proposal and its gain, the positions, the frontier and the method."""

from collections.abc import Iterator

import numpy as np

from ccportfolio.charts.numbers import MISSING, Unit, amount, percent, signed
from ccportfolio.optimisation import charts
from ccportfolio.optimisation.findings import Findings
from ccportfolio.optimisation.fresh import PROPOSAL, TODAY
from ccportfolio.report.blocks import Block, Definitions, Figure, Notes, Row, Statistic, Statistics, TableBlock, Text
from ccportfolio.report.markup import Picture, render
from ccportfolio.report.page import Filled
from ccportfolio.report.tables import (
    LONGEST,
    PERCENT,
    Column,
    Scale,
    Table,
    counts,
    cut_note,
    names,
    obligor_columns,
    shown_of,
)
from ccportfolio.report.view import day

_MOST_NOTES = 100
_ASSUMPTIONS = (
    "A position’s drawn and undrawn amounts, collateral, guarantee and hedges are scaled together.",
    "Loans in default, and hedges on names that borrow nothing, stay as they are.",
    "Loans are sold or added at par and at today’s margin. Dealing costs and hedges’ premiums are not counted.",
    "The search does not know the book’s limits. Run proposed.yaml to see them, and the rest of the report.",
)


def _change(findings: Findings, label: str, measure: str) -> Statistic:
    change = findings.proposal[measure] - findings.today[measure]
    stderr = findings.proposal.get(f"{measure}_change_stderr")
    parts = [findings.relative_change(measure)]
    if stderr:
        unit = Unit.of(change)
        parts.insert(0, f"± {unit.after(unit.error(change, stderr))}")
    return Statistic(
        findings.view.with_currency(label), signed(amount(change, stderr)), " · ".join(filter(None, parts))
    )


def _before_and_after(findings: Findings) -> Table:
    view = findings.view
    labels = {
        "ead": "EAD",
        "income": "Income",
        "el": "EL",
        "income_less_el": "Income less EL",
        "es_less_el": findings.objective,
        "capital": f"Capital: {view.capital_formula}",
    }
    if findings.capital_is_objective:
        del labels["es_less_el"]
    today = np.array([findings.today[measure] for measure in labels])
    proposal = np.array([findings.proposal[measure] for measure in labels])
    errors = [findings.proposal.get(f"{measure}_change_stderr", 0.0) for measure in labels]
    scale = Scale.of(view.currency, today[1:], digits=5)
    decimals = scale.decimals(proposal - today, errors)
    columns = [
        names("", labels.values()),
        scale.written("Today", today, decimals),
        scale.written("Proposal", proposal, decimals),
        *scale.with_error("Change", proposal - today, errors, sign=True),
        Column("Relative", [findings.relative_change(measure) or MISSING for measure in labels]),
    ]
    return Table(columns, note=f"All {view.within}. ± is one standard error of the change.")


def _proposal(findings: Findings) -> Iterator[Block]:
    statistics = [_change(findings, "Capital", "capital")]
    if not findings.capital_is_objective:
        statistics.append(_change(findings, "ES less EL", "es_less_el"))
    statistics.append(_change(findings, "Income less EL", "income_less_el"))
    statistics.append(_change(findings, "EAD", "ead"))
    yield Text(" ".join(findings.sentences()))
    yield Statistics(statistics)
    if warnings := findings.record["warnings"]:
        yield Notes(warnings, "Warnings", style="alert")
    yield Row([Figure("frontier", "frontier"), Figure("largest_changes", "largest_changes")])
    yield TableBlock(_before_and_after(findings))


def _positions(findings: Findings) -> Iterator[Block]:
    changes = findings.changes
    if changes.empty:
        return
    rows = changes.head(LONGEST)
    large = Scale.of(findings.view.currency, rows["ead"])
    small = Scale.of(findings.view.currency, [*rows["income_change"].abs(), *rows["el_change"].abs()])
    columns = [
        *obligor_columns(findings.record["by"] or "Obligor", rows["segment"], rows.get("name")),
        PERCENT.written("Held", rows["scale"], [1] * len(rows)),
        large.column("EAD today", rows["ead"]),
        large.column("Change in EAD", rows["ead_change"], sign=True),
        small.column("Change in income", rows["income_change"], sign=True),
        small.column("Change in EL", rows["el_change"], sign=True),
    ]
    note = cut_note(len(changes), "changes", "positions.parquet")
    yield TableBlock(Table(columns, note=note, shown=shown_of(len(rows)), sortable=True))


def _frontier(findings: Findings) -> Iterator[Block]:
    rows = findings.frontier
    labels = ["Today" if row.book == TODAY else f"Keep {percent(row.keep_income)}" for row in rows.itertuples()]
    scale = Scale.of(findings.view.currency, rows["es_less_el"])
    columns = [
        names("Book", labels),
        counts("Changes", rows["changed"]),
        scale.column("EAD", rows["ead"]),
        scale.column("Income less EL", rows["income_less_el"]),
        *scale.with_error("Capital", rows["capital"], rows["capital_stderr"]),
    ]
    if not findings.capital_is_objective:
        columns += scale.with_error("ES less EL", rows["es_less_el"], rows["es_less_el_stderr"])
    yield Text("Each row is the best book that was found for its share of today’s income less EL.")
    yield TableBlock(Table(columns, stressed_rows=np.flatnonzero(rows["book"] == PROPOSAL).tolist()))


def _method(findings: Findings) -> Iterator[Block]:
    record = findings.record
    low, high = record["bounds"]
    search = record["search"]
    fresh = record["fresh"]
    top = f"; at most {record['top']:,} may change" if record["top"] else ""
    pairs = [
        ("Aim", f"The least {findings.objective}, {findings.view.within}"),
        ("Income", f"At least {percent(record['keep_income'])} of today’s income less EL"),
        ("Scales", f"From {low:g} to {high:g}, for each {record['by'] or 'obligor'}{top}"),
        ("Search", f"{search['runs']} runs of {search['scenarios']:,} scenarios, with seed {search['seed']}"),
        ("Figures", f"{fresh['scenarios']:,} other scenarios, with seed {fresh['seed']}, the same for every book"),
    ]
    if record["run"]["folder"]:
        pairs.insert(0, ("Run", record["run"]["folder"]))
    yield Definitions(pairs)
    yield Notes(_ASSUMPTIONS, "What is assumed")


def page_html(findings: Findings) -> str:
    view = findings.view
    sections = [
        Filled("proposal", "Proposal", list(_proposal(findings))),
        Filled("positions", "What changes", list(_positions(findings))),
        Filled("frontier", "Frontier", list(_frontier(findings))),
        Filled("method", "Method", list(_method(findings))),
    ]
    about = [f"As of {day(view.as_of)}"] if view.as_of else []
    pictures = {"frontier": charts.frontier(findings), "largest_changes": charts.largest_changes(findings)}
    return render(
        "optimisation.html",
        view=view,
        about=[*about, f"Run on {view.created}"],
        parts=[section for section in sections if section.blocks],
        pictures={name: Picture.of(chart) for name, chart in pictures.items()},
        most_notes=_MOST_NOTES,
    )
