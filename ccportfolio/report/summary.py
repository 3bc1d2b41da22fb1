"""The answer in words, and the short table of measures that the terminal and a notebook show."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ccportfolio.charts.numbers import MISSING, Unit, fixed, places, significant
from ccportfolio.report.view import MEASURE_NAMES, Estimate, RunView, measure_name, share
from ccportfolio.report.wording import capitalised, money_with_error, sentences, worst_outcomes
from ccportfolio.results.data import RunData

SUMMARY_HORIZONS = 4
_PLAIN = str.maketrans(
    {
        **dict.fromkeys("“”", '"'),
        **dict.fromkeys("−–", "-"),
        "’": "'",
        "±": "+/-",
        "\N{NO-BREAK SPACE}": " ",
        "\N{FIRST STRONG ISOLATE}": "",
        "\N{POP DIRECTIONAL ISOLATE}": "",
    }
)


def _size(view: RunView, estimate: Estimate) -> str:
    return view.money(abs(estimate.value), estimate.stderr)


def _expected(view: RunView) -> str:
    verb = "gain" if view.el.value < 0 else "lose"
    return f"{capitalised(view.within)} the book is expected to {verb} {_size(view, view.el)}"


def _no_tail(view: RunView) -> str:
    """Say why VaR and ES are 0, if they are."""
    if view.es.value != 0 or view.el.value < 0:
        return ""
    if view.el.value == 0:
        return f"{capitalised(view.within)} this book cannot lose anything: no obligor that can default leaves a loss."
    return (
        f"{_expected(view)}, but no scenario had a loss. VaR and ES are 0 only because "
        "losses are too rare for this run to see."
    )


def _var_in_words(view: RunView) -> str:
    limit = f"loses no more than {_size(view, view.var)}"
    if view.var.value == 0:
        limit = "loses nothing"
    elif view.var.value < 0:
        limit = f"gains at least {_size(view, view.var)}"
    return f"With {view.level_name} confidence it {limit} (VaR)."


def _es_in_words(view: RunView) -> str:
    verb = "gains" if view.es.value < 0 else "loses"
    return f"In the worst {worst_outcomes(view.level)} outcomes it {verb} {_size(view, view.es)} on average (ES)."


def loss_in_words(view: RunView) -> str:
    return _no_tail(view) or f"{_expected(view)}. {_var_in_words(view)} {_es_in_words(view)}"


def _use_of_available(view: RunView) -> str:
    available = view.rule.available
    if not available:
        return ""
    used = share(view.capital.value / available, view.capital.stderr / available)
    return f"That is {used} of the {view.money(available, 0)} available."


def capital_in_words(view: RunView) -> str:
    if no_tail := _no_tail(view):
        return no_tail
    tail = _var_in_words(view) if view.rule.measure == "var" else _es_in_words(view)
    capital = f"Economic capital is the difference between the two, {_size(view, view.capital)}."
    if view.capital.value < 0:
        capital = "VaR is below the expected loss, so economic capital is negative: ES is the better guide here."
    return sentences(f"{_expected(view)}.", tail, capital, _use_of_available(view))


def capital_stated(view: RunView) -> str:
    capital = money_with_error(view, view.capital.value, view.capital.stderr)
    return sentences(f"Economic capital is {capital}: {view.capital_terms}.", _use_of_available(view))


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


def is_capital(view: RunView, row: Any) -> bool:
    """Say whether a row of `risk` is the run's capital."""
    rule = view.rule
    measure = "ec" if rule.measure == "var" else "capital"
    return bool(row.measure == measure and row.level == rule.level and row.horizon == rule.horizon)


def row_name(view: RunView, row: Any) -> str:
    """Only one row is called capital."""
    return measure_name("capital" if is_capital(view, row) else row.measure, row.level, row.threshold)


def reported_rows(view: RunView) -> list[Any]:
    """Return the rows of the view's horizon, without a row `capital` that only repeats `ec`."""
    return [row for row in in_reading_order(view.risk) if row.measure != "capital" or is_capital(view, row)]


def plain(text: str) -> str:
    """Drop the typography that a terminal or a log might show as escapes."""
    return text.translate(_PLAIN)


def _line(view: RunView, row: Any, unit: Unit) -> list[str]:
    label = f"{view.horizon_name(view.horizon)}: {row_name(view, row)}"
    if row.measure == "exceedance":
        return [label, *(f"{cell}%" for cell in _written(row, 0.01)), ""]
    cells = [cell if cell in ("", "exact") else unit.after(cell) for cell in _written(row, unit.size)]
    return [label, *cells, view.of_exposure(row.value, row.stderr)]


def summary_table(data: RunData) -> tuple[list[str], list[list[str]]]:
    """Return the header and rows of a short table of results. The first column holds the labels.

    It has every measure at the capital's horizon, and EL, VaR and ES at the first and at the last few.
    """
    main = RunView(data)
    horizons = data.run["horizons"]
    lines = []
    for horizon in sorted({horizons[0], main.horizon, *horizons[1 - SUMMARY_HORIZONS :]}):
        view = main if horizon == main.horizon else RunView(data, horizon)
        unit = Unit.of_table(view.risk["value"][view.risk["measure"] != "exceedance"])
        for row in reported_rows(view):
            is_brief = row.measure == "el_analytic" or (row.measure in ("var", "es") and row.level == view.level)
            if view is main or is_brief:
                lines.append([plain(cell) for cell in _line(view, row, unit)])
    header = ["Measure", data.run.get("currency") or "Value", "Std. error", "95% interval", "Of exposure"]
    return header, lines


def summary_html(data: RunData) -> str:
    """Return the headline as a piece of HTML that takes its style from the notebook."""
    from ccportfolio.report.markup import render

    view = RunView(data)
    header, rows = summary_table(data)
    return render("summary.html", view=view, meaning=capital_in_words(view), header=header, rows=rows)
