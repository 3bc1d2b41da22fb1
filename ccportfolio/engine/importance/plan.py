"""The sampling plan of `auto`: a mixture for the factors, and tilts for large names. It does not depend on the seed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccportfolio.engine import sobol
from ccportfolio.engine.importance.fit import Fit, Fitter, Region
from ccportfolio.engine.importance.large_names import MOST_MEMBERS, TiltTarget, noise_of, tilt_targets
from ccportfolio.engine.importance.mixture_fit import defensive, merged, mixed, with_tilts
from ccportfolio.engine.importance.survey import Survey, Surveyor
from ccportfolio.engine.importance.targets import targets_of
from ccportfolio.engine.importance.tilt import ConditionalPds, Tilt
from ccportfolio.engine.importance.tilt_tables import TiltedEvents
from ccportfolio.engine.importance.tilting import Tilting, rows_in
from ccportfolio.engine.sampling import MANY_FACTORS, FactorMap, Mixture
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.floors import TINY
from ccportfolio.model.losses import LossModel

AXES_POINTS = 256  # at which the loss's gradient is taken
TIE_BREAK = 1e-6  # makes equal eigenvalues differ, so that the axes are unique
SHOWN_DEFAULTS = 0.9  # in a scenario. More would show them together, which is seldom how they default.

# A stress shares the base case's scenarios, which makes their difference far more precise, unless that costs it:
STRESS_VARIANCE = 3.0  # this factor on a target's variance,
STRESS_NEGLECT = 0.005  # or the neglect of this much more of a tail.
# It shares the base's tilt too, unless the noise of the events which that does not serve exceeds:
STRESS_NOISE_GROWTH = 1.5  # this multiple of the base's own, since a stress raises all PDs or amounts somewhat,
STRESS_NOISE = 0.1  # by this much, which is about a tenth more variance.
STRESS_SIZE_GROWTH = 1.3  # an event's tilt still serves it when its loss has grown by this factor

_ROUNDING = 1 + 1e-9
_STRESS_SEED = 30


@dataclass(frozen=True, eq=False)
class Plan:
    mixture: Mixture | None  # None for plain sampling
    axes: np.ndarray  # [axis, axis of z]: orthonormal rows, those that move the loss most first. It may have only those
    tilting: Tilting | None = None
    cases: int = 1  # how many plans were joined in it

    @property
    def tilt(self) -> Tilt | None:
        return self.tilting.tilt if self.tilting else None

    @property
    def greatest_weight(self) -> float:
        return 1 / self.mixture.plain_share if self.mixture else 1.0

    def joined(self, other: "Plan") -> "Plan":
        """Return a plan for this one's book that serves the tails of both, which must have the same factors.

        Each case that has been joined has the same share of the scenarios. The other's tilted names are matched by id.
        """
        if other is self or not (self.mixture and other.mixture and self.tilting and other.tilting):
            return self
        tilting, numbers = self.tilting.joined(other.tilting)
        tilts = np.arange(1 + sum(table.tilts for table in tilting.tables))

        def renumbered(mixture: Mixture, numbers: np.ndarray) -> Mixture:
            return Mixture(mixture.shifts, mixture.shares @ (numbers[:, None] == tilts))

        cases = self.cases + other.cases
        own = renumbered(self.mixture, np.arange(1 + self.mixture.tilts))
        mixture = mixed(own, renumbered(other.mixture, numbers), other.cases / cases)
        return Plan(defensive(merged(mixture)), self.axes, tilting, cases)


class Planner:
    """``thresholds`` are losses whose tails the plan serves, beside those of the portfolio's `risk` settings."""

    def __init__(
        self,
        model: FactorModel,
        losses: LossModel,
        factor_map: FactorMap,
        tilting: bool,
        thresholds: Sequence[float] = (),
    ) -> None:
        self._model = model
        self._losses = losses
        self._map = factor_map
        self._tilting = tilting
        self._targets = targets_of(model, losses, thresholds)  # none if nothing can be lost

    @cached_property
    def _surveyor(self) -> Surveyor:
        return Surveyor(self._targets, self._map)

    @cached_property
    def _fitter(self) -> Fitter:
        return Fitter(self._model, self._losses, self._surveyor, self._tilting)

    @cached_property
    def _fit(self) -> Fit:
        return self._fitter.fit()

    def _axes(self, z: np.ndarray) -> np.ndarray:
        """Return the principal axes of the loss's gradient over these points, each with its largest entry positive."""
        surrogate = self._surveyor.surrogate
        gradients = surrogate.steepest_ascent(self._map, z, surrogate.book.first[None])
        if self._map.factors > MANY_FACTORS:  # only the axes that get Sobol points matter
            axes = np.linalg.svd(gradients, full_matrices=False).Vh[: sobol.DIMENSIONS]
        else:
            moments = gradients.T @ gradients / len(z) + np.diag(np.linspace(0, TIE_BREAK, self._map.size))
            axes = np.linalg.eigh(moments).eigenvectors.T[::-1]
        largest = np.take_along_axis(axes, np.abs(axes).argmax(axis=1, keepdims=True), axis=1)
        return np.asarray(axes * np.sign(largest))

    @cached_property
    def plan(self) -> Plan:
        if not self._targets:
            return Plan(Mixture.unshifted(self._map.size), np.eye(self._map.size), Tilting(self._model, self._losses))
        pilot = self._fit.survey.pilot
        # Points that are spread as the scenarios will be: evenly by rank in the pooled ideal density.
        mass = np.cumsum(pilot.pooled_mass + TINY)
        picked = np.searchsorted(mass, (np.arange(AXES_POINTS) + 0.5) / AXES_POINTS * mass[-1])
        return Plan(self._fit.mixture, self._axes(pilot.z[picked]), self._fitter.tilting_of(self._fit.tilts))

    @cached_property
    def mixture_without_tilt(self) -> Mixture:
        """For means that draw no name. Bad years make their noise, so it has one shift more towards those."""
        assert self.plan.mixture
        if not self._targets:
            return self.plan.mixture
        worse_year = Mixture(self._surveyor.starts.shifts[:2], np.array([[0.0], [1.0]]))  # the shortest starting shift
        return defensive(merged(mixed(with_tilts(self.plan.mixture, 0), worse_year, 1 / 2)))

    def plan_showing(self, obligors: np.ndarray) -> Plan:
        """Return the plan, joined with others under which these rows' defaults are frequent: one for each region."""
        plan = self.plan
        if not (self._targets and self._tilting):
            return plan
        rows = np.unique(obligors)
        rows = rows[self._surveyor.surrogate.events.pd[rows] > 0]  # the first events are the defaults, by row
        if not 0 < self._losses.count[rows].sum() <= MOST_MEMBERS:
            return plan
        tails = self._fit.survey.tails
        if tails[0].reachable:
            plan = plan.joined(self._showing_in(Region.MAIN_TAIL, rows))
        if any(tail.reachable for tail in tails[1:]):
            plan = plan.joined(self._showing_in(Region.OTHER_TAILS, rows))
        return plan.joined(self._showing_in(Region.ANYWHERE, rows))

    def _showing_in(self, region: Region, rows: np.ndarray) -> Plan:
        """The tilt raises the usual conditional PD of each of the n obligors to at least SHOWN_DEFAULTS / n."""
        count = self._losses.count[rows]
        thresholds = self._losses.curves.thresholds(self._model.nu)[rows]
        shown = ConditionalPds(self._model.loadings, self._model.risk_class[rows], thresholds)
        mixture, pds = self._fitter.given_a_default(self._fit, region, shown, count)
        frequency = SHOWN_DEFAULTS / count.sum()
        least_odds = frequency / (1 - frequency) / pds

        targets = tilt_targets(self._surveyor, self._fit.survey, self._losses)
        target = targets[0] if region is Region.MAIN_TAIL else targets[:2][-1]
        others = np.zeros(0, int)
        if region is Region.ANYWHERE:
            target = target._replace(loss=0.0)  # which needs no tilt beyond the least
        elif self._fit.tilts:
            others = np.setdiff1d(self._fit.tilts.events.index, rows, assume_unique=True)
        events = TiltedEvents(self._surveyor.surrogate, self._losses, np.r_[rows, others])
        table = events.table([target], least_odds=np.r_[least_odds, np.zeros(len(others))])

        all_tilted = Mixture(mixture.shifts, mixture.shares * [0, 1])
        return Plan(defensive(all_tilted), self.plan.axes, Tilting(self._model, self._losses, (table,)))

    def plan_for_stress(self, base: "Planner") -> Plan:
        """Return as much of the base case's plan as serves this book well, so that the two share their scenarios."""
        plan = base.plan
        assert plan.mixture
        untilted = plan
        if plan.tilt:
            untilted = Plan(with_tilts(plan.mixture, 0), plan.axes, Tilting(self._model, self._losses))
        if not self._targets:
            return untilted
        if len(self._targets) != len(base._targets) or self._map.given:
            return self.plan

        before = base._surveyor.first.pilot
        survey = self._surveyor.at_points_of(before)
        quality = survey.pilot.quality(with_tilts(plan.mixture, 0))
        base_quality = before.quality(with_tilts(plan.mixture, 0))
        noisier = quality.second_moment > STRESS_VARIANCE * base_quality.second_moment
        neglected = quality.neglected > base_quality.neglected + STRESS_NEGLECT
        if (noisier | neglected)[: len(self._targets)].any():  # a stress has no contributions, so no atypical target
            return self.plan
        if not self._tilting:
            return untilted
        if self._is_served_by_tilt_of(base, survey):
            return plan
        return self._with_own_tilt(base, survey)

    def _with_own_tilt(self, base: "Planner", survey: Survey) -> Plan:
        """Keep the base's mixture, and move its tilts' targets in proportion to the main tail."""
        tilts = self._fitter.choose_tilts(survey)
        base_tilts = base._fit.tilts
        if not (tilts and base_tilts):
            return self.plan
        tilted = self._fitter.tilted_part(tilts._replace(targets=tilts.targets[:1]))
        survey = self._surveyor.survey(with_tilts(base._fit.mixture, 1), tilted, seed=_STRESS_SEED)
        main = tilt_targets(self._surveyor, survey, self._losses)[0]
        base_main = tilt_targets(base._surveyor, base._fit.survey, base._losses)[0]
        growth = main.cap / base_main.cap
        targets = [
            TiltTarget(loss=main.loss + growth * (target.loss - base_main.loss), cap=growth * target.cap)
            for target in base_tilts.targets
        ]
        return replace(base.plan, tilting=self._fitter.tilting_of(tilts._replace(targets=targets)))

    def _noise(self, survey: Survey) -> np.ndarray:
        """Return the noise of each event, for all the obligors of its row."""
        count = self._losses.count[self._surveyor.surrogate.events.obligor]
        return np.asarray(noise_of(self._surveyor, survey, self._losses) * count)

    @cached_property
    def _untilted_noise(self) -> float:
        if not self._surveyor.first.tails[0].reachable:
            return 0.0
        noise = self._noise(self._surveyor.first)
        if self._fit.tilts:
            noise[self._fit.tilts.events.index] = 0
        return float(noise.sum())

    def _is_served_by_tilt_of(self, base: "Planner", survey: Survey) -> bool:
        """Say whether the events that the base does not tilt, or that have outgrown its tilt, add little noise here."""
        noise = self._noise(survey)
        if base._fit.tilts:
            now = self._surveyor.surrogate.events
            before = base._surveyor.surrogate.events
            tilted = base._fit.tilts.events.index
            same_ids = self._losses.portfolio.obligors.id is base._losses.portfolio.obligors.id
            if same_ids and len(now.pd) == len(before.pd):
                here = tilted
            elif tilted.max() < len(base._losses.count):  # all are defaults
                here = rows_in(self._losses, tilted, base._losses)
            else:  # changes of rating cannot be matched
                return False
            rows = now.obligor[here]
            base_rows = before.obligor[tilted]
            served = (here >= 0) & (self._losses.count[rows] <= base._losses.count[base_rows])
            served &= now.pd[here] <= _ROUNDING * before.pd[tilted]
            served &= now.size[here] <= STRESS_SIZE_GROWTH * before.size[tilted]
            served &= self._model.agrees_with(base._model, rows, base_rows)
            noise[here[served]] = 0
        return bool(noise.sum() < STRESS_NOISE_GROWTH * base._untilted_noise + STRESS_NOISE)
