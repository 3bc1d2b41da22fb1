"""A coarse, smooth model of the loss given the factors. It only guides the sampling, so its errors bias nothing.

The loss is a sum over *events*: defaults, and falls below a rating. Events with like loadings and PDs form a *pool*.
If pool g has the conditional PD p_g(z), and its events have the losses x, the cumulants of the loss given z are

    mean = Σ_g p_g Σ x,    variance = Σ_g p_g (1 - p_g) Σ x²,    third = Σ_g p_g (1 - p_g) Σ |x|³.

An x may be negative. The fit sees the loss only through `Surrogate.cumulants`, and does not take it to be monotone in
the factors, so a term of another form need only be added there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ccportfolio.copula import student_quantile
from ccportfolio.engine.importance.clusters import Clusters
from ccportfolio.engine.importance.tilt import ConditionalPds
from ccportfolio.engine.sampling import FactorMap
from ccportfolio.model.coarse_events import coarse_events
from ccportfolio.model.columns import add_rows, plain, run_starts, sums
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.floors import TINY
from ccportfolio.model.functions import log_scale_table
from ccportfolio.model.losses import LossModel
from ccportfolio.model.runs import shrunk

# A pool holds one cluster's events in one interval of Φ⁻¹(PD).
GREATEST_PROBIT = 8.0  # PDs beyond Φ(±8) join the outermost pools
NARROWEST_INTERVAL = 0.25  # within it, PDs near 0.1% differ by a factor of about two
USUAL_RANGE = 3.0  # of a book's Φ⁻¹(PD)
MOST_POOLS = 600  # about: the intervals widen to keep to it, since a pilot's time is in proportion

GREATEST_PD = 1 - 1e-15  # its threshold is finite
LOWEST_THRESHOLD = -1e30  # its square is finite
GREATEST_SKEW = 1e6  # of E[x³] / E[x]³, which is infinite for some EADs
SCORE_STEP = 0.05  # for the derivative of W by its normal score


class Cumulants(NamedTuple):
    """Of one loss given z. Each is [point]."""

    mean: np.ndarray
    variance: np.ndarray
    jump: np.ndarray  # third cumulant / variance: the size of the defaults that make the noise

    def exceedance(self, loss: float) -> np.ndarray:
        """Approximate P(L > loss | z), for one huge name as well as for many small ones.

        L is taken to be mean + jump (N - λ), with N Poisson of the mean λ = variance / jump². Then
        P(N ≥ n) is about Φ(±√(2 D)), with the deviance D = n log(n / λ) - n + λ.
        """
        rate = self.variance / self.jump**2
        needed = (loss - self.mean) / self.jump + rate
        count = np.maximum(needed, 1)
        deviance = np.maximum(count * (np.log(count) - np.log(rate)) - count + rate, 0)
        return np.where(needed > 0, ndtr(np.copysign(np.sqrt(2 * deviance), rate - count)), 1.0)


class PooledLoss(NamedTuple):
    """The loss of the book or of a part of it. The arrays are [pool]."""

    first: np.ndarray  # Σ x
    second: np.ndarray  # Σ x²
    third: np.ndarray  # Σ |x|³
    typical_default: float  # Σ PD x² / Σ PD |x|; 0 if nothing can be lost


class Surrogate:
    """At one horizon. Its losses leave out ``events.offset``, which is lost for certain."""

    def __init__(self, model: FactorModel, losses: LossModel, clusters: Clusters, horizon: int) -> None:
        self.events = events = coarse_events(model, losses, horizon)
        self._nu = model.nu
        loadings = clusters.loadings
        self.clusters = len(loadings.sd)
        self._root = model.root

        width = max(NARROWEST_INTERVAL, USUAL_RANGE * self.clusters / MOST_POOLS)
        intervals = int(2 * GREATEST_PROBIT / width) + 1
        probit = np.clip(ndtri(events.pd), -GREATEST_PROBIT, GREATEST_PROBIT)
        interval = ((probit + GREATEST_PROBIT) / width).astype(np.int32)
        cell = clusters.of_class[model.risk_class[events.obligor]] * intervals + interval  # [event]

        count = np.where(events.size != 0, losses.count[events.obligor], 0)
        self._expected_count = events.pd * count  # [event]
        expected_by_cell = sums(cell, self._expected_count, intervals * self.clusters)
        count_by_cell = sums(cell, count, intervals * self.clusters)
        used = expected_by_cell > np.sqrt(TINY)
        pool_of_cell = np.where(used, np.cumsum(used) - 1, used.sum()).astype(np.int32)  # past the last pool for none
        self._pool = pool_of_cell[cell]  # [event]
        self.pd = np.minimum(expected_by_cell[used] / count_by_cell[used], GREATEST_PD)  # [pool]
        self.cluster = np.flatnonzero(used) // intervals  # [pool]
        thresholds = np.maximum(student_quantile(self.pd, model.nu), LOWEST_THRESHOLD)
        self.pools = ConditionalPds(loadings, self.cluster, thresholds)

        downgrades = np.ones(len(events.pd) - len(losses.count))  # their losses are not random
        self.relative_second = shrunk(np.r_[losses.severity.second, downgrades])  # [event]: E[x²] / E[x]²
        self._relative_third = shrunk(np.minimum(np.r_[losses.severity.third, downgrades], GREATEST_SKEW))
        del probit, interval, cell, count  # in a large book, they would add to the peak of memory
        self.book = self.pooled(events.size)

    def pooled(self, size: np.ndarray) -> PooledLoss:
        """Sum up a loss that has these mean sizes by event. Each event counts by its PD over that of its pool."""

        def by_pool(values: np.ndarray) -> np.ndarray:
            return np.asarray(sums(self._pool, values, len(self.pd) + 1)[:-1] / self.pd)

        expected = self._expected_count * size
        gross = np.abs(expected)
        with_companions = np.abs(size) + self.events.companion_loss  # which add to an event's noise
        second = by_pool(gross * with_companions * self.relative_second)
        return PooledLoss(
            first=by_pool(expected),
            second=second,
            third=by_pool(gross * with_companions**2 * self._relative_third),
            typical_default=float(self.pd @ second / max(gross.sum(), TINY)),
        )

    def by_event(self, by_pool: np.ndarray) -> np.ndarray:
        return np.asarray(np.append(by_pool, 0)[self._pool])

    @staticmethod
    def cumulants(pds: np.ndarray, losses: Sequence[PooledLoss]) -> list[Cumulants]:
        """Return each loss's cumulants at the points where the pools have the conditional ``pds`` [pool, point]."""
        bernoulli_variance = pds * (1 - pds)
        means = np.array([loss.first for loss in losses]) @ pds
        variances = np.maximum(np.array([loss.second for loss in losses]) @ bernoulli_variance, TINY)
        thirds = np.array([loss.third for loss in losses]) @ bernoulli_variance
        jumps = np.maximum(thirds / variances, np.sqrt(TINY))
        return [Cumulants(*each) for each in zip(means, variances, jumps, strict=True)]

    def gross_by_cluster(self, pds: np.ndarray) -> np.ndarray:
        """Return Σ p |Σ x| over the pools of each cluster that has any, as [cluster, point]."""
        return np.add.reduceat(np.abs(self.book.first)[:, None] * pds, run_starts(self.cluster))

    def steepest_ascent(self, factor_map: FactorMap, z: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return the unit gradients of Σ_g sizes_g p_g(z), as [point, axis]. ``sizes`` is [point or 1, pool].

        Here p_g = Φ(t_g), with t_g = (threshold_g W - systematic_g) / sd_g.
        """
        probits = self.pools.probits(factor_map.at(z).draws).T
        log_density = np.where(sizes != 0, -(probits**2) / 2, -1 / TINY)
        density = np.exp(log_density - log_density.max(axis=1, keepdims=True))  # φ(t), scaled so as not to underflow
        slope = density * sizes / self.pools.loadings.sd[self.cluster]  # [point, pool]

        log_scale = log_scale_table(self._nu)
        scale_slope = (np.exp(log_scale(z[:, 0] + SCORE_STEP)) - np.exp(log_scale(z[:, 0] - SCORE_STEP))) / 2
        along_scale = scale_slope / SCORE_STEP * (slope @ self.pools.threshold)
        clusters, first_pool = np.unique(self.cluster, return_index=True)
        by_cluster = np.add.reduceat(slope, first_pool, axis=1).T  # [cluster, point]
        by_output = np.zeros((len(factor_map.matrix.left), len(z)))
        by_output[0] = along_scale
        loadings = self.pools.loadings
        for factor, weight in zip(loadings.factor[clusters].T, loadings.weight[clusters].T, strict=True):
            add_rows(plain(-weight[:, None] * by_cluster), plain(1 + factor, np.int64), by_output)
        gradient = factor_map.matrix.pulled_back(by_output.T)
        return np.asarray(gradient / np.maximum(np.linalg.norm(gradient, axis=1, keepdims=True), TINY))

    def riskiest_clusters(self, radius: float) -> np.ndarray:
        """Rank the clusters that can lose by their mean plus two standard deviations, in a bad year of their own."""
        loadings = self.pools.loadings
        terms = zip(loadings.factor.T, loadings.weight.T, strict=True)
        systematic = sum(self._root[:, factor] * weight for factor, weight in terms)  # [axis of z after W, cluster]
        fall = radius * np.linalg.norm(systematic, axis=0)[self.cluster]
        pds = np.maximum(ndtr((ndtri(self.pd) + fall) / self.pools.loadings.sd[self.cluster]), self.pd)
        mean = sums(self.cluster, pds * self.book.first, self.clusters)
        variance = sums(self.cluster, pds * self.book.second, self.clusters)
        ranked = np.argsort(-(mean + 2 * np.sqrt(variance)), kind="stable")
        return ranked[variance[ranked] > 0]
