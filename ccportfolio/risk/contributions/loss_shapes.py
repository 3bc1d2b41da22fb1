"""The distribution of what a large obligor loses on default, where its EADs or LGDs are random.

A contribution needs E[Y g(R + Y)] = E[Y] E[g(R + Y*)], where Y* is Y weighted by its size, of density y f(y) / E[Y].
So E[Y*] = E[Y²] / E[Y], and E[Y*²] = E[Y³] / E[Y]. Y* / E[Y*] is taken as the beta distribution with those moments,
which is exact for one loan with a beta LGD, or as the lognormal one where it has no bound in reach.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincc, ndtr

from ccportfolio.jit import inline
from ccportfolio.model.columns import sums
from ccportfolio.model.floors import TINY
from ccportfolio.model.losses import LossModel

_CELLS = 96  # of a survival function, which is linear in each
_RANDOM = 1 + 1e-9  # E[Y²] / E[Y]² is below this only by rounding
_LEAST_VARIANCE = 1e-6  # far narrower than a cell
_LEAST_TOP = 1.001  # a beta distribution needs room above its mean
_BOUND_IN_REACH = 12  # standard deviations above the mean
_LEAST_CONCENTRATION = 0.1  # a + b of the beta distribution; at 0 it would be two points


class LossShapes(NamedTuple):
    """The survival function of y = Y* / E[Y*], at even steps of y / (top + slope × y) from 0 to 1."""

    top: np.ndarray  # [obligor]: the bound of a beta y; 1 for a lognormal one; 0 for a fixed loss
    slope: np.ndarray  # [obligor]: 0 for a beta y, and 1 for a lognormal one
    survival: np.ndarray  # [obligor, step]

    @classmethod
    def of(cls, losses: LossModel, obligors: np.ndarray) -> "LossShapes":
        second = losses.severity.second[obligors]  # E[Y²] / E[Y]²
        third = losses.severity.third[obligors]  # E[Y³] / E[Y]³
        is_random = second > _RANDOM
        variance = np.maximum(third / second**2 - 1, _LEAST_VARIANCE)

        greatest_loss = sums(losses.owner, losses.limits(-1)[1], len(losses.count))[obligors]
        mean_loss = losses.default_sizes(-1)[1][obligors] * second
        with np.errstate(over="ignore"):
            top = np.maximum(greatest_loss / np.maximum(mean_loss, TINY), _LEAST_TOP)
        is_bounded = top < 1 + _BOUND_IN_REACH * np.sqrt(variance)

        survival = np.zeros((len(obligors), _CELLS + 1))
        beta = is_random & is_bounded
        survival[beta] = _beta_survival(top[beta, None], variance[beta, None])
        lognormal = is_random & ~is_bounded
        survival[lognormal] = _lognormal_survival(variance[lognormal, None])
        return cls(top=np.where(is_bounded, top, 1.0) * is_random, slope=1.0 - is_bounded, survival=survival)

    @property
    def is_random(self) -> np.ndarray:
        return self.top > 0

    @property
    def greatest(self) -> np.ndarray:
        """By obligor: the greatest y."""
        return np.where(self.is_random, np.where(self.slope > 0, np.inf, self.top), 1.0)


def _beta_survival(top: np.ndarray, variance: np.ndarray) -> np.ndarray:
    concentration = np.maximum((top - 1) / variance - 1, _LEAST_CONCENTRATION)
    return np.asarray(betaincc(concentration / top, concentration * (1 - 1 / top), np.linspace(0, 1, _CELLS + 1)))


def _lognormal_survival(variance: np.ndarray) -> np.ndarray:
    sigma = np.sqrt(np.log1p(variance))
    steps = np.linspace(0, 1, _CELLS + 1)
    with np.errstate(divide="ignore"):
        log_y = np.log(steps) - np.log(1 - steps)
    return np.asarray(ndtr(-log_y / sigma - sigma / 2))


@inline
def probability_beyond(survival: np.ndarray, top: float, slope: float, y: float) -> float:
    """Read one obligor's survival function at y."""
    y = max(y, 0.0)
    position = min(y / (top + slope * y), 1.0) * _CELLS
    cell = np.uint64(min(position, _CELLS - 1.0))  # unsigned, so that numba does not test for a negative index
    return survival[cell] + (position - cell) * (survival[cell + np.uint64(1)] - survival[cell])
