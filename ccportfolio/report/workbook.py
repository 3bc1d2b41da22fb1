"""report.xlsx: the run's tables as real numbers, formatted."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from ccportfolio.report import checks
from ccportfolio.report.annex import basel, book_input, deals, defaulted, model, record, stresses
from ccportfolio.report.earlier import capital_change
from ccportfolio.report.excel import Sheet, excel_file
from ccportfolio.report.long_tables import capital_terms
from ccportfolio.report.obligors import LARGEST, largest_rows
from ccportfolio.report.view import Estimate, RunView, ratio
from ccportfolio.results.schema import OUTPUTS, SCHEMAS

MATRIX_SECTORS = 200
_ALLOCATED = ("segments", "groups")


def _parts(view: RunView, name: str) -> Iterator[pa.Table]:
    if name not in _ALLOCATED:
        yield from view.data.batches(name)
        return
    for part in view.data.batches(name):
        if part["capital"].null_count == len(part):  # a part holds one horizon and level
            part = RunView(view.data, part["horizon"][0].as_py(), part["level"][0].as_py()).with_capital(part)
        yield part


def _name_beside_id(table: pd.DataFrame) -> pd.DataFrame:
    id_column = "obligor" if "obligor" in table else "segment"
    if "name" not in table or id_column not in table:
        return table
    columns = [column for column in table if column != "name"]
    columns.insert(columns.index(id_column) + 1, "name")
    return table[columns]


def _cut(view: RunView, name: str) -> Sheet:
    """Make a sheet of a table, or of its LARGEST rows by one column, in their own order."""
    output = OUTPUTS[name]
    by = view.ranking.column if name in _ALLOCATED else output.largest
    kept = SCHEMAS[name].empty_table().append_column("row", pa.array([], pa.int64()))
    rows = 0
    for part in _parts(view, name):
        numbered = part.append_column("row", pa.array(np.arange(rows, rows + len(part))))
        kept = pa.concat_tables([kept, numbered], promote_options="default")
        rows += len(part)
        if len(kept) > LARGEST:
            kept = largest_rows(kept, kept[by].to_numpy(), LARGEST)
    table = _name_beside_id(kept.sort_by("row").drop_columns("row").to_pandas().dropna(axis=1, how="all"))
    if name == "basel_segments":
        table = _beside_our_capital(view, table)
    note = _note(rows, {"es": "ES", "ead": "exposure"}.get(by, by), name)
    if note and by == "horizon":
        note = f"The first {LARGEST:,} of {rows:,} rows, counting from the last horizon. All are in {name}.parquet."
    note = " ".join([*_remarks(view, name, table), note]).strip()
    return Sheet(output.sheet, output.title, table, note, amounts=output.amounts, kinds=output.kinds)


def _beside_our_capital(view: RunView, irb: pd.DataFrame) -> pd.DataFrame:
    if irb.empty:
        return irb
    own = pd.concat(view.nearest_basel.segments.values())
    own = own[["segmentation", "segment", "capital", "capital_stderr"]]
    own = own.rename(columns={"capital": "economic_capital", "capital_stderr": "economic_capital_stderr"})
    return irb.rename(columns={"capital": "irb_capital"}).merge(own, "left", ["segmentation", "segment"])


def _remarks(view: RunView, name: str, table: pd.DataFrame) -> Iterator[str]:
    """Yield what the page says beside a table, where the sheet could mislead without it."""
    if name in ("basel", "basel_segments"):
        yield basel.YARDSTICK
    if name == "basel_segments":
        yield basel.terms_of_segments(view)
    if name == "capital_bridge":
        yield f"{basel.ORDER} The error is that of the change."
    if name == "stress" and len(table) and table["stderr"][table["measure"] == "el_analytic"].any():
        yield stresses.GIVEN
    if name in _ALLOCATED:
        yield f"The run’s capital is {view.capital_terms}. Other rows apply that rule at their own horizon and level."
    if name in ("returns", "limits"):
        yield f"Capital is {capital_terms(view)}."
    if name == "deals" and not view.capital_is_stated:
        yield deals.NOT_BY_THE_RULE
    if "immediate_loss" in table:
        yield stresses.IMMEDIATE


def _note(rows: int, by: str, name: str) -> str:
    return (
        f"The {LARGEST:,} rows of largest {by}, out of {rows:,}. All are in {name}.parquet." if rows > LARGEST else ""
    )


def _exact(value: float) -> Estimate:
    return Estimate(value=value, stderr=math.nan, ci_low=math.nan, ci_high=math.nan)


def _summary(view: RunView) -> Sheet:
    figures = {
        "Exposure": _exact(view.exposure),
        "Expected loss": view.el,
        f"VaR {view.level_name}": view.var,
        f"ES {view.level_name}": view.es,
        "Economic capital": view.capital,
    }
    if irb := view.run.get("basel"):
        figures["Basel IRB capital"] = _exact(irb["irb"])
        figures["Risk-weighted assets"] = _exact(irb["rwa"])
        figures["Gordy-Lütkebohmert adjustment"] = _exact(irb["granularity_adjustment"])
    if view.rule.available:
        figures["Available capital"] = _exact(view.rule.available)
    if change := capital_change(view):
        figures[f"Economic capital on {change.since}"] = _exact(change.before)._replace(stderr=change.before_stderr)
    for name, amount in defaulted.amounts(view).items():
        figures[f"In default: {name.lower()}"] = _exact(amount)
    table = pd.DataFrame(list(figures.values()), columns=list(Estimate._fields))
    table.insert(0, "figure", list(figures))
    table["share_of_exposure"] = ratio(table["value"], view.exposure)
    note = f"Economic capital is {view.capital_terms}. Every figure is unrounded; only its format rounds it."
    return Sheet("Summary", f"{view.name}: loss {view.within}", table, note)


def _matrix(head: str, names: list[str], sizes: Sequence[float], matrix: list[list[float]]) -> tuple[pd.DataFrame, str]:
    """Return the largest rows and columns of a matrix, and a note if that is not all of them."""
    kept = np.sort(np.argsort(-np.array(sizes), kind="stable")[:MATRIX_SECTORS])
    labels = [names[i] for i in kept]
    table = pd.DataFrame(np.array([matrix[i] for i in kept], float)[:, kept], columns=labels)
    table.insert(0, head, labels, allow_duplicates=True)
    return table, f"The {len(kept)} largest {head.lower()}s. All are in run.json." if len(names) > len(kept) else ""


def _correlation(view: RunView) -> Sheet:
    described = view.run["model"]
    table, note = _matrix("Sector", described["sectors"], described["sector_sizes"], described["correlation"])
    title = f"{'Mean asset' if described.get('factors') else 'Asset'} correlation between two obligors"
    return Sheet("Correlation", title, table, note, own_heads=True, amounts=False)


def _factors(view: RunView) -> Iterator[Sheet]:
    if factors := view.run["model"].get("factors"):
        table = pd.DataFrame({"factor": factors["names"], "ead": factors["ead"]})
        yield Sheet("Factors", "The exposure of the obligors that have a weight on each factor", table)
        table, note = _matrix("Factor", factors["names"], factors["ead"], factors["correlation"])
        yield Sheet("Factor correlation", "Correlation between two factors", table, note, own_heads=True, amounts=False)


def _reconciliation(view: RunView) -> Sheet:
    table = pd.DataFrame(book_input.reconciliation(view), columns=["table", "source", "line", "rows", "amount"])
    return Sheet(
        "Reconciliation", "The rows and amounts of the input", table, book_input.RECONCILED, kinds={"rows": "count"}
    )


def _record(view: RunView) -> Sheet:
    run = view.run
    lines = [
        *record.facts(view),
        *model.assumptions(view),
        *((check.name, check.finding) for check in checks.checks(view)),
        *(("Warning", text) for text in run["warnings"]),
        *(("Adjustment", text) for text in run["adjustments"]),
        *((f"SHA-256 of {name}", digest) for name, digest in run["input_hashes"].items()),
    ]
    return Sheet("Run", "How the run was made", pd.DataFrame(lines, columns=["item", "detail"]), amounts=False)


def _obligors(view: RunView) -> Sheet:
    largest = view.obligors.largest.drop(columns=["horizon", "level"]).dropna(axis=1, how="all")
    largest = largest.drop(columns="count") if "count" in largest and (largest["count"] == 1).all() else largest
    note = _note(view.obligors.rows, view.ranking.name, "contributions")
    title = f"Each obligor’s capital ({view.capital_terms}), and its contributions to EL, VaR and ES"
    return Sheet("Obligors", title, _name_beside_id(largest), note)


def _sector_map(view: RunView) -> Sheet:
    grid = view.sector_map.rename_axis("Sector").reset_index(allow_duplicates=True)
    return Sheet("Sector map", f"Parts of {view.ranking_terms}", grid, own_heads=True)


# The sheets that are more than a copy of a table, by the table that they follow.
_DERIVED = {"contributions": (_obligors, _sector_map), "pd_curves": (_correlation,)}


def _sheets(view: RunView) -> Iterator[Sheet]:
    yield _summary(view)
    for name, output in OUTPUTS.items():
        if output.sheet and name in view.data.tables:
            yield _cut(view, name)
        yield from (sheet(view) for sheet in _DERIVED.get(name, ()))
    yield from _factors(view)
    yield _reconciliation(view)
    if steps := book_input.steps_to_ead(view):
        table = pd.DataFrame(steps).astype({"amount": float})
        yield Sheet("Ledger to EAD", "From the ledger to the EAD", table, book_input.TO_EAD, kinds={"rows": "count"})
    yield _record(view)


def workbook(view: RunView) -> bytes:
    return excel_file((sheet for sheet in _sheets(view) if len(sheet.table)), view.currency)
