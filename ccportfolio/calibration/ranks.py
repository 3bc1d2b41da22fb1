"""A panel as ranks, and their t scores."""

import numpy as np

from ccportfolio.copula import pseudo_observations, student_logpdf, student_quantile


class Ranks:
    """Twice the rank of each value in its series (ties share their mean), with a row a series and 0 for a gap.

    Series of one length share their few possible ranks, so a change of nu costs one look-up a value.
    """

    def __init__(self, doubled: np.ndarray) -> None:
        self.doubled, self.seen = doubled, doubled > 0
        self.lengths = self.seen.sum(axis=1)
        lengths, group = np.unique(self.lengths, return_inverse=True)
        self._levels = np.concatenate([np.r_[0.5, np.arange(1, 2 * n + 1) / (2 * n + 2)] for n in lengths])
        starts = np.cumsum(2 * lengths + 1) - (2 * lengths + 1)
        self._index = doubled + starts[group, None]
        self._uses = np.bincount(self._index.ravel(), minlength=len(self._levels))
        self._uses[starts] = 0

    @classmethod
    def of(cls, values: np.ndarray) -> "Ranks":
        """Rank a panel that has a row an observation, and NaN for a gap."""
        u = pseudo_observations(values).T
        return cls(np.rint(np.nan_to_num(u) * 2 * (np.isfinite(u).sum(axis=1, keepdims=True) + 1)).astype(np.intp))

    def without(self, days: np.ndarray) -> "Ranks":
        """Rank afresh, with these observations left out."""
        old = np.delete(self.doubled, days, axis=1)
        new = np.empty_like(old)
        for before, after in zip(old, new, strict=True):
            ties = np.bincount(before)
            ties[0] = 0
            doubled = 2 * ties.cumsum() - ties + 1
            doubled[0] = 0
            doubled.take(before, out=after, mode="clip")
        return Ranks(new)

    def uniforms(self) -> np.ndarray:
        """Return rank / (length + 1), with 0.5 for a gap."""
        return self._levels.take(self._index)

    def scores(self, nu: float) -> tuple[np.ndarray, float]:
        """Return the t quantiles of the uniforms, with 0 for a gap, and the sum of their univariate log densities."""
        quantiles = student_quantile(self._levels, nu)
        return quantiles.take(self._index), float(self._uses @ student_logpdf(quantiles, nu))


def radial_weights(distance: np.ndarray, dimension: np.ndarray, nu: float) -> np.ndarray:
    """Return (nu + N) / (nu + squared distance): how much an observation counts in the t likelihood's equations."""
    return np.asarray((1 + dimension / nu) / (1 + distance / nu))
