"""The sampling plan of `auto`: a mixture for the factors and a tilt for large names, fitted on pilot samples.

The fit does not depend on the run's seed.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccportfolio.engine.importance.large_names import Aim, LargeNames, TailShape, scores_of
from ccportfolio.engine.importance.mixture_fit import (
    Pilot,
    defensive,
    first_guess,
    improved,
    merged,
    only,
    pruned,
    together,
)
from ccportfolio.engine.importance.surrogate import Cumulants, Surrogate
from ccportfolio.engine.importance.targets import Ideal, ideal_of, log_sum, quantile, targets_of
from ccportfolio.engine.importance.tilt import Tilt
from ccportfolio.engine.layout import indices_among
from ccportfolio.engine.sampling import FactorMap, Mixture
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.losses import LossModel

PILOT_POINTS = 2048
ROUNDS = 3
FREE_CAUSES = 24  # sectors whose shifts may move in any direction
MOST_CAUSES = 512  # sectors that may have a shift at all
STRESS_ALLOWANCE = 3.0  # a factor on the variance


@dataclass(frozen=True, eq=False)
class Plan:
    mixture: Mixture | None  # None for plain sampling
    axes: np.ndarray  # orthonormal rows, those that move the loss most first
    tilt: Tilt | None = None

    @property
    def greatest_weight(self) -> float:
        return 1 / float(self.mixture.shares[0]) if self.mixture else 1.0


@dataclass(frozen=True, eq=False)
class _Survey:
    """A pilot, with what it says of each target, and of the main one's loss and pools."""

    pilot: Pilot
    ideals: list[Ideal]
    loss: Cumulants
    pds: np.ndarray


