"""The `factors` section: the factors' correlations, and each obligor's weights and R²."""

from collections import Counter
from typing import Any

import numpy as np

from ccportfolio import limits
from ccportfolio.errors import Faults, counted, quote, suggest
from ccportfolio.inputs.book.arrays import Labels, constant, in_natural_order, is_constant, slim
from ccportfolio.inputs.book.doubts import warn_of_spellings
from ccportfolio.inputs.book.tags import Tags
from ccportfolio.inputs.config.dependence import BASEL, FactorSettings, OwnR2
from ccportfolio.inputs.config.fields import percent_hint
from ccportfolio.inputs.config.tree import located
from ccportfolio.inputs.context import Context, listed
from ccportfolio.inputs.dependence.correlation import by_sector, labels_of, symmetric
from ccportfolio.inputs.dependence.latent import valid_factor_matrix
from ccportfolio.inputs.dependence.weights import ByColumn, Listed, read_columns, read_weights
from ccportfolio.inputs.matrices import Labelled, read_matrix
from ccportfolio.inputs.side_tables import SideTable, refuse_obligors
from ccportfolio.model import Factors, Portfolio
from ccportfolio.model.basel import corporate_correlation

ONLY_FACTOR = "common"
_CANCELLED = 1e-10  # wᵀCw as a share of wᵀw


def read_factors(context: Context, spec: FactorSettings, tags: Tags, one_year_pd: np.ndarray) -> Factors:
    faults, r2 = Faults(), np.zeros(0)
    with faults.collecting():
        r2 = _r2(context, spec.r2, tags, one_year_pd)
    with faults.collecting():
        matrix = None
        if spec.correlation is not None:
            matrix = read_matrix(context, spec.correlation, ("factors", "correlation"))
        declared = spec.names or (labels_of(matrix) if matrix and matrix.rows else [])
        columns = read_columns(context, spec, tags, declared)
        table = None if spec.weights is None else read_weights(context, spec.weights, tags, declared)
        used = [column.factor for column in columns] + ([table.factor] if table else [])
        names = _names(context, spec, matrix, used)
        correlation = _correlation(context, spec, matrix, names)
        factors = Factors(tuple(names), correlation, *_mixes(context, tags, names, columns, table), r2)
        _refuse_weightless(context, tags, factors)
    faults.check()
    return factors


def one_year_pds(portfolio: Portfolio) -> np.ndarray:
    obligors = portfolio.obligors
    by_rating = -np.expm1([*(-curve.hazard(1) for curve in portfolio.ratings.values()), 0])
    return np.where(np.isnan(obligors.pd), by_rating[obligors.rating], obligors.pd)


def _names(context: Context, spec: FactorSettings, matrix: Labelled | None, used: list[Labels]) -> list[str]:
    """Return the factors: as listed, or as the matrix is labelled, or else as the obligors name them."""
    if spec.names:
        names = spec.names
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise context.error(["factors", "names"], f"{listed(twice)} is listed twice. Keep one.")
    elif matrix and matrix.rows:
        names = labels_of(matrix)
    elif matrix and len(matrix.values) > 1:
        raise context.error(
            ["factors", "correlation"], "its values go by position, but their order is not given. Add names: [...]."
        )
    else:
        names = in_natural_order(list({name for labels in used for name in labels.names})) or [ONLY_FACTOR]
        if len(names) > limits.FACTORS:
            raise context.error(["factors"], f"the obligors name {len(names):,}; the limit is {limits.FACTORS:,}.")
        warn_of_spellings(context, names, "factors", "COLUMN")
    if not used and len(names) > 1:
        raise context.error(
            ["factors"],
            f"there are {len(names)} factors, but no obligor has a weight on them. "
            "Add by: {sector: 1} with your own columns, or weights: FILE.",
        )
    return names


def _correlation(context: Context, spec: FactorSettings, matrix: Labelled | None, names: list[str]) -> np.ndarray:
    if matrix is None:
        return np.eye(len(names))
    if spare := [label for label in labels_of(matrix) if label not in names]:
        context.warnings.append(f"The correlations given for {listed(spare)} are unused, as `names` lacks them.")
    values = symmetric(matrix, names, "factor", "The obligors' correlations come from r2.")
    return valid_factor_matrix(context, values, names, spec.repair == "nearest")


