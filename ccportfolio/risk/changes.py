"""The standard error of the difference between two figures, from scenarios that share their random numbers.

A mean is linear in the scenarios, so the replicates' paired deviations give the error of its change. VaR is not: it
jumps between atoms, and a change in ES depends on which atom VaR is. So both are resampled (a multiplier bootstrap).
With e(v) = E[(L - v)+], its deviations d_r(v) by replicate, and standard normal multipliers ξ_r that the two cases
share,

    ES* = min over v of  v + (e(v) + Σ ξ_r d_r(v)) / (1 - level),    VaR* = the v at which that is least.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ccportfolio.risk.measures import Figure, Tail
from ccportfolio.risk.sample import Z_95, Sample, sums_after

RESAMPLES = 400  # enough to place the ends of a 95% interval within a tenth of its length
MOST_BATCHES = 64  # more replicates than this are added up in batches, which are as independent
REACH = 4.0  # standard errors of the tail's probability. No resample is likely to move VaR's level further
POINTS = 129  # values of v within that reach: 16 to a standard error
# VaR may jump to an atom that under 5% of the resamples reach. The furthest of normal moves is about 3 errors away.
FURTHEST_MOVE = 4.0  # standard errors
SAME_LOSS = 1e-9  # relative; above the rounding of losses


class Resampled(NamedTuple):
    """VaR* - VaR and ES* - ES, by resample."""

    var: np.ndarray
    es: np.ndarray


@cache
def _multipliers() -> np.ndarray:
    """[batch, resample]. They are the same for every case, which pairs the resamples."""
    return np.random.default_rng(0).standard_normal((MOST_BATCHES, RESAMPLES))


def excess_by_batch(
    points: np.ndarray, losses: np.ndarray, weights: np.ndarray, batch: np.ndarray, batches: int
) -> np.ndarray:
    """Return Σ w (L - v)+ by point v and batch. The points rise."""
    cell = np.searchsorted(points, losses) * batches + batch  # by the number of points below the loss

    def beyond_each_point(values: np.ndarray) -> np.ndarray:
        by_cell = np.bincount(cell, values, (len(points) + 1) * batches).reshape(-1, batches)
        return sums_after(by_cell)[:-1]

    return np.asarray(beyond_each_point(weights * losses) - points[:, None] * beyond_each_point(weights))


def deviations_of(by_batch: np.ndarray, batch_weights: np.ndarray) -> np.ndarray:
    """Turn sums of w f by batch, along the last axis, into the deviations of E[f]. The weights add up to 1."""
    return np.asarray(by_batch - by_batch.sum(axis=-1, keepdims=True) * batch_weights)


def resample(level: float, points: np.ndarray, excess: np.ndarray, deviations: np.ndarray) -> Resampled:
    """``excess`` is e(v) at the points, and ``deviations`` are its deviations by point and batch."""
    batches = deviations.shape[1]
    correction = np.sqrt(batches / max(batches - 1, 1))  # the deviations add up to 0, which costs a degree of freedom
    objective = points + excess / (1 - level)
    resampled = objective + (correction / (1 - level)) * (_multipliers()[:batches].T @ deviations.T)
    least = resampled.argmin(axis=1)
    return Resampled(
        var=points[least] - points[objective.argmin()],
        es=resampled[np.arange(RESAMPLES), least] - objective.min(),
    )


def levels_around(tail: Tail) -> np.ndarray:
    """Return the levels whose quantiles a resampled VaR may be."""
    one_scenario = (1 - tail.level) / max(tail.scenarios, 1)
    stderr = max(tail.probability.stderr, one_scenario)
    return np.clip(tail.level + np.linspace(-REACH, REACH, POINTS) * stderr, 0, 1)


def resample_tail(sample: Sample, tail: Tail) -> Resampled:
    points = np.unique(sample.quantiles(levels_around(tail)))
    batches = min(sample.count, MOST_BATCHES)
    excess = np.zeros((len(points), batches))
    batch_weights = np.zeros(batches)
    for _, losses, weights in sample.blocks():
        batch = sample.block_replicates[: len(losses)] % batches
        shares = weights / sample.total_weight
        beyond = losses > points[0]
        excess += excess_by_batch(points, losses[beyond], shares[beyond], batch[beyond], batches)
        batch_weights += np.bincount(batch, shares, batches)
    return resample(tail.level, points, excess.sum(axis=1), deviations_of(excess, batch_weights))


def resampled_stderr(moves: np.ndarray, scale: float) -> float:
    """Return the least error s for which ±1.96 s holds the middle 95% of the moves, and ±4 s all of them.

    It is at least their RMS. ``scale`` is the size of the losses, beside which a move may be mere rounding.
    """
    moves = np.where(np.abs(moves) > SAME_LOSS * scale, moves, 0.0)
    longer_side = np.abs(np.quantile(moves, [0.025, 0.975], method="nearest")).max()
    return float(max(longer_side / Z_95, np.abs(moves).max() / FURTHEST_MOVE, np.sqrt(np.mean(moves**2))))


def paired_stderr(before: Figure, after: Figure, t: float) -> float:
    """Return the error of the change in a figure that is linear in the scenarios, or nearly."""
    return (after.estimate - before.estimate).symmetric_stderr(t)
