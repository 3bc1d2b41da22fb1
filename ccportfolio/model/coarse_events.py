"""A coarse view of the loss at a horizon, for planning the sampling. With u an obligor's copula value,

    L ≈ offset + Σ size × 1{u <= pd},

over events of three kinds: a default, a fall below some rating, and a gain from a hedge that exceeds its loan.
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.model.bad_year import companion_losses, frye_jacobs_markup
from ccportfolio.model.columns import sums
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.floors import TINY
from ccportfolio.model.losses import LossModel
from ccportfolio.model.migration import MigrationLosses
from ccportfolio.model.net_defaults import net_defaults
from ccportfolio.model.runs import shrunk

_LEAST_OWN_SHARE = 0.01  # of a default's loss that stays with it, so that it can still be tilted


class CoarseEvents(NamedTuple):
    """The first events are the obligors' defaults, in their order. The downgrades follow, and then the gains."""

    obligor: np.ndarray  # [event]
    pd: np.ndarray  # [event]: its probability
    size: np.ndarray  # [event]: what it adds to one obligor's loss
    companion_loss: np.ndarray  # [event]: what is lost with it: in its group, in milder events, and by double default
    offset: float  # the loss if no event happens

    def followed_by(
        self, *, obligor: np.ndarray, pd: np.ndarray, size: np.ndarray, companion_loss: np.ndarray
    ) -> "CoarseEvents":
        return CoarseEvents(
            obligor=np.append(self.obligor, obligor),
            pd=np.append(self.pd, pd),
            size=np.append(self.size, size),
            companion_loss=np.append(self.companion_loss, companion_loss),
            offset=self.offset,
        )


def coarse_events(model: FactorModel, losses: LossModel, index: int) -> CoarseEvents:
    """Return the events at the horizon of this index."""
    obligor = np.arange(len(losses.count), dtype=np.int32)
    pds, sizes = losses.default_sizes(index)
    if losses.frye_jacobs:
        sizes = sizes * frye_jacobs_markup(model, obligor, pds, _mean_lgds(losses))
    net = net_defaults(model, losses, index, pds, sizes)
    in_group = companion_losses(model, losses.count, pds, net.loss) if model.groups else np.zeros(len(pds))
    events = CoarseEvents(obligor, pds, size=net.loss, companion_loss=shrunk(in_group + net.excess), offset=0.0)

    if losses.migration:
        events = _with_downgrades(losses, losses.migration, index, events)
    if losses.cover and net.gain.any():
        hedged = np.flatnonzero(net.gain)
        events = events.followed_by(
            obligor=hedged, pd=pds[hedged], size=net.gain[hedged], companion_loss=np.zeros(len(hedged))
        )
    return events


def _mean_lgds(losses: LossModel) -> np.ndarray:
    """By obligor, weighted by its losses. It is 1 for one in default, which Frye-Jacobs leaves alone."""
    spans = losses.spans
    obligor = losses.owner[spans.exposure]
    weighted_lgds = sums(obligor, spans.mean * spans.lgd, len(losses.count))
    weights = sums(obligor, spans.mean, len(losses.count))
    return np.where(losses.portfolio.in_default, 1, weighted_lgds / np.maximum(weights, TINY))


def _with_downgrades(losses: LossModel, migration: MigrationLosses, index: int, defaults: CoarseEvents) -> CoarseEvents:
    """Start from the loss in the best rating, and add an event for each border between ratings that costs something."""
    by_exposure = migration.losses[index]  # [exposure, rating], best first
    by_rating = np.array([sums(losses.owner, column, len(losses.count)) for column in by_exposure.T]).T
    rises = np.diff(by_rating, axis=1)  # [obligor, border]

    # A default has passed every border, and adds only the rest.
    in_worst_rating = np.clip(by_rating[:, -1], 0, defaults.size)
    defaults = defaults._replace(
        size=np.maximum(defaults.size - in_worst_rating, _LEAST_OWN_SHARE * defaults.size),
        companion_loss=defaults.companion_loss + in_worst_rating,
        offset=float(by_rating[:, 0] @ losses.count),
    )
    obligor, border = np.nonzero(rises > 0)
    return defaults.followed_by(
        obligor=obligor,
        pd=migration.cuts[index, obligor, border + 1],
        size=rises[obligor, border],
        companion_loss=np.maximum(by_rating[obligor, border], 0),
    )
