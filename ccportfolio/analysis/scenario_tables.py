"""The tables with a row a scenario, streamed from the store."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from ccportfolio.analysis.rows import table_of
from ccportfolio.engine.case import standalone_segments, stored_columns
from ccportfolio.engine.store import ScenarioStore
from ccportfolio.model import Portfolio
from ccportfolio.results.data import Batches
from ccportfolio.risk.sample import BLOCK


def scenario_tables(portfolio: Portfolio, store: ScenarioStore, size: int, total_weight: float) -> dict[str, Batches]:
    segments = standalone_segments(portfolio)

    def parts(name: str, labels: dict[int, dict[str, str]]) -> Iterator[pa.Table]:
        for index, horizon in enumerate(portfolio.horizons):
            for column, label in labels.items():
                for start in range(0, size, BLOCK):
                    stop = min(start + BLOCK, size)
                    columns: dict[str, Any] = {
                        "horizon": horizon,
                        "scenario": np.arange(start, stop),
                        "weight": store.weights(start, stop) / total_weight,
                        "loss": store.losses(index, column, start, stop),
                        "defaults": None if column else store.defaults(index, start, stop),
                    }
                    if portfolio.migration and not column:
                        moved = store.losses(index, stored_columns(portfolio) - 1, start, stop)
                        columns |= {"default_loss": columns["loss"] - moved, "migration_loss": moved}
                    yield table_of(name, columns | label)

    tables: dict[str, Batches] = {"scenarios": lambda: parts("scenarios", {0: {}})}
    if segments:
        named = {column: {"segmentation": name, "segment": label} for column, (name, label) in enumerate(segments, 1)}
        tables["standalone"] = lambda: parts("standalone", named)
    return tables
