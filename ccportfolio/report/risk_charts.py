"""Charts of where the risk sits, and of what moves it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ccportfolio.charts import fonts
from ccportfolio.charts.figure import EDGE, Axes, Chart, amount_axis, number_axis, percent_axis
from ccportfolio.charts.heatmap import heatmap
from ccportfolio.charts.numbers import Unit, fixed, percent
from ccportfolio.charts.style import BLUE, GREY, INK, MUTED, ORANGE, SMALL_SIZE, styled
from ccportfolio.errors import InputError, quote, suggest
from ccportfolio.report import comparison_steps
from ccportfolio.report.earlier import earlier_date
from ccportfolio.report.tables import PERCENT, Scale
from ccportfolio.report.view import Z95, RunView
from ccportfolio.report.waterfall import waterfall, write_column
from ccportfolio.report.wording import capitalised

ROWS = 20
BRIDGE_WIDTH = 7.5  # inches; the page gives it the room
_NO_SHARES = "Neither capital nor ES is above 0, so there is nothing to share out."


def _height(rows: int) -> float:
    return 0.62 + min(0.46 * rows, max(2.48, 0.2 * rows))


def _furthest(table: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    """Keep the ROWS rows whose values lie furthest from 0, on either side, in their own order."""
    return table[values.abs().rank(ascending=False, method="first") <= ROWS]


def _share_bars(chart: Chart, names: Sequence[str], series: Sequence[tuple[str, Any, Any, str]]) -> Chart:
    """Draw for each name a bar of each (label, shares, errors, colour). The last bar is the thickest."""
    rows = np.arange(len(names))
    key = []
    axes = chart.add_rows(names, right=0.1 + 0.53 * len(series), bottom=0.3, top=0.32)
    every = np.concatenate([shares for _, shares, _, _ in series])
    axes.set_xlim(min(0, 1.1 * every.min()), 1.02 * every.max())
    thin = 0.73 / (len(series) + 0.6)
    for i, (label, shares, errors, colour) in enumerate(series):
        thickness = thin * (1.6 if i == len(series) - 1 else 1)
        key.append((axes.barh(rows - 0.36 + i * thin, shares, thickness, align="edge", color=colour)[0], label))
        cells = [cell + "%" for cell in PERCENT.column("", shares, errors).cells]
        write_column(chart, axes, EDGE + 0.53 * (len(series) - 1 - i), cells, MUTED if colour == GREY else colour)
    percent_axis(axes.xaxis, ticks=4)
    chart.add_key(key)
    return chart


def whiskered_bars(
    chart: Chart, names: Sequence[str], values: Any, stderr: Any, labels: Sequence[str], colours: Any
) -> Axes:
    """Draw a bar for each name, with a 95% whisker at its end and its label at the edge."""
    rows = np.arange(len(names))
    right = 0.24 + max(fonts.width(label, SMALL_SIZE) for label in labels)
    axes = chart.add_rows(names, right=right, top=0.1)
    low = values - Z95 * stderr
    high = values + Z95 * stderr
    axes.set_xlim(min(0, 1.04 * low.min()), max(0, 1.04 * high.max()))
    axes.barh(rows, values, 0.6, color=list(colours))
    axes.hlines(rows, low, high, INK, linewidth=1)
    axes.axvline(0, color=MUTED, linewidth=0.8, clip_on=False)
    write_column(chart, axes, EDGE, list(labels), INK)
    return axes


@styled()
def segments(view: RunView, segmentation: str) -> Chart:
    if segmentation not in view.segments:
        remedy = suggest(segmentation, view.segments)
        raise InputError(f"segmentation: {quote(segmentation)} is not a segmentation of this run. {remedy}")
    table = view.segments[segmentation]
    ranking = view.ranking
    rows = view.in_listing_order(segmentation, _furthest(table, table[ranking.column]))
    title = f"{capitalised(ranking.name)} by {segmentation}"
    if len(table) > ROWS:
        title += f": the top {ROWS} of {len(table):,}"
    chart = Chart(title, f"Shares of exposure and of {view.ranking_terms}", _height(len(rows)))
    if not (ranking.total > 0 and view.exposure > 0):
        return chart.say_instead(_NO_SHARES)
    of_exposure = ("Exposure", rows["ead"] / view.exposure, 0.0, GREY)
    shares = rows[ranking.column] / ranking.total
    errors = rows[ranking.stderr_column] / ranking.total
    of_risk = (capitalised(ranking.name), shares, errors, BLUE)
    return _share_bars(chart, rows["segment"].tolist(), [of_exposure, of_risk])


@styled()
def sector_rating(view: RunView) -> Chart:
    grid = view.sector_map
    ranking = view.ranking
    title = f"{capitalised(ranking.name)} by sector and {'rating' if view.maps_ratings else 'band of PD'}"
    title += f": the top {ROWS} of {len(grid):,} sectors" if len(grid) > ROWS else ""
    subtitle = f"Percent of {ranking.name}; blank where there is no obligor"
    if grid.empty or not ranking.total > 0:
        return Chart(title, subtitle, 1).say_instead(_NO_SHARES)
    columns = grid.columns.tolist()
    shares = 100 * _furthest(grid, grid.sum(axis=1)) / ranking.total
    sectors = shares.index.tolist()
    scale = f"% of {ranking.name}"
    return heatmap(title, subtitle, shares.to_numpy(), sectors, columns, lambda value: fixed(value, 1), scale)


@styled()
def tail_sectors(view: RunView) -> Chart:
    table = view.tail_sectors
    rows = _furthest(table, table["obligors"] * table["tail_default_rate"])
    title = "Default rates in the tail" + (f": {ROWS} of {len(table):,} sectors" if len(table) > ROWS else "")
    which = "; sectors with most defaults" if len(table) > ROWS else ", on average and beyond VaR"
    chart = Chart(title, f"Share of obligors that default {view.within}{which}", _height(max(len(rows), 1)))
    if not (rows["tail_default_rate"].any() or rows["default_rate"].any()):
        return chart.say_instead("No obligor can default.")
    tail = (_beyond(view), rows["tail_default_rate"], rows["tail_default_rate_stderr"], ORANGE)
    return _share_bars(chart, rows["sector"].tolist(), [("On average", rows["default_rate"], 0.0, GREY), tail])


def _beyond(view: RunView) -> str:
    return f"Beyond VaR {percent(view.run['levels'][-1], 10)}"


@styled()
def tail_factors(view: RunView) -> Chart:
    table = view.tail_factors
    rows = _furthest(table, table["mean"])
    title = "Factors in the tail" + (f": the {ROWS} furthest of {len(table):,}" if len(table) > ROWS else "")
    subtitle = f"{_beyond(view)} {view.within}, with 95% intervals"
    chart = Chart(title, subtitle, _height(max(len(rows), 1)) + 0.1)
    if not rows["mean"].any():
        return chart.say_instead("This run has no factors to show.")
    return _factor_bars(chart, rows["factor"].tolist(), rows)


def _factor_bars(chart: Chart, names: list[str], rows: pd.DataFrame) -> Chart:
    mean = rows["mean"].to_numpy()
    stderr = np.nan_to_num(rows["stderr"].to_numpy())
    labels = Scale(1, "", 3).column("", mean, stderr, sign=True).cells
    axes = whiskered_bars(chart, names, mean, stderr, labels, np.where(mean < 0, ORANGE, BLUE))
    number_axis(axes.xaxis, ticks=4)
    chart.name_axes(axes, "Mean, in standard deviations; bad is negative")
    return chart


def _given(view: RunView, loss: float) -> str:
    return f"When the loss is over {view.money(loss, 0.0)}, with 95% intervals"


@styled()
def reverse_factors(view: RunView, rows: pd.DataFrame, loss: float) -> Chart:
    chart = Chart("Where the factors lie", _given(view, loss), _height(len(rows)) + 0.1)
    return _factor_bars(chart, rows["name"].tolist(), rows)


@styled()
def reverse_parts(view: RunView, rows: pd.DataFrame, loss: float) -> Chart:
    chart = Chart(f"Mean loss by {rows['kind'].iloc[0]}", _given(view, loss), _height(len(rows)) + 0.1)
    mean = rows["mean"].to_numpy()
    stderr = rows["stderr"].to_numpy()
    labels = [view.money(value, error) for value, error in zip(mean, stderr, strict=True)]
    axes = whiskered_bars(chart, rows["name"].tolist(), mean, stderr, labels, [BLUE] * len(rows))
    amount_axis(axes.xaxis, ticks=4)
    chart.name_axes(axes, view.with_currency("Mean loss"))
    return chart


@styled()
def rating_mix(view: RunView) -> Chart:
    rows = view.now(view.data.rating_mix)
    subtitle = f"Share of the exposure that can migrate, today and {view.within.replace('within', 'after')}"
    chart = Chart("Rating mix", subtitle, _height(max(len(rows), 1)))
    if rows.empty:
        return chart.say_instead("This run has no `migration`.")
    columns = (("Today", "today", GREY), ("On average", "mean", BLUE), (_beyond(view), "tail", ORANGE))
    return _share_bars(chart, rows["rating"].tolist(), [(key, rows[name], 0.0, ink) for key, name, ink in columns])


@styled()
def capital_bridge(view: RunView) -> Chart:
    title = "From IRB capital to this model"
    subtitle = "At 99.9% and one year, in this order. Whiskers are 95% intervals, and ± is one standard error"
    if not view.has("capital_bridge"):
        return Chart(title, subtitle, 1).say_instead("This run has no `basel`.")
    steps = view.bridge.rename(columns={"capital": "value", "stderr": "change_stderr"})
    return waterfall(
        title,
        subtitle,
        steps,
        end_label=view.bridge_end,
        x_label=view.with_currency("Capital"),
        width=BRIDGE_WIDTH,
        end_stderr=steps["capital_stderr"].iloc[-1],
    )


@styled()
def explanation(view: RunView) -> Chart:
    if not view.has("explanation"):
        return Chart("Why capital moved", "", 1).say_instead("This run was not explained against an earlier one.")
    steps = comparison_steps.labelled_steps(view.data)
    steps.iloc[0, steps.columns.get_loc("step")] = earlier_date(view)
    return waterfall(
        f"Capital since {earlier_date(view)}",
        subtitle="Each step on top of those above it, with 95% intervals",
        steps=steps,
        end_label="Now",
        x_label=view.with_currency("Capital"),
    )


@styled()
def changes(title: str, subtitle: str, names: Sequence[str], change: Any, stderr: Any, base: float, x: str) -> Chart:
    """Draw signed changes with 95% whiskers. Each is labelled as a share of ``base``, or in money if that is 0."""
    change = np.asarray(change)
    stderr = np.nan_to_num(np.asarray(stderr))
    chart = Chart(title, subtitle, _height(max(len(names), 1)))
    if not change.any():
        return chart.say_instead("Nothing changed.")
    if base > 0:
        labels = [f"{cell}%" for cell in PERCENT.column("", change / base, stderr / base, sign=True).cells]
    else:
        unit = Unit.of_table(change)
        labels = [unit.after(cell) for cell in Scale(unit.size, "", 3).column("", change, stderr, sign=True).cells]
    axes = whiskered_bars(chart, names, change, stderr, labels, np.where(change > 0, ORANGE, BLUE))
    amount_axis(axes.xaxis)
    chart.name_axes(axes, x)
    return chart


def stresses(view: RunView) -> Chart:
    table = view.stresses()
    if table.empty:
        raise InputError("This run has no stresses. Add `stresses` to the config, and run it again.")
    rows = _furthest(table, table["change"])
    title = "Stresses, ranked" + (f": the {ROWS} largest of {len(table)}" if len(table) > ROWS else "")
    return changes(
        title,
        subtitle=f"Change in capital {view.within}, with 95% intervals",
        names=rows["stress"].tolist(),
        change=rows["change"],
        stderr=rows["change_stderr"],
        base=view.capital.value,
        x=view.with_currency("Change in capital"),
    )
