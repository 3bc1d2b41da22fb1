"""EL, SD, VaR, ES and exceedance probabilities of a weighted sample, each with its error and a 95% interval."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ccportfolio.risk.sample import Estimate, Sample


class Bounds(NamedTuple):
    """What is known of a loss without simulating. It sizes the error where the sample says too little."""

    mean: float
    ceiling: float  # no loss is greater; infinite if an EAD is unbounded
    typical_default: float
    greatest_weight: float
    large: tuple[np.ndarray, np.ndarray] = (np.zeros(0), np.zeros(0))  # the largest names' mean losses, and PDs


@dataclass(frozen=True, eq=False)
class Figure:
    estimate: Estimate
    stderr: float
    low: float
    high: float

    @property
    def value(self) -> float:
        return self.estimate.value

    def columns(self, less: float = 0.0) -> dict[str, float]:
        return {
            "value": self.value - less,
            "stderr": self.stderr,
            "ci_low": self.low - less,
            "ci_high": self.high - less,
        }


@dataclass(frozen=True, eq=False)
class Tail:
    """The worst 1 - level of outcomes: all those beyond VaR, and the share ``atom_share`` of those at it."""

    level: float
    var: Figure
    es: Figure
    atom_share: float
    probability: Estimate  # of that set, with VaR and the share held fixed
    atom_probability: float
    atom_scenarios: int
    scenarios: float  # how many scenarios' worth the tail holds
    plain_variance: float  # of ES from one plain scenario


def _figure(estimate: Estimate, sample: Sample, bounds: Bounds) -> Figure:
    below, above = estimate.reach(sample.t)
    high = max(estimate.value, min(estimate.value + above, bounds.ceiling))
    stderr = min(estimate.stderr, bounds.ceiling / 2)  # no spread between 0 and the ceiling is greater
    return Figure(estimate, stderr, max(estimate.value - below, 0.0), high)


def mean_and_sd(sample: Sample, bounds: Bounds) -> tuple[Figure, Figure]:
    centre = float(np.median(sample.first_block[0][:1001]))  # keeps a constant loss exact, and squares accurate
    first, second = sample.sums(lambda loss, w: [w * (loss - centre), w * (loss - centre) ** 2])
    offset, square = sample.mean(first), sample.mean(second)
    sd = np.sqrt(max(square.value - offset.value**2, 0.0))
    if sd > 0:
        mean = Estimate(centre + offset.value, offset.deviations)
        spread = Estimate(sd, (square.deviations - 2 * offset.value * offset.deviations) / (2 * sd))
    else:  # every scenario lost the same, though the next one may not
        jump = bounds.typical_default if centre < bounds.ceiling * (1 - 1e-9) else 0.0
        mean = Estimate(centre, offset.deviations, (jump / sample.size) ** 2)
        spread = Estimate(0.0, offset.deviations, jump**2 / sample.size)
    sizes, pds = bounds.large
    least = np.sqrt(max(pds @ sizes**2 * (1 - 1e-9) - bounds.mean**2, 0.0))  # as E[L²] >= sum(PD size²)
    if least - sd > spread.stderr:  # the run has missed large names
        spread = Estimate(sd, spread.deviations, missed=(least - sd) ** 2)
    return _figure(mean, sample, bounds), _figure(spread, sample, bounds)


class _TailSums(NamedTuple):
    beyond: Estimate
    at: Estimate
    excess: Estimate
    excess_square: float
    at_count: int
    weight: float  # the usual share of one scenario at or beyond VaR


def _variance_of_large_names(sample: Sample, var: float, bounds: Bounds) -> float:
    """Return what names that pass VaR on their own add to the variance of E[(L - VaR)+], seen in this run or not."""
    sizes, pds = bounds.large
    if not (sizes > var).any():
        return 0.0
    if bounds.greatest_weight == 1:
        return float((pds * (1 - np.minimum(pds, 1))) @ np.maximum(sizes - var, 0) ** 2) / sample.size
    # Shifted sampling may serve them well. What it falls short of E[(L - x)+] >= sum(PD (size - x)+) is surely error.
    rungs = np.geomspace(max(var, sizes.max() / 1e6), sizes.max(), 9)[:-1]
    seen = sample.sums(lambda loss, w: [w * np.maximum(loss - x, 0) for x in rungs], rungs[0]).sum(axis=1)
    return float(np.max(np.maximum(sizes - rungs[:, None], 0) @ pds - seen / sample.total_weight, initial=0.0)) ** 2


def _tail_sums(sample: Sample, var: float, bounds: Bounds) -> _TailSums:
    def terms(loss: np.ndarray, w: np.ndarray) -> list[np.ndarray]:
        excess, beyond = w * (loss - var), loss > var
        return [w * beyond, w * ~beyond, excess, excess * (loss - var), excess**2, beyond, ~beyond]

    beyond, at, excess, *totals = sample.sums(terms, var)
    square, weighted_square, beyond_count, at_count = (float(total.sum()) for total in totals)
    weight = float(beyond.sum() + at.sum()) / (beyond_count + at_count) / sample.total_weight
    if var >= bounds.ceiling * (1 - 1e-9):
        unseen_share = unseen_excess = 0.0
    elif beyond_count:
        unseen_share = (beyond.sum() / beyond_count / sample.total_weight) ** 2
        unseen_excess = weighted_square / beyond_count / sample.total_weight**2
    else:
        unseen_share, unseen_excess = weight**2, (weight * bounds.typical_default) ** 2
    mean_excess = sample.mean(excess, unseen_excess)
    missed = max(_variance_of_large_names(sample, var, bounds) - mean_excess.stderr**2, 0.0)
    return _TailSums(
        sample.mean(beyond, unseen_share),
        sample.mean(at),
        replace(mean_excess, missed=missed),
        square / sample.total_weight,
        int(at_count),
        weight,
    )


def _tail(sample: Sample, level: float, var: float, sums: _TailSums, ends: np.ndarray, bounds: Bounds) -> Tail:
    beyond, at, excess, share = sums.beyond, sums.at, sums.excess, 1 - level
    low, high = float(ends[0]), float(ends[1])
    var_stderr = (high - low) / (2 * sample.t)
    if sample.t * beyond.stderr >= share:  # the sample sets no upper end
        var_stderr = max(var_stderr, bounds.typical_default / (2 * sample.t))
        high = max(high, bounds.ceiling if np.isfinite(bounds.ceiling) else 2 * high + bounds.typical_default)
    atom_share = float(np.clip((share - beyond.value) / at.value, 0, 1))
    probability = Estimate(share, beyond.deviations + atom_share * at.deviations)
    # To first order VaR moves with the probability of its tail, and the interval's width gives the slope.
    slope = var_stderr / probability.stderr if probability.stderr > 1e-9 * share else 0.0
    shortfall = Estimate(
        var + excess.value / share, excess.deviations / share, excess.unseen / share**2, excess.missed / share**2
    )
    es, scenarios = _figure(shortfall, sample, bounds), share / sums.weight
    if scenarios < 10:  # ES is then little more than VaR, whose error it shares
        es = Figure(shortfall, max(es.stderr, var_stderr), min(es.low, low), max(es.high, high))
    return Tail(
        level=level,
        var=Figure(Estimate(var, slope * probability.deviations), var_stderr, low, high),
        es=es,
        atom_share=atom_share,
        probability=probability,
        atom_probability=at.value,
        atom_scenarios=sums.at_count,
        scenarios=scenarios,
        plain_variance=max(sums.excess_square - excess.value**2, 0.0) / share**2,
    )


def tails(sample: Sample, levels: Sequence[float], bounds: Bounds) -> list[Tail]:
    """Estimate VaR and ES = VaR + E[(L - VaR)+] / (1 - level) at each level.

    VaR's interval is Woodruff's: the quantiles at the ends of the interval for its own tail probability.
    """
    values = [float(value) for value in sample.quantiles(levels)]
    sums = [_tail_sums(sample, var, bounds) for var in values]
    end_levels = []
    for level, part in zip(levels, sums, strict=True):
        at_least = Estimate(0.0, part.beyond.deviations + part.at.deviations, part.weight**2)
        end_levels += [level - at_least.reach(sample.t)[0], level + part.beyond.reach(sample.t)[1]]
    ends = sample.quantiles(end_levels).reshape(-1, 2)
    return [_tail(sample, *each, bounds) for each in zip(levels, values, sums, ends, strict=True)]


def probability_figure(sample: Sample, weight_beyond: np.ndarray, loss: float, bounds: Bounds) -> Figure:
    """Estimate P(L > loss), with Wilson's interval for the number of plain scenarios that would be as precise."""
    estimate = sample.mean(weight_beyond)
    p = min(estimate.value, 1.0)
    if loss >= bounds.ceiling * (1 - 1e-12) and p == 0:
        return Figure(estimate, 0.0, 0.0, 0.0)
    stderr, size = estimate.stderr, sample.size / bounds.greatest_weight
    if 0 < p < 1 - 1e-12 and stderr > 0:
        size = p * (1 - p) / stderr**2
    else:
        stderr = min(1 / size, 0.5)
    pull = sample.t**2 / size
    centre, reach = (p + pull / 2) / (1 + pull), np.sqrt(pull * p * (1 - p) + pull**2 / 4) / (1 + pull)
    low, high = min(max(centre - reach, 0.0), p), max(min(centre + reach, 1.0), p)
    return Figure(Estimate(p, estimate.deviations), stderr, low, high)


def exceedance(sample: Sample, threshold: float, bounds: Bounds) -> Figure:
    beyond = sample.sums(lambda loss, w: [w * (loss > threshold)], threshold)[0]
    return probability_figure(sample, beyond, threshold, bounds)


def effective_size(sample: Sample) -> float:
    return sample.total_weight**2 / float(sample.sums(lambda _, w: [w * w]).sum())
