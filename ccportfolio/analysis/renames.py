"""An exit and an entry that look like one borrower under a new id."""

import re
import unicodedata
from collections import Counter
from difflib import SequenceMatcher
from itertools import product
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.results.record import Rename

_MOST_COMPARED = 200  # the largest of the exits, and of the entries
_MOST_LISTED = 50
_ALIKE = 0.75  # the share of two names' letters that they must have in common
_SAME_START = 4  # letters. Many names differ only in their first word, and end in the same trade and legal form
_SHORTEST_STEM = 5  # letters of a name that another may be said to extend
_SIZE_RATIO = 2.0  # by which the EAD of a borrower with a like name may have changed
# Without a like name, the EADs must be within this share, and so close that a tenth of a pair would be by chance.
_NEAR = 0.05
_BY_CHANCE = 0.1

Row = dict[str, Any]


def _largest(table: pa.Table, status: str, ead: str) -> list[Row]:
    rows = table.filter(pc.and_(pc.equal(table["status"], status), pc.greater(table[ead], 0)))
    return list(rows.sort_by([(ead, "descending")]).slice(0, _MOST_COMPARED).to_pylist())


def _plain(name: str) -> str:
    """Drop case, accents, punctuation and leading zeros."""
    letters = re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name[:100]).casefold())
    return re.sub(r"(?<!\d)0+(?=\d)", "", letters)


def _are_alike(first: str, second: str) -> bool:
    """Names with other numbers in them are codes of one series, or sister companies."""
    if re.findall(r"\d+", first) != re.findall(r"\d+", second):
        return False
    shorter, longer = sorted((first, second), key=len)
    if len(shorter) >= _SHORTEST_STEM and shorter in longer:
        return True
    begin_alike = len(shorter) >= _SHORTEST_STEM and first[:_SAME_START] == second[:_SAME_START]
    return begin_alike and SequenceMatcher(None, first, second).ratio() >= _ALIKE


def _have_the_same_terms(gone: Row, new: Row) -> bool:
    same_grade = gone["pd_a"] == new["pd_b"] or (gone["rating_a"] and gone["rating_a"] == new["rating_b"])
    return bool(gone["sector_a"] == new["sector_b"] and same_grade)


def _likeness(gone: Row, new: Row, near: float) -> str | None:
    """Say why two rows look like one borrower, if they do."""
    if any(gone[key] and gone[key] == new[key] for key in ("plain_id", "plain_name")):
        return "they have the same name"
    ratio = max(gone["ead_a"], new["ead_b"]) / min(gone["ead_a"], new["ead_b"])
    if ratio > _SIZE_RATIO or gone["sector_a"] != new["sector_b"]:
        return None
    if ratio - 1 <= near and _have_the_same_terms(gone, new):
        return "their sector, rating and exposure are alike"
    if any(_are_alike(gone[key], new[key]) for key in ("plain_id", "plain_name")):
        return "their names, sector and exposure are alike"
    return None


def find_renames(obligors: pa.Table) -> list[Rename]:
    """Return those that their loans' ids show, and then the pairs in which neither looks like any third borrower."""
    renames = [
        Rename(
            old=row["obligor_a"], new=row["obligor"], name=row["name"], matched=True, reason="its loans kept their ids"
        )
        for row in _largest(obligors, "renamed", "ead_b")
    ]
    exits = _largest(obligors, "departed", "ead_a")
    entries = _largest(obligors, "new", "ead_b")
    for row in exits + entries:
        row["plain_id"] = _plain(row["obligor"])
        row["plain_name"] = _plain(row["name"] or "")
    pairs = list(product(exits, entries))
    near = min(_NEAR, _BY_CHANCE / max(sum(_have_the_same_terms(*pair) for pair in pairs), 1))
    found = [(gone["obligor"], new["obligor"], why) for gone, new in pairs if (why := _likeness(gone, new, near))]
    uses = Counter(name for old, new, _ in found for name in (old, new))
    names = {row["obligor"]: row["name"] for row in entries}
    renames += [
        Rename(old=old, new=new, name=names[new], matched=False, reason=why)
        for old, new, why in found
        if uses[old] == uses[new] == 1
    ]
    return renames[:_MOST_LISTED]
