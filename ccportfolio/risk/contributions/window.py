"""The functions g(L) of an Euler contribution E[X g(L)] / E[g(L)]: the tail for ES, and a window around VaR for VaR."""

from typing import Any, NamedTuple

import numpy as np

from ccportfolio.jit import inline
from ccportfolio.model.floors import TINY
from ccportfolio.risk.measures import Tail
from ccportfolio.risk.sample import Sample

# Losses that differ by less than this share are one atom. It is above the rounding of stored losses.
_SAME_LOSS = 1e-9
# With this many scenarios at exactly VaR, the window is VaR alone.
_SCENARIOS_FOR_AN_ATOM = 100

# Otherwise it holds the levels α ± h. As in kernel regression, h falls as the fifth root of the tail's n scenarios:
# h = 1.2 n^(-1/5) (1 - α), kept between 5% and 50% of 1 - α.
_BANDWIDTH = 1.2
_NARROWEST = 0.05
_WIDEST = 0.5

# A tail is lumpy if one name can lose this share of its scale. Contributions then change quickly with the loss, so h
# is cut to VaR's own uncertainty, as long as that leaves enough scenarios.
LUMPY = 0.25
_LUMPY_STDERRS = 2.5  # of the tail's probability
_LUMPY_SCENARIOS = 1000
_LUMPY_NARROWEST = 0.04

# A side window reaches this many standard errors of the level from α. An atom that begins 2 errors away then fills
# half of it, so a contribution's jump to that atom counts as 2 errors.
_SIDE_STDERRS = 4.0
_WIDEST_SIDE = 0.9  # of 1 - α, so that the side ends short of the greatest loss


class Rule(NamedTuple):
    """Both g's as step functions. Each step lies just beside its atom, so that rounding cannot move a loss across it.

    For ES, g is 1 above VaR and ``atom_share`` at it. For VaR, g is 1 in the window, and a share at each of its ends.
    """

    below_var: float
    above_var: float
    atom_share: float
    below_window: float
    above_window: float
    low_share: float
    high_share: float
    margin: float  # the distance from each step to its atom


@inline
def weights_at(rule: Rule, loss: float) -> tuple[float, float]:
    """Return g for ES and for VaR. It has no branch, so it serves arrays too."""
    beyond_var = loss > rule.above_var
    at_or_beyond_var = loss > rule.below_var
    for_es = beyond_var * (1 - rule.atom_share) + at_or_beyond_var * rule.atom_share

    in_window = (rule.below_window < loss) & (loss <= rule.above_window)
    at_low_end = loss <= rule.below_window + 2 * rule.margin
    at_high_end = loss > rule.above_window - 2 * rule.margin
    for_var = in_window * (1 - at_low_end * (1 - rule.low_share) - at_high_end * (1 - rule.high_share))
    return for_es, for_var


array_weights_at: Any = getattr(weights_at, "py_func", weights_at)


class VarWindow(NamedTuple):
    """The losses over which E[X | L = VaR] is averaged."""

    g: Rule
    probability: float  # E[g(L)], for VaR
    smoothed: bool  # it holds other losses than VaR itself
    lumpy: bool  # so the mean over it may differ from that at VaR
    scale: float  # the loss over which the tail's probability falls by a factor of e
    noise: float  # the relative error of `probability`

    @classmethod
    def at(cls, sample: Sample, tail: Tail, largest: float = 0.0) -> "VarWindow":
        """Choose the window of a tail, in which no name loses more than ``largest``."""
        level = tail.level
        room = min(level, 1 - level)
        half_width = room * float(np.clip(_BANDWIDTH * tail.scenarios**-0.2, _NARROWEST, _WIDEST))
        low, high = sample.quantiles([level - half_width, level + half_width]).tolist()

        # In an exponential tail, both the mean excess and the slope of the quantile in log(1 - α) are the scale.
        mean_excess = tail.es.value - tail.var.value
        slope = (1 - level) * (high - low) / (2 * half_width)
        scale = min(mean_excess, slope) if slope > 0 else mean_excess

        lumpy = bool(largest > LUMPY * scale)
        if lumpy:
            for_enough_scenarios = room * max(_LUMPY_SCENARIOS / 2 / tail.scenarios, _LUMPY_NARROWEST)
            half_width = min(half_width, max(_LUMPY_STDERRS * tail.probability.stderr, for_enough_scenarios))
            low, high = sample.quantiles([level - half_width, level + half_width]).tolist()
        if tail.atom_scenarios >= _SCENARIOS_FOR_AN_ATOM or tail.atom_probability >= half_width / 2:
            low = high = tail.var.value
        levels = level - half_width, level + half_width
        return cls._between(sample, tail, (low, high), levels, lumpy=lumpy, scale=scale)

    def sides(self, sample: Sample, tail: Tail) -> list["VarWindow"]:
        """Return windows on the levels just below α and just above it, where the true VaR of a lumpy tail may lie."""
        level = tail.level
        var = tail.var.value
        width = min(_SIDE_STDERRS * tail.probability.stderr, level, _WIDEST_SIDE * (1 - level))
        low, high = sample.quantiles([level - width, level + width]).tolist()
        if not self.lumpy or low == high:
            return []
        return [
            self._between(sample, tail, (low, var), (level - width, level), lumpy=True, scale=self.scale),
            self._between(sample, tail, (var, high), (level, level + width), lumpy=True, scale=self.scale),
        ]

    @classmethod
    def _between(
        cls,
        sample: Sample,
        tail: Tail,
        losses: tuple[float, float],
        levels: tuple[float, float],
        *,
        lumpy: bool,
        scale: float,
    ) -> "VarWindow":
        """Make the window between two losses, which are the quantiles at two levels."""
        low, high = losses
        margin = _SAME_LOSS * max(abs(low), abs(high)) + TINY
        low_share = high_share = 1.0
        if lumpy and low < high:
            low_share, high_share = _end_shares(sample, losses, levels)
        rule = Rule(
            below_var=tail.var.value - margin,
            above_var=tail.var.value + margin,
            atom_share=tail.atom_share,
            below_window=low - margin,
            above_window=high + margin,
            low_share=low_share,
            high_share=high_share,
            margin=margin,
        )
        by_replicate = sample.sums(lambda loss, weight: [weight * array_weights_at(rule, loss)[1]], low)[0]
        probability = sample.mean(by_replicate)
        return cls(
            g=rule,
            probability=probability.value,
            smoothed=low < high,
            lumpy=lumpy,
            scale=scale,
            noise=probability.stderr / probability.value,
        )


def _end_shares(sample: Sample, losses: tuple[float, float], levels: tuple[float, float]) -> tuple[float, float]:
    """Return the share of the atom at each of two losses that lies between two levels."""
    _, at_low, between, at_high, above = sample.cell_weights(np.array(losses)) / sample.total_weight
    low_inside = (1 - levels[0]) - (between + at_high + above)
    high_inside = (at_high + above) - (1 - levels[1])
    least = _SAME_LOSS  # so that the window is never empty
    return float(np.clip(low_inside / at_low, least, 1)), float(np.clip(high_inside / at_high, least, 1))
