"""A coarse view of the loss, for planning the sampling."""

from typing import NamedTuple

import numpy as np

from ccportfolio.model.bad_year import companion_losses, frye_jacobs_markup
from ccportfolio.model.columns import sums
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.losses import LossModel


class LossSteps(NamedTuple):
    """A coarse view of the loss at a horizon: an offset, plus a size for each obligor and step with u <= pd.

    The first steps are the obligors' defaults, in their order. Under migration the borders between ratings follow.
    """

    obligor: np.ndarray
    pd: np.ndarray
    size: np.ndarray  # for one obligor
    along: np.ndarray  # what is lost with it: in its group, and in the steps above it
    offset: float


def loss_steps(model: FactorModel, losses: LossModel, index: int) -> LossSteps:
    obligor, (pds, sizes), migration = np.arange(len(losses.count)), losses.default_sizes(index), losses.migration
    if losses.frye_jacobs:
        spans = losses.spans
        lost, owed = (sums(losses.owner[spans.exposure], x, len(pds)) for x in (spans.mean * spans.lgd, spans.mean))
        lgd = np.where(losses.portfolio.in_default, 1, lost / np.maximum(owed, 1e-300))
        sizes = sizes * frye_jacobs_markup(model, obligor, pds, lgd)
    along = companion_losses(model, losses.count, pds, sizes) if model.groups else np.zeros(len(pds))
    if migration is None:
        return LossSteps(obligor, pds, sizes, along, 0.0)
    by_rating = np.array([sums(losses.owner, column, len(pds)) for column in migration.losses[index].T]).T
    rises, worst = np.diff(by_rating, axis=1), np.clip(by_rating[:, -1], 0, sizes)
    row, border = np.nonzero(rises > 0)
    return LossSteps(
        np.r_[obligor, row],
        np.r_[pds, migration.cuts[index, row, border + 1]],
        np.r_[np.maximum(sizes - worst, 0.01 * sizes), rises[row, border]],
        np.r_[along + worst, np.maximum(by_rating[row, border], 0)],
        float(by_rating[:, 0] @ losses.count),
    )
