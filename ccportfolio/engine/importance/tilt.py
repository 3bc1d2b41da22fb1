"""Exponential tilting of large names' defaults, downgrades, EADs and LGDs, given the factors (Glasserman and Li, 2005).

A *name* is an obligor or a group, and its *events* are its members' defaults and downgrades. The tilted density of a
name's idiosyncratic draws, over the model's, is

    ℓ = (1 + Σ c_k r_k over the events k that happen) / M,    M = 1 + Σ c_k p_k over all its events,

where p_k is the event's conditional probability, and r_k, whose mean is 1, tilts the EAD and LGD draws of a default.
For one obligor with the loss x, 1 + c r is exp(θ x). A tilt's density Λ is the product of ℓ over the names.

ℓ is sampled as a mixture: with the probability c_k p_k / M the event k is *forced* to happen, and otherwise the name
keeps its ordinary draws. In each scenario θ is the point of a grid at which the mean loss is nearest the tilt's target.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccportfolio.engine import streams
from ccportfolio.engine.importance import tilt_kernels
from ccportfolio.engine.importance.tilt_kernels import ForcedEvents, Outcomes, Scenarios, Sums, TiltedNames
from ccportfolio.engine.individual import Individuals
from ccportfolio.engine.linear_map import combine
from ccportfolio.engine.stages import ExposureDefaults, Overrides
from ccportfolio.jit import kernel
from ccportfolio.model.columns import at
from ccportfolio.model.factors import FactorDraws, Loadings
from ccportfolio.model.functions import to_normal_cdf, to_normal_quantile

THETAS = 12  # in the grid of each tilt
_USUAL_FORCED = 32  # events in a scenario. If there are more, they are listed again with more room.
# Rough costs, in nanoseconds:
_EVENT_WORK = 4
_EVENT_AND_TILT_WORK = 3
_MEMBER_WORK = 3
_POOL_WORK = 2


class ConditionalPds(NamedTuple):
    """Conditional PDs, as pairs of a risk class and a threshold. Results are [pair, scenario]."""

    loadings: Loadings
    risk_class: np.ndarray
    threshold: np.ndarray

    def probits(self, draws: FactorDraws) -> np.ndarray:
        return self.loadings.probits(self.risk_class, self.threshold, draws)

    def at(self, draws: FactorDraws) -> np.ndarray:
        return self.loadings.conditional_pds(self.risk_class, self.threshold, draws)


class Remainder(NamedTuple):
    """What the tilted names must lose for some tilts to meet their targets. Losses are in units of each tilt's cap."""

    target: np.ndarray  # [tilt]
    pools: ConditionalPds  # a coarse form of the obligors that are not tilted
    size: np.ndarray  # [tilt, pool]

    def at(self, draws: FactorDraws) -> np.ndarray:
        """Return target - Σ size p, as [tilt, scenario]."""
        remainder = np.repeat(self.target[:, None], len(draws.scale), axis=1)
        combine(-self.size, self.pools.at(draws), remainder)
        return remainder


class ForcedScores(NamedTuple):
    """The normal scores of the EAD and LGD draws of forced defaults."""

    lowest_position: int
    member: np.ndarray  # [position - lowest_position]; -1 where the obligor is not tilted
    entry: np.ndarray  # [member, scenario]: into the next two; -1 where nothing is forced
    label: np.ndarray  # [entry, slot]
    score: np.ndarray  # [entry, slot]


@kernel
def _give_scores(forced: ForcedScores, events: ExposureDefaults, label: np.ndarray, scores: np.ndarray) -> None:
    for event in range(len(scores)):
        offset = events.position[event] - forced.lowest_position
        if not 0 <= offset < len(forced.member) or forced.member[offset] < 0:
            continue
        entry = forced.entry[forced.member[offset], events.scenario[event]]
        if entry < 0:
            continue
        for slot in range(forced.label.shape[1]):
            if forced.label[entry, slot] == at(label, events.step[event]):
                scores[event] = forced.score[entry, slot]


class Forced(NamedTuple):
    """What the tilt changes in some scenarios."""

    overrides: Overrides  # of idiosyncratic normals
    scores: ForcedScores

    def give_scores(self, events: ExposureDefaults, label: np.ndarray, scores: np.ndarray) -> None:
        """Replace those of these defaults' ``scores`` that are forced."""
        _give_scores(self.scores, events, label, scores)


class TiltDraws(NamedTuple):
    forced: Forced
    log_density: np.ndarray  # [tilt - 1, scenario]: log Λ, if it was asked for
    loss: np.ndarray  # [scenario]: roughly what the tilted names lose, likewise


