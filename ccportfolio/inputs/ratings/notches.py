"""An agency's rating as one of a coarser scale: without its watch marks, and if need be without its notch."""

import re
from collections.abc import Iterable, Iterator

# AA-, Baa3u, (P)A1 *-, BBB (high), A+ (sf), BB/Negative, BBB- Watch Neg
_RATING = re.compile(
    r"(?:\(P\) ?)?(?P<grade>Aaa|Aa|Baa|Ba|Caa|Ca|A{1,3}|B{1,3}|C{1,3}|[SR]?D)"
    r"(?P<notch> ?[-+]|[123]| ?\((?:high|low|h|l)\))?"
    r"(?:u|e|pi|p|sf)?(?:[ /(*].*)?",
    re.IGNORECASE,
)
_MOODYS = {"aaa": "aaa", "aa": "aa", "a": "a", "baa": "bbb", "ba": "bb", "b": "b", "caa": "ccc", "ca": "cc"}
_LETTERS = {letters: moodys for moodys, letters in _MOODYS.items()}
_SIGNS = {"1": "+", "2": "", "3": "-", "(high)": "+", "(h)": "+", "(low)": "-", "(l)": "-"}
_DIGITS = {"+": "1", "": "2", "-": "3"}
_LOWEST = ("ccc/c", "ccc-c", "caa-c", "ccc/cc", "ca-c", "ccc", "caa")  # how matrices name the grades below B


def folded(cells: Iterable[str], ratings: Iterable[str]) -> dict[str, str]:
    """Return the nearest of ``ratings`` for each cell that is not one of them, where there is one."""
    ratings = list(ratings)
    spellings = {rating.casefold(): rating for rating in ratings}
    found = {}
    for cell in cells:
        nearest = next((spellings[name] for name in _coarser(cell) if name in spellings), None)
        if nearest and cell not in ratings:
            found[cell] = nearest
    return found


def lowest_grade(ratings: Iterable[str]) -> str | None:
    """Return the one rating that stands for all the grades below B, as CCC/C and CCC do, if there is just one."""
    found = [rating for rating in ratings if rating.casefold() in _LOWEST]
    return found[0] if len(found) == 1 else None


def _coarser(cell: str) -> Iterator[str]:
    """Yield ever coarser names for a rating in lower case, each in S&P's letters and in Moody's."""
    cell = cell.replace("−", "-").replace("–", "-")
    match = _RATING.fullmatch(cell)
    if match is None:
        yield cell.casefold().rstrip("+-* ")  # a bank's own grade, such as 4+
        return
    grade = match["grade"].casefold()
    notch = (match["notch"] or "").strip().casefold()
    letters = _MOODYS.get(grade, grade)
    moodys = _LETTERS.get(letters, letters)
    sign = _SIGNS.get(notch, notch)
    yield from (grade + notch, letters + sign, moodys + _DIGITS[sign], letters, moodys)
    if letters.startswith("c"):
        yield from (name for name in _LOWEST if not (letters == "ccc" and name == "ca-c"))
    if letters.endswith("d"):
        yield from ("d", "default")
