"""The rounds in which a book's mixture and tilts are fitted, checked on a fresh pilot, and refitted."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ccportfolio.engine.importance.large_names import TiltTarget, events_to_tilt, tilt_targets
from ccportfolio.engine.importance.mixture_fit import (
    MOST_NEGLECTED,
    Pilot,
    defensive,
    em_steps,
    merged,
    mixed,
    pruned,
    with_tilts,
)
from ccportfolio.engine.importance.starts import starting_mixture
from ccportfolio.engine.importance.survey import FEW_CLUSTERS, Survey, Surveyor, TiltedPart
from ccportfolio.engine.importance.tilt import ConditionalPds
from ccportfolio.engine.importance.tilt_tables import TiltedEvents
from ccportfolio.engine.importance.tilting import Tilting
from ccportfolio.engine.sampling import Mixture
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.floors import TINY
from ccportfolio.model.losses import LossModel

TILTED_ROUNDS = 3  # pilots with the tilt, each of which sharpens its targets. Without a tilt, one more is enough.
EM_STEPS = 8  # on each pilot
LEAST_EXTENT = 0.05  # of the starting shifts in a direction, for shifts to move in it

SHOWING_ROUNDS = 3  # a safe name defaults far from where the first pilot is
NEW_SHIFTS_SHARE = 0.2  # in a refit, before the EM steps

# With a shift for each of very many sectors:
MOST_SECTORS = 512
SECTOR_ROUNDS = 2
SECTOR_EM_STEPS = 3
SECTOR_SMOOTHING = 0.4  # of the shares is spread evenly, since each rests on a few points
LEAST_SECTOR_GAIN = 2.0  # a factor on the variance, which must pay for the dearer weights

# The seeds of the pilots. The rounds take 1, 2 and so on.
_CHECK_SEED = 10
_SECTOR_SEED = 20
_SHOWING_SEED = 40


class Region(Enum):
    """The scenarios in which a default is to be shown."""

    MAIN_TAIL = auto()
    OTHER_TAILS = auto()
    ANYWHERE = auto()  # for EL and SD

    def mass(self, pilot: Pilot) -> np.ndarray:
        """[point]: in proportion to its probability in the region."""
        if self is Region.MAIN_TAIL:
            return np.asarray(pilot.ideal[0] * pilot.weight)
        if self is Region.OTHER_TAILS:
            return np.asarray(pilot.ideal[1:].sum(axis=0) * pilot.weight)
        return pilot.weight


class Tilts(NamedTuple):
    events: TiltedEvents
    targets: list[TiltTarget]


@dataclass(frozen=True, eq=False)
class Fit:
    mixture: Mixture
    tilts: Tilts | None
    survey: Survey  # the last one


class Fitter:
    def __init__(self, model: FactorModel, losses: LossModel, surveyor: Surveyor, tilting: bool) -> None:
        self._model = model
        self._losses = losses
        self._surveyor = surveyor
        self._tilting = tilting

    def choose_tilts(self, survey: Survey) -> Tilts | None:
        chosen = events_to_tilt(self._surveyor, survey, self._losses) if self._tilting else np.zeros(0, int)
        if not len(chosen):
            return None
        return self.with_targets(TiltedEvents(self._surveyor.surrogate, self._losses, chosen), survey)

    def with_targets(self, events: TiltedEvents, survey: Survey) -> Tilts:
        return Tilts(events, tilt_targets(self._surveyor, survey, self._losses))

    def tilting_of(self, tilts: Tilts | None) -> Tilting:
        return Tilting(self._model, self._losses, (tilts.events.table(tilts.targets),) if tilts else ())

    def tilted_part(self, tilts: Tilts | None) -> TiltedPart | None:
        tilt = self.tilting_of(tilts).tilt
        return TiltedPart(tilt, tilts.events.rest) if tilt and tilts else None

    def _span(self) -> np.ndarray:
        """Return orthonormal rows that span the starting shifts. In hundreds of dimensions the rest would be noise."""
        directions = np.vstack([self._surveyor.starts.shifts, self._surveyor.factor_map.conditioned])
        _, extent, axes = np.linalg.svd(directions, full_matrices=False)
        return np.asarray(axes[extent > LEAST_EXTENT])

    @staticmethod
    def _improved(mixture: Mixture, pilot: Pilot, span: np.ndarray) -> Mixture:
        def project(moves: np.ndarray) -> np.ndarray:
            return np.asarray(moves @ span.T @ span)

        return merged(em_steps(mixture, pilot, pilot.pooled_mass, project, freedom=len(span), steps=EM_STEPS))

    def _refitted(self, mixture: Mixture, check: Pilot, span: np.ndarray) -> Mixture:
        """If a tail is neglected, add a shift at the point that adds most to its variance, and fit again."""
        drawn = defensive(mixture)
        failing = check.quality(drawn).neglected > MOST_NEGLECTED
        if not failing.any():
            return mixture
        worst = np.unique((check.probability * check.shortfall(drawn))[failing].argmax(axis=1))
        shifts = np.vstack([mixture.shifts[0], check.z[worst] @ span.T @ span])
        new = with_tilts(Mixture(shifts, np.ones((len(shifts), 1))), mixture.tilts)
        return pruned(self._improved(mixed(mixture, new, NEW_SHIFTS_SHARE), check, span), check)

    def _few_shifts(self) -> Fit:
        surveyor = self._surveyor
        span = self._span()
        survey = surveyor.first
        tilts = self.choose_tilts(survey)
        # The first pilot has no tilt, so it would move the shifts of a tilted mixture too far.
        mixture = surveyor.starts if tilts else self._improved(surveyor.starts, survey.pilot, span)
        tilted = None
        for number in range(1, 1 + (TILTED_ROUNDS if tilts else 1)):
            if tilts and number > 1:  # the surrogate alone is rough on large names, so choose them once more
                chosen_again = self.choose_tilts(survey) if number == 2 else None
                tilts = chosen_again or self.with_targets(tilts.events, survey)
            tilted = self.tilted_part(tilts)
            mixture = with_tilts(mixture, len(tilts.targets) if tilts else 0)
            survey = surveyor.survey(mixture, tilted, seed=number)
            mixture = self._improved(mixture, survey.pilot, span)
        mixture = pruned(mixture, survey.pilot)
        check = surveyor.survey(mixture, tilted, seed=_CHECK_SEED)
        return Fit(self._refitted(mixture, check.pilot, span), tilts, check)

    def _shift_for_each_sector(self, few: Fit) -> Fit:
        """Return a fit with a shift for every sector, if that pays. With few points each, they keep to their rays."""
        surveyor = self._surveyor
        mixture = starting_mixture(surveyor.targets, surveyor.factor_map, MOST_SECTORS)
        untilted = with_tilts(few.mixture, 0)
        both = mixed(untilted, mixture, 1 / 2)
        pilot = surveyor.survey(both, None, seed=_SECTOR_SEED).pilot
        if (pilot.quality(defensive(untilted)).second_moment <= pilot.quality(defensive(both)).second_moment).all():
            return few

        rays = mixture.shifts / np.maximum(np.linalg.norm(mixture.shifts, axis=1, keepdims=True), TINY)

        def project(moves: np.ndarray) -> np.ndarray:
            return np.asarray(rays * (moves * rays).sum(axis=1, keepdims=True))

        tilts = few.tilts and few.tilts._replace(targets=few.tilts.targets[:1])
        tilted = self.tilted_part(tilts)
        mixture = with_tilts(mixture, int(tilted is not None))
        even = with_tilts(Mixture(rays, np.full((len(rays), 1), 1 / len(rays))), mixture.tilts).shares
        for number in range(1, 1 + SECTOR_ROUNDS):
            pilot = surveyor.survey(mixture, tilted, seed=_SECTOR_SEED + number).pilot
            mixture = em_steps(mixture, pilot, pilot.pooled_mass, project, freedom=1, steps=SECTOR_EM_STEPS)
            mixture = replace(mixture, shares=(1 - SECTOR_SMOOTHING) * mixture.shares + SECTOR_SMOOTHING * even)

        rival = with_tilts(few.mixture, mixture.tilts)
        check = surveyor.survey(mixed(mixture, rival, 1 / 2), tilted, seed=_SECTOR_SEED + SECTOR_ROUNDS + 1)
        gain = (
            check.pilot.quality(defensive(rival)).second_moment / check.pilot.quality(defensive(mixture)).second_moment
        )
        return Fit(mixture, tilts, check) if check.pilot.importance @ np.log(gain) > np.log(LEAST_SECTOR_GAIN) else few

    def given_a_default(
        self, fit: Fit, region: Region, shown: ConditionalPds, count: np.ndarray
    ) -> tuple[Mixture, np.ndarray]:
        """Refit the shifts to a region given a default in one of some rows. Return their usual PDs there too."""
        tilted = self.tilted_part(fit.tilts)
        mixture = fit.mixture
        for number in range(SHOWING_ROUNDS):
            pilot = self._surveyor.survey(mixture, tilted, seed=_SHOWING_SEED + number).pilot
            pds = np.maximum(shown.at(self._surveyor.factor_map.at(pilot.z).draws), np.sqrt(TINY))  # [row, point]
            in_region = region.mass(pilot) + np.sqrt(TINY)
            mass = in_region * ((count / (pds @ in_region)) @ pds)  # every obligor counts alike, however safe it is
            mass /= mass.sum()
            mixture = em_steps(mixture, pilot, mass, np.asarray, freedom=pilot.z.shape[1], steps=EM_STEPS)
        return with_tilts(mixture, 0), np.exp(np.log(pds) @ mass)

    def fit(self) -> Fit:
        """Return a defensive mixture, with only the tilts that it uses."""
        fit = self._few_shifts()
        clusters_are_sectors = len(self._model.loadings.sd) <= len(self._model.root)
        if clusters_are_sectors and len(np.unique(self._surveyor.surrogate.cluster)) > FEW_CLUSTERS:
            fit = self._shift_for_each_sector(fit)
        mixture = defensive(fit.mixture)
        used = np.flatnonzero(mixture.shares.any(axis=0))
        tilts = None
        if fit.tilts and len(used) > 1:
            tilts = fit.tilts._replace(targets=[fit.tilts.targets[tilt - 1] for tilt in used[1:]])
        return Fit(Mixture(mixture.shifts, mixture.shares[:, used]), tilts, fit.survey)
