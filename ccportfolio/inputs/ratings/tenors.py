"""Tables of PDs or rates by rating and time, whichever of the two runs down the side, or with a row for each pair."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np

from ccportfolio.errors import Faults, InputError, quote
from ccportfolio.inputs.config.sources import FileSettings
from ccportfolio.inputs.config.tree import Key
from ccportfolio.inputs.context import Context, listed
from ccportfolio.inputs.matrices import Labelled, check_size, labelled_by, read_matrix
from ccportfolio.inputs.tables import Table
from ccportfolio.inputs.tables.grid import fold
from ccportfolio.inputs.values import parse_time

YEAR_NUMBER = re.compile(r"(?:year|yr|y)[ _.-]*([0-9]+)", re.IGNORECASE)
PD = re.compile(r"(?<![a-z])pd(?![a-z])", re.IGNORECASE)  # as a header, alone it is that of one year
_TIMES = re.compile(r"(?:tenor|term|time|horizon|maturity|year)s?(?: ?\(?(?:y|yrs|years)\)?)?", re.IGNORECASE)
_RATINGS = re.compile(r"rating|grade|class", re.IGNORECASE)
_RATING_HEADER = re.compile(r"(?:credit |internal |risk |rating )?(?:rating|grade|class)")
_VALUE = re.compile(r"(?:cum(?:ulative)? )?pd|spread|rate|yield|value")
_UNIT = re.compile(r" ?\(?\b(?:in )?(months?|days?|m)\)?$")  # at the end of a header such as Tenor (months)


def time_in(label: str, as_of: date | None) -> float:
    """Return the years that a label names: `5`, `5y`, `Year 5`, `PD 5y (%)`, or `PD` alone for one year."""
    time = PD.sub("", label.replace("%", "")).strip(" ()[]_") or "1y"
    year = YEAR_NUMBER.fullmatch(time)
    return parse_time(year[1] if year else time, as_of)


def read_by_tenor(context: Context, spec: Any, path: tuple[Key, ...], beside: FileSettings) -> Labelled:
    """Return a table with a row a rating and a column a time."""
    table = read_matrix(context, spec, path, beside, partial(_labelled, context))
    if not (table.rows and table.columns and _has_a_row_a_time(context, table)):
        return table
    context.adjustments.append(f"{table.where}: it was read with a row for each time, and a column for each rating.")
    return table.transposed()


def _is_time(context: Context, label: str) -> bool:
    try:
        time_in(label, context.config.as_of)
    except InputError:
        return False
    return True


def _labelled(context: Context, table: Table) -> Labelled:
    """The labels are in the column that is headed as ratings or as times, or else in the first."""
    names = [fold(name) for name in table.names]
    ratings = [at for at, name in enumerate(names) if _RATING_HEADER.fullmatch(name)]
    times = [at for at, name in enumerate(names) if _TIMES.fullmatch(_UNIT.sub("", name))]
    if times and ratings and _lists_pairs(context, table, ratings[0], times[0]):
        context.adjustments.append(f"{table.name}: each value is for the time in {quote(table.names[times[0]])}.")
        return _from_pairs(table, ratings[0], times[0])
    label = 0 if names and _RATINGS.search(names[0]) else min(ratings or times, default=0)
    others = [at for at in range(len(names)) if at != label]
    skipped = _other_columns(context, table.name, [table.names[at] for at in others])
    found = labelled_by(table, label, [at for at in others if table.names[at] not in skipped])
    if label in times and found.rows:
        return replace(found, rows=[_with_unit(names[label], cell) for cell in found.rows])
    return found


def _lists_pairs(context: Context, table: Table, rating: int, time: int) -> bool:
    """Not if a header gives its own time, as `PD 1y` does, or if a master scale only states each grade's maturity."""
    if any(_is_time(context, name) and not _is_bare_pd(name) for name in table.names):
        return False
    repeats = len(table.text(rating).unique()) < len(table)
    return repeats or not fold(table.names[time]).startswith("maturity")


