"""A second tape, such as that of the deals, comes from the same system as the book and has its column names."""

from collections.abc import Iterable

from ccportfolio.inputs.book.columns import TAPE_COLUMNS, ours
from ccportfolio.inputs.book.sheet import long_form
from ccportfolio.inputs.config.sources import BookTable, Column
from ccportfolio.inputs.context import Context


def with_the_books_names(context: Context, key: str, spec: BookTable) -> BookTable:
    """Add to a tape's settings the book's `columns` and `values`, for the columns that it has and leaves open.

    A column under our own name is read as it stands. Of the book's `defaults`, only the ledger's columns' carry over.
    """
    config = context.config
    books = [table for table in (config.obligors, config.exposures) if table]
    mapped = {ours(name): long_form(name, theirs) for table in books for name, theirs in _on_a_tape(context, table)}
    expected = [*TAPE_COLUMNS, *_headers(long_form(name, theirs) for name, theirs in spec.columns.items())]
    source = spec.rows if spec.file is None else spec.file
    table = context.table(source, spec, (key,), [*expected, *_headers(mapped.values())], totals=True)

    of_the_ledger = set(map(ours, config.ledger_columns()))
    settled = set(map(ours, [*spec.columns, *spec.defaults]))
    columns: dict[str, Column | None] = {
        name: column
        for name, column in mapped.items()
        if column and name not in settled and (name in of_the_ledger or not table.find(name))
        if all(map(table.find, column.name or ()))
    }
    # `columns: {status: null}` ends the warning of an unused column here too.
    columns |= {
        name: None for name, column in mapped.items() if column is None and name not in {*settled, *TAPE_COLUMNS}
    }
    present = {*map(ours, table.names), *columns, *(ours(name) for name, theirs in spec.columns.items() if theirs)}
    present -= set(map(ours, spec.values))
    values = {name: words for book in books for name, words in book.values.items() if ours(name) in present}
    defaults = {
        name: value for book in books for name, value in book.defaults.items() if ours(name) in of_the_ledger - settled
    }
    inherited = {"columns": columns, "values": values, "defaults": defaults}
    return spec.model_copy(update={name: theirs | getattr(spec, name) for name, theirs in inherited.items()})


def _on_a_tape(context: Context, table: BookTable) -> Iterable[tuple[str, Column | str | None]]:
    """On a tape, the id of the obligors' table is the column `obligor`."""
    for name, theirs in table.columns.items():
        if table is context.config.obligors and ours(name) == "id":
            yield "obligor", long_form(name, theirs)
        else:
            yield name, theirs


def _headers(columns: Iterable[Column | None]) -> list[str]:
    return [header for column in columns if column for header in column.name or ()]
