"""From estimated contributions to shares that add up, stay within what each exposure can lose, and have errors."""

from typing import NamedTuple

import numpy as np

from ccportfolio.risk.measures import Tail


class Shares(NamedTuple):
    var: np.ndarray
    es: np.ndarray
    es_stderr: np.ndarray


class Partition(NamedTuple):
    """Exposures grouped into obligors or segments."""

    part: np.ndarray
    parts: int

    def totals(self, by_exposure: np.ndarray) -> np.ndarray:
        return np.bincount(self.part, by_exposure, self.parts).astype(float, copy=False)


def scaled_to(total: float, estimates: np.ndarray, expected: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Scale the exposures' estimates to a total, each between 0 and its most. A certain loss is its own share."""
    # A trace of the expected loss leaves something to share by where a handful of scenarios gave nothing.
    weights = np.maximum(estimates, 0)
    weights += expected * (1e-30 * max(weights.sum(), 1e-100) / expected.sum())
    full = expected >= most * (1 - 1e-12)
    while True:
        free = weights.sum(where=~full)
        shares = np.where(full, most, weights / (free or 1) * max(total - most.sum(where=full), 0))
        if not (over := shares > most).any():
            return shares * (total / shares.sum()) if shares.any() else shares
        full |= over


def es_errors(tail: Tail, by_group: np.ndarray, var: np.ndarray) -> np.ndarray:
    """Return the standard errors of the parts' ES contributions, from their sums by group of replicates.

    They count a part's own noise, that of the scaling to ES, and that of VaR, where the tail begins.
    """
    groups, totals = len(by_group), by_group.sum(axis=1, dtype=float)
    es_noise, tail_noise = (
        np.bincount(np.arange(len(estimate.deviations)) % groups, estimate.deviations)
        for estimate in (tail.es.estimate, tail.probability)
    )
    total = max(totals.sum(), 1e-30)
    share, scale = by_group.sum(axis=0, dtype=float) / total, tail.es.value / total
    at_boundary = (var - share * tail.var.value) / (1 - tail.level)
    square = np.zeros(len(share))
    for group in range(groups):
        deviation = by_group[group].astype(float) * scale
        deviation += share * (es_noise[group] - totals[group] * scale)
        deviation -= at_boundary * tail_noise[group]
        square += deviation**2
    unseen = (
        max(tail.es.stderr**2 - tail.es.estimate.stderr**2, 0.0) + tail.es.estimate.unseen + tail.es.estimate.missed
    )
    return np.asarray(np.sqrt(square * groups / max(groups - 1, 1) + share**2 * unseen))
