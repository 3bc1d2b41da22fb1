"""Each tranche's expected loss, and its chance of any."""

from collections.abc import Iterator

from ccportfolio.report.blocks import Block, Section, TableBlock, Text
from ccportfolio.report.tables import SMALL_PERCENT, Scale, Table, names, shown_of
from ccportfolio.report.view import RunView

_POINTS = Scale(0.01, "%", digits=5)


def tranches_table(view: RunView) -> Table:
    rows = view.now(view.data.tranches)
    size = (rows["detach"] - rows["attach"]) * view.exposure
    columns = [
        names("Tranche", rows["tranche"]),
        _POINTS.column("Attach", rows["attach"]),
        _POINTS.column("Detach", rows["detach"]),
        Scale.of(view.currency, size).column("Size", size),
        *SMALL_PERCENT.with_error("Expected loss", rows["el"], rows["el_stderr"]),
        *SMALL_PERCENT.with_error("Chance of a loss", rows["pd"], rows["pd_stderr"]),
    ]
    return Table(columns, shown=shown_of(len(rows)))


def _blocks(view: RunView) -> Iterator[Block]:
    yield Text(
        f"A tranche bears the book’s loss {view.within} between two shares of today’s exposure. "
        "Its expected loss is a share of its own size."
    )
    yield TableBlock(tranches_table(view))


def _for_terminal(view: RunView) -> TableBlock:
    return TableBlock(tranches_table(view), f"Tranches, {view.within}")


SECTION = Section("tranches", "Tranches", _blocks, needs="tranches", terminal=_for_terminal)
