"""The tails that the sampling must serve, and the density that would serve each best.

The density of z that estimates E[f(L)] with the least variance is proportional to φ(z) √E[f(L)² | z].
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ccportfolio.engine.importance.clusters import clusters_of
from ccportfolio.engine.importance.surrogate import Cumulants, PooledLoss, Surrogate
from ccportfolio.model.columns import sums
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.floors import TINY
from ccportfolio.model.losses import LossModel

# Neighbouring tails are served together, so a few of each kind stand for the rest.
MOST_LEVELS = 4
MOST_THRESHOLDS = 6
MOST_HORIZONS = 3
MOST_SEGMENTS = 24

# A target's importance is its claim on the scenarios. A level at one horizon has 1.
SEGMENTS_IMPORTANCE = 4.0  # for all standalone segments together
LEAST_MAIN_IMPORTANCE = 3.0  # the run's length is set by the main target
ATYPICAL_IMPORTANCE = 0.25  # of the main target's

# A cluster, whose mean loss given z is l, is *atypical* of the main tail if either holds there:
OPPOSED = 0.5  # E[l] is under this share of its usual loss,
CONCENTRATED = 6.0  # or E[l²] is over this multiple of E[l]², so that in effect a sixth of the tail makes its loss

LEAST_PROBABILITY = 1e-25  # a tail below it is out of reach, and gets no scenarios
QUANTILE_TOLERANCE = 0.003  # relative, and finer than the surrogate is
SURELY_BEYOND = 10  # standard deviations and jumps, for the upper end of the search for a quantile
MOST_BISECTIONS = 24


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    """The tail of a loss beyond its quantile at ``level``, or else beyond ``threshold``."""

    surrogate: Surrogate
    loss: PooledLoss
    importance: float
    level: float | None = None
    threshold: float = 0.0


class Tail(NamedTuple):
    """What a pilot sample says of one target. The arrays are 0 if it is out of reach."""

    start: float  # the loss at which it begins
    excess: float  # the usual loss beyond that
    probability: np.ndarray  # [point]: each point's share of the tail's probability
    ideal: np.ndarray  # [point]: the best density, over the model's

    @property
    def reachable(self) -> bool:
        return bool(self.probability.any())


def _evenly(values: Sequence[float], most: int) -> list[float]:
    """Pick a few of the values, evenly by rank, the largest first."""
    ranks = np.linspace(len(values) - 1, 0, min(len(values), most)).round().astype(int)
    return [sorted(values)[rank] for rank in ranks]


def _largest_segments(losses: LossModel, surrogate: Surrogate) -> Iterator[PooledLoss]:
    """Yield the standalone segments with the most expected loss. Each has a share of an obligor's loss, by EAD."""
    portfolio = losses.portfolio
    ranked = []
    for name in portfolio.risk.standalone:
        totals = np.bincount(portfolio.segmentations[name].segment, losses.default_losses[-1])
        ranked += [(-total, name, code) for code, total in enumerate(totals) if total > 0]
    obligors = len(losses.count)
    for _, name, code in sorted(ranked)[:MOST_SEGMENTS]:
        inside = portfolio.segmentations[name].segment == code
        ead_inside = sums(losses.owner, losses.ead * inside, obligors)
        share = ead_inside / np.maximum(sums(losses.owner, losses.ead, obligors), TINY)
        segment = surrogate.pooled(surrogate.events.size * share[surrogate.events.obligor])
        if segment.typical_default:
            yield segment


