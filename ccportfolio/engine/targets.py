"""The tails that sampling must serve, and the law that would serve each best.

The law that best estimates E[f(L)] has density proportional to phi(z) sqrt(E[f(L)² | z]), here on the surrogate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccportfolio.engine.dependence import Dependence
from ccportfolio.engine.surrogate import Cumulants, Surrogate
from ccportfolio.model import Portfolio

_OUT_OF_REACH = np.log(1e-25)


@dataclass(frozen=True)
class Target:
    surrogate: Surrogate
    view: int
    importance: float
    level: float | None = None
    threshold: float = 0.0


def log_sum(values: np.ndarray) -> np.ndarray:
    """SciPy's logsumexp along the last axis, at a tenth of its overhead."""
    top = values.max(axis=-1)
    return np.asarray(top + np.log(np.exp(values - top[..., None]).sum(axis=-1)))


def _spread(values: Sequence[float], most: int) -> list[float]:
    """Pick a few of the values, evenly by rank, the largest first."""
    ranks = np.linspace(len(values) - 1, 0, min(len(values), most)).round().astype(int)
    return [sorted(values)[rank] for rank in ranks]


def targets_of(portfolio: Portfolio, dependence: Dependence) -> list[Target]:
    """List the tails. The first is the one that `precision` refers to."""
    levels, thresholds = _spread(portfolio.risk.levels, 4), _spread(portfolio.risk.thresholds, 6)
    by_level, by_threshold = [], []
    for horizon in _spread(portfolio.horizons, 3):
        surrogate = Surrogate(portfolio, dependence, horizon, segments=horizon == portfolio.horizons[-1])
        if surrogate.expected_loss(0) > 1e-200:
            segments = [view for view in range(1, surrogate.views) if surrogate.expected_loss(view) > 1e-200]
            by_level += [Target(surrogate, 0, 1.0, level) for level in levels]
            by_level += [Target(surrogate, view, 4 / len(segments), levels[0]) for view in segments]
            by_threshold += [Target(surrogate, 0, 1.0, None, threshold) for threshold in thresholds]
    if not by_level:
        return []
    # The first counts as much as all other levels, and the thresholds together as much as all levels.
    first = replace(by_level[0], importance=max(sum(target.importance for target in by_level[1:]), 2.0))
    each = 2 * first.importance / max(len(by_threshold), 1)
    return [first, *by_level[1:], *(replace(target, importance=each) for target in by_threshold)]


def _quantile(loss: Cumulants, log_weight: np.ndarray, level: float, least: float) -> float:
    low, high = least, max(least, float((loss.mean + 10 * np.sqrt(loss.variance) + 10 * loss.jump).max()))
    for _ in range(16):
        middle = (low + high) / 2 if high < 2 * low else np.sqrt(low * high)
        if log_sum(log_weight + loss.log_exceedance(middle)) > np.log1p(-level):
            low = middle
        else:
            high = middle
    return low


def log_ideals(targets: list[Target], z: np.ndarray, log_weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the importance of each target within reach, and the log of its ideal density over the normal one."""
    cumulants = {surrogate: surrogate.cumulants(z) for surrogate in dict.fromkeys(t.surrogate for t in targets)}
    importance, ideals = [], []
    for target in targets:
        loss, beyond = cumulants[target.surrogate][target.view], target.threshold
        if target.level is not None:
            # Where VaR is zero the tail is any default at all, which half of a usual one marks.
            least = loss.mean.min() + min(target.surrogate.typical_default(target.view), np.median(loss.jump)) / 2
            beyond = _quantile(loss, log_weight, target.level, least)
        log_tail = loss.log_exceedance(beyond)
        log_probability = log_sum(log_weight + log_tail)
        if log_probability < _OUT_OF_REACH:
            continue
        if target.level is not None:  # ES, unlike VaR, cares how far beyond
            excess = np.maximum(loss.mean - beyond, 0)
            usual = np.exp(log_weight + log_tail - log_probability) @ (excess + np.sqrt(loss.variance))
            log_tail = log_tail + np.log1p((excess / usual) ** 2)
        importance.append(target.importance)
        ideals.append(log_tail / 2 - log_sum(log_weight + log_tail / 2))
    return np.array(importance) / max(sum(importance), 1e-9), np.array(ideals).reshape(-1, len(z))
