"""The book as the optimiser sees it: positions that it may scale, and the rest, which stays."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from ccportfolio.model import Portfolio, Risk, Segmentation
from ccportfolio.model.balances import ead_today
from ccportfolio.model.income import income
from ccportfolio.model.losses import LossModel
from ccportfolio.model.positions import ScalePositions, can_be_scaled
from ccportfolio.model.protection import with_exposures_for_hedges
from ccportfolio.model.runs import sums


@dataclass(frozen=True, eq=False, kw_only=True)
class Book:
    """Amounts are today's, [position + 1]. The last is of all that cannot be scaled."""

    portfolio: Portfolio  # with only the capital's horizon and level
    labels: pa.Array  # text, by position
    names: pa.Array | None  # the borrowers' names, if the positions are obligors that have any
    position: np.ndarray  # [exposure]: into `labels`, or one beyond them
    by_obligor: bool
    ead: np.ndarray
    income: np.ndarray
    el: np.ndarray
    loss_on_default: np.ndarray  # of its typical borrower

    @classmethod
    def of(cls, whole: Portfolio, segmentation: Segmentation | None) -> "Book":
        """The positions are the segments, or else the obligors."""
        owner = whole.exposures.obligor
        part = segmentation.segment if segmentation else owner
        labels = pa.array(segmentation.labels, pa.string()) if segmentation else whole.obligors.id
        is_free = can_be_scaled(whole)
        used = np.unique(part[is_free])
        position = np.where(is_free, np.searchsorted(used, part), len(used)).astype(np.int32)
        size = len(used) + 1
        ead = sums(position, ead_today(whole) * whole.obligors.count[owner], size)
        earned = sums(position, income(whole), size)

        portfolio = with_exposures_for_hedges(_for_capital_alone(whole))
        is_loan = np.isin(portfolio.exposures.obligor, owner)
        with_hedges = np.full(len(is_loan), len(used), np.int32)
        with_hedges[is_loan] = position
        if segmentation:  # the engine then never merges loans of two positions
            numbered = Segmentation(tuple(map(str, range(size))), with_hedges)
            portfolio = replace(portfolio, segmentations={"position": numbered})

        losses = LossModel(portfolio)
        return cls(
            portfolio=portfolio,
            labels=labels.take(used),
            names=None if segmentation else whole.obligors.names_of(used),
            position=with_hedges,
            by_obligor=segmentation is None,
            ead=ead,
            income=earned,
            el=sums(with_hedges, losses.expected[0], size),
            loss_on_default=_typical_loss_on_default(losses, with_hedges, size),
        )

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def net_income(self) -> np.ndarray:
        return np.asarray(self.income - self.el)

    def change_to(self, scale: np.ndarray) -> ScalePositions:
        """``scale`` is by position."""
        return ScalePositions(np.append(scale, 1.0)[self.position])


def total_at(amounts: np.ndarray, scale: np.ndarray) -> float:
    """Return the book's total of amounts that are [position + 1], with the positions at these scales."""
    return float(amounts[:-1] @ scale + amounts[-1])


def _for_capital_alone(whole: Portfolio) -> Portfolio:
    """Leave out all that capital does not need. The runs are short, so they always use importance sampling."""
    rule = whole.capital
    migration = whole.migration
    if migration and migration.values is not None:
        migration = replace(migration, values=migration.values[[whole.capital_index]])
    return replace(
        whole,
        horizons=(rule.horizon,),
        risk=Risk(levels=(rule.level,), capital=rule),
        simulation=replace(whole.simulation, variance_reduction="auto"),
        migration=migration,
        segmentations={},
        basel=None,
    )


def _typical_loss_on_default(losses: LossModel, position: np.ndarray, size: int) -> np.ndarray:
    """Return by position the mean of its borrowers' losses on default, weighted by EAD."""
    _, by_obligor = losses.default_sizes(0)
    ead = sums(position, losses.ead, size)
    weighted = sums(position, losses.ead * by_obligor[losses.owner], size)
    return np.asarray(np.divide(weighted, ead, out=np.zeros(size), where=ead > 0))