@dataclass(frozen=True, eq=False, kw_only=True)
class Tilt:
    """The tilts of a mixture, from 1 on. They share their names."""

    names: TiltedNames
    obligors: np.ndarray  # the rows of the members, in their order
    members: Individuals
    events: ConditionalPds
    # For choosing θ. An event adds tilted_size p / (1 + odds p) to the mean loss. Both are float32 [event, θ].
    odds: np.ndarray
    tilted_size: np.ndarray
    remainders: tuple[Remainder, ...]

    @property
    def count(self) -> int:
        return int(self.odds.shape[1] // THETAS)

    @property
    def work(self) -> float:
        """A scenario's rough cost, in nanoseconds."""
        pools = sum(len(remainder.pools.threshold) for remainder in self.remainders)
        events = (_EVENT_WORK + _EVENT_AND_TILT_WORK * self.count) * len(self.odds)
        return events + _MEMBER_WORK * len(self.members.position) + _POOL_WORK * pools

    def thetas(self, pds: np.ndarray, draws: FactorDraws) -> np.ndarray:
        """Return the place in the grids of each tilt's θ, as [tilt - 1, scenario]."""
        means = np.zeros((self.count * THETAS, len(draws.scale)), np.float32)
        tilt_kernels.add_tilted_means(pds.astype(np.float32), self.odds, self.tilted_size, means)
        by_tilt = means.reshape(self.count, THETAS, -1)
        wanted = np.vstack([remainder.at(draws) for remainder in self.remainders])
        # The means rise with θ, so the nearest one comes after every midpoint that is too low.
        nearest = (by_tilt[:, 1:] + by_tilt[:, :-1] < 2 * wanted[:, None]).sum(axis=1)
        return np.asarray(nearest + THETAS * np.arange(self.count)[:, None])

    def _force(self, scenarios: Scenarios) -> tuple[ForcedEvents, np.ndarray]:
        """Return the forced events, and -Σ log M as [tilt - 1, scenario]."""
        size = len(scenarios.keys)
        slots = self.names.variable.shape[1]
        room = _USUAL_FORCED * size
        while True:
            log_density = np.zeros((self.count, size))
            forced = ForcedEvents(
                scenario=np.empty(room, np.int64),
                member=np.empty(room, np.int64),
                uniform=np.empty(room),
                label=np.empty((room, slots), np.int64),
                above=np.empty((room, slots)),
            )
            found = tilt_kernels.force_events(self.names, scenarios, log_density, np.empty((3, size)), forced)
            if found <= room:
                return ForcedEvents._make(column[:found] for column in forced), log_density
            room = found

    def _overrides(self, keys: np.ndarray, forced: ForcedEvents) -> Overrides:
        """Give each forced member its e. In a group, e = √g shared + √(1 - g) own, so draw those two given e."""
        value = forced.uniform.copy()
        to_normal_quantile(value)
        label = self.members.position[forced.member]
        scenario = forced.scenario
        group = self.members.group[forced.member]
        grouped = np.flatnonzero(group >= 0)
        if grouped.size:
            g = self.members.correlation
            group_label = streams.GROUPS + group[grouped]
            own = streams.normals_at(keys[scenario[grouped]], label[grouped])
            shared = streams.normals_at(keys[scenario[grouped]], group_label)
            change = value[grouped] - (np.sqrt(g) * shared + np.sqrt(1 - g) * own)
            value[grouped] = own + np.sqrt(1 - g) * change
            value = np.r_[value, shared + np.sqrt(g) * change]
            label = np.r_[label, group_label]
            scenario = np.r_[scenario, scenario[grouped]]
        order = np.argsort(label, kind="stable")
        return Overrides(label[order], scenario[order], value[order])

    def _scores(self, forced: ForcedEvents, scenarios: int) -> ForcedScores:
        position = self.members.position
        lowest = int(position.min())
        member = np.full(np.ptp(position) + 1, -1, np.int32)
        member[position - lowest] = np.arange(len(position))
        entry = np.full((len(position), scenarios), -1, np.int32)
        entry[forced.member, forced.scenario] = np.arange(len(forced.member))
        minus_score = forced.above.copy()
        to_normal_quantile(minus_score.reshape(-1))
        return ForcedScores(lowest, member, entry, forced.label, -minus_score)

    def draw(self, keys: np.ndarray, draws: FactorDraws, drawn_with: np.ndarray, weigh: bool) -> TiltDraws:
        """Draw each scenario with its tilt. Without ``weigh``, find only what is forced."""
        probits = self.events.probits(draws)
        pds = probits.copy()
        to_normal_cdf(pds.reshape(-1))
        scenarios = Scenarios(
            keys=keys,
            position=self.members.position,
            probit=probits,
            pd=pds,
            theta=self.thetas(pds, draws),
            drawn_with=drawn_with,
        )
        events, log_density = self._force(scenarios)
        forced = Forced(self._overrides(keys, events), self._scores(events, len(keys)))
        loss = np.zeros(len(keys))
        if weigh:
            outcomes = Outcomes(self.members.idiosyncratic(keys, forced.overrides), forced.scores.entry, events)
            sums = Sums(
                log_density=log_density,
                loss=loss,
                numerator=np.zeros((len(keys), self.count)),
                hit=np.empty(len(keys), np.int64),
                cell=np.empty(self.names.variable.shape[1], np.int64),
            )
            tilt_kernels.add_log_numerators(self.names, scenarios, outcomes, sums)
        return TiltDraws(forced, log_density, loss)
