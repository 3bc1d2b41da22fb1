"""The capital of each segment, and of the largest groups and obligors."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ccportfolio.report.blocks import Block, Figure, Row, Section, TableBlock, Text
from ccportfolio.report.tables import (
    LONGEST,
    PERCENT,
    SHOWN,
    SMALL_PERCENT,
    SMOOTHED,
    Column,
    Scale,
    Table,
    counts,
    cut_note,
    names,
    obligor_columns,
    shown_of,
    smoothed_mark,
)
from ccportfolio.report.view import CHARTED_SEGMENTATIONS, MEASURE_NAMES, Z95, RunView, counted, ratio, share
from ccportfolio.report.wording import capitalised, file_names, named, sentences

_NOTABLE_SHARE = 0.005


def _rule(view: RunView) -> str:
    measure = MEASURE_NAMES[view.rule.allocate_by]
    text = (
        f"Capital is split in proportion to each part’s contribution to {measure}, less its expected loss. "
        f"A contribution to ES is the part’s average loss in the outcomes that make up {view.es_name}. "
        "The parts add up to the book."
    )
    if view.ranking.column == "es":
        text += " This book’s capital is not above 0, so its parts are ranked by ES."
    return text


def leading_segments(view: RunView, segmentation: str) -> str:
    table = view.segments[segmentation]
    ranking = view.ranking
    if not (ranking.total > 0 and view.exposure > 0):
        return ""
    of_risk = table[ranking.column].to_numpy() / ranking.total
    errors = table[ranking.stderr_column].to_numpy() / ranking.total
    of_exposure = table["ead"].to_numpy() / view.exposure
    noise = np.maximum(_NOTABLE_SHARE, Z95 * np.nan_to_num(errors))

    def name(row: int) -> str:
        return named(table["segment"].iloc[row])

    def shares(row: int) -> str:
        return f"{share(of_risk[row], errors[row])} of {ranking.name} on {share(of_exposure[row])} of exposure"

    found = [f"{name(0)} takes most: {shares(0)}."]
    widest = int(np.argmax(of_risk - of_exposure))
    if widest > 0 and of_risk[widest] - of_exposure[widest] > noise[widest]:
        found.append(f"The widest gap is in {name(widest)}, with {shares(widest)}.")
    if of_risk[-1] < -noise[-1]:
        found.append(f"{name(-1)} offsets the rest in the tail: {shares(-1)}.")
    return sentences(*found)


def _diversification(view: RunView, segmentation: str) -> str:
    table = view.segments[segmentation]
    alone = table["standalone_es"].sum()
    if not alone > 0:
        return ""
    stderr = table["standalone_es_stderr"].sum()  # the errors at their worst
    saved = alone - view.es.value
    return (
        f"Each held alone, these segments would have an ES of {view.money(alone, stderr)} in all. Holding them "
        f"together saves {view.money(saved, stderr)}, or {share(saved / alone, stderr / alone)}: "
        "the diversification benefit."
    )


def _sizes(view: RunView, rows: pd.DataFrame) -> pd.Series:
    """Return the amounts that should set a table's unit."""
    return rows["es"] if view.es.value else rows["ead"]


def _amount_columns(view: RunView, rows: pd.DataFrame, scale: Scale, share_of_exposure: bool = True) -> list[Column]:
    ranking = view.ranking
    shares = ratio(rows[ranking.column], ranking.total)
    share_errors = ratio(rows[ranking.stderr_column], ranking.total)
    columns = [
        *scale.with_error("Capital", rows["capital"], rows["capital_stderr"]),
        PERCENT.column(f"Share of {ranking.name}", shares, share_errors),
        scale.column("Exposure", rows["ead"]),
    ]
    if share_of_exposure:
        columns.append(PERCENT.column("Share of exposure", ratio(rows["ead"], view.exposure)))
    columns.append(scale.column("Expected loss", rows["el"]))
    if _shows_var(view, rows):
        return columns + scale.with_error("VaR" + smoothed_mark(rows), rows["var"], rows["var_stderr"])
    return columns + scale.with_error("ES", rows["es"], rows["es_stderr"])


def _shows_var(view: RunView, rows: pd.DataFrame) -> bool:
    """A table has the contributions by which capital is split. The workbook has both kinds."""
    return view.rule.allocate_by == "var" and view.ranking.column == "capital" and "var" in rows


