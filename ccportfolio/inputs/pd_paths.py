"""Reading a stress's `pd_path`, as the change that it makes."""

import re
from collections.abc import Sequence

import numpy as np

from ccportfolio import limits
from ccportfolio.errors import InputError, counted, quote, suggest
from ccportfolio.inputs.book.arrays import Labels
from ccportfolio.inputs.book.tags import NO_LABEL, Tags
from ccportfolio.inputs.config.pd_paths import LARGEST_MULTIPLIER, PathTable
from ccportfolio.inputs.config.tree import located
from ccportfolio.inputs.context import Context, listed
from ccportfolio.inputs.ratings.tenors import YEAR_NUMBER
from ccportfolio.inputs.side_tables import SideTable
from ccportfolio.inputs.values import parse_time
from ccportfolio.model.calendar import SAME_TIME
from ccportfolio.model.changes import FollowPdPaths
from ccportfolio.model.portfolio import NO_PATH, PdPaths

_LIKE_PDS = 0.25  # multipliers that are all below this are more likely the PDs themselves
_LIKE_AN_INDEX = 50  # and ones that are all above this, an index of which 100 is today


def read_pd_path(
    context: Context, index: int, tags: Tags, selected: np.ndarray, horizons: tuple[float, ...]
) -> FollowPdPaths:
    """Read the path of the stress with this ``index``. ``selected`` marks the obligors that its `where` leaves."""
    spec = context.config.stresses[index].pd_path
    where = context.place("stresses", index, "pd_path")
    if isinstance(spec, PathTable):
        table = SideTable(context, f"stresses.{index}.pd_path", spec, (spec.by,), labelled=True)
        written = _columns_of_times(context, table)
        with located(table.name):
            times = _times(context, written)
        path = _path_of_obligors(context, table, spec.by, tags, where)
        multipliers = np.column_stack([_multipliers(table, column) for column in written])
    else:
        assert isinstance(spec, dict)
        written = list(spec)
        with located(where):
            times = _times(context, written)
        path = np.zeros(len(selected), np.int32)
        multipliers = np.array([list(spec.values())], float)
    path = np.where(selected, path, NO_PATH).astype(np.int32)
    if (path == NO_PATH).all():
        raise InputError(f"{where}: no obligor that the stress applies to has a path. Add a row, or change `where`.")

    order = np.argsort(times)
    paths = PdPaths(times=times[order], multipliers=multipliers[:, order])
    _warn_of_odd_multipliers(context, paths.multipliers)
    _note_unseen_periods(context, [written[column] for column in order], paths.times, horizons)
    return FollowPdPaths(paths, path)


def _columns_of_times(context: Context, table: SideTable) -> list[str]:
    """A header with a digit is meant as a time. Any other column, such as one of remarks, is passed over."""
    headers = table.other_columns()
    times = [header for header in headers if re.search("[0-9]", header)]
    if not times:
        raise InputError(f"{table.name}: no column is a time. Give it a row a segment, and columns such as 1y, 2y, 3y.")
    if others := [header for header in headers if header not in times]:
        context.adjustments.append(f"{table.name}: skipped the column {listed(others)}, which names no time.")
    return times


def _times(context: Context, written: Sequence[str]) -> np.ndarray:
    """Return the end of each period, in years."""
    if len(written) > limits.HORIZONS:
        raise InputError(f"it has {len(written):,} times; the limit is {limits.HORIZONS}. Use longer periods.")
    times: dict[float, str] = {}
    for label in written:
        if re.fullmatch("(19|20)[0-9]{2}", label):
            raise InputError(f"{quote(label)} looks like a year. Write the day on which it ends, {label}-12-31, or 1y.")
        year = YEAR_NUMBER.fullmatch(label)
        time = parse_time(year[1] if year else label, context.config.as_of)
        if not 0 < time <= limits.HORIZON_YEARS:
            raise InputError(
                f"{quote(label)} is not between today and {limits.HORIZON_YEARS} years. "
                "Give the time at which each period ends, such as 1y for the first year."
            )
        if time in times:
            raise InputError(f"{quote(times[time])} and {quote(label)} are the same time. Keep one.")
        times[time] = label
    return np.array(list(times))


def _multipliers(table: SideTable, column: str) -> np.ndarray:
    values = table.numbers(column)
    is_allowed = (values >= 0) & (values <= LARGEST_MULTIPLIER)
    table.refuse(~is_allowed, column, f"is not a multiplier between 0 and {LARGEST_MULTIPLIER:g}. 1 changes nothing.")
    return values


def _path_of_obligors(context: Context, table: SideTable, by: str, tags: Tags, where: str) -> np.ndarray:
    """Return each obligor's row of the table. A PD is the borrower's, so its loans must agree on the segment."""
    with located(where):
        labels = tags.of_obligors(by)
    segments = table.text(by)
    table.refuse_repeats(Labels.of(segments).codes, by)
    listed_names = segments.to_pylist()
    known = dict.fromkeys([*labels.names, *(tags.defined(by) or ()), NO_LABEL])

    def unknown(row: int) -> str:
        return (
            f"is no {by} of the book. Correct it, or drop its row with `exclude`. {suggest(listed_names[row], known)}"
        )

    table.refuse(np.array([name not in known for name in listed_names], bool), by, unknown)
    row_of = {name: row for row, name in enumerate(listed_names)}
    if lacking := [name for name in labels.in_use().names if name not in row_of]:
        context.adjustments.append(
            f"{table.name} has no path for {counted(len(lacking), 'segment')}, whose PDs stay: {listed(lacking)}."
        )
    return labels.spread([row_of.get(name, NO_PATH) for name in labels.names], row_of.get(NO_LABEL, NO_PATH), np.int32)


def _warn_of_odd_multipliers(context: Context, multipliers: np.ndarray) -> None:
    meaning = "A path holds multipliers of the PDs: 2 doubles them, and 1 changes nothing."
    if 0 < multipliers.max() < _LIKE_PDS:
        context.warnings.append(f"no number of its pd_path is above {multipliers.max():g}, as if PDs. {meaning}")
    if multipliers.min() > _LIKE_AN_INDEX:
        context.warnings.append(f"no number of its pd_path is below {multipliers.min():g}, as if an index. {meaning}")


def _note_unseen_periods(context: Context, written: list[str], times: np.ndarray, horizons: tuple[float, ...]) -> None:
    """Losses are measured at the horizons alone."""
    distance = np.abs(times[:, None] - np.array(horizons)).min(axis=1)
    if (distance[:-1] > SAME_TIME).any() or (len(times) > 1 and distance[-1] > SAME_TIME):
        context.adjustments.append(
            f"its pd_path has times that are no horizons. For each period's loss, set horizons: [{', '.join(written)}]."
        )
