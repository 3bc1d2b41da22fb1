"""Stepping by months on the calendar. A date's time is its days from ``as_of`` over 365."""

from datetime import date

import numpy as np

DAYS_A_YEAR = 365
SAME_TIME = 1e-9  # years: two times that are closer than this differ only by rounding
_NEARLY_WHOLE = 1e-6  # above the rounding of a time that is turned back into days or months


def is_whole(numbers: np.ndarray | float) -> np.ndarray:
    return np.asarray(np.abs(numbers - np.rint(numbers)) < _NEARLY_WHOLE)


def months_later(as_of: date, times: np.ndarray, months: np.ndarray, month_ends: bool = True) -> np.ndarray:
    """Return the times of the dates that lie so many months after these, or before them if negative.

    The day of the month is kept where the month has it. With ``month_ends``, a month's last day goes to a last day.
    """
    today = np.datetime64(as_of, "D")
    day = today + np.rint(times * DAYS_A_YEAR).astype(np.int64)
    month = day.astype("datetime64[M]")
    target = month + months.astype(np.int64)
    last_day = (target + 1).astype("datetime64[D]") - 1
    moved = np.minimum(target.astype("datetime64[D]") + (day - month.astype("datetime64[D]")), last_day)
    if month_ends:
        moved = np.where((day + 1).astype("datetime64[M]") > month, last_day, moved)
    return np.asarray((moved - today).astype(np.int64) / DAYS_A_YEAR)


def is_whole_periods(time: float, period: float, as_of: date | None) -> bool:
    """Whether a time is a whole number of periods, as a term or on the calendar: a leap year is one year."""
    periods = round(time / period)
    if abs(time - periods * period) <= SAME_TIME * time:
        return True
    if as_of is None or not is_whole(12 * period):
        return False
    months = np.array([periods * round(12 * period)])
    dates = [months_later(as_of, np.zeros(1), months, month_ends)[0] for month_ends in (True, False)]
    return any(abs(time - each) < SAME_TIME for each in dates)
