"""The unit of a column whose header names none."""

from dataclasses import dataclass

import numpy as np

from ccportfolio.inputs.book.columns import QUANTITIES
from ccportfolio.inputs.book.contents import Contents
from ccportfolio.inputs.book.doubts import looks_like_months
from ccportfolio.inputs.values.units import unit_in

_LONGEST_YEARS = 50  # of an ordinary loan
_SHORT_MONTHS = (1, 2, 3, 6, 9, 12, 18, 24)
_SHORT_DAYS = (1, 7, 14, 21, 28, 30)
_USUAL_YEARS = (1, 2, 3, 7, 30)  # of those, the ones that are as usual in years
_HIGH_PD_PERCENT = 20  # as the median of a book


@dataclass(frozen=True)
class Units:
    """The units that a column may be in: none to state, one to guess, or several to ask about."""

    possible: tuple[str, ...] = ()
    reason: str = ""


def units_for(name: str, column: Contents) -> Units:
    measures = QUANTITIES.get(name)
    if measures is None:
        return Units()
    numbers = column.bare_numbers
    if measures == "time":
        numbers = column.numbers[np.isfinite(column.numbers) & ~column.dated]
    top = numbers.max(initial=0)
    if unit := unit_in(column.header, measures):
        if name in ("lgd", "recovery") and 0 < top <= 1:
            return Units(("fraction",), "no cell is above 1")
        return Units((unit,), "the header's unit")
    if top <= 1 or measures == "amount":
        return Units()
    possible = _time_units(numbers[numbers > 0]) if measures == "time" else _share_units(name, numbers)
    return Units(possible, f"cells run to {top:g}")


def _share_units(name: str, numbers: np.ndarray) -> tuple[str, ...]:
    if name == "spread" or numbers.max() > 100:
        return ("percent",) if name in ("lgd", "recovery") else ("bp",)
    if name == "pd" and np.median(numbers) > _HIGH_PD_PERCENT:
        return ("bp", "percent")
    return ("percent",)


def _time_units(terms: np.ndarray) -> tuple[str, ...]:
    """Loans are written for whole years of months, or for multiples of 30 days, and 180 or 360 is both."""
    top = terms.max()
    if np.quantile(terms, 0.9) > 12 * _LONGEST_YEARS:
        return ("days",)
    if top > _LONGEST_YEARS or looks_like_months(terms):
        if (terms != np.round(terms)).mean() > 0.5:
            return ("years", "months", "days") if np.median(terms) > _LONGEST_YEARS / 2 else ()
        whole_years = (terms % 12 == 0).mean() > 0.5
        if whole_years and not (terms % 30 == 0).all() and top <= 12 * _LONGEST_YEARS:
            return ("months",)
        return ("days", "months") if top > 2 * _LONGEST_YEARS else ("days", "months", "years")
    if not np.isin(terms, _USUAL_YEARS).all():
        for unit, usual in (("months", _SHORT_MONTHS), ("days", _SHORT_DAYS)):
            if np.isin(terms, usual).all():
                return (unit, "years")
    return ()
