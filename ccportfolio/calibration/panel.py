"""From a table of prices, yields or returns to the observations that a copula is fitted to."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ccportfolio.errors import Faults, InputError, quote, suggest
from ccportfolio.inputs.tables import Table, TableOptions, read_table

TRANSFORMS = ("log-returns", "differences", "none")
FEWEST_OBSERVATIONS = 30
_DATE_NAMES = ("date", "dates", "datetime", "timestamp", "time", "day", "week", "month", "quarter", "year", "period")
_INDEX_NAMES = ("", "Unnamed: 0")  # as pandas writes its index
_ID_NAMES = ("id", "name", "ticker", "symbol", "series")
_SORTS_AS_TEXT = re.compile(r"\d{4}(-\d\d|-?Q\d|-?[MW]\d\d|-\d\d-\d\d[T ]\d\d:\d\d.*)")
_LOOKS_LIKE_DATE = re.compile(r"\w+([-/. ])\w+,?\1\d+\b.*|\d{4}[-QMW].*|(19|20)\d\d[01]\d[0-3]\d")


@dataclass(frozen=True, eq=False)
class Panel:
    source: str
    names: tuple[str, ...]
    values: np.ndarray  # a row an observation, oldest first; NaN for a gap
    labels: np.ndarray  # each row's date, as the file gives it, or its row number
    input_hashes: dict[str, str]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    sectors: dict[str, int] | None = None  # the number of names in each; the names are sorted by sector

    def keeping(self, columns: Sequence[int] | np.ndarray, *warnings: str) -> "Panel":
        names = tuple(self.names[i] for i in columns)
        return replace(self, names=names, values=self.values[:, columns], warnings=(*self.warnings, *warnings))


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(quote, names[:8])) + (f" and {len(names) - 8:,} more" if len(names) > 8 else "")


def read_panel(data: Any, sectors: Any, transform: str, options: TableOptions | None) -> Panel:
    """Read and check a panel, and put on record what was used and what was left out."""
    if transform not in TRANSFORMS:
        raise InputError(f"transform: {quote(transform)} is not known. {suggest(transform, TRANSFORMS)}")
    if isinstance(data, np.ndarray):
        import pandas as pd

        data = pd.DataFrame(data).rename(columns=str)
    table, faults = read_table(data, options, name="data", expected=["date"]), Faults()
    date_column = _date_column(table)
    order, labels = _time_order(table, date_column, faults)
    names = [name for name in table.names if name != date_column and name not in _INDEX_NAMES]
    hashes, warnings = {table.name: table.digest}, list[str]()
    sector_of = None if sectors is None else _read_sectors(sectors, names, options, hashes, warnings)
    names = names if sector_of is None else list(sector_of)
    if len(names) < 2:
        raise InputError(f"{table.name}: a copula needs two or more series, a column each, but there is {len(names)}.")
    levels = np.column_stack([_numbers(table, name, transform, faults) for name in names])
    faults.check()

    notes = [*table.notes, *_order_notes(table, date_column, order, transform)]
    filled = order[np.isfinite(levels[order]).any(axis=1)]
    if len(filled) < len(order):
        notes.append(f"Left out {len(order) - len(filled):,} rows that hold no value.")
    values, labels = levels[filled], labels[filled]
    if transform != "none":  # a change across a gap would cover more time than the rest of its row, so there is none
        values, labels = np.diff(np.log(values) if transform == "log-returns" else values, axis=0), labels[1:]
    panel = _usable(Panel(table.name, tuple(names), values, labels, hashes, tuple(notes), tuple(warnings)))
    panel = panel if sector_of is None else _by_sector(panel, sector_of)
    return _described(panel, transform)


def _date_column(table: Table) -> str | None:
    """Find the column that orders the rows: by its name, or at either edge by its dates or its counting up."""
    named = [name for name in table.names if name.lower() in _DATE_NAMES]
    for name in named:
        if not name.isupper() or name in ("DATE", table.names[0]):  # in capitals, DAY may be a ticker
            return name
    edges = {name: table.text(name).drop_null()[:20].to_pylist() for name in table.names[:1] + table.names[-1:]}
    for name, cells in edges.items():
        if cells and all(map(_LOOKS_LIKE_DATE.fullmatch, cells)):
            return name
    for name in table.names[:1]:
        cells = table.text(name).to_pylist()
        counting = any(cells == [str(row + first) for row in range(len(cells))] for first in (0, 1))
        if name in _INDEX_NAMES or counting:
            return name
    return None


def _time_order(table: Table, column: str | None, faults: Faults) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows from the oldest on, and each row's label."""
    if column is None:
        return np.arange(len(table)), np.array([table.place(row).rpartition(", ")[2] for row in range(len(table))])
    labels = np.array([cell or "" for cell in table.text(column).to_pylist()], dtype=str)
    empty = np.flatnonzero(labels == "")
    faults.add_each(empty, lambda row: (table.place(row, column), "is empty. Give the date, or remove the row."))
    given = np.flatnonzero(labels != "")
    keys = labels[given]
    if all(re.fullmatch(r"\d{1,7}", cell) for cell in keys):  # years, or a count of days
        keys = keys.astype(np.int64)
    elif not all(map(_SORTS_AS_TEXT.fullmatch, keys)):
        keys = table.dates(column, faults)[given]
    rank = np.argsort(keys, kind="stable")
    repeated = given[rank[1:][keys[rank][1:] == keys[rank][:-1]]]
    problem = "is there twice. Give one row for each date, and a column for each series."
    faults.add_each(repeated, lambda row: (table.place(row, column), f"{quote(labels[row])} {problem}"))
    return given[rank], labels