def _mixes(
    context: Context, tags: Tags, names: list[str], columns: list[ByColumn], table: Listed | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the distinct rows of factors and of weights, and each obligor's row."""
    n = len(tags.book.ids)
    if not columns and table is None:
        return np.zeros((1, 1), np.int32), np.ones((1, 1)), constant(0, n, np.int32)
    unlisted = np.ones(n, bool)
    if table:
        unlisted[table.obligor[table.obligor >= 0]] = False
    # Obligors with the same values in the columns share a row from the start, which keeps large books quick.
    row, codes = np.zeros(n, np.int64), []
    for column in columns:
        codes.append(_factors_named(context, tags, column.name, column.factor, names, unlisted))
        values = codes[-1] + 1 if is_constant(column.weight) else np.unique(column.weight, return_inverse=True)[1]
        row = np.unique(row * (values.max() + 1) + values, return_inverse=True)[1]
    example = np.zeros(row.max() + 1, np.int64)
    example[row] = np.arange(n)
    terms: list[tuple[np.ndarray, ...]] = []
    for code, column in zip(codes, columns, strict=True):
        filled = np.flatnonzero(code[example] >= 0)
        terms.append((filled, code[example][filled], column.weight[example][filled]))
    if table:
        named, used = table.factor.recoded(names), table.obligor >= 0
        written = table.factor
        if (named < 0).any():  # only in a table with a column `factor`
            table.table.refuse(
                named < 0, "factor", lambda i: f"is not a factor. {suggest(written.names[written.codes[i]], names)}"
            )
        row[~unlisted] = len(example) + np.arange((~unlisted).sum())
        terms.append((row[table.obligor[used]], named[used], table.weight[used]))
    factor, weight = _padded(terms, row.max() + 1, len(names))
    held = np.flatnonzero(np.bincount(row))
    both = np.column_stack([factor[held], weight[held]])
    _, first, same = np.unique(both.view(f"V{both.shape[1] * 8}").ravel(), return_index=True, return_inverse=True)
    mix = np.zeros(len(factor), np.int32)
    mix[held] = same
    return factor[held[first]], weight[held[first]], slim(mix[row])


def _factors_named(
    context: Context, tags: Tags, column: str, labels: Labels, names: list[str], needed: np.ndarray
) -> np.ndarray:
    """Return the factor that each obligor's value in a column names, or -1."""
    codes, where = labels.recoded(names), context.place("factors", "by", column)

    def unknown(row: int) -> str:
        name = labels.names[labels.codes[row]]
        return f"has the {column} {quote(name)}, which is not a factor. {suggest(name, names)}"

    refuse_obligors(where, tags, needed & (codes < 0) & (labels.codes >= 0), unknown)
    if (empty := needed & (labels.codes < 0)).any():
        context.warnings.append(
            f"{counted(int(empty.sum()), 'obligor')}, such as {quote(tags.book.ids[empty.argmax()])}, had no "
            f"{column}, and so no weight on such a factor."
        )
    return codes


def _padded(terms: list[tuple[np.ndarray, ...]], rows: int, factors: int) -> tuple[np.ndarray, np.ndarray]:
    """Lay columns of row, factor and weight out as [row, term], by rising factor. Weights on one factor add up."""
    row, factor, weight = (np.concatenate(column) for column in zip(*terms, strict=True))
    keys, term = np.unique(row * factors + factor, return_inverse=True)
    weight = np.bincount(term, weight, len(keys))
    row, factor = np.divmod(keys[weight != 0], factors)
    place = np.arange(len(row)) - np.searchsorted(row, row)
    shape = rows, place.max(initial=0) + 1
    padded = np.zeros(shape, np.int32), np.zeros(shape)
    padded[0][row, place], padded[1][row, place] = factor, weight[weight != 0]
    return padded


def _refuse_weightless(context: Context, tags: Tags, factors: Factors) -> None:
    size = (factors.weight**2).sum(axis=1)

    def problem(row: int) -> str:
        if size[factors.mix[row]]:
            return "has weights that cancel, since their factors move as one. Change a weight."
        return "has no weight on any factor. Fill its columns under `by`, or list it under `weights`."

    weightless = factors.variances() <= _CANCELLED * size
    refuse_obligors(context.place("factors"), tags, weightless[factors.mix], problem)


def _r2(context: Context, given: Any, tags: Tags, one_year_pd: np.ndarray) -> np.ndarray:
    path = ("factors", "r2")
    if isinstance(given, dict):
        return slim(by_sector(context, given, path, tags.sector.names, low=0)[tags.sector.codes])
    if not isinstance(given, OwnR2):
        return slim(corporate_correlation(one_year_pd)) if given == BASEL else constant(given, len(one_year_pd))
    if given.column:
        with located(context.place(*path, "column")):
            r2 = tags.numbers(given.column, by="obligor")
        refuse_obligors(context.place(*path), tags, (r2 < 0) | (r2 > 1), lambda row: f"has {_no_r2(r2[row])}")
    else:
        r2 = _r2_from_table(context, given, tags)
    if (r2 == 0).all():
        context.warnings.append(
            "Every obligor's own R² is 0, so the factors move nobody. Check the column or the file."
        )
    if given.otherwise is not None:
        _say_how_many_lack_r2(context, np.isnan(r2))
        return slim(np.where(np.isnan(r2), _r2(context, given.otherwise, tags, one_year_pd), r2))
    remedy = "has no R². Give it one, or add `otherwise` with a number or basel."
    refuse_obligors(context.place(*path), tags, np.isnan(r2), remedy)
    return r2


def _say_how_many_lack_r2(context: Context, lacking: np.ndarray) -> None:
    said = f"`otherwise` gave the R² of {int(lacking.sum()):,} of {counted(len(lacking), 'obligor')}"
    if lacking.all():
        context.warnings.append(f"{said}: none has one of its own. Check the column or the file.")
    elif lacking.any():
        context.adjustments.append(f"{said}.")


def _r2_from_table(context: Context, spec: OwnR2, tags: Tags) -> np.ndarray:
    table = SideTable(context, "factors.r2", spec, ("obligor", "r2"))
    obligors, values = table.text("obligor"), table.numbers("r2")
    table.refuse_repeats(Labels.of(obligors).codes, "obligor")
    table.refuse(
        (values < 0) | (values > 1), "r2", lambda row: f"is not between 0 and 1.{percent_hint('', values[row])}"
    )
    rows, r2 = table.references("obligor", tags.book.ids), np.full(len(tags.book.ids), np.nan)
    r2[rows[rows >= 0]] = values[rows >= 0]
    return r2


def _no_r2(value: float) -> str:
    return f"an R² of {value:g}, which is not between 0 and 1.{percent_hint('', value)}"
