"""The charts of an optimisation: the frontier, and the largest changes."""

import numpy as np

from ccportfolio.charts.figure import Chart, amount_axis
from ccportfolio.charts.numbers import percent, signed
from ccportfolio.charts.style import BLUE, GREY, INK, MUTED, ORANGE, SMALL_SIZE, styled
from ccportfolio.optimisation.findings import Findings
from ccportfolio.optimisation.fresh import TODAY
from ccportfolio.report.view import Z95

_ROWS = 12
_BAR_HEIGHT = 0.62  # of a row
# In inches:
_HEIGHT = 3.6
_ROOM_FOR_SHARES = 0.6
_TALLEST_ROW = 0.45
_TOP = 0.3
_MARGINS = 0.8  # at the top and the bottom together


@styled()
def frontier(findings: Findings) -> Chart:
    rows = findings.frontier[findings.frontier["book"] != TODAY]
    if len(rows) == 1:  # a line from today's book still shows which marks belong together
        rows = findings.frontier
    rows = rows.sort_values("income_less_el")
    chart = Chart("Capital against income", "On fresh scenarios, with 95% intervals", _HEIGHT)
    axes = chart.add_plot(top=0.55, grid="both")
    curves = [("capital", "Capital", BLUE)]
    if not findings.capital_is_objective:
        curves.append(("es_less_el", "ES less EL", GREY))
    key = []
    for measure, label, colour in curves:
        (line,) = axes.plot(rows["income_less_el"], rows[measure], "o-", color=colour, markersize=3.5)
        key.append((line, label))
        every = findings.frontier
        reach = Z95 * every[f"{measure}_stderr"]
        axes.vlines(every["income_less_el"], every[measure] - reach, every[measure] + reach, color=colour)
    for row, label, marker, colour in [
        (findings.today, "Today", "s", INK),
        (findings.proposal, "Proposal", "D", ORANGE),
    ]:
        heights = [row[measure] for measure, _, _ in curves]
        (marks,) = axes.plot([row["income_less_el"]] * len(curves), heights, marker, color=colour, markersize=5.5)
        key.append((marks, label))
    amount_axis(axes.xaxis)
    amount_axis(axes.yaxis)
    chart.name_axes(axes, findings.view.with_currency("Income less EL"), findings.view.with_currency("Capital"))
    chart.add_key(key)
    return chart


@styled()
def largest_changes(findings: Findings) -> Chart:
    rows = findings.changes.head(_ROWS)
    chart = Chart(
        "The largest changes", f"By {findings.record['by'] or 'obligor'}, with the share of each position", _HEIGHT
    )
    if rows.empty:
        return chart.say_instead("Nothing changes.")
    labels = rows["name"].fillna(rows["segment"]) if "name" in rows else rows["segment"]
    unused = max(_HEIGHT - _MARGINS - _TALLEST_ROW * len(rows), 0)
    axes = chart.add_rows(labels.tolist(), right=_ROOM_FOR_SHARES, bottom=_MARGINS - _TOP + unused, top=_TOP)
    axes.barh(np.arange(len(rows)), rows["ead_change"], _BAR_HEIGHT, color=np.where(rows["scale"] < 1, ORANGE, BLUE))
    axes.axvline(0, color=INK, linewidth=0.8)
    for place, scale in enumerate(rows["scale"]):
        axes.annotate(
            signed(percent(scale - 1, 2)) if scale else "all",
            (1, place),
            xycoords=("axes fraction", "data"),
            xytext=(6, 0),
            textcoords="offset points",
            va="center_baseline",
            size=SMALL_SIZE,
            color=MUTED,
        )
    amount_axis(axes.xaxis)
    chart.name_axes(axes, findings.view.with_currency("Change in EAD"))
    return chart
