"""The table of a walk, such as that from gross to net: each step's change in capital, and in the other measures."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ccportfolio.charts.numbers import signed
from ccportfolio.report.tables import Scale, Table, names

_HEADS = {"capital": "Capital", "ead": "Exposure", "el": "EL", "var": "VaR", "es": "ES"}


def of_measure(walk: pd.DataFrame, measure: str) -> pd.DataFrame:
    return walk[walk["measure"] == measure]


def walk_table(walk: pd.DataFrame, labels: Sequence[str], currency: str) -> Table:
    """``labels`` name the start, each later step and the end. The two ends are totals, and the rest are changes."""
    columns = [names("Step", labels, "label")]
    for measure, head in _HEADS.items():
        steps = of_measure(walk, measure)
        if measure == "ead" and not steps["change"].iloc[1:].any():
            continue
        values = np.r_[steps["value"].iloc[0], steps["change"].iloc[1:], steps["value"].iloc[-1]]
        stderr = np.r_[steps["change_stderr"].fillna(0), 0]
        figures, errors = Scale.of(currency, steps["value"]).with_error(head, values, stderr)
        first, *changes, last = figures.cells
        columns.append(replace(figures, cells=[first, *map(signed, changes), last]))
        if stderr.any():
            columns.append(replace(errors, cells=["", *errors.cells[1:-1], ""]))
    return Table(columns, stressed_rows=(0, len(labels) - 1))
