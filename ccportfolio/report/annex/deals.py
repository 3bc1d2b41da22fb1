"""What each proposed deal would add, and the spread that it must earn."""

from collections.abc import Iterator

from ccportfolio.charts.numbers import percent
from ccportfolio.report import checks
from ccportfolio.report.blocks import Block, Notes, Section, TableBlock, Text
from ccportfolio.report.tables import LONGEST, PERCENT, Scale, Table, cut_note, names, shown_of
from ccportfolio.report.view import RunView
from ccportfolio.report.wording import sentences

_BY_THE_RULE = "Its capital is what the book’s rule gives a part with that change."
NOT_BY_THE_RULE = (
    "The config states no capital, so a deal is priced on its change in ES less its EL. "
    "Add “capital: {}” to price deals on the capital that the book’s rule gives them."
)
_BASIS_POINTS = Scale(1e-4, "bp")


def _lead(view: RunView) -> str:
    alone = (
        f"What each deal alone would add to the book {view.within}, from the book’s own scenarios. "
        "The changes of two deals do not add up to that of both."
    )
    basis = _BY_THE_RULE if view.capital_is_stated else NOT_BY_THE_RULE
    spread = "Set risk.hurdle to see the spread that each must earn."
    if view.data.deals["required_spread"].notna().any():
        hurdle = float((view.run["config"].get("risk") or {}).get("hurdle") or 0)
        spread = (
            f"The required spread, a year, covers the deal’s expected loss and a return of {percent(hurdle)} on that "
            "amount. It leaves out funding and costs."
        )
    return sentences(alone, basis, spread)


def deals_table(view: RunView) -> Table:
    table = view.data.deals[view.data.deals["level"] == view.level]
    head = "Capital"
    if not view.capital_is_stated:
        head = "ES less EL"
        table = table.assign(capital=table["es_change"] - table["el"], capital_stderr=table["es_change_stderr"])
    rows = table.nlargest(LONGEST, "capital")
    typical = rows["es_change"].abs().quantile(0.5, "lower")
    scale = Scale.of(view.currency, [typical], mixed=True)
    ead = rows["ead"].where(rows["ead"] > 0)
    columns = [
        names("Deal", rows["deal"]),
        scale.column("Exposure", rows["ead"]),
        scale.column("Expected loss", rows["el"]),
        *scale.with_error(head, rows["capital"], rows["capital_stderr"]),
        PERCENT.column("Of exposure", rows["capital"] / ead, rows["capital_stderr"] / ead),
        *scale.with_error("Change in VaR", rows["var_change"], rows["var_change_stderr"], sign=True),
        *scale.with_error("Change in ES", rows["es_change"], rows["es_change_stderr"], sign=True),
    ]
    if rows["required_spread"].notna().any():
        columns += _BASIS_POINTS.with_error("Required spread", rows["required_spread"], rows["required_spread_stderr"])
    return Table(columns, cut_note(len(table), "deals", "deals.parquet"), shown_of(len(rows)), sortable=True)


def _blocks(view: RunView) -> Iterator[Block]:
    yield Text(_lead(view))
    yield TableBlock(deals_table(view))
    if warnings := checks.warnings(view)["deals"]:
        yield Notes(warnings, style="alert")


def _for_terminal(view: RunView) -> TableBlock:
    table = deals_table(view).without("Of exposure", "Change in VaR", "Change in ES")
    return TableBlock(table, f"Each deal alone, at {view.level_name} {view.within}")


SECTION = Section("deals", "Deals", _blocks, needs="deals", terminal=_for_terminal)
