"""Conditional PDs at chosen PDs of chosen obligors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ccportfolio.copula import student_quantile
from ccportfolio.engine.case import Case
from ccportfolio.engine.sampling import Drawn
from ccportfolio.model.factors import Loadings
from ccportfolio.model.floors import TINY
from ccportfolio.model.threshold_grid import GridPoints

# A plain sample in which a name is expected to default this often has met the years in which it does.
_WELL_SAMPLED = 10
_LEAST_SEEN = 1e-12  # the least share of a PD that is scaled up to the whole
_BLOCK = 2**16  # conditional PDs in memory at a time; they then stay in the cache
_SCENARIOS_AT_A_TIME = 4096


@dataclass(frozen=True, eq=False)
class ConditionalPds:
    """Points, each a PD with some loadings. In a scenario a point has p = P(u <= PD | F, W), for the copula value u."""

    case: Case
    loadings: Loadings | None  # those of a grid's points; None for those of the book's obligors
    row: np.ndarray  # [point]: of the loadings, or else its obligor
    pd: np.ndarray  # [point]
    threshold: np.ndarray  # [point]: the latent value at that PD
    markup: np.ndarray  # [point]: a factor on p; see `matched_to_sample`

    @classmethod
    def of(cls, case: Case, obligor: np.ndarray, pd: np.ndarray) -> "ConditionalPds":
        return cls(case, None, obligor, pd, threshold=student_quantile(pd, case.model.nu), markup=np.ones(len(pd)))

    @classmethod
    def on_grid(cls, case: Case, points: GridPoints) -> "ConditionalPds":
        return cls(case, points.loadings, points.row, points.pd, points.threshold, markup=np.ones(len(points.pd)))

    def only(self, points: np.ndarray | slice) -> "ConditionalPds":
        columns = self.row, self.pd, self.threshold, self.markup
        return ConditionalPds(self.case, self.loadings, *(column[points] for column in columns))

    def at(self, drawn: Drawn) -> np.ndarray:
        """Return p as [point, scenario], before the markup."""
        if self.loadings:
            return self.loadings.conditional_pds(self.row, self.threshold, drawn.draws)
        return self.case.route.conditional_pds(self.row, self.threshold, drawn)

    def _blocks(self, drawn: Drawn) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield some of the points at a time, with their p."""
        size = max(1, _BLOCK // len(drawn.keys))
        for first in range(0, len(self.pd), size):
            points = slice(first, first + size)
            yield points, self.only(points).at(drawn)

    def weighted_sums(self, drawn: Drawn, values: np.ndarray) -> np.ndarray:
        """Return the sums over scenarios of markup × p × values, as [point, column] from [scenario, column]."""
        out = np.empty((len(self.pd), values.shape[1]))
        for points, pds in self._blocks(drawn):
            out[points] = pds @ values
        return out * self.markup[:, None]

    def sums_over_points(self, drawn: Drawn, weights: np.ndarray) -> np.ndarray:
        """Return Σ weight × p by scenario."""
        total = np.zeros(len(drawn.keys))
        for points, pds in self._blocks(drawn):
            total += weights[points] @ pds
        return total

    def matched_to_sample(self, scenarios: int) -> "ConditionalPds":
        """Under plain sampling, scale the p of safe names so that their mean over the first scenarios is their PD.

        Under a t copula a very safe name defaults mostly in years that plain sampling never meets, and its contribution
        would be far too low in most runs. With n expected defaults, the markup is (PD / mean p) ^ (1 - n / 10).
        """
        expected_defaults = self.pd * scenarios
        safe = np.flatnonzero((expected_defaults < _WELL_SAMPLED) & (self.pd > TINY))
        if self.case.plan.mixture or not self.case.model.conditionally_independent or not safe.size:
            return self
        total = np.zeros(len(safe))
        for first in range(0, scenarios, _SCENARIOS_AT_A_TIME):
            drawn = self.case.sampler.draw(np.arange(first, min(first + _SCENARIOS_AT_A_TIME, scenarios)))
            total += self.only(safe).weighted_sums(drawn, np.ones((len(drawn.keys), 1)))[:, 0]
        seen = np.maximum(total / expected_defaults[safe], _LEAST_SEEN)
        markup = np.ones(len(self.pd))
        markup[safe] = seen ** (expected_defaults[safe] / _WELL_SAMPLED - 1)
        return replace(self, markup=markup)
