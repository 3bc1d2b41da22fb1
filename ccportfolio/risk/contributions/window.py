"""The weights g(L) in an Euler contribution E[X g(L)]: the tail for ES, and a window at VaR for VaR."""

from typing import Any, NamedTuple

import numpy as np

from ccportfolio.jit import inline
from ccportfolio.risk.measures import Tail
from ccportfolio.risk.sample import Sample

_SAME_LOSS = 1e-9  # relative; above the rounding of losses
_WELL_SAMPLED = 100  # scenarios at an atom
_IN_A_BAND = 1000  # scenarios
LUMPY = 0.25  # of the tail's scale. With smaller names, the mean over a window at VaR is as good as that at VaR itself


class Rule(NamedTuple):
    """g for ES is 1 above VaR and ``atom_share`` at it. g for VaR is 1 in the window, and a share at its two ends."""

    below_var: float
    above_var: float
    atom_share: float
    below_window: float
    above_window: float
    low_share: float
    high_share: float
    margin: float  # each cut lies this far from its atom


@inline
def weights_at(rule: Rule, loss: float) -> tuple[float, float]:
    """Return g for ES and for VaR."""
    es = (loss > rule.above_var) * (1 - rule.atom_share) + (loss > rule.below_var) * rule.atom_share
    low, high = loss <= rule.below_window + 2 * rule.margin, loss > rule.above_window - 2 * rule.margin
    share = 1 - low * (1 - rule.low_share) - high * (1 - rule.high_share)
    return es, share * ((rule.below_window < loss) & (loss <= rule.above_window))


array_weights_at: Any = getattr(weights_at, "py_func", weights_at)


class VarWindow(NamedTuple):
    g: Rule
    probability: float  # of the window
    smoothed: bool  # it reaches beyond VaR itself
    lumpy: bool  # so the mean over it may differ from that at VaR
    scale: float  # the loss over which the tail's probability falls by a factor of e
    noise: float  # the relative error of its probability

    @classmethod
    def at(cls, sample: Sample, tail: Tail, largest: float = 0.0) -> "VarWindow":
        """Take the atom at VaR if it is well sampled, else a band of levels that narrows as the run grows.

        Where the ``largest`` loss of a name makes the tail lumpy, the band is about VaR's own confidence interval.
        """
        var, share, room = tail.var.value, 1 - tail.level, min(tail.level, 1 - tail.level)
        half_width = room * np.clip(1.2 * tail.scenarios**-0.2, 0.05, 0.5)
        low, high = sample.quantiles([tail.level - half_width, tail.level + half_width])
        scale = min(tail.es.value - var, (high - low) * share / (2 * half_width) or np.inf)
        if lumpy := bool(largest > LUMPY * scale):
            needed = max(2.5 * tail.probability.stderr, room * max(_IN_A_BAND / 2 / tail.scenarios, 0.04))
            half_width = min(half_width, needed)
            low, high = sample.quantiles([tail.level - half_width, tail.level + half_width])
        if tail.atom_scenarios >= _WELL_SAMPLED or tail.atom_probability >= half_width / 2:
            low = high = var
        return cls._between(sample, tail, float(low), float(high), (-half_width, half_width), lumpy, float(scale))

    def sides(self, sample: Sample, tail: Tail) -> list["VarWindow"]:
        """Return the levels on each side of VaR at which a lumpy tail may truly begin. Other names may make those."""
        half_width = min(2.5 * tail.probability.stderr, tail.level, 0.9 * (1 - tail.level))
        low, high = sample.quantiles([tail.level - half_width, tail.level + half_width]).tolist()
        if not self.lumpy or low == high:
            return []
        spans = (low, tail.var.value, (-half_width, 0.0)), (tail.var.value, high, (0.0, half_width))
        return [self._between(sample, tail, start, end, band, True, self.scale) for start, end, band in spans]

    @classmethod
    def _between(
        cls, sample: Sample, tail: Tail, low: float, high: float, band: tuple[float, float], lumpy: bool, scale: float
    ) -> "VarWindow":
        """``band`` is the levels of the two losses, less that of VaR."""
        var, share = tail.var.value, 1 - tail.level
        ends, margin = [1.0, 1.0], _SAME_LOSS * max(abs(low), abs(high)) + 1e-300
        if lumpy and low < high:  # an atom at an end counts only for its part within the band
            _, at_low, between, at_high, above = sample.cell_weights(np.array([low, high])) / sample.total_weight
            inside = share - band[0] - between - at_high - above, at_high + above - share + band[1]
            ends = np.clip(np.divide(inside, [at_low, at_high]), 1e-9, 1).tolist()
        cuts = low - margin, high + margin
        rule = Rule(var - margin, var + margin, tail.atom_share, *cuts, ends[0], ends[1], margin)
        mass = sample.mean(sample.sums(lambda loss, w: [w * array_weights_at(rule, loss)[1]], low)[0])
        return cls(rule, mass.value, low < high, lumpy, scale, mass.stderr / mass.value)
