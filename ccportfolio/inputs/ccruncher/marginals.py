"""CCruncher's default probabilities, from `transitions` or `dprobs`, sampled monthly for a table of curves."""

import numpy as np

from ccportfolio import limits
from ccportfolio.errors import InputError, quote
from ccportfolio.inputs.ccruncher import attributes
from ccportfolio.inputs.ccruncher.document import Document, repeats
from ccportfolio.inputs.ccruncher.settings import Parameters

Points = tuple[np.ndarray, np.ndarray]  # days since time.0, from 0; and cumulative PDs

_TINY = 1e-12


def read_curves(
    document: Document, ratings: list[str], parameters: Parameters, last_day: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return days since time.0, and each rating's cumulative PDs then: to time.T, and on towards ``last_day``."""
    start, horizon = parameters.start, parameters.end - parameters.start
    reach = max(horizon, min(last_day - start, 365 * limits.HORIZON_YEARS))
    months = np.array([attributes.add_months(start, month) - start for month in range(reach // 28 + 2)])
    months = np.unique(months[: np.searchsorted(months, reach) + 1])
    if "dprobs" in document.sections:
        if "transitions" in document.sections:
            document.notes.append("<transitions> was ignored, as CCruncher ignores it where there are <dprobs>.")
        curves = _from_dprobs(document, ratings, parameters)
    else:
        curves = _from_transitions(document, ratings, months)
    known = min([months[-1], *(days[-1] for days, pds in curves if pds[0] < 1)])
    days = np.unique(np.concatenate([months, [horizon], *(days for days, _ in curves)]))
    days = days[(days > 0) & (days <= known)]
    return days, np.array([_interpolate(points, days) for points in curves])


def _interpolate(points: Points, days: np.ndarray) -> np.ndarray:
    """A natural cubic spline, unless it falls at one of the points: then straight lines."""
    from scipy.interpolate import CubicSpline

    times, pds = points
    level = np.abs(np.diff(pds)) < _TINY
    kept = np.ones(len(times), bool)
    kept[1:-1] = ~(level[:-1] & level[1:])  # a flat stretch counts by its ends
    times, pds = times[kept], pds[kept]
    values = np.interp(days, times, pds)
    if len(times) > 2 and (spline := CubicSpline(times, pds, bc_type="natural"))(times, 1).min() >= 0:
        # Between two points the spline may still overshoot, which a cumulative PD cannot.
        after = np.minimum(np.searchsorted(times, days), len(times) - 1)
        values = np.clip(spline(days), pds[after - 1], pds[after])
    return np.maximum.accumulate(values)


def _from_dprobs(document: Document, ratings: list[str], parameters: Parameters) -> list[Points]:
    records, faults, start = document["dprob"], document.faults, parameters.start
    codes = np.array(records.codes("rating", ratings, "a rating"), int)
    times = np.array([when(start) - start for when in records.parsed("t", attributes.moment, lambda day: day)], int)
    values = np.array(records.parsed("value", attributes.between(0, 1), 0.0))
    faults.check()
    records.refuse(np.flatnonzero((times < 0) & (values > 0)).tolist(), "t", "is before time.0. Remove the point.")
    records.refuse(list(repeats(list(zip(codes, times, strict=True)))), "t", "is given twice for this rating.")
    curves = []
    for code, rating in enumerate(ratings):
        rows = np.flatnonzero((codes == code) & (times >= 0))
        rows = rows[np.argsort(times[rows], kind="stable")]
        records.refuse(rows[1:][np.diff(values[rows]) < -_TINY].tolist(), "value", "is below an earlier PD. Mend it.")
        days, pds = times[rows], np.maximum.accumulate(values[rows])
        if not len(rows) or days[0] > 0:
            days, pds = np.r_[0, days], np.r_[0.0, pds]
        if pds[0] > 1 - _TINY:
            days, pds = np.zeros(1, int), np.ones(1)
        elif pds[0] > _TINY:
            records.refuse([int(rows[0])], "value", "is a PD at time.0, which is 0, or 100% for the default rating.")
        elif days[-1] < parameters.end - start:
            faults.add(document["dprobs"].place(0), f"the PDs of {quote(rating)} stop before time.T. Add a later one.")
        curves.append((days, pds))
    faults.check()
    return curves


def _from_transitions(document: Document, ratings: list[str], months: np.ndarray) -> list[Points]:
    section, records, faults = document["transitions"], document["transition"], document.faults
    period = section.parsed("period", attributes.whole, 12)[0]
    matrix = np.zeros((len(ratings), len(ratings)))
    rows, columns = (records.codes(attribute, ratings, "a rating") for attribute in ("from", "to"))
    matrix[rows, columns] = records.parsed("value", attributes.between(0, 1), 0.0)
    faults.check()
    for rating, total in zip(ratings, matrix.sum(axis=1), strict=True):
        if abs(total - 1) > 1e-9:
            faults.add(section.place(0), f"the row of {quote(rating)} sums to {total:.10g}. Make it sum to 1.")
    absorbing = np.flatnonzero(np.diag(matrix) > 1 - _TINY)
    if len(absorbing) != 1:
        faults.add(section.place(0), f"{len(absorbing)} ratings are never left. Exactly one must be: the default.")
    if not 0 < period <= 1200:
        section.refuse([0], "period", "is not a number of months from 1 to 1200.")
    faults.check()
    monthly = _onto_simplex(_root(matrix, period, section.place(0)))
    default = np.eye(len(ratings))[absorbing[0]]
    monthly[absorbing[0]] = default
    pds = [default]
    for _ in months[1:]:
        pds.append(monthly @ pds[-1])
    document.notes.append(
        "curves.csv holds the PDs that CCruncher derives from the transition matrix, by its regularised monthly root."
    )
    return [(months, curve) for curve in np.clip(pds, 0, 1).T]


def _root(matrix: np.ndarray, order: int, place: str) -> np.ndarray:
    """Take the root of each eigenvalue, keeping its sign."""
    from scipy.linalg import fractional_matrix_power

    if order == 1:
        return matrix
    values, vectors = np.linalg.eig(matrix)
    if np.linalg.cond(vectors) < 1e8:
        roots = np.where(values.real < 0, -((-values + 0j) ** (1 / order)), (values + 0j) ** (1 / order))
        return np.asarray((vectors * roots @ np.linalg.inv(vectors)).real)
    if values.real.min() > _TINY:  # too few eigenvectors, as where two ratings have the same staying probability
        return np.asarray(fractional_matrix_power(matrix, 1 / order).real)
    raise InputError(f"{place}: the matrix has no monthly root. Give <dprobs> instead.")


def _onto_simplex(matrix: np.ndarray) -> np.ndarray:
    """Replace each row by the nearest one of probabilities (Kreinin and Sidelnikova, 2001)."""
    falling = -np.sort(-matrix, axis=1)
    shifts = (np.cumsum(falling, axis=1) - 1) / np.arange(1, len(matrix) + 1)
    return np.asarray(np.maximum(matrix - shifts.max(axis=1, keepdims=True), 0))
