"""Tabulating, on a grid of θ, the c and r of tilt.py.

A loss x is tilted by h(x) = exp(θ min(x, cap)) max(x / cap, 1). Beyond the cap h is linear, so that E[h] exists even
for a lognormal EAD. Then c = E[h(x)] - 1, and r is in proportion to h(x) - 1.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccportfolio.engine.importance.large_names import TiltTarget
from ccportfolio.engine.importance.surrogate import PooledLoss, Surrogate
from ccportfolio.engine.importance.tilt import THETAS, ConditionalPds, Remainder
from ccportfolio.engine.importance.tilt_kernels import CELL_PROBABILITIES, SCORE_EDGES
from ccportfolio.model.columns import spans
from ccportfolio.model.floors import TINY
from ccportfolio.model.losses import LossModel

# The table of r has 300 numbers for each variable and tilt, so only the noisiest events' variables are tilted.
MOST_EVENTS_WITH_VARIABLES = 1365
VARIABLES_OF_AN_EVENT = 3

# These keep the odds finite in single precision.
GREATEST_EXPONENT = 50.0  # θ x
GREATEST_MULTIPLE = 1e8  # x / cap, or a variable over its mean
GREATEST_ODDS = 1e26
LEAST_RATIO = 1e-9  # keeps r defined at θ = 0, where h - 1 is 0

# The end of a grid is searched among these values of θ × cap.
_SEARCHED = np.geomspace(0.5, 3000, 22)
SATURATION = 0.7  # of the mean loss when every event happens: a steeper tilt gains little
HEADROOM = 1.3  # on θ, for years that are better than usual

_CELL_SCORES = np.r_[-2.0, (SCORE_EDGES[1:-2] + SCORE_EDGES[2:-1]) / 2, SCORE_EDGES[-2] + 0.2]  # about their means


class Variables(NamedTuple):
    """The random EADs and LGDs that are tilted."""

    event: np.ndarray  # [variable]: among the tilted ones
    label: np.ndarray  # [variable]
    effect: np.ndarray  # [variable, cell]: what it adds to the event's mean loss


class Grid(NamedTuple):
    odds: np.ndarray  # [event, θ]: E[h(x)] - 1, where x includes what is lost with the event
    size: np.ndarray  # [event, θ]: its own mean loss under the tilt, within its share of the cap
    ratio: np.ndarray  # [variable, θ, cell]


@dataclass(frozen=True, eq=False, kw_only=True)
class TiltTable:
    """The tilts of one book's events. See `Tilt` and `TiltedNames` for the arrays."""

    obligor: np.ndarray  # [event]; -1 if the book that is sampled lacks it
    pd: np.ndarray  # [event]
    size: np.ndarray
    strength: np.ndarray
    odds: np.ndarray
    tilted_size: np.ndarray
    variables: Variables
    ratio: np.ndarray
    remainder: Remainder

    @property
    def tilts(self) -> int:
        return len(self.remainder.target)


def _tilt_factor(loss: np.ndarray, theta: np.ndarray, cap: float) -> np.ndarray:
    """Return h(x)."""
    exponent = np.minimum(theta * np.clip(loss, 0, cap), GREATEST_EXPONENT)
    return np.asarray(np.exp(exponent) * np.clip(loss / cap, 1, GREATEST_MULTIPLE))