def _note(view: RunView, rows: pd.DataFrame, rest: str) -> str:
    return sentences(rest, SMOOTHED if _shows_var(view, rows) and smoothed_mark(rows) else "")


def segments_table(view: RunView, segmentation: str) -> Table:
    table = view.segments[segmentation]
    rows = view.in_listing_order(segmentation, table.head(LONGEST))
    sizes = _sizes(view, rows)
    scale = Scale.of(view.currency, [sizes.sum()] if len(rows) <= SHOWN else sizes)  # short tables share a unit
    columns = [names(capitalised(segmentation), rows["segment"]), *_amount_columns(view, rows, scale)]
    if rows["standalone_es"].notna().any():
        columns.append(scale.column("VaR alone", rows["standalone_var"], rows["standalone_var_stderr"]))
        columns += scale.with_error("ES alone", rows["standalone_es"], rows["standalone_es_stderr"])
    note = _note(view, rows, cut_note(len(table), "segments", "segments.parquet"))
    is_ranked = rows.index.equals(table.index[:LONGEST])  # otherwise the largest may be anywhere, so hide none
    return Table(columns, note, shown_of(len(rows)) if is_ranked else LONGEST, sortable=True)


def groups_table(view: RunView) -> Table:
    rows = view.groups.head(LONGEST)
    scale = Scale.of(view.currency, _sizes(view, rows))
    columns = [names("Group", rows["group"]), counts("Obligors", rows["obligors"]), *_amount_columns(view, rows, scale)]
    note = _note(view, rows, cut_note(len(view.groups), "groups", "groups.parquet"))
    return Table(columns, note, shown_of(len(rows)), sortable=True)


def _groups_lead(view: RunView) -> str:
    rows = view.groups
    ranking = view.ranking
    held = share(ratio(rows["ead"].sum(), view.exposure))
    text = f"The members of {counted(len(rows), 'group')} hold {held} of exposure"
    if ranking.total > 0:
        part = rows[ranking.column].sum() / ranking.total
        stderr = rows[ranking.stderr_column].sum() / ranking.total  # the errors at their worst
        text += f" and {share(part, stderr)} of {ranking.name}"
    return f"{text}."


def obligors_table(view: RunView) -> Table:
    rows = view.obligors.largest.head(LONGEST)
    note = _note(view, rows, cut_note(view.obligors.rows, "obligors", "contributions.parquet"))
    columns = obligor_columns("Obligor", rows["obligor"], rows.get("name"))
    if (rows["count"] > 1).any():
        columns.append(counts("Count", rows["count"]))
        note = sentences("Amounts are for all the obligors that a row counts.", note)
    columns += _amount_columns(view, rows, Scale.of(view.currency, _sizes(view, rows)), share_of_exposure=False)
    columns.append(SMALL_PERCENT.column("PD", rows["pd"]))
    for tag in ("sector", "rating", "group"):
        if rows[tag].notna().any():
            columns.append(names(tag.capitalize(), rows[tag], "tag"))
    return Table(columns, note, shown_of(len(rows)), sortable=True)


def _figures(view: RunView, stems: dict[str, str]) -> Iterator[Figure]:
    if not view.ranking.total > 0:
        return
    for name, stem in list(stems.items())[:CHARTED_SEGMENTATIONS]:
        yield Figure(stem, "risk_charts.segments", (name,), caption=leading_segments(view, name))
    if view.obligors.grid.size > 1:
        yield Figure("sector_rating", "risk_charts.sector_rating")


def _blocks(view: RunView) -> Iterator[Block]:
    stems = {name: f"segments_{stem}" for name, stem in file_names(view.dividing_segmentations).items()}
    yield Text(_rule(view))
    if figures := list(_figures(view, stems)):
        yield Row(figures)
    for name, stem in stems.items():
        yield TableBlock(segments_table(view, name), f"Capital by {name}", _diversification(view, name), id=stem)
    if view.run["model"].get("groups") and len(view.groups):
        yield TableBlock(groups_table(view), "Top groups", _groups_lead(view), id="groups", filter=True)
    lead = f"By {view.ranking_terms}. PDs are to that horizon."
    yield TableBlock(obligors_table(view), "Top obligors", lead, id="obligors", filter=True)


SECTION = Section("contributions", "Contributions", _blocks)
