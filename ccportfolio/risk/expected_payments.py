"""What guarantors and sellers are expected to pay, given W and the factors.

A cell of a claim (model/double_default.py) with the size x pays on average

    x (p(u₂) - p(u₁)) - x̂ P(u₁ < U <= u₂ and V <= v | W, F),

where p is the borrower's conditional PD. The last probability is a product, unless the two share a group. The size x̂
is the one that makes the mean over W and F exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from ccportfolio.copula import student_quantile
from ccportfolio.engine.case import Case
from ccportfolio.engine.sampling import Drawn
from ccportfolio.model.bivariate_normal import bivariate_normal_cdf
from ccportfolio.model.factors import FactorDraws, Loadings
from ccportfolio.model.floors import TINY

_VALUES_AT_ONCE = 2**19  # conditional PDs, which bounds the memory
_PAIR_WORK = 60  # a bivariate probability costs about as much as this many conditional PDs
_BIAS_OF_CELLS = 1e-3  # of what is unpaid, where x or v varies within a cell and is taken as constant
_SCENARIOS_FOR_BIAS = 512
_CANCELLED = 1e-12  # of what is paid: a net mean below this is rounding


class _Points(NamedTuple):
    """Distinct pairs of a risk class and a threshold."""

    risk_class: np.ndarray
    threshold: np.ndarray

    @classmethod
    def of(cls, case: Case, obligors: np.ndarray, pds: np.ndarray) -> tuple["_Points", np.ndarray]:
        """Return them, and the point of each obligor's PD."""
        distinct, point = np.unique(case.model.risk_class[obligors] + 1j * pds, return_inverse=True)  # sorts as pairs
        return cls(distinct.real.astype(np.int32), student_quantile(distinct.imag, case.model.nu)), point

    def probits(self, loadings: Loadings, points: np.ndarray, draws: FactorDraws) -> np.ndarray:
        return loadings.probits(self.risk_class[points], self.threshold[points], draws)


class ExpectedPayments:
    """At the horizon of that ``index``. A *term* is one end of a cell, with the sign of that end."""

    def __init__(self, case: Case, index: int) -> None:
        cover = case.losses.cover
        assert cover
        self._case = case
        self._model = model = case.model
        spans = cover.expected[index].spans
        cells = cover.expected[index].cells
        lgd = spans.lgd[cells.span]
        holders = cover.holders[spans.claim[cells.span]]
        unpaid_size = np.divide(cells.unpaid, cells.joint, out=np.zeros(len(lgd)), where=cells.joint > TINY)

        self._is_exact = bool(np.array_equal(cells.unpaid, cells.size * cells.joint))

        pds = np.append(lgd * cells.pd_until, lgd * cells.pd_since)
        used = pds > 0
        cell = np.tile(np.arange(len(lgd)), 2)[used]
        scale = np.repeat([1, -1], len(lgd))[used] * (holders / lgd)[cell]
        obligor = spans.obligor[cells.span[cell]]
        protector = spans.protector[cells.span[cell]]
        self._borrowers, borrower = _Points.of(case, obligor, pds[used])
        self._protectors, failure = _Points.of(case, protector, cells.protector_pd[cell])
        self._due = np.bincount(borrower, scale * cells.size[cell], len(self._borrowers.threshold))

        unpaid = scale * unpaid_size[cell]
        in_group = (model.group[obligor] >= 0) & (model.group[obligor] == model.group[protector]) & (unpaid != 0)
        shape = (len(self._protectors.threshold), len(self._borrowers.threshold))
        self._unpaid = coo_array((unpaid * ~in_group, (failure, borrower)), shape).tocsr()
        self._unpaid_in_groups = coo_array((unpaid[in_group], (failure[in_group], borrower[in_group])), shape)
        self._unpaid_in_groups.sum_duplicates()

    @property
    def conditional_pds(self) -> int:
        """How many a scenario takes, as a measure of its work."""
        return int(sum(self._unpaid.shape) + _PAIR_WORK * self._unpaid_in_groups.nnz)

    def bias(self, accuracy: float) -> float:
        """Return the likely bias of the mean net loss, if the gross loss has this relative ``accuracy``."""
        drawn = self._case.sampler.draw(np.arange(_SCENARIOS_FOR_BIAS))
        due, unpaid = np.average(self.given(drawn), axis=1, weights=drawn.weights())
        return float(np.hypot(accuracy * due, 0.0 if self._is_exact else _BIAS_OF_CELLS * unpaid))

    def given(self, drawn: Drawn) -> np.ndarray:
        """Return the means of what falls due and of what is unpaid, as [2, scenario]."""
        loadings = self._model.loadings
        pairs = self._unpaid_in_groups
        size = 1 + _VALUES_AT_ONCE // (1 + sum(self._unpaid.shape) + pairs.nnz)
        parts = []
        for first in range(0, len(drawn.keys), size):
            scale, factors = (np.ascontiguousarray(each[..., first : first + size]) for each in drawn.draws)
            draws = drawn.draws._replace(scale=scale, factors=factors)
            borrowers = loadings.conditional_pds(*self._borrowers, draws)
            protectors = loadings.conditional_pds(*self._protectors, draws)
            unpaid = (protectors * (self._unpaid @ borrowers)).sum(axis=0)
            if pairs.nnz:
                x = self._borrowers.probits(loadings, pairs.col, draws)
                y = self._protectors.probits(loadings, pairs.row, draws)
                unpaid += pairs.data @ bivariate_normal_cdf(x, y, self._model.group_correlation)
            parts.append([self._due @ borrowers, unpaid])
        return np.concatenate(parts, axis=1)


def net_of_protection(gross: Callable[[Drawn], np.ndarray], case: Case, index: int) -> Callable[[Drawn], np.ndarray]:
    """Turn E[gross loss | W, F] at a horizon into the same for the net loss."""
    if case.losses.cover is None:
        return gross
    payments = ExpectedPayments(case, index)

    def net(drawn: Drawn) -> np.ndarray:
        due, unpaid = payments.given(drawn)
        left = gross(drawn) - due
        return np.asarray(np.where(np.abs(left) <= _CANCELLED * np.abs(due), 0, left) + unpaid)

    return net
