"""One pass over the obligors' contributions, in memory that does not grow with the book."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from ccportfolio.results.schema import SCHEMAS

LARGEST = 10_000
PD_EDGES = np.array([0.001, 0.003, 0.01, 0.03, 0.1])
PD_BANDS = ["<0.1%", "0.1–0.3%", "0.3–1%", "1–3%", "3–10%", "≥10%"]
NO_RATING = "Own PD"


@dataclass(frozen=True)
class Obligors:
    largest: pd.DataFrame  # rows of `contributions`, the largest first
    rows: int
    grid: pd.DataFrame  # a row a sector and a column a rating or band of PD; NaN where there is no obligor


def largest_rows(table: pa.Table, size: np.ndarray, count: int) -> pa.Table:
    """Return the ``count`` rows of greatest ``size``, greatest first, with ties in the table's order."""
    falling = -np.nan_to_num(size, nan=-np.inf)
    rows = np.arange(len(size))
    if len(rows) > count:
        rows = np.flatnonzero(falling <= np.partition(falling, count - 1)[count - 1])
    return table.take(rows[np.argsort(falling[rows], kind="stable")[:count]])


def _codes(texts: pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    encoded = texts.combine_chunks().dictionary_encode(null_encoding="encode")
    return encoded.indices.to_numpy(), encoded.dictionary


def _cells(part: pa.Table, by_rating: bool, ranked_by: str) -> pa.Table:
    """Sum the amount and the PD over each cell that has obligors. Arrow's group_by is slower to import than this."""
    pds = part["pd"].to_numpy()
    row, sectors = _codes(part["sector"])
    column, columns = _codes(part["rating"]) if by_rating else (np.digitize(pds, PD_EDGES), pa.array(PD_BANDS))
    cell = row * len(columns) + column
    count = np.bincount(cell)
    used = np.flatnonzero(count)
    return pa.table(
        {
            "sector": sectors.take(used // len(columns)),
            "column": columns.take(used % len(columns)),
            "amount": np.bincount(cell, part[ranked_by].to_numpy())[used],
            "pd_sum": np.bincount(cell, pds)[used],
            "pd_count": count[used],
        }
    )


def _grid(cells: pd.DataFrame) -> pd.DataFrame:
    """The sectors come by falling amount, and the columns by rising PD."""
    cells["column"] = cells["column"].fillna(NO_RATING)
    columns = cells.groupby("column")[["pd_sum", "pd_count"]].sum()
    by_pd = (columns["pd_sum"] / columns["pd_count"]).sort_values(kind="stable").index
    unrated_last = sorted(by_pd, key=lambda label: label == NO_RATING)
    grid = cells.groupby(["sector", "column"])["amount"].sum().unstack()[unrated_last]
    return grid.iloc[np.argsort(-grid.sum(axis=1).to_numpy(), kind="stable")]


def scan(parts: Iterable[pa.Table], by_rating: bool, ranked_by: str = "capital") -> Obligors:
    def largest_of(table: pa.Table) -> pa.Table:
        return largest_rows(table, table[ranked_by].to_numpy(), LARGEST)

    largest = SCHEMAS["contributions"].empty_table()
    rows = 0
    cells = []
    for part in parts:
        largest = largest_of(pa.concat_tables([largest, largest_of(part)], promote_options="default"))
        rows += len(part)
        cells.append(_cells(part, by_rating, ranked_by))
    grid = _grid(pa.concat_tables(cells).to_pandas()) if cells else pd.DataFrame()
    return Obligors(largest.to_pandas(), rows, grid)
