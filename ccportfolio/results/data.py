"""The content of a run: all that the report may use."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd
import pyarrow as pa

from ccportfolio.results.schema import SCHEMAS

Batches = Callable[[], Iterator[pa.Table]]


class _Table:
    """An attribute that makes the table of its name a DataFrame on first use."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, data: "RunData", owner: type | None = None) -> pd.DataFrame:
        if data is None:
            return self
        frame = data.__dict__[self.name] = data.table(self.name).to_pandas()
        return frame


class RunData:
    """A run's tables, named as its Parquet files are, and ``run``, the content of run.json.

    A table that the run did not make is empty.
    """

    risk = _Table()
    loss_distribution = _Table()
    scenarios = _Table()
    contributions = _Table()
    segments = _Table()
    standalone = _Table()
    stress = _Table()
    exceedance_curve = _Table()
    convergence = _Table()
    default_timing = _Table()
    tail_sectors = _Table()
    concentration = _Table()
    pd_curves = _Table()

    def __init__(self, run: dict[str, Any], tables: Mapping[str, Batches]) -> None:
        self.run = run
        self.tables = tables

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the tables themselves, as their readers hold open files and stores."""
        return type(self), (self.run, {name: partial(iter, list(self.batches(name))) for name in self.tables})

    def batches(self, name: str) -> Iterator[pa.Table]:
        """Yield a table in parts, for those that may not fit in memory. A part holds one horizon and level."""
        return self.tables[name]() if name in self.tables else iter(())

    def table(self, name: str) -> pa.Table:
        return pa.concat_tables([SCHEMAS[name].empty_table(), *self.batches(name)])
