"""Reading yearly default counts."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ccportfolio.calibration.panel import listed, spelling_warnings
from ccportfolio.errors import Faults, InputError, quote, suggest
from ccportfolio.inputs.tables import Table, TableOptions, read_table

FEWEST_YEARS = 5
_COLUMNS = ("year", "sector", "rating", "obligors", "defaults")


@dataclass(frozen=True, eq=False)
class Counts:
    """Obligors and defaults with a row a year, and a column for each cell: a pair of sector and rating."""

    obligors: np.ndarray
    defaults: np.ndarray
    sector: np.ndarray  # of each cell, into `sectors`
    rating: np.ndarray
    sectors: tuple[str, ...]
    ratings: tuple[str, ...]
    years: tuple[str, ...]
    input_hashes: dict[str, str]
    notes: tuple[str, ...] = ()
    has_sectors: bool = True  # the table has such a column
    has_ratings: bool = True

    def record(self) -> dict[str, Any]:
        """Return the counts for fit.json, which has the sectors' and the ratings' names."""
        return {name: getattr(self, name) for name in ("years", "sector", "rating", "obligors", "defaults")}

    @property
    def warnings(self) -> list[str]:
        own = self.ratings if self.ratings != self.sectors else ()
        return [*spelling_warnings(self.sectors, "sectors"), *spelling_warnings(own, "ratings")]

    def by_rating(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.rating, values.sum(axis=0), len(self.ratings))

    def level_of(self, matrix: np.ndarray) -> float:
        """Return the mean correlation within sectors, weighted by their obligor-years."""
        return float(np.average(matrix.diagonal(), weights=self.by_sector(self.obligors).sum(axis=0)))

    def by_sector(self, values: np.ndarray) -> np.ndarray:
        """Sum the cells of each sector, year by year."""
        return np.asarray(values @ np.eye(len(self.sectors))[self.sector])


def read_counts(data: Any, sector_column: str | None, options: TableOptions | None) -> Counts:
    """Read counts that are enough to fit a model to."""
    counts = read_history(data, sector_column, options)
    _check_enough(next(iter(counts.input_hashes)), counts)
    return counts


def read_history(data: Any, sector_column: str | None, options: TableOptions | None, name: str = "data") -> Counts:
    """``name`` is what messages call a table that is not a file."""
    table = read_table(data, options, name=name, expected=_COLUMNS)
    faults = Faults()
    for column in ("year", "obligors", "defaults", *filter(None, [sector_column])):
        if table.find(column) is None:
            faults.add(table.name, f"there is no column {quote(column)}. {suggest(column, table.names)}")
    faults.check()
    sector_column = table.find(sector_column or "sector")
    rating_column = table.find("rating") or sector_column
    (year, years), (sector, sectors), (rating, ratings) = (
        _codes(table, column, faults) for column in ("year", sector_column, rating_column)
    )
    obligors, defaults = (_whole_numbers(table, column, faults) for column in ("obligors", "defaults"))
    faults.add_each(
        np.flatnonzero(defaults > obligors),
        lambda row: (
            table.place(row, "defaults"),
            f"{defaults[row]:,.0f} is more than the {obligors[row]:,.0f} obligors. Count those at the year's start.",
        ),
    )
    faults.check()
    cells, cell = np.unique(sector * len(ratings) + rating, return_inverse=True)
    problem = "repeats the year, sector and rating of an earlier row. Add the two up, or name the --sector-column."
    repeated = np.flatnonzero(pd.Series(year * len(cells) + cell).duplicated())
    faults.add_each(repeated, lambda row: (table.place(row), problem))
    _check_years(table, year, years, faults)
    faults.check()

    grids = np.zeros((2, len(years), len(cells)))
    grids[:, year, cell] = obligors, defaults
    in_order = [row for row in np.argsort(years) if grids[0, row].any()]
    grids = grids[:, in_order]
    notes = [
        *table.notes,
        f"Used {grids.shape[1]} years, with {obligors.sum():,.0f} obligor-years and {defaults.sum():,.0f} defaults.",
    ]
    if sector_column is None:
        notes.append('There is no sector column, so all obligors are in one sector, "all". See --sector-column.')
    if table.find("rating") is None:
        notes.append("There is no rating column, so each sector has one PD, as a rating of the same name.")
    cell_sector, cell_rating = np.divmod(cells, len(ratings))
    return Counts(
        obligors=grids[0],
        defaults=grids[1],
        sector=cell_sector,
        rating=cell_rating,
        sectors=sectors,
        ratings=ratings,
        years=tuple(years[row] for row in in_order),
        input_hashes={table.name: table.digest},
        notes=tuple(notes),
        has_sectors=sector_column is not None,
        has_ratings=table.find("rating") is not None,
    )


def _codes(table: Table, column: str | None, faults: Faults) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return each row's place among a column's labels, which come in the order of the file."""
    if column is None:
        return np.zeros(len(table), np.int64), ("all",)
    codes, labels = pd.factorize(np.array(table.text(column).to_pylist(), dtype=object))
    faults.add_each(np.flatnonzero(codes < 0), lambda row: (table.place(row, column), "is empty. Give a value."))
    return codes, tuple(labels)


def _whole_numbers(table: Table, column: str, faults: Faults) -> np.ndarray:
    values = table.numbers(column, faults)
    wrong = np.flatnonzero(~table.filled(column) | (values < 0) | (values % 1 > 0))
    faults.add_each(wrong, lambda row: (table.place(row, column), "must be a count: a whole number, 0 or more."))
    return values


def _check_years(table: Table, year: np.ndarray, years: tuple[str, ...], faults: Faults) -> None:
    """Refuse a row such as a total, which would pass for one more year."""
    dated = np.array([re.search(r"\d", label) is not None for label in years], dtype=bool)
    problem = "is not a year. Remove the row."
    rows = np.flatnonzero(~dated[year])
    faults.add_each(rows, lambda row: (table.place(row, "year"), f"{quote(years[year[row]])} {problem}"))


def _check_enough(source: str, counts: Counts) -> None:
    if (years := len(counts.obligors)) < FEWEST_YEARS:
        raise InputError(f"{source}: too few years: {years}. A correlation needs at least {FEWEST_YEARS}.")
    faults, sectors, ratings = Faults(), np.array(counts.sectors, object), np.array(counts.ratings, object)
    present = 1 * (counts.by_sector(counts.obligors) > 1)
    if (quiet := ~counts.by_sector(counts.defaults).any(axis=0)).any():
        problem = "so no correlation can be fitted. Merge it with another sector, or remove its rows."
        faults.add(source, f"there is no default in the sector {listed([*sectors[quiet]])}, {problem}")
    if (doomed := counts.by_rating(counts.obligors - counts.defaults) == 0).any():
        faults.add(source, f"no obligor survives a year in the rating {listed([*ratings[doomed]])}. Remove its rows.")
    apart = np.argwhere(np.triu(present.T @ present < FEWEST_YEARS))
    problem = f"fewer than {FEWEST_YEARS} years with two or more obligors in"
    faults.add_each(
        range(len(apart)),
        lambda i: (
            source,
            f"there are {problem} {' and '.join(map(quote, sectors[np.unique(apart[i])]))}. Merge them.",
        ),
    )
    faults.check()
