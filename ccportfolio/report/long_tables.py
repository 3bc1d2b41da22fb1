"""What the sections on returns and limits share. Their tables may have a row an obligor, and are read in parts."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import pandas as pd
import pyarrow as pa

from ccportfolio.report.obligors import largest_rows
from ccportfolio.report.view import MEASURE_NAMES, RunView, level_name

Gathered = TypeVar("Gathered")


def once_for_each_view(gather: Callable[[RunView], Gathered]) -> Callable[[RunView], Gathered]:
    """Keep what a pass over a table has gathered, since the overview, the annex and the terminal each ask for it."""
    known: WeakKeyDictionary[RunView, Gathered] = WeakKeyDictionary()

    @wraps(gather)
    def remembered(view: RunView) -> Gathered:
        if view not in known:
            known[view] = gather(view)
        return known[view]

    return remembered


class Largest:
    """The ``count`` rows of greatest size among all that are added."""

    def __init__(self, count: int, size: Callable[[pa.Table], pa.ChunkedArray]) -> None:
        self._count = count
        self._size = size
        self._kept: list[pa.Table] = []
        self.seen = 0

    def _of(self, table: pa.Table) -> pa.Table:
        return largest_rows(table, self._size(table).to_numpy(), self._count)

    def add(self, part: pa.Table) -> None:
        self._kept.append(self._of(part))
        self.seen += len(part)

    def rows(self) -> pd.DataFrame:
        """The greatest first."""
        return self._of(pa.concat_tables(self._kept, promote_options="default")).to_pandas()


def within_capital_horizon(view: RunView) -> str:
    """Returns and limits are at the capital's horizon and level, whichever the page is about."""
    return view.within_horizon(view.rule.horizon)


def capital_terms(view: RunView) -> str:
    rule = view.rule
    return f"{MEASURE_NAMES[rule.measure]} {level_name(rule.level)} less EL, {within_capital_horizon(view)}"
