"""The Python interface."""

import os
import secrets
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ccportfolio.analysis import Setting, analyse
from ccportfolio.engine.common import REPLICATES
from ccportfolio.engine.threads import ThreadRunner
from ccportfolio.inputs import load
from ccportfolio.model import Portfolio
from ccportfolio.results.data import RunData
from ccportfolio.results.folder import read_run, write_record, write_tables
from ccportfolio.risk.sample import Sample

__all__ = ["Portfolio", "Result", "load", "read_result", "simulate"]


class Result(RunData):
    """A run's tables as DataFrames, named as its files are, and its record as ``run``."""

    def quantile(self, level: Any, horizon: float | None = None) -> Any:
        """Return the smallest loss x with P(L <= x) >= level, using the scenarios' weights."""
        rows = self.scenarios[self.scenarios["horizon"] == (horizon or self.run["horizons"][-1])]
        sample = Sample.from_arrays(rows["loss"].to_numpy(), rows["weight"].to_numpy(), REPLICATES["none"])
        return sample.quantiles(np.atleast_1d(level)).reshape(np.shape(level))[()]

    def write(self, folder: str | os.PathLike[str]) -> None:
        Path(folder).mkdir(parents=True)
        write_tables(self, Path(folder))
        write_record(self.run, Path(folder))


def simulate(portfolio: Portfolio, *, threads: int = 2, **changes: Any) -> Result:
    changes = {key: value for key, value in changes.items() if value is not None}
    if "precision" in changes:
        changes["scenarios"] = None
    elif "scenarios" in changes:
        changes["precision"] = None
    portfolio = replace(portfolio, simulation=replace(portfolio.simulation, **changes))
    seed = secrets.randbits(32) if portfolio.simulation.seed is None else portfolio.simulation.seed
    data = analyse(portfolio, seed, Setting(ThreadRunner(threads), threads))
    return Result(data.run, data.tables)


def read_result(folder: str | os.PathLike[str]) -> Result:
    data = read_run(Path(folder))
    return Result(data.run, data.tables)
