"""The moments of an obligor's loss, given the factors, as sums of terms: an amount times a conditional PD.

Let p(t) be the conditional PD by time t, and x(t) the loss on a default then. Over an interval of time,

    E[x(τ)ⁿ; a < τ <= b] = ∫ E[x(t)ⁿ] dp(t).

Where x is constant that is xⁿ p(b) - xⁿ p(a). Where it amortises or is discounted, Lobatto's quadrature gives the
integral from p at five times. An end rating is the same, with the probabilities at its two borders for p(a) and p(b).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ccportfolio.model.columns import add_rows, offsets, plain, spans
from ccportfolio.model.distributions import Distributions
from ccportfolio.model.floors import TINY
from ccportfolio.model.losses import LossModel
from ccportfolio.model.profiles import LossSpans
from ccportfolio.model.threshold_grid import scores_of

_TERMS_AT_ONCE = 2**16  # keeps a block's arrays in the cache
_MOST_OBLIGORS_AT_ONCE = 2**12  # so that an obligor's number and a time can share a float, to 1e-12 of the horizon
_JUST_INSIDE = 1e-9  # of an interval's length: the balance is read this far from its ends, at which it may jump
# Of an interval's end to its start. p(t) is like a power of t, so this bounds its bending. An exposure's first
# interval, which starts at 0, is cut once more in this ratio.
_LONGEST_RATIO = 8.0
_SMALL_SHIFT = 1e-3  # of an LGD, for a finite difference


class Terms(NamedTuple):
    """Each term adds amounts × p(PD) to the moments of one of a block's obligors."""

    obligor: np.ndarray  # [term]: its index in the block
    horizon: np.ndarray  # [term]
    score: np.ndarray  # [term]: Φ⁻¹(PD)
    amounts: np.ndarray  # [term, moment]: for E[x], E[x²] and E[x³], or for the first alone


class _Rule(NamedTuple):
    """A quadrature of ∫ x dp over [0, 1]: it is (x at the points) @ matrix @ (p at the points)."""

    points: np.ndarray
    matrix: np.ndarray

    @classmethod
    def lobatto(cls, points: list[float], weights: list[float]) -> "_Rule":
        """Each weight times the derivative, at its point, of the polynomial through p's values."""
        powers = np.vander(points, increasing=True)
        derivatives = np.zeros(powers.shape)
        derivatives[:, 1:] = powers[:, :-1] * np.arange(1, len(points))
        return cls(np.array(points), np.array(weights)[:, None] * (derivatives @ np.linalg.inv(powers)))


_TWO_POINTS = _Rule.lobatto([0.0, 1.0], [1 / 2, 1 / 2])  # exact for a constant loss
_FIVE_POINTS = _Rule.lobatto(
    [0.0, (1 - np.sqrt(3 / 7)) / 2, 1 / 2, (1 + np.sqrt(3 / 7)) / 2, 1.0], [1 / 20, 49 / 180, 16 / 45, 49 / 180, 1 / 20]
)


class _Intervals(NamedTuple):
    """Each obligor's default times, cut wherever one of its exposures changes. An entry is a span in an interval."""

    obligor: np.ndarray  # [interval]: its index in the block
    period: np.ndarray  # [interval]: the first horizon that includes it
    time: np.ndarray  # [interval, point of the rule]
    pd: np.ndarray  # [interval, point of the rule]
    interval: np.ndarray  # [entry]
    span: np.ndarray  # [entry]: among the block's

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum values[entry, point] over the entries of each interval."""
        if len(self.interval) == len(self.obligor) and (np.diff(self.interval) > 0).all():
            return values
        totals = np.zeros(self.time.shape)
        add_rows(plain(values), self.interval, totals)
        return totals


class _Randomness(NamedTuple):
    """The spread of EAD × LGD, by span. An obligor's exposures may share their LGD's draw, and then the SDs add up."""

    own_variance: np.ndarray
    shared_sd: np.ndarray
    third_cumulant: np.ndarray  # added up as though nothing were shared


def _central_moments(column: Distributions) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance and the third central moment."""
    mean = column.mean()
    variance = np.maximum(column.moment(2) - mean**2, 0)
    third = column.moment(3) - 3 * mean * variance - mean**3
    is_random = column.family != 0
    return variance * is_random, third * is_random


