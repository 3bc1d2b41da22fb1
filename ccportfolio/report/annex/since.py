"""This run against the earlier one: the figures of both, the steps between them, and the gates."""

from collections.abc import Iterator

import numpy as np

from ccportfolio.report import comparison_movers, comparison_steps
from ccportfolio.report.blocks import Block, Notes, Section, TableBlock, Text
from ccportfolio.report.earlier import earlier_date
from ccportfolio.report.tables import Scale, Table, names
from ccportfolio.report.view import RunView
from ccportfolio.report.wording import named

_CHANGES = Scale(0.01, "%", digits=3)


def figures_table(view: RunView) -> Table:
    """The changes' errors take the two runs as independent."""
    against = view.run["against"]
    assert against
    own = {
        "capital": ("Economic capital", view.capital.value, view.capital.stderr),
        "el": ("Expected loss", view.el.value, 0.0),
        "var": (f"VaR {view.level_name}", view.var.value, view.var.stderr),
        "es": (f"ES {view.level_name}", view.es.value, view.es.stderr),
        "ead": ("Exposure", view.exposure, 0.0),
    }
    shared = [name for name in own if name in against["figures"]]
    labels, now, now_stderr = map(np.array, zip(*(own[name] for name in shared), strict=True))
    before = np.array([against["figures"][name]["value"] for name in shared])
    errors = np.hypot(now_stderr, [against["figures"][name]["stderr"] for name in shared])
    scale = Scale.of(view.currency, now, mixed=True)
    decimals = scale.decimals(now, errors)
    base = np.where(before > 0, before, np.nan)
    columns = [
        names("Figure", labels.tolist(), "label"),
        scale.written(earlier_date(view), before, decimals),
        scale.written("Now", now, decimals),
        *scale.with_error("Change", now - before, errors, sign=True),
        _CHANGES.column("Change", (now - before) / base, errors / base, sign=True),
    ]
    return Table(columns, stressed_rows=[0] if "capital" in shared else [])


def _explanation(view: RunView) -> Iterator[Block]:
    lead = "Each step is measured on top of those above it. Simulation noise takes their sum to this run’s own figure."
    yield TableBlock(comparison_steps.steps_table(view, view.data), "The steps, in order", lead, id="steps")
    yield Text(comparison_steps.turnover(view.data), "note")
    if notes := [*comparison_steps.renames(view.data), *view.run["explanation"]["warnings"]]:
        yield Notes(notes, style="alert")
    if movers := comparison_movers.movers_table(view.data):
        lead = "A borrower’s capital also moves with the rest of the book, and with the model."
        yield TableBlock(movers, "Borrowers whose capital moved most", lead, id="movers", filter=True)


def _blocks(view: RunView) -> Iterator[Block]:
    if against := view.run.get("against"):
        source = f"The earlier run is {named(against['folder'])}. " if against["folder"] else ""
        lead = f"{source}Its figures are by this run’s definition of capital."
        yield TableBlock(figures_table(view), lead=lead, id="against")
    if view.has("explanation"):
        yield from _explanation(view)
    if gates := view.run.get("gates"):
        results = [f"{gate['gate']} {'passed' if gate['passed'] else 'failed'}: {gate['text']}" for gate in gates]
        yield Notes(results, "Gates", id="gates")


SECTION = Section("since", "Last time", _blocks)
