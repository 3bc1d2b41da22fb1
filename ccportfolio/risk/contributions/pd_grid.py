"""A book's mean losses given the factors, as sums of conditional PDs that are read off the grid of thresholds.

A credit event with the mean loss m adds m (p(PD until) - p(PD since)). Gathering like terms, which is summing by parts,
leaves an exposure with a *term* x p(PD) for each PD at which its loss changes. The terms are made once, a block of
obligors at a time, and serve every horizon and level.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ccportfolio.engine.case import Case
from ccportfolio.engine.sampling import Drawn
from ccportfolio.jit import kernel
from ccportfolio.model.columns import offsets, run_starts
from ccportfolio.model.events import CreditEvents, companions_at, credit_events, events_differ_by_horizon
from ccportfolio.model.threshold_grid import LARGEST_SCORE, ThresholdGrid, scores_of
from ccportfolio.parallel import ordered_map
from ccportfolio.risk.contributions.conditional_pds import ConditionalPds

_EXPOSURES_A_BLOCK = 2**13  # their arrays then stay in the cache
_LEAST_PD = float(ndtr(-LARGEST_SCORE))  # of the grid. Below it, p is taken as proportional to the PD


class Terms(NamedTuple):
    """Those of one holder of each exposure in a block. To halve the memory, amounts are float32, in a common unit."""

    first: np.ndarray  # int32 [exposure + 1]
    period: np.ndarray  # int8 [term]: the first horizon that includes it
    score: np.ndarray  # float32 [term]: Φ⁻¹(PD)
    amount: np.ndarray  # float32 [term]: x, the sum of ± m over the events that end or begin at this PD
    with_name_loss: np.ndarray  # float32 [term]: the same sum of ± m Y, for the loss Y of the whole name


class Block(NamedTuple):
    obligors: slice
    exposures: slice
    terms: Terms


class _BlockSummary(NamedTuple):
    """All are by obligor of a block."""

    name_loss: np.ndarray  # the most that its name loses or gains in any credit event
    least_pd: np.ndarray  # of its terms; 1 if it has none
    greatest_pd: np.ndarray


@kernel
def _fill_terms(events: CreditEvents, first_exposure: int, unit: float, pds: np.ndarray, out: Terms) -> None:
    """Fill in all but the scores, whose ``pds`` it gives. ``out.first[1:]`` gets each exposure's number of terms."""
    term = -1
    for event in range(len(events.mean)):
        exposure = events.exposure[event] - first_exposure
        name_loss = events.name_loss[event] / unit
        for end in range(2):
            # Defaults come in the order of rising PDs, and end ratings in that of falling ones.
            is_until = (end == 1) != events.moved[event]
            pd = events.pd_until[event] if is_until else events.pd_since[event]
            if pd <= 0:
                continue
            is_like_last = out.first[exposure + 1] > 0 and pds[term] == pd and out.period[term] == events.period[event]
            if not is_like_last:
                term += 1
                out.first[exposure + 1] += 1
                pds[term] = pd
                out.period[term] = events.period[event]
            amount = (1 if is_until else -1) * events.mean[event] / unit * min(pd / _LEAST_PD, 1.0)
            out.amount[term] += amount
            out.with_name_loss[term] += amount * name_loss


def _terms_of(events: CreditEvents, exposures: slice, unit: float) -> Terms:
    room = 2 * len(events.mean)
    pds = np.empty(room)
    terms = Terms(
        first=np.zeros(exposures.stop - exposures.start + 1, np.int32),
        period=np.empty(room, np.int8),
        score=np.zeros(0, np.float32),
        amount=np.zeros(room, np.float32),
        with_name_loss=np.zeros(room, np.float32),
    )
    _fill_terms(events, exposures.start, unit, pds, terms)
    first = np.cumsum(terms.first, dtype=np.int32)
    used = slice(first[-1])
    return Terms(
        first=first,
        period=terms.period[used].copy(),
        score=np.clip(scores_of(pds[used]), -LARGEST_SCORE, LARGEST_SCORE).astype(np.float32),
        amount=terms.amount[used].copy(),
        with_name_loss=terms.with_name_loss[used].copy(),
    )


def _summary_of(events: CreditEvents, obligor: np.ndarray, obligors: int) -> _BlockSummary:
    """``obligor`` is by event, counted from the block's first."""
    summary = _BlockSummary(name_loss=np.zeros(obligors), least_pd=np.ones(obligors), greatest_pd=np.zeros(obligors))
    first = run_starts(obligor)
    present = obligor[first]
    summary.name_loss[present] = np.maximum.reduceat(np.abs(events.name_loss), first)
    lower_end = np.where(events.pd_since > 0, events.pd_since, events.pd_until)
    summary.least_pd[present] = np.minimum.reduceat(lower_end, first)
    summary.greatest_pd[present] = np.maximum.reduceat(events.pd_until, first)
    return summary