def _is_bare_pd(header: str) -> bool:
    return bool(PD.fullmatch(header.strip(" (%)")))


def _with_unit(header: str, cell: str) -> str:
    """Return 6 under the header Tenor (months) as 6m."""
    unit = _UNIT.search(header)
    return cell + unit[1][0] if unit and cell.isdigit() else cell


def _from_pairs(table: Table, rating: int, time: int) -> Labelled:
    """Spread out a table with a row for each rating and time."""
    values = [at for at, name in enumerate(table.names) if name and at not in (rating, time)]
    if len(values) > 1:
        values = [at for at in values if _VALUE.fullmatch(fold(table.names[at]))]
    if len(values) != 1 or not len(table):
        raise InputError(f"{table.name}: it has a row for each rating and time. Keep one other column, of the values.")
    faults = Faults()
    numbers = table.numbers(values[0], faults)
    percent = table.percent_signs(values[0])
    if "%" in table.names[values[0]]:
        numbers = np.where(percent, numbers, numbers / 100)
        percent = np.ones(len(table), bool)
    unlabelled = np.flatnonzero(~(table.filled(rating) & table.filled(time)))
    faults.add_each(unlabelled, lambda row: (table.place(row), "the row needs both a rating and a time. Fill them."))
    faults.check()
    ratings = table.text(rating).to_pylist()
    times = [_with_unit(fold(table.names[time]), cell) for cell in table.text(time).to_pylist()]
    rows = list(dict.fromkeys(ratings))
    columns = list(dict.fromkeys(times))
    check_size(table.name, len(rows), len(columns))
    source = np.full((len(rows), len(columns)), -1)  # the row of the file that gives each cell
    for row, pair in enumerate(zip(ratings, times, strict=True)):
        cell = (rows.index(pair[0]), columns.index(pair[1]))
        if source[cell] >= 0:
            raise InputError(f"{table.place(row)}: {quote(pair[0])} at {quote(pair[1])} is given twice. Keep one.")
        source[cell] = row
    return Labelled(
        where=table.name,
        rows=rows,
        columns=columns,
        values=np.where(source >= 0, numbers[source], np.nan),
        percent=percent[source],
        place=lambda i, j: table.place(source[i, j], values[0]),
        corner="rating",
    )


def _other_columns(context: Context, where: str, headers: Sequence[str]) -> list[str]:
    """Return the columns that stand beside those of times, such as a master scale's volatilities or descriptions."""
    times = [header for header in headers if _is_time(context, header)]
    if not times:
        return []
    others = [header for header in headers if header not in times]
    if not any(map(_is_bare_pd, times)):
        others = [header for header in others if not re.search("[0-9]", header)]  # "3yy" is a slip, and is refused
    if others:
        context.adjustments.append(f"{where}: skipped the column {listed(others)}, which names no time.")
    return others


def _has_a_row_a_time(context: Context, table: Labelled) -> bool:
    """Ratings may be numbers too, so the corner cell decides where the labels do not."""
    assert table.rows and table.columns
    if _RATINGS.search(table.corner) and not _TIMES.search(table.corner):
        return False
    if not all(_is_time(context, label) for label in table.rows):
        return False
    says_times = bool(_TIMES.fullmatch(_UNIT.sub("", fold(table.corner))))
    rows_are_whole = all(label.isdigit() for label in table.rows)
    if not all(_is_time(context, label) for label in table.columns):
        return says_times or not rows_are_whole or len(table.columns) > 1
    if not (says_times and all(label.isdigit() for label in table.columns)):
        return False
    if rows_are_whole:
        context.warnings.append(
            f"{table.where}: the first column is headed {quote(table.corner)}, but was read as the ratings. "
            "If it holds times, write them as 1y, 2y and so on."
        )
    return not rows_are_whole
