"""What is known of a case's loss without simulating it."""

import numpy as np
from scipy.special import ndtr

from ccportfolio.engine.case import Case
from ccportfolio.model.columns import sums
from ccportfolio.model.distributions import Family
from ccportfolio.model.losses import LossModel
from ccportfolio.risk.measures import Bounds
from ccportfolio.risk.partition import Partition

_MOST_NAMES = 1000
_SCORES = np.r_[-np.inf, np.arange(0, 7.1, 0.5), np.inf]


def bounds_by_part(case: Case, index: int, part: Partition) -> list[Bounds]:
    """Return the bounds of each part's own loss at a horizon."""
    losses = case.losses
    floors, ceilings = (part.totals(limit * losses.holders) for limit in losses.limits(index))
    defaults = part.totals(losses.curves.pds[index][losses.owner] * losses.holders)
    typical = part.totals(np.abs(losses.default_losses[index])) / np.maximum(defaults, 1e-300)
    if losses.migration:
        typical = np.where(typical > 0, typical, part.totals(np.abs(losses.expected[index])))
    listed = np.c_[part.totals(losses.expected[index]), ceilings, typical, floors].tolist()
    return [Bounds(el, ceiling, size, case.plan.greatest_weight, floor=floor) for el, ceiling, size, floor in listed]


def _large_losses(losses: LossModel, index: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the largest names' mean losses on default and their expected numbers. Lognormal EADs are split."""
    pds, severity = losses.curves.pds[index] * losses.count, losses.severity
    sizes = sums(losses.owner, losses.default_losses[index], len(pds)) / np.maximum(pds, 1e-300)
    rank = sizes * severity.second if len(severity.obligor) else sizes
    rows = np.argpartition(rank, -min(len(sizes), _MOST_NAMES))[-_MOST_NAMES:]
    if not len(severity.obligor):
        return sizes[rows], pds[rows]
    lead = np.minimum(np.searchsorted(severity.obligor, rows), len(severity.obligor) - 1)
    heavy = (severity.obligor[lead] == rows) & (severity.distribution.family[lead] == Family.LOGNORMAL)
    lead, split, cells = lead[heavy], rows[heavy, None], -np.diff(ndtr(-_SCORES))
    ratios = -np.diff(ndtr(severity.distribution.b[lead, None] - _SCORES)) / cells  # of a cell's mean to the whole's
    means = sizes[split] * (1 + severity.share[lead, None] * (ratios - 1))
    return np.r_[sizes[rows[~heavy]], means.ravel()], np.r_[pds[rows[~heavy]], (pds[split] * cells).ravel()]


def bounds_of(case: Case, index: int) -> Bounds:
    (bounds,) = bounds_by_part(case, index, Partition(np.zeros(len(case.losses.owner), np.intp), 1))
    return bounds if case.factor_map.given else bounds._replace(large=_large_losses(case.losses, index))
