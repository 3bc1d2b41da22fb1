"""The obligors' weights on the factors, as the book's columns or a table of their own give them."""

import re
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ccportfolio.errors import Faults, InputError, quote
from ccportfolio.inputs.book.arrays import Labels, constant, slim
from ccportfolio.inputs.book.columns import TAPE_COLUMNS, ours
from ccportfolio.inputs.book.tags import Tags
from ccportfolio.inputs.config.dependence import FactorSettings
from ccportfolio.inputs.config.sources import BookTable
from ccportfolio.inputs.config.tree import located
from ccportfolio.inputs.context import Context, listed
from ccportfolio.inputs.side_tables import SideTable
from ccportfolio.inputs.tables.grid import fold
from ccportfolio.inputs.values.words import is_null

_NUMBER = re.compile(r"[-+−]?[0-9.,]+(?:[eE][-+]?[0-9]+)? ?%?")
_OWN_RISK = re.compile(r"idio\w*|epsilon|eps|specific|residual|r2", re.IGNORECASE)  # which r2 sets


@dataclass(frozen=True)
class ByColumn:
    """A column under `by`. Either its cells name factors, or it is one factor and they are the weights on it."""

    name: str
    factor: Labels  # [obligor]
    weight: np.ndarray  # [obligor]


@dataclass(frozen=True)
class Listed:
    """The table of weights, with an entry for each pair of obligor and factor."""

    table: SideTable
    obligor: np.ndarray  # [entry]: -1 for one that is not in the book
    factor: Labels  # [entry]
    weight: np.ndarray  # [entry]


def read_columns(context: Context, spec: FactorSettings, tags: Tags, declared: list[str]) -> list[ByColumn]:
    """Read `by`. ``declared`` are the factors that `names` or the matrix lists, if either does."""
    by = {column: weight for column, weight in spec.by.items() if weight}
    if spec.by and not by and spec.weights is None:
        raise context.error(["factors", "by"], "every weight is 0. For no systematic risk, write r2: 0.")
    count = len(tags.book.ids)
    labels = {}
    for column in by:
        with located(context.place("factors", "by", column)):
            labels[column] = tags.book.sector if fold(column) == "sector" else tags.of_obligors(column)
    weights = _columns_of_weights(tags, labels, declared)
    if weights:
        context.adjustments.append(f"Each of the columns {listed(weights)} was read as the weights on one factor.")
    labels = {name: labels[name] for name in by if name not in weights}
    if not declared:
        _warn_of_null_factors(context, labels)
    labels = _settle_shared_labels(context, spec, labels, declared)
    columns = []
    for column, weight in by.items():
        if column in weights:
            factor = Labels([_declared_as(column, declared) or column], constant(0, count, np.int32))
            columns.append(ByColumn(column, factor, slim(weight * np.nan_to_num(tags.numbers(column)))))
        else:
            columns.append(ByColumn(column, labels[column], constant(weight, count)))
    return columns


def _warn_of_null_factors(context: Context, columns: dict[str, Labels]) -> None:
    for column, labels in columns.items():
        if nulls := [name for name in labels.names if is_null(name)]:
            context.warnings.append(
                f"{listed(nulls)} in the column {quote(column)} was read as a factor, which its obligors share. "
                "If it means none, list it under the table's `missing`."
            )


def _declared_as(column: str, declared: list[str]) -> str | None:
    return column if column in declared else next((name for name in declared if fold(name) == fold(column)), None)


def _columns_of_weights(tags: Tags, labels: dict[str, Labels], declared: list[str]) -> list[str]:
    """Return the columns that hold weights. Codes are numbers too, but are not fractions, and head no factor."""
    numeric = [
        column
        for column, cells in labels.items()
        if fold(column) not in ("sector", "rating") and 2 * _count_numbers(cells.names) > len(cells.names) - 1
    ]
    if declared:
        return [name for name in numeric if _declared_as(name, declared) and not _are_factors(labels[name], declared)]
    values = {column: np.nan_to_num(_quietly(tags, column)) for column in numeric}
    if len(values) > 1 and np.allclose(sum(values.values()), 100):
        return numeric  # shares in percent
    small = [column for column in numeric if np.abs(values[column]).max() <= 1]
    # One column of 0 and 1 marks two kinds of obligor; several say who is in which sector.
    return small if len(small) > 1 or any((values[column] % 1).any() for column in small) else []


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _are_factors(labels: Labels, declared: list[str]) -> bool:
    return bool(labels.names) and set(labels.names) <= set(declared)


