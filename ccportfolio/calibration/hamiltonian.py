"""Hamiltonian Monte Carlo, as in R. Neal, MCMC using Hamiltonian dynamics (2011).

The target is scaled to about a standard normal, for which a path of length π / 2 ends at an independent draw.
"""

import math
from typing import NamedTuple

import numpy as np

from ccportfolio.calibration.optimise import Objective

_WARM_UP = 30  # paths that tune the step, and are not kept
_ACCEPTED = 0.8  # the share of paths that the step is tuned to have accepted
_PATH_LENGTHS = (1.2, 2.4)  # drawn between these, as a fixed length can keep returning to its start
_MOST_STEPS = 16  # in a path


class Chain(NamedTuple):
    points: np.ndarray  # [draw, parameter]
    acceptance: float  # the mean chance that a path was accepted


class _State(NamedTuple):
    point: np.ndarray
    log_density: float
    gradient: np.ndarray


def _leapfrog(target: Objective, start: _State, step: float, rng: np.random.Generator) -> tuple[_State, float]:
    """Follow one path. Return its end, and the chance with which that is accepted."""
    momentum = rng.standard_normal(len(start.point))
    energy = momentum @ momentum / 2 - start.log_density
    state = start
    for _ in range(min(math.ceil(rng.uniform(*_PATH_LENGTHS) / step), _MOST_STEPS)):
        momentum = momentum + step / 2 * state.gradient
        point = state.point + step * momentum
        with np.errstate(all="ignore"):
            state = _State(point, *target(point))
        if not np.isfinite(state.log_density + state.gradient.sum()):
            return start, 0.0
        momentum = momentum + step / 2 * state.gradient
    gained = momentum @ momentum / 2 - state.log_density - energy
    return state, math.exp(-max(float(gained), 0.0))


def sample(target: Objective, size: int, draws: int, rng: np.random.Generator) -> Chain:
    """Draw from a log density in ``size`` variables, whose mode is near 0."""
    origin = np.zeros(size)
    state = _State(origin, *target(origin))
    step = size**-0.25  # keeps the acceptance about the same in any dimension
    points = []
    chances = []
    for path in range(_WARM_UP + draws):
        end, chance = _leapfrog(target, state, step, rng)
        if rng.random() < chance:
            state = end
        if path < _WARM_UP:
            step *= math.exp((chance - _ACCEPTED) / math.sqrt(1 + path))
        else:
            points.append(state.point)
            chances.append(chance)
    return Chain(np.array(points), float(np.mean(chances)))
