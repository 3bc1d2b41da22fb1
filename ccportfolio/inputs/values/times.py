"""Times, in years from today."""

import re
from datetime import date

import numpy as np

from ccportfolio.errors import InputError, quote
from ccportfolio.inputs.values.dates import parse_date, usual_readings
from ccportfolio.inputs.values.numbers import parse_number

DAYS_A_YEAR = 365
MOST_YEARS = 1000  # a larger number is a date, a calendar year or a mistake

_TERM = r"([0-9]+(?:[.,][0-9]+)?|\.[0-9]+)[ -]?(y(?:ears?|rs?)?|m(?:onths?|ths?|os?)?|w(?:eeks?|ks?)?|d(?:ays?)?)"
_TERMS = re.compile(rf"[-+]?(?:{_TERM} ?){{1,4}}")
_LENGTHS = {"y": (1, 1), "m": (1, 12), "w": (7, DAYS_A_YEAR), "d": (1, DAYS_A_YEAR)}


def parse_term(text: str) -> float | None:
    """Return the years in ``3y``, ``6m``, ``90 days`` or ``1y6m``, or None if ``text`` is not of that form."""
    text = " ".join(text.casefold().split())
    if len(text) > 80 or not _TERMS.fullmatch(text):
        return None
    years = 0.0
    for count, unit in re.findall(_TERM, text):
        above, below = _LENGTHS[unit[0]]
        years += parse_number(count) * above / below  # one division, so that 60m is exactly 5
    return -years if text.startswith("-") else years


def years_until(day: date, as_of: date | None) -> float:
    if as_of is None:
        raise InputError(
            f"{day.isoformat()} is a date, which needs `as_of` in the config. Add it, or write a term: 3y."
        )
    return (day - as_of).days / DAYS_A_YEAR


def not_a_time(value: object) -> str:
    return f"{quote(value)} is not a time. Write years (2.5), a term (3y, 6m, 90d) or a date (2027-03-31)."


def parse_time(value: object, as_of: date | None = None) -> float:
    """Return a number of years, a term or a date (actual/365 from ``as_of``) in years. It may be zero or negative."""
    if isinstance(value, date | np.datetime64):
        return years_until(parse_date(value), as_of)
    if isinstance(value, str) and (term := parse_term(value)) is not None:
        return term
    try:
        years = parse_number(value)
    except InputError:
        if not isinstance(value, str):
            raise
    else:
        if abs(years) <= MOST_YEARS and "%" not in str(value):
            return years
    if not usual_readings(str(value)):
        raise InputError(not_a_time(value))
    return years_until(parse_date(value), as_of)
