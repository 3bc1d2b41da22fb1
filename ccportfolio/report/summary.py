"""The answer: the headline figures, what they mean, and the table of measures."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from ccportfolio.charts.numbers import MISSING, Unit, about, fixed, percent, places, significant
from ccportfolio.report.tables import Column, Table, names
from ccportfolio.report.view import MEASURE_NAMES, Estimate, RunView, counted, measure_name
from ccportfolio.results.data import RunData

SUMMARY_HORIZONS = 4
_PLAIN = str.maketrans("“”’−–\N{NO-BREAK SPACE}", '""\'-- ', "\N{FIRST STRONG ISOLATE}\N{POP DIRECTIONAL ISOLATE}")


class Card(NamedTuple):
    measure: str
    label: str
    value: float
    number: str
    unit: str
    share: str
    error: str


def _card(view: RunView, measure: str, label: str, estimate: Estimate) -> Card:
    value, stderr = estimate.value, estimate.stderr
    unit = Unit.of(value)
    error = "exact" if measure == "el_analytic" else f"± {unit.after(unit.error(value, stderr))}"
    share = f"{view.of_exposure(value, stderr)} of exposure" if view.exposure else ""
    return Card(measure, label, value, unit.value(value, stderr), unit.name, share, error)


def cards(view: RunView) -> list[Card]:
    unit, book = Unit.of(view.exposure), view.run["book"]
    obligors = counted(book["obligors"], "obligor")
    return [
        Card("ead", "Exposure", view.exposure, unit.value(view.exposure), unit.name, obligors, "today"),
        _card(view, "el_analytic", "Expected loss", view.el),
        _card(view, "var", f"VaR {view.level_name}", view.var),
        _card(view, "es", f"ES {view.level_name}", view.es),
        _card(view, "ec", "Economic capital", view.ec),
    ]


def worst_outcomes(level: float) -> str:
    """Write the tail beyond a level as "1 in 1,000" where that is a whole number, and else as "3%"."""
    odds = 1 / (1 - level)
    return f"1 in {fixed(odds, 0)}" if abs(odds / round(odds) - 1) < 1e-6 else f"{percent(1 - level, 6)} of"


def meaning(view: RunView) -> str:
    el, var, es, ec = (view.money(abs(e.value), e.stderr) for e in (view.el, view.var, view.es, view.ec))
    within = view.within[0].upper() + view.within[1:]
    expected = f"{within} the book is expected to {'gain' if view.el.value < 0 else 'lose'} {el}"
    if view.es.value == 0 and view.el.value >= 0:
        if view.el.value == 0:
            return f"{within} this book cannot lose anything: no obligor that can default leaves a loss."
        return (
            f"{expected}, but no scenario had a loss. VaR and ES are 0 only because "
            "losses are too rare for this run to see."
        )
    limit = "loses nothing" if view.var.value == 0 else f"loses no more than {var}"
    limit = f"gains at least {var}" if view.var.value < 0 else limit
    capital = f"Covering losses up to VaR takes {ec} of capital on top of the expected loss."
    if view.el.value < 0:
        capital = f"Economic capital, the distance from that expected gain to VaR, is {ec}."
    if view.ec.value < 0:
        capital = "VaR is below the expected loss, so economic capital is negative: ES is the better guide here."
    return (
        f"{expected}. With {view.level_name} confidence it {limit} (VaR). In the worst {worst_outcomes(view.level)} "
        f"outcomes it {'gains' if view.es.value < 0 else 'loses'} {es} on average (ES). {capital}"
    )


def _written(row: Any, size: float) -> tuple[str, str, str]:
    """Write a row of `risk`, divided by ``size``: the value, its error and its interval."""
    value, stderr, low, high = (getattr(row, field) / size for field in Estimate._fields)
    if row.measure == "el_analytic":
        return Unit().value(value), "", "exact"
    decimals = places(value, stderr)
    ends = [significant(end, 4) if decimals is None or decimals > 12 else fixed(end, decimals) for end in (low, high)]
    return (
        Unit().value(value, stderr),
        Unit().error(value, stderr),
        MISSING if MISSING in ends else " to ".join(dict.fromkeys(ends)),
    )


def in_reading_order(risk: pd.DataFrame) -> Iterator[Any]:
    """Yield the rows of one horizon: first those without a level, then level by level, then the thresholds."""
    rank = {measure: i for i, measure in enumerate(dict.fromkeys([*MEASURE_NAMES, *risk["measure"]]))}
    rows = list(risk.itertuples())
    yield from sorted(rows, key=lambda r: (r.measure == "exceedance", r.level if r.level > 0 else 0, rank[r.measure]))


def _unit(risk: pd.DataFrame) -> Unit:
    return Unit.of_table(risk["value"][risk["measure"] != "exceedance"])


def _estimate_columns(head: str, rows: list[Any], size: float, unit: str) -> list[Column]:
    values, errors, intervals = zip(*(_written(row, size) for row in rows), strict=True)
    return [
        Column(head, values, unit),
        Column("±", errors, unit, "error"),
        Column("95% interval", intervals, unit, "range"),
    ]


def measures_table(view: RunView) -> Table:
    rows = [row for row in in_reading_order(view.risk) if row.measure not in ("exceedance", "el")]
    unit = _unit(view.risk)
    value, error, interval = _estimate_columns("Loss", rows, unit.size, unit.heading(view.currency))
    shares = [view.of_exposure(row.value, row.stderr).rstrip("%") for row in rows]
    label = names("Measure", [measure_name(row.measure, row.level) for row in rows], "label")
    headline = [i for i, row in enumerate(rows) if row.level == view.level]
    return Table([label, value, error, Column("Of exposure", shares, "%"), interval], stressed_rows=headline)


def thresholds_table(view: RunView) -> Table | None:
    rows = [row for row in in_reading_order(view.risk) if row.measure == "exceedance"]
    if not rows:
        return None
    odds = [f"1 in {significant(about(1 / row.value))}" if row.value > 0 else MISSING for row in rows]
    label = names("A loss above", [view.money(row.threshold, 0) for row in rows], "label")
    return Table([label, *_estimate_columns("Chance", rows, 0.01, "%"), Column("About", odds, kind="range")])


def plain(text: str) -> str:
    """Drop the typography that a terminal or a log might show as escapes."""
    return text.translate(_PLAIN)


def summary_table(data: RunData) -> tuple[list[str], list[list[str]]]:
    """Return the header and rows of a short table of results. The first column holds the labels.

    It has every measure at the last horizon, and the headline at the first and at those just before the last.
    """
    horizons = data.run["horizons"]
    lines = []
    for horizon in [horizons[0], *horizons[1:][1 - SUMMARY_HORIZONS :]]:
        view = RunView(data, horizon)
        unit = _unit(view.risk)
        brief = pd.concat([view.of_measure(view.risk, measure) for measure in ("el_analytic", "var", "es")])
        for row in in_reading_order(view.risk if horizon == horizons[-1] else brief):
            label = f"{view.horizon_name(horizon)}: {measure_name(row.measure, row.level, row.threshold)}"
            if row.measure == "exceedance":
                lines.append([label, *(f"{cell}%" for cell in _written(row, 0.01)), ""])
            else:
                cells = [unit.after(cell) if cell not in ("", "exact") else cell for cell in _written(row, unit.size)]
                lines.append([label, *cells, view.of_exposure(row.value, row.stderr)])
    header = ["Measure", data.run.get("currency") or "Value", "Std. error", "95% interval", "Of exposure"]
    return header, [[plain(cell) for cell in line] for line in lines]


def summary_html(data: RunData) -> str:
    """Return the headline as a piece of HTML that takes its style from the notebook."""
    from ccportfolio.report.markup import render

    view = RunView(data)
    header, rows = summary_table(data)
    return render("summary.html", view=view, meaning=meaning(view), header=header, rows=rows)
