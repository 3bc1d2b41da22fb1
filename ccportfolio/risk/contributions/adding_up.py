"""Making the exposures' estimates add up to the book's figure."""

from typing import NamedTuple

import numpy as np

from ccportfolio.model.floors import TINY
from ccportfolio.model.losses import LossModel

_CERTAIN = 1 - 1e-12  # an expected loss of this share of the greatest differs from it only by rounding
# Each estimate gains so small a trace of its expected loss that it counts only where all the others are 0 or capped.
_TRACE = 1e-30


class Limits(NamedTuple):
    """What is known of each exposure's loss without simulating, for all its holders."""

    expected: np.ndarray  # [exposure]
    greatest: np.ndarray  # [exposure]; may be infinite
    certain: np.ndarray  # [exposure]: it always loses its greatest
    can_gain: bool  # some loss may be negative

    @classmethod
    def of(cls, losses: LossModel, index: int) -> "Limits":
        least, greatest = losses.limits(index)
        greatest = greatest * losses.holders
        expected = losses.expected[index]
        is_lost_already = (losses.curves.in_default & (losses.severity.second == 1))[losses.owner]
        if losses.cover:  # a protector may yet fail
            is_lost_already[losses.cover.claims.exposure] = False
        greatest = losses.bundles.on_leads(np.where(is_lost_already, expected, greatest))
        expected = losses.bundles.on_leads(expected)
        certain = expected >= np.where(greatest > 0, _CERTAIN * greatest, greatest)
        return cls(expected, greatest, certain, can_gain=bool((least < 0).any()))


class AddedUp(NamedTuple):
    """c_i = k a_i + s_i (T - k Σ a), for the estimates a and the total T, both without the certain losses."""

    contributions: np.ndarray  # [exposure]: c, or its certain loss
    gap_shares: np.ndarray  # [exposure]: s_i = |a_i| / Σ |a|
    scale: float  # k = T / Σ a, which leaves no gap; or 1 where exposures can gain, since Σ a may then be near 0


def added_up(total: float, estimates: np.ndarray, limits: Limits) -> AddedUp:
    """Return contributions that add up to ``total``. Without gains, each is between 0 and its greatest loss."""
    uncertain = ~limits.certain
    rest = total - limits.greatest.sum(where=limits.certain)
    # A large book's arrays are dear to make, so they are changed in place.
    gap_shares = np.abs(estimates) if limits.can_gain else np.maximum(estimates, 0)
    gap_shares *= uncertain
    sum_of_sizes = gap_shares.sum()
    trace = np.abs(limits.expected)
    trace *= uncertain
    trace /= max(trace.sum(), TINY)
    trace *= _TRACE * sum_of_sizes or 1.0
    gap_shares += trace
    del trace
    gap_shares /= max(gap_shares.sum(), TINY)
    if limits.can_gain:
        estimates = estimates * uncertain
        contributions = estimates + gap_shares * (rest - estimates.sum())
        return AddedUp(np.where(limits.certain, limits.greatest, contributions), gap_shares, scale=1.0)
    scale = max(rest, 0.0) / sum_of_sizes if sum_of_sizes > 0 else 1.0
    return AddedUp(_capped(total, gap_shares, limits), gap_shares, scale)


def _capped(total: float, shares: np.ndarray, limits: Limits) -> np.ndarray:
    """Share out the total. What an exposure cannot lose goes to the others, in their proportions."""
    full = limits.certain.copy()
    contributions = np.empty(len(shares))
    while True:
        left = max(total - limits.greatest.sum(where=full), 0.0)
        np.multiply(shares, ~full, out=contributions)
        contributions /= max(contributions.sum(), TINY)
        contributions *= left
        np.copyto(contributions, limits.greatest, where=full)
        too_much = contributions > limits.greatest
        if not too_much.any():
            break
        full |= too_much
    found = contributions.sum()  # it differs from the total only by the rounding of stored losses
    contributions *= total / found if found else 1.0
    return contributions
