"""What a page is made of: sections, and the blocks that a section yields. templates/blocks.html writes each kind."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from ccportfolio.report.tables import Table
from ccportfolio.report.view import RunView


class Block:
    @property
    def kind(self) -> str:
        return type(self).__name__


@dataclass(frozen=True)
class Text(Block):
    text: str
    style: Literal["lead", "meaning", "highlight", "note"] = "lead"
    link: str = ""  # the id of the section that has the details


@dataclass(frozen=True)
class Figure(Block):
    """A chart. It is named and not called, since another process draws it, and only that one imports matplotlib."""

    name: str  # of its file in plots/
    chart: str  # "module.function" in this package. It is given the view, and then the arguments
    arguments: tuple[Any, ...] = ()  # there the view has no long tables, so pass the rows that the chart needs
    caption: str = ""  # what the chart shows of this book, if that is not plain at sight


@dataclass(frozen=True)
class TableBlock(Block):
    table: Table
    title: str = ""
    lead: str = ""
    id: str = ""
    filter: bool = False  # whether even a short table can be searched


class Card(NamedTuple):
    """An amount in large type."""

    measure: str
    label: str
    value: float
    number: str
    unit: str
    share: str
    error: str
    main: bool = False


@dataclass(frozen=True)
class Cards(Block):
    cards: Sequence[Card]


class Statistic(NamedTuple):
    label: str
    number: str
    meaning: str


@dataclass(frozen=True)
class Statistics(Block):
    statistics: Sequence[Statistic]


@dataclass(frozen=True)
class Notes(Block):
    """A list of sentences."""

    sentences: Sequence[str]
    title: str = ""
    id: str = ""
    style: Literal["block", "alert", "alert breach"] = "block"


@dataclass(frozen=True)
class Definitions(Block):
    pairs: Sequence[tuple[str, str]]
    title: str = ""
    style: Literal["", "code", "assumptions"] = ""
    folded: bool = False


class Check(NamedTuple):
    name: str
    passed: bool | None  # None for a fact that is neither good nor bad
    finding: str


@dataclass(frozen=True)
class Checks(Block):
    checks: Sequence[Check]


@dataclass(frozen=True)
class Row(Block):
    """Blocks that stand two abreast."""

    blocks: Sequence[Block]
    style: Literal["", "beside", "wide"] = ""  # "beside" is for tables, and "wide" for one wide chart


@dataclass(frozen=True)
class Section:
    """A part of the report. It is left out if the run lacks the table that it ``needs``, or if it yields no block."""

    id: str
    title: str
    blocks: Callable[[RunView], Iterable[Block]]
    needs: str = ""
    highlight: Callable[[RunView], str] | None = None  # one sentence for the first pages and the terminal, or ""
    breaches: Callable[[RunView], Iterable[str]] | None = None  # a sentence each, for the same places; the worst first
    terminal: Callable[[RunView], TableBlock] | None = None  # a table that `run` prints, under its title

    def applies_to(self, view: RunView) -> bool:
        return not self.needs or view.has(self.needs)


def figures_in(blocks: Iterable[Block]) -> Iterator[Figure]:
    for block in blocks:
        if isinstance(block, Figure):
            yield block
        elif isinstance(block, Row):
            yield from figures_in(block.blocks)
