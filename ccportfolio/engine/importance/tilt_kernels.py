"""The compiled loops of tilt.py, which gives the equations. The tests hold them to a NumPy twin."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ccportfolio.engine import streams
from ccportfolio.engine.streams import fork, severity_key, to_uniform
from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import first_at_least
from ccportfolio.model.functions import log

# r is constant in each *cell* between these normal scores of an EAD or LGD draw. They reach far up, where it tilts to.
SCORE_EDGES = np.r_[-np.inf, -1.6, -1.1, np.arange(-0.7, 2.1, 0.3), 2.4, 2.8, 3.2, 3.6, 4, 4.5, 5, 5.5, 6, np.inf]
ABOVE_EDGE = ndtr(-SCORE_EDGES)  # the probability of a higher score
CELL_PROBABILITIES = -np.diff(ABOVE_EDGE)
_RISING_EDGES = -ABOVE_EDGE  # for a binary search
_JUST_UNDER_ONE = 1 - 1e-15

_BLOCK = 256  # scenarios whose means stay in the processor's cache
# The labels by which the key of a forced event is forked. Its variables take those from _VARIABLES on.
_EVENT, _MEMBER, _DEPTH, _VARIABLES = range(4)


class TiltedNames(NamedTuple):
    """A *member* is one tilted obligor, and a *variable* one of its random EADs or LGDs."""

    first_event: np.ndarray  # [name + 1]
    copies: np.ndarray  # [name]: outside a group, a row with a `count` stands for that many names
    first_member: np.ndarray  # [event]
    members: np.ndarray  # [event]: how many of one name can suffer it; in a group, the row's `count`
    size: np.ndarray  # [event]: the mean loss
    strength: np.ndarray  # [event, θ]: c. The grids of θ of all tilts follow one another.
    variable: np.ndarray  # [event, slot]: those that r depends on, and then -1
    label: np.ndarray  # [variable]: that of its random numbers
    effect: np.ndarray  # [variable, cell]: what it adds to the mean loss
    ratio: np.ndarray  # [variable, θ, cell]: its factor of r


class Scenarios(NamedTuple):
    """What the tilt needs to know of some scenarios."""

    keys: np.ndarray  # [scenario]
    position: np.ndarray  # [member]: in the layout, which addresses its random numbers
    probit: np.ndarray  # [event, scenario]: the event happens if the member's e is at most this
    pd: np.ndarray  # [event, scenario]: p = Φ(probit)
    theta: np.ndarray  # [tilt - 1, scenario]: the place of each tilt's θ in the grids
    drawn_with: np.ndarray  # [scenario]: the tilt that it is drawn with, or 0


class ForcedEvents(NamedTuple):
    """A list, with an entry for each event that is forced to happen."""

    scenario: np.ndarray
    member: np.ndarray
    uniform: np.ndarray  # Φ(e), which is below the event's p
    label: np.ndarray  # [entry, slot]: of its variables, and then -1
    above: np.ndarray  # [entry, slot]: Φ(-score) of each


class Outcomes(NamedTuple):
    """What the members drew."""

    e: np.ndarray  # [member, scenario]: the idiosyncratic normal
    entry: np.ndarray  # [member, scenario]: in ``forced``, or -1
    forced: ForcedEvents


class Sums(NamedTuple):
    """The results of `add_log_numerators`, and its working space."""

    log_density: np.ndarray  # [tilt - 1, scenario]: log Λ
    loss: np.ndarray  # [scenario]: roughly, what the tilted names lose
    numerator: np.ndarray  # [scenario, tilt - 1]: of the name at hand; 0 until one of its events happens
    hit: np.ndarray  # the scenarios in which one has
    cell: np.ndarray  # [slot]: of each variable of the event at hand


@kernel
def add_tilted_means(pds: np.ndarray, odds: np.ndarray, sizes: np.ndarray, means: np.ndarray) -> None:
    """Add Σ size p / (1 + odds p), over the events, to ``means`` [θ, scenario]."""
    for first in range(0, pds.shape[1], _BLOCK):
        for event in range(len(pds)):
            p = pds[event][first : first + _BLOCK]
            for theta in range(len(means)):
                mean = means[theta][first : first + _BLOCK]
                size = sizes[event, theta]
                extra_odds = odds[event, theta]
                for s in range(len(p)):
                    mean[s] += size * p[s] / (np.float32(1) + extra_odds * p[s])


@inline
def _fill_denominators(names: TiltedNames, name: int, pds: np.ndarray, theta: np.ndarray, out: np.ndarray) -> None:
    """Fill in M = 1 + Σ c p for every scenario."""
    for s in range(len(out)):
        out[s] = 1.0
    for event in range(names.first_event[name], names.first_event[name + 1]):
        members = float(names.members[event])
        strength = names.strength[event]
        p = pds[event]
        for s in range(len(out)):
            out[s] += members * strength[np.uint64(theta[s])] * p[s]


@inline
def _pick_event(names: TiltedNames, name: int, pds: np.ndarray, theta: int, uniform: float) -> int:
    """Pick one of a name's events in proportion to c p. ``pds`` are those of one scenario."""
    first = names.first_event[name]
    last = names.first_event[name + 1] - 1
    total = 0.0
    for event in range(first, last + 1):
        total += names.members[event] * names.strength[event, theta] * pds[event]
    left = uniform * total
    for event in range(first, last):
        left -= names.members[event] * names.strength[event, theta] * pds[event]
        if left < 0:
            return event
    return int(last)


