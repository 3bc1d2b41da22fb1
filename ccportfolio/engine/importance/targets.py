"""The tails that sampling must serve, and the distribution that would serve each best.

The best for E[f(L)] has a density proportional to phi(z) sqrt(E[f(L)² | z]), here on the surrogate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ccportfolio.engine.importance.surrogate import Cumulants, Surrogate, clusters_of
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.losses import LossModel

_OUT_OF_REACH = np.log(1e-25)


@dataclass(frozen=True)
class Target:
    surrogate: Surrogate
    view: int
    importance: float
    level: float | None = None
    threshold: float = 0.0


class Ideal(NamedTuple):
    """What a pilot sample says of one target."""

    log_density: np.ndarray  # over the model's, at its points
    in_tail: np.ndarray  # each point's share of the tail's probability
    loss: float  # at which the tail begins
    excess: float  # the usual loss beyond that
    reachable: bool


def log_sum(values: np.ndarray) -> np.ndarray:
    """SciPy's logsumexp along the last axis, at a tenth of its overhead."""
    top = values.max(axis=-1)
    return np.asarray(top + np.log(np.exp(values - top[..., None]).sum(axis=-1)))


def _spread(values: Sequence[float], most: int) -> list[float]:
    """Pick a few of the values, evenly by rank, the largest first."""
    ranks = np.linspace(len(values) - 1, 0, min(len(values), most)).round().astype(int)
    return [sorted(values)[rank] for rank in ranks]


def targets_of(model: FactorModel, losses: LossModel) -> list[Target]:
    """List the tails. The first is the one that `precision` refers to."""
    risk, horizons, clusters = losses.portfolio.risk, losses.horizons, clusters_of(model, losses)
    attachments = [tranche.attach * float(losses.ead.sum()) for tranche in risk.tranches if tranche.attach]
    levels, thresholds = _spread(risk.levels, 4), _spread([*risk.thresholds, *attachments], 6)
    by_level, by_threshold = [], []
    for horizon in _spread(horizons, 3):
        surrogate = Surrogate(model, losses, clusters, horizons.index(horizon), segments=horizon == horizons[-1])
        if surrogate.expected_loss(0) > 1e-200:
            segments = [view for view in range(1, surrogate.views) if surrogate.expected_loss(view) > 1e-200]
            by_level += [Target(surrogate, 0, 1.0, level) for level in levels]
            by_level += [Target(surrogate, view, 4 / len(segments), levels[0]) for view in segments]
            by_threshold += [Target(surrogate, 0, 1.0, None, x - surrogate.steps.offset) for x in thresholds]
    if not by_level:
        return []
    # The first counts as much as all other levels, and the thresholds together as much as all levels.
    first = replace(by_level[0], importance=max(sum(target.importance for target in by_level[1:]), 3.0))
    each = 2 * first.importance / max(len(by_threshold), 1)
    return [first, *by_level[1:], *(replace(target, importance=each) for target in by_threshold)]


def quantile(loss: Cumulants, log_weight: np.ndarray, level: float, least: float) -> float:
    low, high = least, max(least, float((loss.mean + 10 * np.sqrt(loss.variance) + 10 * loss.jump).max()))
    for _ in range(24):
        middle = (low + high) / 2 if high < 2 * low else np.sqrt(low * high)
        if log_sum(log_weight + loss.log_exceedance(middle)) > np.log1p(-level):
            low = middle
        else:
            high = middle
        if high - low < 0.003 * (high - least):
            break
    return low


def ideal_of(target: Target, loss: Cumulants, log_weight: np.ndarray) -> Ideal:
    beyond = target.threshold
    if target.level is not None:
        # Where VaR is zero the tail is any default at all, which half of a usual one marks.
        least = loss.mean.min() + min(target.surrogate.typical_default(target.view), np.median(loss.jump)) / 2
        beyond = quantile(loss, log_weight, target.level, least)
    log_tail = loss.log_exceedance(beyond)
    log_probability, excess = log_sum(log_weight + log_tail), np.maximum(loss.mean - beyond, 0)
    in_tail = np.exp(log_weight + log_tail - log_probability)
    usual = float(in_tail @ (excess + np.sqrt(loss.variance)))
    if target.level is not None:  # ES, unlike VaR, cares how far beyond
        log_tail = log_tail + np.log1p((excess / usual) ** 2)
    log_density = log_tail / 2 - log_sum(log_weight + log_tail / 2)
    return Ideal(log_density, in_tail, beyond, usual, bool(log_probability > _OUT_OF_REACH))
