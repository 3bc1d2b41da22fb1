"""The ways in which the tables of returns and limits split the book: whole, by obligor, by group and by segment."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ccportfolio.model.portfolio import Portfolio
from ccportfolio.model.runs import sums

BOOK = "book"
OBLIGOR = "obligor"
GROUP = "group"


class Parts(NamedTuple):
    labels: pa.Array  # text, by part
    part: np.ndarray | None  # [exposure]: into `labels`, or one beyond them for none. With None, each is a part

    def totals(self, by_exposure: np.ndarray) -> np.ndarray:
        if self.part is None:
            return by_exposure
        return sums(self.part, by_exposure, len(self.labels) + 1)[:-1]


def free_name(column: str, has_groups: bool) -> str:
    """Return a segmentation's name, kept apart from those of the splits that are no column."""
    is_taken = column in (BOOK, OBLIGOR) or (column == GROUP and has_groups)
    return f"{column} (column)" if is_taken else column


def parts_of(portfolio: Portfolio) -> dict[str, Parts]:
    """Return the book, its obligors, its segmentations and, if it has any, its groups, in that order."""
    owner = portfolio.exposures.obligor
    groups = portfolio.groups
    one_each = np.array_equal(owner, np.arange(len(portfolio.obligors)))
    parts = {
        BOOK: Parts(pa.array([BOOK]), np.zeros(len(owner), np.intp)),
        OBLIGOR: Parts(portfolio.obligors.id, None if one_each else owner),
    }
    for name, segmentation in portfolio.segmentations.items():
        labels = pa.array(segmentation.labels, pa.string())
        parts[free_name(name, has_groups=bool(groups))] = Parts(labels, segmentation.segment)
    if groups:
        group = np.where(groups.group < 0, len(groups.labels), groups.group)
        parts[GROUP] = Parts(pa.array(groups.labels, pa.string()), group[owner])
    return parts
