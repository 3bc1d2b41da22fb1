"""Turning defaults into losses: EAD × LGD × the share still owed × the discount factor, for each exposure in force.

There are three ways, each more general and slower than the one before. ``default_losses_of`` picks the first that fits.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ccportfolio.copula import student_quantile
from ccportfolio.engine.draws import RandomAmounts
from ccportfolio.engine.falling_layers import FallingLayers, falls_from_today
from ccportfolio.engine.frye_jacobs import Layers, fill_lgds
from ccportfolio.engine.schedules import Schedules, Steps
from ccportfolio.engine.stages import Defaults, ExposureDefaults, Scenarios, Timing
from ccportfolio.engine.totals import Amounts, Periods, accumulate, add_at_one_horizon
from ccportfolio.jit import kernel
from ccportfolio.model.bundles import SummedProfiles
from ccportfolio.model.columns import compact, offsets, plain, spans, sums, take
from ccportfolio.model.curves import Discount
from ccportfolio.model.distributions import Family, stressed_lgd
from ccportfolio.model.factors import FactorDraws, FactorModel
from ccportfolio.model.losses import LossModel
from ccportfolio.model.profiles import LossSpans
from ccportfolio.model.severity import draw_labels

# Rough costs in nanoseconds, for budgeting.
_ADDING_A_FIXED_LOSS = 1.0
_PRICING_AN_EXPOSURE = 15.0
_PRICING_A_BUNDLE = 50.0


class DefaultLosses(Protocol):
    @property
    def timing(self) -> Timing:
        """What ``add`` needs to find in ``defaults.value``."""

    @property
    def work(self) -> float:
        """The rough cost of a default, in nanoseconds."""

    def add(self, defaults: Defaults, scenarios: Scenarios, out: np.ndarray) -> None:
        """Add the defaults' losses to ``out[horizon, column, scenario]``."""

    def finish(self, out: np.ndarray) -> None:
        """Once all defaults are added, make ``out`` hold the losses up to each horizon."""


class _Selection(NamedTuple):
    """The loss model's steps for the rows that are simulated, in the order of those rows."""

    obligors: np.ndarray  # [row]: its row of the obligor table
    row: np.ndarray  # [step]
    number: np.ndarray  # [step]: among the loss model's
    steps: LossSpans

    @classmethod
    def of(cls, losses: LossModel, obligors: np.ndarray) -> "_Selection":
        first = offsets(losses.owner[losses.spans.exposure], len(losses.count))
        row, number = spans(first[obligors], first[obligors + 1] - first[obligors])
        return cls(obligors, row, number, losses.spans.of_rows(number))

    def only(self, steps: np.ndarray) -> "_Selection":
        return _Selection(self.obligors, self.row[steps], self.number[steps], self.steps.of_rows(steps))

    def summed(self, losses: LossModel, lead: np.ndarray) -> tuple["_Selection", SummedProfiles]:
        """Return the spans of the bundles that these steps make up. ``lead`` is by exposure."""
        profiles = SummedProfiles.of(self.steps, lead[self.steps.exposure], losses.profiles)
        first = offsets(losses.owner[profiles.spans.exposure], len(losses.count))
        row, number = spans(first[self.obligors], first[self.obligors + 1] - first[self.obligors])
        profiles = profiles.of_rows(number)
        return _Selection(self.obligors, row, number, steps=profiles.spans), profiles


@dataclass(frozen=True, eq=False)
class FixedLosses:
    """Each obligor loses one known amount, whenever it defaults."""

    timing: Timing
    periods: Periods
    columns: list[np.ndarray]  # each is [1]: a column to which every loss is added
    loss: np.ndarray  # [row]
    work: float = _ADDING_A_FIXED_LOSS

    def add(self, defaults: Defaults, scenarios: Scenarios, out: np.ndarray) -> None:
        for column in self.columns:
            amounts = Amounts(defaults.scenario, defaults.value, item=defaults.row, column=column, of_item=self.loss)
            self.periods.add(amounts, out)

    def finish(self, out: np.ndarray) -> None:
        accumulate(out)


