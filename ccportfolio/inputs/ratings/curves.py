"""Each rating's curve, from its own parameters or from a table of cumulative default rates."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from ccportfolio.errors import Faults, InputError, quote
from ccportfolio.inputs.config.model import Law, Rating, Ratings
from ccportfolio.inputs.config.tree import Key, located
from ccportfolio.inputs.context import Context
from ccportfolio.inputs.ratings.tenors import read_by_tenor, time_in
from ccportfolio.inputs.ratings.transitions import curves_from_transitions
from ccportfolio.model import Curve, Portfolio

_SAME_TIME = 1e-9


def read_ratings(context: Context, horizon: float) -> dict[str, Curve]:
    """Return the curves, in the config's order. Those from a table are good up to ``horizon``."""
    spec = context.config.ratings
    if spec is None:
        return {}
    faults, curves = Faults(), {}
    with faults.collecting():
        if spec.curves is not None:
            curves = _from_table(context, spec, horizon)
        elif spec.transitions is not None:
            curves = curves_from_transitions(context, spec, horizon)
    for name, rating in spec.named.items():
        if name in curves:
            context.adjustments.append(f"The rating {quote(name)} has its own entry, which replaces that of the table.")
        with faults.collecting():
            curves[name] = _curve(context, rating, ("ratings", name))
    faults.check()
    return curves


def warn_of_no_defaults(context: Context, portfolio: Portfolio) -> None:
    """A column of zeros is more often a failed export than a book without risk."""
    obligors = portfolio.obligors
    hazards = np.array([*(curve.hazard(portfolio.horizons[-1]) for curve in portfolio.ratings.values()), 0])
    rated = np.isnan(obligors.pd)
    if not (obligors.pd > 0).any() and not hazards[obligors.rating[rated]].any():
        context.warnings.append("Every PD is 0, so nobody can default. Check that column, or the ratings.")


def points(context: Context, curve: dict[str, float], path: tuple[Key, ...]) -> list[tuple[float, str, float]]:
    """Return a map from times to values as (years, the time as written, value), by rising time."""
    faults, found = Faults(), []
    for label, value in curve.items():
        with faults.collecting():
            found.append((context.time(label, *path, label), label, value))
    faults.check()
    return in_time_order(context, context.place(*path), found)


def in_time_order(
    context: Context, where: str, items: Iterable[tuple[float, str, Any]]
) -> list[tuple[float, str, Any]]:
    ordered = sorted(items, key=lambda item: item[0])
    labels = [str(label) for _, label, _ in ordered]
    with located(where):
        if ordered and ordered[0][0] < 0:
            raise InputError(f"{quote(labels[0])} is in the past. Remove it, or check as_of.")
        for index in np.flatnonzero(np.diff([item[0] for item in ordered]) < _SAME_TIME):
            raise InputError(f"{quote(labels[index])} and {quote(labels[index + 1])} are the same time. Keep one.")
    later = [time for time, _, _ in ordered if time > 12]
    if later and all(label.isdigit() for label in labels) and not any(time % 6 for time in later) and later != [30]:
        context.warnings.append(
            f"{where}: the times {labels[0]} to {labels[-1]} were read as years. If they are months, write "
            f"{labels[-1]}m and so on."
        )
    return ordered


def _curve(context: Context, rating: Rating, path: tuple[Key, ...]) -> Curve:
    if rating.pd is not None:
        return Curve.from_pd(rating.pd)
    if rating.hazard is not None:
        return Curve.from_hazard(rating.hazard)
    for form, law in rating:
        if isinstance(law, Law):
            return law.to_curve(partial(_years, context, law, (*path, form)))
    found = points(context, rating.curve or {}, (*path, "curve"))
    with located(context.place(*path, "curve")):
        if fall := _first_fall(found):
            raise InputError(f"{_falls(path[-1], found, fall)}. A cumulative PD cannot fall; correct one of them.")
        return _through(found)


def _years(context: Context, law: Law, path: tuple[Key, ...], key: str) -> float:
    if (years := context.time(getattr(law, key), *path, key)) <= 0:
        raise context.error((*path, key), f"{quote(getattr(law, key))} must be above 0.")
    return years


def _first_fall(found: list[tuple[float, str, float]]) -> int:
    return next((index for index in range(1, len(found)) if found[index][2] < found[index - 1][2]), 0)


def _falls(name: Key, found: list[tuple[float, str, float]], fall: int) -> str:
    (_, before, high), (_, after, low) = found[fall - 1 : fall + 1]
    return f"the cumulative PD of {quote(name)} falls from {100 * high:.6g}% at {before} to {100 * low:.6g}% at {after}"


def _through(found: list[tuple[float, str, float]]) -> Curve:
    if found and found[0][0] == 0:
        if found[0][2] == 1:
            return Curve.from_pd(1)
        if found[0][2] > 0:
            raise InputError(f"the PD at {quote(found[0][1])}, which is today, must be 0. Remove that point.")
        found = found[1:]
    if not found:
        raise InputError("there is no PD at any time after today. Add one.")
    return Curve.from_points([time for time, _, _ in found], [pd for _, _, pd in found])


def _from_table(context: Context, spec: Ratings, horizon: float) -> dict[str, Curve]:
    table = read_by_tenor(context, spec.curves, ("ratings", "curves"), spec)
    if not (table.rows and table.columns):
        raise table.error("it needs a rating for each row and a time for each column, as in {BB: {1y: 0.7%, 3y: 4%}}.")
    pds = np.where(table.percent, table.values, table.values / 100) if spec.unit == "percent" else table.values
    remedy = "" if spec.unit == "percent" else " If the table is in percent, add `unit: percent`."
    table.refuse((pds < 0) | (pds > 1), lambda i, j: f"{table.values[i, j]:g} is not a probability.{remedy}")
    faults, times = Faults(), []
    for column, label in enumerate(table.columns):
        with faults.collecting(f"{table.where}, the header of column {quote(label)}"):
            if "%" in label and not spec.unit:
                raise InputError("it says percent. Add `unit: percent` beside the table, or `unit: fraction`.")
            times.append((time_in(label, context.config.as_of), label, column))
    faults.check()
    times = in_time_order(context, table.where, times)
    curves = {}
    for name, row in zip(table.rows, pds, strict=True):
        found = [(time, label, row[column]) for time, label, column in times if not np.isnan(row[column])]
        if name in spec.named:
            curves[name] = Curve.from_pd(0)  # holds its place in the order
            continue
        if fall := _first_fall(found):
            last, label, _ = found[fall - 1]
            problem = _falls(name, found, fall)
            if horizon > last + _SAME_TIME:
                faults.add(table.where, f"{problem}. Keep the horizons within {label}, or correct the table.")
            context.adjustments.append(f"{table.where}: {problem}, beyond the horizons; its curve ends at {label}.")
        with faults.collecting(f"{table.where}, rating {quote(name)}"):
            curves[name] = _through(found[: fall or None])
    faults.check()
    return curves
