"""The stage of the scenario loop in which guarantors and sellers pay. model/claims.py has the rule.

Protectors are always drawn one by one, at their own positions. So any part of the book can be simulated again with the
default times that its protectors had.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ccportfolio.engine.default_losses import losses_of_spans
from ccportfolio.engine.individual import Individuals, OneByOne
from ccportfolio.engine.schedules import Schedules, Steps
from ccportfolio.engine.stages import Defaults, Rows, Scenarios
from ccportfolio.engine.totals import Amounts, add_at_one_horizon
from ccportfolio.model.claims import deadline
from ccportfolio.model.columns import compact, offsets, plain, spans
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.functions import to_student_cdf
from ccportfolio.model.losses import LossModel
from ccportfolio.model.marginals import Marginals, to_default_times
from ccportfolio.model.portfolio import NOBODY

# Rough costs in nanoseconds.
_DRAWING_A_PROTECTOR = 5
_PRICING_A_CLAIM = 40  # at one horizon
_BAD_YEAR_CLAIMS = 6  # as a multiple of the expected number

_CANCELLED = 1e-12  # of what is paid: a net loss below this is the rounding of two equal sums


class Timer(NamedTuple):
    """Turns the latent variables of obligors that default into their default times, PD⁻¹(t_ν(X))."""

    nu: float
    marginals: Marginals  # by row
    last_horizon: float

    @classmethod
    def of(cls, nu: float, losses: LossModel, obligors: np.ndarray) -> "Timer":
        return cls(nu, losses.curves.marginals.of_rows(obligors), losses.horizons[-1])

    def to_times(self, row: np.ndarray, x: np.ndarray) -> None:
        """Work in place."""
        to_student_cdf(self.nu, x)
        to_default_times(self.marginals, row, x, self.last_horizon)


class Protectors:
    """Some protectors, in rising order of their obligor rows."""

    def __init__(self, model: FactorModel, losses: LossModel, obligors: np.ndarray, addresses: Individuals) -> None:
        self.obligors = obligors
        self._timer = Timer.of(model.nu, losses, obligors)
        self._one_by_one = OneByOne(
            loadings=model.loadings,
            rows=Rows(risk_class=model.risk_class[obligors], threshold=losses.curves.thresholds(model.nu)[obligors]),
            individuals=addresses,
            row=np.arange(len(obligors), dtype=np.int32),
            rating_losses=None,
        )

    def index(self, obligors: np.ndarray) -> np.ndarray:
        """Return their rows of ``default_times``."""
        return np.where(obligors == NOBODY, len(self.obligors), np.searchsorted(self.obligors, obligors))

    def default_times(self, scenarios: Scenarios) -> np.ndarray:
        """Return [protector, scenario], infinite for one that survives. One more row is that of NOBODY."""
        times = np.full((len(self.obligors) + 1, len(scenarios.keys)), np.inf)
        for defaults in self._one_by_one.defaults(scenarios, migration_losses=np.zeros(0)):
            self._timer.to_times(defaults.row, defaults.value)
            times[defaults.row, defaults.scenario] = defaults.value
        return times


class Due(NamedTuple):
    """A list of claims that have fallen due. The fields are [claim due]."""

    scenario: np.ndarray  # int32
    time: np.ndarray  # of the borrower's default
    claim: np.ndarray  # int32: among those of the Payments
    amounts: np.ndarray  # [horizon, claim due]: 0 if the default is later


class Payments:
    """The claims on some rows of the obligor table. ``obligors`` lists those in the order in which they are simulated.

    ``addresses`` find the random numbers of all the book's protectors. It can be pickled.
    """

    def __init__(
        self, model: FactorModel, losses: LossModel, obligors: np.ndarray, addresses: Individuals, tilted: np.ndarray
    ) -> None:
        cover = losses.cover
        assert cover
        first = offsets(cover.obligor, len(losses.count))
        claims_by_row = np.diff(first)[obligors]
        covered = obligors[claims_by_row > 0]
        row, chosen = spans(first[covered], claims_by_row[claims_by_row > 0])
        claims = cover.claims.of_rows(chosen)

        self.horizons = np.array(losses.horizons, float)
        self.claims = chosen  # [claim]: among the book's
        self._exposure = claims.exposure  # [claim]
        self._covered_row = np.where(claims_by_row > 0, np.cumsum(claims_by_row > 0) - 1, -1).astype(np.int32)
        self._timer = Timer.of(model.nu, losses, covered)
        self._discount = losses.portfolio.discount
        self._expected_claims = float((losses.curves.pds[-1] * losses.count)[covered[row]].sum())

        needed = np.isin(cover.protectors, claims.protector)
        own_addresses = Individuals(addresses.position[needed], addresses.group[needed], addresses.correlation)
        self.protectors = Protectors(model, losses, cover.protectors[needed], own_addresses)
        self.protector = self.protectors.index(claims.protector)  # [claim]

        # A guarantee's claim is a share of the exposure's loss, so that loss is worked out again, with the same draws.
        guarantees = np.flatnonzero(~claims.is_hedge)
        first_span = offsets(losses.spans.exposure, len(losses.owner))
        exposure = claims.exposure[guarantees]
        guarantee, span = spans(first_span[exposure], np.diff(first_span)[exposure])
        self._claim_of_step = guarantees[guarantee].astype(np.int32)
        self._share_of_step = claims.share[self._claim_of_step]
        self._guaranteed = None
        if len(span):
            self._guaranteed = losses_of_spans(model, losses, covered, row[self._claim_of_step], span, tilted)

        self._claim_of_hedge = np.flatnonzero(claims.is_hedge).astype(np.int32)
        self._hedges = None
        if len(self._claim_of_hedge):
            hedges = claims.of_rows(self._claim_of_hedge)
            as_steps = Steps(
                row=row[self._claim_of_hedge],
                exposure=self._claim_of_hedge,
                since=hedges.since,
                until=hedges.until,
                ead=hedges.amount,
                lgd=np.ones(1),
            )
            self._hedges = Schedules.of(as_steps, rows=len(covered))

    def work(self, bad_years: bool) -> float:
        """Return a scenario's rough cost, in nanoseconds."""
        claims = self._expected_claims * (_BAD_YEAR_CLAIMS if bad_years else 1)
        pricing = _PRICING_A_CLAIM * len(self.horizons) * claims
        return _DRAWING_A_PROTECTOR * len(self.protectors.obligors) + pricing

    def due(self, defaults: Defaults, scenarios: Scenarios) -> Iterator[Due]:
        """Yield the claims that these defaults make. They must still have their latent variables."""
        covered = np.flatnonzero(self._covered_row[defaults.row] >= 0)
        if not covered.size:
            return
        defaults = Defaults(*(column[covered] for column in defaults))
        defaults.row[:] = self._covered_row[defaults.row]
        self._timer.to_times(defaults.row, defaults.value)
        if self._guaranteed:
            for hit, losses in self._guaranteed.priced(defaults, scenarios):
                yield Due(hit.scenario, hit.time, self._claim_of_step[hit.step], losses * self._share_of_step[hit.step])
        if self._hedges:
            for hit in self._hedges.in_force(defaults):
                amount = hit.ead * self._discount.factors(hit.time)
                amounts = amount * (hit.time <= self.horizons[:, None])
                yield Due(hit.scenario, hit.time, self._claim_of_hedge[hit.step], amounts)

    def by_claim(self, columns: np.ndarray) -> list[np.ndarray]:
        """Turn ``Columns.default``, which is by exposure, into what ``add`` takes."""
        return [compact(each[self._exposure], np.int32) for each in columns]

    def add(self, due: Due, protector_times: np.ndarray, columns: list[np.ndarray], out: np.ndarray) -> None:
        """Add what is paid to ``out[horizon, column, scenario]``. Each of ``columns`` is int32 [claim], compact."""
        fails_at = protector_times[self.protector[due.claim], due.scenario]
        for horizon, amounts, totals in zip(self.horizons, due.amounts, out, strict=True):
            paid = plain(amounts * (fails_at > deadline(due.time, horizon)))
            for column in columns:
                add_at_one_horizon(Amounts(due.scenario, due.time, item=due.claim, column=column, own=paid), totals)


def net_of(paid: np.ndarray, losses: np.ndarray) -> np.ndarray:
    """Subtract the payments, so that a loss which they cover in full is exactly 0."""
    net = losses - paid
    net[np.abs(net) <= _CANCELLED * np.abs(paid)] = 0
    return np.asarray(net)