class _Exposures:
    """Gives the EAD and LGD of each exposure that a default finds in force; or, given ``summed``, of each bundle."""

    def __init__(
        self,
        losses: LossModel,
        nu: float,
        chosen: _Selection,
        timing: Timing,
        tilted: np.ndarray,
        summed: SummedProfiles | None = None,
    ) -> None:
        portfolio = losses.portfolio
        steps = chosen.steps
        eads = portfolio.steps.ead[steps.step]
        lgds = portfolio.steps.lgd[steps.step]

        since = steps.since
        until = steps.until
        if timing is Timing.LATENT:  # a default is by time t if X is at most t_ν⁻¹(PD(t))
            obligor = chosen.obligors[chosen.row]
            since = student_quantile(losses.curves.marginals.pds(obligor, since), nu)
            until = student_quantile(losses.curves.marginals.pds(obligor, until), nu)
        ead = np.where(eads.family == Family.FIXED, eads.a, 1) * portfolio.exposures.ead_multiplier[steps.exposure]
        arranged = Steps(row=chosen.row, exposure=steps.exposure, since=since, until=until, ead=ead, lgd=steps.lgd)
        self.schedules = Schedules.of(arranged, rows=len(chosen.obligors))
        self._summed = summed
        self._profiles = losses.profiles.discounting_only() if summed else losses.profiles.of_rows(steps.exposure)

        self._random_ead: RandomAmounts | None = None
        self._random_lgd: RandomAmounts | None = None
        if eads.family.any() or lgds.family.any():
            ead_label, lgd_label = draw_labels(portfolio, steps.step)
            tilted_step = tilted[losses.owner[portfolio.steps.exposure]]
            if eads.family.any():
                self._random_ead = RandomAmounts(eads, ead_label, whole=portfolio.steps.ead, tilted=tilted_step)
            if lgds.family.any():
                self._random_lgd = RandomAmounts(lgds, lgd_label, whole=portfolio.steps.lgd, tilted=tilted_step)

        self._lgd_stress: tuple[np.ndarray, np.ndarray] | None = None  # the multiplier and the addition, by step
        if self._random_lgd and losses.lgd_is_stressed:
            fixed = lgds.family == Family.FIXED  # such an LGD has its stress already
            self._lgd_stress = (
                compact(np.where(fixed, 1, portfolio.exposures.lgd_multiplier[steps.exposure])),
                compact(np.where(fixed, 0, portfolio.exposures.lgd_add[steps.exposure])),
            )

    @property
    def work(self) -> float:
        """The rough cost of a default, in nanoseconds."""
        first_exposure = self.schedules.first_exposure
        each = _PRICING_A_BUNDLE if self._summed else _PRICING_AN_EXPOSURE
        return float(each * first_exposure[-1] / max(len(first_exposure) - 1, 1))

    def at(self, defaults: Defaults, scenarios: Scenarios) -> Iterator[ExposureDefaults]:
        """Yield batches that share a buffer. Their EADs are amortised and discounted."""
        for hit in self.schedules.in_force(defaults):
            give_scores = partial(scenarios.give_scores, hit) if scenarios.give_scores else None
            if self._random_ead:
                drawn = np.ones(len(hit.ead))
                self._random_ead.draw(scenarios.keys, hit, drawn, give_scores)
                np.multiply(hit.ead, drawn, out=hit.ead)
            if self._random_lgd:
                self._random_lgd.draw(scenarios.keys, hit, hit.lgd, give_scores)
            if self._lgd_stress:
                multiplier, addition = self._lgd_stress
                hit.lgd[:] = stressed_lgd(hit.lgd, take(multiplier, hit.step), take(addition, hit.step))
            if self._summed:
                hit.ead[:] = self._summed.owed(hit.step, hit.time)
            self._profiles.apply(hit.step, hit.time, hit.ead)
            yield hit


class _Part(NamedTuple):
    exposures: _Exposures
    columns: list[np.ndarray]  # each is [step], compact


@dataclass(frozen=True, eq=False)
class ExposureLosses:
    """Each exposure loses an amount that depends on the default time or is random, but is the same at all horizons."""

    timing: Timing
    periods: Periods
    parts: list[_Part]  # the bundles, and the exposures in none

    @property
    def work(self) -> float:
        return sum(part.exposures.work for part in self.parts)

    def add(self, defaults: Defaults, scenarios: Scenarios, out: np.ndarray) -> None:
        for exposures, columns in self.parts:
            for hit in exposures.at(defaults, scenarios):
                loss = hit.ead * hit.lgd
                for column in columns:
                    self.periods.add(Amounts(hit.scenario, hit.time, item=hit.step, column=column, own=loss), out)

    def finish(self, out: np.ndarray) -> None:
        accumulate(out)


