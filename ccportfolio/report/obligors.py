"""One pass over the obligors' contributions, in memory that does not grow with the book."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from ccportfolio.results.data import RunData
from ccportfolio.results.schema import SCHEMAS

LARGEST = 10_000
PD_EDGES = np.array([0.001, 0.003, 0.01, 0.03, 0.1])
PD_BANDS = ["<0.1%", "<0.3%", "<1%", "<3%", "<10%", "≥10%"]
NO_RATING = "Own PD"


@dataclass(frozen=True)
class Obligors:
    largest: pd.DataFrame  # rows of `contributions`, by falling ES
    rows: int
    grid: pd.DataFrame  # ES, with a row a sector and a column a rating or band of PD; NaN where there is no obligor


def parts_at(data: RunData, name: str, horizon: float, level: float) -> Iterator[pa.Table]:
    """Yield the rows of a table that belong to one horizon and level."""
    for part in data.batches(name):
        wanted = (part["horizon"].to_numpy() == horizon) & (part["level"].to_numpy() == level)
        if wanted.any():
            yield part if wanted.all() else part.filter(wanted)


def largest_rows(table: pa.Table, size: np.ndarray, count: int) -> pa.Table:
    """Return the ``count`` rows of greatest ``size``, greatest first, with ties in the table's order."""
    falling = -np.nan_to_num(size, nan=-np.inf)
    rows = np.arange(len(size))
    if len(rows) > count:
        rows = np.flatnonzero(falling <= np.partition(falling, count - 1)[count - 1])
    return table.take(rows[np.argsort(falling[rows], kind="stable")[:count]])


def _cells(part: pa.Table, by_rating: bool) -> pa.Table:
    chance = part["pd"].to_numpy()
    column = part["rating"] if by_rating else np.searchsorted(PD_EDGES, chance, side="right")
    table = pa.table({"sector": part["sector"], "column": column, "es": part["es"], "pd": chance})
    sums = [("es", "sum"), ("pd", "sum"), ("pd", "count")]
    return table.group_by(["sector", "column"], use_threads=False).aggregate(sums)


def _grid(cells: pd.DataFrame, by_rating: bool) -> pd.DataFrame:
    cells["column"] = cells["column"].fillna(NO_RATING) if by_rating else [PD_BANDS[i] for i in cells["column"]]
    columns = cells.groupby("column")[["pd_sum", "pd_count"]].sum()
    order = (columns["pd_sum"] / columns["pd_count"]).sort_values(kind="stable").index
    grid = cells.groupby(["sector", "column"])["es_sum"].sum().unstack()[sorted(order, key=NO_RATING.__eq__)]
    return grid.iloc[np.argsort(-grid.sum(axis=1).to_numpy(), kind="stable")]


def scan(parts: Iterable[pa.Table], by_rating: bool) -> Obligors:
    largest, rows, cells = SCHEMAS["contributions"].empty_table(), 0, []
    for part in parts:
        both = pa.concat_tables([largest, largest_rows(part, part["es"].to_numpy(), LARGEST)])
        largest = largest_rows(both, both["es"].to_numpy(), LARGEST)
        rows += len(part)
        cells.append(_cells(part, by_rating))
    grid = _grid(pa.concat_tables(cells).to_pandas(), by_rating) if cells else pd.DataFrame()
    return Obligors(largest.to_pandas(), rows, grid)
