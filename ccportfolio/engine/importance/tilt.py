"""Exponential tilting of large names' defaults, downgrades, EADs and LGDs, given the factors (Glasserman and Li, 2005).

A *name* is an obligor or a group, and its *steps* are its members' defaults and downgrades. The tilted density of a
name's idiosyncratic draws, over the model's, is

    (1 + sum(c_k r_k over the steps k that happen)) / M,    M = 1 + sum(c_k p_k),

where p_k is the step's conditional probability and r_k tilts the EAD and LGD draws of a default. For one obligor with
the loss x, 1 + c r is exp(θ x). It is sampled as a mixture: with probability c_k p_k / M the step k is *forced* to
happen, and otherwise the name keeps its ordinary draws. In each scenario θ is the rung of a ladder at which the mean
loss meets an *aim*.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ccportfolio.engine import streams
from ccportfolio.engine.draws import ExposureDefaults
from ccportfolio.engine.individual import Individuals, Overrides
from ccportfolio.engine.sampling import combine
from ccportfolio.engine.streams import fork, severity_key, to_uniform
from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import at, first_at_least
from ccportfolio.model.factors import FactorDraws, Loadings
from ccportfolio.model.functions import log, to_normal_cdf, to_normal_quantile

RUNGS = 12
# r is constant between these normal scores of a draw.
SCORE_EDGES = np.r_[-np.inf, -1.6, -1.1, np.arange(-0.7, 2.1, 0.3), 2.4, 2.8, 3.2, 3.6, 4, 4.5, 5, 5.5, 6, np.inf]
_ABOVE = ndtr(-SCORE_EDGES)
_MINUS_ABOVE = -_ABOVE
CELL_PROBABILITIES = -np.diff(_ABOVE)


class TiltedNames(NamedTuple):
    # By name:
    first_step: np.ndarray
    copies: np.ndarray  # an obligor row outside a group stands for `count` names
    # By step:
    first_seat: np.ndarray  # among the tilt's seats
    members: np.ndarray  # the seats that it has in one name
    size: np.ndarray
    boost: np.ndarray  # c, by step and rung; the ladders of all aims follow one another
    variable: np.ndarray  # the draws that r depends on, by step; -1 for none
    # By variable:
    label: np.ndarray
    effect: np.ndarray  # on the loss, by cell
    ratio: np.ndarray  # its factor of r, by rung and cell


class Listed(NamedTuple):
    """The forced steps."""

    scenario: np.ndarray
    place: np.ndarray  # among the tilt's seats
    step: np.ndarray
    level: np.ndarray  # Φ(e)
    above: np.ndarray  # Φ(-score) of each of its variables


@kernel
def _add_tilted_means(pds: np.ndarray, odds: np.ndarray, sizes: np.ndarray, out: np.ndarray) -> None:
    for first in range(0, pds.shape[1], 256):
        for step in range(len(pds)):
            p = pds[step][first : first + 256]
            for rung in range(len(out)):
                mean, boost, size = out[rung][first : first + 256], odds[step, rung], sizes[step, rung]
                for s in range(len(p)):
                    mean[s] += size * p[s] / (np.float32(1) + boost * p[s])


@inline
def _list_forced(
    names: TiltedNames, name: int, copy: int, pds: np.ndarray, s: int, rung: int, key: np.uint64, out: Listed, j: int
) -> None:
    total, first, last = 0.0, names.first_step[name], names.first_step[name + 1]
    for step in range(first, last):
        total += names.members[step] * names.boost[step, rung] * pds[step, s]
    left = total * to_uniform(fork(key, 0))
    for step in range(first, last):
        left -= names.members[step] * names.boost[step, rung] * pds[step, s]
        if left < 0:
            break
    member = min(int(names.members[step] * to_uniform(fork(key, 1))), names.members[step] - 1)
    out.scenario[j], out.place[j], out.step[j] = s, names.first_seat[step] + copy + member, step
    out.level[j] = pds[step, s] * to_uniform(fork(key, 2))
    for v in range(names.variable.shape[1]):
        variable, left = names.variable[step, v], to_uniform(fork(key, 3 + v))
        out.above[j, v] = 0.5
        for cell in range(len(CELL_PROBABILITIES) - 1, -1 if variable >= 0 else 99, -1):
            ratio = names.ratio[variable, rung, cell]
            out.above[j, v] = min(_ABOVE[cell + 1] + left / ratio, _ABOVE[cell] * (1 - 1e-15))
            left -= ratio * CELL_PROBABILITIES[cell]
            if left <= 0:
                break


@kernel
def _force(
    names: TiltedNames,
    seats: np.ndarray,
    keys: np.ndarray,
    pds: np.ndarray,
    rungs: np.ndarray,
    aims: np.ndarray,
    log_tilts: np.ndarray,
    scratch: np.ndarray,
    out: Listed,
) -> int:
    """Take log M from each aim's log density, list the forced steps while there is room, and count them."""
    found, total, hazard, clock = 0, scratch[0], scratch[1], scratch[2]
    for name in range(len(names.copies)):
        copies, label = names.copies[name], streams.FORCING + seats[names.first_seat[names.first_step[name]]]
        for s in range(len(keys)):
            hazard[s], clock[s] = 0.0, -log(to_uniform(fork(keys[s], label)))
        for aim in range(len(rungs)):
            rung, log_tilt = rungs[aim], log_tilts[aim]
            for s in range(len(keys)):
                total[s] = 1.0
            for step in range(names.first_step[name], names.first_step[name + 1]):
                boost, p, members = names.boost[step], pds[step], float(names.members[step])
                for s in range(len(keys)):
                    total[s] += members * boost[np.uint64(rung[s])] * p[s]
            for s in range(len(keys)):
                log_total = log(total[s])
                log_tilt[s] -= copies * log_total
                hazard[s] = log_total if aims[s] == aim + 1 else hazard[s]
        for s in range(len(keys)):
            copy, gap = 0, clock[s]
            while gap < (copies - copy) * hazard[s]:  # each copy is forced with probability 1 - 1 / M
                copy = min(copy + int(gap / hazard[s]), copies - 1)
                key = fork(fork(keys[s], label), copy)
                if found < len(out.step):
                    _list_forced(names, name, copy, pds, s, rungs[aims[s] - 1, s], key, out, found)
                found, copy, gap = found + 1, copy + 1, -log(to_uniform(key))
    return found


