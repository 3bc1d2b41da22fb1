"""Each stress against the base case, at every horizon."""

from collections.abc import Iterator

import pandas as pd

from ccportfolio.report import checks
from ccportfolio.report.blocks import Block, Figure, Notes, Row, Section, TableBlock
from ccportfolio.report.tables import LONGEST, Column, Scale, Table, names, shown_of
from ccportfolio.report.view import Z95, RunView
from ccportfolio.report.wording import named, sentences

GIVEN = "A stress given a factor’s value covers only the outcomes that meet it, and its EL is simulated, not exact."
IMMEDIATE = (
    "The immediate loss is the fall in value when a stress moves ratings or spreads. "
    "It is no part of the stress’s EL, VaR, ES or capital."
)


def descriptions(view: RunView) -> dict[str, str]:
    return {stress["name"]: stress.get("description") or "" for stress in view.run.get("stresses") or []}


def worst_stress(view: RunView) -> str:
    rows = view.stresses()
    worst = rows.iloc[0]
    text = "No stress raises capital by a clear margin."
    if worst["change"] > Z95 * worst["change_stderr"]:
        rise = view.money(worst["change"], worst["change_stderr"])
        capital = view.money(worst["value"], worst["stderr"])
        text = f"The worst stress is {named(worst['stress'])}: it raises capital by {rise}, to {capital}."
    at_once = rows["immediate_loss"].fillna(0)
    if at_once.max() > 0:
        name = named(rows["stress"].iloc[at_once.argmax()])
        text += f" Apart from that, {name} takes {view.money(at_once.max(), 0)} off the book’s value at once."
    return text


def _change_in_el(scale: Scale, el: pd.DataFrame) -> list[Column]:
    """Only a simulated EL has an error."""
    if el["change_stderr"].any():
        return scale.with_error("Change in EL", el["change"], el["change_stderr"], sign=True)
    return [scale.column("Change in EL", el["change"], sign=True)]


def ranked_table(view: RunView) -> Table:
    capital = view.stresses()
    el = view.stresses("el_analytic").set_index("stress").loc[capital["stress"]]
    es = view.stresses("es").set_index("stress").loc[capital["stress"]]
    scale = Scale.of(view.currency, es["value"])
    columns = [
        names("Stress", capital["stress"]),
        *scale.with_error("Change in capital", capital["change"], capital["change_stderr"], sign=True),
        scale.column("Capital", capital["value"], capital["stderr"]),
        *scale.with_error("Change in ES", es["change"], es["change_stderr"], sign=True),
        *_change_in_el(scale, el),
    ]
    notes = [GIVEN] if el["change_stderr"].any() else []
    if capital["immediate_loss"].fillna(0).any():
        columns.append(scale.column("Immediate loss", capital["immediate_loss"]))
        notes.append(IMMEDIATE)
    described = descriptions(view)
    if any(described.values()):
        columns.append(names("What changes", [described.get(name, "") for name in capital["stress"]], "prose"))
    return Table(columns, sentences(*notes), shown_of(len(capital)), sortable=True)


def horizons_table(view: RunView) -> Table:
    """The stresses keep their ranking, and each has a row a horizon."""
    every = pd.MultiIndex.from_product([view.stresses()["stress"], view.run["horizons"]])
    keys = every[:LONGEST]
    el = view.stress_rows("el_analytic").reindex(keys)
    es = view.stress_rows("es").reindex(keys)
    capital = view.stress_rows("capital").reindex(keys)
    scale = Scale.of(view.currency, es["value"])
    columns = [
        names("Stress", keys.get_level_values(0)),
        names("Horizon", map(view.horizon_name, keys.get_level_values(1)), "tag"),
        scale.column("Expected loss", el["value"], el["stderr"]),
        *_change_in_el(scale, el),
        scale.column(view.capital_formula, capital["value"], capital["stderr"]),
        *scale.with_error("Change in that", capital["change"], capital["change_stderr"], sign=True),
        *scale.with_error("Change in ES", es["change"], es["change_stderr"], sign=True),
    ]
    note = "The shaded rows are at the capital’s horizon."
    if len(every) > LONGEST:
        note += f" These are the first {LONGEST} of {len(every):,} rows; stress.parquet has them all."
    at_capital = [row for row, (_, horizon) in enumerate(keys) if horizon == view.horizon]
    return Table(columns, note, stressed_rows=at_capital)


def _ranked(view: RunView) -> TableBlock:
    title = f"Each stress against the base case, at {view.level_name} {view.within}"
    lead = "Stresses use the base case’s random numbers, and each error is that of the change itself."
    return TableBlock(ranked_table(view), title, lead, id="stress")


def _blocks(view: RunView) -> Iterator[Block]:
    if len(view.stresses()) > 1:
        yield Row([Figure("stresses", "risk_charts.stresses", caption=worst_stress(view))])
    yield _ranked(view)
    if len(view.run["horizons"]) > 1:
        yield TableBlock(horizons_table(view), "Each stress at every horizon", id="stress_horizons")
    if warnings := checks.warnings(view)["stresses"]:
        yield Notes(warnings, style="alert")


SECTION = Section("stresses", "Stresses", _blocks, needs="stress", terminal=_ranked)
