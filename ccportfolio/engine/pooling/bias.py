"""A bound on what pooling does to VaR and ES.

Where the tail's probability falls like exp(-θ L), an error Δκ_n in the n-th cumulant of the loss given the factors
moves VaR and ES by Δκ_n θⁿ⁻¹ / n!. So the bias is at most about

    Δκ_1 + Δκ_2 θ / 2 + Δκ_3 θ² / 6,

with each Δκ_n taken at the largest that the pool's method allows, as a mean over the tail. 1 / θ is ES less VaR of the
pool alone. The rest of the book only widens the tail, which would lower the bound.
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.engine.pooling.cumulants import is_thick
from ccportfolio.engine.pooling.moments import Moments
from ccportfolio.model.factors import FactorDraws
from ccportfolio.model.floors import TINY
from ccportfolio.model.losses import LossModel

# The bias may be a tenth of the least error that a run can be expected to state. That is the larger of these two.
_LEAST_RELATIVE_ERROR = 2e-4  # of the book's ES
_LONG_RUN = 2**16  # scenarios. The pool's own noise alone gives such a run an error of σ / √this.
_SHARE_OF_ERROR = 0.1

_LARGEST_BOUND = 1 / TINY  # stands for an infinite one, and can be multiplied by 0
_LARGEST_NAME = 0.25  # θ x. Up to here, the cumulants after the third add less than its allowance.


class Allowances(NamedTuple):
    """Relative errors, as means over the tail. tests/engine/test_pooling.py holds the moments to them."""

    # The defaults are those of constant exposures.
    mean: float = 5e-6  # of Σ E[x], from the grid and the quadrature
    second: float = 1e-4  # of Σ E[x²]
    squared_means: float = 1e-3  # of Σ E[x]²
    third: float = 0.35  # of Σ E[x³], for the third cumulant and all later ones

    @classmethod
    def of(cls, losses: LossModel) -> "Allowances":
        spans = losses.spans
        varies = losses.smooth.any() or (spans.since > 0).any() or (spans.until < losses.horizons[-1]).any()
        clips_lgds = losses.lgd_is_stressed and losses.portfolio.steps.lgd.family.any()
        allowances = cls()
        if varies:
            allowances = allowances._replace(squared_means=0.02)
        if clips_lgds:
            allowances = allowances._replace(second=0.02)
        if losses.frye_jacobs:
            allowances = allowances._replace(second=0.05, squared_means=0.02)
        if losses.revalues:
            allowances = allowances._replace(squared_means=0.1)
        return allowances


class Pilot(NamedTuple):
    """Some scenarios from the case's sampling plan. They do not depend on the run's seed."""

    draws: FactorDraws
    weight: np.ndarray  # [scenario]: they add up to 1
    noise: np.ndarray  # [scenario]: a standard normal, which stands for a pool's own risk

    def tail(self, moments: Moments, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each scenario's weight in the tail, as [horizon, scenario], and the tail's scale 1 / θ by horizon."""
        sd = np.sqrt(moments.variance)
        loss = moments.mean + sd * self.noise
        worst_first = np.argsort(-loss, axis=1, kind="stable")
        reached = np.minimum(np.cumsum(self.weight[worst_first], axis=1) / (1 - level), 1)
        in_tail = np.empty(loss.shape)
        np.put_along_axis(in_tail, worst_first, np.diff(reached, axis=1, prepend=0), axis=1)
        var = np.where(in_tail > 0, loss, np.inf).min(axis=1)
        scale = (in_tail * loss).sum(axis=1) - var
        # A tail that holds one scenario has no scale. It is not below that of a normal's with the pool's own σ.
        least_scale = (in_tail * sd).sum(axis=1) / np.sqrt(2 - 2 * np.log1p(-level))
        return in_tail, np.maximum(scale, np.maximum(least_scale, TINY))


class Bias(NamedTuple):
    bound: np.ndarray  # [level, horizon], in the pool's unit. Thin scenarios are exact, and add nothing to it.
    # [horizon]: the bound if no scenario were thin, or the size of the largest name, over what is allowed at any level.
    strain: np.ndarray


def bias_of(
    moments: Moments,
    pilot: Pilot,
    levels: tuple[float, ...],
    allowances: Allowances,
    largest: np.ndarray | float,
    share: np.ndarray | float,
) -> Bias:
    """``moments`` are in the pilot's scenarios. The pool has this ``largest`` name, and this ``share`` of the EL."""
    thick = is_thick(moments)
    bounds = []
    strain = np.zeros(len(moments.mean))
    for level in levels:
        in_tail, scale = pilot.tail(moments, level)
        mean, second, squared_means, third = (
            (in_tail * np.abs(each)).sum(axis=1)
            for each in (moments.mean, moments.second, moments.squared_means, moments.third)
        )
        variance_error = allowances.second * second + allowances.squared_means * squared_means
        with np.errstate(over="ignore"):  # a pool with no spread at all gets an infinite bound
            found = allowances.mean * mean + variance_error / scale / 2 + allowances.third * third / scale / scale / 6
            sd = np.sqrt((in_tail * moments.variance).sum(axis=1))
            least_error = np.maximum(_LEAST_RELATIVE_ERROR * mean / share, sd / np.sqrt(_LONG_RUN))
            of_bound = found / np.maximum(_SHARE_OF_ERROR * least_error, TINY)
            of_size = np.where(second > 0, largest / scale / _LARGEST_NAME, 0)
        bounds.append(np.minimum(found, _LARGEST_BOUND) * (in_tail * thick).sum(axis=1))
        strain = np.maximum(strain, np.maximum(of_bound, of_size))
    return Bias(np.array(bounds), strain)
