"""The figures that are reported: today's book and each proposal, on scenarios that the search never saw."""

from collections.abc import Mapping
from contextlib import closing

import numpy as np
import pandas as pd

from ccportfolio.analysis.context import RunContext
from ccportfolio.analysis.simulated import Simulated, simulate_case
from ccportfolio.analysis.walk import Step, StepResult, Walk
from ccportfolio.analysis.walk_table import headline, step_changes
from ccportfolio.engine.case import Case
from ccportfolio.optimisation.book import Book, total_at

Row = dict[str, float | str]

TODAY = "today"
PROPOSAL = "proposal"
FRONTIER = "frontier"
SIMULATED = ("var", "es", "es_less_el", "capital")


def measure_frontier(
    book: Book, scales: Mapping[float, np.ndarray], *, asked: float, seed: int, scenarios: int, context: RunContext
) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows of frontier.parquet, and the warnings of today's book and the proposal.

    ``scales`` are by the share of income that they keep, of which one was ``asked`` for. All share random numbers.
    """
    case = Case.of(book.portfolio, seed, context.threads)
    with closing(simulate_case(case, scenarios, context, "Measuring today's book")) as today:
        warnings: list[str] = [warning for _, warning in today.at_capital_horizon.warnings()]
        first = _row_of_today(book, today)
        rows = [first]
        steps = [Step(str(share), [book.change_to(scales[share])]) for share in scales]
        for share, result in zip(scales, Walk(today, context, "Measuring proposal").each_alone(steps), strict=True):
            keys: Row = {"book": PROPOSAL if share == asked else FRONTIER, "keep_income": share}
            rows.append(keys | _amounts(book, scales[share]) | _figures_after(result, today))
            if share == asked:
                warnings += result.warnings
    frontier = pd.DataFrame(rows)
    frontier.insert(frontier.columns.tolist().index("el") + 1, "income_less_el", frontier["income"] - frontier["el"])
    return frontier, warnings


def _amounts(book: Book, scale: np.ndarray) -> Row:
    return {
        "changed": int(np.count_nonzero(scale != 1)),
        "ead": total_at(book.ead, scale),
        "income": total_at(book.income, scale),
    }


def _with_derived(by_measure: dict[str, float], capital_measure: str) -> dict[str, float]:
    """EL is exact, so a measure less EL has that measure's error."""
    return by_measure | {"es_less_el": by_measure["es"], "capital": by_measure[capital_measure]}


def _row_of_today(book: Book, today: Simulated) -> Row:
    rule = book.portfolio.capital
    tail = today.at_capital_horizon.tail(rule.level)
    values = headline(today)
    values["es_less_el"] = values["es"] - values["el"]
    stderrs = _with_derived({"var": tail.var.stderr, "es": tail.es.stderr}, rule.measure)
    row: Row = {"book": TODAY, "keep_income": np.nan, **_amounts(book, np.ones(len(book))), "el": values["el"]}
    for measure in SIMULATED:
        row[measure] = values[measure]
        row[f"{measure}_stderr"] = stderrs[measure]
        row[f"{measure}_change"] = np.nan
        row[f"{measure}_change_stderr"] = np.nan
    return row


def _figures_after(result: StepResult, today: Simulated) -> Row:
    rule = result.case.portfolio.capital
    values = headline(today)
    values["es_less_el"] = values["es"] - values["el"]
    changes = step_changes(result)
    el_change, _ = changes["el"]
    es_change, es_change_stderr = changes["es"]
    changes["es_less_el"] = (es_change - el_change, es_change_stderr)
    own_stderrs = {name: result.find(name, rule.horizon, rule.level).after.stderr for name in ("var", "es")}
    stderrs = _with_derived(own_stderrs, rule.measure)
    row: Row = {"el": values["el"] + el_change}
    for measure in SIMULATED:
        change, change_stderr = changes[measure]
        row[measure] = values[measure] + change
        row[f"{measure}_stderr"] = stderrs[measure]
        row[f"{measure}_change"] = change
        row[f"{measure}_change_stderr"] = change_stderr
    return row