class _FryeJacobs:
    """Gives each default its LGD at each horizon."""

    def __init__(self, model: FactorModel, losses: LossModel, chosen: _Selection) -> None:
        self._loadings = model.loadings
        self._horizons = len(losses.horizons)
        falls = falls_from_today(losses)[chosen.steps.exposure] & (not losses.revalues)
        self._falling = FallingLayers.of(model, losses, chosen.number, falls) if falls.any() else None
        self._layers: list[Layers] = []  # by horizon, for the other exposures
        if not falls.all():
            self._layers = [Layers.of(model, losses, index, chosen.number, falls) for index in range(self._horizons)]

    def lgds(self, hit: ExposureDefaults, draws: FactorDraws) -> np.ndarray:
        """Return [horizon, exposure default]."""
        lgds = self._falling.lgds(hit, draws) if self._falling else np.repeat(hit.lgd[None], self._horizons, axis=0)
        for index, layers in enumerate(self._layers):
            fill_lgds(layers, self._loadings, draws, hit, lgds[index])
        return lgds


class _Revaluation(NamedTuple):
    """Under migration a default loses premium + EAD × LGD × (weight if settled, else the discount factor)."""

    settled: np.ndarray  # bool [step, horizon]: the default is valued at the horizon, and not at its own time
    weight: np.ndarray  # [step, horizon]
    premium: np.ndarray  # [step, horizon]

    @classmethod
    def of(cls, losses: LossModel, exposure: np.ndarray) -> "_Revaluation | None":
        migration = losses.migration
        if migration is None:
            return None
        return cls(
            settled=plain(migration.settled.T[exposure], bool),
            weight=plain(migration.default_weight.T[exposure]),
            premium=plain(migration.premium.T[exposure]),
        )


@kernel
def _revalue(revaluation: _Revaluation, step: np.ndarray, discount: np.ndarray, losses: np.ndarray) -> None:
    """Turn the discounted EAD × LGD in losses[horizon, exposure default] into the loss."""
    for j in range(np.uint64(len(step))):
        row = np.uint64(step[j])
        inverse_discount = 1 / discount[j]
        for horizon in range(np.uint64(len(losses))):
            factor = revaluation.weight[row, horizon] * inverse_discount if revaluation.settled[row, horizon] else 1.0
            losses[horizon, j] = losses[horizon, j] * factor + revaluation.premium[row, horizon]


@dataclass(frozen=True, eq=False)
class HorizonLosses:
    """Under Frye-Jacobs or migration, each horizon puts its own price on a default."""

    timing: Timing
    horizons: np.ndarray
    columns: list[np.ndarray]  # each is [step], compact
    exposures: _Exposures
    frye_jacobs: _FryeJacobs | None
    revaluation: _Revaluation | None
    discount: Discount
    work: float

    def priced(self, defaults: Defaults, scenarios: Scenarios) -> Iterator[tuple[ExposureDefaults, np.ndarray]]:
        """Yield batches of the exposures in force, with their losses as [horizon, exposure default]."""
        for hit in self.exposures.at(defaults, scenarios):
            lgds = self.frye_jacobs.lgds(hit, scenarios.draws) if self.frye_jacobs else hit.lgd
            losses = np.multiply(hit.ead, lgds, out=np.empty((len(self.horizons), len(hit.ead))))
            if self.revaluation:
                _revalue(self.revaluation, hit.step, self.discount.factors(hit.time), losses)
            losses[:-1] *= hit.time <= self.horizons[:-1, None]  # no default is later than the last
            yield hit, losses

    def add(self, defaults: Defaults, scenarios: Scenarios, out: np.ndarray) -> None:
        for hit, losses in self.priced(defaults, scenarios):
            for loss, totals in zip(losses, out, strict=True):
                for column in self.columns:
                    add_at_one_horizon(Amounts(hit.scenario, hit.time, item=hit.step, column=column, own=loss), totals)

    def finish(self, out: np.ndarray) -> None:
        """The totals are already those up to each horizon."""


