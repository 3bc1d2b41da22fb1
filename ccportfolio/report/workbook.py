"""report.xlsx: the run's tables as real numbers, formatted."""

import io
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xlsxwriter

from ccportfolio.report import checks, summary
from ccportfolio.report.facts import MEASURES, Facts, ratio
from ccportfolio.report.obligors import LARGEST, largest_rows
from ccportfolio.results.schema import SCHEMAS

MATRIX_SECTORS = 200
_HEADS = {
    "horizon": "Horizon (years)",
    "time": "Time (years)",
    "ead": "Exposure",
    "stderr": "Standard error",
    "ci_low": "95% low",
    "ci_high": "95% high",
}
_WORDS = {"el": "EL", "var": "VaR", "es": "ES", "pd": "PD", "cdf": "CDF", "stderr": "standard error"}
_FORMATS = {
    **dict.fromkeys(["horizon", "time"], "0.00#"),
    **dict.fromkeys(["count", "obligors", "scenarios"], "#,##0"),
    **dict.fromkeys(
        ["pd", "default_rate", "tail_default_rate", "tail_default_rate_stderr", "share_of_exposure"], "0.000%"
    ),
    **dict.fromkeys(["probability", "cdf"], "0.00000%"),
    "level": "0.0##%",
    "expected_defaults": "#,##0.000",
}


@dataclass(frozen=True)
class Sheet:
    name: str
    title: str
    table: pd.DataFrame
    note: str = ""
    number_format: str = ""  # for the columns that have none of their own; money by default
    own_heads: bool = False  # the column names are users' text


def _cut(facts: Facts, name: str, sheet: str, title: str, by: str = "horizon", number_format: str = "") -> Sheet:
    """Make a sheet of a table, or of its LARGEST rows by one column, in their own order."""
    kept, rows = SCHEMAS[name].empty_table().append_column("row", pa.array([], pa.int64())), 0
    for part in facts.data.batches(name):
        kept = pa.concat_tables([kept, part.append_column("row", pa.array(np.arange(rows, rows + len(part))))])
        rows += len(part)
        if len(kept) > LARGEST:
            kept = largest_rows(kept, kept[by].to_numpy(), LARGEST)
    table = kept.sort_by("row").drop_columns("row").to_pandas().dropna(axis=1, how="all")
    return Sheet(sheet, title, table, _note(rows, _WORDS.get(by, by), name), number_format)


def _note(rows: int, by: str, name: str) -> str:
    return (
        f"The {LARGEST:,} rows of largest {by}, out of {rows:,}. All are in {name}.parquet." if rows > LARGEST else ""
    )


def _summary(facts: Facts) -> Sheet:
    cards = summary.cards(facts)
    estimates = [(facts.exposure, *[math.nan] * 3), facts.el, facts.var, facts.es, facts.ec]
    table = pd.DataFrame(estimates, columns=["value", "stderr", "ci_low", "ci_high"])
    table.insert(0, "figure", [card.label for card in cards])
    table["share_of_exposure"] = ratio(table["value"], facts.exposure)
    return Sheet(
        "Summary", f"{facts.name}: loss {facts.within}", table, "Every figure is unrounded; only its format rounds it."
    )


def _correlation(facts: Facts) -> Sheet:
    model = facts.run["model"]
    kept = np.sort(np.argsort(-np.array(model["sector_sizes"]), kind="stable")[:MATRIX_SECTORS])
    sectors = [model["sectors"][i] for i in kept]
    table = pd.DataFrame(np.array([model["correlation"][i] for i in kept], float)[:, kept], columns=sectors)
    table.insert(0, "Sector", sectors, allow_duplicates=True)
    note = f"The {len(kept)} largest sectors. All are in run.json." if len(model["sectors"]) > len(kept) else ""
    return Sheet("Correlation", "Asset correlation between two obligors", table, note, "0.000", own_heads=True)


def _record(facts: Facts) -> Sheet:
    run = facts.run
    lines = [
        *checks.record(facts),
        *((check.name, check.finding) for check in checks.checks(facts)),
        *(("Warning", text) for text in run["warnings"]),
        *(("Adjustment", text) for text in run["adjustments"]),
        *((f"SHA-256 of {name}", digest) for name, digest in run["input_hashes"].items()),
    ]
    return Sheet("Run", "How the run was made", pd.DataFrame(lines, columns=["item", "detail"]))


