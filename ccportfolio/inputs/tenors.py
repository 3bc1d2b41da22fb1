"""Tables of PDs or rates by rating and time, whichever of the two runs down the side."""

import re
from collections.abc import Sequence
from datetime import date
from functools import partial
from typing import Any

from ccportfolio.errors import InputError, quote
from ccportfolio.inputs.config.sources import FileSettings
from ccportfolio.inputs.config.tree import Key
from ccportfolio.inputs.context import Context, listed
from ccportfolio.inputs.matrices import Labelled, read_matrix
from ccportfolio.inputs.values import parse_time

YEAR_NUMBER = re.compile(r"(?:year|yr|y)[ _.-]*([0-9]+)", re.IGNORECASE)
PD = re.compile(r"(?<![a-z])pd(?![a-z])", re.IGNORECASE)  # as a header, alone it is that of one year
_TIMES = re.compile(r"(?:tenor|term|time|horizon|maturity|year)s?(?: ?\(?(?:y|yrs|years)\)?)?", re.IGNORECASE)
_RATINGS = re.compile(r"rating|grade|class", re.IGNORECASE)


def time_in(label: str, as_of: date | None) -> float:
    """Return the years that a label names: `5`, `5y`, `Year 5`, `PD 5y (%)`, or `PD` alone for one year."""
    time = PD.sub("", label.replace("%", "")).strip(" ()[]_") or "1y"
    year = YEAR_NUMBER.fullmatch(time)
    return parse_time(year[1] if year else time, as_of)


def read_by_tenor(context: Context, spec: Any, path: tuple[Key, ...], beside: FileSettings) -> Labelled:
    """Return a table with a row a rating and a column a time."""
    table = read_matrix(context, spec, path, beside, partial(_other_columns, context))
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


def _other_columns(context: Context, where: str, headers: Sequence[str]) -> list[str]:
    """Return the columns that stand beside those of times, such as a master scale's volatilities or descriptions."""
    times = [header for header in headers if _is_time(context, header)]
    if not times:
        return []
    others = [header for header in headers if header not in times]
    if not any(PD.fullmatch(header.strip(" (%)")) for header in times):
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
    says_times = bool(_TIMES.fullmatch(table.corner))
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
