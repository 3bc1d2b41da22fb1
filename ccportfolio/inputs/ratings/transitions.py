"""Default curves from a rating transition matrix, as agencies publish it."""

import math

import numpy as np

from ccportfolio.errors import Faults, counted, quote, suggest
from ccportfolio.inputs.config.model import Ratings
from ccportfolio.inputs.context import Context, listed
from ccportfolio.inputs.matrices import Labelled
from ccportfolio.inputs.ratings.printed import (
    DEFAULT,
    NOT_RATED,
    ROUNDING,
    are_counts,
    is_exit,
    read_transitions,
    sum_to_one,
)
from ccportfolio.model import Curve

_SHORTEST_PERIOD = 1 / 366


def curves_from_transitions(context: Context, spec: Ratings, horizon: float) -> dict[str, Curve]:
    """Return each state's cumulative PDs at whole periods: the default column of the matrix's powers."""
    period = context.time("1y" if spec.period is None else spec.period, "ratings", "period")
    if period < _SHORTEST_PERIOD:
        raise context.error(["ratings", "period"], f"{quote(spec.period)} is too short. Use a day or more, such as 1y.")
    table = read_transitions(context, spec)
    states, matrix = read_chain(context, spec, table)
    steps = math.ceil(max(horizon, 1) / period - 1e-9)
    pds = np.zeros((steps + 1, len(states)))
    pds[0, -1] = 1
    for step in range(steps):
        pds[step + 1] = matrix @ pds[step]
    pds = np.maximum.accumulate(np.minimum(pds[1:], 1))  # against rounding
    times = period * np.arange(1, steps + 1)
    return {state: Curve.from_points(times, pds[:, index]) for index, state in enumerate(states)}


def read_chain(context: Context, spec: Ratings, table: Labelled) -> tuple[list[str], np.ndarray]:
    """Return the states, with default last, and the stochastic matrix between them."""
    rows, columns = _labels(spec, table)
    # An agency lists every grade of its scale, even one that nobody was in or reached.
    reached, left = (
        dict(zip(names, (table.values > 0).sum(axis), strict=True)) for axis, names in enumerate([columns, rows])
    )
    if idle := [
        name for name in columns if not (reached[name] or left.get(name) or is_exit(spec, name) or name == columns[-1])
    ]:
        context.adjustments.append(f"{table.where}: left out {listed(idle)}, which nobody is in or reaches.")
        table = table.only(*([at for at, name in enumerate(names) if name not in idle] for names in (rows, columns)))
        rows, columns = ([name for name in names if name not in idle] for names in (rows, columns))
    table.refuse(table.values < 0, lambda i, j: f"{table.values[i, j]:g} is negative. Give probabilities.")
    if blanks := int(np.isnan(table.values).sum()):
        context.adjustments.append(f"{table.where}: {counted(blanks, 'empty cell')} counted as 0.")
    if are_counts(spec, table):
        values = _shares(context, spec, table, rows, columns)
    else:
        values = _probabilities(context, spec, table, rows)
    for key, names in (("default", [spec.default] if spec.default else []), ("not_rated", spec.not_rated or [])):
        for name in names:
            if name not in columns:
                raise context.error(["ratings", key], f"{quote(name)} is not a column. {suggest(name, columns)}")
    unrated = spec.not_rated or [name for name in columns if NOT_RATED.fullmatch(name)]
    default = spec.default or _default_state(table, rows, columns, values, unrated)
    rated = [name for name in rows if name != default and name not in unrated]
    states = [*rated, default]
    if strays := [name for name in [*rated, *columns] if (name in states) != (name in columns) and name not in unrated]:
        raise table.error(
            f"{listed(strays)} must have both a row and a column. Only the default state and a not-rated column "
            "need no row; name those with `default` and `not_rated`."
        )
    if default in rows and values[rows.index(default), columns.index(default)] < 1 - 1e-9:
        raise table.error(f"the row of {quote(default)} leaves default. Default is final here: remove that row.")
    matrix = values[np.ix_([rows.index(name) for name in rated], [columns.index(name) for name in states])]
    if empty := [name for name, total in zip(rated, matrix.sum(axis=1), strict=True) if total == 0]:
        raise table.error(f"the whole row of {listed(empty)} is not rated. Remove that rating, or fill its row.")
    if unrated:
        context.adjustments.append(f"{table.where}: the not-rated column {listed(unrated)} was spread pro rata.")
    if default not in rows:
        context.adjustments.append(f"{table.where}: a row was added for {quote(default)}, which stays in default.")
    return states, np.vstack([matrix / matrix.sum(axis=1, keepdims=True), np.eye(len(states))[-1]])


