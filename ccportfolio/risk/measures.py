"""EL, SD, VaR, ES and exceedance probabilities of a weighted sample, each with its error and a 95% interval.

docs/validator/errors.md has the same equations, and what each safeguard does for the coverage.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ccportfolio.model.floors import TINY
from ccportfolio.risk.sample import Z_95, Estimate, Sample

_FAR = 1.5  # times as far from the level as the ends of VaR's interval, so about three standard errors
_ROUNDING = 1e-9  # relative; above the rounding of losses and of sums of weights
_SCENARIOS_FOR_CENTRE = 1001  # odd, so that their median is one of the losses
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
        return loss + _ROUNDING * abs(loss) < self.ceiling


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
    least_square = bounds.large.pds @ bounds.large.losses**2 * (1 - _ROUNDING)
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


@dataclass
class _Stratum:
    """Running sums over the scenarios at VaR, or over those beyond it."""

    weights: np.ndarray  # [replicate]: Σ w
    count: int = 0
    squared_weights: float = 0.0  # Σ w²
    largest_weight: float = 0.0

    def add(self, replicates: np.ndarray, weights: np.ndarray) -> None:
        self.weights += np.bincount(replicates, weights, len(self.weights))
        self.count += len(weights)
        self.squared_weights += float(weights @ weights)
        self.largest_weight = max(self.largest_weight, float(weights.max(initial=0.0)))


@dataclass
class _Excess:
    """Running sums over the scenarios beyond VaR, of y = w (L - VaR)."""

    unit: float  # a loss by which y is divided in its powers, so that y⁴ stays in range
    sums: np.ndarray  # [replicate]: Σ y
    second_moment: float = 0.0  # Σ w (L - VaR)²
    squares: float = 0.0  # Σ y²
    fourth_powers: float = 0.0  # Σ y⁴

    def add(self, replicates: np.ndarray, weights: np.ndarray, excess: np.ndarray) -> None:
        y = weights * excess
        y_squared = (y / self.unit) ** 2
        self.sums += np.bincount(replicates, y, len(self.sums))
        self.second_moment += float(y @ excess)
        self.squares += float(y_squared.sum())
        self.fourth_powers += float(y_squared @ y_squared)


class _TailSums(NamedTuple):
    """What one pass gathers from the scenarios with L >= VaR."""

    var: float
    at: _Stratum
    beyond: _Stratum
    excess: _Excess

    @property
    def mean_weight(self) -> float:
        return float(self.at.weights.sum() + self.beyond.weights.sum()) / (self.at.count + self.beyond.count)


class _Ends(NamedTuple):
    """The ends of Woodruff's interval for VaR, and the quantiles at levels that are further out."""

    low: float
    high: float
    far_low: float
    far_high: float


def tails(sample: Sample, levels: Sequence[float], bounds: Bounds) -> list[Tail]:
    """Estimate VaR and ES at each level. The quantiles of all levels are found together, as each search is a pass."""
    sums = [_tail_sums(sample, float(var), bounds) for var in sample.quantiles(levels)]
    end_levels = [_woodruff_levels(sample, level, each, bounds) for level, each in zip(levels, sums, strict=True)]
    centres = np.array(levels)[:, None]
    far_levels = centres + _FAR * (np.array(end_levels) - centres)
    ends = sample.quantiles(np.hstack([end_levels, far_levels]).ravel()).reshape(-1, len(_Ends._fields)).tolist()
    return [
        _tail(sample, level, each, _Ends(*found), bounds) for level, each, found in zip(levels, sums, ends, strict=True)
    ]


def _tail_sums(sample: Sample, var: float, bounds: Bounds) -> _TailSums:
    at = _Stratum(np.zeros(sample.count))
    beyond = _Stratum(np.zeros(sample.count))
    typical_loss = abs(var) + abs(bounds.mean) + bounds.typical_default
    excess = _Excess(unit=typical_loss or 1.0, sums=np.zeros(sample.count))
    for replicates, losses, weights in sample.blocks_from(var):
        is_at = losses == var
        at.add(replicates[is_at], weights[is_at])
        beyond.add(replicates[~is_at], weights[~is_at])
        excess.add(replicates, weights, losses - var)
    return _TailSums(var, at, beyond, excess)


def _probability_beyond(sample: Sample, sums: _TailSums, bounds: Bounds) -> Estimate:
    """Estimate P(L > VaR), with the variance of one more scenario there."""
    if not bounds.can_exceed(sums.var):
        one_more = 0.0
    elif sums.beyond.count:
        one_more = sums.beyond.weights.sum() / sums.beyond.count
    else:
        one_more = sums.mean_weight
    return sample.mean(sums.beyond.weights, unseen=(one_more / sample.total_weight) ** 2)


