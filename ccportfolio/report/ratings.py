"""The order of ratings, best first, for the tables and charts that list them."""

import re
from collections.abc import Sequence

_AGENCY_SCALES = (
    "AAA AA+ AA AA- A+ A A- BBB+ BBB BBB- BB+ BB BB- B+ B B- CCC+ CCC CCC/C CCC- CC C SD RD D",
    "Aaa Aa1 Aa Aa2 Aa3 A1 A A2 A3 Baa1 Baa Baa2 Baa3 Ba1 Ba Ba2 Ba3 B1 B B2 B3 Caa1 Caa Caa-C Caa2 Caa3 Ca Ca-C C D",
)
_NUMBERED = re.compile(r"(\D*)(\d{1,9})(\D?)")  # as in 7, R10 and 3b
_SUFFIX_ORDER = {"+": "0", "": "1", "-": "2"}  # letters sort after these


def _covers(scale: Sequence[str], labels: Sequence[str]) -> bool:
    """One label may be off the scale, as that of the unrated is."""
    known = len(set(labels) & set(scale))
    return known >= max(2, len(labels) - 1)


def _numbered_scale(labels: Sequence[str]) -> list[str]:
    keys = {}
    for label in labels:
        if match := _NUMBERED.fullmatch(label):
            prefix, number, suffix = match.groups()
            keys[label] = (prefix, int(number), _SUFFIX_ORDER.get(suffix, suffix))
    return sorted(keys, key=keys.__getitem__)


def in_rating_order(labels: Sequence[str], declared: Sequence[str], named_rating: bool) -> list[str] | None:
    """Return the labels from best to worst, or None if they are no known scale.

    ``declared`` is the config's own scale. Numbers count as a scale only in a column that is ``named_rating``.
    """
    scales = [scale.split() for scale in _AGENCY_SCALES]
    if named_rating or not any(map(str.isdecimal, labels)):
        scales.insert(0, list(declared))
    if named_rating:
        scales.append(_numbered_scale(labels))
    for scale in scales:
        if _covers(scale, labels):
            place = {rating: index for index, rating in enumerate(scale)}
            return sorted(labels, key=lambda label: place.get(label, len(place)))
    return None
