"""Double default under Frye-Jacobs, where a guarantor's failure depends on when the borrower defaults, or on its group.

double_default.py takes a loan's loss as x / λ with the probability p(λ u). That is exact if, given the factors, the
guarantor fails with one probability whichever the borrower's default. Otherwise the unpaid amount is

    E Σ_k x_k μ_k P(the borrower defaults in cell k, and the guarantor by its deadline | m, W),

where μ_k λ is the conditional LGD of engine/frye_jacobs.py. The mean over the borrower's systematic part m, and over W,
is taken by the trapezium rule. So is that of the simpler formula, and their ratio corrects its exact value.

A loan that starts late or grows has layers that start late. Their cap at an LGD of 1 is left out here.
"""

from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from ccportfolio.copula import student_quantile
from ccportfolio.model.bivariate_normal import bivariate_normal_cdf
from ccportfolio.model.columns import run_starts
from ccportfolio.model.double_default import ClaimCells, ClaimSpans
from ccportfolio.model.floors import TINY
from ccportfolio.model.functions import log_scale_table
from ccportfolio.model.portfolio import Portfolio
from ccportfolio.model.protection import share_a_group

# Normal scores. They reach further on the side of the bad years, in which both default.
_SCALE_SCORES = np.arange(-6.5, 4, 0.75)
_SYSTEMATIC_SCORES = np.arange(-7, 4, 0.5)
_LEAST_SD = 1e-6
_FINITE_THRESHOLD = 1e100


def corrected_for_frye_jacobs(portfolio: Portfolio, spans: ClaimSpans, cells: ClaimCells) -> ClaimCells:
    """A *stack* is a run of one claim's cells with one λ and no gap between them."""
    rows = np.flatnonzero((spans.lgd[cells.span] < 1) & (cells.unpaid > 0))
    if not rows.size:
        return cells
    span = cells.span[rows]
    gaps = np.cumsum(cells.pd_since[rows] != np.roll(cells.pd_until[rows], 1))
    first = run_starts(spans.claim[span], spans.lgd[span], gaps)
    v = cells.protector_pd[rows]
    in_group = share_a_group(portfolio, spans.obligor[span[first]], spans.protector[span[first]])
    needed = in_group | (np.maximum.reduceat(v, first) > np.minimum.reduceat(v, first))

    unpaid = cells.unpaid.copy()
    ends = np.append(first[1:], len(rows))
    for start, stop in zip(first[needed], ends[needed], strict=True):
        stack = rows[start:stop]
        unpaid[stack] *= _ratio(portfolio, spans, ClaimCells(*(column[stack] for column in cells)))
    return cells._replace(unpaid=unpaid)


def _nodes(nu: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return W, the borrower's standardised systematic part, and the weight of each pair."""
    scale_scores = np.zeros(1) if np.isinf(nu) else _SCALE_SCORES
    scale_score, z = (grid.ravel() for grid in np.meshgrid(scale_scores, _SYSTEMATIC_SCORES))
    return np.exp(log_scale_table(nu)(scale_score)), z, np.exp(-(scale_score**2 + z**2) / 2)


def _ratio(portfolio: Portfolio, spans: ClaimSpans, stack: ClaimCells) -> float:
    span = stack.span[0]
    borrower = spans.obligor[span : span + 1]
    guarantor = spans.protector[span : span + 1]
    lgd = spans.lgd[span]
    r2 = portfolio.factors.r2 if portfolio.factors else portfolio.correlation.diagonal()[portfolio.obligors.sector]
    sd = max(np.sqrt(1 - r2[borrower[0]]), _LEAST_SD)

    # The guarantor's variable is loading × z + rest. Only a group ties that rest to the borrower's own variable.
    in_group = (
        portfolio.groups.correlation * share_a_group(portfolio, borrower, guarantor)[0] if portfolio.groups else 0
    )
    group_covariance = in_group * sd * np.sqrt(1 - r2[guarantor[0]])
    loading = (spans.correlation[span] - group_covariance) / max(np.sqrt(r2[borrower[0]]), _LEAST_SD)
    rest_sd = np.sqrt(max(1 - loading**2, _LEAST_SD**2))
    rest_correlation = group_covariance / sd / rest_sd

    scale, z, weight = _nodes(portfolio.nu)

    def probits(pds: np.ndarray, on_z: float, own_sd: float) -> np.ndarray:
        thresholds = np.clip(student_quantile(pds, portfolio.nu), -_FINITE_THRESHOLD, _FINITE_THRESHOLD)
        return np.asarray((thresholds[:, None] * scale - on_z * z) / own_sd)  # [PD, node]

    edges = np.append(stack.pd_since[0], stack.pd_until)
    of_pd = probits(edges, np.sqrt(r2[borrower[0]]), sd)
    of_el = probits(lgd * edges, np.sqrt(r2[borrower[0]]), sd)
    of_guarantor = probits(stack.protector_pd, loading, rest_sd)

    def joint(borrowers: np.ndarray) -> np.ndarray:
        if not in_group:
            return np.asarray(np.diff(ndtr(borrowers), axis=0) * ndtr(of_guarantor))
        until = bivariate_normal_cdf(borrowers[1:], of_guarantor, rest_correlation)
        return np.asarray(until - bivariate_normal_cdf(borrowers[:-1], of_guarantor, rest_correlation))

    simple = stack.size @ joint(of_el) @ weight
    exact = (_layered_sizes(stack.size, ndtr(of_pd), ndtr(of_el)) * joint(of_pd)).sum(axis=0) @ weight
    return float(exact / simple) if simple > TINY else 1.0


def _layered_sizes(size: np.ndarray, of_pd: np.ndarray, of_el: np.ndarray) -> np.ndarray:
    """Return Σ thickness × μ over the layers in force in each cell, as [cell, node]. The p are [edge, node]."""
    total = np.zeros((len(size), of_pd.shape[1]))
    heights = np.unique(np.append(size, 0))
    for below, height in pairwise(heights):
        edges = np.flatnonzero(np.diff(size >= height, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            mu = (of_el[stop] - of_el[start]) / np.maximum(of_pd[stop] - of_pd[start], TINY)
            total[start:stop] += (height - below) * np.minimum(mu, 1)
    return total
