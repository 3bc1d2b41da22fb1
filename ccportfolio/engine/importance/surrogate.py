"""A coarse, smooth model of the loss given the factors. It only guides sampling, so its errors bias nothing."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ccportfolio.copula import student_quantile
from ccportfolio.engine.importance.tilt import ConditionalPds
from ccportfolio.engine.sampling import FactorMap
from ccportfolio.model.bands import loss_steps
from ccportfolio.model.columns import plain, sums
from ccportfolio.model.factors import FactorDraws, FactorModel, Loadings
from ccportfolio.model.functions import log_scale_table
from ccportfolio.model.losses import LossModel

MOST_POOLS = 600
MOST_SEGMENTS = 24
MOST_CLUSTERS = 48


@dataclass(frozen=True, eq=False)
class Cumulants:
    """Of one loss, at each of many points."""

    mean: np.ndarray
    variance: np.ndarray
    jump: np.ndarray  # third cumulant over variance: the size of the defaults that make the noise

    def log_exceedance(self, loss: float) -> np.ndarray:
        """Approximate log P(L > loss) by a shifted Poisson, which suits one huge name as well as many small."""
        rate = self.variance / self.jump**2
        needed = (loss - self.mean) / self.jump + rate
        count = np.maximum(needed, 1)
        deviance = np.maximum(count * (np.log(count) - np.log(rate)) - count + rate, 0)
        return np.where(needed > 0, log_ndtr(np.copysign(np.sqrt(2 * deviance), rate - count)), 0.0)


def clusters_of(model: FactorModel, losses: LossModel) -> tuple[np.ndarray, Loadings]:
    """Return each risk class's cluster, and the clusters' mean loadings. Many classes are clustered by k-means."""
    loadings, factors = model.loadings, len(model.root)
    if len(loadings.sd) <= max(factors, MOST_CLUSTERS):
        return np.arange(len(loadings.sd)), loadings._replace(sd=np.maximum(model.conditional_sd, 0.05))
    weight = np.cumsum(sums(model.risk_class[losses.owner], losses.ead, len(loadings.sd)) + 1e-100)
    some = np.searchsorted(weight, (np.arange(2048) + 0.5) / 2048 * weight[-1])
    points, covariance = Loadings(*(column[some] for column in loadings)), model.root.T @ model.root
    dense = points.dense(factors)

    def nearest(classes: Loadings, centres: np.ndarray) -> np.ndarray:
        pull = centres @ covariance
        closeness = sum(w[:, None] * pull.T[f] for f, w in zip(classes.factor.T, classes.weight.T, strict=True))
        return np.asarray((closeness - (pull * centres).sum(axis=1) / 2).argmax(axis=1))

    centres = dense[np.random.default_rng(0).permutation(2048)[:MOST_CLUSTERS]]
    for _ in range(4):
        members = np.eye(len(centres))[nearest(points, centres)].T
        centres = (members @ dense / np.maximum(members.sum(axis=1), 1)[:, None])[members.any(axis=1)]
    sd = np.sqrt(np.maximum(1 - (centres @ covariance * centres).sum(axis=1), 0.05**2))
    parts = (Loadings(*(c[first : first + 2**15] for c in loadings)) for first in range(0, len(weight), 2**15))
    every = plain(np.broadcast_to(np.arange(factors), centres.shape), np.int32)
    return np.concatenate([nearest(part, centres) for part in parts]), Loadings(every, plain(centres), sd)


class Surrogate:
    """Pools of one cluster of loadings and a band of PDs, at one horizon. Its losses leave out the steps' offset.

    A *view* is a loss to be served: the portfolio's, then those of the largest standalone segments.
    """

    def __init__(
        self, model: FactorModel, losses: LossModel, clusters: tuple[np.ndarray, Loadings], index: int, segments: bool
    ) -> None:
        self.steps = steps = loss_steps(model, losses, index)
        loadings, rows, count = clusters[1], len(losses.count), losses.count[steps.obligor]
        band = (np.clip(ndtri(steps.pd), -8, 8) + 8) / max(0.25, 3 * len(loadings.sd) / MOST_POOLS)
        key, slots = clusters[0][model.risk_class[steps.obligor]] * 65 + band.astype(np.int32), 65 * len(loadings.sd)
        self._expected = np.where(steps.size > 0, steps.pd * count, 0)
        expected = np.bincount(key, self._expected, slots)
        used = np.flatnonzero(expected > 1e-250)
        self.pool = np.where(expected > 1e-250, np.cumsum(expected > 1e-250) - 1, len(used))[key]  # by step
        self.pd = np.minimum(expected[used] / np.bincount(key, count * (steps.size > 0), slots)[used], 1 - 1e-15)
        self.second, self._third = (
            np.r_[x, np.ones(len(key) - rows)] for x in (losses.severity.second, losses.severity.third)
        )
        views = [self.power_sums(steps.size)]
        for inside in _largest_segments(losses, index) if segments else ():
            share = sums(losses.owner, losses.ead * inside, rows) / np.maximum(
                sums(losses.owner, losses.ead, rows), 1e-300
            )
            views.append(self.power_sums(steps.size * share[steps.obligor]))
        self.powers = np.stack(views, axis=-1)
        self.cluster, self._nu = used // 65, model.nu
        self.curves = ConditionalPds(loadings, self.cluster, np.maximum(student_quantile(self.pd, model.nu), -1e30))
        self._root = model.root @ loadings.dense(len(model.root)).T  # from z to the clusters' systematic parts

    def power_sums(self, size: np.ndarray) -> np.ndarray:
        """Return, by power and pool, the sum over its obligors of their losses to that power."""
        first = self._expected * size
        second = first * (whole := size + self.steps.along)
        moments = first, second * self.second, second * whole * np.minimum(self._third, 1e6)
        return np.array([sums(self.pool, each, len(self.pd) + 1)[:-1] / self.pd for each in moments])

    @property
    def views(self) -> int:
        return self.powers.shape[-1]

    def expected_loss(self, view: int) -> float:
        return float(self.pd @ self.powers[0, :, view])

    def typical_default(self, view: int) -> float:
        """Return the size of the default in which a typical unit of expected loss arises."""
        return float(self.pd @ self.powers[1, :, view]) / self.expected_loss(view)

    def pds(self, draws: FactorDraws) -> np.ndarray:
        return self.curves.loadings.conditional_pds(*self.curves[1:], draws)

    @staticmethod
    def cumulants(pds: np.ndarray, powers: np.ndarray) -> list[Cumulants]:
        """Return each view's cumulants at the points where the pools have these PDs."""
        spread = np.maximum(pds * (1 - pds), 1e-30)
        mean, variance, third = powers[0].T @ pds, powers[1].T @ spread, powers[2].T @ spread
        variance, third = np.maximum(variance, 1e-100), np.maximum(third, 1e-150)
        return [Cumulants(*each) for each in zip(mean, variance, third / variance, strict=True)]

    def directions(self, factor_map: FactorMap, z: np.ndarray, losses: np.ndarray) -> np.ndarray:
        """Return the unit vectors along which the conditional mean of ``losses`` by pool grows fastest."""
        exponent = np.where(losses > 0, -(self.curves.probits(factor_map.at(z)[0]).T ** 2) / 2, -1e300)
        slope = np.exp(exponent - exponent.max(axis=1, keepdims=True)) * losses / self.curves.loadings.sd[self.cluster]
        by_cluster = np.zeros((self._root.shape[1], len(z)))
        np.add.at(by_cluster, self.cluster, slope.T)
        above, below = (np.exp(log_scale_table(self._nu)(z[:, 0] + step)) for step in (0.05, -0.05))
        gradient = np.c_[(above - below) / 0.1 * (slope @ self.curves.threshold), -(self._root @ by_cluster).T]
        return gradient / np.maximum(np.linalg.norm(gradient, axis=1, keepdims=True), 1e-150)

    def worst_points(self, factor_map: FactorMap, radii: np.ndarray, losses: np.ndarray) -> np.ndarray:
        """Return, on each sphere, a point near the one where the conditional mean of ``losses`` is greatest."""
        z = np.zeros((len(radii), len(self._root) + 1))
        for step in range(8):
            z += (radii[:, None] * self.directions(factor_map, z, losses) - z) / (1 + step / 2)
        return z

    def causes(self, radius: float, count: int) -> np.ndarray:
        """Return the clusters that lose most in a bad year of their own."""
        shift, sd = radius * np.linalg.norm(self._root, axis=0), self.curves.loadings.sd
        p = np.maximum(ndtr((ndtri(self.pd) + shift[self.cluster]) / sd[self.cluster]), self.pd)
        mean, variance = (np.bincount(self.cluster, p * self.powers[n, :, 0], len(sd)) for n in (0, 1))
        loss = mean + 2 * np.sqrt(variance)
        return np.argsort(-loss, kind="stable")[: min(count, np.count_nonzero(loss))]


def _largest_segments(losses: LossModel, index: int) -> Iterator[np.ndarray]:
    """Mark the exposures of each of the standalone segments with the most expected loss."""
    portfolio, ranked = losses.portfolio, []
    for name in portfolio.risk.standalone:
        totals = np.bincount(portfolio.segmentations[name].segment, losses.default_losses[index])
        ranked += [(-total, name, code) for code, total in enumerate(totals) if total > 0]
    for _, name, code in sorted(ranked)[:MOST_SEGMENTS]:
        yield portfolio.segmentations[name].segment == code