@kernel
def _weigh(
    names: TiltedNames,
    seats: np.ndarray,
    keys: np.ndarray,
    probits: np.ndarray,
    idiosyncratic: np.ndarray,
    rungs: np.ndarray,
    listed: Listed,
    forced: np.ndarray,
    log_tilts: np.ndarray,
    sums: np.ndarray,
    touched: np.ndarray,
    losses: np.ndarray,
) -> None:
    """Add log(1 + sum(c r)) of each name to each aim's log density, and its rough loss to ``losses``."""
    terms = sums[len(keys)]  # the rest are by scenario, and 0 until a step happens
    for name in range(len(names.copies)):
        for copy in range(names.copies[name]):
            count = 0
            for step in range(names.first_step[name], names.first_step[name + 1]):
                for place in range(names.first_seat[step] + copy, names.first_seat[step] + copy + names.members[step]):
                    e, probit = idiosyncratic[place], probits[step]
                    for s in range(len(keys)):
                        if e[s] > probit[s]:
                            continue
                        j = forced[place, s]
                        losses[s] += names.size[step]
                        for aim in range(len(rungs)):
                            terms[aim] = names.boost[step, rungs[aim, s]]
                        for v in range(names.variable.shape[1]):
                            variable = names.variable[step, v]
                            if variable < 0:
                                break
                            above = 1 - to_uniform(severity_key(keys[s], seats[place], names.label[variable]))
                            above = listed.above[j, v] if j >= 0 and listed.step[j] == step else above
                            cell = first_at_least(_MINUS_ABOVE, 1, len(_MINUS_ABOVE), -above) - 1
                            losses[s] += names.effect[variable, cell]
                            for aim in range(len(rungs)):
                                terms[aim] *= names.ratio[variable, rungs[aim, s], cell]
                        if sums[s, 0] == 0:
                            touched[count] = s
                            count += 1
                        for aim in range(len(rungs)):
                            sums[s, aim] = max(sums[s, aim], 1.0) + terms[aim]
            for hit in touched[:count]:
                for aim in range(len(rungs)):
                    log_tilts[aim, hit] += log(sums[hit, aim])
                    sums[hit, aim] = 0.0


class Forced(NamedTuple):
    """What the tilt changes in a chunk of scenarios."""

    overrides: Overrides
    place_of_seat: np.ndarray  # among the tilt's seats, from the lowest seat on; -1 for the others
    lowest_seat: int
    entry: np.ndarray  # by place and scenario, into the next two; -1 if it is not forced
    label: np.ndarray  # of the draws that it has scores for
    score: np.ndarray

    def give_scores(self, events: ExposureDefaults, label: np.ndarray, scores: np.ndarray) -> None:
        _give_scores(self.place_of_seat, self.lowest_seat, self.entry, self.label, self.score, events, label, scores)


@kernel
def _give_scores(
    place_of_seat: np.ndarray,
    lowest_seat: int,
    index: np.ndarray,
    labels: np.ndarray,
    given: np.ndarray,
    events: ExposureDefaults,
    label: np.ndarray,
    scores: np.ndarray,
) -> None:
    for event in range(len(scores)):
        seat = events.position[event] - lowest_seat
        if 0 <= seat < len(place_of_seat) and place_of_seat[seat] >= 0:
            j = index[place_of_seat[seat], events.scenario[event]]
            for v in range(labels.shape[1] if j >= 0 else 0):
                if labels[j, v] == at(label, events.step[event]):
                    scores[event] = given[j, v]


