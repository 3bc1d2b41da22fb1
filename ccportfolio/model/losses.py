"""What each default or change of rating costs, and when: resolved once from a portfolio."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccportfolio.model.balances import StepSpans, balances, ead_today, step_means, step_spans
from ccportfolio.model.columns import plain, run_starts, sums
from ccportfolio.model.distributions import stressed_lgd
from ccportfolio.model.expected import intervals, time_steps
from ccportfolio.model.marginals import DefaultCurves
from ccportfolio.model.migration import MigrationLosses
from ccportfolio.model.portfolio import Portfolio
from ccportfolio.model.profiles import Pieces, Profiles
from ccportfolio.model.severity import Severity


class Slices(NamedTuple):
    """Spans of default time in which a piece's mean loss is nearly constant, in order of piece and time."""

    piece: np.ndarray  # int32
    period: np.ndarray  # int8: the first horizon that includes it
    pd_since: np.ndarray
    pd_until: np.ndarray
    share: np.ndarray  # the mean of balance(t) discount(t), given a default in the span
    until: np.ndarray  # only under Frye-Jacobs


@dataclass(frozen=True)
class _Integrals:
    """Of one holder's loss on default."""

    losses: np.ndarray  # the mean, by horizon and exposure
    early: np.ndarray  # E[loss F(default time)], likewise
    timing: np.ndarray  # the book's mean loss by each of the time steps
    slices: Slices | None


