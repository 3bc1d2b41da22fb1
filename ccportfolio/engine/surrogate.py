"""A coarse, smooth model of the loss given the common normals. It only guides sampling, so its errors bias nothing."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ccportfolio.copula import student_quantile
from ccportfolio.engine.dependence import Dependence
from ccportfolio.engine.functions import log_scale_table
from ccportfolio.model import Portfolio
from ccportfolio.model.expected import expected_losses
from ccportfolio.model.marginals import cumulative_pds, marginals_of

MOST_GROUPS = 600
MOST_SEGMENTS = 24


@dataclass(frozen=True, eq=False)
class Cumulants:
    """Of one loss, at each of many points."""

    mean: np.ndarray
    variance: np.ndarray
    jump: np.ndarray  # third cumulant over variance: the size of the defaults that make the noise

    def log_exceedance(self, loss: float) -> np.ndarray:
        """Approximate log P(L > loss) by a shifted Poisson law, which suits one huge name as well as many small."""
        rate = self.variance / self.jump**2
        needed = (loss - self.mean) / self.jump + rate
        count = np.maximum(needed, 1)
        deviance = np.maximum(count * (np.log(count) - np.log(rate)) - count + rate, 0)
        return np.where(needed > 0, log_ndtr(np.copysign(np.sqrt(2 * deviance), rate - count)), 0.0)


class Surrogate:
    """Groups of one sector and a band of PDs, at one horizon.

    A *view* is a loss to be served: the portfolio's, then those of the largest standalone segments.
    """

    def __init__(self, portfolio: Portfolio, dependence: Dependence, horizon: float, segments: bool) -> None:
        obligors, owner = portfolio.obligors, portfolio.exposures.obligor
        pds = cumulative_pds(marginals_of(portfolio), len(obligors), horizon)
        losses = expected_losses(portfolio, horizon)
        defaults = pds * obligors.count
        band = (np.clip(ndtri(pds), -8, 8) + 8) / max(0.25, 3 * len(portfolio.sectors) / MOST_GROUPS)
        # A large name is a sector of its own, whose variable leaves it next to no further noise.
        names, sectors, size = dependence.names, len(dependence.sd), dependence.normals - 1
        sector, self.root = obligors.sector.astype(np.int32), np.zeros((size, size))
        self.root[:sectors] = dependence.root[:, np.r_[np.arange(sectors), sector[names]]]
        self.root[sectors:, sectors:] = np.diag(dependence.sd[sector[names]])
        sector[names] = self.names = np.arange(sectors, size)
        group, slots = sector * 65 + band.astype(np.int32), 65 * size
        expected = np.bincount(group, defaults, slots)
        used = np.flatnonzero(expected > 1e-250)
        pd = np.minimum(expected[used] / np.bincount(group, obligors.count, slots)[used], 1 - 1e-15)

        def power_sums(exposure_losses: np.ndarray) -> np.ndarray:
            size = np.bincount(owner, exposure_losses, len(obligors)) / np.maximum(defaults, 1e-250)
            return np.array([np.bincount(group, defaults * size**n, slots)[used] / pd for n in (1, 2, 3)])

        views = [power_sums(losses), *map(power_sums, _largest_segments(portfolio, losses) if segments else ())]
        self.powers = np.stack(views, axis=-1)  # [power, group, view]: the sum of its obligors' losses to that power
        self.pd, self.sector = pd, used // 65
        self.threshold = np.maximum(student_quantile(pd, dependence.nu), -1e30)
        self.sd = np.maximum(np.r_[dependence.own_sd, np.zeros(len(names))], 0.05)[self.sector]
        table = log_scale_table(dependence.nu)
        self._scores, self._log_scale = table.start + np.arange(len(table.values)) / table.per_unit, table.values

    @property
    def views(self) -> int:
        return self.powers.shape[-1]

    def expected_loss(self, view: int) -> float:
        return float(self.pd @ self.powers[0, :, view])

    def typical_default(self, view: int) -> float:
        """Return the size of the default in which a typical unit of expected loss arises."""
        return float(self.pd @ self.powers[1, :, view]) / self.expected_loss(view)

    def _scale(self, scores: np.ndarray) -> np.ndarray:
        return np.exp(np.interp(scores, self._scores, self._log_scale))[:, None]

    def _probits(self, z: np.ndarray) -> np.ndarray:
        return (self._scale(z[:, 0]) * self.threshold - (z[:, 1:] @ self.root)[:, self.sector]) / self.sd

    def cumulants(self, z: np.ndarray) -> list[Cumulants]:
        """Return each view's cumulants at the rows of z."""
        p = ndtr(self._probits(z))
        spread = np.maximum(p * (1 - p), 1e-30)
        mean, variance, third = p @ self.powers[0], spread @ self.powers[1], spread @ self.powers[2]
        variance, third = np.maximum(variance, 1e-100), np.maximum(third, 1e-150)
        return [Cumulants(mean[:, v], variance[:, v], third[:, v] / variance[:, v]) for v in range(self.views)]

    def directions(self, z: np.ndarray, losses: np.ndarray) -> np.ndarray:
        """Return the unit vectors along which the conditional mean of ``losses`` by group grows fastest."""
        exponent = np.where(losses > 0, -(self._probits(z) ** 2) / 2, -1e300)
        slope = np.exp(exponent - exponent.max(axis=1, keepdims=True)) * losses / self.sd
        by_sector = np.zeros((len(self.root), len(z)))
        np.add.at(by_sector, self.sector, slope.T)
        scale_slope = (self._scale(z[:, 0] + 0.05) - self._scale(z[:, 0] - 0.05)) / 0.1
        gradient = np.c_[scale_slope * (slope @ self.threshold)[:, None], -(self.root @ by_sector).T]
        return gradient / np.maximum(np.linalg.norm(gradient, axis=1, keepdims=True), 1e-150)

    def worst_points(self, radii: np.ndarray, losses: np.ndarray) -> np.ndarray:
        """Return, on each sphere, a point near the one where the conditional mean of ``losses`` is greatest."""
        z = np.zeros((len(radii), len(self.root) + 1))
        for step in range(8):
            z += (radii[:, None] * self.directions(z, losses) - z) / (1 + step / 2)
        return z

    def causes(self, radius: float, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the large names and the sectors that lose most in a bad year of their own, and the radii of those."""
        p = ndtr((ndtri(self.pd) + radius * np.linalg.norm(self.root, axis=0)[self.sector]) / self.sd)
        p = np.maximum(p, self.pd)
        mean, variance = (np.bincount(self.sector, p * self.powers[n, :, 0], len(self.root)) for n in (0, 1))
        loss = mean + 2 * np.sqrt(variance)
        names = np.intersect1d(self.names, np.flatnonzero(loss))
        loss[self.names] = 0
        sectors = np.argsort(-loss, kind="stable")[: min(count, np.count_nonzero(loss))]
        to_default = 0.3 - ndtri(self.pd[np.searchsorted(self.sector, names)])
        return np.r_[names, sectors], np.r_[np.clip(to_default, radius, 8), np.full(len(sectors), radius)]


def _largest_segments(portfolio: Portfolio, losses: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the exposures' losses inside each of the standalone segments with the most expected loss."""
    ranked = []
    for name in portfolio.risk.standalone:
        totals = np.bincount(portfolio.segmentations[name].segment, losses)
        ranked += [(-total, name, code) for code, total in enumerate(totals) if total > 0]
    for _, name, code in sorted(ranked)[:MOST_SEGMENTS]:
        yield losses * (portfolio.segmentations[name].segment == code)
