"""Our columns: which table has which, and what each measures."""

import re
from difflib import SequenceMatcher

from ccportfolio.inputs.tables.grid import fold
from ccportfolio.inputs.values.units import without_unit, words_of

BORROWER_COLUMNS = ("sector", "rating", "pd", "count")
EXPOSURE_COLUMNS = ("ead", "lgd", "lgd_sd", "start", "maturity", "amortisation", "rate")
COLUMNS = {
    "obligors": ("id", *BORROWER_COLUMNS, *EXPOSURE_COLUMNS),
    "exposures": ("id", "obligor", *EXPOSURE_COLUMNS),
    "schedules": ("exposure", "until", "ead", "lgd", "lgd_sd"),
}
TAPE_COLUMNS = (*COLUMNS["exposures"], *BORROWER_COLUMNS)
STAND_INS = {"recovery": "lgd", "spread": "pd"}  # tags, unless `columns` maps them
QUANTITIES = {
    **dict.fromkeys(("ead", "sales"), "amount"),
    **dict.fromkeys(("pd", "lgd", "lgd_sd", "rate", "r2", *STAND_INS), "share"),
    **dict.fromkeys(("start", "maturity", "until"), "time"),
}
SPELLINGS = {"amortization": "amortisation"}
_FILLERS = re.compile(r"\b(?:in|usd|eur|gbp|chf|us)\b|[\W_]+")


def ours(name: str) -> str:
    folded = fold(name).replace(" ", "_")
    return SPELLINGS.get(folded, folded)


def is_misspelt(header: str, name: str) -> bool:
    """Whether a header is our name but for its unit, its punctuation, two swapped letters or a slip in a long word."""
    word, meant = bare_header(header, name).replace(" ", ""), name.replace("_", "")
    swapped = (meant[:i] + meant[i + 1] + meant[i] + meant[i + 2 :] for i in range(len(meant) - 1))
    return word == meant or (len(meant) > 2 and word in swapped) or SequenceMatcher(None, word, meant).ratio() >= 0.85


def bare_header(header: str, name: str) -> str:
    """Return a header's words, without punctuation, a currency, or a unit that our column ``name`` may have."""
    words = without_unit(header[:100], QUANTITIES[name]) if name in QUANTITIES else words_of(header[:100])
    return " ".join(_FILLERS.sub(" ", words).split())
