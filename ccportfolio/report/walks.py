"""The table of a walk, such as that from gross to net: each step's change in capital, and in the other measures."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ccportfolio.report.tables import Scale, Table, names
from ccportfolio.report.view import RunView


def of_measure(walk: pd.DataFrame, measure: str) -> pd.DataFrame:
    return walk[walk["measure"] == measure]


def _amounts(steps: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the first value, each change and the last value. Only the changes have errors."""
    amounts = np.r_[steps["value"].iloc[0], steps["change"].iloc[1:], steps["value"].iloc[-1]]
    errors = np.r_[np.nan, steps["change_stderr"].iloc[1:], np.nan]
    return amounts, errors


def walk_table(view: RunView, walk: pd.DataFrame, labels: Mapping[str, str], end_label: str) -> Table:
    """The first and the last rows are totals, and those between are the changes that lead from one to the other."""
    steps = of_measure(walk, "capital")["step"]
    scale = Scale.of(view.currency, of_measure(walk, "es")["value"])
    columns = [names("Step", [*(labels.get(step, step) for step in steps), end_label], "label")]
    columns += scale.with_error("Capital", *_amounts(of_measure(walk, "capital")))
    for measure, head in (("ead", "Exposure"), ("el", "Expected loss")):
        amounts, _ = _amounts(of_measure(walk, measure))
        if amounts[1:-1].any():
            columns.append(scale.column(head, amounts))
    columns += scale.with_error(f"VaR {view.level_name}", *_amounts(of_measure(walk, "var")))
    columns += scale.with_error(f"ES {view.level_name}", *_amounts(of_measure(walk, "es")))
    note = "The shaded rows are totals, and the others changes. In another order the changes would have other sizes."
    return Table(columns, note, stressed_rows=[0, len(steps)])
