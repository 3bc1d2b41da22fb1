"""Finding the table in a grid: its header, and the rows and columns around it that are not data."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.errors import Faults, InputError, quote
from ccportfolio.inputs.tables.grid import TEXT, Column, Grid, fold
from ccportfolio.inputs.tables.options import NO_HEADER
from ccportfolio.inputs.values.numbers import mask

HEAD_ROWS = 100  # the header is among this many rows with content
_FOOTNOTE = (
    r"(?i)^(?:[#*†©]+ |\(?\d+ (?:rows?|records?)\b|end of (?:report|file|data)|[-=`]{3}|"
    r"(?:sources?|notes?|quelle|fuente|fonte|bron) ?:|(?:generated|exported|printed|created) (?:on|by|at|from)\b)"
)


def known_names(line: list[str], expected: Collection[str]) -> int:
    return len({fold(cell) for cell in line if cell}.intersection(expected))


def _main_block(lines: list[list[str]]) -> list[list[int]]:
    """Return each line's filled cells in the fullest run of columns, which leaves out remarks in the margin."""
    counts = [sum(map(bool, column)) for column in zip(*lines, strict=True)]
    runs = [list(run) for used, run in groupby(range(len(counts)), lambda index: counts[index] > 0) if used]
    block = max(runs, key=lambda run: sum(counts[index] for index in run))
    if len(block) == 1:  # columns set apart by empty ones
        block = list(range(len(counts)))
    return [[index - block[0] for index in block if line[index]] for line in lines]


def _has_number(line: list[str]) -> bool:
    return any(re.fullmatch(r"[-+]?[0-9][0-9.,]*%?", cell) for cell in line)


