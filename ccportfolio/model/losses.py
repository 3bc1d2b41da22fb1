"""What each default or change of rating costs, and when: resolved once from a portfolio."""

from functools import cached_property

import numpy as np

from ccportfolio.model.balances import StepSpans, amortises, balances, ead_today, mean_lgd, step_spans
from ccportfolio.model.bundles import Bundles
from ccportfolio.model.claims import claims_of
from ccportfolio.model.columns import plain, sums
from ccportfolio.model.columns import spans as joined_ranges
from ccportfolio.model.cover import Cover
from ccportfolio.model.distributions import stressed_lgd
from ccportfolio.model.expected import DefaultIntervals, Integrals, Integrator, time_steps
from ccportfolio.model.floors import TINY
from ccportfolio.model.marginals import DefaultCurves
from ccportfolio.model.migration import MigrationLosses
from ccportfolio.model.portfolio import Portfolio
from ccportfolio.model.profiles import LossSpans, Profiles
from ccportfolio.model.protection import with_exposures_for_hedges
from ccportfolio.model.runs import shrunk
from ccportfolio.model.severity import Severity

# Frye-Jacobs takes the loss in an interval for constant, so even a short loan needs several. These shares of the last
# horizon, from about a third down to a hundredth, cut the early times more finely.
_EARLY_CUTS = 0.5 ** np.arange(1.75, 7, 0.25)
_CLEARLY_SOONER = 0.9  # of the PD to the horizon: nearer than this, that PD serves as well


