"""A run's few main figures, by any definition of capital that its tables can serve."""

import math
from collections.abc import Mapping
from dataclasses import fields
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from ccportfolio.model import CapitalRule
from ccportfolio.results.data import RunData
from ccportfolio.results.record import RunRecord, Stated

NAMES = {"obligors": "the number of obligors", "ead": "EAD", "el": "EL", "var": "VaR", "es": "ES", "capital": "capital"}
_DAYS = 2 / 365  # in years. The same term, given as a date, differs by a leap day or so


def horizon_for(run: RunRecord, horizon: float, as_of: date | None) -> float | None:
    """Return the run's horizon that is as long as another run's, or else that ends on the same day."""
    lengths = [horizon]
    if as_of and run["as_of"]:
        lengths.append(horizon + (as_of - date.fromisoformat(run["as_of"])).days / 365)
    for length in lengths:
        nearest = min(run["horizons"], key=lambda each: abs(each - length))
        if abs(nearest - length) <= _DAYS * max(length, 1):
            return nearest
    return None


def headline(data: RunData, measure: str, level: float, horizon: float | None) -> dict[str, Stated]:
    """Return those figures of NAMES that the run has at this level and horizon. Capital is ``measure`` less EL."""
    book = data.run["book"]
    figures = {"obligors": Stated(value=book["obligors"], stderr=0.0), "ead": Stated(value=book["ead"], stderr=0.0)}
    for row in [] if horizon is None else data.table("risk", horizon=horizon).to_pylist():
        stated = Stated(value=row["value"], stderr=row["stderr"] or 0.0)
        if row["measure"] == "el_analytic":
            figures["el"] = stated
        elif row["measure"] in ("var", "es") and math.isclose(row["level"], level, rel_tol=1e-12):
            figures[row["measure"]] = stated
    if tail := figures.get(measure):
        figures["capital"] = Stated(value=tail["value"] - figures["el"]["value"], stderr=tail["stderr"])
    return figures


def rule_of(run: RunRecord) -> CapitalRule:
    """Return a run's definition of capital. A released run has the default one."""
    if "capital" not in run:
        return CapitalRule(level=run["levels"][-1], horizon=run["horizons"][-1])
    stated: Mapping[str, Any] = run["capital"]
    return CapitalRule(**{field.name: stated[field.name] for field in fields(CapitalRule)})


def capital_of_parts(data: RunData, parts: pa.Table, rule: CapitalRule) -> tuple[np.ndarray, np.ndarray]:
    """Return the capital of some rows of `contributions` or `segments`, by a rule that need not be the run's own.

    The errors are those of the contributions alone, and 0 where the run gives none.
    """
    figures = headline(data, rule.measure, rule.level, rule.horizon)
    whole = figures[rule.allocate_by]["value"] - figures["el"]["value"]
    ratio = figures["capital"]["value"] / whole if whole else 0.0
    unexpected = parts[rule.allocate_by].to_numpy() - parts["el"].to_numpy()
    return ratio * unexpected, abs(ratio) * np.nan_to_num(parts[f"{rule.allocate_by}_stderr"].to_numpy())
