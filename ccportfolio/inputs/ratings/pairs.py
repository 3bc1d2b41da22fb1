"""Transitions as a list, with a row for each pair of ratings: from, to, and a count or a probability."""

import re

import numpy as np

from ccportfolio.errors import Faults, InputError, quote, suggest
from ccportfolio.inputs.book.arrays import in_natural_order
from ccportfolio.inputs.config.model import Ratings
from ccportfolio.inputs.context import Context, listed
from ccportfolio.inputs.matrices import Labelled, check_size
from ccportfolio.inputs.tables import Table
from ccportfolio.inputs.tables.grid import fold

_STATE = r"(?:(?:rating|grade|state) ?)?(?:{})(?: ?(?:rating|grade|state))?"
_FROM = re.compile(_STATE.format("from|start|initial|old|previous|origin"))
_TO = re.compile(_STATE.format("to|end|final|new|next|destination"))
_VALUE = re.compile(
    r"n|counts?|number|freq(?:uency)?|transitions|obligors|p|prob(?:ability)?|rate|share|percent|%|value"
)
_TITLE_ROWS = 10


def _named(names: list[str], pattern: re.Pattern) -> int | None:
    return next((index for index, name in enumerate(names) if pattern.fullmatch(fold(name))), None)


def lists_pairs(table: Table) -> bool:
    """Whether a table, with or without its header taken, has columns `from` and `to`, or three that act so."""
    columns = range(len(table.names))
    top = [[table.cell(column, row) or "" for column in columns[:10]] for row in range(min(len(table), _TITLE_ROWS))]
    if any(None not in (_named(line, _FROM), _named(line, _TO)) for line in [list(table.names), *top]):
        return True
    if len(columns) != 3:
        return False
    starts, ends = (table.text(column).to_pylist()[not any(table.names) :] for column in (0, 1))
    return None not in starts and len(set(starts)) < len(starts) and set(starts) <= set(ends)


def from_pairs(context: Context, spec: Ratings, table: Table) -> Labelled:
    """Return the square table. Counts for the same pair add up, as those of several years do."""
    start, end, value = _columns(table)
    faults = Faults()
    numbers = table.numbers(value, faults)
    filled = table.filled(start) & table.filled(end) & table.filled(value)
    faults.add_each(
        np.flatnonzero(~filled), lambda row: (table.place(row), "a cell is empty. Fill it, or remove the row.")
    )
    faults.add_each(np.flatnonzero(numbers < 0), lambda row: (table.place(row, value), "it is negative. Correct it."))
    faults.check()
    starts = table.text(start).to_pylist()
    ends = table.text(end).to_pylist()
    columns = _in_order(context, spec, starts, ends)
    check_size(table.name, len(columns))
    rows = sorted(set(starts), key=columns.index)
    cells = ([rows.index(name) for name in starts], [columns.index(name) for name in ends])
    values = np.zeros((len(rows), len(columns)))
    np.add.at(values, cells, numbers)
    percent = np.zeros(values.shape, bool)
    percent[cells] = table.percent_signs(value)
    counted = spec.unit in (None, "count") and not (numbers % 1).any() and not percent.any()
    if not counted and spec.unit != "count":
        _refuse_repeats(table, starts, ends)

    def place(i: int, j: int) -> str:
        return f"{table.name}, from {quote(rows[i])} to {quote(columns[j])}"

    return Labelled(table.name, rows, columns, values, percent, place, counts=counted)


def _columns(table: Table) -> tuple[int, int, int]:
    names = list(table.names)
    start = _named(names, _FROM)
    end = _named(names, _TO)
    if start is None or end is None:
        if len(names) != 3:
            raise InputError(f"{table.name}: the header was not found. Give the `header_row` of from, to and n.")
        if not (names[0] in table.text(0).to_pylist() or names[1] in table.text(1).to_pylist()):
            return 0, 1, 2
        raise InputError(
            f"{table.name}: there seems to be no header. Add the line from,to,n or set `header_row: none`."
        )
    others = [index for index, name in enumerate(names) if index not in (start, end) and name]
    values = others if len(others) == 1 else [index for index in others if _VALUE.fullmatch(fold(names[index]))]
    if not values or not len(table):
        raise InputError(f"{table.name}: it needs rows of from, to and n, which is a count or a probability.")
    return start, end, values[0]


def _in_order(context: Context, spec: Ratings, starts: list[str], ends: list[str]) -> list[str]:
    """Return the states: as `names` has them, or else as they first come, or by number."""
    states = list(dict.fromkeys([*starts, *ends]))
    if not spec.names:
        return in_natural_order(states) if all(state.isdigit() for state in starts) else states
    if unknown := [name for name in spec.names if name not in states]:
        raise context.error(["ratings", "names"], f"no row has {listed(unknown)}. {suggest(unknown[0], states)}")
    return list(dict.fromkeys([*spec.names, *states]))


def _refuse_repeats(table: Table, starts: list[str], ends: list[str]) -> None:
    seen = set()
    for row, pair in enumerate(zip(starts, ends, strict=True)):
        if pair in seen:
            raise InputError(f"{table.place(row)}: {quote(pair[0])} to {quote(pair[1])} is given twice. Keep one.")
        seen.add(pair)
