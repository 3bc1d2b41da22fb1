"""Berkowitz's test (2001) of yearly default counts, as Frerichs and Löffler (2003) apply it to credit models.

If the model is right, the scores z = Φ⁻¹(percentile) of the years are standard normal. The likelihood ratio against any
other normal distribution is T (m - 1 - log s²), for T years whose scores have the mean square m and the variance s².
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

SIZE = 0.1  # the test rejects this share of the histories of a true model
_HISTORIES = 20_000  # simulated under the model, for the p-value
_LEAST_VARIANCE = 1e-6  # all years may have the same score, as when none has a default


class Outcome(NamedTuple):
    percentiles: np.ndarray  # by year
    mean: float  # of the scores
    sd: float
    statistic: float
    critical_value: float
    p_value: float


def likelihood_ratio(scores: np.ndarray) -> np.ndarray:
    """The years are along the first axis."""
    variance = np.maximum(scores.var(axis=0), _LEAST_VARIANCE)
    return np.asarray(len(scores) * ((scores**2).mean(axis=0) - 1 - np.log(variance)))


class BerkowitzTest:
    """Counts have atoms, and years are few, so the ratio is not χ². Its distribution is simulated instead."""

    def __init__(self, simulated: np.ndarray, rng: np.random.Generator) -> None:
        """``simulated`` is [year, scenario]: the model's numbers of defaults."""
        self._sorted = np.sort(simulated, axis=1)
        years, scenarios = simulated.shape
        histories = np.take_along_axis(self._sorted, rng.integers(scenarios, size=(years, _HISTORIES)), axis=1)
        self._ratios = np.sort(likelihood_ratio(ndtri(self.percentiles(histories))))

    def percentiles(self, defaults: np.ndarray) -> np.ndarray:
        """Return P(D < d) + P(D = d) / 2 for counts with a row a year. The count itself joins the scenarios."""
        doubled_ranks = [
            np.searchsorted(year, count) + np.searchsorted(year, count, side="right")
            for year, count in zip(self._sorted, defaults, strict=True)
        ]
        return np.asarray((np.array(doubled_ranks) + 1) / (2 * (self._sorted.shape[1] + 1)))

    def p_values(self, defaults: np.ndarray) -> np.ndarray:
        """Return the share of the model's histories with as great a ratio, for counts with a row a year."""
        ratio = likelihood_ratio(ndtri(self.percentiles(defaults)))
        as_great = len(self._ratios) - np.searchsorted(self._ratios, ratio - 1e-9)  # a tie may differ by rounding
        return np.asarray((as_great + 1) / (len(self._ratios) + 1))

    def outcome(self, defaults: np.ndarray) -> Outcome:
        percentiles = self.percentiles(defaults)
        scores = ndtri(percentiles)
        return Outcome(
            percentiles=percentiles,
            mean=float(scores.mean()),
            sd=float(scores.std()),
            statistic=float(likelihood_ratio(scores)),
            critical_value=float(np.quantile(self._ratios, 1 - SIZE)),
            p_value=float(self.p_values(defaults)),
        )
