"""Where and when each stress's expected loss falls."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from ccportfolio.report.blocks import Block, Section, TableBlock, Text
from ccportfolio.report.tables import LONGEST, Column, Scale, Table, cut_note, names, shown_of
from ccportfolio.report.view import RunView
from ccportfolio.report.wording import capitalised, named

_MOST_COLUMNS = 6  # of periods or stresses, that fit the page
_MOST_PATHS = 4  # that get a table of their own
_LONGEST_HEAD = 28


def _paths(view: RunView) -> dict[str, str | None]:
    """Return the stresses that have a path of PDs, each with the column that its paths go by."""
    stresses = view.run["config"].get("stresses") or []
    return {stress["name"]: stress["pd_path"].get("by") for stress in stresses if stress.get("pd_path")}


def _period_ends(view: RunView) -> list[float]:
    """Too many horizons are thinned out evenly, and the last is kept."""
    horizons = view.run["horizons"]
    step = -(-len(horizons) // _MOST_COLUMNS)
    return horizons[::-step][::-1]


def _period_columns(view: RunView, scale: Scale, cumulative: pd.DataFrame) -> list[Column]:
    """``cumulative`` has a column for each horizon."""
    ends = _period_ends(view)
    by_period = np.diff(cumulative[ends].to_numpy(), axis=1, prepend=0)
    are_years = ends == list(range(1, len(ends) + 1))
    heads = [f"Year {end:.0f}" if are_years else f"To {view.horizon_name(end)}" for end in ends]
    columns = [scale.column(head, losses) for head, losses in zip(heads, by_period.T, strict=True)]
    return [*columns, scale.column("In all", cumulative[ends[-1]])] if len(ends) > 1 else columns


def _by_period(view: RunView) -> TableBlock:
    base = view.data.risk.query("measure == 'el_analytic'").set_index("horizon")["value"]
    stressed = view.stress_rows("el_analytic")["value"].unstack().loc[view.stresses()["stress"]]
    cumulative = pd.concat([base.to_frame("Base case").T, stressed])
    scale = Scale.of(view.currency, cumulative.iloc[:, -1])
    columns = [names("Stress", cumulative.index), *_period_columns(view, scale, cumulative)]
    return TableBlock(Table(columns, shown=shown_of(len(cumulative))), "Expected loss in each period", id="periods")


def _rows(view: RunView, segmentation: str) -> pd.DataFrame:
    return view.data.table("stress_segments", segmentation=segmentation).to_pandas()


def _largest(view: RunView, segmentation: str, size: pd.Series) -> pd.Series:
    """Return the segments to list: the largest first, or ratings in their own order."""
    rows = size.nlargest(LONGEST).reset_index()
    if rows["segment"].isin(view.segments[segmentation]["segment"]).all():
        rows = view.in_listing_order(segmentation, rows)
    return rows["segment"]


def _by_segment(view: RunView, segmentation: str) -> TableBlock:
    rows = view.now(_rows(view, segmentation))
    stresses = view.stresses("el_analytic")["stress"].tolist()
    table = rows.pivot(index="segment", columns="stress", values=["el_change", "el_stderr"]).fillna(0)
    segments = _largest(view, segmentation, table["el_change"].abs().max(axis=1))
    base = view.segments[segmentation].set_index("segment")["el"].reindex(segments, fill_value=0)
    shown = table.loc[segments]
    scale = Scale.of(view.currency, [base.max(), shown["el_change"].abs().max(axis=None)])
    columns = [names(capitalised(segmentation), segments), scale.column("Base case", base)]
    for stress in stresses[:_MOST_COLUMNS]:
        head = stress if len(stress) <= _LONGEST_HEAD else f"{stress[: _LONGEST_HEAD - 9]}…{stress[-8:]}"
        columns.append(scale.column(head, shown["el_change", stress], shown["el_stderr", stress], sign=True))
    note = cut_note(len(table), "segments", "stress_segments.parquet")
    if len(stresses) > _MOST_COLUMNS:
        note += f" Of the {len(stresses)} stresses, these add most to EL; stress_segments.parquet has them all."
    title = f"What each stress adds to expected loss {view.within}, by {segmentation}"
    return TableBlock(Table(columns, note.strip(), shown_of(len(segments)), sortable=True), title, id="stress_by")


def _of_path(view: RunView, stress: str, segmentation: str) -> TableBlock:
    rows = _rows(view, segmentation)
    table = rows[rows["stress"] == stress].pivot(index="segment", columns="horizon", values=["el", "el_change"])
    last = view.run["horizons"][-1]
    segments = _largest(view, segmentation, table["el", last])
    shown = table.loc[segments]
    scale = Scale.of(view.currency, shown["el", last])
    columns = [
        names(capitalised(segmentation), segments),
        *_period_columns(view, scale, shown["el"]),
        scale.column("Over the base case", shown["el_change", last], sign=True),
    ]
    note = cut_note(len(table), "segments", "stress_segments.parquet")
    title = f"Expected loss under {named(stress)}, by {segmentation} and period"
    return TableBlock(Table(columns, note, shown_of(len(segments)), sortable=True), title)


def _blocks(view: RunView) -> Iterator[Block]:
    dividing = view.dividing_segmentations
    has_periods = len(view.run["horizons"]) > 1
    if has_periods or dividing:
        yield Text("The loss that is expected under each stress, of today’s book as it runs off.")
    if has_periods:
        yield _by_period(view)
    if not dividing:
        return
    yield _by_segment(view, dividing[0])
    for stress, by in islice(_paths(view).items() if has_periods else (), _MOST_PATHS):
        segmentation = next((name for name in dividing if name.casefold() == (by or "").casefold()), dividing[0])
        yield _of_path(view, stress, segmentation)


SECTION = Section("stress_segments", "Stresses by segment and period", _blocks, needs="stress_segments")
