"""Pieces of sentences that many sections share."""

import re
from collections.abc import Iterable

from ccportfolio.charts.numbers import Unit, fixed, percent
from ccportfolio.report.view import RunView

_LONGEST_NAME = 90
_ISOLATE = "\N{FIRST STRONG ISOLATE}"
_END_ISOLATE = "\N{POP DIRECTIONAL ISOLATE}"


def named(name: str) -> str:
    """Quote a user's name, isolated so that right-to-left text cannot reorder the sentence."""
    short = name if len(name) <= _LONGEST_NAME else f"{name[:60]}…{name[-25:]}"
    return f"“{short}”" if short.isascii() else f"“{_ISOLATE}{short}{_END_ISOLATE}”"


def name_and_id(name: object, identifier: str) -> str:
    """Write a borrower as "Alder Steel (C1042)", or by its id alone if it has no other name."""
    if isinstance(name, str) and name and name != identifier:
        return f"{name} ({identifier})"
    return identifier


def clipped(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1].rstrip() + "…"


def capitalised(text: str) -> str:
    """Unlike str.capitalize, this leaves the other letters as they are."""
    return text[:1].upper() + text[1:]


def sentences(*texts: str) -> str:
    return " ".join(text for text in texts if text)


def listed(items: Iterable[str], last_word: str = "and") -> str:
    """Write "a, b and c"."""
    *first, last = items
    return f"{', '.join(first)} {last_word} {last}" if first else last


def money_with_error(view: RunView, value: float, stderr: float) -> str:
    unit = Unit.of(value)
    text = f"{view.money(value, stderr)} ± {unit.after(unit.error(value, stderr))}"
    return text.replace(" ", "\N{NO-BREAK SPACE}")


def worst_outcomes(level: float) -> str:
    """Write the tail beyond a level as "1 in 1,000" where that is a whole number, and else as "3% of"."""
    odds = 1 / (1 - level)
    if abs(odds / round(odds) - 1) < 1e-6:
        return f"1 in {fixed(odds, 0)}"
    return f"{percent(1 - level, 6)} of"


def file_names(names: Iterable[str]) -> dict[str, str]:
    """Give each name a distinct stem of lower-case letters, digits and underscores."""
    stems: dict[str, str] = {}
    for number, name in enumerate(names, 1):
        stem = re.sub("[^a-z0-9]+", "_", name.lower())[:40].strip("_") or str(number)
        while stem in stems.values():
            stem += f"_{number}"
        stems[name] = stem
    return stems
