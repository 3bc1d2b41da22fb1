"""The charts of a validation: the tornado, the draws of capital, and the backtest."""

import numpy as np
import pandas as pd

from ccportfolio.charts import fonts
from ccportfolio.charts.figure import Chart, amount_axis, number_axis
from ccportfolio.charts.numbers import amount, signed
from ccportfolio.charts.style import BLUE, GREY, INK, MUTED, ORANGE, SKY, SMALL_SIZE, styled
from ccportfolio.report.view import Z95
from ccportfolio.validation.findings import PARAMETER_NAMES, Findings, relative

_WIDE = 7.5  # inches: the width of a chart with its caption beside it
_ROW_HEIGHT = 0.3
_BAR_HEIGHT = 0.62  # of a row
_BINS = 20
_MOST_YEAR_LABELS = 7


def _row_name(rows: pd.DataFrame) -> str:
    parameter = rows["parameter"].iloc[0]
    if parameter not in PARAMETER_NAMES:
        return str(rows["label"].iloc[0])
    return f"{PARAMETER_NAMES[parameter]} × {' and '.join(f'{each:.3g}' for each in rows['multiplier'])}"


@styled()
def tornado(findings: Findings) -> Chart:
    table = findings.tables["sensitivities"]
    groups = [rows for _, rows in table.groupby("parameter", sort=False)]
    groups.sort(key=lambda rows: -np.ptp([0, *rows["change"]]))
    subtitle = "Change in capital, with 95% intervals of the simulation"
    chart = Chart("What moves capital most", subtitle, height=0.9 + _ROW_HEIGHT * len(groups), width=_WIDE)
    if not table["change"].any():
        return chart.say_instead("Nothing changed.")
    axes = chart.add_rows([_row_name(rows) for rows in groups])
    key = {}
    widest_label = 0.0
    for place, rows in enumerate(groups):
        # The longer bar goes first, so that it cannot hide one on its own side.
        by_length = rows.loc[rows["change"].abs().sort_values(ascending=False).index]
        labelled_sides = set()
        for row in by_length.itertuples():
            kind, colour = _kind_of(row.parameter, row.multiplier)
            key[kind] = axes.barh(place, row.change, _BAR_HEIGHT, color=colour)
            reach = Z95 * row.change_stderr
            axes.plot([row.change - reach, row.change + reach], [place, place], color=INK, linewidth=0.9)
            side = 1 if row.change >= 0 else -1
            if side not in labelled_sides:
                labelled_sides.add(side)
                label = relative(row.change, findings.capital) or signed(amount(row.change))
                widest_label = max(widest_label, fonts.width(label, SMALL_SIZE))
                axes.annotate(
                    label,
                    (row.change + side * reach, place),
                    xytext=(4 * side, 0),
                    textcoords="offset points",
                    ha="left" if side > 0 else "right",
                    va="center_baseline",
                    size=SMALL_SIZE,
                    color=MUTED,
                )
    axes.axvline(0, color=INK, linewidth=0.8)
    low = min((table["change"] - Z95 * table["change_stderr"]).min(), 0)
    high = max((table["change"] + Z95 * table["change_stderr"]).max(), 0)
    room = 1.5 * widest_label / (axes.get_position().width * chart.width) * (high - low)
    axes.set_xlim(low - room, high + room)
    amount_axis(axes.xaxis, ticks=8)
    chart.name_axes(axes, findings.view.with_currency("Change in capital"))
    chart.add_key([(key[kind], kind) for kind in sorted(key, reverse=True)])
    return chart


def _kind_of(parameter: str, multiplier: float) -> tuple[str, str]:
    if parameter not in PARAMETER_NAMES:
        return "Another model", GREY
    return ("Parameter raised", ORANGE) if multiplier > 1 else ("Parameter lowered", BLUE)


@styled()
def draws(findings: Findings) -> Chart:
    found = findings.record["uncertainty"]
    capitals = findings.tables["uncertainty"]["capital"]
    chart = Chart("Capital under each set of parameters", f"{found['draws']} draws from what the data allow")
    axes = chart.add_plot(left=0.45, top=0.45)
    band = axes.axvspan(found["low"], found["high"], color=SKY, alpha=0.25, linewidth=0)
    axes.hist(capitals, _BINS, color=SKY, edgecolor="white")
    own = axes.axvline(findings.capital, color=INK)
    mixed = axes.axvline(found["mixed_capital"], color=ORANGE, dashes=(3, 1.5))
    amount_axis(axes.xaxis)
    number_axis(axes.yaxis)
    chart.name_axes(axes, findings.view.with_currency("Capital"), "Draws")
    chart.add_key([(band, f"{found['coverage']:.0%} range"), (own, "The run"), (mixed, "Mixed")])
    return chart


@styled()
def backtest(findings: Findings) -> Chart:
    table = findings.tables["backtest"]
    chart = Chart("Defaults by year", "Against the model’s distribution for that year’s obligors", 2.8, _WIDE)
    axes = chart.add_plot(bottom=0.35, top=0.45)
    places = np.arange(len(table))
    band = axes.bar(places, table["high"] - table["low"], 0.6, table["low"], color=SKY, alpha=0.55)
    expected = axes.hlines(table["expected"], places - 0.3, places + 0.3, color=BLUE)
    outside = (table["defaults"] < table["low"]) | (table["defaults"] > table["high"])
    (seen,) = axes.plot(places[~outside], table["defaults"][~outside], "o", color=INK, clip_on=False)
    (beyond,) = axes.plot(places[outside], table["defaults"][outside], "D", color=ORANGE, clip_on=False)
    axes.set_ylim(0, 1.05 * max(table["high"].max(), table["defaults"].max(), table["expected"].max(), 1))
    labelled = places[:: -(-len(table) // _MOST_YEAR_LABELS)]
    axes.set_xticks(labelled, [chart.fit(str(year), 1.0) for year in table["year"].iloc[labelled]])
    number_axis(axes.yaxis)
    chart.name_axes(axes, y="Defaults")
    key = [(band, "Model’s 90% range"), (expected, "Expected"), (seen, "Seen")]
    chart.add_key([*key, (beyond, "Seen, outside the range")] if outside.any() else key)
    return chart