class Block:
    """Some obligors, few enough for the cache. Amounts are for one obligor of a row, in multiples of ``unit``."""

    def __init__(self, source: "TermSource", obligors: np.ndarray) -> None:
        self.obligors = obligors
        self._source = source
        self._losses = losses = source.losses
        first = source.first_span[obligors]
        self._owner, rows = spans(first, source.first_span[obligors + 1] - first)
        self.spans: LossSpans = losses.spans.of_rows(rows)
        self.span_obligor = obligors[self._owner]
        self._intervals = self._cut()

    def _cut(self) -> _Intervals:
        source = self._source
        horizons = np.array(self._losses.horizons)

        # One float sorts the times by obligor: each obligor's begin at an origin of its own.
        spacing = 2 * horizons[-1]
        origin = np.arange(len(self.obligors)) * spacing
        since = origin[self._owner] + np.maximum(self.spans.since, 0)
        until = origin[self._owner] + self.spans.until
        cuts = [(origin[:, None] + source.cuts).ravel(), since, until]
        if source.rule is _FIVE_POINTS:
            early = origin[self._owner] + np.minimum(self.spans.until, source.cuts[0]) / _LONGEST_RATIO
            cuts.append(early[self.spans.since <= 0])
        ends = np.unique(np.concatenate(cuts))
        first = np.searchsorted(ends, since)
        span, start = spans(first, np.maximum(np.searchsorted(ends, until) - first, 0))

        in_force = np.zeros(len(ends), bool)
        in_force[start] = True
        used = np.flatnonzero(in_force)
        obligor = (ends[used + 1] / spacing).astype(np.int32)
        begin = ends[used] - origin[obligor]
        end = ends[used + 1] - origin[obligor]

        # The rule's points are spaced in the cube root of time, in which p is smooth at 0 too.
        root = np.cbrt(begin)[:, None] + (np.cbrt(end) - np.cbrt(begin))[:, None] * source.rule.points
        time = root * root * root
        pd = self._losses.curves.marginals.pds(np.repeat(self.obligors[obligor], time.shape[1]), time.ravel())
        margin = _JUST_INSIDE * (end - begin + horizons[-1])
        time[:, 0] += margin
        time[:, -1] -= margin
        return _Intervals(
            obligor=obligor,
            period=np.searchsorted(horizons[:-1], (begin + end) / 2).astype(np.int32),
            time=time,
            pd=pd.reshape(time.shape),
            interval=(np.cumsum(in_force) - 1)[start],
            span=span,
        )

    def _shares(self, discounted: bool) -> np.ndarray:
        """Return [entry, point]: the share of its EAD that the exposure owes, discounted if asked."""
        intervals = self._intervals
        profiles = self._losses.profiles if discounted else self._losses.profiles.undiscounted()
        time = intervals.time[intervals.interval]
        exposure = np.repeat(self.spans.exposure[intervals.span], time.shape[1])
        shares = np.ones(time.shape)
        profiles.apply(exposure, time.reshape(-1), shares.reshape(-1))
        return shares

    def valuations(self) -> Iterator["Valuation"]:
        """Yield one valuation of defaults for all horizons; or, under migration, one for each."""
        intervals = self._intervals
        discounted = self._shares(discounted=True)
        migration = self._losses.migration
        if migration is None:
            yield Valuation(horizon=intervals.period, share=discounted, premium=None)
            return
        undiscounted = self._shares(discounted=False)
        exposure = self.spans.exposure[intervals.span]
        for index in range(len(self._losses.horizons)):
            by_then = (intervals.period[intervals.interval] <= index)[:, None]
            settled = migration.settled[index, exposure, None]
            share = np.where(settled, undiscounted * migration.default_weight[index, exposure, None], discounted)
            premium = migration.premium[index, exposure, None] / self._source.unit
            yield Valuation(
                horizon=np.full(len(intervals.period), index, np.int32),
                share=share * by_then,
                premium=np.broadcast_to(premium * by_then, share.shape),
            )

    def _randomness(self, lgd_stretch: np.ndarray | float) -> _Randomness | None:
        portfolio = self._losses.portfolio
        eads = portfolio.steps.ead[self.spans.step]
        lgds = portfolio.steps.lgd[self.spans.step]
        if not (eads.family.any() or lgds.family.any()):
            return None
        if self._losses.lgd_is_stressed:  # the stress is taken for a straight line, of its mean slope
            multiplier = portfolio.exposures.lgd_multiplier[self.spans.exposure]
            addition = portfolio.exposures.lgd_add[self.spans.exposure]
            unclipped = (lgds.clipped_mean(multiplier, addition + _SMALL_SHIFT) - self.spans.lgd) / _SMALL_SHIFT
            lgd_stretch = lgd_stretch * multiplier * unclipped
        ead_stretch = portfolio.exposures.ead_multiplier[self.spans.exposure] / self._source.unit

        ead = eads.mean() * ead_stretch
        lgd = self.spans.lgd
        ead_variance, ead_third = (m * ead_stretch**n for n, m in enumerate(_central_moments(eads), 2))
        lgd_variance, lgd_third = (m * lgd_stretch**n for n, m in enumerate(_central_moments(lgds), 2))

        # The cumulants of a product of two independent variables.
        from_lgd = ead**2 * lgd_variance
        from_ead = ead_variance * (lgd**2 + lgd_variance)
        third = (
            ead**3 * lgd_third
            + ead_third * (lgd**3 + 3 * lgd * lgd_variance + lgd_third)
            + 3 * ead * ead_variance * (2 * lgd * lgd_variance + lgd_third)
        )
        shared = portfolio.steps.lgd_shared[self.spans.step]
        return _Randomness(from_ead + from_lgd * ~shared, np.sqrt(from_lgd) * shared, third)

    def _terms(self, obligor: np.ndarray, horizon: np.ndarray, pd: np.ndarray, losses: list[np.ndarray]) -> Terms:
        """Apply the quadrature to each of the losses, which are [interval, point], as the PDs are."""
        points = pd.shape[1]
        amounts = np.empty((pd.size, len(losses)))
        for moment, loss in enumerate(losses):
            amounts[:, moment] = ((loss @ self._source.rule.matrix) * (pd > 0)).ravel()
        return Terms(np.repeat(obligor, points), np.repeat(horizon, points), scores_of(pd).ravel(), amounts)

    def default_terms(self, valuation: "Valuation", lgd_stretch: np.ndarray | float = 1.0) -> Terms:
        """Return three moments, for LGDs that do not depend on the factors. ``lgd_stretch`` scales their spread."""
        intervals = self._intervals
        share = valuation.share
        mean = (self.spans.mean / self._source.unit)[intervals.span, None] * share
        mean = intervals.total(mean if valuation.premium is None else mean + valuation.premium)
        second = mean * mean
        third = second * mean
        if randomness := self._randomness(lgd_stretch):
            own_variance, shared_sd, third_cumulant = (each[intervals.span, None] for each in randomness)
            variance = intervals.total(own_variance * share**2) + intervals.total(shared_sd * share) ** 2
            second += variance
            third += 3 * mean * variance + intervals.total(third_cumulant * share**2 * share)
        return self._terms(intervals.obligor, valuation.horizon, intervals.pd, [mean, second, third])

    def frye_jacobs_terms(self, valuation: "Valuation") -> Iterator[Terms]:
        """Yield the mean under Frye-Jacobs, ∫ EAD(t) dp(PD(t) × LGD), and that of any premium, which has no LGD."""
        intervals = self._intervals
        lgd = self.spans.lgd[intervals.span, None]
        ead = self.spans.mean[intervals.span, None] / self._source.unit / np.maximum(lgd, TINY)
        entry = intervals.interval
        yield self._terms(
            intervals.obligor[entry], valuation.horizon[entry], intervals.pd[entry] * lgd, [ead * valuation.share]
        )
        if valuation.premium is not None:
            yield self._terms(intervals.obligor, valuation.horizon, intervals.pd, [intervals.total(valuation.premium)])

    def rating_terms(self, gains: bool = True) -> Terms:
        """Return three moments of the loss from changes of rating: all of it, or with the gains taken as 0."""
        migration = self._losses.migration
        assert migration
        first = self._source.first_exposure[self.obligors]
        owner, exposure = spans(first, self._source.first_exposure[self.obligors + 1] - first)
        horizons, _, ratings = migration.losses.shape
        loss = np.zeros((len(self.obligors), horizons * ratings))
        add_rows(plain(migration.losses[:, exposure].swapaxes(0, 1).reshape(len(exposure), loss.shape[1])), owner, loss)
        loss = loss.reshape(-1, horizons, ratings) / self._source.unit
        loss = loss if gains else np.maximum(loss, 0)

        # Each border carries the loss just below it, less that just above. A default is counted elsewhere.
        jumps = [np.diff(power, prepend=0, append=0) for power in (loss, loss**2, loss**2 * loss)]
        pd = migration.cuts[:, self.obligors].swapaxes(0, 1)
        obligor, horizon, _ = np.indices(pd.shape, np.int32).reshape(3, -1)
        amounts = np.stack(jumps, axis=-1) * (pd > 0)[..., None]
        return Terms(obligor, horizon, scores_of(pd).ravel(), amounts.reshape(-1, 3))


