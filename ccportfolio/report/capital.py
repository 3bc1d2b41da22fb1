"""The run's definition of capital, and the capital of parts in folders that did not record it."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ccportfolio.results.record import RunRecord


class Rule(NamedTuple):
    """Capital is ``measure`` less EL. It is split by the contributions to ``allocate_by``."""

    level: float
    horizon: float
    measure: str = "var"
    allocate_by: str = "es"
    available: float | None = None
    stated: bool = False  # by the config


def rule_of(run: RunRecord) -> Rule:
    """A folder of an earlier release records none, and gets the default."""
    recorded = run.get("capital")
    if recorded is None:
        return Rule(level=run["levels"][-1], horizon=run["horizons"][-1])
    return Rule(
        level=recorded["level"],
        horizon=recorded["horizon"],
        measure=recorded["measure"],
        allocate_by=recorded["allocate_by"],
        available=recorded["available"],
        stated=recorded["stated"],
    )


def with_default_capital(parts: pa.Table, capital: float, stderr: float, es_less_el: float) -> pa.Table:
    """Fill an empty `capital` by the default rule: a part's share is (es - el) / (ES - EL).

    The errors of its share and of the book's capital are taken as independent.
    """
    if parts["capital"].null_count < len(parts):
        return parts
    per_unit = 1 / es_less_el if es_less_el else 0.0  # a certain loss leaves nothing to split
    share = (parts["es"].to_numpy() - parts["el"].to_numpy()) * per_unit
    share_stderr = parts["es_stderr"].to_numpy() * per_unit
    filled = {"capital": share * capital, "capital_stderr": np.hypot(share_stderr * capital, share * stderr)}
    for name, column in filled.items():
        parts = parts.set_column(parts.column_names.index(name), name, pa.array(column))
    return parts