def _labels(spec: Ratings, table: Labelled) -> tuple[list[str], list[str]]:
    height, width = table.values.shape
    if len(set(table.lengths)) > 1:
        raise table.error(f"its rows have from {min(table.lengths)} to {width} values. Give each the same number.")
    if table.rows and table.columns:
        if spec.names and spec.names != table.columns[: len(spec.names)]:
            raise table.error("it has labels of its own. Remove `names`.")
        return table.rows, table.columns
    columns = spec.names or table.rows
    if not columns:
        raise table.error("its states have no names. Add names: [A, B, D] beside it, or write each row as A: [...].")
    if len(columns) == width - 1 and not any(DEFAULT.fullmatch(name) or name == spec.default for name in columns):
        columns = [*columns, spec.default or "D"]
    if len(columns) != width or len(set(columns)) != width or height > width:
        raise table.error(
            f"it has {counted(height, 'row')} of {counted(width, 'value')}, but {counted(len(set(columns)), 'name')}. "
            "Give a different name for each column in `names`."
        )
    return table.rows or columns[:height], columns


def _shares(context: Context, spec: Ratings, table: Labelled, rows: list[str], columns: list[str]) -> np.ndarray:
    """Return the cohort estimate: each count over the sum of its row."""
    counts = np.nan_to_num(table.values)
    for index in np.flatnonzero(counts.sum(axis=1) == 0):
        name = rows[index]
        if name not in columns or not (is_exit(spec, name) or name == columns[-1]):
            raise table.error(f"nobody starts in {quote(name)}, so its moves are unknown. Merge it with a neighbour.")
        counts[index, columns.index(name)] = 1  # nobody leaves default
    stays = {name: counts[rows.index(name), columns.index(name)] for name in rows if name in columns}
    if left := [name for name, count in stays.items() if not count and not is_exit(spec, name)]:
        context.warnings.append(f"{table.where}: nobody stays in {listed(left)}. Check that those who did are counted.")
    context.adjustments.append(f"{table.where}: it was read as counts, and each row was divided by its sum.")
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))


def _probabilities(context: Context, spec: Ratings, table: Labelled, rows: list[str]) -> np.ndarray:
    """Return rows that sum to 1. A sum of 1 or 100 shows the unit beyond doubt."""
    values = np.nan_to_num(np.minimum(table.values, 1e6))
    in_percent = spec.unit != "fraction" and np.median(values.sum(axis=1)) > 10
    if in_percent != (spec.unit == "percent") and not table.percent.any():
        total, unit = (100, "percent") if in_percent else (1, "fractions")
        context.adjustments.append(f"{table.where}: the rows sum to {total}, so they were read as {unit}.")
    if in_percent:
        values = np.where(table.percent, values, values / 100)
    sums, scale = values.sum(axis=1), 100 if in_percent else 1
    if not sum_to_one(values).all() and sum_to_one(values.T).all():
        raise table.error(
            "it looks transposed: its columns sum to 1, and its rows do not. "
            "Give a row for each rating at the start, and a column for each at the end."
        )
    faults = Faults()
    faults.add_each(
        np.flatnonzero(np.abs(sums - 1) > ROUNDING + 1e-12),
        lambda row: (
            table.where,
            f"the row of {quote(rows[row])} sums to {scale * sums[row]:.6g}, not {scale}. "
            "Check it for a slip or a missing column, such as NR. For numbers of transitions, add `unit: count`.",
        ),
    )
    faults.check()
    if len(off := np.flatnonzero(np.abs(sums - 1) > 1e-9)):
        worst = np.abs(sums - 1).argmax()
        context.adjustments.append(
            f"{table.where}: {counted(len(off), 'row')} did not sum to exactly {scale} and had to be normalised; "
            f"the furthest is {quote(rows[worst])}, at {scale * sums[worst]:.8g}."
        )
    return np.asarray(values / sums[:, None])


def _default_state(table: Labelled, rows: list[str], columns: list[str], values: np.ndarray, unrated: list[str]) -> str:
    """Find the state that is never left: by its name, or else because it is the last and the only such one."""
    final = [
        name
        for index, name in enumerate(columns)
        if name not in unrated and (name not in rows or values[rows.index(name), index] > 1 - 1e-9)
    ]
    named = [name for name in final or columns if DEFAULT.fullmatch(name)]
    if len(named) == 1:
        return named[0]
    if final == [name for name in columns if name not in unrated][-1:] and final:
        return final[0]
    raise table.error(
        "it is unclear which state is default: that one has no row, or a row with 1 on the diagonal. "
        "Name it with `default`."
    )
