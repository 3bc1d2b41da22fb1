"""A coarse view of the loss, for planning the sampling."""

from typing import NamedTuple

import numpy as np

from ccportfolio.model.bad_year import companion_losses, frye_jacobs_markup
from ccportfolio.model.columns import sums
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.losses import LossModel
from ccportfolio.model.migration import MigrationLosses
from ccportfolio.model.net_defaults import net_defaults
from ccportfolio.model.runs import shrunk

_LEAST_OWN_SHARE = 0.01  # of a default's loss that stays with it, so that it can still be tilted


class LossSteps(NamedTuple):
    """A coarse view of the loss at a horizon: an offset, plus a size for each obligor and step with u <= pd.

    The first steps are the obligors' defaults, in their order. Under migration the borders between ratings follow, and
    then the gains from hedges that exceed their loans.
    """

    obligor: np.ndarray
    pd: np.ndarray
    size: np.ndarray  # for one obligor
    along: np.ndarray  # what is lost with it: in its group, in the steps above it, and by double default
    offset: float


def loss_steps(model: FactorModel, losses: LossModel, index: int) -> LossSteps:
    obligor = np.arange(len(losses.count), dtype=np.int32)
    pds, sizes = losses.default_sizes(index)
    migration = losses.migration
    if losses.frye_jacobs:
        spans = losses.spans
        lost, owed = (sums(losses.owner[spans.exposure], x, len(pds)) for x in (spans.mean * spans.lgd, spans.mean))
        lgd = np.where(losses.portfolio.in_default, 1, lost / np.maximum(owed, 1e-300))
        sizes = sizes * frye_jacobs_markup(model, obligor, pds, lgd)
    net = net_defaults(model, losses, index, pds, sizes)
    along = companion_losses(model, losses.count, pds, net.loss) if model.groups else np.zeros(len(pds))
    steps = LossSteps(obligor, pds, net.loss, shrunk(along + net.excess), 0.0)
    if migration:
        steps = _with_downgrades(losses, migration, index, steps)
    hedged = np.flatnonzero(net.gain) if losses.cover else obligor[:0]
    return _followed_by(steps, hedged, pds[hedged], net.gain[hedged], np.zeros(len(hedged))) if hedged.size else steps


def _followed_by(steps: LossSteps, *later: np.ndarray) -> LossSteps:
    obligor, pd, size, along = (np.append(*pair) for pair in zip(steps[:-1], later, strict=True))
    return LossSteps(obligor, pd, size, along, steps.offset)


def _with_downgrades(losses: LossModel, migration: MigrationLosses, index: int, defaults: LossSteps) -> LossSteps:
    by_rating = np.array([sums(losses.owner, column, len(losses.count)) for column in migration.losses[index].T]).T
    rises = np.diff(by_rating, axis=1)
    worst = np.clip(by_rating[:, -1], 0, defaults.size)  # a default has passed every border, and adds only the rest
    defaults = defaults._replace(
        size=np.maximum(defaults.size - worst, _LEAST_OWN_SHARE * defaults.size),
        along=defaults.along + worst,
        offset=float(by_rating[:, 0] @ losses.count),
    )
    row, border = np.nonzero(rises > 0)
    above = np.maximum(by_rating[row, border], 0)
    return _followed_by(defaults, row, migration.cuts[index, row, border + 1], rises[row, border], above)
