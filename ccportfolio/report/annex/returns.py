"""What the book, its segments and its borrowers earn on their capital."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.charts.numbers import about, percent
from ccportfolio.report.blocks import Block, Figure, Row, Section, TableBlock, Text
from ccportfolio.report.long_tables import Largest, capital_terms, once_for_each_view, within_capital_horizon
from ccportfolio.report.tables import LONGEST, PERCENT, Column, Scale, Table, cut_note, names, obligor_columns, shown_of
from ccportfolio.report.view import RunView, counted, share
from ccportfolio.report.wording import capitalised, name_and_id, sentences
from ccportfolio.results.schema import NEGATIVE_CAPITAL, NO_CAPITAL

_CHARTED = 1500  # borrowers, by capital; more would hide one another
_WORST_CHARTED = 12
_IN_PLACE_OF_RAROC = {NEGATIVE_CAPITAL: "capital < 0", NO_CAPITAL: "capital ≈ 0"}
_NO_RATIO = "RAROC is left out where capital is below 0, within 1.96 errors of 0, or under 0.01% of exposure."


@dataclass(frozen=True)
class _Returns:
    hurdle: float | None
    book: pd.Series
    by_capital: dict[str, Largest]  # by segmentation
    worst: pd.DataFrame  # the borrowers that lose most value, and none that adds any
    losing: int  # rows of obligors
    lost: float


def _value(part: pa.Table) -> pa.ChunkedArray:
    """Economic profit, or income less EL if there is no hurdle."""
    return pc.coalesce(part["economic_profit"], pc.subtract(part["income"], part["el"]))


@once_for_each_view
def _gathered(view: RunView) -> _Returns:
    by_capital: dict[str, Largest] = defaultdict(lambda: Largest(_CHARTED, lambda part: part["capital"]))
    worst = Largest(LONGEST, lambda part: pc.negate(part["value"]))
    lost = 0.0
    for part in view.data.batches("returns"):
        part = part.append_column("value", _value(part))
        segmentations = pc.unique(part["segmentation"]).to_pylist()
        for name in segmentations:
            rows = part if len(segmentations) == 1 else part.filter(pc.equal(part["segmentation"], name))
            by_capital[name].add(rows)
            if name == "obligor":
                losing = rows.filter(pc.less(rows["value"], 0))
                worst.add(losing)
                lost -= pc.sum(losing["value"], min_count=0).as_py()
    hurdle = (view.run["config"].get("risk") or {}).get("hurdle")
    book = by_capital["book"].rows().iloc[0]
    return _Returns(hurdle, book, by_capital, worst=worst.rows(), losing=worst.seen, lost=lost)


def _of_the_book(view: RunView, returns: _Returns) -> str:
    book = returns.book
    net = f"{view.money(book['income'] - book['el'], 0)} after expected loss {within_capital_horizon(view)}"
    if pd.isna(book["raroc"]):
        return f"The book earns {net}. It has {book['note']}, and so no RAROC."
    text = f"The book earns {net}, a RAROC of {share(book['raroc'], book['raroc_stderr'])}"
    return f"{text}." if returns.hurdle is None else f"{text} against a hurdle of {percent(returns.hurdle)}."


def _of_the_borrowers(view: RunView, returns: _Returns) -> str:
    bar = "expected loss" if returns.hurdle is None else "hurdle"
    if not returns.losing:
        return f"No borrower earns less than its {bar}."
    earn = "earns less than its" if returns.losing == 1 else "earn less than their"
    # The errors of different borrowers' capital are not known jointly, so the sum is given roughly.
    return f"{counted(returns.losing, 'borrower')} {earn} {bar}, by about {view.money(about(returns.lost), 0)}."


def _highlight(view: RunView) -> str:
    returns = _gathered(view)
    return sentences(_of_the_book(view, returns), _of_the_borrowers(view, returns))


def _table(view: RunView, labels: list[Column], rows: pd.DataFrame, note: str = "") -> Table:
    scale = Scale.of(view.currency, [rows["capital"].abs().max()])
    raroc, raroc_error = PERCENT.with_error("RAROC", rows["raroc"], rows["raroc_stderr"])
    cells = [_IN_PLACE_OF_RAROC.get(why, cell) for why, cell in zip(rows["note"], raroc.cells, strict=True)]
    columns = [
        *labels,
        scale.column("Exposure", rows["ead"]),
        scale.column("Income", rows["income"]),
        scale.column("Expected loss", rows["el"]),
        scale.column("Capital", rows["capital"], rows["capital_stderr"]),
        replace(raroc, cells=cells),
        raroc_error,
    ]
    if rows["economic_profit"].notna().any():
        profit = rows["economic_profit"]
        columns += scale.with_error("Economic profit", profit, rows["economic_profit_stderr"], sign=True)
    note = sentences(_NO_RATIO if rows["note"].notna().any() else "", note)
    return Table(columns, note, shown_of(len(rows)), sortable=True)


def _segments(view: RunView, segmentation: str) -> TableBlock:
    largest = _gathered(view).by_capital[segmentation]
    rows = largest.rows().head(LONGEST)
    if segmentation in view.segments:
        rows = view.in_listing_order(segmentation, rows)
    note = cut_note(largest.seen, "rows, by capital", "returns.parquet")
    table = _table(view, [names(capitalised(segmentation), rows["segment"])], rows, note)
    return TableBlock(table, f"Returns by {segmentation}")


def _segmentations(returns: _Returns) -> list[str]:
    return [name for name, rows in returns.by_capital.items() if rows.seen > 1 and name != "obligor"]


def return_figure(view: RunView) -> Figure:
    returns = _gathered(view)
    largest = returns.by_capital["obligor"]
    arguments = (largest.rows()[["capital", "raroc"]], largest.seen, returns.hurdle, returns.book["raroc"])
    return Figure("returns", "return_charts.return_against_capital", arguments)


def worst_figure(view: RunView) -> Figure:
    returns = _gathered(view)
    worst = returns.worst.head(_WORST_CHARTED)
    labels = list(map(name_and_id, worst["name"], worst["segment"]))
    errors = worst["economic_profit_stderr"].fillna(0).to_numpy()
    arguments = (labels, worst["value"].to_numpy(), errors, returns.hurdle)
    return Figure("value_destroyed", "return_charts.value_destroyed", arguments)


def _blocks(view: RunView) -> Iterator[Block]:
    returns = _gathered(view)
    meaning = (
        f"RAROC is income less expected loss, a year, over capital ({capital_terms(view)}). Income is the margin less "
        "the cost, on the drawn balance. A loan ties up its capital only while it runs."
    )
    profit = "Set risk.hurdle to see economic profit."
    if returns.hurdle is not None:
        profit = "Economic profit is what is left once capital has earned the hurdle."
    yield Text(sentences(_highlight(view), meaning, profit))
    yield Row([return_figure(view), worst_figure(view)] if returns.losing else [return_figure(view)])
    if returns.losing:
        worst = returns.worst
        labels = obligor_columns("Borrower", worst["segment"], worst["name"])
        note = cut_note(returns.losing, "shortfalls", "returns.parquet")
        yield TableBlock(_table(view, labels, worst, note), "The borrowers that destroy most value", id="worst_returns")
    for segmentation in _segmentations(returns):
        yield _segments(view, segmentation)


def _for_terminal(view: RunView) -> TableBlock:
    block = _segments(view, next(iter(_segmentations(_gathered(view))), "book"))
    return replace(block, table=block.table.without("Exposure"))


SECTION = Section(
    "returns", "Returns on capital", _blocks, needs="returns", highlight=_highlight, terminal=_for_terminal
)