def _quietly(tags: Tags, column: str) -> np.ndarray:
    """Return a column's numbers, and report no cell that is none: it may be a code."""
    sheets = {key: sheet.within(replace(sheet.context, faults=Faults())) for key, sheet in tags.book.sheets.items()}
    try:
        return replace(tags, book=replace(tags.book, sheets=sheets)).numbers(column)
    except InputError:
        return np.array([np.inf])


def _settle_shared_labels(
    context: Context, spec: FactorSettings, columns: dict[str, Labels], declared: list[str]
) -> dict[str, Labels]:
    """Two columns of countries mean the same by a label. An industry and a region may only use the same codes."""
    apart = set()
    for (first, one), (second, other) in combinations(columns.items(), 2):
        shared = sorted(set(one.names) & set(other.names))
        if not shared or spec.shared_labels == "join":
            continue
        if spec.shared_labels == "separate":
            apart |= {first, second}
            continue
        mostly = 2 * len(shared) > min(len(one.names), len(other.names))
        if declared and mostly and not all(len(label) == 1 or label.isdigit() for label in shared):
            continue  # the config lists each of these names as one factor
        context.warnings.append(
            f"The columns {quote(first)} and {quote(second)} both have {listed(shared)}, and each such label is one "
            "factor for both. If they mean different things, add `shared_labels: separate` under `factors`; "
            "if the same, `shared_labels: join`."
        )
    return {
        column: Labels([f"{column} {name}" for name in labels.names], labels.codes) if column in apart else labels
        for column, labels in columns.items()
    }


def read_weights(context: Context, spec: BookTable, tags: Tags, declared: list[str]) -> Listed:
    """Read `weights`: a row for each obligor and factor, or a row an obligor and a column a factor."""
    table = SideTable(context, "factors.weights", spec, ("obligor",), labelled=True, optional=("factor", "weight"))
    if not (table.has("factor") or table.has("weight")) and (names := _factor_columns(context, table, declared)):
        return _from_columns(table, tags, names, declared)
    table.require_columns(("obligor", "factor", "weight"))
    obligors = Labels.of(table.text("obligor"))
    factor = Labels.of(table.text("factor"))
    table.refuse_repeats(obligors.codes.astype(np.int64) * len(factor.names) + factor.codes, "factor")
    return Listed(table, table.references("obligor", tags.book.ids), factor, table.numbers("weight"))


def _factor_columns(context: Context, table: SideTable, declared: list[str]) -> list[str]:
    """Return the columns that are declared factors or, where none is declared, those of numbers."""
    others = table.other_columns()
    numeric = [
        name
        for name in others
        if table.holds_numbers(name) and ours(name) not in TAPE_COLUMNS and not _OWN_RISK.fullmatch(name)
    ]
    names = [name for name in others if _declared_as(name, declared)] if declared else numeric
    if names:
        context.adjustments.append(f"{table.name}: each of the columns {listed(names, 30)} is one factor's weights.")
    if names and (unused := [name for name in numeric if name not in names]):
        context.warnings.append(f"{table.name}: the column {listed(unused)} is unused, as no factor has that name.")
    return names


def _from_columns(table: SideTable, tags: Tags, names: list[str], declared: list[str]) -> Listed:
    table.refuse_repeats(Labels.of(table.text("obligor")).codes, "obligor")
    obligor = table.references("obligor", tags.book.ids)
    weights = np.nan_to_num([table.numbers(name, needed=False) for name in names])  # [factor, row]
    codes = np.repeat(np.arange(len(names), dtype=np.int32), len(obligor))
    factor = Labels([_declared_as(name, declared) or name for name in names], codes)
    return Listed(table, np.tile(obligor, len(names)), factor, weights.ravel())
