"""What the book's large names cost."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ccportfolio.charts.numbers import percent, significant
from ccportfolio.report.blocks import Block, Section, Statistic, Statistics
from ccportfolio.report.view import NAME_STEP, Z95, RunView, counted, ratio, share

_TOP = 10


class NameCost(NamedTuple):
    amount: float
    stderr: float
    whole: float  # what it is a part of
    of: str  # the name of that
    method: str


def largest_names(view: RunView) -> pd.DataFrame:
    """Return obligors and groups by falling risk for each one name. A row with a ``count`` stands for that many."""
    rows = view.obligors.largest
    if len(view.groups):
        rows = pd.concat([rows[rows["group"].isna()], view.groups.assign(count=1)], ignore_index=True)
    each = (rows[view.ranking.column] / rows["count"]).to_numpy()
    return rows.iloc[np.argsort(-each, kind="stable")]


def name_cost(view: RunView) -> NameCost | None:
    """Return the report's one figure for name concentration. Where the bridge has a step for it, that is the figure."""
    if view.has("capital_bridge") and NAME_STEP in set(view.bridge["step"]):
        step = view.bridge.set_index("step").loc[NAME_STEP]
        end = view.bridge_end
        of = "capital" if end == "Economic capital" else f"{end} at one year"
        method = "It is the step in the bridge from Basel, from infinitely many small names to the book’s own."
        return NameCost(step["change"], step["stderr"], view.bridge["capital"].iloc[-1], of, method)
    table = view.now(view.data.concentration)
    if table.empty:
        return None
    row = table[table["level"] == view.level].iloc[0]
    ranking = view.ranking
    per_unit_of_es = 1.0 if ranking.column == "es" else ratio(ranking.total, view.es.value - view.el.value)
    method = "It comes from comparing ES with that of the same book, split into infinitely many small names."
    return NameCost(
        amount=row["difference"] * per_unit_of_es,
        stderr=row["difference_stderr"] * per_unit_of_es,
        whole=ranking.total,
        of=ranking.name,
        method=method,
    )


def _name_concentration(view: RunView) -> Statistic:
    label = "Name concentration"
    cost = name_cost(view)
    if cost is None:
        meaning = "With these correlations there is no infinitely granular book to compare."
        return Statistic(label, "Not defined", meaning)
    if not cost.whole > 0:
        return Statistic(label, view.money(cost.amount, cost.stderr), cost.method)
    part = cost.amount / cost.whole
    stderr = cost.stderr / cost.whole
    if abs(part) <= Z95 * stderr:
        bound = abs(part) + Z95 * stderr
        number = f"Under {percent(bound, 2)}" if bound else "0%"
        return Statistic(label, number, f"Its share of {cost.of} is within the error of 0. {cost.method}")
    meaning = f"That is {share(part, stderr)} of {cost.of}. {cost.method}"
    return Statistic(label, view.money(cost.amount, cost.stderr), meaning)


def _effective_names(view: RunView) -> Statistic:
    book = view.run["book"]
    obligors = counted(book["obligors"], "obligor")
    meaning = f"This many equal exposures would be as concentrated as the book’s {obligors}."
    if view.run["model"].get("groups"):
        meaning += " A group counts as one name."
    return Statistic("Effective number of names", significant(book["effective_names"] or 0), meaning)


def top_ten(view: RunView) -> Statistic:
    rows = largest_names(view)
    ranking = view.ranking
    names_taken = np.diff(np.minimum(rows["count"].cumsum(), _TOP), prepend=0)
    taken = names_taken / rows["count"]
    part = share(taken @ rows[ranking.column] / ranking.total, taken @ rows[ranking.stderr_column] / ranking.total)
    held = share(ratio(taken @ rows["ead"], view.exposure))
    names = "obligors or groups" if len(view.groups) else "obligors"
    meaning = f"The ten {names} with most {ranking.name} hold {held} of exposure."
    return Statistic(f"Top ten’s share of {ranking.name}", part, meaning)


def _name_count(view: RunView) -> int:
    obligors = view.run["book"]["obligors"]
    groups = view.run["model"].get("groups")
    return obligors + groups["count"] - groups["obligors"] if groups else obligors


def _blocks(view: RunView) -> Iterator[Block]:
    if view.run["book"]["obligors"] == 1 or not view.ranking.total > 0:
        return
    statistics = [_name_concentration(view), _effective_names(view)]
    if _name_count(view) > _TOP and view.obligors.rows:
        statistics.append(top_ten(view))
    yield Statistics(statistics)


def _highlight(view: RunView) -> str:
    cost = name_cost(view) if view.run["book"]["obligors"] > 1 and view.ranking.total > 0 else None
    if cost is None or not (cost.amount > Z95 * cost.stderr and cost.whole > 0):
        return ""
    part = share(cost.amount / cost.whole, cost.stderr / cost.whole)
    return f"Concentration in large names accounts for {view.money(cost.amount, cost.stderr)}, or {part} of {cost.of}."


SECTION = Section("concentration", "Concentration", _blocks, highlight=_highlight)
