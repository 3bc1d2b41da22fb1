"""Losses from changes of rating. An obligor's end rating is read from its latent variable X, as in CreditMetrics."""

from typing import NamedTuple

import numpy as np

from ccportfolio.copula import student_quantile
from ccportfolio.engine.stages import Columns
from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import add_rows, offsets, plain, spans
from ccportfolio.model.losses import LossModel

_RATINGS_A_PASS = 4  # over the scenarios. Their thresholds and losses fit in the processor's registers.


class RatingLosses(NamedTuple):
    """What each row loses in each end rating, summed over its exposures. It has an entry for each of its columns."""

    thresholds: np.ndarray  # [row, horizon, rating]: with X at or below it, the obligor ends in a worse state
    first_entry: np.ndarray  # [row + 1]
    column: np.ndarray  # [entry]
    loss: np.ndarray  # [entry, horizon, rating + 1], with default last

    @classmethod
    def of(cls, losses: LossModel, thresholds: np.ndarray, obligors: np.ndarray, columns: Columns) -> "RatingLosses":
        migration = losses.migration
        assert migration
        first = offsets(losses.owner, len(losses.count))
        row, exposure = spans(first[obligors], first[obligors + 1] - first[obligors])
        has_amount = np.any([by_exposure[exposure].any(axis=1) for by_exposure in migration.losses], axis=0)
        assignment, used = np.nonzero((columns.migration[:, exposure] >= 0) & has_amount)
        exposure = exposure[used]

        codes = row[used] * columns.width + columns.migration[assignment, exposure]
        entries, entry = np.unique(codes, return_inverse=True)
        horizons, _, ratings = migration.losses.shape
        loss = np.zeros((len(entries), horizons, ratings + 1))  # a default adds nothing here: it is priced apart
        for index, by_exposure in enumerate(migration.losses):
            totals = np.zeros((len(entries), ratings))
            add_rows(by_exposure[exposure], entry, totals)
            loss[:, index, :-1] = totals
        return cls(
            thresholds=thresholds,
            first_entry=offsets(entries // columns.width, len(obligors)),
            column=entries % columns.width,
            loss=loss,
        )

    def add(self, row: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
        """Add to ``out[horizon, column, scenario]`` what obligors of these rows lose, given x[obligor, scenario]."""
        _add_rating_losses(self, row, x, np.empty(x.shape[1]), out)


class RatingShares(NamedTuple):
    """In place of losses, each row adds its share to the column of its end rating, with default last."""

    thresholds: np.ndarray  # as for RatingLosses
    share: np.ndarray  # [row]

    def add(self, row: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
        _add_rating_shares(self, row, x, out)


def rating_outcomes_of(
    losses: LossModel, nu: float, obligors: np.ndarray, columns: Columns
) -> RatingLosses | RatingShares | None:
    """For these rows of the obligor table, in this order. None if changes of rating add to no column."""
    if losses.migration is None or not (len(columns.migration) or columns.rating_shares is not None):
        return None
    probability_of_worse = losses.migration.cuts[:, obligors, 1:].transpose(1, 0, 2)
    thresholds = plain(student_quantile(probability_of_worse, nu))
    if columns.rating_shares is not None:
        return RatingShares(thresholds, columns.rating_shares[obligors])
    return RatingLosses.of(losses, thresholds, obligors, columns)


@inline
def _fill_losses(thresholds: np.ndarray, loss: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """Set out[s] to loss[k], where k is the number of the falling thresholds that x[s] is at or below."""
    last = len(thresholds) - 1
    in_best_rating = loss[0]
    for k0 in range(0, len(thresholds), _RATINGS_A_PASS):
        k1 = min(k0 + 1, last)
        k2 = min(k0 + 2, last)
        k3 = min(k0 + 3, last)
        threshold = (thresholds[k0], thresholds[k1], thresholds[k2], thresholds[k3])
        loss_below = (loss[k0 + 1], loss[k1 + 1], loss[k2 + 1], loss[k3 + 1])
        for s in range(len(x)):
            value = out[s] if k0 > 0 else in_best_rating
            value = loss_below[0] if x[s] <= threshold[0] else value
            value = loss_below[1] if x[s] <= threshold[1] else value
            value = loss_below[2] if x[s] <= threshold[2] else value
            out[s] = loss_below[3] if x[s] <= threshold[3] else value


@kernel
def _add_rating_losses(
    table: RatingLosses, row: np.ndarray, x: np.ndarray, scratch: np.ndarray, out: np.ndarray
) -> None:
    for j in range(len(row)):
        for entry in range(table.first_entry[row[j]], table.first_entry[row[j] + 1]):
            for horizon in range(len(out)):
                _fill_losses(table.thresholds[row[j], horizon], table.loss[entry, horizon], x[j], scratch)
                total = out[horizon, table.column[entry]]
                for s in range(len(total)):
                    total[s] += scratch[s]


@kernel
def _add_rating_shares(table: RatingShares, row: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(row)):
        share = table.share[row[j]]
        latent = x[j]
        for horizon in range(len(out)):
            thresholds = table.thresholds[row[j], horizon]
            high = np.inf
            for rating in range(len(thresholds) + 1):
                low = thresholds[rating] if rating < len(thresholds) else -np.inf
                total = out[horizon, rating]
                for s in range(len(total)):
                    total[s] += share if (low < latent[s]) & (latent[s] <= high) else 0.0
                high = low
