"""Herfindahl-Hirschman indices: the sum of the squared shares of today's EAD."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ccportfolio.model.losses import LossModel
from ccportfolio.report.wording import name_and_id

_COLUMNS = ["segmentation", "segments", "hhi", "effective_number", "largest", "largest_share"]


def _row(name: str, labels: Sequence[Any], ead: np.ndarray, count: np.ndarray | int = 1) -> list[Any]:
    """A label may stand for ``count`` equal parts."""
    count = np.broadcast_to(count, len(ead))
    share = ead / count / ead.sum()
    hhi = float(count @ share**2)
    largest = int(share.argmax())
    return [name, int(count[ead > 0].sum()), hhi, 1 / hhi, str(labels[largest]), float(share[largest])]


def _rows(losses: LossModel) -> Iterator[list[Any]]:
    portfolio = losses.portfolio
    obligors = portfolio.obligors
    ids = obligors.id.to_numpy(zero_copy_only=False)
    ead = np.bincount(losses.owner, losses.ead, len(obligors))
    if obligors.name is not None:
        ids = np.array([name_and_id(name, own) for name, own in zip(obligors.name.to_pylist(), ids, strict=True)])
    yield _row("name", ids, ead, obligors.count)
    if groups := portfolio.groups:
        alone = groups.group < 0
        group_ead = np.bincount(groups.group[~alone], ead[~alone], len(groups.labels))
        count = np.append(np.ones(len(group_ead), int), obligors.count[alone])
        yield _row("name, with groups as one", [*groups.labels, *ids[alone]], np.append(group_ead, ead[alone]), count)
    if "sector" not in portfolio.segmentations:
        yield _row("sector", portfolio.sectors, np.bincount(obligors.sector, ead, len(portfolio.sectors)))
    for name, segmentation in portfolio.segmentations.items():
        yield _row(name, segmentation.labels, np.bincount(segmentation.segment, losses.ead, len(segmentation.labels)))


def concentration(losses: LossModel) -> pd.DataFrame:
    return pd.DataFrame(list(_rows(losses)) if losses.ead.any() else [], columns=_COLUMNS)
