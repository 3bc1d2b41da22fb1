"""A transition matrix as an agency prints it: among captions, counts and deviations, or with no labels."""

import re
from dataclasses import replace

import numpy as np

from ccportfolio.errors import Faults, InputError, counted, quote
from ccportfolio.inputs.config.model import Ratings
from ccportfolio.inputs.config.sources import FileSettings, MatrixFile
from ccportfolio.inputs.context import Context, listed
from ccportfolio.inputs.matrices import Labelled, check_size, labelled_by, read_matrix, source_of
from ccportfolio.inputs.ratings.pairs import from_pairs, lists_pairs
from ccportfolio.inputs.tables import Table

DEFAULT = re.compile(r"d|def|defaults?|defaulted|d ?/ ?sd|sd ?/ ?d", re.IGNORECASE)
NOT_RATED = re.compile(
    r"n[./]?r\.?|wr|wd|not[ _-]?rated|unrated|withdraw(?:n|als?)\b.*|paid[ _-]?(?:off|in full)|(?:p?re)?paid|matured",
    re.IGNORECASE,
)
ROUNDING = 0.005  # how far a published row may be from summing to 1
_ROUNDED = 2  # percentage points by which a row of whole percentages may miss 100
_WITHDRAWN = 15  # and by which it may if a column such as NR was left out
_TOTAL = re.compile(r"(?:grand |row )?(?:total|sum)s?:?", re.IGNORECASE)
_PATH = ("ratings", "transitions")


def read_transitions(context: Context, spec: Ratings) -> Labelled:
    inline = spec.transitions
    if isinstance(inline, list) and all(isinstance(row, dict) for row in inline):
        table = context.table(inline, FileSettings(), _PATH)
        if lists_pairs(table):
            return from_pairs(context, spec, table)
    if not isinstance(spec.transitions, MatrixFile) or (found := source_of(spec.transitions, spec)) is None:
        return read_matrix(context, spec.transitions, _PATH, spec)
    source, settings = found
    whole = settings.model_copy(update={"table": None})
    lines = context.table(source, whole, _PATH, totals=True, header=False)
    if lists_pairs(lines):
        return from_pairs(context, spec, context.table(source, settings, _PATH, totals=True))
    if bare := _bare(context, spec, lines, settings.table):
        return bare
    return _without_extras(context, spec, _labelled(context, context.table(source, settings, _PATH, totals=True)))


def is_exit(spec: Ratings, name: str) -> bool:
    """Whether a state is default or not rated, and so needs no row."""
    return name in (spec.default, *(spec.not_rated or ())) or bool(DEFAULT.fullmatch(name) or NOT_RATED.fullmatch(name))


def sum_to_one(values: np.ndarray) -> np.ndarray:
    """Mark the rows that sum to 1 or to 100."""
    sums = np.nansum(np.clip(values, -1e9, 1e9), axis=1)
    return np.asarray(np.minimum(np.abs(sums - 1), np.abs(sums / 100 - 1)) <= ROUNDING + 1e-12)


def are_counts(spec: Ratings, table: Labelled) -> bool:
    """Whether a matrix holds numbers of transitions: whole numbers, most of whose rows are far from summing to 100."""
    if spec.unit or table.counts:
        return spec.unit == "count" or table.counts
    values = np.nan_to_num(table.values)
    if table.percent.any() or (values % 1).any():
        return False
    sums = values.sum(axis=1)
    misses = np.abs(sums[sums > 1] - 100)
    if not len(misses) or sum_to_one(values.T).all():
        return False
    return bool((misses <= _ROUNDED).mean() < 0.5 and misses.max() > _WITHDRAWN)