def _exposure_losses(
    losses: LossModel, nu: float, chosen: _Selection, columns: np.ndarray, timing: Timing, tilted: np.ndarray
) -> ExposureLosses:
    """Price each bundle as one exposure, as far as its loans go to the same columns."""

    def part(chosen: _Selection, timing: Timing, summed: SummedProfiles | None = None) -> _Part:
        by_step = [compact(each[chosen.steps.exposure], np.int32) for each in columns]
        return _Part(_Exposures(losses, nu, chosen, timing, tilted, summed), by_step)

    periods = Periods.of(np.array(losses.horizons, float))
    bundles = losses.bundles.split(columns)
    in_bundle = bundles.marked(len(losses.owner))[chosen.steps.exposure]
    if not in_bundle.any():
        return ExposureLosses(timing, periods, [part(chosen, timing)])
    of_bundles, summed = chosen.only(in_bundle).summed(losses, bundles.leads(len(losses.owner)))
    parts = [part(of_bundles, Timing.TIME, summed)]
    if not in_bundle.all():
        parts.append(part(chosen.only(~in_bundle), Timing.TIME))
    return ExposureLosses(Timing.TIME, periods, parts)


def default_losses_of(
    model: FactorModel, losses: LossModel, obligors: np.ndarray, columns: np.ndarray, tilted: np.ndarray
) -> DefaultLosses:
    """For these rows of the obligor table, in this order. ``columns`` is ``Columns.default``."""
    periods = Periods.of(np.array(losses.horizons, float))
    least_timing = Timing.TIME if len(losses.horizons) > 1 else Timing.NONE
    if not len(columns):  # the defaults are only counted
        return FixedLosses(timing=least_timing, periods=periods, columns=[], loss=np.zeros(1))

    chosen = _Selection.of(losses, obligors)
    steps = chosen.steps
    by_step = [compact(each[steps.exposure], np.int32) for each in columns]
    has_dates = bool((steps.since >= 0).any() or (steps.until < losses.horizons[-1]).any())
    if losses.smooth.any() or (has_dates and losses.depends_on_horizon):
        timing = Timing.TIME
    elif has_dates and least_timing is Timing.NONE:
        timing = Timing.LATENT
    else:
        timing = least_timing

    is_random = losses.portfolio.steps.ead.family.any() or losses.portfolio.steps.lgd.family.any()
    varies = has_dates or losses.smooth.any() or is_random or losses.depends_on_horizon
    if not varies and all(len(column) == 1 for column in by_step):
        loss = sums(chosen.row, steps.mean, len(obligors))
        return FixedLosses(timing=timing, periods=periods, columns=by_step, loss=loss)

    if not losses.depends_on_horizon:
        return _exposure_losses(losses, model.nu, chosen, columns, timing, tilted)
    exposures = _Exposures(losses, model.nu, chosen, timing, tilted)
    return HorizonLosses(
        timing=timing,
        horizons=periods.horizons,
        columns=by_step,
        exposures=exposures,
        frye_jacobs=_FryeJacobs(model, losses, chosen) if losses.frye_jacobs else None,
        revaluation=_Revaluation.of(losses, steps.exposure),
        discount=losses.portfolio.discount,
        work=exposures.work,
    )


def losses_of_spans(
    model: FactorModel, losses: LossModel, obligors: np.ndarray, row: np.ndarray, span: np.ndarray, tilted: np.ndarray
) -> HorizonLosses:
    """Return what prices only these of the loss model's spans, each of a ``row`` of the obligors, into no column."""
    chosen = _Selection(obligors, row=row, number=span, steps=losses.spans.of_rows(span))
    return HorizonLosses(
        timing=Timing.TIME,
        horizons=np.array(losses.horizons, float),
        columns=[],
        exposures=_Exposures(losses, model.nu, chosen, Timing.TIME, tilted),
        frye_jacobs=_FryeJacobs(model, losses, chosen) if losses.frye_jacobs else None,
        revaluation=_Revaluation.of(losses, chosen.steps.exposure),
        discount=losses.portfolio.discount,
        work=_PRICING_AN_EXPOSURE,
    )