class TiltedEvents:
    """Some of a surrogate's events, the noisiest first."""

    def __init__(self, surrogate: Surrogate, losses: LossModel, index: np.ndarray) -> None:
        self.index = index
        self._surrogate = surrogate
        self._losses = losses
        self._obligor = surrogate.events.obligor[index]
        self._count = losses.count[self._obligor]
        self._pd = surrogate.events.pd[index]
        self._size = np.maximum(surrogate.events.size[index], 0)
        self._with_companions = self._size + surrogate.events.companion_loss[index]
        self._own_share = self._size / np.maximum(self._with_companions, TINY)

    @cached_property
    def rest(self) -> PooledLoss:
        """The book's loss without these events."""
        size = self._surrogate.events.size.copy()
        size[self.index] -= self._size
        return self._surrogate.pooled(size)

    @cached_property
    def _variables(self) -> Variables:
        severity = self._losses.severity
        defaults = np.flatnonzero(self.index[:MOST_EVENTS_WITH_VARIABLES] < len(self._losses.count))
        first = np.searchsorted(severity.obligor, self._obligor[defaults], "left")
        last = np.searchsorted(severity.obligor, self._obligor[defaults], "right")
        of_default, variable = spans(first, np.minimum(last - first, VARIABLES_OF_AN_EVENT))
        event = defaults[of_default]
        distribution = severity.distribution[variable]
        multiple = distribution.quantiles(_CELL_SCORES) / np.maximum(distribution.mean(), TINY)[:, None]
        amount = self._size[event] * severity.share[variable]
        effect = amount[:, None] * (np.minimum(multiple, GREATEST_MULTIPLE) - 1)
        return Variables(event, severity.label[variable], effect)

    def _grid(self, thetas: np.ndarray, cap: float) -> Grid:
        """Each variable is tilted with the event's others at their means, and their effects on E[h] are multiplied."""
        event, _, effect = self._variables
        at_mean = _tilt_factor(self._with_companions[:, None], thetas, cap)  # [event, θ]
        loss_by_cell = self._with_companions[event, None] + effect
        by_cell = _tilt_factor(loss_by_cell[:, None], thetas[:, None], cap)  # [variable, θ, cell]
        by_variable = by_cell @ CELL_PROBABILITIES

        mean_factor = at_mean.copy()
        np.multiply.at(mean_factor, event, by_variable / at_mean[event])
        size = np.repeat(self._size[:, None], len(thetas), axis=1)
        np.add.at(size, event, (by_cell * np.minimum(effect, cap)[:, None]) @ CELL_PROBABILITIES / by_variable)
        ratio = by_cell - 1 + LEAST_RATIO
        return Grid(
            odds=np.clip(mean_factor - 1, 0, GREATEST_ODDS),
            size=np.clip(size, 0, cap * self._own_share[:, None]),
            ratio=ratio / (ratio @ CELL_PROBABILITIES)[..., None],
        )

    def _thetas(self, target: TiltTarget) -> np.ndarray:
        """Return a grid from 0 to a θ that meets the target in a usual year, or does most of what tilting can do."""
        searched = _SEARCHED / target.cap
        grid = self._grid(searched, target.cap)
        pds = self._pd[:, None]
        means = self._count @ (grid.size * (1 + grid.odds) * pds / (1 + grid.odds * pds))
        wanted = min(target.loss - self._surrogate.pd @ self.rest.first, SATURATION * means.max())
        enough = np.exp(np.interp(wanted, np.maximum.accumulate(means), np.log(searched)))
        return np.linspace(0, HEADROOM * enough, THETAS)

    def table(self, targets: list[TiltTarget], least_odds: np.ndarray | None = None) -> TiltTable:
        """Tabulate a tilt for each target. ``least_odds`` [event] hold at every θ."""
        grids = [self._grid(self._thetas(target), target.cap) for target in targets]
        odds = np.hstack([grid.odds for grid in grids])
        strength = odds * self._own_share[:, None]  # events that come together share the tilt of their joint loss
        if least_odds is not None:
            least = np.minimum(least_odds, GREATEST_ODDS)[:, None]
            odds = np.maximum(odds, least)
            strength = np.maximum(strength, least)
        caps = np.array([target.cap for target in targets])
        size = np.hstack([grid.size for grid in grids]) / np.repeat(caps, THETAS)
        pools = self._surrogate.pools
        used = np.flatnonzero(self.rest.first)
        return TiltTable(
            obligor=self._obligor,
            pd=self._pd,
            size=self._size,
            strength=strength,
            odds=odds,
            tilted_size=self._count[:, None] * size * (1 + odds),
            variables=self._variables,
            ratio=np.concatenate([grid.ratio for grid in grids], axis=1),
            remainder=Remainder(
                target=np.array([target.loss for target in targets]) / caps,
                pools=ConditionalPds(pools.loadings, pools.risk_class[used], pools.threshold[used]),
                size=self.rest.first[used] / caps[:, None],
            ),
        )
