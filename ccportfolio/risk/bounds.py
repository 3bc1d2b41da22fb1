"""What is known of a case's loss without simulating it."""

import numpy as np
from scipy.special import ndtr

from ccportfolio.engine.case import Case
from ccportfolio.model.columns import sums
from ccportfolio.model.distributions import Family
from ccportfolio.model.floors import TINY
from ccportfolio.model.losses import LossModel
from ccportfolio.model.net_defaults import sure_losses
from ccportfolio.model.severity import Severity
from ccportfolio.risk.measures import Bounds, LargeNames
from ccportfolio.risk.partition import Partition

_MOST_NAMES = 1000  # a lower bound holds for any set of names, and the largest make nearly all of it
# A lognormal amount is cut into ranges at these normal scores. Only its upper half can make a large loss.
_SCORES = np.concatenate([[-np.inf], np.arange(0, 7.1, 0.5), [np.inf]])


def bounds_of(case: Case, index: int) -> Bounds:
    """Return the bounds of the book's loss at a horizon."""
    whole_book = Partition(np.zeros(len(case.losses.owner), np.intp), 1)
    (bounds,) = bounds_by_part(case, index, whole_book)
    if case.factor_map.given:  # the names' PDs do not hold under conditions on the factors
        return bounds
    return bounds._replace(large=_large_names(case.losses, index))


def bounds_by_part(case: Case, index: int, partition: Partition) -> list[Bounds]:
    """Return the bounds of each part's own loss at a horizon."""
    losses = case.losses
    least, most = losses.limits(index)  # [exposure], for one holder
    floors = partition.totals(least * losses.holders)  # [part], as are those below
    ceilings = partition.totals(most * losses.holders)
    means = partition.totals(losses.expected[index])
    defaults = partition.totals(losses.curves.pds[index][losses.owner] * losses.holders)
    typical = partition.totals(np.abs(losses.default_losses[index])) / np.maximum(defaults, TINY)
    if losses.cover:  # a net mean may be small because losses are rare, or because gains offset them
        gross = partition.totals(np.abs(losses.gross_default_losses[index]) * (most > 0))
        typical = np.maximum(typical, gross / np.maximum(defaults, TINY))
    if not typical.all():  # a part that loses nothing by default may still lose by migration
        typical = np.where(typical > 0, typical, partition.totals(np.abs(losses.expected[index])))
    greatest_weight = case.plan.greatest_weight
    return [
        Bounds(mean=mean, ceiling=ceiling, typical_default=default, greatest_weight=greatest_weight, floor=floor)
        for mean, ceiling, default, floor in np.column_stack([means, ceilings, typical, floors]).tolist()
    ]


def _large_names(losses: LossModel, index: int) -> LargeNames:
    """Return the names with the largest mean losses on default. A lognormal amount is listed range by range."""
    severity = losses.severity
    pds = losses.curves.pds[index] * losses.count  # [obligor]
    sizes = sums(losses.owner, losses.gross_default_losses[index], len(pds)) / np.maximum(pds, TINY)  # [obligor]
    if losses.cover:  # each name is listed twice: with its claims unpaid, and paid
        pds, sizes = (each.ravel() for each in sure_losses(losses, index, losses.curves.pds[index], sizes))
        rows = _largest(sizes * (pds > 0))
        return LargeNames(sizes[rows], (pds * np.tile(losses.count, 2))[rows])
    if not len(severity.obligor):  # no amount is random
        rows = _largest(sizes)
        return LargeNames(sizes[rows], pds[rows])

    rows = _largest(sizes * severity.second)
    # [row]: the obligor's random amount with the most variance, if it has one
    variable = np.minimum(np.searchsorted(severity.obligor, rows), len(severity.obligor) - 1)
    is_lognormal = (severity.obligor[variable] == rows) & (severity.distribution.family[variable] == Family.LOGNORMAL)
    whole = rows[~is_lognormal]
    split = rows[is_lognormal]
    multiples, probabilities = _lognormal_ranges(severity, variable[is_lognormal])
    return LargeNames(
        losses=np.append(sizes[whole], sizes[split, None] * multiples),
        pds=np.append(pds[whole], pds[split, None] * probabilities),
    )


def _largest(values: np.ndarray) -> np.ndarray:
    count = min(len(values), _MOST_NAMES)
    return np.argpartition(values, -count)[-count:]


def _lognormal_ranges(severity: Severity, variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return [variable, range]: the obligor's mean loss in the range over its mean loss; and [range]: its probability.

    For V = exp(μ + σ Z), E[V | a < Z <= b] / E[V] = (Φ(σ - a) - Φ(σ - b)) / (Φ(-a) - Φ(-b)).
    """
    sigma = severity.distribution.b[variables, None]
    probabilities = -np.diff(ndtr(-_SCORES))
    relative_means = -np.diff(ndtr(sigma - _SCORES)) / probabilities
    return 1 + severity.share[variables, None] * (relative_means - 1), probabilities