def _order_notes(table: Table, column: str | None, order: np.ndarray, transform: str) -> list[str]:
    if column is None:
        return [] if transform == "none" else [f"{table.name} has no date column, so its rows are taken as in order."]
    sorting = "" if (np.diff(order) > 0).all() else ", and sorted them from the oldest on"
    return [f"Took column {quote(column) if column else 1} as the dates of the rows{sorting}."]


def _numbers(table: Table, name: str, transform: str, faults: Faults) -> np.ndarray:
    values = table.numbers(name, faults, gaps=True)
    if transform == "log-returns":
        remedy = (
            "log-returns need prices above zero. Leave the cell empty if the price is missing; "
            "for yields use --transform differences, and for returns --transform none."
        )
        faults.add_each(
            np.flatnonzero(values <= 0), lambda row: (table.place(row, name), f"is {values[row]:g}: {remedy}")
        )
    return values


def _read_sectors(
    source: Any, names: list[str], options: TableOptions | None, hashes: dict[str, str], warnings: list[str]
) -> dict[str, str]:
    """Return the sector of each of the names that has one."""
    if isinstance(source, Mapping):
        source = [{"id": str(name), "sector": str(sector)} for name, sector in source.items()]
    own = TableOptions(encoding=options.encoding if options else None)
    table, faults = read_table(source, own, name="sectors", expected=[*_ID_NAMES, "sector"]), Faults()
    hashes[table.name] = table.digest
    sector_column = table.find("sector") or (table.names[1] if len(table.names) == 2 else None)
    others = [name for name in (*map(table.find, _ID_NAMES), *table.names) if name not in (None, sector_column)]
    if sector_column is None or not others:
        raise InputError(f"{table.name}: needs the columns id and sector, but has {listed(table.names)}.")
    id_column = max(others, key=lambda column: len(set(names) & set(table.text(str(column)).to_pylist())))
    given: dict[str, str] = {}
    rows = zip(table.text(str(id_column)).to_pylist(), table.text(sector_column).to_pylist(), strict=True)
    for row, (name, sector) in enumerate(rows):
        if name is None or sector is None:
            faults.add(table.place(row), "needs both a name and a sector.")
        elif given.setdefault(name, sector) != sector:
            faults.add(table.place(row), f"{quote(name)} is already in {quote(given[name])}. Give it one sector.")
    faults.check()
    found = {name: sector for name, sector in given.items() if name in set(names)}
    if len(found) < 2:
        raise InputError(f"{table.name}: needs the sectors of two or more of the data's columns: {listed(names)}.")
    if unmapped := [name for name in names if name not in found]:
        warnings.append(f"Left out {listed(unmapped)}, for which {table.name} gives no sector.")
    if unused := [name for name in given if name not in found]:
        warnings.append(f"The data have no column for {listed(unused)} of {table.name}.")
    return found


