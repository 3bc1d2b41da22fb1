"""Obligors sorted into buckets of one sector and nearly one PD, with their default thresholds.

A *row* is an obligor row in that order, and a *unit* is one of a row's `count` obligors.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ccportfolio.copula import student_quantile
from ccportfolio.engine.dependence import Dependence
from ccportfolio.engine.functions import Table, log_cdf_table
from ccportfolio.model import Portfolio
from ccportfolio.model.marginals import Marginals, cumulative_pds, marginals_of
from ccportfolio.model.profiles import Pieces

MOST_KNOTS = 40
_MOST_CURVES_APART = 32
_PROBIT_RANGE = 7.0


class Buckets(NamedTuple):
    cholesky: bool
    timed: bool  # the loss needs the default time itself, not just the knots that it lies between
    knots: np.ndarray  # the times at which any loss changes; the last horizon ends them
    sd: np.ndarray  # by sector
    # By bucket:
    first_row: np.ndarray
    first_unit: np.ndarray
    sector: np.ndarray
    own_column: np.ndarray  # of a large name's own variable among the factors; else -1
    low: np.ndarray  # the lowest threshold at each knot
    high: np.ndarray
    # Those of the base case, whose defaults a stress builds on:
    base_high: np.ndarray
    base_sd: np.ndarray
    # By row:
    obligor: np.ndarray
    threshold: np.ndarray  # at the last horizon
    row_of_unit: np.ndarray  # empty if each row is one unit
    # For default times:
    marginals: Marginals
    log_cdf: Table


def _sort_into_buckets(
    portfolio: Portfolio, marginals: Marginals, pds: np.ndarray, alone: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the obligors' order and each bucket's first row. The rows in ``alone`` get a bucket each."""
    obligors = portfolio.obligors
    # A bucket costs as much as a few thinning tests, and the share of defaults that need a test grows with
    # its width in probit units. Their sum is least near this width.
    expected = np.bincount(obligors.sector, pds * obligors.count, len(portfolio.sectors))
    width = np.clip(np.sqrt(1.5 / np.maximum(expected, 1e-9)), 0.005, 0.5)
    bands = int(2 * _PROBIT_RANGE / width.min()) + 2
    key = ((np.clip(ndtri(pds), -_PROBIT_RANGE, _PROBIT_RANGE) + _PROBIT_RANGE) / width[obligors.sector]).astype(int)
    if (curves := len(marginals.shape)) <= _MOST_CURVES_APART:
        key += marginals.curve * bands
        bands *= curves
    key += obligors.sector.astype(int) * bands
    key *= len(alone) + 1
    key[alone] += 1 + np.arange(len(alone))
    key = key.astype(np.min_scalar_type(key.max()))  # 16 bits are sorted by radix
    order = np.argsort(key, kind="stable").astype(np.int32)
    key = key[order]
    return order, np.r_[0, np.flatnonzero(key[1:] != key[:-1]) + 1, len(key)]


def _knots(portfolio: Portfolio, pieces: Pieces) -> np.ndarray | None:
    """Return the few times at which losses change, or None if they are many or losses move smoothly."""
    if any(portfolio.discount.rates) or portfolio.exposures.amortisation.any():
        return None
    knots = np.unique(np.r_[np.unique(pieces.since), np.unique(pieces.until), portfolio.horizons])
    return knots[knots >= 0] if len(knots) <= MOST_KNOTS else None


def buckets_of(portfolio: Portfolio, dependence: Dependence, pieces: Pieces, base: Buckets | None) -> Buckets:
    """Lay out the obligors; as in ``base``, if they are a stressed copy of its obligors."""
    marginals, rows, nu = marginals_of(portfolio), len(portfolio.obligors), dependence.nu
    pds = cumulative_pds(marginals, rows, portfolio.horizons[-1])
    if base is None:
        order, first_row = _sort_into_buckets(portfolio, marginals, pds, dependence.names)
        count = portfolio.obligors.count[order]
        first_unit = np.r_[0, np.cumsum(np.add.reduceat(count, first_row[:-1]))]
        row_of_unit = np.repeat(np.arange(rows, dtype=np.int32), count if first_unit[-1] > rows else 0)
    else:
        order, first_row, first_unit, row_of_unit = base.obligor, base.first_row, base.first_unit, base.row_of_unit
    few_knots = _knots(portfolio, pieces)
    knots = np.array(portfolio.horizons[-1:], float) if few_knots is None else few_knots
    low, high = np.empty((2, len(first_row) - 1, len(knots)))
    for j, time in enumerate(knots):
        at_knot = (pds if j == len(knots) - 1 else cumulative_pds(marginals, rows, time))[order]
        low[:, j] = np.minimum.reduceat(at_knot, first_row[:-1])
        high[:, j] = np.maximum.reduceat(at_knot, first_row[:-1])
    low, high = student_quantile(low, nu), student_quantile(high, nu)
    factor_base = base if base is not None and not base.cholesky else None
    leader, names = order[first_row[:-1]], dependence.names
    return Buckets(
        cholesky=dependence.route == "cholesky",
        timed=few_knots is None,
        knots=knots,
        sd=dependence.sd,
        first_row=first_row,
        first_unit=first_unit,
        sector=portfolio.obligors.sector[leader].astype(np.int32),
        own_column=np.where(np.isin(leader, names), len(dependence.sd) + np.searchsorted(names, leader), -1),
        low=low,
        high=high,
        base_high=(high if factor_base is None else factor_base.high)[:, -1].copy(),
        base_sd=dependence.sd if factor_base is None else factor_base.sd,
        obligor=order,
        threshold=student_quantile(pds[order], nu),
        row_of_unit=row_of_unit,
        marginals=marginals,
        log_cdf=log_cdf_table(nu),
    )
