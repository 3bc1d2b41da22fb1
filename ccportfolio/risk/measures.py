"""EL, SD, VaR, ES and exceedance probabilities of a weighted sample, each with its error and a 95% interval.

docs/validator/errors.md has the same equations, and what each safeguard does for the coverage.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ccportfolio.model.floors import TINY
from ccportfolio.risk.sample import Z_95, Estimate, Sample

_SAME_LOSS = 1e-9  # relative; above the rounding of losses
_SCENARIOS_FOR_CENTRE = 1001  # odd, so that their median is one of the losses
# With fewer scenarios in its tail, ES is little more than VaR, and is given VaR's error.
_LEAST_SCENARIOS_FOR_ES = 10
# Where the lower bound on E[(L - x)+] is tried, as shares of the way from VaR to the largest name's loss.
_TRIAL_POINTS = np.append(0, np.geomspace(1e-4, 0.5, 9))


class LargeNames(NamedTuple):
    """The defaults of single names that cost most."""

    losses: np.ndarray  # [name]: x_i, its mean loss on default
    pds: np.ndarray  # [name]: its PD, times the row's count


_NO_NAMES = LargeNames(np.zeros(0), np.zeros(0))


class Bounds(NamedTuple):
    """What is known of a loss without simulating. It sizes the error where the sample says too little."""

    mean: float
    ceiling: float  # no loss is greater; infinite if an EAD is unbounded
    typical_default: float  # the mean loss of one default
    greatest_weight: float  # that any scenario can have; 1 without importance sampling
    large: LargeNames = _NO_NAMES
    floor: float = 0.0  # no loss is smaller; negative where the book can gain

    def without_names(self) -> "Bounds":
        """Return the bounds of the same book made infinitely granular."""
        return self._replace(typical_default=0.0, large=_NO_NAMES)

    def can_exceed(self, loss: float) -> bool:
        return loss + _SAME_LOSS * abs(loss) < self.ceiling


@dataclass(frozen=True, eq=False)
class Figure:
    """An estimate as it is reported: with its standard error and its 95% interval."""

    estimate: Estimate
    stderr: float
    low: float
    high: float

    @classmethod
    def exact(cls, value: float) -> "Figure":
        return cls(Estimate(value, np.zeros(1)), stderr=0.0, low=value, high=value)

    @property
    def value(self) -> float:
        return self.estimate.value

    @property
    def symmetric_stderr(self) -> float:
        """The error for a table that gives no interval: the least for which ± 1.96 errors hold the interval."""
        return max(self.high - self.value, self.value - self.low) / Z_95

    def less(self, other: "Figure") -> "Figure":
        """Subtract a figure whose error, if it has one, is small and independent of this one's."""
        return Figure(
            replace(self.estimate, value=self.value - other.value),
            stderr=float(np.hypot(self.stderr, other.stderr)),
            low=self.low - other.high,
            high=self.high - other.low,
        )

    def columns(self) -> dict[str, float]:
        return {"value": self.value, "stderr": self.stderr, "ci_low": self.low, "ci_high": self.high}


def figure_of(estimate: Estimate, t: float, floor: float, ceiling: float) -> Figure:
    """Give an estimate its interval, cut to the range in which the true value must lie."""
    below, above = estimate.reach(t)
    value = estimate.value
    return Figure(
        estimate,
        stderr=min(estimate.stderr, (ceiling - floor) / 2),  # nothing in that range has a greater SD
        low=min(value, max(value - below, floor)),
        high=max(value, min(value + above, ceiling)),
    )


# EL and SD