class PdGrid:
    """The terms of a case at the horizon of that ``index``, and at those before it that share its credit events."""

    def __init__(self, case: Case, index: int) -> None:
        losses = case.losses
        self.case = case
        self._index = index
        self.unit = float(losses.default_sizes(index)[1].max(initial=0)) or 1.0
        self._first_exposure = offsets(losses.owner, len(losses.count)).astype(np.int32)
        self.companions = companions_at(case.model, losses, index)  # [obligor]
        starts = np.unique(np.append(0, losses.owner[_EXPOSURES_A_BLOCK::_EXPOSURES_A_BLOCK])).tolist()
        ranges = [slice(*ends) for ends in zip(starts, [*starts[1:], len(losses.count)], strict=True)]

        self.blocks: list[Block] = []
        self.name_losses = np.empty(len(losses.count))  # [obligor]: the most that its name loses or gains
        self._least_pd = np.ones(len(case.model.loadings.sd))  # [risk class]
        self._greatest_pd = np.zeros(len(self._least_pd))
        for block, summary in ordered_map(self._block, ranges, losses.threads):
            self.blocks.append(block)
            self.name_losses[block.obligors] = summary.name_loss
            risk_class = case.model.risk_class[block.obligors]
            np.minimum.at(self._least_pd, risk_class, summary.least_pd)
            np.maximum.at(self._greatest_pd, risk_class, summary.greatest_pd)

    def _block(self, obligors: slice) -> tuple[Block, _BlockSummary]:
        losses = self.case.losses
        exposures = slice(int(self._first_exposure[obligors.start]), int(self._first_exposure[obligors.stop]))
        rows = np.arange(obligors.start, obligors.stop)
        events = credit_events(self.case.model, losses, self._index, rows, self.companions)
        summary = _summary_of(events, losses.owner[events.exposure] - obligors.start, obligors.stop - obligors.start)
        return Block(obligors, exposures, _terms_of(events, exposures, self.unit)), summary

    @cached_property
    def events(self) -> CreditEvents:
        """Those of the whole book, which take several times the memory of its terms."""
        return credit_events(self.case.model, self.case.losses, self._index)

    @cached_property
    def thresholds(self) -> ThresholdGrid:
        return ThresholdGrid.of(self.case.model, self._least_pd, self._greatest_pd)

    @property
    def size(self) -> int:
        """The number of points."""
        return self.thresholds.size

    @cached_property
    def pds(self) -> ConditionalPds:
        return ConditionalPds.on_grid(self.case, self.thresholds.points)

    def risk_classes(self, block: Block) -> np.ndarray:
        """By exposure."""
        return np.asarray(self.case.model.risk_class[self.case.losses.owner[block.exposures]])

    @cached_property
    def _weights(self) -> np.ndarray:
        """[point, horizon]: the book's mean loss given the factors is the sum of these times the points' p."""
        by_period = np.zeros((self.size, self._index + 1, 1))
        for block in self.blocks:
            terms = block.terms
            counts = np.diff(terms.first)
            amounts = terms.amount * np.repeat(self.case.losses.holders[block.exposures] * self.unit, counts)
            risk_class = np.repeat(self.risk_classes(block), counts)
            self.thresholds.spread(risk_class, terms.score, terms.period, amounts[:, None], by_period)
        return np.asarray(by_period[:, :, 0].cumsum(axis=1))

    def conditional_expected_loss(self, index: int, drawn: Drawn) -> np.ndarray:
        """Return E[L | W, F] at a horizon by scenario: the loss of the same book made infinitely granular."""
        weights = self._weights[:, index]
        used = np.flatnonzero(weights)
        return self.pds.only(used).sums_over_points(drawn, weights[used])


class PdGrids:
    """A case's grids by horizon, each made when it is first wanted, and once where the horizons share it."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self._grids: dict[int, PdGrid] = {}

    def _key(self, index: int) -> int:
        return index if events_differ_by_horizon(self.case.losses) else len(self.case.losses.horizons) - 1

    def grid(self, index: int) -> PdGrid:
        key = self._key(index)
        if key not in self._grids:
            self._grids[key] = PdGrid(self.case, key)
        return self._grids[key]

    def events(self, index: int, obligors: np.ndarray | None = None) -> CreditEvents:
        """Return the credit events by a horizon, of some rising ``obligors`` or of all."""
        events = credit_events(self.case.model, self.case.losses, self._key(index), obligors)
        return events.of_rows(np.flatnonzero(events.period <= index))
