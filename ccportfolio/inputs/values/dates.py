"""The usual spellings of dates, and Excel's day numbers."""

import calendar
import re
import unicodedata
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from functools import cache
from numbers import Real

import numpy as np

from ccportfolio.errors import InputError, quote

ORDERS = ("dmy", "mdy", "ymd")
CLOCK = r"(?i)(?:T|,? +)[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?\s*(?:[ap]m)? ?(?:Z|UTC|GMT|[-+][0-9:]{2,5})?$"
FIRST_SHORT_YEAR = 1969  # a two-digit year falls in the century that starts here, as in POSIX

_MONTHS = (  # English, German, French, Spanish, Italian, Portuguese, Dutch
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_FILLERS = re.compile(r"(?<=[0-9])(?:st|nd|rd|th|er)\b| (?:de|of)(?= )")
_NUMERIC = re.compile(r"([0-9]{1,4})([-/. 年]) ?([0-9]{1,2})(?:\2|月) ?([0-9]{1,4})[.日]?")
_EXCEL_DAYS = range(10_000, 110_000)  # 1927 to 2201; a smaller number is more likely something else
_MONTH_YEAR = re.compile(r"'?(0?[1-9]|1[0-2])((?:19[5-9]|20[0-9])[0-9])(?:[.,]0+)?")  # 062027, 62027, 62027.0
_LAST_LIKELY_DAY = 60_000  # April 2064
MONTH_ORDERS = ("my", "ym")


@cache
def _month_numbers() -> dict[str, int]:
    """Map each name, and each short form that only one month has, to its month."""
    months: dict[str, set[int]] = {}
    for month, names in enumerate(_MONTHS, 1):
        for name in names.split():
            for length in range(3, len(name) + 1):
                months.setdefault(name[:length], set()).add(month)
    return {name: min(found) for name, found in months.items() if len(found) == 1}


def _date(year: str, month: str | int, day: str, first_year: int) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    full = int(year) if len(year) == 4 else first_year + (int(year) - first_year) % 100
    try:
        return date(full, int(month), int(day)) if full >= 1700 else None
    except ValueError:
        return None


def _from_words(text: str, first_year: int) -> dict[str, date | None]:
    words, numbers = re.findall("[a-z]+", text), re.findall("[0-9]+", text)
    month = _month_numbers().get(words[0]) if len(words) == 1 else None
    if month is None or len(numbers) != 2 or re.search("[^-a-z0-9 ,./']", text):
        return {}
    day_first, year_first = (_date(year, month, day, first_year) for day, year in (numbers, numbers[::-1]))
    if 4 in map(len, numbers):
        return dict.fromkeys(ORDERS, day_first or year_first)
    return {"dmy": day_first, "mdy": day_first, "ymd": year_first}


def _from_digits(text: str, first_year: int) -> dict[str, date | None]:
    if match := re.fullmatch(r"([1-9][0-9]{4,5})(?:[.,][0-9]+)?", text):
        number = int(match[1])
        return dict.fromkeys(ORDERS, date(1899, 12, 30) + timedelta(number)) if number in _EXCEL_DAYS else {}
    if re.fullmatch("[0-9]{8}", text):  # the year is first or last; its century is no month
        a, b, c = (text[:4], text[4:6], text[6:]) if text[4:6] <= "12" else (text[:2], text[2:4], text[4:])
    elif match := _NUMERIC.fullmatch(text):
        a, _, b, c = match.groups()
    else:
        return {}
    if len(a) == 4:
        return dict.fromkeys(ORDERS, _date(a, b, c, first_year))
    return {"dmy": _date(c, b, a, first_year), "mdy": _date(c, a, b, first_year), "ymd": _date(a, b, c, first_year)}


def _plain(text: str) -> str:
    """Drop the time of day, accents, capitals and words that say nothing."""
    text = unicodedata.normalize("NFKD", re.sub(CLOCK, "", text.strip().lstrip("'")[:80])).casefold()
    text = "".join(c for c in text if not unicodedata.combining(c))
    return _FILLERS.sub("", _WEEKDAY.sub("", text))


def date_readings(text: str, first_year: int = FIRST_SHORT_YEAR) -> dict[str, date]:
    """Return the date that ``text`` means under each order of day, month and year in which it means one."""
    text = _plain(text)
    readings = _from_digits(text, first_year) or _from_words(text, first_year)
    return {order: day for order, day in readings.items() if day}


def usual_readings(text: str, first_year: int = FIRST_SHORT_YEAR) -> dict[str, date]:
    """Return ``date_readings`` without those that nobody means: month first with dots, 27/03/04 for 2027."""
    readings = date_readings(text, first_year)
    if len(set(readings.values())) < 2:
        return readings
    numeric = _NUMERIC.fullmatch(_plain(text))
    if not numeric and not _plain(text).isdigit():  # 04-Mar-27
        return dict.fromkeys(ORDERS, readings["dmy"])
    usual = {".": ("dmy",), "-": ORDERS, "年": ("ymd",)}.get(numeric[2] if numeric else "", ("dmy", "mdy"))
    return {order: day for order, day in readings.items() if order in usual} or readings


def month_end(text: str, first_year: int = FIRST_SHORT_YEAR) -> date | None:
    """Return the last day of a month or a quarter: ``2027-03``, ``03/2027``, ``Mar-27``, ``202703`` or ``2027Q1``."""
    text = re.sub(r"q([1-4])(?![0-9])", lambda quarter: f" {3 * int(quarter[1])} ", _plain(text))
    text = re.sub(r"^((?:19|2[01])[0-9]{2})m?([0-9]{2})$", r"\1 \2", text)
    text = re.sub(r"^(0[1-9]|[a-z]{3,})((?:19|2[01])[0-9]{2})$", r"\1 \2", text)
    if short := re.fullmatch(r"([a-z]+\.?)[-/ ']*([0-9]{2})", text):
        text = f"{short[1]} {first_year + (int(short[2]) - first_year) % 100}"
    parts = re.split("[-/ ]+", text.strip())
    if len(parts) != 2:
        return None
    year, name = parts if re.fullmatch("[0-9]{4}", parts[0]) else parts[::-1]
    month = int(name) if re.fullmatch("[0-9]{1,2}", name) else _month_numbers().get(name.rstrip("."), 0)
    if not re.fullmatch("[12][0-9]{3}", year) or not 1 <= month <= 12:
        return None
    return date(int(year), month, calendar.monthrange(int(year), month)[1])


def may_be_months(cells: Sequence[str]) -> bool:
    """Whether a column has numbers of five or six digits, and each reads as a month and its year."""
    numbers = [cell for cell in cells if re.fullmatch("'?[0-9]{5,6}(?:[.,][0-9]+)?", cell)]
    return bool(numbers) and all(_MONTH_YEAR.fullmatch(cell) for cell in numbers)


def are_months(cells: Sequence[str]) -> bool:
    """Whether such numbers are surely not Excel's days, of which 1.5% end in a likely year, in runs of five months."""
    if not may_be_months(cells):
        return False
    found = [match for cell in cells if (match := _MONTH_YEAR.fullmatch(cell))]
    months = {match[1] for match in found}
    return len(months) > 1 or len(found[0][1]) == 2 or int(found[0][1] + found[0][2]) > _LAST_LIKELY_DAY


def with_separators(cell: str, order: str) -> str:
    """Write out a date of digits alone whose order is known: 062027 as 06/2027, and 150627 as 15/06/27."""
    digits = re.sub("^'+|[.,]0+$", "", cell)
    if order == "my" and re.fullmatch("[0-9]{5,6}", digits):
        return f"{digits[:-4]}/{digits[-4:]}"
    if order in ORDERS and re.fullmatch("[0-9]{6}", digits):
        return f"{digits[:2]}/{digits[2:4]}/{digits[4:]}"
    return cell


def is_six_digits(date_format: str) -> bool:
    """Whether a setting such as DDMMYY says that dates are six digits, with nothing between them."""
    return bool(re.fullmatch("(?:dd|mm|yy){3}|(?:%[dmy]){3}", date_format.replace("%Y", "").lower()))


def date_order(date_format: str) -> str:
    """Return the order of day, month and year in a setting such as ``dmy``, ``DD/MM/YYYY`` or ``%d/%m/%Y``."""
    letters = re.sub("[^dmy]", "", date_format.lower().replace("%b", "m"))
    order = "".join(dict.fromkeys(letters))
    order = {"dayfirst": "dmy", "monthfirst": "mdy", "iso": "ymd"}.get(re.sub(r"[\W_]", "", date_format.lower()), order)
    if order not in (*ORDERS, *MONTH_ORDERS):
        raise InputError(f"date_format {quote(date_format)} is not known. Use DD/MM/YYYY, MM/DD/YYYY or YYYY-MM-DD.")
    return order


def two_ways(text: str, readings: dict[str, date]) -> str:
    return f"{quote(text)} could be " + " or ".join(dict.fromkeys(day.isoformat() for day in readings.values()))


def parse_date(value: object) -> date:
    """Return the date that ``value`` means. A spelling with two meanings, such as 03/04/2027, is refused."""
    if isinstance(value, date) and value == value:  # pandas' NaT is a datetime too
        return value.date() if isinstance(value, datetime) else value
    if isinstance(value, np.datetime64):
        value = str(value.astype("datetime64[D]"))
    if isinstance(value, Real) and not -1e9 < value < 1e9:  # type: ignore[operator]
        raise InputError("the number is not a date. Write it as 2027-03-31.")
    readings = usual_readings(str(value)) if isinstance(value, str | Real) else {}
    if len(set(readings.values())) > 1:
        raise InputError(f"{two_ways(str(value), readings)}. Write the one that you mean in that form.")
    if not readings:
        raise InputError(f"{quote(value)} is not a date. Write it as 2027-03-31.")
    return next(iter(readings.values()))