def _mean_excess(sample: Sample, sums: _TailSums, bounds: Bounds) -> Estimate:
    """Estimate E[(L - VaR)+], with the variance of one more scenario beyond VaR."""
    if not bounds.can_exceed(sums.var):
        one_more = 0.0
    elif sums.beyond.count:
        one_more = sums.excess.unit * np.sqrt(sums.excess.squares / sums.beyond.count)  # the root mean square of y
    else:  # none was seen, so take one that has one default more than those at VaR
        one_more = sums.mean_weight * bounds.typical_default
    return sample.mean(sums.excess.sums, unseen=(one_more / sample.total_weight) ** 2)


def _woodruff_levels(sample: Sample, level: float, sums: _TailSums, bounds: Bounds) -> tuple[float, float]:
    """Return the levels whose quantiles end VaR's interval (Woodruff, 1952).

    The true VaR is lower if P(L >= VaR) came out too high, and higher if P(L > VaR) came out too low.
    """
    one_more = sums.mean_weight / sample.total_weight
    at_least = sample.mean(sums.at.weights + sums.beyond.weights, unseen=one_more**2)
    too_high_by, _ = at_least.reach(sample.t)
    _, too_low_by = _probability_beyond(sample, sums, bounds).reach(sample.t)
    return level - too_high_by, level + too_low_by


def _tail(sample: Sample, level: float, sums: _TailSums, ends: _Ends, bounds: Bounds) -> Tail:
    tail_probability = 1 - level
    at = sample.mean(sums.at.weights)
    beyond = _probability_beyond(sample, sums, bounds)
    atom_share = float(np.clip((tail_probability - beyond.value) / at.value, 0, 1))
    probability = Estimate(tail_probability, beyond.deviations + atom_share * at.deviations)
    excess = _mean_excess(sample, sums, bounds)

    var = _value_at_risk(sums.var, ends, probability)
    es = _expected_shortfall(sample, var, excess, tail_probability, bounds)
    if sample.t * beyond.stderr >= tail_probability:  # the interval of the level reaches 1
        var = _with_no_upper_end(var, bounds)
        es = _with_no_upper_end(es, bounds)

    tail_weight = tail_probability * sample.total_weight
    excess_variance = sums.excess.second_moment / sample.total_weight - excess.value**2
    return Tail(
        level=level,
        var=var,
        es=es,
        beyond=beyond,
        at=at,
        atom_share=atom_share,
        probability=probability,
        atom_scenarios=sums.at.count,
        scenarios=tail_weight / sums.mean_weight,
        weights=_tail_weights(sums, atom_share, tail_weight),
        plain_variance=max(excess_variance, 0.0) / tail_probability**2,
        error_scenarios=sums.excess.squares**2 / max(sums.excess.fourth_powers, TINY),
    )


def _tail_weights(sums: _TailSums, atom_share: float, tail_weight: float) -> TailWeights:
    """A scenario's share of the tail is u = w / tail_weight beyond VaR, and θ times that at VaR."""
    squared_weights = sums.beyond.squared_weights + atom_share**2 * sums.at.squared_weights
    largest_weight = max(sums.beyond.largest_weight, atom_share * sums.at.largest_weight)
    return TailWeights(
        effective_scenarios=tail_weight**2 / max(squared_weights, TINY),
        largest_share=largest_weight / tail_weight,
    )


def _value_at_risk(var: float, ends: _Ends, probability: Estimate) -> Figure:
    """The standard error is the longer side of the interval over 1.96, since VaR may jump one way only."""
    stderr = max(ends.high - var, var - ends.low) / Z_95
    if stderr == 0:  # the interval is one atom, but the next may be too near for VaR to pass as exact
        stderr = max(ends.far_high - var, var - ends.far_low) / (_FAR * Z_95)
    # To first order, VaR moves in proportion to the probability of its tail.
    is_noisy = probability.stderr > _ROUNDING * probability.value
    slope = stderr / probability.stderr if is_noisy else 0.0
    return Figure(Estimate(var, slope * probability.deviations), stderr=stderr, low=ends.low, high=ends.high)


def _expected_shortfall(
    sample: Sample, var: Figure, excess: Estimate, tail_probability: float, bounds: Bounds
) -> Figure:
    """ES = VaR + E[(L - VaR)+] / (1 - level). VaR minimises this formula, so to first order its noise drops out."""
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


def _with_no_upper_end(figure: Figure, bounds: Bounds) -> Figure:
    """Run the interval to the greatest possible loss, or if there is none to twice its end and one default more."""
    high = bounds.ceiling
    if np.isinf(high):
        high = figure.high + abs(figure.high) + bounds.typical_default
    stderr = max(figure.stderr, bounds.typical_default / Z_95)
    return replace(figure, stderr=stderr, high=max(figure.high, high))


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
    if 0 < p < 1 - _ROUNDING and stderr > 0:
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