class LossModel:
    """Amounts are for all `count` holders of an exposure, unless they say otherwise.

    A stress passes its ``base``, to reuse what it leaves alone. If it changes only some obligors, it marks them
    ``touched``.
    """

    def __init__(
        self, portfolio: Portfolio, base: "LossModel | None" = None, touched: np.ndarray | None = None
    ) -> None:
        self.portfolio, self.horizons = portfolio, portfolio.horizons
        obligors, exposures, before = portfolio.obligors, portfolio.exposures, base.portfolio if base else None
        self.count, self.owner = obligors.count, plain(exposures.obligor, np.int32)
        self.holders = self.count[self.owner]
        same_curves = base and before and before.obligors is obligors and before.ratings is portfolio.ratings
        self.curves: DefaultCurves = base.curves if base and same_curves else DefaultCurves(portfolio)
        same_terms = base is not None and touched is not None
        self.profiles: Profiles = base.profiles if base and same_terms else Profiles.of(portfolio)
        self.spans: StepSpans = base.spans if base and same_terms else step_spans(portfolio)
        self.smooth = (exposures.amortisation != 0) | bool(self.profiles.rate.any())
        self.frye_jacobs = portfolio.lgd_model == "frye-jacobs"
        self.migration = MigrationLosses.of(portfolio, self.curves) if portfolio.migration else None
        self.pieces: Pieces = (
            base.pieces if base and before and same_terms and before.exposures is exposures else self._pieces()
        )
        self._sliced = base is None or self.frye_jacobs or self.migration is not None
        self._reused = (
            (base._discounted, touched[self.owner]) if base and touched is not None and not self._sliced else None
        )

    def _pieces(self) -> Pieces:
        steps, exposures = self.portfolio.steps, self.portfolio.exposures
        lgd, ead = steps.lgd.mean(), steps.ead.mean() * exposures.ead_multiplier[steps.exposure]
        if self.lgd_is_stressed:
            lgd = steps.lgd.clipped_mean(exposures.lgd_multiplier[steps.exposure], exposures.lgd_add[steps.exposure])
        # A bond that recovers in full still loses its premium over par.
        can_lose = (ead > 0) & ((lgd > 0) | bool(self.migration))
        found = balances(self.portfolio, self.horizons[-1], self.spans)
        kept = can_lose[found.step]
        step = found.step[kept].astype(np.int32)
        exposure = plain(steps.exposure[step], np.int32)
        return Pieces(step, exposure, found.since[kept], found.until[kept], lgd[step], (ead * lgd)[step])

    @property
    def migrates(self) -> np.ndarray:
        """By obligor: whether a change of rating, short of default, changes its loss."""
        return self.migration.migrates if self.migration else np.zeros(len(self.count), bool)

    @property
    def revalues(self) -> bool:
        """Whether losses have a part from changes of rating, which may be a gain."""
        return self.migration is not None

    @property
    def depends_on_horizon(self) -> bool:
        """Whether one default costs different amounts at different horizons."""
        return self.frye_jacobs or self.revalues

    @cached_property
    def lgd_is_stressed(self) -> bool:
        exposures = self.portfolio.exposures
        return bool((exposures.lgd_multiplier != 1).any() or exposures.lgd_add.any())

    def _integrate(self, profiles: Profiles) -> _Integrals:
        pieces, horizons, steps = self.pieces, np.array(self.horizons), time_steps(self.horizons)
        if self._reused:
            pieces = Pieces(*(column[self._reused[1][pieces.exposure]] for column in pieces))
        losses, early = np.zeros((2, len(self.owner), len(horizons)))
        timing, slices = np.zeros(len(steps)), []
        # Frye-Jacobs takes a slice for constant, so even a short loan needs several.
        cuts = np.union1d(steps, horizons[-1] * 0.5 ** np.arange(1.75, 7, 0.25)) if self.frye_jacobs else steps
        for part in intervals(self.curves, profiles, pieces, self.owner, self.smooth, np.union1d(cuts, horizons)):
            exposure, loss = pieces.exposure[part.piece], pieces.mean[part.piece] * part.share
            period, step = np.searchsorted(horizons, part.until), np.searchsorted(steps, part.until)
            rows, cell = slice(exposure[0], exposure[-1] + 1), (exposure - exposure[0]) * len(horizons) + period
            for total, amounts in (losses, loss), (early, loss * (part.pd_since + part.pd_until) / 2):
                total[rows] += sums(cell, amounts, total[rows].size).reshape(-1, len(horizons))
            timing += sums(step, loss * self.holders[exposure], len(steps))
            if self._sliced:
                first = run_starts(part.piece, period, np.searchsorted(cuts, part.until) * self.smooth[exposure])
                last = np.r_[first[1:], len(loss)] - 1
                low, high = part.pd_since[first], part.pd_until[last]
                share = np.add.reduceat(part.share, first) / np.maximum(high - low, 1e-300)
                share[~self.smooth[exposure[first]]] = 1
                columns = part.piece[first].astype(np.int32), period[first].astype(np.int8), low, high, share
                until = part.until[last[(high > low) & self.frye_jacobs]]
                slices.append([*(column[high > low] for column in columns), until])
        losses, early = (np.ascontiguousarray(total.T).cumsum(axis=0) for total in (losses, early))
        if self._reused:
            before, touched = self._reused
            losses, early = np.where(touched, losses, before.losses), np.where(touched, early, before.early)
        nothing = [np.zeros(0, dtype) for dtype in (np.int32, np.int8, float, float, float, float)]
        joined = Slices(*map(np.concatenate, zip(nothing, *slices, strict=True))) if self._sliced else None
        return _Integrals(losses, early, timing.cumsum(), joined)

    @cached_property
    def _discounted(self) -> _Integrals:
        return self._integrate(self.profiles)

    @cached_property
    def _undiscounted(self) -> _Integrals:
        return self._integrate(self.profiles.undiscounted()) if self.profiles.rate.any() else self._discounted

    def slices(self, index: int) -> Slices:
        """Return the slices as a horizon sees them: it discounts the exposures that it revalues from its own date."""
        slices, bare = self._discounted.slices, self._undiscounted.slices if self.migration else None
        assert slices
        if self.migration is None or bare is None:
            return slices
        exposure = self.pieces.exposure[slices.piece]
        weighted = bare.share * self.migration.default_weight[index, exposure]
        return slices._replace(share=np.where(self.migration.settled[index, exposure], weighted, slices.share))

    @cached_property
    def in_force(self) -> np.ndarray:
        """By horizon and exposure: the probability of a default by then that finds the exposure in force."""
        slices, out = self.slices(0), np.zeros((len(self.horizons), len(self.owner)))
        np.add.at(out, (slices.period, self.pieces.exposure[slices.piece]), slices.pd_until - slices.pd_since)
        return out.cumsum(axis=0)

    @cached_property
    def default_losses(self) -> np.ndarray:
        """The expected loss from defaults, by horizon and exposure."""
        losses, migration = self._discounted.losses, self.migration
        if migration:
            revalued = self._undiscounted.losses * migration.default_weight + migration.premium * self.in_force
            losses = np.where(migration.settled, revalued, losses)
        return np.asarray(losses * self.holders if (self.count != 1).any() else losses)

    @cached_property
    def expected(self) -> np.ndarray:
        """The expected loss, by horizon and exposure."""
        return self.default_losses + self.migration.expected() * self.holders if self.migration else self.default_losses

    @property
    def timing(self) -> np.ndarray:
        """The book's expected loss from defaults up to each time step, without revaluation."""
        return self._discounted.timing

    @cached_property
    def ead(self) -> np.ndarray:
        """Each exposure's EAD today."""
        ead = ead_today(self.portfolio, self.spans)
        return np.asarray(ead * self.portfolio.exposures.ead_multiplier * self.holders)

    def lgd_at(self, time: float) -> np.ndarray:
        """Return each exposure's mean LGD, before any stress."""
        return step_means(self.portfolio, self.portfolio.steps.lgd, time, self.spans)

    @cached_property
    def _worst_of_pieces(self) -> np.ndarray:
        steps, exposures, pieces = self.portfolio.steps, self.portfolio.exposures, self.pieces
        if not (steps.ead.family.any() or steps.lgd.family.any() or self.frye_jacobs):
            return pieces.mean
        multiplier, add = exposures.lgd_multiplier[pieces.exposure], exposures.lgd_add[pieces.exposure]
        lgd = stressed_lgd(steps.lgd[pieces.step].top(), multiplier, add)
        if self.frye_jacobs:
            lgd = np.where(self.portfolio.in_default[self.owner[pieces.exposure]], lgd, np.sign(pieces.lgd))
        ead = np.where(lgd > 0, steps.ead[pieces.step].top(), 0)
        return np.asarray(ead * lgd * exposures.ead_multiplier[pieces.exposure])

    def limits(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Return bounds on one holder's loss on each exposure by a horizon. The upper may be infinite."""
        horizon, discount, pieces = self.horizons[index], self.portfolio.discount, self.pieces
        least, most = np.zeros((2, len(self.owner)))
        np.maximum.at(most, pieces.exposure, np.where(pieces.since < horizon, self._worst_of_pieces, 0))
        rate = min(0.0, *discount.rates)  # (1 + rate) ** -horizon is also above exp(-rate horizon)
        most *= 1 / max(1 + rate * horizon, 1e-9) if discount.compounding == "simple" else (1 + rate) ** -horizon
        most[self.curves.pds[index][self.owner] == 0] = 0
        if self.migration:
            moves, premium = self.migration.losses[index], self.migration.premium[index]
            least = np.minimum(moves.min(axis=1), premium)
            most = np.maximum(moves.max(axis=1), most + np.maximum(premium, 0))
        return least, most

    def default_sizes(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a PD and one obligor's mean loss on default, by obligor, whose product is its expected default loss.

        Where the exposure runs off before the horizon, the PD is that of the early defaults which carry the loss.
        """
        rows, found = len(self.count), self._discounted
        loss, early = (sums(self.owner, each[index], rows) for each in (found.losses, found.early))
        pds = self.curves.pds[index]
        sooner = 2 * early / np.maximum(loss, 1e-300)
        pds = np.where((sooner > 0) & (sooner < 0.9 * pds) & (pds < 1), sooner, pds)
        return pds, np.maximum(sums(self.owner, self.default_losses[index], rows), 0) / np.maximum(
            pds * self.count, 1e-300
        )

    @cached_property
    def severity(self) -> Severity:
        return Severity.of(self.portfolio, self.pieces, self._discounted.losses[-1])