def _usable(panel: Panel) -> Panel:
    """Leave out the series that are too short to rank, and refuse those that never vary."""
    lengths = np.isfinite(panel.values).sum(axis=0)
    enough = lengths >= FEWEST_OBSERVATIONS
    if enough.sum() < 2:
        raise InputError(
            f"{panel.source}: too few rows. Two or more series need {FEWEST_OBSERVATIONS} observations each, "
            f"but the second longest has {np.sort(lengths)[-2]}."
        )
    if not enough.all():
        short = listed([name for name, kept in zip(panel.names, enough, strict=True) if not kept])
        panel = panel.keeping(
            np.flatnonzero(enough), f"Left out {short}: fewer than {FEWEST_OBSERVATIONS} observations."
        )
    low, high, faults = np.nanmin(panel.values, axis=0), np.nanmax(panel.values, axis=0), Faults()
    problem = "is constant, or changes by the same amount in every row, so it has no ranks. Remove the column."
    constant = np.flatnonzero(high - low <= 1e-11 * np.abs(high))
    faults.add_each(constant, lambda i: (f"{panel.source}, column {quote(panel.names[i])}", problem))
    faults.check()
    rows = np.isfinite(panel.values).any(axis=1)
    return replace(panel, values=panel.values[rows], labels=panel.labels[rows])


def _by_sector(panel: Panel, sector_of: dict[str, str]) -> Panel:
    members: dict[str, list[int]] = {}
    for column, name in enumerate(panel.names):
        members.setdefault(sector_of[name], []).append(column)
    sizes = {sector: len(columns) for sector, columns in members.items()}
    return replace(panel.keeping([column for columns in members.values() for column in columns]), sectors=sizes)


def _described(panel: Panel, transform: str) -> Panel:
    seen, names = np.isfinite(panel.values), np.array(panel.names, dtype=object)
    what = "observations" if transform == "none" else transform
    notes = [f"Used {len(seen):,} {what} of {len(names):,} series, from {panel.labels[0]} to {panel.labels[-1]}."]
    first, last = seen.argmax(axis=0), len(seen) - 1 - seen[::-1].argmax(axis=0)
    for verb, ends, short in (("Starting late", first, first > 0), ("Ending early", last, last < len(seen) - 1)):
        if short.any():
            example = f"{quote(names[short][0])} at {panel.labels[ends[short][0]]}"
            rest = f", and {listed(list(names[short][1:]))}" if short.sum() > 1 else ""
            notes.append(f"{verb}: {example}{rest}. Every row counts with the series that it has.")
    if (gaps := last + 1 - first - seen.sum(axis=0)).any():
        notes.append(
            f"{gaps.sum():,} {what} are missing in gaps of {listed(list(names[gaps > 0]))}. None is filled in."
        )
    tied = (np.diff(np.sort(panel.values, axis=0), axis=0) == 0).sum(axis=0)
    if tied.any():
        notes.append(f"{tied.sum():,} values repeat another of their series. Ties share their mean rank.")
    warnings = []
    if (coarse := tied > 0.5 * seen.sum(axis=0)).any():
        warnings.append(f"Most values of {listed(list(names[coarse]))} are ties, which can bias the fit.")
    if len(names) > 2 and (stale := (np.nan_to_num(panel.values) == 0).all(axis=1).sum()) > len(seen) / 200:
        warnings.append(f"In {stale:,} rows nothing moves, which makes nu too low. If they are holidays, remove them.")
    return replace(panel, notes=(*panel.notes, *notes), warnings=(*panel.warnings, *warnings))
