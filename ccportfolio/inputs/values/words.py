"""Words that stand for a number in some of the book's columns, or for nothing in a column of labels."""

import math
import re

PERPETUAL_YEARS = 100.0  # what is repaid this late has hardly any value today

_PAYMENTS_A_YEAR = {
    "annual|annually|yearly": 1,
    "semi|semiannual|semiannually|halfyearly": 2,
    "quarterly": 4,
    "monthly": 12,
    "fortnightly|biweekly": 26,
    "weekly": 52,
    "daily": 365,
    "zero|zerocoupon": 0,
}
_WORDS: dict[str, dict[str, float]] = {
    "frequency": {words: float(count) for words, count in _PAYMENTS_A_YEAR.items()},
    "maturity": {"perpetual|perp|perpetuity|undated": PERPETUAL_YEARS},
    "rate": {"(?:floating|float|variable|var)(?:rate)?|floater|frn": math.nan},  # no number of its own
}
_NULL = re.compile(
    r"[-–—.?]+|[(<\[]?(?:null|none|nan|n/a|n\.a\.?|blank|empty|undefined|not (?:applicable|available))[)>\]]?"
    r"|<na>|#n/?a(?: .*)?",
    re.IGNORECASE,
)


def is_null(label: str) -> bool:
    """Whether a label is a word for an empty cell. `NA` is not: it is also Namibia, and North America."""
    return bool(_NULL.fullmatch(label))


def has_words(column: str) -> bool:
    return column in _WORDS


def number_for(column: str, cell: str) -> float | None:
    """Return what a word means in one of our columns, in any case and with any hyphens, or None."""
    word = re.sub(r"[\s._-]", "", cell.casefold())
    return next((number for words, number in _WORDS.get(column, {}).items() if re.fullmatch(words, word)), None)