def _rows_with(sorted_codes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    wanted = wanted.astype(sorted_codes.dtype)  # or NumPy would convert all the codes
    first = np.searchsorted(sorted_codes, wanted)
    return joined_ranges(first, np.searchsorted(sorted_codes, wanted, side="right") - first)[1]


class LossModel:
    """Amounts are for all `count` holders of an exposure, unless they say otherwise.

    A stress passes its ``base``, to reuse what it leaves alone. If it changes only some obligors' PDs and amounts, it
    marks them ``touched``. It has the base's ``threads``, which change no digit.
    """

    def __init__(
        self, portfolio: Portfolio, base: "LossModel | None" = None, touched: np.ndarray | None = None, threads: int = 1
    ) -> None:
        portfolio = with_exposures_for_hedges(portfolio)
        self.portfolio = portfolio
        self.threads: int = base.threads if base else threads
        self.horizons = portfolio.horizons
        self.count = portfolio.obligors.count  # [obligor]
        self.owner = plain(portfolio.exposures.obligor, np.int32)  # [exposure]: its obligor
        self.holders = shrunk(self.count[self.owner])  # [exposure]
        self.frye_jacobs = portfolio.lgd_model == "frye-jacobs"
        self.curves: DefaultCurves = (
            base.curves if base and base._has_the_pds_of(portfolio) else DefaultCurves(portfolio)
        )
        self.migration = MigrationLosses.of(portfolio, self.curves) if portfolio.migration else None

        # Those in default owe what is overdue, so a change in who they are changes the terms too.
        same_defaults = base is not None and np.array_equal(base.curves.in_default, self.curves.in_default)
        same_terms = base if same_defaults and touched is not None else None
        self.profiles: Profiles = same_terms.profiles if same_terms else Profiles.of(portfolio)
        self._step_spans: StepSpans = same_terms._step_spans if same_terms else step_spans(portfolio)
        self.smooth = amortises(portfolio) | bool(self.profiles.rate.any())  # [exposure]: its loss varies within a span
        same_amounts = same_terms if same_terms and same_terms.portfolio.exposures is portfolio.exposures else None
        self.spans: LossSpans = same_amounts.spans if same_amounts else self._loss_spans()

        self._default_sizes: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._reusable: tuple[Integrals, np.ndarray] | None = None  # the base's, and the exposures that differ
        if base and touched is not None and not self.depends_on_horizon:
            self._reusable = (base._discounted, touched[self.owner])

    def _has_the_pds_of(self, other: Portfolio) -> bool:
        return self.portfolio.obligors is other.obligors and self.portfolio.ratings is other.ratings

    def _loss_spans(self) -> LossSpans:
        steps = self.portfolio.steps
        exposures = self.portfolio.exposures
        ead = steps.ead.mean() * exposures.ead_multiplier[steps.exposure]
        if self.lgd_is_stressed:
            lgd = steps.lgd.clipped_mean(exposures.lgd_multiplier[steps.exposure], exposures.lgd_add[steps.exposure])
        else:
            lgd = steps.lgd.mean()
        can_lose = (ead > 0) & ((lgd > 0) | self.revalues)  # a bond that recovers in full still loses its premium
        found = balances(self.portfolio, self.horizons[-1], self._step_spans)
        kept = can_lose[found.step]
        step = found.step[kept].astype(np.int32)
        return LossSpans(
            step=step,
            exposure=plain(steps.exposure[step], np.int32),
            since=shrunk(found.since[kept]),
            until=shrunk(found.until[kept]),
            lgd=lgd if np.array_equal(step, np.arange(len(lgd))) else lgd[step],
            mean=(ead * lgd)[step],
        )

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

    @cached_property
    def bundles(self) -> Bundles:
        """There are none where each horizon puts its own price on each loan."""
        return Bundles.none() if self.depends_on_horizon else Bundles.of(self.portfolio, self.spans)

    def _integrator(self, profiles: Profiles) -> Integrator:
        return Integrator(self.curves, profiles, self.horizons, self.owner, self.smooth)

    def _integrate(self, profiles: Profiles) -> Integrals:
        integrator = self._integrator(profiles)
        if self._reusable is None:
            return integrator.integrals(self.spans, self.holders, self.threads)
        before, differs = self._reusable
        after = integrator.integrals(self.spans.of_rows(differs[self.spans.exposure]), self.holders, self.threads)
        return after._replace(
            losses=np.where(differs, after.losses, before.losses),
            early=np.where(differs, after.early, before.early),
        )

    @cached_property
    def _discounted(self) -> Integrals:
        return self._integrate(self.profiles)

    @cached_property
    def _undiscounted(self) -> Integrals:
        return self._integrate(self.profiles.undiscounted()) if self.profiles.rate.any() else self._discounted

    def exposures_of(self, obligors: np.ndarray) -> np.ndarray:
        """Return the exposures of these rising obligors."""
        return _rows_with(self.owner, obligors)

    def intervals(self, index: int, exposures: np.ndarray | None = None) -> DefaultIntervals:
        """Return the intervals as a horizon sees them: it discounts what it revalues from its own date.

        Those of the whole book are kept, and take far more memory than the book. Those of some rising ``exposures``
        are worked out afresh.
        """
        intervals, undiscounted = self._all_intervals if exposures is None else self._intervals_of(exposures)
        if self.migration is None:
            return intervals
        exposure = self.spans.exposure[intervals.span]
        revalued = undiscounted * self.migration.default_weight[index, exposure]
        return intervals._replace(share=np.where(self.migration.settled[index, exposure], revalued, intervals.share))

    @cached_property
    def _all_intervals(self) -> tuple[DefaultIntervals, np.ndarray]:
        return self._intervals_of(np.arange(len(self.owner), dtype=np.int32))

    @cached_property
    def _is_cut(self) -> np.ndarray:
        """By exposure. A bundle's loss varies as its loans run off, even if none of them is smooth."""
        return np.asarray(self.smooth | self.bundles.marked(len(self.owner)))

    def _intervals_of(self, exposures: np.ndarray) -> tuple[DefaultIntervals, np.ndarray]:
        """Return the intervals, and under migration their shares without discounting."""
        rows = _rows_with(self.spans.exposure, exposures)
        spans = self.spans.of_rows(rows)
        cuts = time_steps(self.horizons)
        if self.frye_jacobs:
            cuts = np.union1d(cuts, self.horizons[-1] * _EARLY_CUTS)

        def with_profiles(profiles: Profiles) -> DefaultIntervals:
            return self._integrator(profiles).intervals(spans, cuts, self._is_cut, self.frye_jacobs, self.threads)

        intervals = with_profiles(self.profiles)
        undiscounted = intervals.share
        if self.revalues and self.profiles.rate.any():
            undiscounted = with_profiles(self.profiles.undiscounted()).share
        return intervals._replace(span=rows.astype(np.int32).take(intervals.span)), undiscounted

    def _chance_in_force(self) -> np.ndarray:
        """Return [horizon, exposure]: the probability of a default by then that finds the exposure in force."""
        spans = self.spans
        obligor = self.owner[spans.exposure]
        before = self.curves.marginals.pds(obligor, spans.since)
        chance = np.zeros((len(self.horizons), len(self.owner)))
        for index, horizon in enumerate(self.horizons):
            by_then = self.curves.marginals.pds(obligor, np.minimum(spans.until, horizon))
            chance[index] = sums(spans.exposure, np.maximum(by_then - before, 0), len(self.owner))
        return chance

    @cached_property
    def cover(self) -> Cover | None:
        """The guarantees and hedges, if any can pay. The spans, intervals and sizes here are all before them."""
        claims = claims_of(self.portfolio, self.spans)
        if claims is None:
            return None
        return Cover(
            portfolio=self.portfolio,
            claims=claims,
            curves=self.curves,
            loss_spans=self.spans,
            profiles=self.profiles,
            smooth=self.smooth,
            migration=self.migration,
            gross=self.gross_default_losses,
        )

    @property
    def default_losses(self) -> np.ndarray:
        """[horizon, exposure]: the expected loss from defaults, net of guarantees and hedges."""
        return self.cover.net if self.cover else self.gross_default_losses

    @cached_property
    def gross_default_losses(self) -> np.ndarray:
        """[horizon, exposure]: the expected loss from defaults, before guarantees and hedges."""
        losses = self._discounted.losses
        if self.migration:
            on_balance = self._undiscounted.losses * self.migration.default_weight
            on_premium = self.migration.premium * self._chance_in_force()
            losses = np.where(self.migration.settled, on_balance + on_premium, losses)
        return np.asarray(losses * self.holders if (self.count != 1).any() else losses)

    @cached_property
    def expected(self) -> np.ndarray:
        """[horizon, exposure]: the expected loss."""
        if self.migration is None:
            return self.default_losses
        return np.asarray(self.default_losses + self.migration.expected() * self.holders)

    @property
    def timing(self) -> np.ndarray:
        """The book's expected loss from defaults up to each time step, without revaluation."""
        return self._discounted.timing - self.cover.timing if self.cover else self._discounted.timing

    @cached_property
    def ead(self) -> np.ndarray:
        """Each exposure's EAD today."""
        ead = ead_today(self.portfolio, self._step_spans)
        return np.asarray(ead * self.portfolio.exposures.ead_multiplier * self.holders)

    def lgd_at(self, time: float) -> np.ndarray:
        """Return each exposure's mean LGD, after its collateral."""
        return mean_lgd(self.portfolio, time, self._step_spans)

    @cached_property
    def _worst_by_span(self) -> np.ndarray:
        """The largest EAD × LGD that can be drawn. It may be infinite."""
        steps = self.portfolio.steps
        exposures = self.portfolio.exposures
        spans = self.spans
        if not (steps.ead.family.any() or steps.lgd.family.any() or self.frye_jacobs):
            return spans.mean
        top = steps.lgd[spans.step].top()
        lgd = stressed_lgd(top, exposures.lgd_multiplier[spans.exposure], exposures.lgd_add[spans.exposure])
        if self.frye_jacobs:  # which can take any LGD above 0 up to 1
            lgd = np.where(self.curves.in_default[self.owner[spans.exposure]], lgd, np.sign(spans.lgd))
        ead = np.where(lgd > 0, steps.ead[spans.step].top(), 0)
        return np.asarray(ead * lgd * exposures.ead_multiplier[spans.exposure])

    def limits(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Return bounds on one holder's loss on each exposure by a horizon. The upper may be infinite."""
        horizon = self.horizons[index]
        most = np.zeros(len(self.owner))
        np.maximum.at(most, self.spans.exposure, np.where(self.spans.since < horizon, self._worst_by_span, 0))
        most *= self.portfolio.discount.largest_factor(horizon)
        most[self.curves.pds[index][self.owner] == 0] = 0
        least = np.zeros(len(self.owner))
        if self.migration:
            least = self.migration.premium[index]
            most += np.maximum(least, 0)
        if self.cover:
            from_hedges, most = self.cover.limits(index, most)
            least = np.minimum(least, 0) - from_hedges
        if self.migration is None:
            return least, most
        by_rating = self.migration.losses[index]
        return np.minimum(by_rating.min(axis=1), least), np.maximum(by_rating.max(axis=1), most)

    def default_sizes(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a PD and one obligor's mean loss on default, by obligor, whose product is its expected default loss.

        Where the exposure runs off before the horizon, the PD is that of the early defaults which carry the loss.
        A constant loss on defaults with F(t) up to q has E[loss × F] / E[loss] = q / 2, which gives that PD.
        """
        index %= len(self.horizons)
        if index not in self._default_sizes:
            self._default_sizes[index] = self._find_default_sizes(index)
        return self._default_sizes[index]

    def _find_default_sizes(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        obligors = len(self.count)
        loss = sums(self.owner, self._discounted.losses[index], obligors)
        early = sums(self.owner, self._discounted.early[index], obligors)
        pds = self.curves.pds[index]
        sooner = 2 * early / np.maximum(loss, TINY)
        runs_off = (sooner > 0) & (sooner < _CLEARLY_SOONER * pds) & (pds < 1)
        if runs_off.any():
            pds = np.where(runs_off, sooner, pds)
        expected = np.maximum(sums(self.owner, self.gross_default_losses[index], obligors), 0)
        return pds, expected / np.maximum(pds * self.count, TINY)

    @cached_property
    def severity(self) -> Severity:
        return Severity.of(self.portfolio, self.spans, self._discounted.losses[-1])
