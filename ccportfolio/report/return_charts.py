"""Charts of what the borrowers earn on their capital."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ccportfolio.charts.figure import Chart, amount_axis, log_axis, percent_axis
from ccportfolio.charts.numbers import amount, percent, signed
from ccportfolio.charts.style import BLUE, INK, MUTED, ORANGE, styled
from ccportfolio.report.long_tables import within_capital_horizon
from ccportfolio.report.risk_charts import whiskered_bars
from ccportfolio.report.view import RunView

_HEIGHT = 3.3  # inches, of both, as they stand side by side
_OFF_THE_SCALE = 0.025  # of the capital, at either end. A few small borrowers have returns that would flatten the rest
_TRIANGLE_AREA = 28  # square points, at which its shape can be told
_DECADES = 4  # of capital, below the largest borrower's


def _range_of_returns(rows: pd.DataFrame, bar: float) -> tuple[float, float]:
    ordered = rows.sort_values("raroc")
    shares = ordered["capital"].cumsum() / ordered["capital"].sum()
    low, high = ordered["raroc"].to_numpy()[np.searchsorted(shares, [_OFF_THE_SCALE, 1 - _OFF_THE_SCALE])]
    low = min(low, 0.0)
    high = max(high, bar, low + 0.01)
    margin = 0.15 * (high - low)
    return low - margin, high + margin


@styled()
def return_against_capital(
    view: RunView, largest: pd.DataFrame, borrowers: int, hurdle: float | None, of_book: float
) -> Chart:
    rows = largest.dropna()
    rows = rows[rows["capital"] >= rows["capital"].max() / 10**_DECADES]
    shown = "Each borrower" if len(rows) == borrowers else f"{len(rows):,} of {borrowers:,} borrowers, by capital"
    chart = Chart("Return against capital", f"{shown}. A triangle lies beyond the scale", _HEIGHT)
    if rows.empty:
        return chart.say_instead("No borrower has capital that is clearly above 0.")
    bar = hurdle or 0.0
    low, high = _range_of_returns(rows, bar)
    axes = chart.add_plot()
    raroc = rows["raroc"].to_numpy()
    capital = rows["capital"].to_numpy()
    colours = np.where(raroc < bar, ORANGE, BLUE)
    size = float(np.clip(4000 / len(rows), 7, 30))
    for marker, marked in ("o", (raroc >= low) & (raroc <= high)), ("v", raroc < low), ("^", raroc > high):
        style: dict[str, Any] = {"marker": marker, "alpha": 0.6, "linewidths": 0, "clip_on": False}
        area = size if marker == "o" else max(size, _TRIANGLE_AREA)
        axes.scatter(capital[marked], raroc[marked].clip(low, high), area, list(colours[marked]), **style)
    key = []
    if hurdle is not None:
        key.append((axes.axhline(hurdle, color=INK, linewidth=1), f"Hurdle, {percent(hurdle)}"))
    if low <= of_book <= high:
        key.append((axes.axhline(of_book, color=MUTED, linewidth=1, linestyle="--"), "The book"))
    if key:
        chart.add_key(key)
    axes.set_ylim(low, high)
    log_axis(axes.xaxis, capital.min() / 1.5, capital.max() * 1.5, amount)
    percent_axis(axes.yaxis)
    chart.name_axes(axes, view.with_currency("Capital") + ", on a log scale", "RAROC")
    return chart


@styled()
def value_destroyed(
    view: RunView, borrowers: Sequence[str], values: np.ndarray, stderr: np.ndarray, hurdle: float | None
) -> Chart:
    measure = "Income less expected loss" if hurdle is None else "Economic profit"
    subtitle = f"{measure} {within_capital_horizon(view)}" + ", with 95% intervals" * bool(stderr.any())
    chart = Chart("The borrowers that destroy most value", subtitle, min(_HEIGHT, 0.8 + 0.46 * len(borrowers)))
    if not len(borrowers):
        return chart.say_instead("No borrower destroys value.")
    labels = [signed(amount(value, error)) for value, error in zip(values, stderr, strict=True)]
    axes = whiskered_bars(chart, borrowers, values, stderr, labels, [ORANGE] * len(values))
    amount_axis(axes.xaxis, ticks=4)
    chart.name_axes(axes, view.with_currency(measure))
    return chart


@styled()
def no_returns(view: RunView) -> Chart:
    return Chart("Returns on capital", "", 1).say_instead("This run's config has no `returns`.")