def _find_header(lines: list[list[str]], expected: Collection[str]) -> int:
    """Return the line with the most expected names, or else the first that is as wide as the table."""
    filled = _main_block(lines)
    shapes = [(cells[-1] + 1, len(cells)) for cells in filled if len(cells) > 1] or [(1, 1)]
    widths = Counter(width for width, _ in shapes)
    width = max(widths, key=lambda width: (widths[width] * width, width))
    least = max(min(count for end, count in shapes if end == width), (width + 1) // 2)
    # A matrix may leave its corner empty.
    wide = (row for row, at in enumerate(filled) if at and at[-1] >= width - 1 and len(at) + (at[0] == 1) >= least)
    first = next(wide, 0)
    roomy = [len(cells) > max(1, width / 2) for cells in filled]
    if first and roomy[first - 1] and _has_number(lines[first]) and not _has_number(lines[first - 1]):
        first -= 1  # the rows have more cells than the header has names
    known = [known_names(line, expected) for line in lines]
    best = max(range(len(lines)), key=lambda row: (known[row], row == first))
    # One expected name alone may be a title, or a matrix's row label.
    return best if known[best] > 1 or (best < first and roomy[best]) else first


def with_corner(grid: Grid, notes: list[str]) -> Grid:
    """Move a matrix's header one cell to the right, if it starts above the rows' labels, as R writes it."""
    if len(grid) < 2 or len(grid.columns) < 3 or grid.columns[-1].values.null_count != 1:
        return grid
    header, first = grid.lines(slice(2))
    if header[-1] or not all(header[:-1]) or not first[0]:
        return grid
    labels = grid.columns[0][1:].text().to_pylist()
    square = {fold(label) for label in labels} <= set(map(fold, header))
    times = all(name[0].isdigit() for name in header[:-1]) and first[0][0].isalpha()
    if not (square or times):
        return grid  # the last cell of each row is as likely half of a number with a comma
    notes.append(f"{grid.name}: the header has no cell above the rows' labels, so its names start at column 2.")
    columns = []
    for name, column in zip([None, *header[:-1]], grid.columns, strict=True):
        values = pa.chunked_array([pa.array([name], pa.string()), *column.values[1:].chunks])
        columns.append(Column(values, None if column.kinds is None else np.r_[np.int8(TEXT), column.kinds[1:]]))
    widths = None if grid.widths is None else np.r_[np.int32(len(columns)), grid.widths[1:]]
    return replace(grid, columns=columns, widths=widths)


def _seems_headless(lines: list[list[str]], expected: Collection[str]) -> bool:
    """Whether no line has a name that is looked for, and the first has digits wherever all the next ones do."""
    names = [name for name in expected if not name.isdigit()]
    positions = [name for name in expected if name.isdigit()]
    if not names or any(known_names(line, names) for line in lines):
        return False
    rows = [line for line in lines if sum(map(bool, line)) > 1]
    if not rows or (positions and known_names(rows[0], positions) == len(positions)):
        return False  # columns may be named 2025 and 2026
    first, *others = rows
    tops = []  # of the columns that have digits in every other row
    for index, cell in enumerate(first):
        if all(re.search("[0-9]", line[index]) for line in others) and (cell or index == 0):
            tops.append(cell)
    return bool(others) and _has_number(tops) and all(re.search("[0-9]", cell) for cell in tops)


def _without_header(grid: Grid, notes: list[str]) -> Grid:
    """Name the columns by their positions, from 1."""
    width = len(grid.columns) if grid.widths is None else int(np.bincount(grid.widths).argmax())
    names = [str(index + 1) if index < width else "" for index in range(len(grid.columns))]
    body = _without_asides(replace(grid, names=names), notes)
    if grid.widths is not None and len(body):
        _check_widths(body, width, notes)
    return body


def take_header(grid: Grid, header_row: int | str | None, expected: Collection[str], notes: list[str]) -> Grid:
    """Name the columns from the header, and keep the rows with content below it."""
    grid = grid.without(grid.filled_counts() == 0)
    if not len(grid):
        raise InputError(f"{grid.name}: there is no table in it. It needs a row of column names, and rows below.")
    if header_row == NO_HEADER:
        return _without_header(grid, notes)
    if header_row is None:
        lines = grid.lines(slice(HEAD_ROWS))
        if _seems_headless(lines, expected):
            if not any(name.isdigit() and int(name) <= len(grid.columns) for name in expected):
                raise InputError(
                    f"{grid.name}: there seems to be no header, as the first row looks like the others. Add one, or "
                    "set `header_row: none` and name the columns by position, as in columns: {id: 1, ead: 2}. "
                    "If there is one, give its `header_row`."
                )
            notes.append(f"{grid.name}: there seems to be no header, so the columns were named by position.")
            return _without_header(grid, notes)
        header = _find_header(lines, expected)
    elif header_row in grid.rows:
        header = int(np.searchsorted(grid.rows, header_row))
    else:
        raise InputError(f"{grid.name}: header_row is {header_row}, but that row is empty. Give the row of the names.")
    if header and header_row is None:
        notes.append(
            f"{grid.name}: the column names were found in row {grid.rows[header]}, and the title above was skipped. "
            "If that is wrong, set `header_row`."
        )
    names = [" ".join(name.split()) if "\n" in name else name for name in grid.lines(slice(header, header + 1))[0]]
    margin = tuple(
        (name if sum(map(bool, line)) > 1 else "", cell)
        for line in grid.lines(slice(max(0, header - HEAD_ROWS), header))
        for name, cell in zip(names, line, strict=True)
        if cell
    )
    body = _without_asides(replace(grid[header + 1 :], names=names, margin=margin), notes)
    if grid.widths is not None and len(body):
        _check_widths(body, int(grid.widths[header]), notes)
    return body


def _without_asides(grid: Grid, notes: list[str]) -> Grid:
    """Leave out footnotes, comments, and the header where it is repeated, as in files joined end to end."""
    named = [(name, column) for name, column in zip(grid.names, grid.columns, strict=True) if name]
    if len(named) < 2 or not len(grid):
        return grid
    repeated = np.ones(len(grid), bool)
    for name, column in named:
        if repeated.any():
            repeated &= mask(pc.equal(column.values, name))
    if repeated.any() and (grid.names[0] or len(named) > 2) and not named[0][0][0].isdigit():
        notes.append(f"{grid.name}: skipped {grid.listed(repeated)}, where the column names are repeated.")
        grid = grid.without(repeated)
    counts = grid.filled_counts()
    lone = np.flatnonzero(counts == 1)
    if not len(lone) or len(lone) == len(grid):
        return grid
    text = pc.coalesce(*(column[lone].text() for column in grid.columns))
    # Below the table and set off by an empty row, any sentence is a footnote.
    last = np.flatnonzero(counts > 1)[-1]
    apart = (lone > last) & (grid.rows[lone] - grid.rows[last] > lone - last)
    aside = np.zeros(len(grid), bool)
    aside[lone] = mask(pc.match_substring_regex(text, _FOOTNOTE))
    aside[lone] |= apart & mask(pc.match_substring_regex(text, r"\pL.* .* "))
    if aside.any():
        notes.append(f"{grid.name}: skipped {grid.listed(aside)}, as a footnote or comment.")
        footnotes = text.filter(aside[lone])[:HEAD_ROWS].to_pylist()
        grid = replace(grid, margin=(*grid.margin, *(("", footnote) for footnote in footnotes)))
    return grid.without(aside)


def _check_widths(grid: Grid, header_width: int, notes: list[str]) -> None:
    """Refuse lines whose extra fields may have shifted their cells, and note those with too few."""
    widths = grid.widths
    assert widths is not None
    last = max(index for index, name in enumerate(grid.names) if name)
    long = np.zeros(len(grid), bool)
    for column in grid.columns[header_width:]:
        long |= column.filled()
    if widths.min() != widths.max() and grid.columns[last].values.null_count:  # an empty last cell can hide a shift
        long |= (widths > max(header_width, np.median(widths))) & grid.columns[last].filled()
    faults = Faults()
    faults.add_each(
        np.flatnonzero(long),
        lambda row: (
            f"{grid.name}, row {grid.rows[row]}",
            f"has {widths[row]} fields, but the header has {header_width}. Put quotation marks round any cell that "
            "holds the delimiter, such as a number with a comma; or set `delimiter` or `header_row`.",
        ),
    )
    faults.check()
    short = widths <= last
    if short.any() and grid.names[0]:
        notes.append(f"{grid.name}: fewer fields than the header in {grid.listed(short)}; the last cells are empty.")


def _labels_on_the_right(grid: Grid, used: list[int]) -> bool:
    """Whether the last column's cells are the names of the others, as in a square matrix."""
    if len(grid) < 2 or len(grid) != len(used) - 1:
        return False
    cells = grid.columns[used[-1]].text().to_pylist()
    return all(cells) and {fold(cell) for cell in cells} == {fold(grid.names[index]) for index in used[:-1]}


def named_columns(grid: Grid, expected: Collection[str], notes: list[str]) -> Grid:
    """Keep the columns with a name, and a first one without, as a matrix has. Refuse a name that is given twice."""
    used = [i for i, column in enumerate(grid.columns) if grid.names[i] or column.values.null_count < len(grid)]
    if _labels_on_the_right(grid, used):
        notes.append(f"{grid.name}: took column {used[-1] + 1} as the labels of the rows.")
        used = [used[-1], *used[:-1]]
    wanted, exact = {fold(name) for name in expected}, set(expected)
    kept: dict[str, int] = {}
    faults = Faults()
    for index in used:
        name = grid.names[index]
        key = fold(name) if fold(name) in wanted and (name not in exact or fold(name) == name) else name
        if not name and index != used[0]:
            notes.append(f"{grid.name}: skipped column {index + 1}, which has no name.")
        elif key in kept:
            faults.add(grid.name, f"columns {kept[key] + 1} and {index + 1} are both named {quote(name)}. Rename one.")
        else:
            kept[key] = index
    faults.check()
    order = kept.values()
    return replace(grid, names=[grid.names[i] for i in order], columns=[grid.columns[i] for i in order], widths=None)
