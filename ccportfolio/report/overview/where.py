"""The segments and the names that take most capital."""

from collections.abc import Iterable, Iterator

import pandas as pd

from ccportfolio.report.annex.concentration import largest_names
from ccportfolio.report.blocks import Block, Row, Section, TableBlock
from ccportfolio.report.tables import Scale, Table, names, with_bars
from ccportfolio.report.view import RunView, ratio
from ccportfolio.report.wording import capitalised, clipped, name_and_id

_MOST_SEGMENTATIONS = 3
_MOST_ROWS = 7  # as many as the usual scale has ratings
_HEAD_CHARACTERS = 30
_SHARES = Scale(0.01, "%", digits=2)


def _table(view: RunView, head: str, labels: Iterable[str], rows: pd.DataFrame, barred: int = _MOST_ROWS) -> Table:
    ranking = view.ranking
    amounts = rows[ranking.column]
    errors = rows[ranking.stderr_column]
    scale = Scale.of(view.currency, [ranking.total], digits=3)
    columns = [
        names(head, labels),
        scale.column(capitalised(ranking.name), amounts, errors),
        with_bars(_SHARES.column(f"Of {ranking.name}", amounts / ranking.total, errors / ranking.total), barred),
        _SHARES.column("Of exposure", ratio(rows["ead"], view.exposure)),
    ]
    return Table(columns)


def segments_table(view: RunView, segmentation: str) -> Table:
    table = view.segments[segmentation]
    shown = len(table) if len(table) <= _MOST_ROWS else _MOST_ROWS - 1
    rows = view.in_listing_order(segmentation, table.head(shown))
    labels = rows["segment"].tolist()
    if shown < len(table):
        amounts = [view.ranking.column, view.ranking.stderr_column, "ead"]  # the errors at their worst
        rows = pd.concat([rows[amounts], table[amounts].iloc[shown:].sum().to_frame().T])
        labels.append(f"{len(table) - shown:,} others")
    return _table(view, clipped(capitalised(segmentation), _HEAD_CHARACTERS), labels, rows, barred=shown)


def _label(row: pd.Series) -> str:
    if isinstance(row["group"], str):
        return row["group"] if "group" in row["group"].lower() else f"{row['group']} (group)"
    label = name_and_id(row.get("name"), row["obligor"])
    return label if row["count"] == 1 else f"{label}, each of {row['count']:,}"


def names_table(view: RunView) -> Table:
    rows = largest_names(view).head(_MOST_ROWS)
    amounts = [view.ranking.column, view.ranking.stderr_column, "ead"]
    each = rows[amounts].div(rows["count"], axis=0)
    return _table(view, "Largest names", [_label(row) for _, row in rows.iterrows()], each)


def _blocks(view: RunView) -> Iterator[Block]:
    if view.run["book"]["obligors"] == 1 or not view.ranking.total > 0:
        return
    tables = [segments_table(view, name) for name in view.dividing_segmentations[:_MOST_SEGMENTATIONS]]
    if view.obligors.rows:
        tables.insert(1, names_table(view))
    yield Row([TableBlock(table) for table in tables], "beside")


SECTION = Section("where", "Where it sits", _blocks)