def _sheets(facts: Facts) -> Iterator[Sheet]:
    yield _summary(facts)
    yield _cut(facts, "risk", "Risk", "Every measure, at each horizon and level")
    yield _cut(facts, "segments", "Segments", "Contributions of segments", by="es")
    largest = facts.obligors.largest.drop(columns=["horizon", "level"]).dropna(axis=1, how="all")
    note = _note(facts.obligors.rows, "ES", "contributions")
    yield Sheet("Obligors", f"Contributions of obligors to EL, VaR and {facts.es_name}", largest, note)
    grid = facts.obligors.grid.rename_axis("Sector").reset_index(allow_duplicates=True)
    yield Sheet("Sector map", f"Contributions to {facts.es_name}", grid, own_heads=True)
    yield _cut(facts, "stress", "Stresses", "Every measure under each stress, and its change")
    yield _cut(facts, "tail_sectors", "Tail by sector", "Default rates on average, and beyond VaR")
    yield _cut(facts, "concentration", "Concentration", "ES beside that of the infinitely granular book")
    yield _cut(facts, "loss_distribution", "Loss distribution", "The probability of each band of loss")
    curve = _cut(facts, "exceedance_curve", "Exceedance", "The chance of a greater loss", number_format="0.00000%")
    yield curve
    yield _cut(facts, "default_timing", "Default timing", "Cumulative expected defaults and loss", by="time")
    yield _cut(facts, "pd_curves", "PD curves", "Cumulative PD by rating", by="obligors")
    yield _correlation(facts)
    yield _cut(facts, "convergence", "Convergence", "The estimates as the run went on")
    yield _record(facts)


def _head(column: str) -> str:
    words = " ".join(_WORDS.get(word, word) for word in column.split("_"))
    return _HEADS.get(column, words[0].upper() + words[1:])


def _money_format(values: np.ndarray) -> str:
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    return "#,##0" if largest >= 10_000 or largest == 0 else "#,##0.00" if largest >= 1 else "0.000000"


class _Writer:
    def __init__(self, file: io.BytesIO, currency: str) -> None:
        self.book = xlsxwriter.Workbook(file, {"in_memory": True})
        self.currency = currency
        self.formats: dict[str, Any] = {}

    def format(self, **properties: Any) -> Any:
        key = repr(properties)
        if key not in self.formats:
            self.formats[key] = self.book.add_format(properties)
        return self.formats[key]

    @staticmethod
    def text(page: Any, row: int, column: int, text: str, style: Any = None) -> None:
        """Write text as text, never as a formula, a link or a number."""
        text = text[:32_000] if text.isascii() else text[:16_000].encode(errors="replace").decode()
        if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take this for its own markup
            page.write_rich_string(row, column, text[0], text[1], text[2:], *([style] if style else []))
        else:
            page.write_string(row, column, text, style)

    def words(self, page: Any, column: int, values: list[Any]) -> None:
        longest = max((len(value) for value in values[:500] if isinstance(value, str)), default=0)
        page.set_column(column, column, min(max(longest + 2, 12), 110 if page.name == "Run" else 45))
        for row, value in enumerate(values, 4):
            if isinstance(value, str):
                self.text(page, row, column, value)

    def numbers(self, page: Any, column: int, values: np.ndarray, number_format: str, chances: np.ndarray) -> None:
        style, chance = self.format(num_format=number_format), self.format(num_format="0.00000%")
        digits = math.log10(np.abs(values[np.isfinite(values)]).max(initial=1))
        page.set_column(column, column, max(13, 1.35 * digits + 4), style)
        for row in np.flatnonzero(np.isfinite(values)).tolist():
            page.write_number(row + 4, column, float(values[row]), chance if chances[row] else style)

    def add(self, sheet: Sheet) -> None:
        page, table = self.book.add_worksheet(sheet.name), sheet.table
        self.text(page, 0, 0, sheet.title, self.format(bold=True, font_size=14))
        amounts = (
            f"Amounts are in {self.currency}." if self.currency and sheet.name not in ("Run", "Correlation") else ""
        )
        self.text(page, 1, 0, f"{amounts} {sheet.note}".strip(), self.format(font_color="#566573"))
        has_measures = not sheet.own_heads and "measure" in table
        chances = (table["measure"] == "exceedance").to_numpy() if has_measures else np.zeros(len(table), bool)
        for column, (name, values) in enumerate(table.items()):
            is_number, key = pd.api.types.is_numeric_dtype(values), "" if sheet.own_heads else name
            head = {"bold": True, "font_color": "white", "bg_color": "#06304f", "text_wrap": True, "valign": "top"}
            style = self.format(**head, align="right" if is_number else "left")
            self.text(page, 3, column, _head(key) if key else name, style)
            if is_number:
                array = values.to_numpy(float)
                own = _FORMATS.get(key) or (key != "loss" and sheet.number_format) or _money_format(array)
                self.numbers(page, column, array, own, chances & (key not in ("horizon", "threshold")))
            else:
                self.words(page, column, (values.map(MEASURES) if key == "measure" else values).tolist())
        page.set_row(3, 48 if sheet.own_heads is False and len(table) > 20 else 32)
        page.freeze_panes(4, 0)
        if len(table) > 20:
            page.autofilter(3, 0, 3 + len(table), table.shape[1] - 1)
        page.hide_gridlines(1)
        page.set_landscape()
        page.fit_to_pages(1, 0)
        page.repeat_rows(3)


def workbook(facts: Facts) -> bytes:
    file = io.BytesIO()
    writer = _Writer(file, facts.currency)
    for sheet in _sheets(facts):
        if len(sheet.table):
            writer.add(sheet)
    writer.book.close()
    return file.getvalue()