class Valuation(NamedTuple):
    """A default loses premium + share × EAD × LGD."""

    horizon: np.ndarray  # [interval]: the one that this is for; without migration, the first of those that it is for
    share: np.ndarray  # [entry, point]
    premium: np.ndarray | None  # [entry, point]


class TermSource:
    """What the blocks of one loss model share."""

    def __init__(self, losses: LossModel, unit: float) -> None:
        self.losses = losses
        self.unit = unit
        self.first_span = offsets(losses.owner[losses.spans.exposure], len(losses.count))  # [obligor + 1]
        self.first_exposure = offsets(losses.owner, len(losses.count))  # [obligor + 1]
        self.rule = _FIVE_POINTS if losses.smooth.any() else _TWO_POINTS
        self.cuts = _smooth_cuts(losses) if losses.smooth.any() else np.array(losses.horizons, float)

    def split(self, obligors: np.ndarray) -> list[np.ndarray]:
        """Split these rows of the obligor table into blocks of about equal work."""
        span_count = self.first_span[obligors + 1] - self.first_span[obligors]
        terms = np.cumsum((len(self.cuts) + span_count) * len(self.rule.points))
        blocks = []
        first = 0
        while first < len(obligors):
            stop = int(np.searchsorted(terms, terms[first] + _TERMS_AT_ONCE, side="right"))
            stop = min(stop, first + _MOST_OBLIGORS_AT_ONCE)
            blocks.append(obligors[first:stop])
            first = stop
        return blocks


def _smooth_cuts(losses: LossModel) -> np.ndarray:
    """Return the times that no interval of the quadrature crosses: the horizons, the kinks, and enough between."""
    last = losses.horizons[-1]
    kinks = np.r_[losses.curves.kinks, losses.profiles.rate_time]
    cuts = np.union1d(losses.horizons, kinks[(kinks > 0) & (kinks < last)])
    parts = np.ceil(np.log(cuts[1:] / cuts[:-1]) / np.log(_LONGEST_RATIO) - _JUST_INSIDE).astype(int)
    between = [np.geomspace(a, b, n + 1)[1:-1] for a, b, n in zip(cuts[:-1], cuts[1:], parts, strict=True)]
    return np.sort(np.concatenate([cuts, *between]))
