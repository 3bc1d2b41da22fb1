"""Each exposure's mean loss at a horizon, as a step function of its obligor's copula value u.

Given the common variables, the mean loss is then sum(mean (p(pd_until) - p(pd_since))), for the conditional PD function
p.
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.jit import kernel
from ccportfolio.model.bad_year import companion_losses, frye_jacobs_markup
from ccportfolio.model.columns import offsets, run_starts
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.losses import LossModel


class CreditEvents(NamedTuple):
    """Spans pd_since < u <= pd_until, sorted by exposure. A horizon's own are those with a period up to its index."""

    exposure: np.ndarray  # int32
    period: np.ndarray  # int8
    moved: np.ndarray  # it is a change of rating, and not a default
    pd_since: np.ndarray
    pd_until: np.ndarray
    mean: np.ndarray  # for one holder
    whole: np.ndarray  # about what the obligor and its group then lose in all, with a random loss weighted by its size

    def of_rows(self, rows: np.ndarray) -> "CreditEvents":
        return CreditEvents(*(column[rows] for column in self))

    def merged(self) -> "CreditEvents":
        """Join neighbours that have the same amounts."""
        opens = np.ones(len(self.mean), bool)
        opens[1:] = self.pd_since[1:] != self.pd_until[:-1]
        for column in self.mean, self.whole:
            opens[1:] |= np.abs(np.diff(column)) > 1e-12 * np.abs(column[1:])
        first = run_starts(opens.cumsum(), self.exposure, self.moved)
        return self.of_rows(first)._replace(pd_until=np.maximum.reduceat(self.pd_until, first))


@kernel
def _sum_by_obligor(low: np.ndarray, high: np.ndarray, mean: np.ndarray, first: np.ndarray, out: np.ndarray) -> None:
    """Sum the obligor's mean losses in the middle of each band. A rough figure costs only precision."""
    for obligor in range(len(first) - 1):
        start, stop = first[obligor], first[obligor + 1]
        for j in range(start, stop):
            if (j - start) % (1 + (stop - start) // 1000):
                out[j] = out[j - 1]
                continue
            middle, total = (low[j] + high[j]) / 2, 0.0
            for other in range(np.uint64(start), np.uint64(stop)):
                total += mean[other] * ((low[other] < middle) & (middle <= high[other]))
            out[j] = total


def _whole(model: FactorModel, losses: LossModel, index: int, bands: CreditEvents) -> np.ndarray:
    """Turn the ``whole`` of each band alone into that of its obligor and group."""
    whole, obligor = bands.whole, losses.owner[bands.exposure]
    if losses.migration or (np.diff(losses.owner) == 0).any():
        whole = np.empty(len(whole))
        _sum_by_obligor(bands.pd_since, bands.pd_until, bands.whole, offsets(obligor, len(losses.count)), whole)
    if len(losses.severity.obligor):
        whole = np.where(bands.moved, whole, whole * losses.severity.second[obligor])
    if model.groups:
        whole = whole + companion_losses(model, losses.count, *losses.default_sizes(index))[obligor] * ~bands.moved
    return whole


def events_differ_by_horizon(losses: LossModel) -> bool:
    return losses.frye_jacobs or losses.migration is not None


def credit_events(model: FactorModel, losses: LossModel, index: int) -> CreditEvents:
    intervals, spans, migration = losses.intervals(index), losses.spans, losses.migration
    exposure, mean = spans.exposure[intervals.span], spans.mean[intervals.span] * intervals.share
    bands = CreditEvents(
        exposure, intervals.period, np.zeros(len(mean), bool), intervals.pd_since, intervals.pd_until, mean, mean
    )
    if not events_differ_by_horizon(losses):
        return bands._replace(whole=_whole(model, losses, index, bands))
    rows = np.flatnonzero(intervals.period <= index)
    bands, lgd = bands.of_rows(rows), np.ones(len(rows))
    if losses.frye_jacobs:
        lgd, obligor = np.maximum(spans.lgd[intervals.span[rows]], 1e-12), losses.owner[bands.exposure]
        lgd[losses.portfolio.in_default[obligor]] = 1  # Frye-Jacobs leaves their events as they are
        markup = frye_jacobs_markup(model, obligor, losses.curves.pds[index][obligor], lgd)
        bands = bands._replace(whole=bands.mean * markup)
    if migration:
        premium = migration.premium[index, bands.exposure]
        parts = [bands._replace(mean=bands.mean + premium, whole=bands.whole + premium).merged()]
        if losses.frye_jacobs:  # which leaves the premium alone
            parts = [bands, bands._replace(mean=premium, whole=premium).merged()]
        exposure, rating = np.nonzero(migration.losses[index])
        high, low = (migration.cuts[index, losses.owner[exposure], rating + step] for step in (0, 1))
        loss, moved = migration.losses[index, exposure, rating], np.ones(len(low), bool)
        parts.append(CreditEvents(exposure.astype(np.int32), np.zeros(len(low), np.int8), moved, low, high, loss, loss))
        bands = CreditEvents(*map(np.concatenate, zip(*parts, strict=True)))
        lgd = np.r_[lgd if losses.frye_jacobs else [], np.ones(len(bands.mean))][: len(bands.mean)]
        order = np.argsort(bands.exposure, kind="stable")
        order = order[(bands.pd_until > bands.pd_since)[order]]
        bands, lgd = bands.of_rows(order), lgd[order]
    # Under Frye-Jacobs, p(PD) times the conditional LGD is p(PD LGD).
    scaled = {"pd_since": bands.pd_since * lgd, "pd_until": bands.pd_until * lgd, "mean": bands.mean / lgd}
    return bands._replace(whole=_whole(model, losses, index, bands), **scaled)
