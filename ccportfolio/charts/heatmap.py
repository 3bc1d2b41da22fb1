"""A matrix as coloured cells, legible from one row to thousands."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ccportfolio.charts import fonts
from ccportfolio.charts.figure import Chart
from ccportfolio.charts.numbers import fixed, significant
from ccportfolio.charts.style import DIVERGING, INK, MUTED, SEQUENTIAL, SMALL_SIZE, styled

NAMED_ROWS = 24
DRAWN_ROWS = 250
_TOP, _BOTTOM, _RIGHT = 0.28, 0.5, 0.1


def _grid_height(rows: int) -> float:
    return min(0.42 * rows, max(2.5, 0.165 * min(rows, NAMED_ROWS)))


def _averaged(values: np.ndarray) -> np.ndarray:
    """Average neighbouring cells where there are more than the picture has room for."""
    for axis, length in enumerate(values.shape):
        if length > DRAWN_ROWS:
            starts = np.linspace(0, length, DRAWN_ROWS + 1).astype(int)
            values = np.add.reduceat(values, starts[:-1], axis) / np.expand_dims(np.diff(starts), 1 - axis)
    return values


def _paint(chart: Chart, colours: np.ndarray, left: float, right: float, bottom: float, top: float) -> None:
    axes = chart.add_plot(left, right, bottom, top, grid=None)
    axes.set_axis_off()
    gaps = {"edgecolors": "white", "linewidth": 0.7} if 1 < max(colours.shape[:2]) <= 40 else {}
    axes.pcolormesh(colours[::-1], **gaps)  # type: ignore[arg-type]


def _name_columns(chart: Chart, names: Sequence[str], left: float, cell: float) -> None:
    """Name every column if names of three digits fit, and otherwise as many as do."""
    needed = min(max(fonts.width(name[:20], SMALL_SIZE) for name in names), 0.3) * 1.25
    step = math.ceil(needed / cell)
    shown = range(0, len(names), step)
    for column, label in zip(shown, chart.labels(names[::step], step * cell - 0.03, SMALL_SIZE), strict=True):
        x = left + (column + 0.5) * cell
        chart.write(x, chart.height - _TOP + 0.07, label, ha="center", size=SMALL_SIZE, color=MUTED)


@styled()
def heatmap(
    title: str,
    subtitle: str,
    values: np.ndarray,
    rows: Sequence[str],
    columns: Sequence[str] | None = None,
    label: Callable[[float], str] = lambda value: fixed(value, 2),
    scale: str = "",
    reach: float = 0.0,
) -> Chart:
    """Draw a matrix, blank where it is NaN, with ``label`` in the cells if there is room, and ``scale`` by the key.

    Without ``columns`` the matrix is square, and its columns carry the numbers of the rows. The darkest colour is
    that of the largest value, or of ``reach`` if that is more.
    """
    chart = Chart(title, subtitle, _TOP + _grid_height(len(rows)) + _BOTTOM)
    step = math.ceil(len(rows) / NAMED_ROWS)
    names = chart.labels(rows[::step], 1.45, SMALL_SIZE)
    numbers = 0.0 if columns else fonts.width(str(len(rows)), SMALL_SIZE) + 0.08
    columns = columns or [str(i + 1) for i in range(len(rows))]
    left = max(fonts.width(name, SMALL_SIZE) for name in names) + numbers + 0.18
    across, down = min((chart.width - left - _RIGHT) / len(columns), 1.0), _grid_height(len(rows)) / len(rows)
    beside = {"ha": "right", "va": "center_baseline", "size": SMALL_SIZE}
    for i, name in enumerate(names):
        y = chart.height - _TOP - (i * step + 0.5) * down
        chart.write(left - 0.07 - numbers, y, name, **beside)
        if numbers:
            chart.write(left - 0.07, y, columns[i * step], color=MUTED, **beside)
    _name_columns(chart, columns, left, across)

    known = np.nan_to_num(values)
    high = max(float(np.abs(known).max()), reach) or 1.0
    low, palette = (-high, DIVERGING) if known.min() < -0.02 * high else (0.0, SEQUENTIAL)
    colours = palette((_averaged(values) - low) / (high - low))
    _paint(chart, colours, left, chart.width - left - across * len(columns), _BOTTOM, _TOP)
    if across >= 0.33 and down >= 0.16:
        for row, column in np.argwhere(np.isfinite(values)):
            ink = "white" if abs(values[row, column]) > 0.52 * high else INK
            x, y = left + (column + 0.5) * across, chart.height - _TOP - (row + 0.5) * down
            if text := label(values[row, column]):
                chart.write(x, y, text, ha="center", va="center_baseline", size=SMALL_SIZE - 0.5, color=ink)

    start = chart.width - 2.0
    _paint(chart, palette(np.linspace(0, 1, 48))[None], start, 0.55, 0.17, chart.height - 0.28)
    lowest = label(low) if low else significant(low)
    chart.write(start - 0.06, 0.18, f"{scale}    {lowest}".strip(), ha="right", size=SMALL_SIZE, color=MUTED)
    chart.write(chart.width - 0.49, 0.18, label(high), size=SMALL_SIZE, color=MUTED)
    return chart