def targets_of(model: FactorModel, losses: LossModel, more_thresholds: Sequence[float]) -> list[Target]:
    """List the tails. The first is the *main* one: the highest level at the last horizon at which anything is lost."""
    risk = losses.portfolio.risk
    attachments = [tranche.attach * float(losses.ead.sum()) for tranche in risk.tranches if tranche.attach]
    thresholds = _evenly([*risk.thresholds, *attachments, *more_thresholds], MOST_THRESHOLDS)
    capital = losses.portfolio.capital
    levels = sorted({*_evenly(risk.levels, MOST_LEVELS), capital.level}, reverse=True)
    horizons = sorted({*_evenly(losses.horizons, MOST_HORIZONS), capital.horizon}, reverse=True)
    clusters = clusters_of(model, losses)
    by_level: list[Target] = []
    by_threshold: list[Target] = []
    for horizon in horizons:
        surrogate = Surrogate(model, losses, clusters, losses.horizons.index(horizon))
        if not surrogate.book.typical_default:
            continue
        book = Target(surrogate=surrogate, loss=surrogate.book, importance=1.0)
        for level in levels:
            is_capital = (horizon, level) == (capital.horizon, capital.level)
            importance = len(levels) * len(horizons) if is_capital else 1.0  # as much as all the others
            by_level.append(replace(book, level=level, importance=importance))
        by_threshold += [replace(book, threshold=loss - surrogate.events.offset) for loss in thresholds]
        segments = list(_largest_segments(losses, surrogate)) if horizon == losses.horizons[-1] else []
        for segment in segments:
            importance = SEGMENTS_IMPORTANCE / len(segments)
            by_level.append(replace(book, loss=segment, level=levels[0], importance=importance))
    if not by_level:
        return []

    # The main target counts as much as all other levels, and the thresholds together as much as all levels.
    main, *others = by_level
    main = replace(main, importance=max(sum(target.importance for target in others), LEAST_MAIN_IMPORTANCE))
    by_threshold = [replace(each, importance=2 * main.importance / len(by_threshold)) for each in by_threshold]
    return [main, *others, *by_threshold]


def quantile(loss: Cumulants, weight: np.ndarray, level: float, least_rise: float) -> float:
    """Solve Σ weight P(L > x | z) = 1 - level by bisection, for an x at least ``least_rise`` above the lowest mean."""
    lowest = float(loss.mean.min())
    highest = float((loss.mean + SURELY_BEYOND * (np.sqrt(loss.variance) + loss.jump)).max())
    low = max(least_rise, np.finfo(float).eps * (highest - lowest))
    high = max(low, highest - lowest)
    for _ in range(MOST_BISECTIONS):
        middle = np.sqrt(low) * np.sqrt(high)  # the two may be many powers of ten apart
        if weight @ loss.exceedance(lowest + middle) > 1 - level:
            low = middle
        else:
            high = middle
        if high - low < QUANTILE_TOLERANCE * (high - least_rise):
            break
    return float(lowest + low)


def tail_of(target: Target, loss: Cumulants, weight: np.ndarray) -> Tail:
    """Find a target's tail from the cumulants of its loss at weighted points."""
    start = target.threshold
    if target.level is not None:
        # Where VaR is zero the tail is any default at all, which half of a usual one marks.
        one_default = min(target.loss.typical_default, float(np.median(loss.jump)))
        start = quantile(loss, weight, target.level, least_rise=one_default / 2)
    exceedance = loss.exceedance(start)
    total = weight @ exceedance
    if total < LEAST_PROBABILITY:
        return Tail(start, excess=0.0, probability=np.zeros(len(weight)), ideal=np.zeros(len(weight)))

    probability = weight * exceedance / total
    beyond = np.maximum(loss.mean - start, 0)
    excess = float(probability @ (beyond + np.sqrt(loss.variance)))
    mean_square = exceedance  # of f(L) = 1{L > start}
    if target.level is not None:  # ES, unlike VaR, cares how far beyond: f² gains ((L - start) / excess)²
        mean_square = exceedance * (1 + (beyond / excess) ** 2)
    ideal = np.sqrt(mean_square)
    return Tail(start, excess, probability, ideal / (weight @ ideal))


def atypical_tail(main: Tail, cluster_loss: np.ndarray, weight: np.ndarray) -> Tail:
    """Return the part of the main tail in which the atypical clusters lose. ``cluster_loss`` is [cluster, point].

    Their contributions, E[cluster's loss | tail], come from years unlike the rest of the tail, which may be too rare
    to matter to ES. So the main tail is weighted by each one's conditional mean loss, and they count alike.
    """
    in_tail = cluster_loss @ main.probability
    opposed = in_tail < OPPOSED * (cluster_loss @ weight)
    concentrated = cluster_loss**2 @ main.probability > CONCENTRATED * in_tail**2
    atypical = (in_tail > TINY) & (opposed | concentrated)
    if not atypical.any():
        return main._replace(probability=np.zeros(len(weight)), ideal=np.zeros(len(weight)))
    loss = cluster_loss[atypical]
    probability = main.probability * (loss / in_tail[atypical, None]).mean(axis=0)
    ideal = main.ideal * (loss / (loss @ (weight * main.ideal))[:, None]).mean(axis=0)
    return main._replace(probability=probability, ideal=ideal)
