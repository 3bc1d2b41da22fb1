"""Adding amounts to their scenario's totals, by horizon and column."""

from typing import NamedTuple

import numpy as np

from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import at

_ONE = np.ones(1)
_TIME_CELLS = 2048  # so fine that a cell seldom holds a horizon
_CELL_MARGIN = 1e-6  # of a cell: rounding must not put a time before the start of its cell


class Amounts(NamedTuple):
    """A list of amounts. Each belongs to an item, which is an obligor row or a step of a schedule.

    The amount is the product of the last two fields. Those marked compact may have one value for all.
    """

    scenario: np.ndarray  # int32 [amount]
    time: np.ndarray  # [amount]: of the default. With one horizon it is not read.
    item: np.ndarray  # int32 [amount]
    column: np.ndarray  # int32 [item], compact: -1 leaves the amount out
    of_item: np.ndarray = _ONE  # [item], compact
    own: np.ndarray = _ONE  # [amount], compact


class Periods(NamedTuple):
    """Finds the first horizon that includes a time, starting from a table over a fine grid of times."""

    horizons: np.ndarray  # [horizon], in years
    cells_per_year: float
    first_horizon: np.ndarray  # uint16 [cell]: the first that includes the cell's start

    @classmethod
    def of(cls, horizons: np.ndarray) -> "Periods":
        cells_per_year = _TIME_CELLS / float(horizons[-1])
        cell_start = (np.arange(_TIME_CELLS + 1) - _CELL_MARGIN) / cells_per_year
        return cls(horizons, cells_per_year, np.searchsorted(horizons, cell_start).astype(np.uint16))

    def add(self, amounts: Amounts, out: np.ndarray) -> None:
        """Add each amount to ``out[horizon, column, scenario]``, at the first horizon that includes its time."""
        if len(self.horizons) == 1:
            add_at_one_horizon(amounts, out[0])
        else:
            _add_by_period(self, amounts, out)


@inline
def _amount(amounts: Amounts, j: int | np.integer) -> float:
    return float(at(amounts.of_item, amounts.item[j]) * at(amounts.own, j))


@kernel
def _add_by_period(periods: Periods, amounts: Amounts, out: np.ndarray) -> None:
    for j in range(np.uint64(len(amounts.item))):
        column = at(amounts.column, amounts.item[j])
        if column >= 0:
            time = amounts.time[j]
            horizon = np.uint64(periods.first_horizon[np.uint64(int(time * periods.cells_per_year))])
            while periods.horizons[horizon] < time:
                horizon += np.uint64(1)
            out[horizon, np.uint64(column), np.uint64(amounts.scenario[j])] += _amount(amounts, j)


@kernel
def add_at_one_horizon(amounts: Amounts, out: np.ndarray) -> None:
    """Add each amount to ``out[column, scenario]``. A run of amounts with the same total is summed in a register."""
    size = np.uint64(len(amounts.item))
    j = np.uint64(0)
    while j < size:
        column = at(amounts.column, amounts.item[j])
        s = amounts.scenario[j]
        if column < 0:
            j += np.uint64(1)
            continue
        total = out[np.uint64(column), np.uint64(s)]
        while j < size and amounts.scenario[j] == s and at(amounts.column, amounts.item[j]) == column:
            total += _amount(amounts, j)
            j += np.uint64(1)
        out[np.uint64(column), np.uint64(s)] = total


def accumulate(totals: np.ndarray) -> None:
    """Turn totals by period, [horizon, column, scenario], into totals up to each horizon."""
    for horizon in range(1, len(totals)):
        totals[horizon] += totals[horizon - 1]