class Planner:
    def __init__(self, model: FactorModel, losses: LossModel, factor_map: FactorMap, tiltable: bool) -> None:
        self._model, self._losses, self._map, self._tiltable = model, losses, factor_map, tiltable
        self._targets, self._generator = targets_of(model, losses), np.random.default_rng(0)
        self._names: LargeNames | None = None
        self._aims: list[Aim] = []

    @property
    def _main(self) -> Surrogate:
        return self._targets[0].surrogate

    @cached_property
    def _guess(self) -> Mixture:
        return first_guess(self._targets, self._map, FREE_CAUSES)

    def _survey(self, mixture: Mixture, tilt: Tilt | None = None) -> _Survey:
        """Draw from the mixture, with some points for every component however small."""
        count, size = mixture.shifts.shape
        points, shares = max(PILOT_POINTS * (2 if tilt else 1), 16 * count), mixture.shares + 0.5 / count
        drawn = replace(mixture, shares=shares / shares.sum())
        part = np.searchsorted(np.cumsum(drawn.shares), (np.arange(points) + 0.5) / points)
        z = mixture.shifts[part] + (self._generator.standard_normal((points // 2, 1, size)) * [[1], [-1]]).reshape(
            -1, size
        )
        log_tilts, large = np.zeros((points, 1)), None
        if tilt:
            keys, step = (
                self._generator.integers(2**64, size=points, dtype=np.uint64),
                2 + 2**19 // len(tilt.seats.position),
            )
            parts = [slice(first, first + step) for first in range(0, points, step)]
            found = [tilt.draw(keys[s], self._map.at(z[s])[0], mixture.aims[part[s]], True)[1:] for s in parts]
            tilted, large = (np.concatenate(column, axis=-1) for column in zip(*found, strict=True))
            log_tilts = np.c_[log_tilts, tilted.T]
        pilot = Pilot(z, log_tilts, *np.zeros((3, 0)))
        return self._assess(pilot._replace(log_weight=-log_sum(pilot.log_terms(drawn)) - np.log(points)), large)

    def _assess(self, pilot: Pilot, large: np.ndarray | None = None) -> _Survey:
        """Find the ideal densities at a pilot's points. ``large`` is what the tilted names lost at each."""
        (draws, weight), log_weight = self._map.at(pilot.z), pilot.log_weight
        if self._map.given:
            log_weight = log_weight + np.log(weight) - log_sum(log_weight + np.log(weight))
        pds = {surrogate: surrogate.pds(draws) for surrogate in dict.fromkeys(t.surrogate for t in self._targets)}
        views = {surrogate: surrogate.cumulants(each, surrogate.powers) for surrogate, each in pds.items()}
        if large is not None and self._names:
            (bulk,) = self._main.cumulants(pds[self._main], self._names.bulk_powers)
            views[self._main][0] = replace(bulk, mean=bulk.mean + np.maximum(large, 0))
        ideals = [ideal_of(target, views[target.surrogate][target.view], log_weight) for target in self._targets]
        importance = np.array([t.importance * ideal.reachable for t, ideal in zip(self._targets, ideals, strict=True)])
        densities = np.array([ideal.log_density * ideal.reachable for ideal in ideals])
        pilot = Pilot(pilot.z, pilot.log_tilts, log_weight, importance / max(importance.sum(), 1e-9), densities)
        return _Survey(pilot, ideals, views[self._main][0], pds[self._main])

    def _aim(self, survey: _Survey, ideal: Ideal) -> Aim:
        least = float(survey.loss.mean.min())
        reach = max(ideal.loss - least, min(ideal.excess, self._main.typical_default(0)) / 2, 1e-200)
        return Aim(least + reach + min(ideal.excess, reach / 4), 1.25 * reach)

    def _tail_shape(self, survey: _Survey) -> TailShape:
        top, share = survey.ideals[0], 1 - (self._targets[0].level or 0)
        cap, least = self._aim(survey, top).cap, survey.loss.mean.min() + 1e-100
        lower = quantile(survey.loss, survey.pilot.log_weight, max(1 - 3 * share, 1e-9), least)
        scale = max(min((top.loss - lower) / np.log(3), top.excess), cap / 25)
        return TailShape(scale, cap, share * (cap + top.excess), survey.pds @ top.in_tail / self._main.pd)

    def _tilt(self, survey: _Survey, choose: bool) -> Tilt | None:
        """Aim at the highest level, at the next one, and at the farthest threshold beyond them."""
        if choose and self._tiltable and survey.ideals[0].reachable:
            chosen = LargeNames.choose(self._model, self._losses, self._main, self._tail_shape(survey))
            self._names = chosen or self._names
        if self._names is None:
            return None
        main = [
            (t, i)
            for t, i in zip(self._targets, survey.ideals, strict=True)
            if t.surrogate is self._main and not t.view
        ]
        levels = [ideal for target, ideal in main if target.level is not None]
        far = [ideal for target, ideal in main if target.level is None and ideal.loss > levels[0].loss]
        far = [
            ideal
            for ideal in far
            if ideal.loss < self._losses.limits(-1)[1] @ self._losses.holders - self._main.steps.offset
        ]
        self._aims = [self._aim(survey, ideal) for ideal in (levels[0], levels[:2][-1], [*far, levels[0]][0])]
        return self._names.tilt(self._aims[: 3 if far else min(len(levels), 2)])

    @cached_property
    def _first(self) -> _Survey:
        return self._survey(self._guess)

    def _fit_few_causes(self) -> tuple[Mixture, Pilot]:
        mixture, survey, tilt = self._guess, self._first, self._tilt(self._first, choose=True)
        # Shifts stay in the span of the first guesses: in hundreds of dimensions the rest would be noise.
        conditioned = self._map.matrix[1 + self._map.factors :]
        _, lengths, axes = np.linalg.svd(np.vstack([mixture.shifts, conditioned]), full_matrices=False)
        span = axes[lengths > 0.05]
        if tilt:  # the factors then need not do it all
            mixture = replace(mixture, shifts=0.7 * mixture.shifts, aims=np.r_[0, np.ones(len(mixture.aims) - 1, int)])
            for aim in range(len(tilt.goals) + 1):
                ladder = only(self._guess, [0, 0, 1, 2])
                mixture = together(mixture, replace(ladder, shares=np.full(4, 0.05), aims=np.full(4, aim)))
        for turn in range(ROUNDS + bool(tilt)):
            if tilt and turn:
                before = len(tilt.goals)
                tilt = self._tilt(survey, choose=turn == 1)
                assert tilt and len(tilt.goals) <= 3
                mixture = replace(mixture, aims=np.where(mixture.aims > min(before, len(tilt.goals)), 1, mixture.aims))
            survey = self._survey(mixture, tilt) if turn or tilt else survey
            mixture = merged(improved(mixture, survey.pilot, lambda moves: moves @ span.T @ span, len(span), steps=8))
        return pruned(mixture, survey.pilot), survey.pilot

    def _fit_many_causes(self, few: Mixture, pilot: Pilot) -> tuple[Mixture, Pilot]:
        """Keep a shift for every sector, if that pays. With few points to each, it may only move along its own ray."""
        mixture = first_guess(self._targets, self._map, MOST_CAUSES)
        both = together(few, mixture)
        wide = self._survey(both).pilot
        if not (wide.log_second_moments(defensive(few)) > wide.log_second_moments(defensive(both))).any():
            return few, pilot
        rays = mixture.shifts / np.maximum(np.linalg.norm(mixture.shifts, axis=1, keepdims=True), 1e-100)
        tilt = self._names.tilt(self._aims[:1]) if self._names else None
        if tilt:
            mixture = replace(mixture, aims=np.r_[0, np.ones(len(rays) - 1, int)])
        for _ in range(ROUNDS - 1):
            wide = self._survey(mixture, tilt).pilot
            mixture = improved(
                mixture, wide, lambda moves: rays * (moves * rays).sum(axis=1, keepdims=True), 1, steps=3
            )
            mixture = replace(
                mixture, shares=0.6 * mixture.shares + 0.4 / len(rays)
            )  # from so few points they are rough
        wide = self._survey(together(mixture, replace(few, aims=np.minimum(few.aims, 1))), tilt).pilot
        gain = wide.log_second_moments(defensive(few)) - wide.log_second_moments(defensive(mixture))
        return (mixture, wide) if wide.importance @ gain > np.log(2) else (few, pilot)  # it must pay for dearer weights

    def _axes(self, z: np.ndarray) -> np.ndarray:
        """Return the principal axes of the loss's gradient over the sampled points."""
        directions, size = self._main.directions(self._map, z, self._main.powers[0, :, :1].T), z.shape[1]
        # The ramp breaks ties and the signs are fixed, so that the axes are unique.
        _, vectors = np.linalg.eigh(directions.T @ directions / len(z) + np.diag(np.linspace(0, 1e-6, size)))
        axes = vectors.T[::-1]
        return np.asarray(axes * np.sign(axes[np.arange(size), np.abs(axes).argmax(axis=1)])[:, None])

    @cached_property
    def plan(self) -> Plan:
        size = self._map.matrix.shape[1]
        if not self._targets:
            return Plan(Mixture(np.ones(1), np.zeros((1, size)), np.zeros(1, int)), np.eye(size))
        mixture, pilot = self._fit_few_causes()
        if len(np.unique(self._main.cluster)) > FREE_CAUSES and len(self._model.loadings.sd) <= len(self._model.root):
            mixture, pilot = self._fit_many_causes(mixture, pilot)
        used, aims = np.unique(mixture.aims, return_inverse=True)
        self._aims = [self._aims[aim - 1] for aim in used[1:]]
        tilt = self._names.tilt(self._aims) if self._names and self._aims else None
        return Plan(defensive(replace(mixture, aims=aims)), self._axes(pilot.z[:: len(pilot.z) // 256]), tilt)

    def plan_for_stress(self, base: "Planner") -> Plan:
        """Return as much of the base case's plan as serves this book well, so that the two share their scenarios."""
        plan, mixture = base.plan, base.plan.mixture
        assert mixture
        if not self._targets:
            return replace(plan, mixture=replace(mixture, aims=0 * mixture.aims), tilt=None)
        if len(self._targets) != len(base._targets) or self._map.given:
            return self.plan
        survey = self._assess(base._first.pilot)
        worse = survey.pilot.log_second_moments(mixture) - base._first.pilot.log_second_moments(mixture)
        if (worse > np.log(STRESS_ALLOWANCE)).any():
            return self.plan
        if not self._tiltable or self._harm(base, survey) < 0.1:
            return plan if self._tiltable else replace(plan, mixture=replace(mixture, aims=0 * mixture.aims), tilt=None)
        tilt = self._tilt(survey, choose=True)
        if not (plan.tilt and tilt and self._names):
            return self.plan
        aimed = replace(mixture, aims=np.minimum(mixture.aims, 1))
        self._tilt(self._survey(aimed, self._names.tilt(self._aims[:1])), choose=False)
        growth = np.divide(self._aims[0], base._aims[0])
        return replace(plan, tilt=self._names.tilt([Aim(*(growth * aim)) for aim in base._aims]))

    def _harm(self, base: "Planner", survey: _Survey) -> float:
        """Return the score that the base case's tilt leaves unserved in this book, beyond that in its own."""
        now, before, count = self._main.steps, base._main.steps, self._losses.count
        scores = scores_of(self._main, self._losses, self._tail_shape(survey)) * count[now.obligor]
        left = scores_of(base._main, base._losses, base._tail_shape(base._first)) * base._losses.count[before.obligor]
        if base._names and base.plan.tilt:
            step, ids = base._names.step, [each._losses.portfolio.obligors.id for each in (base, self)]
            same_rows = ids[0] is ids[1] and len(now.pd) == len(before.pd)
            if not same_rows and step.max() >= len(ids[0]):  # changes of rating cannot be matched
                return np.inf
            own = step if same_rows else indices_among(ids[0].take(step), ids[1])
            served = (own >= 0) & (count[now.obligor[own]] <= base._losses.count[before.obligor[step]])
            served &= (now.pd[own] <= before.pd[step] * (1 + 1e-9)) & (now.size[own] <= 1.3 * before.size[step])
            served &= self._model.agrees_with(base._model, now.obligor[own], before.obligor[step])
            scores[own[served]], left[step] = 0, 0
        return float(scores.sum() - 1.5 * left.sum())