@inline
def _tilted_draw(ratio: np.ndarray, uniform: float) -> float:
    """Return Φ(-score) of a variable whose density is the model's times ``ratio`` [cell], by inversion from the top."""
    cell = len(CELL_PROBABILITIES) - 1
    left = uniform
    while cell > 0 and left > ratio[cell] * CELL_PROBABILITIES[cell]:
        left -= ratio[cell] * CELL_PROBABILITIES[cell]
        cell -= 1
    return float(min(ABOVE_EDGE[cell + 1] + left / ratio[cell], ABOVE_EDGE[cell] * _JUST_UNDER_ONE))


@inline
def _list_event(
    names: TiltedNames,
    scenarios: Scenarios,
    name: int,
    copy: int,
    s: int,
    key: np.uint64,
    out: ForcedEvents,
    entry: int,
) -> None:
    """Force one event on one copy of a name in scenario s."""
    theta = scenarios.theta[scenarios.drawn_with[s] - 1, s]
    event = _pick_event(names, name, scenarios.pd[:, s], theta, to_uniform(fork(key, _EVENT)))
    members = names.members[event]
    among_members = min(int(members * to_uniform(fork(key, _MEMBER))), members - 1)
    out.scenario[entry] = s
    out.member[entry] = names.first_member[event] + copy + among_members
    out.uniform[entry] = scenarios.pd[event, s] * to_uniform(fork(key, _DEPTH))
    for slot in range(names.variable.shape[1]):
        variable = names.variable[event, slot]
        if variable >= 0:
            uniform = to_uniform(fork(key, _VARIABLES + slot))
            out.label[entry, slot] = names.label[variable]
            out.above[entry, slot] = _tilted_draw(names.ratio[variable, theta], uniform)
        else:
            out.label[entry, slot] = -1
            out.above[entry, slot] = 0.5  # never read


@inline
def _force_name(
    names: TiltedNames,
    scenarios: Scenarios,
    name: int,
    hazard: np.ndarray,
    gaps: np.ndarray,
    out: ForcedEvents,
    found: int,
) -> int:
    """Force each copy of a name with the probability 1 - 1 / M = 1 - exp(-hazard). Exponential gaps skip the others."""
    keys = scenarios.keys
    copies = names.copies[name]
    label = streams.FORCING + scenarios.position[names.first_member[names.first_event[name]]]
    for s in range(len(keys)):
        gaps[s] = -log(to_uniform(fork(keys[s], label)))
    for s in range(len(keys)):
        copy = 0
        gap = gaps[s]
        while gap < (copies - copy) * hazard[s]:
            copy = min(copy + int(gap / hazard[s]), copies - 1)
            key = fork(fork(keys[s], label), copy)
            if found < len(out.scenario):
                _list_event(names, scenarios, name, copy, s, key, out, found)
            found += 1
            copy += 1
            gap = -log(to_uniform(key))
    return found