def _numbers(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Return every cell as a number or NaN, and a mark on those that hold something else."""
    check_size(table.name, len(table) // 10, len(table.names))
    columns = range(len(table.names))
    values = np.column_stack([table.aside().numbers(column, Faults()) for column in columns])
    return values, np.isnan(values) & np.column_stack([table.filled(column) for column in columns])


def _skip(context: Context, table: Table, rows: np.ndarray, reason: str) -> Table:
    if rows.any():
        context.adjustments.append(f"{table.name}: skipped {table.listed(rows)}, {reason}.")
    return table.without(rows)


def _labelled(context: Context, table: Table) -> Labelled:
    values, words = _numbers(table)
    if (
        len(table)
        and not words.any()
        and all(table.names)
        and len(table) <= len(table.names)
        and sum_to_one(values).all()
    ):
        return labelled_by(table, None)  # the rows follow the order of the columns
    label = int(len(table.names) > 1 and not words[:, 0].any() and 2 * words[:, 1].sum() >= len(table))  # after a count
    labels = [cell or "" for cell in table.text(label).to_pylist()]
    unnamed, empty = np.array([not cell for cell in labels], bool), (np.isnan(values) & ~words)[:, label + 1 :].all(1)
    below = ~np.roll(unnamed, 1) & ~sum_to_one(values[:, label + 1 :])
    deviations = unnamed & below & (~(values[:, label + 1 :] > 0).any(axis=1) | (2 * unnamed.sum() >= len(table) - 1))
    totals = np.array([bool(_TOTAL.fullmatch(cell)) for cell in labels], bool)
    return labelled_by(_skip(context, table, deviations | empty | totals, "as captions, totals or deviations"), label)


def _bare(context: Context, spec: Ratings, table: Table, wanted: str | int | None) -> Labelled | None:
    """Return the rows of a file of numbers only, or None if it has labels."""
    values, words = _numbers(table)
    sizes, lines = (~np.isnan(values)).sum(axis=1), words.sum(axis=1) > 0
    if 2 * lines[sizes > 1].sum() >= (sizes > 1).sum() or any(name and not name.isdigit() for name in table.names):
        return None
    if not spec.names:
        whole = sum_to_one(values)
        if any(table.names) or whole.mean() <= 0.5 or (whole[1:].all() and not whole[0]):  # numbers are its labels
            return None
        raise InputError(f"{table.name}: its states have no names. Give one for each column in `names`, as [A, B, D].")
    # A first row with a slip in it must not pass for a heading, or the others would move up.
    counts = np.array([(np.diff(row[~np.isnan(row)]) == 1).all() for row in values])
    longer = (sizes != np.median(sizes)) & ~(values % 1 > 0).any(axis=1)
    titles = [table.cell(column, row) for row, column in np.argwhere(words[:20])]
    if len(set(titles) & set(spec.names)) > 1:  # the names are in the file, maybe in another order
        return None
    heading = lines & (sizes < 2) | (counts | longer) & ~sum_to_one(values)
    above = np.logical_and.accumulate(heading) | (sizes == 0)
    table, values, names = _skip(context, table, above, "as headings"), values[~above], spec.names or []
    height = sum(not is_exit(spec, name) for name in names)
    if height < len(values) and (values[height] > 0).sum() == 1 and not values[height, 0] > 0:
        height += 1  # the row of default
    count = len(table) // height if height and len(table) > len(names) and len(table) % height == 0 else 1
    if (wanted is not None or count > 1) and str(wanted) not in map(str, range(1, count + 1)):
        raise InputError(
            f"{table.name}: it holds {counted(count, 'table')} of {counted(len(table) // count, 'row')}. "
            "Pick one by its position, as in `table: 1`, and give its `period`."
        )
    if count > 1:
        table = _skip(context, table, np.arange(len(table)) // height != int(wanted or 1) - 1, "as other tables")
    return replace(labelled_by(table, None), rows=None, columns=None)


def _without_extras(context: Context, spec: Ratings, table: Labelled) -> Labelled:
    """Leave out the columns of counts or totals, and match a row such as CCC/C to its column CCC."""
    assert table.rows is not None and table.columns is not None
    rows, columns, values = list(table.rows), table.columns, np.nan_to_num(table.values)
    strays = [j for j, name in enumerate(columns) if name not in rows and not is_exit(spec, name)]
    counts = [j for j in strays if (values[:, j] >= 1).mean() > 0.5 and not (np.round(values[:, j], 9) % 1).any()]
    counts += [j for j in strays if _TOTAL.fullmatch(columns[j])]
    if counts and sum_to_one(np.delete(values, counts, 1)).mean() <= sum_to_one(values).mean():
        counts = []
    if not counts and are_counts(spec, table):  # among whole numbers, only its name or its sum tells a total
        counts = [j for j in strays if _TOTAL.fullmatch(columns[j]) or (2 * values[:, j] == values.sum(axis=1)).all()]
    states = [name for j, name in enumerate(columns) if j not in counts]
    for i, (row, column) in enumerate(zip(rows, states, strict=False)):
        if row not in columns and column not in rows and re.split("[/ -]", row)[0] == re.split("[/ -]", column)[0]:
            context.adjustments.append(f"{table.where}: the row {quote(row)} was taken as that of {quote(column)}.")
            rows[i] = column
    if counts:
        names = listed(dict.fromkeys(columns[j] for j in counts))
        context.adjustments.append(f"{table.where}: skipped the column {names}, which holds no probabilities.")
    return replace(table, rows=rows).only(range(len(rows)), [j for j in range(len(columns)) if j not in counts])