def mean_and_sd(sample: Sample, bounds: Bounds) -> tuple[Figure, Figure]:
    """With m1 and m2 the means of L - c and (L - c)², EL = c + m1 and SD = √(m2 - m1²).

    By the delta method, the deviations of SD are (d(m2) - 2 m1 d(m1)) / (2 SD). The centre c is a typical loss, which
    keeps the squares accurate and a constant loss exact.
    """
    centre = float(np.median(sample.first_block[0][:_SCENARIOS_FOR_CENTRE]))

    def moments(losses: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
        centred = losses - centre
        weighted = weights * centred
        return [weighted, weighted * centred]

    m1, m2 = (sample.mean(sums) for sums in sample.sums(moments))
    variance = m2.value - m1.value**2
    if variance > 0:
        root = float(np.sqrt(variance))
        el = Estimate(centre + m1.value, m1.deviations)
        sd = Estimate(root, (m2.deviations - 2 * m1.value * m1.deviations) / (2 * root))
    else:  # Every scenario lost the same. The errors are what one more would do, if it had one more default.
        default = bounds.typical_default if bounds.can_exceed(centre) else 0.0
        el = Estimate(centre, m1.deviations, unseen=(default / sample.size) ** 2)
        sd = Estimate(0.0, m1.deviations, unseen=default**2 / sample.size)

    shortfall = _least_sd(bounds) - sd.value
    if shortfall > sd.stderr:
        sd = Estimate(sd.value, sd.deviations, missed=shortfall**2)
    return (
        figure_of(el, sample.t, bounds.floor, bounds.ceiling),
        figure_of(sd, sample.t, 0.0, bounds.ceiling - bounds.floor),
    )


def _least_sd(bounds: Bounds) -> float:
    """Return the bound that follows from E[L²] >= Σ PD_i x_i². That holds where no exposure can gain."""
    if bounds.floor < 0:
        return 0.0
    least_square = bounds.large.pds @ bounds.large.losses**2 * (1 - _SAME_LOSS)
    return float(np.sqrt(max(least_square - bounds.mean**2, 0.0)))


# VaR and ES


class TailWeights(NamedTuple):
    """How evenly a tail's probability is spread over its scenarios, whose shares u of it add up to 1."""

    effective_scenarios: float  # 1 / Σ u² (Kish)
    largest_share: float  # max u


@dataclass(frozen=True, eq=False)
class Tail:
    """The worst 1 - level of outcomes: all those beyond VaR, and the share ``atom_share`` of those at it."""

    level: float
    var: Figure
    es: Figure
    beyond: Estimate  # P(L > VaR), with VaR held fixed
    at: Estimate  # P(L = VaR), likewise
    atom_share: float  # θ = (1 - level - P(L > VaR)) / P(L = VaR)
    probability: Estimate  # P(L > VaR) + θ P(L = VaR), with θ held fixed too. Its value is 1 - level
    atom_scenarios: int  # with L = VaR
    scenarios: float  # 1 - level, over the mean probability of a scenario with L >= VaR
    weights: TailWeights
    plain_variance: float  # of ES from one scenario of plain sampling: Var[(L - VaR)+] / (1 - level)²
    error_scenarios: float  # how many scenarios in effect make the variance of ES: (Σ y²)² / Σ y⁴, y = w (L - VaR)+

    @property
    def atom_probability(self) -> float:
        return self.at.value


class _Scenarios:
    """Sums over a set of scenarios, of their probabilities p = w / Σ w."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._weights = np.zeros(sample.count)  # [replicate]: Σ w
        self.count = 0
        self.sum_of_squares = 0.0
        self.largest = 0.0

    def add(self, replicates: np.ndarray, weights: np.ndarray) -> None:
        probabilities = weights / self._sample.total_weight
        self._weights += np.bincount(replicates, weights, self._sample.count)
        self.count += len(weights)
        self.sum_of_squares += float(probabilities @ probabilities)
        self.largest = max(self.largest, float(probabilities.max(initial=0.0)))

    @property
    def probability(self) -> Estimate:
        return self._sample.mean(self._weights)


class _TailSums:
    """What one pass gathers from the scenarios with L >= VaR. Each adds y = p (L - VaR) to the mean excess."""

    def __init__(self, sample: Sample, var: float, bounds: Bounds) -> None:
        self.var = var
        self.at = _Scenarios(sample)
        self.beyond = _Scenarios(sample)
        self.excess_square = 0.0  # E[(L - VaR)+²]
        excess_sums = np.zeros(sample.count)  # [replicate]: Σ w (L - VaR)+
        unit = abs(var) + abs(bounds.mean) + bounds.typical_default or 1.0  # of y, so that y⁴ stays in range
        squares = 0.0  # Σ y²
        fourth_powers = 0.0  # Σ y⁴
        for replicates, losses, weights in sample.blocks_from(var):
            is_beyond = losses > var
            self.at.add(replicates[~is_beyond], weights[~is_beyond])
            self.beyond.add(replicates[is_beyond], weights[is_beyond])
            excess = losses - var
            weighted = weights * excess
            excess_sums += np.bincount(replicates, weighted, sample.count)
            self.excess_square += float(weighted @ excess) / sample.total_weight
            y_squared = (weighted / sample.total_weight / unit) ** 2
            squares += float(y_squared.sum())
            fourth_powers += float(y_squared @ y_squared)

        self.excess = sample.mean(excess_sums)  # E[(L - VaR)+]
        self.error_scenarios = squares**2 / fourth_powers if fourth_powers else 0.0
        self.p_at = self.at.probability
        self.p_beyond = self.beyond.probability
        # The mean probability of a scenario with L >= VaR.
        self.one_scenario = (self.p_at.value + self.p_beyond.value) / (self.at.count + self.beyond.count)

        # What one more scenario beyond VaR would add to the variances. Where none was seen, it has one more default.
        if not bounds.can_exceed(var):
            return
        if self.beyond.count:
            one_probability = self.p_beyond.value / self.beyond.count
            one_excess = unit * np.sqrt(squares / self.beyond.count)
        else:
            one_probability = self.one_scenario
            one_excess = self.one_scenario * bounds.typical_default
        self.p_beyond = replace(self.p_beyond, unseen=one_probability**2)
        self.excess = replace(self.excess, unseen=one_excess**2)


def tails(sample: Sample, levels: Sequence[float], bounds: Bounds) -> list[Tail]:
    """Estimate VaR and ES at each level. The quantiles of all levels are found together, as each search is a pass."""
    sums = [_TailSums(sample, float(var), bounds) for var in sample.quantiles(levels)]
    end_levels = [_woodruff_levels(level, each, sample.t) for level, each in zip(levels, sums, strict=True)]
    ends = sample.quantiles(np.ravel(end_levels)).reshape(-1, 2).tolist()  # [level, low or high]
    return [
        _tail(sample, level, each, low=low, high=high, bounds=bounds)
        for level, each, (low, high) in zip(levels, sums, ends, strict=True)
    ]


def _woodruff_levels(level: float, sums: _TailSums, t: float) -> tuple[float, float]:
    """Return the levels whose quantiles end VaR's interval (Woodruff, 1952).

    The true VaR is lower if P(L >= VaR) came out too high, and higher if P(L > VaR) came out too low.
    """
    at_least = Estimate(
        sums.p_beyond.value + sums.p_at.value,
        sums.p_beyond.deviations + sums.p_at.deviations,
        unseen=sums.one_scenario**2,
    )
    too_high_by, _ = at_least.reach(t)
    _, too_low_by = sums.p_beyond.reach(t)
    return level - too_high_by, level + too_low_by


def _tail(sample: Sample, level: float, sums: _TailSums, low: float, high: float, bounds: Bounds) -> Tail:
    """``low`` and ``high`` are the ends of Woodruff's interval."""
    tail_probability = 1 - level
    atom_share = float(np.clip((tail_probability - sums.p_beyond.value) / sums.p_at.value, 0, 1))
    probability = Estimate(tail_probability, sums.p_beyond.deviations + atom_share * sums.p_at.deviations)
    scenarios = tail_probability / sums.one_scenario
    var = _value_at_risk(sample, sums, probability, low=low, high=high, bounds=bounds)
    es = _expected_shortfall(sample, sums, tail_probability, var, bounds)
    if scenarios < _LEAST_SCENARIOS_FOR_ES:
        es = Figure(
            es.estimate, stderr=max(es.stderr, var.stderr), low=min(es.low, var.low), high=max(es.high, var.high)
        )
    sum_of_squares = sums.beyond.sum_of_squares + atom_share**2 * sums.at.sum_of_squares
    largest = max(sums.beyond.largest, atom_share * sums.at.largest)
    return Tail(
        level=level,
        var=var,
        es=es,
        beyond=sums.p_beyond,
        at=sums.p_at,
        atom_share=atom_share,
        probability=probability,
        atom_scenarios=sums.at.count,
        scenarios=scenarios,
        weights=TailWeights(
            effective_scenarios=tail_probability**2 / max(sum_of_squares, TINY),
            largest_share=largest / tail_probability,
        ),
        plain_variance=max(sums.excess_square - sums.excess.value**2, 0.0) / tail_probability**2,
        error_scenarios=sums.error_scenarios,
    )


def _value_at_risk(
    sample: Sample, sums: _TailSums, probability: Estimate, low: float, high: float, bounds: Bounds
) -> Figure:
    """The standard error is the longer side of the interval over 1.96, since VaR may jump one way only."""
    stderr = max(high - sums.var, sums.var - low) / Z_95
    if sample.t * sums.p_beyond.stderr >= probability.value:  # the sample sets no upper end
        stderr = max(stderr, bounds.typical_default / Z_95)
        high = max(high, bounds.ceiling) if np.isfinite(bounds.ceiling) else high + abs(high) + bounds.typical_default
    # To first order, VaR moves in proportion to the probability of its tail.
    is_noisy = probability.stderr > _SAME_LOSS * probability.value
    slope = stderr / probability.stderr if is_noisy else 0.0
    return Figure(Estimate(sums.var, slope * probability.deviations), stderr=stderr, low=low, high=high)


def _expected_shortfall(
    sample: Sample, sums: _TailSums, tail_probability: float, var: Figure, bounds: Bounds
) -> Figure:
    """ES = VaR + E[(L - VaR)+] / (1 - level). VaR minimises this formula, so to first order its noise drops out."""
    excess = sums.excess
    variance = excess.stderr**2
    unseen = excess.unseen
    if var.low < var.value:  # the noise is that of the excess over the true VaR, which may be this low
        (sums_over_low,) = sample.sums(lambda losses, weights: [weights * (losses - var.low)], least=var.low)
        unseen += max(sample.mean(sums_over_low).stderr ** 2 - variance, 0.0)
    missed = max(_variance_from_large_names(sample, var.value, bounds) - variance, 0.0)
    es = Estimate(
        var.value + excess.value / tail_probability,
        excess.deviations / tail_probability,
        unseen=unseen / tail_probability**2,
        missed=missed / tail_probability**2,
    )
    return figure_of(es, sample.t, bounds.floor, bounds.ceiling)


def _variance_from_large_names(sample: Sample, var: float, bounds: Bounds) -> float:
    """Return the least squared error of E[(L - VaR)+] that follows from names whose default alone passes VaR."""
    losses = bounds.large.losses + bounds.floor  # the book's loss is at least this when the name defaults
    pds = bounds.large.pds
    if not (losses > var).any():
        return 0.0
    if bounds.greatest_weight == 1:  # plain sampling: Σ PD_i (1 - PD_i) (x_i - VaR)+² / n
        default_variances = pds * (1 - np.minimum(pds, 1))
        return float(default_variances @ np.maximum(losses - var, 0) ** 2) / sample.size

    # Importance sampling may serve them well. But E[(L - x)+] >= Σ PD_i (x_i - x)+, so any shortfall is surely error.
    points = var + (losses.max() - var) * _TRIAL_POINTS
    least = np.maximum(losses - points[:, None], 0) @ pds  # [point]
    sums = sample.sums(lambda loss, weights: [weights * np.maximum(loss - x, 0) for x in points], least=var)
    simulated = sums.sum(axis=1) / sample.total_weight  # [point]
    return float(np.max(least - simulated, initial=0.0)) ** 2


# Exceedances and tranches


def probability_figure(sample: Sample, weight_beyond: np.ndarray, loss: float, bounds: Bounds) -> Figure:
    """Estimate p = P(L > loss) from the weight beyond that loss by replicate.

    The interval is Wilson's, for the n = p (1 - p) / s² plain scenarios that would be as precise. With k = t² / n it is

        (p + k / 2 ± √(k p (1 - p) + k² / 4)) / (1 + k).
    """
    estimate = sample.mean(weight_beyond)
    p = min(estimate.value, 1.0)
    if p == 0 and not bounds.can_exceed(loss):
        return Figure(estimate, stderr=0.0, low=0.0, high=0.0)
    stderr = estimate.stderr
    if 0 < p < 1 - _SAME_LOSS and stderr > 0:
        plain_scenarios = p * (1 - p) / stderr**2
    else:  # All scenarios fell on one side. The error is one more on the other, with the greatest weight.
        plain_scenarios = sample.size / bounds.greatest_weight
        stderr = min(1 / plain_scenarios, 0.5)
    k = sample.t**2 / plain_scenarios
    centre = (p + k / 2) / (1 + k)
    half_width = float(np.sqrt(k * p * (1 - p) + k**2 / 4)) / (1 + k)
    return Figure(
        Estimate(p, estimate.deviations),
        stderr=stderr,
        low=min(max(centre - half_width, 0.0), p),
        high=max(min(centre + half_width, 1.0), p),
    )


def exceedance(sample: Sample, threshold: float, bounds: Bounds) -> Figure:
    (weight_beyond,) = sample.sums(lambda losses, weights: [weights * (losses > threshold)], least=threshold)
    return probability_figure(sample, weight_beyond, threshold, bounds)


def layer_loss(sample: Sample, attach: float, detach: float, bounds: Bounds) -> Figure:
    """Estimate a tranche's expected loss as a share of its size: E[min((L - attach)+ / (detach - attach), 1)]."""

    def terms(losses: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
        lost = np.minimum((losses - attach) / (detach - attach), 1)
        return [weights * lost, np.ones(len(losses))]

    lost, hits = sample.sums(terms, least=attach)
    if lost.any():
        one_more = lost.sum() / hits.sum()
    elif bounds.can_exceed(attach):  # no scenario touched the tranche, and the next may wipe it out
        one_more = bounds.greatest_weight
    else:
        one_more = 0.0
    estimate = sample.mean(lost, unseen=(one_more / sample.total_weight) ** 2)
    return figure_of(estimate, sample.t, floor=0.0, ceiling=1.0)


def effective_size(sample: Sample) -> float:
    """Return Kish's effective number of scenarios, (Σ w)² / Σ w²."""
    return sample.total_weight**2 / float(sample.sums(lambda _, weights: [weights * weights]).sum())
