"""What follows a run's measures in the terminal: the overview's sentences, and the sections' short tables."""

from collections.abc import Iterator

from ccportfolio.report import annex
from ccportfolio.report.overview.attention import breaches
from ccportfolio.report.overview.change import why_it_moved
from ccportfolio.report.summary import capital_stated, plain
from ccportfolio.report.tables import SHOWN, Table
from ccportfolio.report.view import RunView
from ccportfolio.report.wording import sentences

_SHORT = {"±": "Error", "Expected loss": "EL", "Required spread": "Spread"}


def _lines(table: Table) -> tuple[list[str], list[list[str]]]:
    """Return the header and the rows, of which the first holds the units."""
    columns = [column for column in table.columns if not column.kind.startswith("prose")]
    header = [_SHORT.get(column.head, column.head) for column in columns]
    units = ["" if column.kind == "error" else column.unit for column in columns]
    rows = [units] if any(units) else []
    for name, *figures in zip(*(column.cells[:SHOWN] for column in columns), strict=True):
        rows.append([name, *map(plain, figures)])
    return header, rows


def terminal_parts(view: RunView) -> Iterator[str | tuple[list[str], list[list[str]]]]:
    """Yield paragraphs, and tables as a header and rows."""
    yield plain(sentences(capital_stated(view), why_it_moved(view)))
    if breached := breaches(view):
        yield plain("\n".join(f"Breach: {sentence}" for sentence in breached[:SHOWN]))
    if highlights := [sentence for _, sentence in annex.highlights(view)]:
        yield plain("\n".join(highlights))
    for section in annex.SECTIONS:
        if section.terminal and section.applies_to(view):
            block = section.terminal(view)
            yield f"{block.title}:"
            yield _lines(block.table)
            if block.table.length > SHOWN:
                yield f"These are the first {SHOWN}; {section.needs}.parquet has them all."
