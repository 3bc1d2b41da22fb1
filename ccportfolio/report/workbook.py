"""report.xlsx: the run's tables as real numbers, formatted."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from ccportfolio.report import checks, summary
from ccportfolio.report.excel import Sheet, excel_file
from ccportfolio.report.facts import Facts, ratio
from ccportfolio.report.obligors import LARGEST, largest_rows
from ccportfolio.results.schema import SCHEMAS

MATRIX_SECTORS = 200


def _cut(facts: Facts, name: str, sheet: str, title: str, by: str = "horizon", amounts: bool = True) -> Sheet:
    """Make a sheet of a table, or of its LARGEST rows by one column, in their own order."""
    kept, rows = SCHEMAS[name].empty_table().append_column("row", pa.array([], pa.int64())), 0
    for part in facts.data.batches(name):
        kept = pa.concat_tables([kept, part.append_column("row", pa.array(np.arange(rows, rows + len(part))))])
        rows += len(part)
        if len(kept) > LARGEST:
            kept = largest_rows(kept, kept[by].to_numpy(), LARGEST)
    table = kept.sort_by("row").drop_columns("row").to_pandas().dropna(axis=1, how="all")
    return Sheet(sheet, title, table, _note(rows, "ES" if by == "es" else by, name), amounts=amounts)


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
    return Sheet("Correlation", "Asset correlation between two obligors", table, note, own_heads=True, amounts=False)


def _record(facts: Facts) -> Sheet:
    run = facts.run
    lines = [
        *checks.record(facts),
        *((check.name, check.finding) for check in checks.checks(facts)),
        *(("Warning", text) for text in run["warnings"]),
        *(("Adjustment", text) for text in run["adjustments"]),
        *((f"SHA-256 of {name}", digest) for name, digest in run["input_hashes"].items()),
    ]
    return Sheet("Run", "How the run was made", pd.DataFrame(lines, columns=["item", "detail"]), amounts=False)


def _sheets(facts: Facts) -> Iterator[Sheet]:
    yield _summary(facts)
    yield _cut(facts, "risk", "Risk", "Every measure, at each horizon and level")
    yield _cut(facts, "segments", "Segments", "Contributions of segments", by="es")
    largest = facts.obligors.largest.drop(columns=["horizon", "level"]).dropna(axis=1, how="all")
    largest = largest.drop(columns="count") if len(largest) and (largest["count"] == 1).all() else largest
    note = _note(facts.obligors.rows, "ES", "contributions")
    yield Sheet("Obligors", f"Contributions of obligors to EL, VaR and {facts.es_name}", largest, note)
    grid = facts.obligors.grid.rename_axis("Sector").reset_index(allow_duplicates=True)
    yield Sheet("Sector map", f"Contributions to {facts.es_name}", grid, own_heads=True)
    yield _cut(facts, "stress", "Stresses", "Every measure under each stress, and its change")
    yield _cut(facts, "tail_sectors", "Tail by sector", "Default rates on average, and beyond VaR", amounts=False)
    yield _cut(facts, "concentration", "Concentration", "ES beside that of the infinitely granular book")
    yield _cut(facts, "loss_distribution", "Loss distribution", "The probability of each band of loss")
    yield _cut(facts, "exceedance_curve", "Exceedance", "The chance of a greater loss")
    yield _cut(facts, "default_timing", "Default timing", "Cumulative expected defaults and loss", by="time")
    yield _cut(facts, "pd_curves", "PD curves", "Cumulative PD by rating", by="obligors", amounts=False)
    yield _correlation(facts)
    yield _cut(facts, "convergence", "Convergence", "The estimates as the run went on")
    yield _record(facts)


def workbook(facts: Facts) -> bytes:
    return excel_file((sheet for sheet in _sheets(facts) if len(sheet.table)), facts.currency)
