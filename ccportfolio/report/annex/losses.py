"""How much could be lost: the distribution, and the measures at every level."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ccportfolio.charts.numbers import MISSING, about, percent, significant
from ccportfolio.report import summary
from ccportfolio.report.annex.horizons import expected_defaults
from ccportfolio.report.blocks import Block, Figure, Row, Section, TableBlock, Text
from ccportfolio.report.tables import SMALL_PERCENT, Column, Scale, Table, names
from ccportfolio.report.view import RunView, ratio
from ccportfolio.report.wording import sentences

_NOTABLE_CHANCE = 0.01  # of no loss at all


def _median(distribution: pd.DataFrame) -> float:
    row = distribution[distribution["cdf"] >= 0.5].iloc[0]
    part_above = (row["cdf"] - 0.5) / row["probability"]
    return float(row["loss_to"] - part_above * (row["loss_to"] - row["loss_from"]))


def _chance_of_gain(distribution: pd.DataFrame) -> float:
    low = distribution["loss_from"]
    width = distribution["loss_to"] - low
    part_below_zero = (-low / width.where(width > 0)).clip(0, 1).fillna(1.0 * (low < 0))
    return float(part_below_zero @ distribution["probability"])


def usual_outcome(view: RunView) -> str:
    table = view.now(view.data.loss_distribution)
    if gains := _chance_of_gain(table):
        return f"The book gains in about {percent(gains, 2)} of outcomes, which show as negative losses."
    if view.es.value == 0:
        return "Every scenario ended without a loss."
    nothing = table["probability"][table["loss_to"] == 0].sum()
    if nothing >= _NOTABLE_CHANCE:
        return f"There is no loss at all in about {percent(nothing, 2)} of outcomes."
    return f"Half of all outcomes lose no more than about {view.money(about(_median(table)))}."


def _chance_of_twice_el(view: RunView) -> str:
    curve = view.now(view.data.exceedance_curve)
    twice = 2 * view.el.value
    if view.es.value == 0 or twice < 0 or not curve["loss"].min() <= twice < curve["loss"].max():
        return ""
    chance = percent(np.interp(twice, curve["loss"], curve["probability"]), 2)
    return f"The chance of losing more than twice the expected loss is about {chance}."


def _estimate_columns(head: str, rows: list[Any], scale: Scale) -> list[Column]:
    """Return the values of rows of `risk`, their errors and their intervals."""
    values = [row.value for row in rows]
    errors = [row.stderr for row in rows]
    decimals = scale.decimals(values, errors)
    lows = scale.cells([row.ci_low for row in rows], decimals)
    highs = scale.cells([row.ci_high for row in rows], decimals)
    intervals = []
    for row, low, high in zip(rows, lows, highs, strict=True):
        if row.measure == "el_analytic":
            intervals.append("exact")
        elif MISSING in (low, high):
            intervals.append(MISSING)
        else:
            intervals.append(low if low == high else f"{low} to {high}")
    return [*scale.with_error(head, values, errors), Column("95% interval", intervals, scale.unit, "range")]


def measures_table(view: RunView) -> Table:
    rows = [row for row in summary.reported_rows(view) if row.measure not in ("exceedance", "el")]
    values = np.array([row.value for row in rows])
    errors = np.array([row.stderr for row in rows])
    value, error, interval = _estimate_columns("Loss", rows, Scale.of(view.currency, values, mixed=True))
    shares = SMALL_PERCENT.column("Of exposure", ratio(values, view.exposure), ratio(errors, view.exposure))
    labels = names("Measure", [summary.row_name(view, row) for row in rows], "label")
    headline = [index for index, row in enumerate(rows) if summary.is_capital(view, row)]
    return Table([labels, value, error, shares, interval], stressed_rows=headline)


def thresholds_table(view: RunView) -> Table:
    rows = [row for row in summary.reported_rows(view) if row.measure == "exceedance"]
    odds = [f"1 in {significant(about(1 / row.value))}" if row.value > 0 else MISSING for row in rows]
    labels = names("A loss above", [view.money(row.threshold, 0) for row in rows], "label")
    return Table([labels, *_estimate_columns("Chance", rows, SMALL_PERCENT), Column("About", odds, kind="range")])


def _blocks(view: RunView) -> Iterator[Block]:
    yield Text(sentences(summary.loss_in_words(view), expected_defaults(view)))
    figures = []
    if view.has("loss_distribution"):
        figures.append(Figure("loss_distribution", "loss_charts.loss_distribution", caption=usual_outcome(view)))
    if view.has("exceedance_curve"):
        figures.append(Figure("exceedance", "loss_charts.exceedance", caption=_chance_of_twice_el(view)))
    yield Row(figures)
    lead = f"Loss {view.within}"
    yield TableBlock(measures_table(view), "Every level", lead, id="measures")
    if (view.risk["measure"] == "exceedance").any():
        yield TableBlock(thresholds_table(view), "The chance of passing each threshold", lead, id="thresholds")


SECTION = Section("losses", "Losses", _blocks)
