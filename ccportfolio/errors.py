"""Bad input: the exception, and a collector so that all faults are listed together."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import islice
from typing import Any

FAULTS_SHOWN = 30
FAULTS_OF_A_KIND = 5


class InputError(ValueError):
    """Input that cannot be used. Each of ``faults`` gives a place, the value and a remedy."""

    def __init__(self, *faults: str, unlisted: int = 0) -> None:
        super().__init__(*faults)
        self.faults = faults
        self.unlisted = unlisted

    def __str__(self) -> str:
        lines = list(self.faults[:FAULTS_SHOWN])
        if rest := len(self.faults) - len(lines) + self.unlisted:
            lines.append(f"... and {rest:,} more.")
        return "\n".join(lines)


class GateFailed(Exception):
    """A run did not pass its gates, and so has not taken the place of the earlier one."""


class Faults:
    """Collects faults, to be raised together by ``check``."""

    def __init__(self) -> None:
        self._faults: list[str] = []
        self._unlisted = 0

    def __len__(self) -> int:
        return len(self._faults) + self._unlisted

    def add(self, place: str, problem: str) -> None:
        self._faults.append(f"{place}: {problem}")

    def add_each(self, rows: Sequence[int] | Any, describe: Callable[[int], tuple[str, str]]) -> None:
        """Add the first few of ``rows`` as ``describe(row) = (place, problem)``, and count the rest."""
        for row in rows[:FAULTS_OF_A_KIND]:
            self.add(*describe(int(row)))
        self._unlisted += max(0, len(rows) - FAULTS_OF_A_KIND)

    @contextmanager
    def collecting(self, place: str = "") -> Iterator[None]:
        """Keep the faults of an ``InputError`` raised inside, behind ``place`` if one is given, and go on."""
        try:
            yield
        except InputError as error:
            self._faults += [f"{place}: {fault}" if place else fault for fault in error.faults]
            self._unlisted += error.unlisted

    def check(self) -> None:
        if self._faults:
            raise InputError(*dict.fromkeys(self._faults), unlisted=self._unlisted)


def printable(text: str) -> str:
    """Escape control characters, which a terminal would obey rather than show."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def quote(value: object) -> str:
    """Show a user's value in a message."""
    text = str(value)
    return '"' + printable(text if len(text) <= 60 else text[:57] + "...") + '"'


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def suggest(value: object, choices: Iterable[str]) -> str:
    """Return the remedy for an unknown name: the closest choice, or else a list of them."""
    names = list(islice(choices, 2000))
    folded = {name.casefold(): name for name in names}
    if close := get_close_matches(str(value)[:200].casefold(), folded, n=1):
        return f"Did you mean {quote(folded[close[0]])}?"
    shown = ", ".join(quote(name) for name in names[:12])
    return f"Use one of {shown}{', ...' if len(names) > 12 else '.'}" if names else "None is defined."
