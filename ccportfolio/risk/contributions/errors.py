"""From estimated contributions to shares that add up, stay within what each exposure can lose, and have errors."""

from typing import NamedTuple

import numpy as np

from ccportfolio.jit import kernel
from ccportfolio.model.columns import plain
from ccportfolio.risk.measures import Tail

_MOST_WIDENING = 1.5


class Shares(NamedTuple):
    var: np.ndarray
    es: np.ndarray
    var_stderr: np.ndarray
    es_stderr: np.ndarray
    var_smoothed: bool


def scaled_to(
    total: float, estimates: np.ndarray, expected: np.ndarray, least: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """Scale the exposures' estimates to a total, each between 0 and its most. A certain loss is its own share.

    Where exposures can gain, the gap to the total is shared by the estimates' sizes instead.
    """
    gains = least.any()
    # A trace of the expected loss leaves something to share by where a handful of scenarios gave nothing.
    weights = np.abs(estimates) if gains else np.maximum(estimates, 0)
    weights += np.abs(expected) * (1e-30 * max(weights.sum(), 1e-100) / max(np.abs(expected).sum(), 1e-170))
    if gains:
        return np.asarray(estimates + (total - estimates.sum()) * weights / (weights.sum() or 1))
    full = expected >= most * (1 - 1e-12)
    while True:
        free = weights.sum(where=~full)
        shares = np.where(full, most, weights / (free or 1) * max(total - most.sum(where=full), 0))
        if not (over := shares > most).any():
            return shares * (total / shares.sum()) if shares.any() else shares
        full |= over


@kernel(reassociate=True)
def _add_margins(sums: np.ndarray, measure: int, by_part: np.ndarray, by_group: np.ndarray) -> None:
    for part in range(len(sums)):
        row, total = sums[part, measure], 0.0
        for group in range(len(row)):
            total += row[group]
            by_group[group] += row[group]
        by_part[part] += total


@kernel(reassociate=True)
def _fill_squares(
    sums: np.ndarray, measure: int, scale: float, weights: np.ndarray, common: np.ndarray, out: np.ndarray
) -> None:
    """Sum the squares of scale × sums + weights.T @ common, over the groups."""
    for part in range(len(sums)):
        row, a, b, c, total = sums[part, measure], weights[0, part], weights[1, part], weights[2, part], 0.0
        for g in range(len(row)):
            total += (scale * row[g] + a * common[0, g] + b * common[1, g] + c * common[2, g]) ** 2
        out[part] = total


def errors(tail: Tail, sums: np.ndarray, unit: float, at_var: np.ndarray | None = None) -> np.ndarray:
    """Return the standard errors of the parts' contributions to VaR or, given those to VaR, to ES.

    ``sums`` are by part, ES or VaR, and group of replicates. The errors count a part's own noise and that of the
    scaling to the figure. For ES they count that of VaR too, where the tail begins.
    """
    (figure, measure), (parts, _, groups) = (tail.var, 1) if at_var is None else (tail.es, 0), sums.shape
    noise, tail_noise = (
        np.bincount(np.arange(len(estimate.deviations)) % groups, estimate.deviations, groups)
        for estimate in (figure.estimate, tail.probability)
    )
    sums, values, totals, square = plain(sums, np.float32), np.zeros(parts), np.zeros(groups), np.empty(parts)
    _add_margins(sums, measure, values, totals)
    share = np.abs(values) / max(np.abs(values).sum(), 1e-30)
    scale = figure.value / unit / totals.sum() if values.min() >= 0 and totals.sum() > 1e-30 else 1.0
    boundary = np.zeros(parts) if at_var is None else (at_var - share * tail.var.value) / (1 - tail.level) / unit
    common = np.array([noise / unit - scale * (totals - totals.mean()), -tail_noise, np.full(groups, -scale / groups)])
    _fill_squares(sums, measure, float(scale), np.array([share, boundary, values]), common, square)
    # A sum of a few rare losses looks surest when it is too low. By Edgeworth's expansion a 95% interval must widen
    # by about 1 + skewness², and a lognormal's skewness is three times its relative error.
    square *= np.minimum(1 + 9 * square / ((scale * values) ** 2 + 1e-100), _MOST_WIDENING) ** 2
    unseen = max(figure.stderr**2 - figure.estimate.stderr**2 + figure.estimate.unseen + figure.estimate.missed, 0.0)
    stderr = np.sqrt(square * (unit**2 * groups / max(groups - 1, 1)) + share**2 * unseen)
    return np.asarray(np.where(stderr > 1e-6 * unit * np.abs(values), stderr, 0))  # below that it is rounding
