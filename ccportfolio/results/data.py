"""The content of a run: all that the report may use."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from ccportfolio.results.inputs import InputFiles
from ccportfolio.results.record import RunRecord
from ccportfolio.results.schema import OUTPUTS, conformed, output

Batches = Callable[[], Iterator[pa.Table]]


class Indexed(ABC):
    """Batches that can pass over a part without making it."""

    @abstractmethod
    def __call__(self, **where: float | str) -> Iterator[pa.Table]:
        """Yield the parts, less any that are known to have no row with these values."""


class RunData:
    """A run's tables, as DataFrames named as its Parquet files are, and ``run``, the content of run.json.

    A table that the run did not make is empty. ``inputs`` are the files that it kept of its config and its book.
    """

    def __init__(self, run: Mapping[str, Any], tables: Mapping[str, Batches], inputs: InputFiles | None = None) -> None:
        self.run = cast(RunRecord, run)
        self.tables = tables
        self.inputs = inputs or {}

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in OUTPUTS and name not in self.__dict__.get("tables", ()):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}", name=name, obj=self)
        frame = self.__dict__[name] = self.table(name).to_pandas()
        return frame

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *OUTPUTS, *self.tables})

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the tables themselves, as their readers hold open files and stores."""
        tables = {name: partial(iter, list(self.batches(name))) for name in self.tables}
        inputs = {name: partial(bytes, read()) for name, read in self.inputs.items()}
        return type(self), (self.run, tables, inputs)

    def scenario_losses(self, horizon: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each scenario's loss by one of the horizons, and its weight."""
        parts = [(p["loss"].to_numpy(), p["weight"].to_numpy()) for p in self.batches("scenarios", horizon=horizon)]
        losses, weights = (np.concatenate(column) for column in zip(*parts, strict=True))
        return losses, weights

    def batches(self, name: str, **where: float | str) -> Iterator[pa.Table]:
        """Yield a table in parts, for those that may not fit in memory. A part holds one horizon and level.

        ``where`` keeps only the rows with these values, as in ``horizon=1.0``.
        """
        if (source := self.tables.get(name)) is None:
            output(name)
            return
        for part in map(partial(conformed, name), source(**where) if isinstance(source, Indexed) else source()):
            wanted = np.all([part[column].to_numpy() == value for column, value in where.items()], axis=0)
            if wanted.any():
                yield part if wanted.all() else part.filter(wanted)

    def table(self, name: str, **where: float | str) -> pa.Table:
        if parts := list(self.batches(name, **where)):
            return pa.concat_tables(parts)
        return OUTPUTS[name].schema().empty_table() if name in OUTPUTS else pa.table({})
