"""The waterfall of a walk: the explanation of a change, the mitigation walk or the Basel bridge."""

import numpy as np
import pandas as pd

from ccportfolio.charts import fonts
from ccportfolio.charts.figure import EDGE, WIDTH, Axes, Chart, amount_axis
from ccportfolio.charts.numbers import Unit, signed
from ccportfolio.charts.style import BLUE, GREY, INK, MUTED, ORANGE, SMALL_SIZE, styled
from ccportfolio.report.tables import Scale
from ccportfolio.report.view import Z95

_ROW_HEIGHT = 0.3  # inches
_THICKNESS = 0.6  # of a bar, in rows
# If all the steps lie within this share of the greatest value, an axis from 0 would leave them too short to compare.
_NARROW = 0.35


@styled()
def waterfall(
    title: str,
    subtitle: str,
    steps: pd.DataFrame,
    end_label: str,
    x_label: str,
    width: float = WIDTH,
    *,
    end_stderr: float = 0.0,
    top: float = 0.1,
) -> Chart:
    """Draw one measure's rows of a walk, with the columns step, value, change and change_stderr.

    The first row and the last value are drawn as totals. The chart's one axes has row k at y = k, and ``top`` inches
    above it, for a key.
    """
    levels = steps["value"].to_numpy(float)
    changes = steps["change"].to_numpy(float)[1:]
    chart = Chart(title, subtitle, top + 0.55 + _ROW_HEIGHT * (len(levels) + 1), width)
    if not levels.any():
        return chart.say_instead("It is 0 at every step.")
    lengths = np.r_[levels[0], changes, levels[-1]]
    starts = np.r_[0, levels[:-1], 0]
    stderr = np.nan_to_num(np.r_[steps["change_stderr"].to_numpy(float), end_stderr])
    figures, errors = _labels(lengths, stderr)

    error_room = 0.1 + max(fonts.width(text, SMALL_SIZE) for text in errors)
    figure_room = 0.24 + max(fonts.width(text, SMALL_SIZE) for text in figures)
    axes = chart.add_rows([*steps["step"], end_label], right=figure_room + error_room, top=top)
    write_column(chart, axes, EDGE + error_room, figures, INK)
    write_column(chart, axes, EDGE, errors, MUTED)

    rows = np.arange(len(lengths))
    low = starts + lengths - Z95 * stderr
    high = starts + lengths + Z95 * stderr
    axes.barh(rows, lengths, _THICKNESS, starts, color=[GREY, *np.where(changes > 0, ORANGE, BLUE), MUTED])
    axes.hlines(rows, low, high, INK, linewidth=1)
    axes.vlines(levels, rows[:-1] + _THICKNESS / 2, rows[1:] - _THICKNESS / 2, MUTED, linewidth=0.8)
    is_cut = _set_range(axes, low.min(), high.max(), totals=rows[[0, -1]])
    amount_axis(axes.xaxis, ticks=4)
    chart.name_axes(axes, f"{x_label}; the axis does not start at 0" if is_cut else x_label)
    return chart


def _labels(lengths: np.ndarray, stderr: np.ndarray) -> tuple[list[str], list[str]]:
    unit = Unit.of_table(lengths)
    figures, errors = Scale(unit.size, "").with_error("", lengths, stderr)
    written = [unit.after(cell) for cell in figures.cells]
    written[1:-1] = map(signed, written[1:-1])
    return written, [f"± {unit.after(cell)}" if size else "" for cell, size in zip(errors.cells, stderr, strict=True)]


def write_column(chart: Chart, axes: Axes, right: float, labels: list[str], colour: str) -> None:
    """Write a label for each row, in a column that ends ``right`` inches from the edge."""
    box = axes.get_position()
    for row, label in enumerate(labels):
        y = box.y1 - (row + 0.5) / len(labels) * box.height
        chart.text(1 - right / chart.width, y, label, ha="right", va="center_baseline", size=SMALL_SIZE, color=colour)


def _set_range(axes: Axes, low: float, high: float, totals: np.ndarray) -> bool:
    """Fit the axis to the steps. Return whether it leaves out 0, which a break in each total's bar then shows."""
    spread = high - low
    if not 0 < spread < _NARROW * high:
        axes.set_xlim(min(0, 1.04 * low), max(0, 1.04 * high))
        axes.axvline(0, color=MUTED, linewidth=0.8, clip_on=False)
        return False
    left = low - 0.4 * spread
    axes.set_xlim(left, high + 0.05 * spread)
    for row in totals:
        across = [left + 0.1 * spread, left + 0.14 * spread]
        axes.plot(across, [row + _THICKNESS / 2, row - _THICKNESS / 2], color="white", linewidth=3)
    return True