class ConditionalPds(NamedTuple):
    """Conditional PDs, as pairs of a risk class and a threshold."""

    loadings: Loadings
    risk_class: np.ndarray
    threshold: np.ndarray

    def probits(self, draws: FactorDraws) -> np.ndarray:
        return self.loadings.probits(self.risk_class, self.threshold, draws)


@dataclass(frozen=True, eq=False)
class Tilt:
    names: TiltedNames
    obligors: np.ndarray  # the rows whose seats these are, in order
    seats: Individuals
    steps: ConditionalPds
    # For choosing the rung, in units of each aim. A step adds tilted_size p / (1 + odds p) to the mean.
    odds: np.ndarray  # float32 by step and rung, as is the next
    tilted_size: np.ndarray
    bulk: ConditionalPds  # a coarse form of the other obligors
    bulk_size: np.ndarray  # [aim, curve]
    goals: np.ndarray

    @property
    def work(self) -> float:
        return (4 + 3 * len(self.goals)) * len(self.odds) + 3 * len(self.seats.position) + 2 * len(self.bulk.threshold)

    def _rungs(self, pds: np.ndarray, draws: FactorDraws) -> np.ndarray:
        aims, size = len(self.goals), len(draws.scale)
        means, short = np.zeros((aims * RUNGS, size), np.float32), np.repeat(self.goals[:, None], size, axis=1)
        _add_tilted_means(pds.astype(np.float32), self.odds, self.tilted_size, means)
        combine(-self.bulk_size, self.bulk.loadings.conditional_pds(*self.bulk[1:], draws), short)
        by_aim = means.reshape(aims, RUNGS, size)
        passed = (by_aim[:, 1:] + by_aim[:, :-1] < 2 * short[:, None]).sum(axis=1)
        return np.asarray(passed + RUNGS * np.arange(aims)[:, None])

    def _overrides(self, keys: np.ndarray, listed: Listed) -> Overrides:
        """Give each forced obligor its e. In a group, draw the two normals that make e given e."""
        e, seat, group = listed.level.copy(), self.seats.position[listed.place], self.seats.group[listed.place]
        to_normal_quantile(e)
        members, scenario = np.flatnonzero(group >= 0), listed.scenario
        if members.size:
            g, shared_label = self.seats.correlation, streams.GROUPS + group[members]
            own, shared = (streams.normals_at(keys[scenario[members]], x) for x in (seat[members], shared_label))
            gap = e[members] - np.sqrt(g) * shared - np.sqrt(1 - g) * own
            e[members] = own + np.sqrt(1 - g) * gap
            e, seat = np.r_[e, shared + np.sqrt(g) * gap], np.r_[seat, shared_label]
            scenario = np.r_[scenario, scenario[members]]
        order = np.argsort(seat, kind="stable")
        return Overrides(seat[order], scenario[order], e[order])

    def draw(
        self, keys: np.ndarray, draws: FactorDraws, aims: np.ndarray, weigh: bool
    ) -> tuple[Forced, np.ndarray, np.ndarray]:
        """Return what is forced; with ``weigh``, also each aim's log density ratio and the names' rough loss."""
        names, size, seats, probits = self.names, len(keys), self.seats.position, self.steps.probits(draws)
        pds = probits.copy()
        to_normal_cdf(pds.reshape(-1))
        rungs, found, room = self._rungs(pds, draws), 32 * size, 0
        while found > room:
            room, log_tilts = found, np.zeros((len(self.goals), size))
            listed = Listed._make(
                [*np.empty((3, room), np.int64), np.empty(room), np.empty((room, names.variable.shape[1]))]
            )
            found = _force(names, seats, keys, pds, rungs, aims, log_tilts, np.empty((3, size)), listed)
        listed = Listed._make(column[:found] for column in listed)
        index, scores = np.full((len(seats), size), -1, np.int32), listed.above.copy()
        index[listed.place, listed.scenario] = np.arange(found)
        to_normal_quantile(scores.reshape(-1))
        place = np.full(np.ptp(seats) + 1, -1, np.int32)
        place[seats - seats.min()] = np.arange(len(seats))
        labels, losses = np.r_[names.label, -1][names.variable[listed.step]], np.zeros(size)
        forced = Forced(self._overrides(keys, listed), place, int(seats.min()), index, labels, -scores)
        if weigh:
            e, sums = self.seats.idiosyncratic(keys, forced.overrides), np.zeros((size + 1, len(rungs)))
            _weigh(
                names, seats, keys, probits, e, rungs, listed, index, log_tilts, sums, np.empty(size, np.int64), losses
            )
        return forced, log_tilts, losses
