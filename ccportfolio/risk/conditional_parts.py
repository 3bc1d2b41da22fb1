"""Each exposure's EL in a case with conditions on its factors.

E[loss] is the sum of the exposure's terms x p(PD), with each p averaged over draws that meet the conditions.
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.jit import kernel
from ccportfolio.model.columns import plain
from ccportfolio.model.threshold_grid import ThresholdGrid, stencil
from ccportfolio.risk.anatomy import scenarios_within
from ccportfolio.risk.contributions.conditional_pds import ConditionalPds
from ccportfolio.risk.contributions.pd_grid import PdGrid, Terms

_BATCHES = 8  # of draws; their spread gives the error
_NANOSECONDS = 5e7
_SCENARIOS = (2**12, 2**15)


class ExposureEls(NamedTuple):
    batches: np.ndarray  # [batch, exposure]: an estimate from each batch of draws, or one that is exact
    apportioned: np.ndarray  # [exposure]: its part of an amount that is known only for the book


@kernel
def _add_terms(
    grid: ThresholdGrid, terms: Terms, risk_class: np.ndarray, last_period: int, table: np.ndarray, out: np.ndarray
) -> None:
    """Add to ``out[exposure, :]`` each term's amount times ``table[point, :]``, interpolated at its PD."""
    for exposure in range(len(risk_class)):
        for term in range(terms.first[exposure], terms.first[exposure + 1]):
            if terms.period[term] > last_period:
                continue
            near = stencil(grid, risk_class[exposure], np.float64(terms.score[term]))
            for row in range(near.rows):
                for column in range(near.columns):
                    weight = near.by_row[row] if near.rows > 1 else 1.0
                    weight *= near.by_column[column] if near.columns > 1 else 1.0
                    point = near.first + row * near.stride + column
                    for which in range(table.shape[1]):
                        out[exposure, which] += weight * terms.amount[term] * table[point, which]


def _read(grid: PdGrid, index: int, table: np.ndarray) -> np.ndarray:
    """Return the gross mean losses [column, exposure] at the PDs of ``table``, which is [point, column]."""
    losses = grid.case.losses
    out = np.zeros((len(losses.owner), table.shape[1]))
    for block in grid.blocks:
        risk_class = plain(grid.risk_classes(block), np.int32)
        _add_terms(grid.thresholds, block.terms, risk_class, index, plain(table), out[block.exposures])
    return np.asarray(out.T * losses.holders * grid.unit)


def _batch_means(pds: ConditionalPds) -> np.ndarray:
    """Return the mean of p in each batch of draws, as [point, batch]."""
    case = pds.case
    scenarios = scenarios_within(_NANOSECONDS, case, len(pds.pd), _SCENARIOS)
    means = []
    for numbers in np.split(np.arange(scenarios), _BATCHES):
        drawn = case.sampler.draw(numbers)
        weights = drawn.weights()
        means.append(pds.weighted_sums(drawn, weights[:, None] / weights.sum()))
    return np.hstack(means)


def _likely_payments(grid: PdGrid, index: int, exposures: np.ndarray) -> np.ndarray:
    """Return what protection pays without the conditions, times the factor by which they raise the borrower's PD."""
    case = grid.case
    (gross,) = _read(grid, index, grid.pds.pd[:, None])
    obligors = case.losses.owner[exposures]
    pds = case.losses.curves.pds[index][obligors]
    stressed = _batch_means(ConditionalPds.of(case, obligors, pds)).mean(axis=1)
    factor = np.divide(stressed, pds, out=np.zeros(len(pds)), where=pds > 0)
    return np.asarray((gross - case.losses.expected[index])[exposures] * factor)


def conditional_els(grid: PdGrid, index: int, book_el: float) -> ExposureEls:
    """Each batch adds up to ``book_el``, which is surer.

    Under the conditions protectors fail more often. What that costs is shared among those whom they protect, in
    proportion to the likely payments.
    """
    losses = grid.case.losses
    els = _read(grid, index, _batch_means(grid.pds))
    apportioned = np.zeros(len(losses.owner))
    if losses.cover:
        exposures = np.flatnonzero(losses.cover.involved[losses.owner])
        payments = _likely_payments(grid, index, exposures)
        els[:, exposures] -= payments
        apportioned[exposures] = (book_el - els.sum(axis=1).mean()) * _shares(payments)
        els += apportioned
    els += (book_el - els.sum(axis=1, keepdims=True)) * _shares(els.mean(axis=0))
    return ExposureEls(els, apportioned)


def _shares(amounts: np.ndarray) -> np.ndarray:
    sizes = np.abs(amounts)
    return np.asarray(sizes / (sizes.sum() or 1))
