"""What a book's guarantees and hedges are expected to pay, and the bounds that they put on its net loss."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ccportfolio.model.claims import Claims
from ccportfolio.model.columns import offsets, plain, spans, sums
from ccportfolio.model.double_default import ClaimCells, ClaimSpans, DoubleDefault
from ccportfolio.model.expected import TIME_STEPS, time_steps
from ccportfolio.model.floors import TINY
from ccportfolio.model.frye_jacobs_cover import corrected_for_frye_jacobs
from ccportfolio.model.marginals import DefaultCurves
from ccportfolio.model.migration import MigrationLosses
from ccportfolio.model.portfolio import NOBODY, Portfolio
from ccportfolio.model.profiles import LossSpans, Profiles
from ccportfolio.model.protection import asset_correlations, with_their_groups

_FULLY_COVERED = 1e-8  # a loss and a claim that agree this closely differ only by the error of their quadratures
_LEAST_LGD = 1e-12  # Frye-Jacobs divides by it
_FRYE_JACOBS_STEPS = 3 * TIME_STEPS  # its correction takes the protector's PD as constant within a step

# The profile of a claim's span:
_OF_THE_LOAN = 0  # the share that is still owed, discounted from the default
_UNDISCOUNTED = 1  # that share alone. Under migration the amount has the discount factor of the horizon
_OF_A_HEDGE = 2  # the discount factor
_CONSTANT = 3


class Expected(NamedTuple):
    """By claim, at one horizon, for all the holders of its exposure."""

    due: np.ndarray  # what would be paid if no protector defaulted
    unpaid: np.ndarray  # the part of that which is lost to double default
    spans: ClaimSpans
    cells: ClaimCells

    @property
    def paid(self) -> np.ndarray:
        return np.asarray(self.due - self.unpaid)


@dataclass(frozen=True, eq=False, kw_only=True)
class Cover:
    portfolio: Portfolio
    claims: Claims
    curves: DefaultCurves
    loss_spans: LossSpans
    profiles: Profiles
    smooth: np.ndarray  # bool [exposure]: its loss varies within a span
    migration: MigrationLosses | None
    gross: np.ndarray  # [horizon, exposure]: the expected loss from defaults, before protection

    @cached_property
    def obligor(self) -> np.ndarray:
        """By claim: the covered obligor."""
        return np.asarray(self.portfolio.exposures.obligor[self.claims.exposure])

    @cached_property
    def holders(self) -> np.ndarray:
        """By claim."""
        return np.asarray(self.portfolio.obligors.count[self.obligor])

    @cached_property
    def protectors(self) -> np.ndarray:
        """Their obligor rows, rising."""
        return np.setdiff1d(self.claims.protector, [NOBODY])

    @cached_property
    def correlation(self) -> np.ndarray:
        """By claim: the asset correlation of its obligor and its protector."""
        protector = self.claims.protector
        return np.where(protector == NOBODY, 0.0, asset_correlations(self.portfolio, self.obligor, protector))

    @cached_property
    def involved(self) -> np.ndarray:
        """Mark the obligors that are covered or that protect, and the rest of their groups."""
        marked = np.zeros(len(self.portfolio.obligors), bool)
        marked[self.obligor] = True
        marked[self.protectors] = True
        return with_their_groups(self.portfolio, marked)

    @cached_property
    def expected(self) -> list[Expected]:
        """By horizon."""
        return [self._expected(index, self.migration) for index in range(len(self.portfolio.horizons))]

    def by_exposure(self, by_claim: np.ndarray) -> np.ndarray:
        return sums(self.claims.exposure, by_claim, len(self.portfolio.exposures))

    @cached_property
    def net(self) -> np.ndarray:
        """[horizon, exposure]: the expected loss from defaults, after protection."""
        net = self.gross - np.array([self.by_exposure(each.due) for each in self.expected])
        net[np.abs(net) <= _FULLY_COVERED * np.abs(self.gross)] = 0
        return np.asarray(net + np.array([self.by_exposure(each.unpaid) for each in self.expected]))

    def _expected(self, index: int, migration: MigrationLosses | None) -> Expected:
        claim_spans, kind = self._spans(index, migration)
        double_default = DoubleDefault(
            curves=self.curves,
            nu=self.portfolio.nu,
            spans=claim_spans,
            profile=partial(self._profile, kind, self.claims.exposure[claim_spans.claim]),
            kinks=np.r_[self.curves.kinks, self.profiles.rate_time],
            steps=_FRYE_JACOBS_STEPS if self.portfolio.lgd_model == "frye-jacobs" else TIME_STEPS,
        )
        cells = double_default.cells(self.portfolio.horizons[index])
        if self.portfolio.lgd_model == "frye-jacobs":
            cells = corrected_for_frye_jacobs(self.portfolio, claim_spans, cells)
        claim = claim_spans.claim[cells.span]
        claims = len(self.obligor)
        of_hedges = sums(claim, cells.due, claims) * self.holders
        of_guarantees = self.claims.share * self.gross[index, self.claims.exposure]
        return Expected(
            due=np.where(self.claims.is_hedge, of_hedges, of_guarantees),
            unpaid=sums(claim, cells.unpaid, claims) * self.holders,
            spans=claim_spans,
            cells=cells,
        )

    def _spans(self, index: int, migration: MigrationLosses | None) -> tuple[ClaimSpans, np.ndarray]:
        """Return the spans of the guarantees and of the hedges at a horizon, and the kind of each one's profile."""
        claims = self.claims
        loans = self.loss_spans
        guarantees = np.flatnonzero(~claims.is_hedge)
        first = offsets(loans.exposure, len(self.portfolio.exposures))
        guarantee, span = spans(first[claims.exposure[guarantees]], np.diff(first)[claims.exposure[guarantees]])
        claim = guarantees[guarantee]
        exposure = claims.exposure[claim]
        times = (loans.since[span], loans.until[span])

        amount = claims.share[claim] * loans.mean[span]
        kind = np.full(len(claim), _OF_THE_LOAN)
        lgd = np.ones(len(claim))
        if self.portfolio.lgd_model == "frye-jacobs":
            lgd = np.where(self.curves.in_default[self.obligor[claim]], 1, np.maximum(loans.lgd[span], _LEAST_LGD))
        parts: list[tuple] = []  # each has the columns that are named below, or one value for a whole column
        if migration:
            settled = migration.settled[index, exposure]
            amount *= np.where(settled, migration.default_weight[index, exposure], 1)
            kind[settled] = _UNDISCOUNTED
            premium = claims.share[claim] * migration.premium[index, exposure]
            parts.append((claim, *times, premium, _CONSTANT, False, 1.0))
        parts.append((claim, *times, amount, kind, self.smooth[exposure], lgd))

        hedges = np.flatnonzero(claims.is_hedge)
        is_discounted = bool(self.profiles.rate.any())
        parts.append(
            (hedges, claims.since[hedges], claims.until[hedges], claims.amount[hedges], _OF_A_HEDGE, is_discounted, 1.0)
        )
        columns = zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
        claim, since, until, amount, kind, varies, lgd = (np.concatenate(column) for column in columns)
        found = ClaimSpans(
            claim=claim,
            obligor=self.obligor[claim],
            protector=claims.protector[claim],
            correlation=self.correlation[claim],
            since=since,
            until=until,
            amount=amount,
            varies=varies,
            lgd=lgd,
        )
        return found, kind

    def _profile(self, kind: np.ndarray, exposure: np.ndarray, span: np.ndarray, times: np.ndarray) -> np.ndarray:
        """``kind`` and ``exposure`` are by span."""
        profile = np.where(kind[span] == _OF_A_HEDGE, self.portfolio.discount.factors(times), 1.0)
        for wanted, profiles in (_OF_THE_LOAN, self.profiles), (_UNDISCOUNTED, self.profiles.undiscounted()):
            rows = np.flatnonzero(kind[span] == wanted)
            owed = np.ones(len(rows))
            profiles.apply(plain(exposure[span[rows]], np.int32), plain(times[rows]), owed)
            profile[rows] = owed
        return profile

    @cached_property
    def timing(self) -> np.ndarray:
        """What is expected to be paid on the defaults up to each time step, without revaluation.

        Within a cell, the payment is spread as the defaults are.
        """
        expected = self._expected(-1, migration=None) if self.migration else self.expected[-1]
        cells = expected.cells
        claim = expected.spans.claim[cells.span]
        paid = (cells.due - cells.unpaid) * self.holders[claim]
        width = np.maximum(cells.pd_until - cells.pd_since, TINY)
        by_step = []
        for time in time_steps(self.portfolio.horizons):
            pds = self.curves.marginals.pds(self.obligor[claim], time)
            by_step.append(paid @ np.clip((pds - cells.pd_since) / width, 0, 1))
        return np.array(by_step)

    def limits(self, index: int, most: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return by exposure the most that its hedges can pay, and the most that a default can lose net.

        ``most`` is what it can lose gross. That falls only by the claims that are sure to be paid.
        """
        claims = self.claims
        horizon = self.portfolio.horizons[index]
        pds = self.curves.pds[index]
        largest_factor = self.portfolio.discount.largest_factor(horizon)
        may_pay = (claims.since < horizon) & (pds[self.obligor] > 0)

        opens = np.full(len(most), np.inf)
        ends = np.full(len(most), -np.inf)
        np.minimum.at(opens, self.loss_spans.exposure, self.loss_spans.since)
        np.maximum.at(ends, self.loss_spans.exposure, np.minimum(self.loss_spans.until, horizon))
        outlasts_loan = (claims.since <= opens[claims.exposure]) & (claims.until >= ends[claims.exposure])
        is_sure = outlasts_loan & ((claims.protector == NOBODY) | (pds[claims.protector] == 0))
        kept = 1 - self.by_exposure(claims.share * is_sure)
        net = np.where(kept > 0, most, 0) * kept
        if not self.migration:  # which discounts the loan otherwise than the hedge
            net -= self.by_exposure(claims.amount * is_sure) * largest_factor
        net[net <= _FULLY_COVERED * np.where(np.isinf(most), 0, most)] = 0
        return self.by_exposure(claims.amount * may_pay) * largest_factor, net