@kernel
def force_events(
    names: TiltedNames, scenarios: Scenarios, log_density: np.ndarray, scratch: np.ndarray, out: ForcedEvents
) -> int:
    """Take each name's log M from ``log_density``. List the forced events while there is room, and count them."""
    denominator = scratch[0]
    hazard = scratch[1]  # log M under the scenario's own tilt
    drawn_with = scenarios.drawn_with
    found = 0
    for name in range(len(names.copies)):
        copies = names.copies[name]
        for s in range(len(hazard)):
            hazard[s] = 0.0
        for row in range(len(log_density)):
            _fill_denominators(names, name, scenarios.pd, scenarios.theta[row], denominator)
            of_tilt = log_density[row]
            for s in range(len(hazard)):
                log_denominator = log(denominator[s])
                of_tilt[s] -= copies * log_denominator
                hazard[s] = log_denominator if drawn_with[s] == row + 1 else hazard[s]
        found = _force_name(names, scenarios, name, hazard, scratch[2], out, found)
    return found


@inline
def _cell_drawn(scenarios: Scenarios, outcomes: Outcomes, member: int, s: int, label: int) -> int:
    """Return the cell of a member's variable: that of the forced draw if there is one, or else of its ordinary draw."""
    above = 1 - to_uniform(severity_key(scenarios.keys[s], scenarios.position[member], label))
    entry = outcomes.entry[member, s]
    if entry >= 0:
        for slot in range(outcomes.forced.label.shape[1]):
            if outcomes.forced.label[entry, slot] == label:
                above = outcomes.forced.above[entry, slot]
    return first_at_least(_RISING_EDGES, 1, len(_RISING_EDGES), -above) - 1


@inline
def _add_term(
    names: TiltedNames, scenarios: Scenarios, outcomes: Outcomes, event: int, member: int, s: int, sums: Sums
) -> None:
    """Add c r, for an event that has happened in scenario s, to its name's numerator under each tilt."""
    variables = names.variable[event]
    sums.loss[s] += names.size[event]
    slots = 0
    while slots < len(variables) and variables[slots] >= 0:
        sums.cell[slots] = _cell_drawn(scenarios, outcomes, member, s, names.label[variables[slots]])
        sums.loss[s] += names.effect[variables[slots], sums.cell[slots]]
        slots += 1
    for row in range(len(scenarios.theta)):
        theta = scenarios.theta[row, s]
        term = names.strength[event, theta]
        for slot in range(slots):
            term *= names.ratio[variables[slot], theta, sums.cell[slot]]
        sums.numerator[s, row] = max(sums.numerator[s, row], 1.0) + term


@inline
def _fill_numerators(
    names: TiltedNames, scenarios: Scenarios, outcomes: Outcomes, name: int, copy: int, sums: Sums
) -> int:
    """Find 1 + Σ c r in the scenarios in which this copy of a name suffers an event. List those, and count them."""
    hits = 0
    for event in range(names.first_event[name], names.first_event[name + 1]):
        probit = scenarios.probit[event]
        first = names.first_member[event] + copy
        for member in range(first, first + names.members[event]):
            e = outcomes.e[member]
            for s in range(len(e)):
                if e[s] <= probit[s]:
                    if sums.numerator[s, 0] == 0:
                        sums.hit[hits] = s
                        hits += 1
                    _add_term(names, scenarios, outcomes, event, member, s, sums)
    return hits


@kernel
def add_log_numerators(names: TiltedNames, scenarios: Scenarios, outcomes: Outcomes, sums: Sums) -> None:
    """Add each name's log(1 + Σ c r) to each tilt's log density. Where no event happens, that is 0."""
    for name in range(len(names.copies)):
        for copy in range(names.copies[name]):
            hits = _fill_numerators(names, scenarios, outcomes, name, copy, sums)
            for s in sums.hit[:hits]:
                for row in range(len(sums.log_density)):
                    sums.log_density[row, s] += log(sums.numerator[s, row])
                    sums.numerator[s, row] = 0.0
