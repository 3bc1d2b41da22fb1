"""How the risk grows with time, and when the defaults fall."""

from collections.abc import Iterator

import numpy as np

from ccportfolio.charts.numbers import percent, significant
from ccportfolio.report.blocks import Block, Figure, Row, Section, TableBlock
from ccportfolio.report.tables import Scale, Table, names
from ccportfolio.report.view import RunView
from ccportfolio.report.wording import sentences


def expected_defaults(view: RunView) -> str:
    """The table of timing ends at the last horizon."""
    defaults = view.data.default_timing["expected_defaults"].to_numpy()
    if not defaults.any():
        return ""
    obligors = view.run["book"]["obligors"]
    within = view.within_horizon(view.run["horizons"][-1])
    if obligors == 1:
        return f"The obligor has a {percent(defaults[-1])} chance of default {within}."
    return f"On average {significant(defaults[-1])} of the {obligors:,} obligors default {within}."


def _timing(view: RunView) -> str:
    table = view.data.default_timing
    already = table["expected_defaults"].iloc[0]
    el = table["el"].to_numpy()
    found = []
    if already > 0:
        found.append(f"The first period includes {significant(already)} that had already happened.")
    if el[-1] > 0:
        loss = "expected loss from defaults" if view.run["model"].get("migration") else "expected loss"
        early = np.interp(table["time"].iloc[-1] / 2, table["time"], el) / el[-1]
        found.append(f"Of the {loss}, {percent(early, 2)} falls in the first half of the time.")
    return sentences(*found)


def horizons_table(view: RunView) -> Table:
    def by_horizon(measure: str) -> tuple[np.ndarray, np.ndarray]:
        rows = view.of_measure(view.data.risk, measure).sort_values("horizon")
        return rows["value"].to_numpy(), rows["stderr"].to_numpy()

    el, _ = by_horizon("el_analytic")
    es, _ = by_horizon("es")
    tail, tail_stderr = by_horizon(view.rule.measure)
    scale = Scale.of(view.currency, es)
    columns = [
        names("Horizon", map(view.horizon_name, view.run["horizons"]), "label"),
        scale.column("Expected loss", el),
        *scale.with_error(f"VaR {view.level_name}", *by_horizon("var")),
        *scale.with_error(f"ES {view.level_name}", *by_horizon("es")),
        *scale.with_error(view.capital_formula, tail - el, tail_stderr),
    ]
    note = "The shaded row is the capital’s horizon."
    return Table(columns, note, stressed_rows=[view.run["horizons"].index(view.horizon)])


def _blocks(view: RunView) -> Iterator[Block]:
    several = len(view.run["horizons"]) > 1
    figures = []
    if several:
        figures.append(Figure("horizons", "loss_charts.horizons"))
    if view.timing_is_uneven:
        figures.append(Figure("default_timing", "loss_charts.default_timing", caption=_timing(view)))
    if figures:
        yield Row(figures)
    if several:
        yield TableBlock(horizons_table(view), "Every horizon", id="horizons")


SECTION = Section("time", "Over time", _blocks)
